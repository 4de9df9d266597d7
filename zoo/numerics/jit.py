"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.extending import is_jitted

from zoo.numerics import cache, late

type Array = np.ndarray
type Rng = np.random.Generator

# A zero that is no literal. Numba compiles a kernel again for each literal that it is given.
FIRST: Any = np.int64(0)
_SHORT = 640  # bytes of bytecode: about eight lines


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile with Numba and cache on disk. Division by zero gives inf or nan, as in NumPy."""
    return _compile(function)


def inner[F: Callable[..., Any]](function: F) -> F:
    """A kernel that only other kernels call. It is compiled apart from them, when it is first needed: see `late`."""
    return _late(function)


def leaf[F: Callable[..., Any]](function: F) -> F:
    """An `inner` kernel that makes and returns no array, so it can skip the counting of references. A short one is
    compiled into its callers."""
    if len(function.__code__.co_code) > _SHORT:
        return _late(function, _nrt=False)
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` for the inside of a hot loop, where handing over its arguments would cost more than its work."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def vectorised[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` whose sums may be reordered, so that its loops can use the processor's vector units."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath={"reassoc", "contract"})


def specialised[F: Callable[..., Any]](closure: F, allocates: bool = True) -> F:
    """Compile a function that was made around other kernels. It is cached as part of each kernel that calls it."""
    # Numba tells closures apart by a count, which those from another process's cache may share.
    around = [cell.cell_contents for cell in closure.__closure__ or ()]
    closure.__qualname__ += "".join(f".{own.__module__}.{own.__qualname__}" for own in around if callable(own))
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    return cast(F, numba.njit(error_model="numpy", **options)(closure))


def spliced[F: Callable[..., Any]](closure: F) -> F:
    """Copy a function's body into the kernel that calls it, so that all that it calls is not optimised twice."""
    return cast(F, numba.njit(inline="always")(closure))


def _late[F: Callable[..., Any]](function: F, **options: Any) -> F:
    compiled = _compile(function, no_cpython_wrapper=True, **options)
    if not is_jitted(compiled) or function.__defaults__:
        return compiled
    late.register(compiled)
    return function


def _compile[F: Callable[..., Any]](function: F, **options: Any) -> F:
    options = {"_nrt": True, "fastmath": False} | options  # or a kernel would inherit them from its first caller
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if is_jitted(compiled):  # not under NUMBA_DISABLE_JIT
        cache.enable(compiled)
    return cast(F, compiled)
