"""One run at a time in a folder. The operating system drops the lock when its process ends, however that happens."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from zoo.errors import InputError
from zoo.io.write import is_leftover, require_writable

LOCK_FILE = ".zoo-lock"


class FolderBusyError(InputError):
    """Another run holds the folder."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and hold it. Folders that were made are removed again if nothing is written there.

    Raises
    ------
    FolderBusyError
        If another process or thread holds the folder.
    InputError
        If the folder cannot be written, or a user's file has the lock's name.
    """
    require_writable(folder)
    lock_path = folder.resolve() / LOCK_FILE
    if lock_path.is_symlink() or (lock_path.exists() and lock_path.stat().st_size > 0):
        raise InputError(f"{lock_path} is not the empty file with which zoo locks a folder. Move that file elsewhere.")

    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)

    lock = FileLock(lock_path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise FolderBusyError(f"Another run is using {folder}. Wait for it, or choose another --out.") from None

    try:
        for path in folder.glob(".*.tmp"):
            if is_leftover(path):
                path.unlink()
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove an open file, and FileLock removes it there.
            lock_path.unlink()
        lock.release()
        with suppress(OSError):
            for path in new_folders:
                path.rmdir()
