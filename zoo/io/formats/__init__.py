"""The formats of files, one a module. Each library is imported only when a file needs it."""
