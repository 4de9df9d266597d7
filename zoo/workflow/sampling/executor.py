"""Independent tasks, in this process, on local processes or on a Dask cluster. Results never depend on which.

A task is `task(shared, item)`, a function of its arguments alone, so one whose worker dies is simply run again.
Each has one BLAS thread, and `shared` goes to each worker once.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import uuid
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED
from contextlib import closing, contextmanager, nullcontext, suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import zoo
from zoo.errors import InputError, WorkerError
from zoo.workflow.sampling.progress import bars, tell

# Forking spares each worker seconds of imports. It is unsafe on macOS and absent on Windows.
_START = "fork" if sys.platform == "linux" else "spawn"
_POLL_SECONDS, _MOST_DEATHS, _CONNECT_SECONDS = 0.2, 3, 10
_REMINDER_SECONDS = 60
_MOST_ON_WINDOWS = 61  # it waits for at most 63 things at once
_unpacked: dict[str, Any] = {}  # on a Dask worker, what the latest pool shares
_one_at_a_time = threading.RLock()


class Job(NamedTuple):
    key: Hashable
    task: Callable[[Any, Any], Any]
    item: Any
    deaths: int = 0


class Pool:
    """Runs tasks in this process, one for each call of `finished`."""

    blocks = True  # `finished` takes as long as a task does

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
    """Each worker has a pipe to itself, so one can die or be killed in mid-sentence and hold up no other."""

    blocks = False

    def __init__(self, shared: Any, size: int) -> None:
        super().__init__(shared)
        self.size = min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size
        self.processes, self.running = dict[Any, Any](), dict[Any, Job]()  # each by its pipe

    def hand_out(self) -> None:
        while self.waiting and len(self.running) < self._room():
            pipe = next(iter(self.processes.keys() - self.running.keys()), None) or self._start()
            self.running[pipe] = job = self.waiting.popleft()
            with suppress(ConnectionError):  # it has died, which reading from it shows
                pipe.send((job.task, job.item))

    def finished(self) -> list[tuple[Any, Any]]:
        self.hand_out()
        results: list[tuple[Any, Any]] = []
        for pipe in wait(list(self.running), _POLL_SECONDS):
            results += self._receive(pipe)
        return results

    def _room(self) -> int:
        """A job whose worker died twice runs alone, in case memory was short."""
        suspect = any(job.deaths >= _MOST_DEATHS - 1 for job in (self.waiting[0], *self.running.values()))
        return 1 if suspect else self.size

    def _start(self) -> Any:
        context = process_context()
        ours, theirs = context.Pipe()
        with theirs:
            (process := context.Process(target=_serve, args=(theirs, self.shared))).start()
        self.processes[ours] = process
        return ours

    def _receive(self, pipe: Any) -> list[tuple[Any, Any]]:
        job = self.running.pop(pipe)
        try:
            return [(job.key, pickle.loads(pipe.recv_bytes()))]
        except (EOFError, OSError):
            self._end(pipe)
        if job.deaths + 1 >= _MOST_DEATHS:
            error = WorkerError("A worker process died three times, perhaps for lack of memory. Try fewer --cores.")
            return [(job.key, error)]
        tell("A worker process died. Its work is being done again.")
        self.waiting.appendleft(job._replace(deaths=job.deaths + 1))
        return []

    def _end(self, pipe: Any) -> None:
        process = self.processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def close(self) -> None:
        for pipe in list(self.processes):
            self._end(pipe)
        super().close()


def _outcome(task: Any, shared: Any, item: Any) -> bytes:
    """A task's result or error, pickled."""
    try:
        return pickle.dumps(task(shared, item))
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
        with suppress(Exception):
            pickle.loads(packed := pickle.dumps(error))
            return packed
        return pickle.dumps(RuntimeError(traceback.format_exc()))


def _follow(parent: Any) -> None:
    """End when the parent does. Windows goes on giving a dead parent's id, and a fork may hold its pipe open."""
    while parent.is_alive() and (_START != "fork" or os.getppid() == parent.pid):
        time.sleep(_POLL_SECONDS)
    os._exit(1)


def process_context() -> Any:
    return multiprocessing.get_context(_START)


def as_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C and ends the workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow, args=(multiprocessing.parent_process(),), daemon=True).start()


def _serve(pipe: Any, shared: Any) -> None:
    as_worker()
    with suppress(EOFError, ConnectionError):
        while True:
            task, item = pipe.recv()
            with threadpool_limits(1) if _START != "fork" else nullcontext():  # a fork has its parent's limit
                pipe.send_bytes(_outcome(task, shared, item))


def run_packed(token: str, shared: bytes, call: bytes) -> bytes:
    """A task on a Dask worker."""
    with _one_at_a_time:  # a worker's threads share `shared`, and its steps have state
        if token not in _unpacked:
            _unpacked.clear()
            _unpacked[token] = pickle.loads(shared)
        task, item = pickle.loads(call)
        with threadpool_limits(1):
            return _outcome(task, _unpacked[token], item)


def _checking(version: str) -> Callable[..., bytes | str | None]:
    """The function that Dask runs. It travels as code and takes bytes, so the scheduler needs no pymc-zoo, and every
    worker, whenever it joins, shows its version before it unpacks anything. Text in return says what is wrong."""

    def run(*packed: Any) -> bytes | str | None:
        from importlib import import_module

        try:
            found = import_module("zoo").__version__
        except (ImportError, AttributeError):
            return "cannot import it"
        if found != version:
            return f"has {found}"
        return import_module("zoo.workflow.sampling.executor").run_packed(*packed) if packed else None

    return run


def _unfit(worker: str, fault: object) -> InputError:
    return InputError(f"Every worker needs pymc-zoo {zoo.__version__}, and {worker} {fault}. Install it there.")


class _Cluster(Pool):
    """Dask runs a dead worker's tasks again by itself. `shared` is a task too, so that it can be sent again."""

    blocks = False

    def __init__(self, shared: Any, address: str) -> None:
        self.client, self.address = connect(address), address
        super().__init__(self.client.submit(bytes, _packed(shared), pure=False))
        self.running: dict[Any, Hashable] = {}
        self._token, self._run, self._remind = uuid.uuid4().hex, _checking(zoo.__version__), 0.0
        if max(self.client.nthreads().values(), default=1) > 1:
            tell("A worker runs one task at a time. To use all its cores, start it with --nworkers N --nthreads 1.")

    def submit(self, key: Hashable, task: Callable[[Any, Any], Any], item: Any) -> None:
        self.running[self.client.submit(self._run, self._token, self.shared, _packed((task, item)), pure=False)] = key

    def finished(self) -> list[tuple[Any, Any]]:
        from concurrent.futures import CancelledError

        import distributed

        with suppress(TimeoutError, CancelledError), self.client.as_current():
            distributed.wait(list(self.running), _POLL_SECONDS, FIRST_COMPLETED)
        results = []
        for future in [future for future in self.running if future.done()]:
            try:
                answer = future.result()
                result = _unfit("one that joined later", answer) if isinstance(answer, str) else pickle.loads(answer)
            except (distributed.KilledWorker, CancelledError) as error:
                result = WorkerError(f"The cluster lost the work: {error}")
            except Exception as error:
                result = error
            results.append((self.running.pop(future), result))
        if not results and time.monotonic() >= self._remind and not self.client.nthreads():
            tell(f"The scheduler at {self.address} has no workers. Waiting for one: dask worker {self.address}")
            self._remind = time.monotonic() + _REMINDER_SECONDS
        return results

    def close(self) -> None:
        self.client.close()
        super().close()


def _packed(value: Any) -> bytes:
    import cloudpickle  # Dask's own, which also takes a class that was defined in a notebook

    return cloudpickle.dumps(value)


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
    for worker, fault in client.run(_checking(zoo.__version__), on_error="return").items():
        if fault is not None:
            client.close()
            raise _unfit(worker, fault if isinstance(fault, str) else f"cannot run it ({fault!r})")
    return client


def workers(shared: Any, cores: int, scheduler: str | None = None) -> closing[Pool]:
    if scheduler is not None:
        return closing(_Cluster(shared, scheduler))
    return closing(Pool(shared) if works_alone(cores) else _Processes(shared, cores))


def works_alone(cores: int) -> bool:
    """A daemon may start no process."""
    return cores <= 1 or multiprocessing.current_process().daemon


def cores_for(cores: int, brief: bool) -> int:
    """Work of a few seconds is worth spreading only where a worker starts at once."""
    return 1 if brief and _START != "fork" else cores


def _applied[S, R](shared: S, task: Callable[[S], R]) -> R:
    return task(shared)


@contextmanager
def meanwhile[S, R](task: Callable[[S], R], shared: S, cores: int) -> Iterator[Callable[[], R]]:
    """Begin a brief task in another process, where one is at hand. What is given waits for its result."""
    with workers(shared, cores_for(cores, brief=True)) as pool:
        pool.submit(0, _applied, task)
        if isinstance(pool, _Processes):
            pool.hand_out()

        def result() -> R:
            while not (ended := pool.finished()):
                pass
            if isinstance(found := ended[0][1], Exception):
                raise found
            return found

        yield result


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
