"""Read the bytes of a file or of standard input, within the limit on size."""

import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple, TextIO

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.bundled import example_files
from zoo.io.reading import Reading
from zoo.io.sources import is_standard_input

CHUNK_BYTES = 1_000_000  # One read of the whole limit would allocate that much even for a small file.


class File(NamedTuple):
    """A file in memory, which may be a member of an archive.

    Attributes
    ----------
    name : str
        What messages call the file.
    raw : bytes
        The content.
    reading : Reading
        The user's settings, without any `--sheet` that chose this file from an archive.
    read_sibling : callable
        Returns the content of the named file in the same folder, or None if there is no such file.
    """

    name: str
    raw: bytes
    reading: Reading
    read_sibling: Callable[[str], bytes | None]


def open_file(path: Path, reading: Reading) -> File:
    """Read a file into memory. The path `-` stands for standard input."""

    def read_sibling(name: str) -> bytes | None:
        sibling = path.with_name(name)
        return read_bytes(sibling) if sibling.is_file() else None

    name = "standard input" if is_standard_input(path) else path.name
    return File(name=name, raw=read_bytes(path), reading=reading, read_sibling=read_sibling)


def read_bytes(path: Path) -> bytes:
    """Return the content of a file, or raise an `InputError` if the file is unreadable or too large."""
    try:
        if is_standard_input(path):
            return _read_standard_input(sys.stdin)
        with path.open("rb") as stream:
            limits.require_file(path.stat().st_size, path.name)
            return _read_within_limit(stream, path.name)
    except OSError as error:
        message = f"Cannot read {path}: {error.strerror or error}."
        if isinstance(error, FileNotFoundError) and any(path.name == example.name for example in example_files()):
            message += " `zoo examples` writes a bundled file with that name to the folder 'data'."
        raise InputError(message) from None


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    """Read a stream in chunks, because a pipe has no size until it has been read."""
    chunks = []
    size = 0
    while chunk := stream.read(CHUNK_BYTES):
        size += len(chunk)
        limits.require_file(size, name)
        chunks.append(chunk)
    return b"".join(chunks)


@lru_cache(maxsize=1)  # Standard input can be read only once, and a command may ask for it again.
def _read_standard_input(stream: TextIO | None) -> bytes:
    if stream is None or stream.isatty():
        raise InputError("'-' stands for standard input, and nothing is piped to it. Pipe a table in, or name a file.")
    if hasattr(stream, "buffer"):
        return _read_within_limit(stream.buffer, "standard input")
    return stream.read().encode()
