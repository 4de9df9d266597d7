"""The batched Cholesky factorisation of a bordered block-diagonal matrix whose blocks share one sparse pattern.

An effect in space and time has such a precision once time is diagonalised: one block for each basis vector in time.
Each block takes one SIMD lane, so four blocks are factorised and solved at once. Their Schur complements are added to
the rest of the matrix, which `zoo.numerics.cholesky` then factorises.

So F is the blocks' part times the rest's part. `apply` comes before `cholesky.forward` and `cholesky.whiten`, and after
`cholesky.backward`.
"""

from typing import NamedTuple

import numpy as np

from zoo.numerics import cholesky, quads
from zoo.numerics.cholesky import BATCHED, ONE, OVERHANG, SINGLE, Pattern
from zoo.numerics.jit import FIRST, Array, kernel
from zoo.numerics.quads import WIDTH
from zoo.numerics.vectors import log_product

# The operations of `apply`, named as in `zoo.numerics.cholesky`.
FORWARD = FIRST
BACKWARD = FIRST + 1
WHITEN = FIRST + 2


class Lanes(NamedTuple):
    """The layout of a factor: the entries of the rest, and then those of one batch of four blocks after another."""

    pattern: Pattern  # Of any one block, with its border.
    nodes: Array  # (column, block)
    border: int  # How many of a block's columns, the last ones, are nodes of the rest.
    first: int  # The slot at which the first batch starts.
    slots: Array  # The slots of A's diagonal, and then of its entries at the edges.
    schur_slots: Array  # (entry, 2): a slot of a block's Schur complement, and the rest's slot that it is added to.


def analyse(n: int, edges: Array, members: Array, border: Array) -> tuple[Lanes, Pattern]:
    """Do the symbolic factorisation.

    Parameters
    ----------
    n : int
        The number of nodes.
    edges : (edge, 2) array
        Where A's off-diagonal entries lie, each listed once.
    members : (position, block) array
        The nodes of the blocks. A member may be linked only to nodes of its own block and of that block's border.
    border : (position, block) array
        The nodes of the rest that each block is linked to. A node has the same position in every block that has it.

    Returns
    -------
    lanes : Lanes
    rest : Pattern
        The pattern of the rest's factor.
    """
    block_count = members.shape[1]
    blocks = np.arange(block_count)
    nodes = np.vstack([members, border])
    position = np.zeros(n, np.int64)
    position[nodes] = np.arange(len(nodes))[:, None]
    block_of_node = np.full(n, -1)
    block_of_node[members] = blocks

    # One pattern serves all the blocks: the union of their edges.
    block_of_edge = block_of_node[edges].max(axis=1)
    in_block = block_of_edge >= 0
    if np.any(nodes[position[edges[in_block]], block_of_edge[in_block, None]] != edges[in_block]):
        raise ValueError("A member is linked to a node outside its lane.")
    block_edges, index_in_block = _distinct_edges(position[edges[in_block]], len(nodes))
    pattern = cholesky.analyse(len(nodes), block_edges, len(border))
    nodes = nodes[pattern.order]

    # The rest has its own edges, and one for each entry of each block's Schur complement.
    rest_nodes = np.flatnonzero(block_of_node < 0)
    index_in_rest = np.cumsum(block_of_node < 0) - 1
    columns = np.repeat(np.arange(len(nodes)), np.diff(pattern.starts))
    schur_entries = np.flatnonzero(columns >= len(members))
    schur_pairs = np.stack([nodes[columns[schur_entries]], nodes[pattern.rows[schur_entries]]], axis=-1).reshape(-1, 2)
    rest_pairs = index_in_rest[np.vstack([edges[~in_block], schur_pairs])]
    is_off_diagonal = rest_pairs[:, 0] != rest_pairs[:, 1]
    rest_edges, index_in_rest_edges = _distinct_edges(rest_pairs[is_off_diagonal], len(rest_nodes))
    rest = cholesky.analyse(len(rest_nodes), rest_edges)

    rest_diagonal_slots = rest.starts[np.argsort(rest.order)]
    pair_slots = rest_diagonal_slots[rest_pairs[:, 0]]
    pair_slots[is_off_diagonal] = rest.edge_slots[index_in_rest_edges]
    rest_edge_slots, schur_targets = np.split(pair_slots, [np.count_nonzero(~in_block)])

    first = WIDTH * -(-len(rest.rows) // WIDTH)

    def slot(entry: Array, block: Array) -> Array:
        batch, lane = np.divmod(block, WIDTH)
        return first + (batch * len(pattern.rows) + entry) * WIDTH + lane

    diagonal_slots = np.empty(n, np.uint32)
    diagonal_slots[rest_nodes] = rest_diagonal_slots
    diagonal_slots[nodes[: len(members)]] = slot(pattern.starts[: len(members), None], blocks)
    edge_slots = np.empty(len(edges), np.uint32)
    edge_slots[~in_block] = rest_edge_slots
    edge_slots[in_block] = slot(pattern.edge_slots[index_in_block], block_of_edge[in_block])
    schur_sources = slot(schur_entries[:, None], blocks).ravel()

    lanes = Lanes(
        pattern=pattern,
        nodes=nodes.astype(np.uint32),
        border=len(border),
        first=first,
        slots=np.append(diagonal_slots, edge_slots),
        schur_slots=np.column_stack([schur_sources, schur_targets]).astype(np.uint32),
    )
    order = np.append(rest_nodes[rest.order], np.flatnonzero(block_of_node >= 0))
    return lanes, rest._replace(order=order.astype(np.uint32))


def _distinct_edges(pairs: Array, n: int) -> tuple[Array, Array]:
    """The pairs once each, whichever way round they are, and the index of each pair among those."""
    keys, index = np.unique(pairs.min(axis=1) * n + pairs.max(axis=1), return_inverse=True)
    return np.column_stack(np.divmod(keys, n)), index


@kernel
def factorise(lanes: Lanes, rest: Pattern, entries: Array) -> tuple[Array, float]:
    """Return F's entries and log|A|, given A's diagonal followed by its entries at the edges."""
    pattern, nodes, border, first, slots, schur_slots = lanes
    batches = (nodes.shape[1] + WIDTH - 1) // WIDTH
    batch_size = WIDTH * len(pattern.rows)
    factor = np.zeros(first + batches * batch_size + OVERHANG)

    # A lane of the last batch that has no block holds an identity matrix.
    last_batch = first + (batches - 1) * batch_size
    for column in range(len(nodes) - border):
        quads.store(factor, last_batch + WIDTH * pattern.starts[column], quads.full(1.0))
    for entry in range(len(slots)):
        factor[slots[entry]] = entries[entry]

    for batch in range(batches):
        work = np.zeros(2 * WIDTH * len(nodes) + OVERHANG)
        cholesky.eliminate(pattern, factor[first + batch * batch_size :], border, BATCHED, work)
    for entry in range(len(schur_slots)):
        factor[schur_slots[entry, 1]] += factor[schur_slots[entry, 0]]
    cholesky.eliminate(rest, factor, FIRST, SINGLE, np.zeros(2 * len(rest.starts) + OVERHANG))

    diagonal = np.empty(len(rest.order))
    for node in range(len(diagonal)):
        diagonal[node] = factor[slots[node]]
    return factor, 2.0 * log_product(diagonal, 0.0, 1.0)


@kernel
def _apply_to_batch(starts: Array, rows: Array, factor: Array, operation: int, x: Array) -> None:
    """One operation on four blocks, whose elements of x are interleaved."""
    columns = len(starts) - 1
    for step in range(columns):
        column = columns - 1 - step if operation == BACKWARD else step
        value = quads.load(x, WIDTH * column)
        pivot = quads.load(factor, WIDTH * starts[column])

        if operation == FORWARD:
            value = value * (quads.full(1.0) / pivot)
            for slot in range(starts[column] + ONE, starts[column + 1]):
                target = WIDTH * rows[slot]
                quads.store(x, target, quads.load(x, target) - quads.load(factor, WIDTH * slot) * value)
        else:
            # The column is read from the bottom up, so that the elements just solved are needed last.
            total = quads.full(0.0)
            for below in range(np.int64(starts[column + 1]) - 1, np.int64(starts[column]), -1):
                total = total + quads.load(factor, WIDTH * below) * quads.load(x, WIDTH * rows[np.uint64(below)])
            value = (value - total) * (quads.full(1.0) / pivot) if operation == BACKWARD else value * pivot + total
        quads.store(x, WIDTH * column, value)


@kernel
def apply(lanes: Lanes, factor: Array, operation: int, x: Array) -> None:
    """Apply the blocks' part of `FORWARD`, `BACKWARD` or `WHITEN` to x, in place."""
    pattern, nodes, border, first, _, _ = lanes
    pivots = len(nodes) - border
    block_count = nodes.shape[1]
    interleaved = np.zeros(WIDTH * len(nodes))

    for first_block in range(0, block_count, WIDTH):
        blocks = range(np.uint64(first_block), np.uint64(min(first_block + WIDTH, block_count)))

        # The blocks may share nodes of the border, so the forward solve collects their changes from zero.
        for column in range(len(nodes)):
            offset = np.uint64(WIDTH * column - first_block)
            starts_at_zero = column >= pivots and operation == FORWARD
            for block in blocks:
                interleaved[offset + block] = 0.0 if starts_at_zero else x[nodes[column, block]]

        batch_factor = factor[first + first_block * len(pattern.rows) :]
        _apply_to_batch(pattern.starts[: pivots + 1], pattern.rows, batch_factor, operation, interleaved)

        for column in range(len(nodes) if operation == FORWARD else pivots):
            offset = np.uint64(WIDTH * column - first_block)
            for block in blocks:
                earlier = x[nodes[column, block]] if column >= pivots else 0.0
                x[nodes[column, block]] = interleaved[offset + block] + earlier
