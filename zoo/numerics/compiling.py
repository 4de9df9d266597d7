"""Compiling the moves of a sweep, side by side where the caller offers other processes.

The other processes only fill the disk cache, from which this process then loads every move.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

from zoo.numerics import cache

# `run_tasks(task, shared, items)` calls `task(shared, item)` for each item, in other processes.
type TaskRunner = Callable[[Callable[[Any, Any], None], Any, Sequence[Any]], Any]

_task_runner: ContextVar[TaskRunner | None] = ContextVar("task_runner", default=None)


@contextlib.contextmanager
def side_by_side(run_tasks: TaskRunner) -> Iterator[None]:
    """Within this block, and in this thread, let `run_tasks` compile the moves that the cache lacks."""
    token = _task_runner.set(run_tasks)
    try:
        yield
    finally:
        _task_runner.reset(token)


def first_class_functions(
    kernels: Sequence[Any], argument_types: tuple[Any, ...], in_parallel: bool = True
) -> tuple[Any, ...]:
    """Return kernels as Numba functions that can be passed to compiled code. Python must not call them.

    Parameters
    ----------
    kernels : sequence of Kernel
    argument_types : tuple
        The Numba types of the arguments, which all the kernels share.
    in_parallel : bool
        Whether other processes may compile the kernels.
    """
    missing = []
    for kernel in dict.fromkeys(kernels):
        cached = _cached(kernel, argument_types)
        if cached.folder is not None and not cached.is_on_disk():
            missing.append(kernel)

    run_tasks = _task_runner.get()
    if in_parallel and run_tasks is not None and len(missing) > 1:
        run_tasks(_fill_cache, argument_types, missing)
    return tuple(_cached(kernel, argument_types).load() for kernel in kernels)


def _cached(kernel: Any, argument_types: tuple[Any, ...]) -> cache.CachedFunction:
    return cache.lookup(kernel, argument_types, "no_cpython_wrapper")


def _fill_cache(argument_types: tuple[Any, ...], kernel: Any) -> None:
    _cached(kernel, argument_types).load()
