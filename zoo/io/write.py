"""Write files atomically, so that a failure leaves the old file whole, and write CSV that no spreadsheet will run."""

import errno
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.spelling import NUMBER

OPENING_BYTES = 20_000  # Enough for the header of any file that a run writes.

_TEMPORARY_NAME = re.compile(r"\..+\.(nc|npz|csv|html|json|geojson)\.[0-9]+\.tmp")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def require_writable(folder: Path) -> None:
    """Raise an `InputError` unless files can be written in a folder, or in its nearest existing parent."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write in {nearest}: {error.strerror}. Choose another --out.") from None


def is_leftover(path: Path) -> bool:
    """Return whether a path is a temporary file of `replacing`, which a killed process leaves behind."""
    return _TEMPORARY_NAME.fullmatch(path.name) is not None


def begins(path: Path, pattern: bytes) -> bool:
    """Return whether a path is a file whose first bytes match a regular expression."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(pattern, file.read(OPENING_BYTES), re.DOTALL) is not None


def set_aside(path: Path) -> Path:
    """Rename a file to the first free name among NAME.bak, NAME.2.bak and so on, and return the new path."""
    backup = path.with_name(f"{path.name}.bak")
    number = 1
    while os.path.lexists(backup):
        number += 1
        backup = path.with_name(f"{path.name}.{number}.bak")
    return path.rename(backup)


@contextmanager
def replacing(path: Path, admit: Callable[[Path], None] = lambda temporary: None) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` if the block ends without an error.

    Parameters
    ----------
    path : Path
        The file to write. Its folder is created if necessary.
    admit : callable, optional
        Called with the finished temporary file just before the replacement, which it can prevent by raising.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    temporary.unlink(missing_ok=True)
    try:
        yield temporary
        with temporary.open("r+b") as file:  # Otherwise a power cut could leave the new name on an empty file.
            os.fsync(file.fileno())
        admit(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def require_room(path: Path, size: int) -> None:
    """Raise an `OSError` unless a file of `size` bytes fits at `path`. Any file that is there is removed."""
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno in _NO_ROOM:  # Any other error means that the file system cannot reserve space.
                    raise
    path.unlink()


def csv_text(frame: pd.DataFrame) -> str:
    """Return a table as CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""
    escaped = frame.rename(columns=_escape_formula)
    for column in escaped.select_dtypes(exclude="number"):
        escaped[column] = escaped[column].map(_escape_formula)
    return escaped.to_csv(index=False, lineterminator="\n")


def _escape_formula(value: object) -> object:
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS) and not re.fullmatch(NUMBER, value):
        return f"'{value}"
    return value
