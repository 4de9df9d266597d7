"""Cholesky factors of a matrix that holds many copies of one sparse pattern, which meet only at a border.

Each copy is a lane. Four lanes are factorised and solved at once, with a quad for each entry. What they leave at the
border joins the rest of the matrix, which `zoo.numerics.cholesky` deals with. So F is the lanes' part times the rest's:
`apply` comes before `cholesky.forward` and `cholesky.whiten`, and after `cholesky.backward`.
"""

from typing import NamedTuple

import numpy as np

from zoo.numerics import cholesky, quads
from zoo.numerics.cholesky import NARROW, ONE, OVERHANG, WIDE, Pattern
from zoo.numerics.jit import FIRST, Array, inner, leaf
from zoo.numerics.normal import log_product

FORWARD, BACKWARD, WHITEN = FIRST, FIRST + 1, FIRST + 2


class Lanes(NamedTuple):
    """A factor has the entries of the rest, and from `first` on those of one four of lanes after another."""

    pattern: Pattern  # of any one lane
    nodes: Array  # (column, lane)
    border: int  # how many columns, the last, are of nodes among the rest
    first: int
    slots: Array  # of A's diagonal and then its edges
    left: Array  # (entry, 2): the slots where the lanes leave something, and the rest's that it is added to


def analyse(n: int, edges: Array, members: Array, border: Array) -> tuple[Lanes, Pattern]:
    """The lanes and the pattern of the rest. `members` and `border` are nodes, as (place, lane). A member is linked
    only within its lane, border included. A node of the border has one place, in one lane or in several."""
    nodes, count = np.vstack([members, border]), members.shape[1]
    place, lane = np.zeros(n, np.int64), np.full(n, -1)
    place[nodes], lane[members] = np.arange(len(nodes))[:, None], np.arange(count)
    edge_lane = lane[edges].max(axis=1)
    inside = edge_lane >= 0
    if np.any(nodes[place[edges[inside]], edge_lane[inside, None]] != edges[inside]):
        raise ValueError("A member is linked to a node outside its lane.")
    links, link = _distinct(place[edges[inside]], len(nodes))
    own = cholesky.analyse(len(nodes), links, len(border))
    nodes, columns = nodes[own.order], np.repeat(np.arange(len(nodes)), np.diff(own.starts))

    # Each entry of the border, in each lane, is a pair of the rest's nodes.
    others, among = np.flatnonzero(lane < 0), np.cumsum(lane < 0) - 1
    corner = np.flatnonzero(columns >= len(members))
    pairs = among[np.stack([nodes[columns[corner]], nodes[own.rows[corner]]], axis=-1)].reshape(-1, 2)
    pairs = np.vstack([among[edges[~inside]], pairs])
    apart = pairs[:, 0] != pairs[:, 1]
    rest_links, rest_link = _distinct(pairs[apart], len(others))
    rest = cholesky.analyse(len(others), rest_links)
    rest_diagonal = rest.starts[np.argsort(rest.order)]
    in_rest = rest_diagonal[pairs[:, 0]]
    in_rest[apart] = rest.edge_slots[rest_link]
    rest_edges, taking = np.split(in_rest, [np.count_nonzero(~inside)])

    first = quads.WIDTH * -(-len(rest.rows) // quads.WIDTH)

    def slot(entry: Array, k: Array) -> Array:
        return first + (k // quads.WIDTH * len(own.rows) + entry) * quads.WIDTH + k % quads.WIDTH

    diagonal, off_diagonal, each = np.empty(n, np.uint32), np.empty(len(edges), np.uint32), np.arange(count)
    diagonal[others], diagonal[nodes[: len(members)]] = rest_diagonal, slot(own.starts[: len(members), None], each)
    off_diagonal[~inside], off_diagonal[inside] = rest_edges, slot(own.edge_slots[link], edge_lane[inside])
    left = np.column_stack([slot(corner[:, None], each).ravel(), taking]).astype(np.uint32)
    lanes = Lanes(own, nodes.astype(np.uint32), len(border), first, np.append(diagonal, off_diagonal), left)
    return lanes, rest._replace(order=np.append(others[rest.order], np.flatnonzero(lane >= 0)).astype(np.uint32))


def _distinct(pairs: Array, n: int) -> tuple[Array, Array]:
    """The pairs once each, whichever way round, and where each is among those."""
    keys, places = np.unique(pairs.min(axis=1) * n + pairs.max(axis=1), return_inverse=True)
    return np.column_stack(np.divmod(keys, n)), places


@inner
def factorise(lanes: Lanes, rest: Pattern, entries: Array) -> tuple[Array, float]:
    """F's entries and log|A|, from A's diagonal and then its entries at the edges."""
    pattern, nodes, border, first, slots, left = lanes
    fours, size = (nodes.shape[1] + 3) // 4, 4 * len(pattern.rows)
    factor, diagonal = np.zeros(first + fours * size + OVERHANG), np.empty(len(rest.order))
    for j in range(len(nodes) - border):  # a lane that is not in use is the identity
        quads.store(factor, first + (fours - 1) * size + 4 * pattern.starts[j], quads.full(1.0))
    for e in range(len(slots)):
        factor[slots[e]] = entries[e]
    for four in range(fours):
        cholesky.eliminate(pattern, factor[first + four * size :], border, WIDE, np.zeros(8 * len(nodes) + OVERHANG))
    for e in range(len(left)):
        factor[left[e, 1]] += factor[left[e, 0]]
    cholesky.eliminate(rest, factor, FIRST, NARROW, np.zeros(2 * len(rest.starts) + OVERHANG))
    for j in range(len(diagonal)):
        diagonal[j] = factor[slots[j]]
    return factor, 2.0 * log_product(diagonal, 0.0, 1.0)


@leaf
def _apply_to_four(starts: Array, rows: Array, factor: Array, operation: int, x: Array) -> None:
    for step in range(len(starts) - 1):
        j = len(starts) - 2 - step if operation == BACKWARD else step
        own, pivot, total = quads.load(x, 4 * j), quads.load(factor, 4 * starts[j]), quads.full(0.0)
        if operation == FORWARD:
            own = own * (quads.full(1.0) / pivot)
            for p in range(starts[j] + ONE, starts[j + 1]):
                quads.store(x, 4 * rows[p], quads.load(x, 4 * rows[p]) - quads.load(factor, 4 * p) * own)
        else:
            for p in range(np.int64(starts[j + 1]) - 1, np.int64(starts[j]), -1):  # those just solved come last
                total = total + quads.load(factor, 4 * p) * quads.load(x, 4 * rows[np.uint64(p)])
            own = (own - total) * (quads.full(1.0) / pivot) if operation == BACKWARD else own * pivot + total
        quads.store(x, 4 * j, own)


@inner
def apply(lanes: Lanes, factor: Array, operation: int, x: Array) -> None:
    """The lanes' part of an operation, in place."""
    pattern, nodes, border, first, _, _ = lanes
    pivots, quadded = len(nodes) - border, np.zeros(4 * len(nodes))
    for start in range(0, nodes.shape[1], 4):
        used = range(np.uint64(start), np.uint64(min(start + 4, nodes.shape[1])))
        for j in range(len(nodes)):
            for k in used:
                quadded[np.uint64(4 * j - start) + k] = 0.0 if j >= pivots and operation == FORWARD else x[nodes[j, k]]
        own = factor[first + start * len(pattern.rows) :]
        _apply_to_four(pattern.starts[: pivots + 1], pattern.rows, own, operation, quadded)
        for j in range(len(nodes) if operation == FORWARD else pivots):
            for k in used:
                x[nodes[j, k]] = quadded[np.uint64(4 * j - start) + k] + (x[nodes[j, k]] if j >= pivots else 0.0)
