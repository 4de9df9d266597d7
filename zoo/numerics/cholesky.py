"""Repeated Cholesky factorisation of sparse matrices that share one pattern.

The fill-reducing order and the pattern of the factor are found once, by `analyse`. Each factorisation is then
arithmetic alone (Rue 2001, "Fast sampling of Gaussian Markov random fields"). A = F F', where F is lower triangular
once its rows are reordered. The method is left-looking and supernodal (Ng and Peyton 1993).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zoo.numerics import quads
from zoo.numerics.jit import FIRST, Array, Rng, inlined, kernel

# `eliminate` reads this many floats at once, so it may read as many beyond the end of a factor.
OVERHANG = 4 * quads.WIDTH

# The sum of an unsigned index and a plain 1 would be signed.
ONE = np.uint64(1)

# Whether each entry of a factor is one float, or a SIMD vector with that entry of four matrices. Numba would compile
# a kernel again for each of Python's own booleans.
SINGLE = np.False_
BATCHED = np.True_


class Pattern(NamedTuple):
    """Where the factor's entries lie. They are stored by column, each with its diagonal entry first.

    A slot is an entry's position in that storage. All indices are unsigned, which spares Numba a test.
    """

    order: Array  # The node of each column. Any further nodes are left as they are, as if by an identity matrix.
    starts: Array  # Each column's first slot.
    rows: Array  # Each slot's row.
    edge_slots: Array  # The slot of each of A's off-diagonal entries.

    # The entries left of the diagonal, listed by row.
    row_starts: Array
    row_slots: Array
    row_ends: Array  # The end of the entry's column.
    row_runs: Array  # How many columns, from the entry's on, have the same pattern below this row.


def analyse(n: int, edges: Array, border: int = 0) -> Pattern:
    """Do the symbolic factorisation of symmetric matrices with one pattern.

    Parameters
    ----------
    n : int
        The number of rows, or nodes.
    edges : (edge, 2) array
        Where the off-diagonal entries lie, each listed once.
    border : int
        This many nodes, the last ones, keep their position and are not eliminated.
    """
    pivots = n - border
    among_pivots = edges[(edges < pivots).all(axis=1)]
    position = np.append(_ordering(pivots, among_pivots), np.arange(pivots, n))
    edge_columns, edge_rows = np.sort(position[edges], axis=1).T
    starts, rows = _fill_in(n, edge_columns, edge_rows)
    columns = np.repeat(np.arange(n), np.diff(starts))

    by_row = np.argsort(rows, kind="stable")
    is_left_of_diagonal = columns < np.minimum(rows, pivots)
    row_slots = by_row[is_left_of_diagonal[by_row]]
    run_ends = np.minimum(_supernode_ends(starts, rows)[columns], rows.clip(max=pivots))

    pattern = Pattern(
        order=np.argsort(position),
        starts=starts,
        rows=rows,
        edge_slots=np.searchsorted(columns * n + rows, edge_columns * n + edge_rows),
        row_starts=np.searchsorted(rows[row_slots], np.arange(n + 1)),
        row_slots=row_slots,
        row_ends=starts[columns[row_slots] + 1],
        row_runs=(run_ends - columns)[row_slots],
    )
    return Pattern(*(indices.astype(np.uint32) for indices in pattern))


def _supernode_ends(starts: Array, rows: Array) -> Array:
    """For each column, the first later column that does not continue it with the same rows."""
    n = len(starts) - 1
    lengths = np.diff(starts)
    continues = (lengths[:-1] == lengths[1:] + 1) & (rows[starts[: n - 1] + 1] == np.arange(1, n))
    ends = np.append(np.flatnonzero(~continues) + 1, n)
    return ends[np.searchsorted(ends, np.arange(n), side="right")]


def _ordering(n: int, edges: Array) -> Array:
    """Each node's position. Nodes with dense rows go last, since they would only slow the search among the others."""
    degree = np.bincount(edges.ravel(), minlength=n)
    typical_degree = np.median(degree) if n else 0
    is_dense = degree > max(10 * np.sqrt(n), 2 * typical_degree)
    sparse_count = n - int(is_dense.sum())
    index_among_sparse = np.cumsum(~is_dense) - 1
    sparse_edges = index_among_sparse[edges[~is_dense[edges].any(axis=1)]]

    position = np.empty(n, np.int64)
    position[~is_dense] = _minimum_degree(sparse_count, sparse_edges)
    position[is_dense] = np.arange(sparse_count, n)
    return position


def _minimum_degree(n: int, edges: Array) -> Array:
    """Each node's position in SuperLU's multiple minimum degree order."""
    if n == 0:
        return np.zeros(0, dtype=np.int64)
    one_way = sparse.csc_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    diagonally_dominant = sparse.csc_array(one_way + one_way.T + 2 * n * sparse.eye_array(n))
    lu = splu(diagonally_dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lu.perm_c.astype(np.int64)


def _fill_in(n: int, edge_columns: Array, edge_rows: Array) -> tuple[Array, Array]:
    """The factor's column starts and rows. Each column passes its rows on to its parent in the elimination tree."""
    rows_below: list[set[int]] = [set() for _ in range(n)]
    for column, row in zip(edge_columns.tolist(), edge_rows.tolist(), strict=True):
        rows_below[column].add(row)

    rows: list[int] = []
    starts = [0]
    for column in range(n):
        below = sorted(rows_below[column])
        if below:
            parent = below[0]
            rows_below[parent].update(below[1:])
        rows += [column, *below]
        starts.append(len(rows))
    return np.array(starts, dtype=np.int64), np.array(rows, dtype=np.int64)


@inlined
def _sum_supernode(
    factor: Array, row_slots: Array, first: np.int64, run: np.int64, length: np.int64, batched: np.bool, sums: Array
) -> None:
    """Add up the updates from a run of columns with the same rows, which can then be scattered all at once."""
    width = quads.WIDTH if batched else 1
    for offset in range(0, length * width, OVERHANG):
        # Four separate sums keep the processor's multipliers busy.
        sum0 = sum1 = sum2 = sum3 = quads.full(0.0)
        for entry in range(np.uint64(first), np.uint64(first + run)):
            top = row_slots[entry] * width
            multiple = quads.load(factor, top) if batched else quads.full(factor[row_slots[entry]])
            sum0 = sum0 + multiple * quads.load(factor, top + offset)
            sum1 = sum1 + multiple * quads.load(factor, top + offset + quads.WIDTH)
            sum2 = sum2 + multiple * quads.load(factor, top + offset + 2 * quads.WIDTH)
            sum3 = sum3 + multiple * quads.load(factor, top + offset + 3 * quads.WIDTH)
        quads.store(sums, offset, sum0)
        quads.store(sums, offset + quads.WIDTH, sum1)
        quads.store(sums, offset + 2 * quads.WIDTH, sum2)
        quads.store(sums, offset + 3 * quads.WIDTH, sum3)


@kernel
def eliminate(pattern: Pattern, factor: Array, border: int, batched: np.bool, work: Array) -> None:
    """Do the numerical factorisation in place.

    Parameters
    ----------
    pattern : Pattern
    factor : array
        A's entries in their slots, followed by an overhang. They become F's entries, except that those of a border
        become its Schur complement.
    border : int
    batched : SINGLE or BATCHED
    work : array
        Zeros, with room for two columns and an overhang.
    """
    _, starts, rows, _, row_starts, row_slots, row_ends, row_runs = pattern
    n = len(starts) - 1
    sums = work[n * quads.WIDTH :] if batched else work[n:]

    for column in range(n):
        # Gather in `work` the updates from every earlier column that has an entry in this row.
        entry = np.int64(row_starts[column])
        while entry < row_starts[column + 1]:
            first = row_slots[entry]
            last = row_ends[entry]
            run = np.int64(row_runs[entry])
            if run == 1 and not batched:
                multiple = factor[first]
                for slot in range(first, last):
                    work[rows[slot]] += multiple * factor[slot]
            else:
                _sum_supernode(factor, row_slots, entry, run, np.int64(last - first), batched, sums)
                for slot in range(first, last):
                    if batched:
                        target = quads.WIDTH * rows[slot]
                        update = quads.load(sums, quads.WIDTH * (slot - first))
                        quads.store(work, target, quads.load(work, target) + update)
                    else:
                        work[rows[slot]] += sums[slot - first]
            entry += run

        # Subtract the updates, and divide by the square root of the pivot.
        is_pivot = column < n - border
        if batched:
            pivots = quads.load(factor, quads.WIDTH * starts[column]) - quads.load(work, quads.WIDTH * column)
            scales = quads.full(1.0) / quads.sqrt(pivots) if is_pivot else quads.full(1.0)
            for slot in range(starts[column], starts[column + 1]):
                updated = quads.load(factor, quads.WIDTH * slot) - quads.load(work, quads.WIDTH * rows[slot])
                quads.store(factor, quads.WIDTH * slot, updated * scales)
                quads.store(work, quads.WIDTH * rows[slot], quads.full(0.0))
        else:
            scale = 1.0 / np.sqrt(factor[starts[column]] - work[column]) if is_pivot else 1.0
            for slot in range(starts[column], starts[column + 1]):
                factor[slot] = (factor[slot] - work[rows[slot]]) * scale
                work[rows[slot]] = 0.0


@kernel
def factorise(pattern: Pattern, diagonal: Array, off_diagonal: Array) -> tuple[Array, float]:
    """Return F's entries and log|A|, which is nan if A is not positive definite.

    `off_diagonal` has A's entries at the edges that the pattern was made from.
    """
    n = len(pattern.order)
    factor = np.zeros(len(pattern.rows) + OVERHANG)
    for column in range(n):
        factor[pattern.starts[column]] = diagonal[pattern.order[column]]
    for edge in range(len(pattern.edge_slots)):
        factor[pattern.edge_slots[edge]] = off_diagonal[edge]

    eliminate(pattern, factor, FIRST, SINGLE, np.zeros(2 * n + OVERHANG))

    logdet = 0.0
    for column in range(n):
        logdet += 2.0 * np.log(factor[pattern.starts[column]])
    return factor, logdet


@kernel
def forward(pattern: Pattern, factor: Array, b: Array) -> Array:
    """Return F^-1 b."""
    order, starts, rows = pattern[:3]
    x = np.empty(len(b))
    for column in range(len(b)):
        x[column] = b[order[column]]

    for column in range(len(starts) - 1):
        solved = x[column] * (1.0 / factor[starts[column]])
        x[column] = solved
        for slot in range(starts[column] + ONE, starts[column + 1]):
            x[rows[slot]] -= factor[slot] * solved
    return x


@kernel
def backward(pattern: Pattern, factor: Array, z: Array) -> Array:
    """Return F'^-1 z, which is N(0, A^-1) when z is standard normal."""
    order, starts, rows = pattern[:3]
    x = z.copy()
    for column in range(len(starts) - 2, -1, -1):
        # The column is read from the bottom up and in two sums, so that little waits for the entries just solved.
        remainder = x[column]
        other_sum = 0.0
        slot = starts[column + 1] - ONE
        while slot > starts[column] + ONE:
            remainder -= factor[slot] * x[rows[slot]]
            other_sum += factor[slot - ONE] * x[rows[slot - ONE]]
            slot -= ONE + ONE
        if slot > starts[column]:
            remainder -= factor[slot] * x[rows[slot]]
        x[column] = (remainder - other_sum) * (1.0 / factor[starts[column]])

    by_node = np.empty(len(z))
    for column in range(len(z)):
        by_node[order[column]] = x[column]
    return by_node


@kernel
def whiten(pattern: Pattern, factor: Array, x: Array) -> Array:
    """Return F' x, which undoes `backward`."""
    order, starts, rows = pattern[:3]
    z = np.empty(len(x))
    for column in range(len(x)):
        z[column] = x[order[column]]

    for column in range(len(starts) - 1):
        total = 0.0
        for slot in range(starts[column], starts[column + 1]):
            total += factor[slot] * z[rows[slot]]
        z[column] = total
    return z


@kernel
def redraw(pattern: Pattern, factor: Array, linear: Array, old: Array, rng: Rng) -> tuple[Array, float]:
    """Return a draw from N(A^-1 linear, A^-1), and its log density less that of `old`."""
    whitened = forward(pattern, factor, linear)
    whitened_old = whiten(pattern, factor, old)
    change = 0.0
    for j in range(len(whitened)):
        noise = rng.standard_normal()
        change += 0.5 * ((whitened_old[j] - whitened[j]) ** 2 - noise**2)
        whitened[j] += noise
    return backward(pattern, factor, whitened), change
