"""Independent tasks on local processes, with progress bars. Results never depend on the number of cores."""

import multiprocessing
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

type Advance = Callable[[float], None]  # takes the share of the task that is done
type Task[S, I, R] = Callable[[S, I, Advance], R]

# Forking spares each worker seconds of imports. It is unsafe on macOS and absent on Windows.
_START = "fork" if sys.platform == "linux" else "spawn"
_REFRESH_SECONDS = 0.2
_worker: dict[str, Any] = {}


def cores_for(cores: int, brief: bool) -> int:
    """Work of a few seconds is worth spreading only where a worker starts at once."""
    return 1 if brief and _START != "fork" else cores


def run_tasks[S, I, R](
    task: Task[S, I, R], shared: S, items: Sequence[I], cores: int, labels: Sequence[str] | None = None
) -> list[R]:
    """`task(shared, item, advance)` for each item, in order. `shared` goes to each process once.

    Each task has one BLAS thread. With `labels`, there is a bar for each task or one for them all.
    """
    context: Any = multiprocessing.get_context(_START)
    done = context.RawArray("d", len(items))
    with _bars(labels, done) as refresh, threadpool_limits(1):
        if min(cores, len(items)) <= 1 or multiprocessing.current_process().daemon:
            return [_run(task, shared, item, done, index, refresh) for index, item in enumerate(items)]
        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(min(cores, len(items)), context, _start_worker, (task, shared, done)) as pool:
            try:
                futures = [pool.submit(_run_in_worker, item, index) for index, item in enumerate(items)]
                pending = set(futures)
                while pending:
                    finished, pending = wait(pending, _REFRESH_SECONDS, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    refresh()
            except BaseException:
                for process in set(multiprocessing.active_children()) - others:
                    process.terminate()
                raise
        return [future.result() for future in futures]


def _run(task: Any, shared: Any, item: Any, done: Any, index: int, refresh: Callable[[], None]) -> Any:
    def advance(share: float) -> None:
        done[index] = share
        refresh()

    result = task(shared, item, advance)
    advance(1.0)
    return result


def _start_worker(task: Any, shared: Any, done: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C and ends the workers
    _worker.update(task=task, shared=shared, done=done, limits=threadpool_limits(1))


def _run_in_worker(item: Any, index: int) -> Any:
    return _run(_worker["task"], _worker["shared"], item, _worker["done"], index, lambda: None)


@contextmanager
def _bars(labels: Sequence[str] | None, done: Any) -> Iterator[Callable[[], None]]:
    console = Console(stderr=True)
    if not labels or not (console.is_terminal or console.is_jupyter):
        yield lambda: None
        return
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    # No refresh thread: forking a process that has threads can deadlock.
    with Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
    ) as progress:
        bars = [progress.add_task(label, total=1.0) for label in labels]
        last = 0.0

        def refresh() -> None:
            nonlocal last
            if time.monotonic() - last > _REFRESH_SECONDS / 2:
                last = time.monotonic()
                shares = list(done) if len(bars) > 1 else [sum(done) / len(done)]
                for bar, share in zip(bars, shares, strict=True):
                    progress.update(bar, completed=share)
                progress.refresh()

        yield refresh
