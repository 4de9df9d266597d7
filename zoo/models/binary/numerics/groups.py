"""Clusters whose likelihoods have nearly the same centre and width, taken together.

Outcomes say little about a level, so ten thousand clusters fall into a few hundred groups. The log of a group's mean
likelihood differs from the mean of the logs only in the second order. That is close enough to shape a proposal.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.numerics.quadrature import cluster_logs, exponentiate
from zoo.models.binary.numerics.state import Data, State, predictors
from zoo.numerics.jit import Array, inner, leaf, vectorised
from zoo.numerics.normal import add

WIDTHS, WIDTHS_PER_LOG = 64, 3.5  # classes of a likelihood's variance over the nodes


class Groups(NamedTuple):
    likelihoods: np.ndarray  # (group, node): the mean over its clusters, after each is scaled to sum to 1
    counts: np.ndarray
    offset: float  # the log of the product of those scales


@vectorised
def _moments(likelihood: Array, nodes: Array) -> tuple[float, float, float]:
    """Its sum, and the mean and variance of the nodes under it."""
    total, first, second = 0.0, 0.0, 0.0
    for g in range(len(nodes)):
        total += likelihood[g]
        first += likelihood[g] * nodes[g]
        second += likelihood[g] * nodes[g] * nodes[g]
    return total, first / total, second / total - (first / total) ** 2


@leaf
def _fill(d: Data, s: State, eta: Array, table: Array, nodes: Array, slots: Array, sums: Groups) -> tuple[int, float]:
    """`slots` is a hash table of keys and their groups' numbers, from 1. Returns the count of groups and the offset."""
    seen, size, offset = s.seen, 0, 0.0
    centres = max(4.0, 0.5 * len(s.level) ** 0.25)  # to a node. The error grows as root n times their gap squared.
    for g in range(len(nodes)):
        nodes[g] = g
    for pattern in range(len(table)):
        first, last, own = seen.pattern_starts[pattern], seen.pattern_starts[pattern + 1], table[pattern]
        cluster_logs(d, d.grid, seen, eta, s.beta_std[0], seen.members[first], own)
        top = exponentiate(own)
        total, mean, variance = _moments(own, nodes)
        offset += (last - first) * (top + math.log(total))
        key = WIDTHS * int(centres * mean) + int(WIDTHS_PER_LOG * math.log(1.0 + variance))
        slot = key * 7919 % len(slots)
        while slots[slot, 1] and slots[slot, 0] != key:
            slot = (slot + 1) % len(slots)
        if not slots[slot, 1]:
            for g in range(len(nodes)):
                sums.likelihoods[size, g] = 0.0
            sums.counts[size], size = 0.0, size + 1
            slots[slot, 0], slots[slot, 1] = key, size
        add((last - first) / total, own, sums.likelihoods[slots[slot, 1] - 1])
        sums.counts[slots[slot, 1] - 1] += last - first
    for group in range(size):
        for g in range(len(nodes)):
            sums.likelihoods[group, g] *= 1.0 / sums.counts[group]
    return size, offset


@inner
def tabulated(d: Data, s: State, table: Array) -> Groups:
    """Fill `table` with each pattern's likelihood at the nodes, rescaled, and group them."""
    sums, slots = Groups(np.empty(table.shape), np.empty(len(table)), 0.0), np.zeros((2 * len(table) + 1, 2), np.int64)
    size, offset = _fill(d, s, predictors(d, s.beta_std), table, np.empty(d.grid.size), slots, sums)
    return Groups(sums.likelihoods[:size], sums.counts[:size], offset)
