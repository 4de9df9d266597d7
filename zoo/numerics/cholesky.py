"""Repeated Cholesky factorisation of sparse matrices that share one pattern.

The ordering and the pattern of the factor are found once; each factorisation is then arithmetic alone
(Rue 2001, "Fast sampling of Gaussian Markov random fields"). A = F F', where F is lower triangular once
its rows are reordered.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zoo.numerics import quads
from zoo.numerics.jit import FIRST, kernel, leaf

OVERHANG = 4 * quads.WIDTH  # `eliminate` reads so many floats at once, and may pass the end of a factor by as many
ONE, NARROW, WIDE = np.uint64(1), np.False_, np.True_  # a sum with an int would be signed; a bool is a literal


class Pattern(NamedTuple):
    """The factor's entries by column, diagonal first. Indices are unsigned, which spares Numba a test."""

    order: np.ndarray  # the node of each column. Any further nodes are left as they are, as if by an identity
    starts: np.ndarray
    rows: np.ndarray
    edge_slots: np.ndarray  # where each of A's off-diagonal entries lies
    row_starts: np.ndarray  # the entries left of the diagonal, by row: their slots, and their columns' ends
    row_slots: np.ndarray
    row_ends: np.ndarray
    row_runs: np.ndarray  # how many columns, from this one on, have the same entries below this row


def analyse(n: int, edges: np.ndarray, border: int = 0) -> Pattern:
    """For symmetric n x n matrices whose off-diagonal entries lie at `edges`, each listed once.
    The last nodes may be a `border`, which keeps its place and is not eliminated."""
    pivots = n - border
    position = np.append(_ordering(pivots, edges[(edges < pivots).all(axis=1)]), np.arange(pivots, n))
    low, high = np.sort(position[edges], axis=1).T
    starts, rows = _fill_in(n, low, high)
    columns = np.repeat(np.arange(n), np.diff(starts))
    by_row = np.argsort(rows, kind="stable")
    by_row = by_row[(columns < np.minimum(rows, pivots))[by_row]]
    arrays = (
        np.argsort(position),
        starts,
        rows,
        np.searchsorted(columns * n + rows, low * n + high),
        np.searchsorted(rows[by_row], np.arange(n + 1)),
        by_row,
        starts[columns[by_row] + 1],
        (np.minimum(_supernode_ends(starts, rows)[columns], rows.clip(max=pivots)) - columns)[by_row],
    )
    return Pattern(*(array.astype(np.uint32) for array in arrays))


def _supernode_ends(starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each column, the next that does not go on with the same rows."""
    n, counts = len(starts) - 1, np.diff(starts)
    continues = (counts[:-1] == counts[1:] + 1) & (rows[starts[: n - 1] + 1] == np.arange(1, n))
    ends = np.append(np.flatnonzero(~continues) + 1, n)
    return ends[np.searchsorted(ends, np.arange(n), side="right")]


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


@leaf
def eliminate(pattern: Pattern, factor: np.ndarray, border: int, wide: np.bool, work: np.ndarray) -> None:
    """Turn A's entries into F's, in place, and those of a border into its Schur complement. If `wide`, each entry is
    a quad, of four matrices. `work` is zeros, for two columns and the overhang."""
    _, starts, rows, _, row_starts, row_slots, row_ends, row_runs = pattern
    n, width = len(starts) - 1, quads.WIDTH if wide else 1
    sums, zero = work[n * width :], quads.full(0.0)
    for j in range(n):
        k = np.int64(row_starts[j])
        while k < row_starts[j + 1]:
            first, last, run = row_slots[k], row_ends[k], np.int64(row_runs[k])
            if run == 1 and not wide:
                multiple = factor[first]
                for p in range(first, last):
                    work[rows[p]] += multiple * factor[p]
                k += 1
                continue
            # Like columns are summed before they are scattered, which would otherwise take most of the time.
            for p in range(0, np.int64(last - first) * width, OVERHANG):
                a = b = c = d = zero
                for column in range(np.uint64(k), np.uint64(k + run)):
                    top = row_slots[column] * width
                    own = quads.load(factor, top) if wide else quads.full(factor[row_slots[column]])
                    a, b = a + own * quads.load(factor, top + p), b + own * quads.load(factor, top + p + 4)
                    c, d = c + own * quads.load(factor, top + p + 8), d + own * quads.load(factor, top + p + 12)
                quads.store(sums, p, a)
                quads.store(sums, p + 4, b)
                quads.store(sums, p + 8, c)
                quads.store(sums, p + 12, d)
            for p in range(first, last):
                if wide:
                    quads.store(work, 4 * rows[p], quads.load(work, 4 * rows[p]) + quads.load(sums, 4 * (p - first)))
                else:
                    work[rows[p]] += sums[p - first]
            k += run
        if wide:
            pivots = quads.load(factor, 4 * starts[j]) - quads.load(work, 4 * j)
            scales = quads.full(1.0) / quads.sqrt(pivots) if j < n - border else quads.full(1.0)
            for p in range(starts[j], starts[j + 1]):
                quads.store(factor, 4 * p, (quads.load(factor, 4 * p) - quads.load(work, 4 * rows[p])) * scales)
                quads.store(work, 4 * rows[p], zero)
        else:
            scale = 1.0 / np.sqrt(factor[starts[j]] - work[j]) if j < n - border else 1.0
            for p in range(starts[j], starts[j + 1]):
                factor[p] = (factor[p] - work[rows[p]]) * scale
                work[rows[p]] = 0.0


@kernel
def factorise(pattern: Pattern, diagonal: np.ndarray, off_diagonal: np.ndarray) -> tuple[np.ndarray, float]:
    """F's entries and log|A|, which is nan if A is not positive definite."""
    order, starts, edge_slots = pattern.order, pattern.starts, pattern.edge_slots
    factor, logdet = np.zeros(len(pattern.rows) + OVERHANG), 0.0
    for j in range(len(order)):
        factor[starts[j]] = diagonal[order[j]]
    for e in range(len(edge_slots)):
        factor[edge_slots[e]] = off_diagonal[e]
    eliminate(pattern, factor, FIRST, NARROW, np.zeros(2 * len(order) + OVERHANG))
    for j in range(len(order)):
        logdet += 2.0 * np.log(factor[starts[j]])
    return factor, logdet


@kernel
def forward(pattern: Pattern, factor: np.ndarray, b: np.ndarray) -> np.ndarray:
    """F^-1 b."""
    order, starts, rows, x = pattern.order, pattern.starts, pattern.rows, np.empty(len(b))
    for j in range(len(b)):
        x[j] = b[order[j]]
    for j in range(len(starts) - 1):
        solved = x[j] = x[j] * (1.0 / factor[starts[j]])
        for p in range(starts[j] + ONE, starts[j + 1]):
            x[rows[p]] -= factor[p] * solved
    return x


@kernel
def backward(pattern: Pattern, factor: np.ndarray, z: np.ndarray) -> np.ndarray:
    """F'^-1 z, which is N(0, A^-1) when z is standard normal."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    x, out = z.copy(), np.empty(len(z))
    for j in range(len(starts) - 2, -1, -1):
        # From the bottom up and in two sums, so that little has to wait for the entries just solved.
        total, other, p = x[j], 0.0, starts[j + 1] - ONE
        while p > starts[j] + ONE:
            total, other = total - factor[p] * x[rows[p]], other + factor[p - ONE] * x[rows[p - ONE]]
            p -= ONE + ONE
        if p > starts[j]:
            total -= factor[p] * x[rows[p]]
        x[j] = (total - other) * (1.0 / factor[starts[j]])
    for j in range(len(z)):
        out[order[j]] = x[j]
    return out


@kernel
def whiten(pattern: Pattern, factor: np.ndarray, x: np.ndarray) -> np.ndarray:
    """F' x, the inverse of `backward`."""
    order, starts, rows, z = pattern.order, pattern.starts, pattern.rows, np.empty(len(x))
    for j in range(len(x)):
        z[j] = x[order[j]]
    for j in range(len(starts) - 1):
        total = 0.0
        for p in range(starts[j], starts[j + 1]):
            total += factor[p] * z[rows[p]]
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
