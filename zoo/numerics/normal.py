"""The normal distribution in canonical form: N(precision^-1 linear, precision^-1), dense and small."""

import numpy as np

from zoo.numerics.jit import inner, kernel, leaf, vectorised


@vectorised
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vectorised
def total_of(a: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i]
    return total


@vectorised
def add(multiple: float, a: np.ndarray, total: np.ndarray) -> None:
    """total += multiple a."""
    for i in range(len(a)):
        total[i] += multiple * a[i]


@leaf
def overwrite(old: np.ndarray, new: np.ndarray) -> None:
    """old[: len(new)] = new, which takes Numba seconds to compile."""
    for j in range(len(new)):
        old[j] = new[j]


@leaf
def log_product(a: np.ndarray, base: float, slope: float) -> float:
    """The sum of log(base + slope a). Logarithms are dear, so it takes as few as the range of a float allows."""
    total, product = 0.0, 1.0
    for value in a:
        product *= base + slope * value
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@inner
def inverse(lower: np.ndarray) -> np.ndarray:
    """(L L')^-1."""
    n = len(lower)
    rows, out = np.zeros((n, n)), np.empty((n, n))  # the rows of L'^-1
    for j in range(n):
        rows[j, j] = 1.0 / lower[j, j]
        for i in range(j + 1, n):
            rows[j, i] = -dot(lower[i, j:i], rows[j, j:i]) / lower[i, i]
        for k in range(j + 1):
            out[j, k] = out[k, j] = dot(rows[j, j:], rows[k, j:])
    return out


@vectorised
def _row_product(lower: np.ndarray, i: int, j: int) -> float:
    total = 0.0
    for k in range(j):
        total += lower[i, k] * lower[j, k]
    return total


@inner
def lower_factor(matrix: np.ndarray) -> np.ndarray:
    """The Cholesky factor, from the lower triangle; nan if there is none. For a few rows it beats LAPACK's call."""
    n = len(matrix)
    lower = np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            total = matrix[i, j] - _row_product(lower, i, j)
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
