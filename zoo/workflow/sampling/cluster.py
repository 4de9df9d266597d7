"""A pool on a Dask cluster, whose workers must have exactly the client's code."""

import functools
import hashlib
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_COMPLETED, CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

import zoo
from zoo.errors import InputError, WorkerError
from zoo.workflow.process import single_threaded_blas, use_writable_compile_directory
from zoo.workflow.sampling.pools import POLL_SECONDS, Outcome, Task, pickled_outcome
from zoo.workflow.sampling.progress import tell

# How long a scheduler has to answer.
_CONNECT_SECONDS = 10

# How often a fit says that it is still waiting for a worker.
_REMINDER_SECONDS = 60

# On a worker: the latest pool's shared argument, by the pool's token.
_shared_by_token: dict[str, Any] = {}

# A worker's threads have one shared argument between them, and its steps have state.
_task_lock = threading.RLock()


@functools.cache
def source_digest() -> str:
    """Digest the package's source, which tells apart two installations of one version number."""
    package = Path(zoo.__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode())
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def run_pickled(token: str, shared: bytes, call: bytes) -> bytes:
    """Run a task on a Dask worker."""
    with _task_lock:
        if token not in _shared_by_token:
            use_writable_compile_directory()
            _shared_by_token.clear()
            _shared_by_token[token] = pickle.loads(shared)

        task, item = pickle.loads(call)
        with single_threaded_blas():
            return pickled_outcome(task, _shared_by_token[token], item)


def _checked_runner() -> Callable[..., bytes | str | None]:
    """Make the function that Dask runs on the workers.

    The function travels as code and takes bytes, so the scheduler needs no pymc-zoo, and a worker that joins at any
    time is checked before it unpickles anything. The function returns text if the worker is unfit. Otherwise it
    returns the pickled outcome of its task, or None if it was given no task.
    """
    version = zoo.__version__
    digest = source_digest()
    module_name = __name__

    def check_and_run(*arguments: Any) -> bytes | str | None:
        from importlib import import_module

        try:
            workers_version = import_module("zoo").__version__
        except (ImportError, AttributeError):
            return "cannot import it"
        if workers_version != version:
            return f"has {workers_version}"

        try:
            module = import_module(module_name)
            has_same_code = module.source_digest() == digest
        except (ImportError, AttributeError):
            has_same_code = False
        if not has_same_code:
            return "has that version number but different code"

        return module.run_pickled(*arguments) if arguments else None

    return check_and_run


def _unfit_worker(worker: str, fault: str) -> InputError:
    return InputError(f"Every worker needs pymc-zoo {zoo.__version__}, and {worker} {fault}. Install it there.")


def connect(address: str) -> Any:
    """Open a Dask client, which the caller must close.

    Raises
    ------
    InputError
        If Dask is not installed, no scheduler answers, or a worker has other code than this process.
    """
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

    for worker, fault in client.run(_checked_runner(), on_error="return").items():
        if fault is not None:
            client.close()
            raise _unfit_worker(worker, fault if isinstance(fault, str) else f"cannot run it ({fault!r})")
    return client


class ClusterPool:
    """A `zoo.workflow.sampling.pools.Pool` on a Dask cluster, which runs a dead worker's tasks again by itself."""

    def __init__(self, shared: Any, address: str) -> None:
        self._address = address
        self._client = connect(address)
        self._runner = _checked_runner()
        self._token = uuid.uuid4().hex
        self._keys: dict[Any, Hashable] = {}  # by future
        self._next_reminder = 0.0

        # The shared argument is a task too, so that Dask can send it again to a new worker.
        self._shared = self._client.submit(bytes, _pickle(shared), pure=False)
        if max(self._client.nthreads().values(), default=1) > 1:
            tell("A worker runs one task at a time. To use all its cores, start it with --nworkers N --nthreads 1.")

    def submit(self, key: Hashable, task: Task, item: Any) -> None:
        future = self._client.submit(self._runner, self._token, self._shared, _pickle((task, item)), pure=False)
        self._keys[future] = key

    def collect(self) -> list[Outcome]:
        import distributed

        with suppress(TimeoutError, CancelledError), self._client.as_current():
            distributed.wait(list(self._keys), POLL_SECONDS, FIRST_COMPLETED)

        done = [future for future in self._keys if future.done()]
        if not done:
            self._remind_if_no_workers()
        return [(self._keys.pop(future), _result_or_error(future)) for future in done]

    def close(self) -> None:
        self._client.close()

    def _remind_if_no_workers(self) -> None:
        if time.monotonic() >= self._next_reminder and not self._client.nthreads():
            tell(f"The scheduler at {self._address} has no workers. Waiting for one: dask worker {self._address}")
            self._next_reminder = time.monotonic() + _REMINDER_SECONDS


def _result_or_error(future: Any) -> Any:
    import distributed

    try:
        answer = future.result()
        if isinstance(answer, str):
            return _unfit_worker("one that joined later", answer)
        return pickle.loads(answer)
    except (distributed.KilledWorker, CancelledError) as error:
        return WorkerError(f"The cluster lost the work: {error}")
    except Exception as error:
        return error


def _pickle(value: Any) -> bytes:
    import cloudpickle  # Dask brings it. It also takes a class that was defined in a notebook.

    return cloudpickle.dumps(value)
