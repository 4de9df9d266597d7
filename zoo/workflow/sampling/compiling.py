"""What a fit does while Numba compiles its steps: it uses the other cores, and tells the user why it waits."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event

from zoo.numerics.compiling import side_by_side
from zoo.workflow.sampling.executor import run_tasks, works_alone
from zoo.workflow.sampling.progress import tell

NOTICE = "Compiling the sampler. This is needed only the first time that you fit this kind of model."


class _Notice(event.Listener):
    """Tells the user once, when one of the project's functions is first compiled for the thread that made this."""

    def __init__(self) -> None:
        self.thread = threading.current_thread()
        self.is_given = False

    def give(self) -> None:
        if not self.is_given:
            self.is_given = True
            tell(NOTICE)

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("zoo.") and threading.current_thread() is self.thread:
            self.give()

    def on_end(self, compilation: event.Event) -> None:
        pass


@contextmanager
def with_helpers(cores: int, talk: bool = False) -> Iterator[None]:
    """Compile the moves of a sweep on this many cores. No process starts unless the cache lacks some moves.

    Parameters
    ----------
    cores : int
    talk : bool
        Whether to say so if anything has to be compiled.
    """
    notice = _Notice()

    def compile_elsewhere(task: Callable[[Any, Any], None], shared: Any, items: Sequence[Any]) -> None:
        if talk:
            notice.give()
        run_tasks(task, shared, items, cores)

    with ExitStack() as stack:
        if talk:
            stack.enter_context(event.install_listener("numba:compile", notice))
        if not works_alone(cores):
            stack.enter_context(side_by_side(compile_elsewhere))
        yield
