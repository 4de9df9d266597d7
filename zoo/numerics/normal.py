"""The multivariate normal distribution in canonical form, N(precision^-1 linear, precision^-1), for small matrices."""

import numpy as np

from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import copy_into


@kernel
def redraw(precision: Array, linear: Array, x: Array, rng: Rng) -> float:
    """Replace `x` by a draw, and return the change in its log density."""
    lower = dense.cholesky(precision)
    whitened = dense.solve_lower(lower, linear)
    change = 0.0
    for j in range(len(x)):
        old_noise = -whitened[j]
        for i in range(j, len(x)):
            old_noise += lower[i, j] * x[i]
        new_noise = rng.standard_normal()
        change += 0.5 * (old_noise**2 - new_noise**2)
        whitened[j] += new_noise

    dense.solve_transposed_in_place(lower, whitened)
    copy_into(x, whitened)
    return change


def log_density(precision: Array, linear: Array, x: Array) -> float:
    """Return the normalised log density at `x`."""
    deviation = x - np.linalg.solve(precision, linear)
    logdet = np.linalg.slogdet(precision / (2 * np.pi)).logabsdet
    return 0.5 * float(logdet - deviation @ precision @ deviation)
