"""Random draws and densities that several moves need.

A normal distribution with precision L L' and linear term b is given by `lower` = L and `whitened` = L^-1 b.
"""

import math
from typing import Any

import numpy as np

from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, kernel

# Whether a kernel draws, or only gives a density. For a literal True and False, Numba would compile it twice.
DRAW: Any = np.True_
KEEP: Any = np.False_

_LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)


@kernel
def draw_normal(lower: Array, whitened: Array, rng: Rng) -> Array:
    """Return a draw from a multivariate normal distribution."""
    x = np.empty(len(whitened))
    for i in range(len(x)):
        x[i] = whitened[i] + rng.standard_normal()
    dense.solve_transposed_in_place(lower, x)
    return x


@kernel
def normal_log_density(lower: Array, whitened: Array, x: Array) -> float:
    """Return the normalised log density of a multivariate normal distribution at x."""
    total = 0.0
    for j in range(len(x)):
        noise = -whitened[j]
        for i in range(j, len(x)):
            noise += lower[i, j] * x[i]
        total += math.log(lower[j, j]) - _LOG_SQRT_TWO_PI - 0.5 * noise**2
    return total


@kernel
def draw_log_gamma(shape: float, rng: Rng) -> float:
    """Return the log of a standard gamma draw. For a small shape the draw itself would underflow."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape


@kernel
def draw_stick(a: float, b: float, rng: Rng) -> float:
    """Return -log(1 - U) for U ~ Beta(a, b), without rounding U to 1."""
    log_odds = draw_log_gamma(a, rng) - draw_log_gamma(b, rng)
    return max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
