import numpy as np
import pytest
from scipy import integrate, stats

from tests.helpers import assert_normal, assert_within_error
from zoo.numerics import cholesky, elementary, leroux
from zoo.numerics.scores import score_draws, score_normal


@pytest.fixture
def precision():
    edges = np.argwhere(np.triu(np.random.default_rng(1).random((40, 40)) < 0.06, 1))
    found = leroux.LerouxPrecision(40, edges)
    assert (found.degree == 0).any() and found.component_size.max() > 10
    return found


def dense(precision, lam):
    return (1 - lam) * np.eye(precision.n) + lam * precision.laplacian.toarray()


def test_sparse_factor_matches_dense_algebra(precision):
    rng, pattern = np.random.default_rng(2), precision.pattern
    off, diagonal, b = rng.normal(size=len(precision.edges)), rng.uniform(8, 12, 40), rng.normal(size=40)
    matrix = np.diag(diagonal)
    matrix[tuple(precision.edges.T)] = matrix[tuple(precision.edges.T[::-1])] = off
    factor, logdet = cholesky.factorise(pattern, diagonal, off)
    assert logdet == pytest.approx(np.linalg.slogdet(matrix)[1])
    solved = cholesky.backward(pattern, factor, cholesky.forward(pattern, factor, b))
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, b))
    np.testing.assert_allclose(cholesky.backward(pattern, factor, cholesky.whiten(pattern, factor, b)), b)


@pytest.mark.parametrize("largest", [4000, 2])
@pytest.mark.parametrize("lam", [0.0, 0.4, 0.999999])
def test_log_determinant_by_either_route(precision, largest, lam, monkeypatch):
    monkeypatch.setattr(leroux, "LARGEST_DENSE_COMPONENT", largest)
    matrix = dense(precision, lam)
    assert (precision.eigenvalues is None) == (largest == 2)
    assert leroux.logdet(precision.graph, lam) == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)
    slope = np.trace(np.linalg.solve(matrix, precision.laplacian.toarray() - np.eye(40)))
    assert precision.logdet_slope(lam) == pytest.approx(slope)


def test_leroux_draws(precision):
    rng = np.random.default_rng(3)
    draws = np.array([precision.draw(1.7, 0.9, rng) for _ in range(20_000)])
    assert_normal(draws, 0, 1.7 * np.linalg.inv(dense(precision, 0.9)))


def test_the_vector_exp_is_the_librarys():
    x = np.linspace(-700, 700, 2001)
    np.testing.assert_allclose([elementary.exp(value) for value in x], np.exp(x), rtol=1e-14)
    np.testing.assert_array_equal([elementary.exp(value) for value in (-800.0, 800.0, np.nan)], [0, np.inf, np.nan])


def test_crps_matches_its_definition():
    forecast, observed = stats.norm(1, 2), np.array([2.5])
    exact = (
        integrate.quad(lambda x: forecast.cdf(x) ** 2, -30, 2.5)[0]
        + integrate.quad(lambda x: forecast.sf(x) ** 2, 2.5, 30)[0]
    )
    assert score_normal(np.array([1.0]), np.array([2.0]), observed)["crps"] == pytest.approx(exact)
    assert score_normal(np.array([1.0]), np.array([0.0]), observed)["crps"] == 1.5
    estimates = score_draws(forecast.rvs((5000, 100), random_state=1), np.full(100, 2.5))["crps"]
    assert_within_error(estimates.mean(), exact, estimates.std() / 10)
