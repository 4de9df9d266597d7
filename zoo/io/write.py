"""Writing files so that a failure leaves the old one whole, and text stays text."""

import errno
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from zoo.errors import InputError
from zoo.io.table import NUMBER


def claim(folder: Path, names: tuple[str, ...], force: bool) -> None:
    """Check, before any work, that `names` can be written in `folder` without losing anything."""
    taken = [name for name in names if (folder / name).exists()]
    if taken and not force:
        raise InputError(f"{folder / taken[0]} already exists. Choose another --out, or add --force to replace it.")
    if any((folder / name).is_dir() for name in taken):
        raise InputError(f"Cannot write {folder / taken[0]}: it is a folder. Choose another --out.")
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write in {nearest}: {error.strerror}. Choose another --out.") from None


def is_leftover(path: Path) -> bool:
    """Whether a write that was killed left this file."""
    return bool(re.fullmatch(r"\..+\.(nc|npz|csv|html|json)\.[0-9]+\.tmp", path.name))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield temporary
        with temporary.open("r+b") as written:  # so that a power cut cannot leave the new name on an empty file
            os.fsync(written.fileno())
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


def write_text(text: str, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe before it."""
    inert = frame.rename(columns=_inert)
    for column in inert.select_dtypes(exclude="number"):
        inert[column] = inert[column].map(_inert)
    return inert.to_csv(index=False, lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_text(csv_text(frame), path)


def _inert(value: object) -> object:
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky and not re.fullmatch(NUMBER, str(value)) else value
