"""A sparse basis of the vectors that add up to zero.

An intrinsic prior, such as a random walk's, says nothing about the level of its values, so the values are constrained
to add up to zero. An orthonormal basis for that constraint is dense, and so is a penalty on the sum. The edges of any
spanning tree give a sparse basis instead, in which the constraint is exact and the precision stays sparse.
"""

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
