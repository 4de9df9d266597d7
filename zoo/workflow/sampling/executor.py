"""Running independent tasks in this process, on local processes or on a Dask cluster.

A task is ``task(shared, item)``. The shared argument goes to each worker once, and every task has one BLAS thread, so
results never depend on where the tasks run.
"""

import multiprocessing
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from zoo.workflow.process import single_threaded_blas
from zoo.workflow.sampling import pools
from zoo.workflow.sampling.cluster import ClusterPool
from zoo.workflow.sampling.pools import InProcessPool, Pool, ProcessPool
from zoo.workflow.sampling.progress import showing_progress, stage


def works_alone(cores: int) -> bool:
    """Tell whether tasks must run in this process. A daemon, such as a Dask worker, may start no process."""
    return cores <= 1 or multiprocessing.current_process().daemon


def cores_for(cores: int, brief: bool) -> int:
    """Give the cores worth using. Work of a few seconds is spread only where a worker starts at once."""
    if brief and pools.START_METHOD != "fork":
        return 1
    return cores


@contextmanager
def open_pool(shared: Any, cores: int, scheduler: str | None = None) -> Iterator[Pool]:
    """Open the kind of pool that `cores` and `scheduler` ask for. Leaving the block ends its workers."""
    pool: Pool
    if scheduler is not None:
        pool = ClusterPool(shared, scheduler)
    elif works_alone(cores):
        pool = InProcessPool(shared)
    else:
        pool = ProcessPool(shared, cores)

    with single_threaded_blas(), closing(pool):
        yield pool


def each_result[S, I, R](
    task: Callable[[S, I], R], shared: S, items: Sequence[I], cores: int, label: str = "", scheduler: str | None = None
) -> Generator[tuple[int, R | Exception]]:
    """Yield each item's index with its result or exception, as the tasks end. The arguments are `run_tasks`'s."""
    with (
        open_pool(shared, min(cores, len(items)), scheduler) as pool,
        showing_progress(bool(label)),
        stage(label) as tasks,
    ):
        for index, item in enumerate(items):
            pool.submit(index, task, item)

        done = 0
        while done < len(items):
            for outcome in pool.collect():
                done += 1
                yield outcome
            tasks.share = done / len(items)


def run_tasks[S, I, R](
    task: Callable[[S, I], R], shared: S, items: Sequence[I], cores: int, label: str = "", scheduler: str | None = None
) -> list[R]:
    """Run ``task(shared, item)`` for each item. The first exception ends the remaining tasks and is raised.

    Parameters
    ----------
    task : callable
        A function that can be pickled, and whose result depends on its arguments alone.
    shared : object
        The first argument of every call.
    items : sequence
        The second argument of each call.
    cores : int
        The most local processes to use.
    label : str, optional
        The name under which progress is shown. Without a label, no progress is shown.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the tasks.

    Returns
    -------
    list
        The results, in the order of `items`.
    """
    results = {}
    with closing(each_result(task, shared, items, cores, label, scheduler)) as outcomes:
        for index, result in outcomes:
            if isinstance(result, Exception):
                raise result
            results[index] = result
    return [results[index] for index in range(len(items))]


def _call_with[S, R](argument: S, function: Callable[[S], R]) -> R:
    return function(argument)


@contextmanager
def in_background[S, R](function: Callable[[S], R], argument: S, cores: int) -> Iterator[Callable[[], R]]:
    """Begin a brief call in another process, if one is at hand, and yield a function that waits for its result."""
    with open_pool(argument, cores_for(cores, brief=True)) as pool:
        pool.submit(None, _call_with, function)

        def wait_for_result() -> R:
            while True:
                for _, result in pool.collect():
                    if isinstance(result, Exception):
                        raise result
                    return result

        yield wait_for_result
