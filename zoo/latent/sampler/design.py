"""The design matrix in compiled code, where products with it are the dearest part of most sweeps.

Covariates and spline bases fill whole columns, and group effects fill few rows of each column. The full columns are
stored densely, so that their products use SIMD instructions and need no indices.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zoo.numerics.jit import Array, kernel
from zoo.numerics.sparse import Matrix, add_transposed, times
from zoo.numerics.vectors import add_scaled, dot

# A column is stored densely if more than this share of its entries are not zero.
DENSE_SHARE = 0.25


class Design(NamedTuple):
    """A (row, element) matrix, as the sum of a dense and a sparse part.

    Attributes
    ----------
    dense_elements : (column,) array of int
        The indices in the field of the dense columns.
    dense_columns : (column, row) array
    remainder : Matrix
        The entries of all the other columns.
    """

    dense_elements: Array
    dense_columns: Array
    remainder: Matrix

    @classmethod
    def of(cls, matrix: Any) -> "Design":
        """Split a SciPy sparse matrix."""
        remainder = sparse.csr_array(matrix, dtype=float, copy=True)
        rows, size = remainder.shape
        is_dense = np.bincount(remainder.indices, minlength=size) > DENSE_SHARE * rows
        dense_elements = np.flatnonzero(is_dense)
        dense_columns = remainder[:, dense_elements].T.toarray(order="C")

        remainder.data[is_dense[remainder.indices]] = 0.0
        remainder.eliminate_zeros()
        return cls(dense_elements, dense_columns, Matrix.of(remainder))


@kernel
def design_times(design: Design, field: Array) -> Array:
    """Return `design @ field`."""
    product = times(design.remainder, field)
    for k in range(len(design.dense_elements)):
        add_scaled(product, field[design.dense_elements[k]], design.dense_columns[k])
    return product


@kernel
def add_field_grad(design: Design, predictor_grad: Array, field_grad: Array) -> None:
    """Do `field_grad += design.T @ predictor_grad`."""
    add_transposed(design.remainder, predictor_grad, field_grad)
    for k in range(len(design.dense_elements)):
        field_grad[design.dense_elements[k]] += dot(design.dense_columns[k], predictor_grad)
