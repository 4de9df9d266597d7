"""The most memory that a process and its workers hold at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def peak(pid: int | None = None) -> Iterator[Callable[[], float]]:
    """Gives the peak so far, in GB. A page that workers share counts once. Linux only."""
    root, done, seen = psutil.Process(pid), threading.Event(), [0]

    def watch() -> None:
        while not done.wait(0.5):
            with suppress(psutil.Error):
                seen.append(sum(p.memory_full_info().pss for p in (root, *root.children(recursive=True))))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield lambda: max(seen) / 1e9
    finally:
        done.set()
