"""Operations on vectors for compiled code.

NumPy's own, such as `a @ b` or `a[:] = b`, take Numba up to a second each to compile. These plain loops do not.
"""

import numpy as np

from zoo.numerics.jit import Array, Rng, kernel, vectorised


@vectorised
def dot(a: Array, b: Array) -> float:
    """Return the inner product of `a` with the first `len(a)` elements of `b`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vectorised
def sum_of(a: Array) -> float:
    """Return the sum of a vector."""
    total = 0.0
    for i in range(len(a)):
        total += a[i]
    return total


@vectorised
def add_scaled(target: Array, multiple: float, source: Array) -> None:
    """Do `target[: len(source)] += multiple * source`, which BLAS calls axpy."""
    for i in range(len(source)):
        target[i] += multiple * source[i]


@kernel
def copy_into(target: Array, source: Array) -> None:
    """Do `target[: len(source)] = source`."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def log_product(a: Array, intercept: float, multiple: float) -> float:
    """Return the sum of `log(intercept + multiple * a)`, with as few logarithms as the range of a float allows."""
    total = 0.0
    product = 1.0
    for value in a:
        product *= intercept + multiple * value
        if not 1e-100 < product < 1e100:
            total += np.log(product)
            product = 1.0
    return total + np.log(product)


@kernel
def standard_normals(size: int, rng: Rng) -> Array:
    """Return a vector of independent standard normal draws."""
    draws = np.empty(size)
    for i in range(size):
        draws[i] = rng.standard_normal()
    return draws


@kernel
def pick_category(weights: Array, uniform: float) -> int:
    """Return the first index at which the running sum of `weights` passes this share of their total.

    With a uniform random share, the index is drawn with probability proportional to its weight.
    """
    remaining = uniform * sum_of(weights)
    for k in range(len(weights) - 1):
        remaining -= weights[k]
        if remaining < 0:
            return k
    return len(weights) - 1
