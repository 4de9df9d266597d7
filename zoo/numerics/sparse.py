"""Sparse matrices in compressed sparse row (CSR) form, for compiled code."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zoo.numerics.jit import Array, kernel


class Matrix(NamedTuple):
    """The entries by row. The indices are unsigned, which spares Numba a test for negative ones."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> "Matrix":
        """Convert a dense or a SciPy sparse matrix."""
        rows = sparse.csr_array(matrix)
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))


@kernel
def times(matrix: Matrix, x: Array) -> Array:
    """Return `matrix @ x`."""
    starts, columns, values = matrix
    product = np.empty(len(starts) - 1)
    for row in range(len(product)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * x[columns[entry]]
        product[row] = total
    return product


@kernel
def add_transposed(matrix: Matrix, y: Array, total: Array) -> None:
    """Do `total += matrix.T @ y`."""
    starts, columns, values = matrix
    for row in range(len(y)):
        multiple = y[row]
        for entry in range(starts[row], starts[row + 1]):
            total[columns[entry]] += values[entry] * multiple
