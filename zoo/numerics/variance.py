"""The inverse-gamma distribution."""

import math

import numpy as np

from zoo.numerics.jit import kernel, leaf


@kernel
def log_density(x: float, shape: float, scale: float) -> float:
    return shape * math.log(scale) - math.lgamma(shape) - (shape + 1.0) * math.log(x) - scale / x


@leaf
def redraw(shape: float, scale: float, x: np.ndarray, j: int, rng: np.random.Generator) -> float:
    """Replace `x[j]` by a draw. Returns the change in its log density."""
    old, x[j] = x[j], scale / rng.standard_gamma(shape)
    return (shape + 1.0) * math.log(old / x[j]) + scale * (1.0 / old - 1.0 / x[j])
