"""Remarks and progress on standard error.

Slow work is enclosed in a `stage`. Within `showing_progress`, a stage that lasts is shown: on a terminal or in a
notebook as a bar that vanishes afterwards, and in a log as a line from time to time. Elsewhere a stage does nothing.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from zoo.workflow.sampling.ticker import ticking

# How long a stage lasts before it gets a bar, and before it gets a line in a log.
SECONDS_BEFORE_BAR = 0.5
SECONDS_BEFORE_LINE = 2.0

# A log gets a further line about the same stage this often.
SECONDS_BETWEEN_LINES = 20.0


@dataclass(eq=False)
class Stage:
    """A piece of work that may take a while. Work that knows what `share` of it is done sets that attribute."""

    label: str
    share: float | None = None
    began: float = field(default_factory=time.monotonic)
    last_logged: float | None = None

    @property
    def seconds(self) -> float:
        """How long the stage has lasted."""
        return time.monotonic() - self.began

    def __str__(self) -> str:
        done = "" if self.share is None else f"{self.share:.0%} done, "
        return f"{self.label} ({done}{self.seconds:.0f} s so far)"


class _Display:
    """Shows the innermost of one thread's stages that has lasted long enough."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.process = os.getpid()
        self.lock = threading.RLock()
        self._console = Console(stderr=True)
        self._bar: Progress | None = None

    def refresh(self) -> None:
        has_bars = self._console.is_interactive or self._console.is_jupyter
        delay = SECONDS_BEFORE_BAR if has_bars else SECONDS_BEFORE_LINE

        with self.lock, suppress(OSError, ValueError):  # A closed stream is no reason to stop the work.
            lasting = [stage for stage in self.stages if stage.seconds >= delay]
            if lasting and has_bars:
                self._draw_bar(lasting[-1])
            elif lasting:
                self._log(lasting[-1])

    def erase_bar(self) -> None:
        with self.lock:
            if self._bar is not None:
                self._bar.stop()
                self._bar = None

    def _draw_bar(self, stage: Stage) -> None:
        if self._bar is None:
            self._bar = Progress(
                BarColumn(bar_width=20),
                TextColumn("{task.description}", markup=False),
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.start()

        for task in self._bar.task_ids:
            self._bar.remove_task(task)
        if stage.share is None:
            self._bar.add_task(str(stage), total=None)
        else:
            self._bar.add_task(str(stage), total=100, completed=round(100 * stage.share))

    def _log(self, stage: Stage) -> None:
        now = time.monotonic()
        if stage.last_logged is None or now - stage.last_logged >= SECONDS_BETWEEN_LINES:
            for enclosing in self.stages[: self.stages.index(stage) + 1]:
                enclosing.last_logged = now
            _print(f"... {stage}")


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


def _current_display() -> _Display | None:
    """A forked worker inherits its parent's display, and must not use it."""
    display = _display.get()
    return display if display is not None and display.process == os.getpid() else None


def is_showing_progress() -> bool:
    """Tell whether this thread's stages are shown."""
    return _current_display() is not None


@contextmanager
def showing_progress(wanted: bool = True) -> Iterator[None]:
    """Show this thread's stages during the block. If that is not `wanted`, nothing changes."""
    if not wanted or is_showing_progress():
        yield
        return

    display = _Display()
    token = _display.set(display)
    try:
        with ticking(display.refresh):
            yield
    finally:
        _display.reset(token)
        display.erase_bar()


@contextmanager
def stage(label: str) -> Iterator[Stage]:
    """Name the work of a block or, as a decorator, of a function. Within a stage, print only through `tell`."""
    current = Stage(label)
    display = _current_display()
    if display is None or not label:
        yield current
        return

    with display.lock:
        display.stages.append(current)
    try:
        yield current
    finally:
        with display.lock:
            display.stages.remove(current)
            if not display.stages:
                display.erase_bar()


def tell(text: str) -> None:
    """Print a remark, without control characters and with escapes for what the terminal cannot show."""
    display = _current_display()
    if display is None:
        _print(text)
        return

    with display.lock:
        display.erase_bar()
        _print(text)


def _print(text: str) -> None:
    encoding = getattr(sys.stderr, "encoding", None) or "utf-8"
    printable = "".join(character if character.isprintable() else "?" for character in text)
    print(printable.encode(encoding, "backslashreplace").decode(encoding), file=sys.stderr, flush=True)
