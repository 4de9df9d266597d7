"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, cast

import numba


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile with Numba and cache on disk. Division by zero gives inf or nan, as in NumPy."""
    return cast(F, numba.njit(cache=True, error_model="numpy")(function))
