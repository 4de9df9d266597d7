"""Writing files so that a failure leaves the old one whole, and text stays text."""

import errno
import itertools
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.table import NUMBER


def require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write in {nearest}: {error.strerror}. Choose another --out.") from None


def is_leftover(path: Path) -> bool:
    """Whether a write that was killed left this file."""
    return bool(re.fullmatch(r"\..+\.(nc|npz|csv|html|json|geojson)\.[0-9]+\.tmp", path.name))


def begins(path: Path, pattern: bytes) -> bool:
    """Whether `path` is a file whose start matches `pattern`."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(20_000), re.DOTALL))


def set_aside(path: Path) -> Path:
    """Give a file a free name that ends in `.bak`."""
    names = (f"{path.name}{f'.{number}' * (number > 1)}.bak" for number in itertools.count(1))
    return path.rename(next(new for new in map(path.with_name, names) if not os.path.lexists(new)))


@contextmanager
def replacing(path: Path, admit: Callable[[Path], None] = lambda temporary: None) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block, and then `admit`, end without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    temporary.unlink(missing_ok=True)
    try:
        yield temporary
        with temporary.open("r+b") as written:  # so that a power cut cannot leave the new name on an empty file
            os.fsync(written.fileno())
        admit(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def require_room(path: Path, size: int) -> None:
    """Raise `OSError` unless a file of `size` bytes fits at `path`."""
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
    path.unlink()


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe before it."""
    inert = frame.rename(columns=_inert)
    for column in inert.select_dtypes(exclude="number"):
        inert[column] = inert[column].map(_inert)
    return inert.to_csv(index=False, lineterminator="\n")


def _inert(value: object) -> object:
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky and not re.fullmatch(NUMBER, str(value)) else value
