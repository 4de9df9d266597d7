"""The one way kernels are compiled."""

import os
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numba
import numpy as np

type Array = np.ndarray
type Rng = np.random.Generator

# A zero that is no literal. Numba compiles a kernel again for each literal that it is given.
FIRST: Any = np.int64(0)

_sources: dict[str, set[str]] = {}  # module -> the files whose kernels it may call


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile with Numba and cache on disk. Division by zero gives inf or nan, as in NumPy."""
    return _compile(function)


def inner[F: Callable[..., Any]](function: F) -> F:
    """A kernel that only other kernels call. Leaving out the entry from Python makes it compile far sooner."""
    return _compile(function, no_cpython_wrapper=True)


def leaf[F: Callable[..., Any]](function: F) -> F:
    """An `inner` kernel that makes and returns no array, so it can skip the counting of references."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` for the inside of a hot loop, where handing over its arguments would cost more than its work."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def vectorised[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` whose sums may be reordered, so that its loops can use the processor's vector units."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath={"reassoc", "contract"})


def specialised[F: Callable[..., Any]](closure: F) -> F:
    """Compile a function that was made around other kernels. It is cached as part of each kernel that calls it."""
    return cast(F, numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True)(closure))


def _compile[F: Callable[..., Any]](function: F, **options: Any) -> F:
    # Numba renews a cached kernel only when its own file changes. Here a change to any file that it may
    # call into renews it too, so an updated checkout never runs old code.
    compiled = numba.njit(
        cache=True, error_model="numpy", no_cfunc_wrapper=True, **{"_nrt": True, "fastmath": False} | options
    )(function)
    files = _sources.setdefault(function.__module__, {function.__code__.co_filename})
    files |= {str(Path(__file__).with_name(name)) for name in ("elementary.py", "slices.py")}  # they hold no kernel
    for value in list(function.__globals__.values()):
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        files |= _sources.get(home, set())
    if hasattr(compiled, "_cache"):  # not under NUMBA_DISABLE_JIT
        compiled._cache._cache_file._source_stamp = [os.stat(file).st_mtime_ns for file in sorted(files)]
    return cast(F, compiled)
