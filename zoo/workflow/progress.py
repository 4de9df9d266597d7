"""What a person sees and can do while work goes on: bars, remarks and Ctrl-C."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_terminations: list[int] = []


def tell(text: str) -> None:
    print("".join(letter if letter.isprintable() else "?" for letter in text), file=sys.stderr, flush=True)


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
def honouring_termination() -> Iterator[None]:
    """A SIGTERM that `gently` held back within the block is delivered at its end."""
    _terminations.clear()
    try:
        yield
    finally:
        if _terminations:
            signal.raise_signal(_terminations.pop())


@contextmanager
def gently(enabled: bool) -> Iterator[threading.Event]:
    """Ctrl-C, or the SIGTERM of a batch system, sets the event instead of raising. A second Ctrl-C raises."""
    asked = threading.Event()
    if not enabled or threading.current_thread() is not threading.main_thread():
        yield asked
        return

    def handle(number: int, frame: Any) -> None:
        if asked.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked.set()
        _terminations.extend([number] * (number == signal.SIGTERM))

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
