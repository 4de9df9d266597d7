"""Running a compiled parser in a process of its own, since a damaged file can crash one and not just make it raise."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from zoo.errors import InputError
from zoo.io.formats.kinds import damaged


def isolated[T](name: str, what: str, function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`. Whatever goes wrong but an `InputError` means that the file `name` is damaged."""
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((function, arguments)),
        capture_output=True,
        env=os.environ | paths,
    )
    if done.returncode:
        raise damaged(name, what, "its reader crashed on it, or ran out of memory")
    failed, result = pickle.loads(done.stdout)
    if failed:
        raise result if isinstance(result, InputError | ImportError) else damaged(name, what, result)
    return result


def _serve() -> None:
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not mix with the answer
    try:
        function, arguments = pickle.load(sys.stdin.buffer)
        outcome = False, function(*arguments)
    except (InputError, ImportError) as error:
        outcome = True, error
    except BaseException as error:  # a panic in Rust is no Exception
        outcome = True, str(error)
    with answer:
        pickle.dump(outcome, answer)


if __name__ == "__main__":
    _serve()
