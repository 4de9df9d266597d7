"""Sparse matrices for compiled code."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zoo.numerics.jit import Array, inner, leaf


class Matrix(NamedTuple):
    """Entries by row. Indices are unsigned, which spares Numba a test."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> "Matrix":
        rows = sparse.csr_array(matrix)
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))


@inner
def times(matrix: Matrix, x: Array) -> Array:
    starts, columns, values = matrix
    out = np.empty(len(starts) - 1)
    for i in range(len(out)):
        total = 0.0
        for e in range(starts[i], starts[i + 1]):
            total += values[e] * x[columns[e]]
        out[i] = total
    return out


@leaf
def add_transposed(matrix: Matrix, y: Array, total: Array) -> None:
    """total += matrix' y."""
    starts, columns, values = matrix
    for i in range(len(y)):
        own = y[i]
        for e in range(starts[i], starts[i + 1]):
            total[columns[e]] += values[e] * own
