"""The most memory that a process and its workers hold at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil

POLLING_SECONDS = 0.5


@contextmanager
def peak(pid: int | None = None) -> Iterator[Callable[[], float]]:
    """Watch a process and its descendants, and yield a function that returns their peak memory so far, in GB.

    The measure is the proportional set size, so a page that workers share counts once. It needs Linux.
    """
    root = psutil.Process(pid)
    done = threading.Event()
    readings = [0]

    def watch() -> None:
        while not done.wait(POLLING_SECONDS):
            with suppress(psutil.Error):
                processes = [root, *root.children(recursive=True)]
                readings.append(sum(process.memory_full_info().pss for process in processes))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield lambda: max(readings) / 1e9
    finally:
        done.set()
