import numba
import numpy as np
import pytest

from zoo.numerics import cholesky, lanes


@numba.njit
def worked(own, rest, entries, b):
    factor, logdet = lanes.factorise(own, rest, entries)
    x = b.copy()
    lanes.apply(own, factor, lanes.FORWARD, x)
    u = cholesky.forward(rest, factor, x)
    solved = cholesky.backward(rest, factor, u)
    lanes.apply(own, factor, lanes.BACKWARD, solved)
    x = solved.copy()
    lanes.apply(own, factor, lanes.WHITEN, x)
    return logdet, solved, u, cholesky.whiten(rest, factor, x)


@pytest.mark.parametrize("count", [1, 4, 7])
def test_lanes_match_dense_algebra(count):
    """Lanes that differ in their links, a border with nodes of one lane and of all, and columns of every length."""
    rng, size = np.random.default_rng(count), 32 * count + 42
    nodes = rng.permutation(size)
    members, border = np.split(nodes[: 32 * count].reshape(32, count), [30])
    border, linked = np.vstack([border, np.full(count, nodes[-1])]), np.zeros((size, size), bool)
    for own in [*np.vstack([members, border]).T, np.setdiff1d(nodes, members)]:
        linked[np.ix_(own, own)] |= rng.random((len(own), len(own))) < 0.15
    edges = rng.permuted(np.argwhere(np.triu(linked | linked.T, 1)), axis=1)
    matrix, off, b = np.zeros((size, size)), rng.normal(size=len(edges)), rng.normal(size=size)
    matrix[tuple(edges.T)] = matrix[tuple(edges.T[::-1])] = off
    matrix += np.diag(np.abs(matrix).sum(axis=0) + 0.1)
    own, rest = lanes.analyse(size, edges, members, border)
    logdet, solved, u, again = worked(own, rest, np.append(matrix.diagonal(), off), b)
    assert logdet == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, b), atol=1e-12)
    np.testing.assert_allclose(again, u, atol=1e-12)
    assert u @ u == pytest.approx(b @ solved)


def test_a_link_between_lanes_is_refused():
    with pytest.raises(ValueError, match="outside its lane"):
        lanes.analyse(4, np.array([(0, 3)]), np.arange(4).reshape(2, 2), np.empty((0, 2), int))
