"""What a person sees and can do while work goes on: bars, remarks and Ctrl-C."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

GRACE_SECONDS = 5.0  # for summarising and saving after a SIGTERM. The checkpoint is written first.
_terminations: list[threading.Timer] = []


def tell(text: str) -> None:
    encoding = getattr(sys.stderr, "encoding", None) or "utf-8"
    plain = "".join(letter if letter.isprintable() else "?" for letter in text)
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=sys.stderr, flush=True)


@contextmanager
def bars(labels: Sequence[str]) -> Iterator[Callable[[Sequence[float]], None]]:
    """A function that shows the share done of each of `labels`, on a terminal or in a notebook."""
    console = Console(stderr=True)
    if not labels or not (console.is_terminal or console.is_jupyter):
        yield lambda shares: None
        return
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    # No refresh thread: forking a process that has threads can deadlock.
    with Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
    ) as progress:
        tasks, last = [progress.add_task(label, total=1.0) for label in labels], 0.0

        def show(shares: Sequence[float]) -> None:
            nonlocal last
            if time.monotonic() - last > 0.1:
                last = time.monotonic()
                for task, share in zip(tasks, shares, strict=True):
                    progress.update(task, completed=share)
                progress.refresh()

        yield show


@contextmanager
def honouring_termination(pass_on: bool = True) -> Iterator[None]:
    """A SIGTERM that `gently` held back within the block is delivered at its end, if it is to be passed on."""
    _terminations.clear()
    try:
        yield
    finally:
        for timer in _terminations:
            timer.cancel()
        if _terminations and pass_on:
            signal.raise_signal(signal.SIGTERM)


def _end_now() -> None:
    try:
        tell("Terminated before the summary was ready. A run in a folder goes on from its checkpoint with --resume.")
    finally:
        os._exit(128 + signal.SIGTERM)


class _Abandoned(BaseException):
    pass


class Stop(threading.Event):
    """Set when the work is asked to end."""

    abandons = False

    def unless_asked[T](self, work: Callable[[], list[T]]) -> list[T]:
        """The results of work that changes nothing, or none if it is asked to end on the way."""
        try:
            try:
                self.abandons = True
                return work()
            finally:
                self.abandons = False
        except _Abandoned:
            return []


@contextmanager
def gently(enabled: bool) -> Iterator[Stop]:
    """Ctrl-C, or the SIGTERM of a batch system, sets the event instead of raising. A second Ctrl-C raises. A SIGTERM
    that would have ended the process still does after `GRACE_SECONDS`."""
    asked = Stop()
    if not enabled or threading.current_thread() is not threading.main_thread():
        yield asked
        return

    def handle(number: int, frame: Any) -> None:
        if asked.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked.set()
        if number == signal.SIGTERM:
            _terminations.append(timer := threading.Timer(GRACE_SECONDS, _end_now))
            if before[signal.SIGTERM] == signal.SIG_DFL:
                timer.start()
        if asked.abandons:
            asked.abandons = False
            raise _Abandoned

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
