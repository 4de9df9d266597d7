"""The normal distribution in canonical form: N(precision^-1 linear, precision^-1), dense and small."""

import numpy as np

from zoo.numerics.jit import inner, kernel, vectorised


@vectorised
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def lower_factor(matrix: np.ndarray) -> np.ndarray:
    """The Cholesky factor, with nan if there is none. For a few rows this is far quicker than LAPACK's call."""
    n = len(matrix)
    lower = np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(total) if i == j else total / lower[j, j]
    return lower


@kernel
def forward(lower: np.ndarray, b: np.ndarray) -> np.ndarray:
    """L^-1 b."""
    x = np.empty(len(b))
    for i in range(len(b)):
        total = b[i]
        for j in range(i):
            total -= lower[i, j] * x[j]
        x[i] = total / lower[i, i]
    return x


@kernel
def backward(lower: np.ndarray, z: np.ndarray) -> np.ndarray:
    """L'^-1 z."""
    x = np.empty(len(z))
    for i in range(len(z) - 1, -1, -1):
        total = z[i]
        for j in range(i + 1, len(z)):
            total -= lower[j, i] * x[j]
        x[i] = total / lower[i, i]
    return x


@inner
def redraw(precision: np.ndarray, linear: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> float:
    """Replace `x` by a draw. Returns the change in its log density."""
    lower = lower_factor(precision)
    z, change = forward(lower, linear), 0.0
    for j in range(len(x)):
        was, noise = -z[j], rng.standard_normal()
        for i in range(j, len(x)):
            was += lower[i, j] * x[i]
        change += 0.5 * (was**2 - noise**2)
        z[j] += noise
    for j, value in enumerate(backward(lower, z)):
        x[j] = value
    return change


def log_density(precision: np.ndarray, linear: np.ndarray, x: np.ndarray) -> float:
    deviation = x - np.linalg.solve(precision, linear)
    logdet = np.linalg.slogdet(precision / (2 * np.pi))[1]
    return 0.5 * float(logdet - deviation @ precision @ deviation)
