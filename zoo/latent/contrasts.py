"""A sparse basis of the vectors that add up to zero.

An intrinsic prior, such as a random walk's, says nothing about the level of its values, so the values are constrained
to add up to zero. An orthonormal basis for that constraint is dense, and so is a penalty on the sum. The edges of any
spanning tree give a sparse basis instead, in which the constraint is exact and the precision stays sparse.
"""

from collections import deque

import numpy as np
from scipy import sparse

from zoo.latent.terms import indicators


def tree_contrasts(parent: np.ndarray) -> sparse.csr_array:
    """Return a basis of the vectors that add up to zero within each tree of a forest.

    Parameters
    ----------
    parent : (node,) array of int
        Each node's parent, or a negative number for the root of a tree.

    Returns
    -------
    (node, contrast) sparse array
        A column for each node that has a parent, with 1 at the node and -1 at its parent.
    """
    children = np.flatnonzero(parent >= 0)
    return sparse.csr_array((indicators(children, len(parent)) - indicators(parent[children], len(parent))).T)


def series_contrasts(periods: int) -> sparse.csr_array:
    """Return such a basis for a series, from a binomial tree. That of a path would be far worse conditioned."""
    period = np.arange(periods)
    return tree_contrasts(np.where(period > 0, period & (period - 1), -1))


def hat_contrasts(periods: int) -> sparse.csr_array:
    """Return such a basis for a smooth series, from hat functions that halve in width. The last column is a line.

    In a basis of single periods, the precision of a second-order walk has a condition number of periods^4 or more, and
    rounding spoils a walk over a few thousand periods. This hierarchical basis is far better conditioned.
    """
    parents: list[int] = []
    supports = []
    heights = []
    intervals = deque([(0, periods - 1, -1)])
    while intervals:
        left, right, parent = intervals.popleft()
        if right - left > 1:
            peak = (left + right) // 2
            supports.append(np.arange(left + 1, right))
            heights.append(np.interp(supports[-1], [left, peak, right], [0, 1, 0]))
            intervals += [(left, peak, len(parents)), (peak, right, len(parents))]
            parents.append(parent)

    starts = np.cumsum([0, *map(len, supports)])
    hats = sparse.csc_array((np.concatenate(heights), np.concatenate(supports), starts), shape=(periods, len(parents)))
    hats = hats @ sparse.diags_array(1 / hats.sum(axis=0))

    # Every hat now adds up to 1. Each is contrasted with its parent, and the widest with a constant.
    widest = hats[:, :1].toarray() - 1 / periods
    line = np.arange(periods)[:, None] - (periods - 1) / 2
    return sparse.csr_array(
        sparse.hstack([sparse.csr_array(widest), hats @ tree_contrasts(np.array(parents)), sparse.csr_array(line)])
    )
