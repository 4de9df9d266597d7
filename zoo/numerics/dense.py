"""The Cholesky factorisation A = L L' of small dense matrices, and its solves, for compiled code.

For a few dozen rows these loops are faster than a call to LAPACK, and much quicker to compile. Code that is not
compiled uses NumPy or SciPy instead. `zoo.numerics.cholesky` factorises large sparse matrices.
"""

import numpy as np

from zoo.numerics.jit import Array, kernel, vectorised
from zoo.numerics.vectors import copy_into, dot


@vectorised
def _row_product(lower: Array, i: int, j: int) -> float:
    """The inner product of rows i and j, left of column j."""
    total = 0.0
    for k in range(j):
        total += lower[i, k] * lower[j, k]
    return total


@kernel
def cholesky_into(lower: Array, matrix: Array, size: int) -> None:
    """Write the Cholesky factor of the leading `size` rows of `matrix` into the lower triangle of `lower`.

    Only the lower triangle of `matrix` is read, and the two arrays may be the same. If the matrix is not positive
    definite, the factor holds nan.
    """
    for i in range(size):
        for j in range(i):
            lower[i, j] = (matrix[i, j] - _row_product(lower, i, j)) / lower[j, j]
        lower[i, i] = np.sqrt(matrix[i, i] - _row_product(lower, i, i))


@kernel
def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor L of a matrix, as `cholesky_into` computes it."""
    size = len(matrix)
    lower = np.zeros((size, size))
    cholesky_into(lower, matrix, size)
    return lower


@kernel
def solve_lower_in_place(lower: Array, x: Array) -> None:
    """Replace x by L^-1 x, where L is the leading `len(x)` rows of `lower`."""
    for i in range(len(x)):
        total = x[i]
        for j in range(i):
            total -= lower[i, j] * x[j]
        x[i] = total / lower[i, i]


@kernel
def solve_transposed_in_place(lower: Array, x: Array) -> None:
    """Replace x by L'^-1 x, where L is the leading `len(x)` rows of `lower`."""
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, len(x)):
            total -= lower[j, i] * x[j]
        x[i] = total / lower[i, i]


@kernel
def solve_lower(lower: Array, b: Array) -> Array:
    """Return L^-1 b."""
    x = np.empty(len(b))
    copy_into(x, b)
    solve_lower_in_place(lower, x)
    return x


@kernel
def solve_transposed(lower: Array, z: Array) -> Array:
    """Return L'^-1 z, which is N(0, A^-1) when z is standard normal."""
    x = np.empty(len(z))
    copy_into(x, z)
    solve_transposed_in_place(lower, x)
    return x


@kernel
def inverse(lower: Array) -> Array:
    """Return A^-1, given the Cholesky factor of A."""
    size = len(lower)
    upper_inverse = np.zeros((size, size))  # L'^-1
    result = np.empty((size, size))
    for j in range(size):
        upper_inverse[j, j] = 1.0 / lower[j, j]
        for i in range(j + 1, size):
            upper_inverse[j, i] = -dot(lower[i, j:i], upper_inverse[j, j:i]) / lower[i, i]
        for k in range(j + 1):
            result[j, k] = result[k, j] = dot(upper_inverse[j, j:], upper_inverse[k, j:])
    return result


@kernel
def transposed(matrix: Array) -> Array:
    """Return the transpose of a matrix, as a new array in C order."""
    rows, columns = matrix.shape
    result = np.empty((columns, rows))
    for i in range(rows):
        for j in range(columns):
            result[j, i] = matrix[i, j]
    return result
