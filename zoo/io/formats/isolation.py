"""Run a compiled parser in a process of its own, because a damaged file can crash the parser outright.

A process pool cannot do this job. The pools of `multiprocessing` import the user's script again unless they fork,
and no pool can be started from a daemonic process, such as a Dask worker or a worker of the user's own pool.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from zoo.errors import InputError
from zoo.io.formats.signatures import damaged


def run_isolated[T](name: str, description: str, parser: Callable[..., T], *arguments: Any) -> T:
    """Return `parser(*arguments)`, computed in a new process.

    Parameters
    ----------
    name, description : str
        The name of the file and of its format, for the error.
    parser : callable
        A function that can be pickled, as can its arguments and its result.

    Raises
    ------
    InputError
        If the parser raises one, or fails or crashes in any other way.
    """
    import_path = os.pathsep.join(folder for folder in sys.path if folder)
    process = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((parser, arguments)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": import_path, "OPENBLAS_NUM_THREADS": "1"},
    )
    if process.returncode:
        raise damaged(name, description, "its reader crashed on it, or ran out of memory")

    result = pickle.loads(process.stdout)
    if isinstance(result, InputError | ImportError):
        raise result
    if isinstance(result, Exception):
        raise damaged(name, description, result)
    return result


def _serve() -> None:
    """Read a pickled call from standard input, and write its result or its error to standard output."""
    reply = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints must not mix with the reply.
    try:
        parser, arguments = pickle.load(sys.stdin.buffer)
        result = parser(*arguments)
    except (InputError, ImportError) as error:
        result = error
    except BaseException as error:  # A panic in Rust is not an Exception, and cannot be pickled.
        result = RuntimeError(str(error))
    with reply:
        pickle.dump(result, reply)


if __name__ == "__main__":
    _serve()
