"""The folder that a command writes when it is given no --out."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_PARENT = Path("runs")


def new_folder(stem: str) -> Path:
    """Give the first of runs/STEM, runs/STEM-2 and so on that does not exist."""
    folder = _PARENT / stem
    number = 1
    while folder.exists():
        number += 1
        folder = _PARENT / f"{stem}-{number}"
    return folder


@contextmanager
def locked_folder(out: Path | None, stem: str) -> Iterator[Path]:
    """Hold `out`, or else a new folder that no other command has just taken."""
    from zoo.io.lock import FolderBusyError, locked

    with ExitStack() as stack:
        while True:
            folder = out or new_folder(stem)
            try:
                stack.enter_context(locked(folder))
                break
            except FolderBusyError:
                if out is not None:
                    raise
        yield folder
