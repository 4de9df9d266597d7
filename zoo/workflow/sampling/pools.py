"""Pools that run tasks in this process or in local worker processes.

A task is ``task(shared, item)``, a function of its arguments alone, so a task whose worker dies is simply run again.

`concurrent.futures.ProcessPoolExecutor` does not serve here. Its workers share one pipe for their results, and the
executor waits for ever if a worker is killed while it writes, as happens after Ctrl-C or when memory runs out.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, Protocol

from zoo.errors import InputError, WorkerError
from zoo.workflow.process import one_thread_at_a_time, single_threaded_blas
from zoo.workflow.sampling.progress import tell
from zoo.workflow.sampling.ticker import paused

type Task = Callable[[Any, Any], Any]
type Outcome = tuple[Any, Any]  # a task's key, and its result or the exception that it raised

# Forking spares each worker seconds of imports. It is unsafe on macOS and absent on Windows.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

# The longest that a pool waits before its caller may look for an interrupt or a deadline.
POLL_SECONDS = 0.2

# A task that has killed this many workers is given up.
_MOST_DEATHS = 3

# Windows waits for at most 63 things at once.
_MOST_WORKERS_ON_WINDOWS = 61


class Pool(Protocol):
    """Runs the tasks that are submitted to it, each with the same shared argument."""

    def submit(self, key: Hashable, task: Task, item: Any) -> None:
        """Queue ``task(shared, item)``."""

    def collect(self) -> list[Outcome]:
        """Wait briefly, and return the outcomes of the tasks that have ended."""

    def close(self) -> None:
        """Give up all remaining work."""


class _Job(NamedTuple):
    key: Hashable
    task: Task
    item: Any
    deaths: int = 0


class InProcessPool:
    """A `Pool` that runs one task in this process for each call of `collect`."""

    def __init__(self, shared: Any) -> None:
        self._shared = shared
        self._waiting: deque[_Job] = deque()

    def submit(self, key: Hashable, task: Task, item: Any) -> None:
        self._waiting.append(_Job(key, task, item))

    def collect(self) -> list[Outcome]:
        job = self._waiting.popleft()
        try:
            return [(job.key, job.task(self._shared, job.item))]
        except Exception as error:
            return [(job.key, error)]

    def close(self) -> None:
        self._waiting.clear()


class ProcessPool:
    """A `Pool` of local processes. Each worker has a pipe to itself, so a dying worker holds up no other."""

    def __init__(self, shared: Any, size: int) -> None:
        self.size = min(size, _MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else size
        self._shared = shared
        self._waiting: deque[_Job] = deque()
        self._workers: dict[Connection, Any] = {}
        self._running: dict[Connection, _Job] = {}

    def submit(self, key: Hashable, task: Task, item: Any) -> None:
        self._waiting.append(_Job(key, task, item))
        self._dispatch()

    def collect(self) -> list[Outcome]:
        self._dispatch()
        ready = wait(list(self._running), POLL_SECONDS)

        outcomes = []
        for pipe in [pipe for pipe in self._running if pipe in ready]:
            job = self._running.pop(pipe)
            try:
                outcomes.append((job.key, pickle.loads(pipe.recv_bytes())))
            except (EOFError, OSError):
                self._stop_worker(pipe)
                outcomes += self._retry(job)
        return outcomes

    def close(self) -> None:
        for pipe in list(self._workers):
            self._stop_worker(pipe)

    def _dispatch(self) -> None:
        """Give waiting jobs to idle workers, starting workers as they are needed."""
        while self._waiting and len(self._running) < self._capacity():
            idle = [pipe for pipe in self._workers if pipe not in self._running]
            pipe = idle[0] if idle else self._start_worker()
            job = self._waiting.popleft()
            self._running[pipe] = job
            with suppress(ConnectionError):  # The worker has died, which `collect` will find.
                pipe.send((job.task, job.item))

    def _capacity(self) -> int:
        """A job on its last attempt runs alone, in case memory was short."""
        jobs = [self._waiting[0], *self._running.values()]
        if any(job.deaths == _MOST_DEATHS - 1 for job in jobs):
            return 1
        return self.size

    def _retry(self, job: _Job) -> list[Outcome]:
        """Queue a job whose worker died, or else give its failure as an outcome."""
        job = job._replace(deaths=job.deaths + 1)
        if job.deaths == _MOST_DEATHS:
            error = WorkerError("A worker process died three times, perhaps for lack of memory. Try fewer --cores.")
            return [(job.key, error)]

        tell("A worker process died. Another process is repeating its work.")
        self._waiting.appendleft(job)
        return []

    @one_thread_at_a_time()  # A fork must not copy a lock that another thread's compiler holds.
    def _start_worker(self) -> Connection:
        context: Any = multiprocessing.get_context(START_METHOD)
        pipe, workers_end = context.Pipe()
        with workers_end, paused():
            process = context.Process(target=_serve, args=(workers_end, self._shared))
            process.start()
        self._workers[pipe] = process
        return pipe

    def _stop_worker(self, pipe: Connection) -> None:
        process = self._workers.pop(pipe)
        process.kill()
        process.join()
        pipe.close()


def pickled_outcome(task: Task, shared: Any, item: Any) -> bytes:
    """Run a task on a worker, and pickle its result or the exception that it raised."""
    try:
        return pickle.dumps(task(shared, item))
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
        with suppress(Exception):  # Not every exception survives pickling.
            pickled = pickle.dumps(error)
            pickle.loads(pickled)
            return pickled
        return pickle.dumps(RuntimeError(traceback.format_exc()))


def exit_with_parent(parent: Any) -> None:
    """Wait for the parent process to end, and then end this process.

    Both tests are needed: Windows goes on giving a dead parent's id, and a forked sibling may hold open the pipe by
    which `is_alive` judges.
    """
    while parent.is_alive() and (START_METHOD != "fork" or os.getppid() == parent.pid):
        time.sleep(POLL_SECONDS)
    os._exit(1)


def _serve(pipe: Connection, shared: Any) -> None:
    """Run tasks in a worker process until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C, and ends the workers.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=exit_with_parent, args=(multiprocessing.parent_process(),), daemon=True).start()

    with suppress(EOFError, ConnectionError):
        while True:
            task, item = pipe.recv()
            if START_METHOD == "fork":  # A fork has its parent's limit on BLAS.
                outcome = pickled_outcome(task, shared, item)
            else:
                with single_threaded_blas():
                    outcome = pickled_outcome(task, shared, item)
            pipe.send_bytes(outcome)
