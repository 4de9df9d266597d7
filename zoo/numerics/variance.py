"""The inverse-gamma distribution, which is the full conditional of a variance, for compiled code."""

import math

from zoo.numerics.jit import Array, Rng, inlined, kernel


@kernel
def log_density(x: float, shape: float, scale: float) -> float:
    """Return the normalised log density at x."""
    return shape * math.log(scale) - math.lgamma(shape) - (shape + 1.0) * math.log(x) - scale / x


@inlined
def redraw(shape: float, scale: float, x: Array, index: int, rng: Rng) -> float:
    """Replace `x[index]` by a draw, and return the change in its log density."""
    old = x[index]
    new = scale / rng.standard_gamma(shape)
    x[index] = new
    return (shape + 1.0) * math.log(old / new) + scale * (1.0 / old - 1.0 / new)
