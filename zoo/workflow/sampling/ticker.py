"""One background thread, which makes a few calls a second while the other threads are busy.

Progress is shown and the time limit is watched from this thread, so the work itself need not look at a clock.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

TICK_SECONDS = 0.2

_callbacks: list[Callable[[], None]] = []
_threads: list[tuple[threading.Thread, threading.Event]] = []  # the running thread, if any, and what stops it
_lock = threading.RLock()


@contextmanager
def ticking(callback: Callable[[], None]) -> Iterator[None]:
    """Call a function every `TICK_SECONDS` during the block, and never after it."""
    with paused():
        _callbacks.append(callback)
    try:
        yield
    finally:
        with paused():
            _callbacks.remove(callback)


@contextmanager
def paused() -> Iterator[None]:
    """End the thread for the length of the block. Forking a process that has threads can deadlock."""
    with _lock:
        while _threads:
            thread, stop = _threads.pop()
            stop.set()
            thread.join()
        try:
            yield
        finally:
            if _callbacks:
                stop = threading.Event()
                thread = threading.Thread(target=_tick_until, args=(stop,), daemon=True)
                _threads.append((thread, stop))
                thread.start()


def _tick_until(stop: threading.Event) -> None:
    while not stop.wait(TICK_SECONDS):
        for callback in _callbacks:
            callback()


def _forget_parent() -> None:
    global _lock
    _callbacks.clear()
    _threads.clear()
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent)
