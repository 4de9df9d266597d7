"""Independent tasks, in this process, on local processes or on a Dask cluster. Results never depend on which.

A task is `task(shared, item)`, a function of its arguments alone, so one whose worker dies is simply run again.
Each has one BLAS thread, and `shared` goes to each worker once.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import zoo
from zoo.errors import InputError, WorkerError
from zoo.workflow.progress import bars, tell

# Forking spares each worker seconds of imports. It is unsafe on macOS and absent on Windows.
_START = "fork" if sys.platform == "linux" else "spawn"
_POLL_SECONDS, _MOST_DEATHS, _CONNECT_SECONDS = 0.2, 3, 10
_worker: dict[str, Any] = {}
_one_at_a_time = threading.RLock()


class Job(NamedTuple):
    key: Hashable
    task: Callable[[Any, Any], Any]
    item: Any
    deaths: int = 0


class Pool:
    """Runs tasks in this process, one for each call of `finished`."""

    def __init__(self, shared: Any) -> None:
        self.shared, self.waiting = shared, deque[Job]()
        self._limits = threadpool_limits(1)

    def submit(self, key: Hashable, task: Callable[[Any, Any], Any], item: Any) -> None:
        self.waiting.append(Job(key, task, item))

    def finished(self) -> list[tuple[Any, Any]]:
        """The keys and results of tasks that have ended, after a short wait. An error is a result like any other."""
        job = self.waiting.popleft()
        try:
            return [(job.key, job.task(self.shared, job.item))]
        except Exception as error:
            return [(job.key, error)]

    def close(self) -> None:
        self._limits.restore_original_limits()


class _Processes(Pool):
    def __init__(self, shared: Any, size: int) -> None:
        super().__init__(shared)
        self.size, self.running = size, dict[Future[Any], Job]()
        self._others = set(multiprocessing.active_children())
        self._pool: ProcessPoolExecutor | None = None

    def finished(self) -> list[tuple[Any, Any]]:
        context = multiprocessing.get_context(_START)
        self._pool = self._pool or ProcessPoolExecutor(self.size, context, _start_worker, (self.shared, os.getpid()))
        # A job that was running when a worker died twice runs alone, so that it takes no other down with it.
        try:
            while self.waiting and len(self.running) < self._room():
                job = self.waiting[0]
                self.running[self._pool.submit(_run_in_worker, job.task, job.item)] = job
                self.waiting.popleft()
        except BrokenProcessPool:
            return self._recover()
        results: list[tuple[Any, Any]] = []
        for future in wait(self.running, _POLL_SECONDS, FIRST_COMPLETED).done:
            if isinstance(error := future.exception(), BrokenProcessPool):
                return results + self._recover()
            results.append((self.running.pop(future).key, error or future.result()))
        return results

    def _room(self) -> int:
        suspect = any(job.deaths >= _MOST_DEATHS - 1 for job in (self.waiting[0], *self.running.values()))
        return 1 if suspect else self.size

    def _recover(self) -> list[tuple[Any, Any]]:
        self._end_workers()
        jobs, self.running = [job._replace(deaths=job.deaths + 1) for job in self.running.values()], {}
        self.waiting.extendleft(job for job in jobs if job.deaths < _MOST_DEATHS)
        tell("A worker process died. Its work is being done again.")
        error = WorkerError("A worker process died three times, perhaps for lack of memory. Try fewer --cores.")
        return [(job.key, error) for job in jobs if job.deaths >= _MOST_DEATHS]

    def _end_workers(self) -> None:
        if self._pool is not None:
            for process in set(multiprocessing.active_children()) - self._others if self.running else ():
                process.kill()
            if self.running:  # a worker killed in mid-sentence would leave the pool waiting for the rest
                self._pool._result_queue._writer.close()  # type: ignore[attr-defined]
            self._pool.shutdown(cancel_futures=True)
        self._pool = None

    def close(self) -> None:
        self._end_workers()
        super().close()


def _start_worker(shared: Any, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C and ends the workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _worker.update(shared=shared, limits=threadpool_limits(1))

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _run_in_worker(task: Any, item: Any) -> Any:
    return task(_worker["shared"], item)


class _Opaque:
    """Keeps Dask from looking inside an argument, and rebuilding its tuples and dataclasses."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def itself(self) -> "_Opaque":
        return self


def _run_on_cluster(shared: _Opaque, call: _Opaque) -> Any:
    task, item = call.value
    with _one_at_a_time, threadpool_limits(1):  # a worker's threads share `shared`, and its steps have state
        return task(shared.value, item)


class _Cluster(Pool):
    """Dask runs a dead worker's tasks again by itself. `shared` is a task too, so that it can be sent again."""

    def __init__(self, shared: Any, address: str) -> None:
        self.client = connect(address)
        super().__init__(self.client.submit(_Opaque.itself, _Opaque(shared), pure=False))
        self.running: dict[Any, Hashable] = {}
        if not (threads := self.client.nthreads()):
            tell(f"The scheduler at {address} has no workers yet. Waiting for one.")
        elif max(threads.values()) > 1:
            tell("A worker runs one task at a time. To use all its cores, start it with --nworkers N --nthreads 1.")

    def submit(self, key: Hashable, task: Callable[[Any, Any], Any], item: Any) -> None:
        self.running[self.client.submit(_run_on_cluster, self.shared, _Opaque((task, item)), pure=False)] = key

    def finished(self) -> list[tuple[Any, Any]]:
        from concurrent.futures import CancelledError

        import distributed

        with suppress(TimeoutError, CancelledError), self.client.as_current():
            distributed.wait(list(self.running), _POLL_SECONDS, FIRST_COMPLETED)
        results = []
        for future in [future for future in self.running if future.done()]:
            try:
                result = future.result()
            except (distributed.KilledWorker, CancelledError) as error:
                result = WorkerError(f"The cluster lost the work: {error}")
            except Exception as error:
                result = error
            results.append((self.running.pop(future), result))
        return results

    def close(self) -> None:
        self.client.close()
        super().close()


def connect(address: str) -> Any:
    """A Dask client, which the caller must close."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'pymc-zoo[dask]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). `dask scheduler` starts one, and prints its address."
        ) from None
    for worker, found in client.run(lambda: getattr(__import__("zoo"), "__version__", None), on_error="return").items():
        if found != zoo.__version__:
            client.close()
            has = f"has {found}" if isinstance(found, str) else "cannot import it"
            raise InputError(f"Every worker needs pymc-zoo {zoo.__version__}, and {worker} {has}. Install it there.")
    return client


def workers(shared: Any, cores: int, scheduler: str | None = None) -> closing[Pool]:
    if scheduler is not None:
        return closing(_Cluster(shared, scheduler))
    alone = cores <= 1 or multiprocessing.current_process().daemon
    return closing(Pool(shared) if alone else _Processes(shared, cores))


def cores_for(cores: int, brief: bool) -> int:
    """Work of a few seconds is worth spreading only where a worker starts at once."""
    return 1 if brief and _START != "fork" else cores


def each_result[S, I, R](
    task: Callable[[S, I], R], shared: S, items: Sequence[I], cores: int, label: str = "", scheduler: str | None = None
) -> Iterator[tuple[int, R | Exception]]:
    """Each item's place and its result or error, as they come. With a `label` there is a progress bar."""
    with workers(shared, min(cores, len(items)), scheduler) as pool, bars([label] if label else []) as show:
        for place, item in enumerate(items):
            pool.submit(place, task, item)
        done = 0
        while done < len(items):
            for result in pool.finished():
                done += 1
                yield result
            show([done / len(items)])


def run_tasks[S, I, R](
    task: Callable[[S, I], R], shared: S, items: Sequence[I], cores: int, label: str = "", scheduler: str | None = None
) -> list[R]:
    """The results in order. The first error ends the rest."""
    results = {}
    with closing(each_result(task, shared, items, cores, label, scheduler)) as coming:  # type: ignore[type-var]
        for place, result in coming:
            if isinstance(result, Exception):
                raise result
            results[place] = result
    return [results[place] for place in range(len(items))]
