"""Readers of file formats, one to a module. `written.as_written` chooses the reader for a file.

Each third-party parser is imported only when a file needs it, so that `--help` and input errors do not wait.
"""
