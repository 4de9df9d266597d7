"""The normal distribution in canonical form: N(precision^-1 linear, precision^-1), dense."""

import numpy as np

from zoo.numerics.jit import kernel


@kernel
def from_standard(precision: np.ndarray, linear: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The draw that standard normals `z` map to."""
    lower = np.linalg.cholesky(precision)
    n = len(linear)
    x = np.empty(n)
    for i in range(n):
        total = linear[i]
        for j in range(i):
            total -= lower[i, j] * x[j]
        x[i] = total / lower[i, i]
    for i in range(n - 1, -1, -1):
        total = x[i] + z[i]
        for j in range(i + 1, n):
            total -= lower[j, i] * x[j]
        x[i] = total / lower[i, i]
    return x


def log_density(precision: np.ndarray, linear: np.ndarray, x: np.ndarray) -> float:
    deviation = x - np.linalg.solve(precision, linear)
    logdet = np.linalg.slogdet(precision / (2 * np.pi))[1]
    return 0.5 * float(logdet - deviation @ precision @ deviation)
