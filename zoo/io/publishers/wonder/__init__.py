"""Exports of CDC WONDER.

`export` reads an export, with the help of `variables` for its columns, `query` for what its footer says is hidden,
and `absent` to put hidden rows back.
"""

from zoo.io.publishers.wonder.export import NAME, recognises, reviewed, tidied

__all__ = ["NAME", "recognises", "reviewed", "tidied"]
