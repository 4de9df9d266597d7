"""Repeated Cholesky factorisation of sparse matrices that share one pattern.

The ordering and the pattern of the factor are found once; each factorisation is then arithmetic alone
(Rue 2001, "Fast sampling of Gaussian Markov random fields").
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zoo.numerics.jit import kernel


class SparseCholesky:
    """Factorises symmetric n x n matrices whose off-diagonal entries lie at `edges`, each listed once."""

    def __init__(self, n: int, edges: np.ndarray) -> None:
        self.position = _minimum_degree(n, edges)
        self.order = np.argsort(self.position)
        low, high = np.sort(self.position[edges], axis=1).T
        self.starts, self.rows = _fill_in(n, low, high)
        columns = np.repeat(np.arange(n), np.diff(self.starts))
        self.edge_slots = np.searchsorted(columns * n + self.rows, low * n + high)
        self.diagonal_slots = self.starts[self.position]
        # The same entries by row, for the left-looking update. Each row ends with its diagonal.
        self.row_slots = np.lexsort((columns, self.rows))
        self.row_ends = self.starts[columns[self.row_slots] + 1]
        self.row_starts = np.searchsorted(self.rows[self.row_slots], np.arange(n + 1))

    def factor(self, diagonal: np.ndarray, off_diagonal: np.ndarray | float) -> "Factor":
        """The factor of one matrix. It holds nan if the matrix is not positive definite."""
        values = np.zeros(len(self.rows))
        values[self.diagonal_slots] = diagonal
        values[self.edge_slots] = off_diagonal
        logdet = _factorise(values, self.starts, self.rows, self.row_starts, self.row_slots, self.row_ends)
        return Factor(self, values, logdet)


class Factor(NamedTuple):
    """A = F F', where F is lower triangular after its rows are reordered. `logdet` is log|A|."""

    pattern: SparseCholesky
    values: np.ndarray
    logdet: float

    def forward(self, b: np.ndarray) -> np.ndarray:
        """F^-1 b."""
        return _forward(self.values, self.pattern.starts, self.pattern.rows, b[self.pattern.order])

    def backward(self, z: np.ndarray) -> np.ndarray:
        """F'^-1 z, which is N(0, A^-1) when z is standard normal."""
        return _backward(self.values, self.pattern.starts, self.pattern.rows, z)[self.pattern.position]

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """F' x, the inverse of `backward`."""
        return _whiten(self.values, self.pattern.starts, self.pattern.rows, x[self.pattern.order])

    def draw(self, linear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One draw from N(A^-1 linear, A^-1)."""
        return self.backward(self.forward(linear) + rng.standard_normal(len(linear)))

    def log_density(self, linear: np.ndarray, x: np.ndarray) -> float:
        """The log density at x of the distribution that `draw` draws from."""
        z = self.whiten(x) - self.forward(linear)
        return 0.5 * (self.logdet - z @ z - len(z) * np.log(2 * np.pi))


def _minimum_degree(n: int, edges: np.ndarray) -> np.ndarray:
    """Each node's place in SuperLU's fill-reducing order."""
    if n == 0:
        return np.zeros(0, dtype=np.int64)
    half = sparse.csc_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    dominant = sparse.csc_array(half + half.T + 2 * n * sparse.eye_array(n))
    lu = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lu.perm_c.astype(np.int64)


def _fill_in(n: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor's pattern by column, diagonal first: a column passes its rows on to the first of them."""
    below: list[set[int]] = [set() for _ in range(n)]
    for j, i in zip(low.tolist(), high.tolist(), strict=True):
        below[j].add(i)
    rows: list[int] = []
    starts = [0]
    for j in range(n):
        column = sorted(below[j])
        if column:
            below[column[0]].update(column[1:])
        rows += [j, *column]
        starts.append(len(rows))
    # Unsigned indices spare Numba its test for negative ones in the inner loops.
    return np.array(starts, dtype=np.int64), np.array(rows, dtype=np.uint32)


@kernel
def _factorise(
    values: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    row_starts: np.ndarray,
    row_slots: np.ndarray,
    row_ends: np.ndarray,
) -> float:
    n = len(starts) - 1
    work = np.zeros(n)
    logdet = 0.0
    for j in range(n):
        for k in range(row_starts[j], row_starts[j + 1] - 1):
            multiplier = values[row_slots[k]]
            for p in range(np.uint64(row_slots[k]), np.uint64(row_ends[k])):
                work[rows[p]] += multiplier * values[p]
        pivot = values[starts[j]] - work[j]
        logdet += np.log(pivot)
        inverse_root = 1.0 / np.sqrt(pivot)
        for p in range(starts[j], starts[j + 1]):
            values[p] = (values[p] - work[rows[p]]) * inverse_root
            work[rows[p]] = 0.0
    return logdet


@kernel
def _forward(values: np.ndarray, starts: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    for j in range(len(x)):
        solved = x[j] / values[starts[j]]
        x[j] = solved
        for p in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            x[rows[p]] -= values[p] * solved
    return x


@kernel
def _backward(values: np.ndarray, starts: np.ndarray, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    x = np.empty(len(z))
    for j in range(len(z) - 1, -1, -1):
        total = z[j]
        for p in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            total -= values[p] * x[rows[p]]
        x[j] = total / values[starts[j]]
    return x


@kernel
def _whiten(values: np.ndarray, starts: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    z = np.empty(len(x))
    for j in range(len(x)):
        total = 0.0
        for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            total += values[p] * x[rows[p]]
        z[j] = total
    return z
