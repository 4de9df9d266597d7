"""The one way in which functions are compiled with Numba.

A function that is decorated with `kernel` can be called from other kernels and from Python. Between kernels it is an
ordinary Numba function. A call from Python goes to an entry point, which is compiled for the types of the arguments
and is cached on disk (see `zoo.numerics.cache`).

Division by zero gives inf or nan, as in NumPy.
"""

import functools
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from zoo.numerics import cache

type Array = np.ndarray
type Rng = np.random.Generator

# Numba compiles a kernel again for each literal integer or boolean that it is given. This zero is not a literal.
FIRST: Any = np.int64(0)


class Kernel:
    """A function with the Numba options that it is compiled with.

    Attributes
    ----------
    python : callable
        The function as it was written, which runs without compiling.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.python = function
        self.name = _unique_name(function)
        # A kernel would inherit `fastmath` from its first caller unless it is given outright.
        self.options = {"error_model": "numpy", "fastmath": False} | options
        self._by_type_key: dict[Any, Callable[..., Any]] = {}

    @functools.cached_property
    def callee(self) -> Any:
        """The Numba function that other kernels call. Leaving out its wrappers saves much of the compile time."""
        function = cache.renamed(self.python, self.name)
        return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **self.options)(function)

    def __call__(self, *arguments: Any) -> Any:
        if numba.config.DISABLE_JIT:
            return self.python(*arguments)

        key = _type_key(arguments)
        if key not in self._by_type_key:
            self._by_type_key[key] = entry_point(self, tuple(map(numba.typeof, arguments)))
        return self._by_type_key[key](*arguments)

    def __reduce__(self) -> str:
        """Pickle by module and name, as a function is pickled."""
        return self.python.__qualname__


def entry_point(called: Any, argument_types: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the compiled function that Python calls. It does not check that its arguments have these Numba types."""
    return cache.lookup(called, argument_types, "no_cfunc_wrapper").load().get_overload(argument_types)


@typeof_impl.register(Kernel)
def _typeof_kernel(called: Kernel, context: Any) -> Any:
    return numba.typeof(called.callee)


def _type_key(value: Any) -> Any:
    """A key that settles a value's Numba type, and is many times quicker to compute than `numba.typeof`."""
    if type(value) is np.ndarray:
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *[_type_key(element) for element in value]
    if isinstance(value, float | int | np.number | np.bool | np.random.Generator):
        return type(value)
    return numba.typeof(value)


def _unique_name(function: Callable[..., Any]) -> str:
    """The function's name, followed by the names of the kernels that it closes over.

    Numba tells two closures of one factory apart by a counter, which code that another process cached may share.
    """
    names = [function.__qualname__]
    for cell in function.__closure__ or ():
        if isinstance(cell.cell_contents, Kernel):
            names.append(f"{cell.cell_contents.python.__module__}.{cell.cell_contents.name}")
    return ".".join(names)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function when it is first called. Python must pass its arguments by position."""
    return cast(F, Kernel(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `kernel` for the inside of a hot loop, where passing its arguments would cost more than its work."""
    return cast(F, Kernel(function, forceinline=True))


def vectorised[F: Callable[..., Any]](function: F) -> F:
    """A `kernel` whose sums may be reordered, so that its loops can use SIMD instructions."""
    return cast(F, Kernel(function, fastmath={"reassoc", "contract"}))


def uncompiled[F: Callable[..., Any]](compiled: F) -> F:
    """Return a kernel's function as it was written. The kernels that it calls stay compiled."""
    return cast(F, cast(Kernel, compiled).python)
