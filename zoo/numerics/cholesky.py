"""Repeated Cholesky factorisation of sparse matrices that share one pattern.

The ordering and the pattern of the factor are found once; each factorisation is then arithmetic alone
(Rue 2001, "Fast sampling of Gaussian Markov random fields"). A = F F', where F is lower triangular once
its rows are reordered.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zoo.numerics.jit import kernel


class Pattern(NamedTuple):
    """The factor's entries by column, diagonal first. Indices are unsigned, which spares Numba a test."""

    order: np.ndarray  # the node of each column
    starts: np.ndarray
    rows: np.ndarray
    edge_slots: np.ndarray  # where each of A's off-diagonal entries lies
    row_starts: np.ndarray  # the same entries by row, diagonal last: their slots, and their columns' ends
    row_slots: np.ndarray
    row_ends: np.ndarray
    row_runs: np.ndarray  # how many columns, from this one on, have the same entries below this row


def analyse(n: int, edges: np.ndarray) -> Pattern:
    """For symmetric n x n matrices whose off-diagonal entries lie at `edges`, each listed once."""
    position = _ordering(n, edges)
    low, high = np.sort(position[edges], axis=1).T
    starts, rows = _fill_in(n, low, high)
    columns = np.repeat(np.arange(n), np.diff(starts))
    by_row = np.lexsort((columns, rows))
    arrays = (
        np.argsort(position),
        starts,
        rows,
        np.searchsorted(columns * n + rows, low * n + high),
        np.searchsorted(rows[by_row], np.arange(n + 1)),
        by_row,
        starts[columns[by_row] + 1],
        _runs(starts, rows, columns)[by_row],
    )
    return Pattern(*(array.astype(np.uint32) for array in arrays))


def _runs(starts: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For each entry, the columns from its own to the end of its supernode that lie left of its row's diagonal."""
    n, counts = len(starts) - 1, np.diff(starts)
    continues = (counts[:-1] == counts[1:] + 1) & (rows[starts[: n - 1] + 1] == np.arange(1, n))
    ends = np.append(np.flatnonzero(~continues) + 1, n)
    return np.minimum(ends[np.searchsorted(ends, columns, side="right")], rows) - columns


def _ordering(n: int, edges: np.ndarray) -> np.ndarray:
    """Each node's place. Nodes with dense rows go last, since they would only slow the search among the others."""
    degree = np.bincount(edges.ravel(), minlength=n)
    dense = degree > max(10 * np.sqrt(n), 2 * np.median(degree) if n else 0)
    among_sparse = (np.cumsum(~dense) - 1)[edges[~dense[edges].any(axis=1)]]
    position, first = np.empty(n, np.int64), n - int(dense.sum())
    position[~dense], position[dense] = _minimum_degree(first, among_sparse), np.arange(first, n)
    return position


def _minimum_degree(n: int, edges: np.ndarray) -> np.ndarray:
    """Each node's place in SuperLU's fill-reducing order."""
    if n == 0:
        return np.zeros(0, dtype=np.int64)
    half = sparse.csc_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    dominant = sparse.csc_array(half + half.T + 2 * n * sparse.eye_array(n))
    lu = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lu.perm_c.astype(np.int64)


def _fill_in(n: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor's pattern: each column passes its rows on to the first of them."""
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
    return np.array(starts, dtype=np.int64), np.array(rows, dtype=np.int64)


@kernel
def factorise(pattern: Pattern, diagonal: np.ndarray, off_diagonal: np.ndarray) -> tuple[np.ndarray, float]:
    """F's entries and log|A|, which is nan if A is not positive definite."""
    order, starts, rows, edge_slots, row_starts, row_slots, row_ends, row_runs = pattern
    factor, work, logdet = np.zeros(len(rows)), np.zeros(len(order)), 0.0
    for e in range(len(edge_slots)):
        factor[edge_slots[e]] = off_diagonal[e]
    for j in range(len(order)):
        k = np.int64(row_starts[j])
        while k < row_starts[j + 1] - 1:
            # Like columns are applied together: most of the time goes on the scattered writes, not the products.
            a, length = row_slots[k], np.uint32(row_ends[k] - row_slots[k])
            if row_runs[k] >= 4:
                b, c, d = row_slots[k + 1], row_slots[k + 2], row_slots[k + 3]
                fa, fb, fc, fd = factor[a], factor[b], factor[c], factor[d]
                for p in range(length):
                    work[rows[a + p]] += (fa * factor[a + p] + fb * factor[b + p]) + (
                        fc * factor[c + p] + fd * factor[d + p]
                    )
                k += 4
            elif row_runs[k] >= 2:
                b = row_slots[k + 1]
                fa, fb = factor[a], factor[b]
                for p in range(length):
                    work[rows[a + p]] += fa * factor[a + p] + fb * factor[b + p]
                k += 2
            else:
                fa = factor[a]
                for p in range(length):
                    work[rows[a + p]] += fa * factor[a + p]
                k += 1
        factor[starts[j]] = diagonal[order[j]]
        pivot = factor[starts[j]] - work[j]
        logdet += np.log(pivot)
        inverse_root = 1.0 / np.sqrt(pivot)
        for p in range(starts[j], starts[j + 1]):
            factor[p] = (factor[p] - work[rows[p]]) * inverse_root
            work[rows[p]] = 0.0
    return factor, logdet


@kernel
def forward(pattern: Pattern, factor: np.ndarray, b: np.ndarray) -> np.ndarray:
    """F^-1 b."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    x = np.zeros(len(b))
    for j in range(len(b)):
        solved = (b[order[j]] - x[j]) / factor[starts[j]]
        for p in range(starts[j], starts[j + 1]):
            x[rows[p]] += factor[p] * solved
        x[j] = solved
    return x


@kernel
def backward(pattern: Pattern, factor: np.ndarray, z: np.ndarray) -> np.ndarray:
    """F'^-1 z, which is N(0, A^-1) when z is standard normal."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    x, out = np.zeros(len(z)), np.empty(len(z))
    for j in range(len(z) - 1, -1, -1):
        total = z[j]
        for p in range(starts[j], starts[j + 1]):
            total -= factor[p] * x[rows[p]]
        x[j] = out[order[j]] = total / factor[starts[j]]
    return out


@kernel
def whiten(pattern: Pattern, factor: np.ndarray, x: np.ndarray) -> np.ndarray:
    """F' x, the inverse of `backward`."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    z = np.empty(len(x))
    for j in range(len(x)):
        total = 0.0
        for p in range(starts[j], starts[j + 1]):
            total += factor[p] * x[order[rows[p]]]
        z[j] = total
    return z


@kernel
def redraw(
    pattern: Pattern, factor: np.ndarray, linear: np.ndarray, old: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A draw from N(A^-1 linear, A^-1), and its log density less that of `old`."""
    z, was, change = forward(pattern, factor, linear), whiten(pattern, factor, old), 0.0
    for j in range(len(z)):
        noise = rng.standard_normal()
        change += 0.5 * ((was[j] - z[j]) ** 2 - noise**2)
        z[j] += noise
    return backward(pattern, factor, z), change
