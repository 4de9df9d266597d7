"""Products of a few rows of a sparse matrix with many draws of a long vector."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from zoo.latent.terms import Term
from zoo.steps.base import Values

# A slice of the rows, or their indices.
type Rows = slice | np.ndarray

ALL_ROWS = slice(None)

# With more than this share of its entries filled, a matrix is multiplied faster as a dense one.
DENSE_SHARE = 0.1


def variables_of(term: Term, draws: Values) -> list[np.ndarray]:
    """Return the draws of each of a term's variables, as (draw, value) arrays."""
    return [draws[name].reshape(len(draws[name]), -1) for name in term.shapes]


def multiply(matrix: sparse.csr_array, parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return `matrix @ x` at each draw of x. Only the values of x that the matrix uses are read.

    Parameters
    ----------
    matrix : (row, value) sparse array
    parts : sequence of (draw, value) arrays
        The parts that lie end to end in x.

    Returns
    -------
    (draw, row) array
    """
    columns, position = np.unique(matrix.indices, return_inverse=True)
    compact = sparse.csr_array((matrix.data, position, matrix.indptr), shape=(matrix.shape[0], len(columns)))
    if compact.nnz > DENSE_SHARE * compact.shape[0] * compact.shape[1]:
        compact = compact.toarray()

    values = np.empty((len(columns), len(parts[0])))
    start = 0
    for part in parts:
        stop = start + part.shape[1]
        first, last = np.searchsorted(columns, [start, stop])
        values[first:last] = part.T[columns[first:last] - start]
        start = stop
    return (compact @ values).T
