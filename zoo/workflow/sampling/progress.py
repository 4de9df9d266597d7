"""Remarks and progress bars on standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

# Drawing the bars more often would take time from the work.
_REFRESH_SECONDS = 0.1


def tell(text: str) -> None:
    """Print a remark, without control characters and with escapes for what the terminal cannot show."""
    encoding = getattr(sys.stderr, "encoding", None) or "utf-8"
    printable = "".join(character if character.isprintable() else "?" for character in text)
    print(printable.encode(encoding, "backslashreplace").decode(encoding), file=sys.stderr, flush=True)


@contextmanager
def progress_bars(labels: Sequence[str]) -> Iterator[Callable[[Sequence[float]], None]]:
    """Show a bar for each label, on a terminal or in a notebook.

    Yields
    ------
    callable
        A function that takes the share of each bar's work that is done.
    """
    console = Console(stderr=True)
    if not labels or not (console.is_terminal or console.is_jupyter):
        yield lambda shares: None
        return

    bars = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        auto_refresh=False,  # Refreshing takes a thread, and forking a process that has threads can deadlock.
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    tasks = [bars.add_task(label, total=1.0) for label in labels]
    last_refresh = 0.0

    def show(shares: Sequence[float]) -> None:
        nonlocal last_refresh
        if time.monotonic() - last_refresh < _REFRESH_SECONDS:
            return
        last_refresh = time.monotonic()
        for task, share in zip(tasks, shares, strict=True):
            bars.update(task, completed=share)
        bars.refresh()

    with bars:
        yield show
