"""State that belongs to the whole process: the libraries' global settings, BLAS threads and PyTensor's cache folder.

PyTensor, Matplotlib and the `warnings` module change a global setting for the length of a call and then put back what
they found. When two threads overlap, the second thread finds the temporary value and leaves it there for good. So
fits in threads take turns at building, compiling, scoring and drawing, and overlap only while they sample.
"""

import atexit
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_turn = threading.RLock()


@contextmanager
def one_thread_at_a_time() -> Iterator[None]:
    """Keep other threads out of work that changes a library's global settings. It also serves as a decorator."""
    with _turn:
        yield


class _BlasLimit:
    """The limits that are in force. They are lifted together, when the last of their users has finished."""

    users = 0
    limits = ExitStack()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that results do not depend on the number of cores."""
    from threadpoolctl import threadpool_limits

    with _turn:
        _BlasLimit.limits.enter_context(threadpool_limits(1))
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _turn:
            _BlasLimit.users -= 1
            if _BlasLimit.users == 0:
                _BlasLimit.limits.close()


def use_writable_compile_directory() -> None:
    """Give PyTensor a temporary folder if it could not write in its usual one, which would make importing it fail.

    A folder that the user has configured is left alone. Matplotlib falls back on a temporary folder by itself.
    """
    if "pytensor" in sys.modules or sys.platform == "win32" or _has_configured_compile_directory():
        return
    if _can_write_in(Path(os.path.expanduser("~/.pytensor"))):
        return

    folder = tempfile.mkdtemp(prefix="zoo-pytensor-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir='{folder}'"


def _has_configured_compile_directory() -> bool:
    settings = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        file = os.path.expanduser(name)
        if os.path.isfile(file) and os.access(file, os.R_OK):
            settings += Path(file).read_text(errors="replace")
    return "compiledir" in settings.replace("compiledir_format", "")


def _can_write_in(folder: Path) -> bool:
    """Tell whether a file can be made in `folder`, or else whether `folder` itself can be made."""
    try:
        tempfile.TemporaryFile(dir=folder if folder.exists() else folder.parent).close()
    except OSError:
        return False
    return True
