"""One run at a time in a folder. The operating system drops the lock when its process ends, however it ends."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from zoo.errors import InputError
from zoo.io.write import is_leftover, require_writable

_held: set[Path] = set()  # the system's locks do not tell one thread from another


class FolderBusyError(InputError):
    pass


def _try_lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            os.lockf(file.fileno(), os.F_TLOCK, 0)  # unlike flock, it is not inherited by the workers
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # a file system without locks
        return True
    return os.path.exists(file.name) and os.path.samestat(os.fstat(file.fileno()), os.stat(file.name))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make and hold `folder`. What was made for it goes again if nothing is written there."""
    require_writable(folder)
    busy = FolderBusyError(f"Another run is using {folder}. Wait for it, or choose another --out.")
    made, path = [own for own in (folder, *folder.parents) if not own.exists()], folder.resolve() / ".zoo-lock"
    if path.is_symlink() or (path.exists() and path.stat().st_size):
        raise InputError(f"{path} is not the empty file with which zoo locks a folder. Move it.")
    if path in _held:
        raise busy
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        if not _try_lock(file):
            raise busy
        _held.add(path)
        try:
            for leftover in filter(is_leftover, folder.glob(".*.tmp")):
                leftover.unlink()
            yield
        finally:
            _held.discard(path)
            with suppress(OSError):
                path.unlink()
                for own in made:
                    own.rmdir()
