"""Each distribution against SciPy's dense formulas."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import sparse, stats

from zoo import InputError
from zoo.distributions import (
    AR1,
    CensoredPoisson,
    Leroux,
    LerouxAR1,
    PartlySeenMvNormal,
    VagueInverseGamma,
    ZeroOrNormal,
)

GRAPH = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])  # the last area is an island
SPACE = np.linalg.inv(0.3 * np.eye(4) + 0.7 * (np.diag(GRAPH.sum(axis=0)) - GRAPH))
TIMES, SERIES = np.array([7, 0, 3, 1, 2, 5, 4]), np.array([0, 0, 2, 0, 2, 1, 0])
RHO, SCALE = np.array([0.9, 0.0, -0.4]), np.linspace(0.5, 2, 7)


def in_time(times, rho):
    return rho ** np.abs(np.subtract.outer(times, times))


def from_an_innovation(rho):
    root = np.tril(in_time(np.arange(3), rho))
    return (1 - rho**2) * root @ root.T


def several(variance):
    return variance[SERIES] * in_time(TIMES, RHO[SERIES]) * np.equal.outer(SERIES, SERIES)


NORMALS = {  # the distribution, its mean and its covariance
    "leroux": (lambda **kw: Leroux.dist(GRAPH, 1.5, 0.7, **kw), 0, 1.5 * SPACE),
    "sparse": (lambda **kw: Leroux.dist(sparse.coo_array(GRAPH), 1.5, 0.7, **kw), 0, 1.5 * SPACE),
    "islands": (lambda **kw: Leroux.dist(np.zeros((2, 2)), 1.5, 0.7, **kw), 0, 5 * np.eye(2)),
    "grid": (lambda **kw: LerouxAR1.dist(GRAPH, 3, 2, -0.6, 0.7, **kw), 0, 2 * np.kron(SPACE, in_time(range(3), -0.6))),
    "innovation": (
        lambda **kw: LerouxAR1.dist(GRAPH, 3, 2, 0.6, 0.7, False, **kw),
        0,
        2 * np.kron(SPACE, from_an_innovation(0.6)),
    ),
    "gaps": (lambda **kw: AR1.dist(TIMES, 2, -0.8, mean=3, **kw), 3, 2 * in_time(TIMES, -0.8)),
    "series": (lambda **kw: AR1.dist(TIMES, [1, 2, 3], RHO, SERIES, **kw), 0, several(np.arange(1, 4))),
    "probit": (
        lambda **kw: AR1.dist(
            TIMES, series=SERIES, innovation_variance=2, probit=stats.norm.ppf((1 + RHO) / 2), scale=SCALE, **kw
        ),
        0,
        several(2 / (1 - RHO**2)) * np.outer(SCALE, SCALE),
    ),
    "whole": (lambda **kw: PartlySeenMvNormal.dist(1.0, SPACE, **kw), 1, SPACE),
}


@pytest.mark.parametrize("case", NORMALS)
def test_density_draws_and_support_point_of_the_normals(case):
    make, mean, covariance = NORMALS[case]
    draws = pm.draw(make(size=2000), random_seed=1)
    flat = draws.reshape(2000, -1)
    expected = stats.multivariate_normal(np.full(len(covariance), mean), covariance).logpdf(flat[:3])
    np.testing.assert_allclose(pm.logp(pickle.loads(cloudpickle.dumps(make())), draws[:3]).eval(), expected)
    np.testing.assert_array_equal(
        support_point(make(size=2)).eval(), np.full(draws[:2].shape, mean, float), strict=True
    )

    white = np.linalg.solve(np.linalg.cholesky(covariance), (flat - mean).T)
    identity = np.eye(len(covariance))
    assert (np.abs(white @ white.T / 2000 - identity) < 4.5 * np.sqrt((1 + identity) / 2000)).all()


def test_a_series_stays_exact_where_rho_rounds_to_one():
    complement = 4 * stats.norm.cdf(12) * stats.norm.cdf(-12)
    expected = stats.norm.logpdf([5.0, 1.0, -2.0], scale=np.sqrt([1 / complement, 1, 4])).sum()
    np.testing.assert_allclose(
        pm.logp(AR1.dist([0, 1, 5], innovation_variance=1, probit=12), [5, 6, 4]).eval(), expected
    )


@pytest.mark.parametrize("rho", [0.0, -0.5, 0.95])
def test_the_slope_in_rho_across_gaps(rho):
    x, symbol = np.linspace(-1, 2, 7), pt.dscalar()
    ends = [stats.multivariate_normal(cov=in_time(TIMES, rho + step)).logpdf(x) for step in (-1e-6, 1e-6)]
    slope = pt.grad(pm.logp(AR1.dist(TIMES, 1, symbol), x), symbol).eval({symbol: rho})
    np.testing.assert_allclose(slope, (ends[1] - ends[0]) / 2e-6, rtol=1e-6)


def test_a_hidden_count_has_the_probability_of_its_range():
    counts, poisson = np.array([np.nan, 2, 0, 9, 3, np.nan]), stats.poisson(3.0)
    logp = pm.logp(CensoredPoisson.dist(np.log(3), [1, 1, 1, 1, 1, 0], [4, 4, 4, 4, 0, 9]), counts).eval()
    hidden = poisson.cdf(4) - poisson.cdf(0)
    np.testing.assert_allclose(np.exp(logp), [hidden, hidden, *poisson.pmf([0, 9, 3]), poisson.cdf(9)])
    assert abs(pm.draw(CensoredPoisson.dist(np.log(3), 1, 4, size=3000), random_seed=1).mean() - 3) < 4 * 0.001**0.5


def test_only_a_mean_that_is_too_large_to_simulate_is_capped():
    with pytest.warns(RuntimeWarning, match="capped"):
        counts = pm.draw(CensoredPoisson.dist([20.0, 500.0], 1, 4), random_seed=1)
    means = np.exp([20.0, 40.0])
    assert np.all(np.abs(counts - means) < 5 * np.sqrt(means))

    with pytest.raises(OverflowError, match="nan"):
        pm.draw(CensoredPoisson.dist(np.nan, 1, 4))


def test_missing_values_are_integrated_out():
    rows = np.array([[1.0, np.nan, 0.5, 2.0], [np.nan] * 4])
    with pm.Model() as model:
        y = PartlySeenMvNormal("y", np.arange(4), SPACE, observed=rows)
    expected = stats.multivariate_normal([0, 2, 3], SPACE[np.ix_([0, 2, 3], [0, 2, 3])]).logpdf([1, 0.5, 2])
    assert not model.free_RVs
    np.testing.assert_allclose(pm.logp(y, rows).eval(), [expected, 0])


def test_the_priors_for_single_numbers():
    spike, proper, flat = ZeroOrNormal.dist(0.3, 2, size=2), VagueInverseGamma.dist(3, 2), VagueInverseGamma.dist(-1, 0)
    np.testing.assert_allclose(np.exp(pm.logp(spike, [0, 1]).eval()), [0.3, 0.7 * stats.norm.pdf(1, 0, 2)])
    assert stats.binomtest((pm.draw(spike, 500, random_seed=1) == 0).sum(), 1000, 0.3).pvalue > 1e-3
    np.testing.assert_allclose(pm.logp(proper, 1.5).eval(), stats.invgamma.logpdf(1.5, 3, scale=2))
    assert stats.kstest(pm.draw(proper, 500, random_seed=1), stats.invgamma(3, scale=2).cdf).pvalue > 1e-3
    assert pm.logp(flat, 7.0).eval() == 0 and support_point(flat).eval() == 1
    with pytest.raises(InputError, match="improper"):
        pm.draw(flat)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Leroux.dist(GRAPH[:3], 1, 0.5), "square"),
        (lambda: Leroux.dist(np.triu(GRAPH), 1, 0.5), r"symmetric: \[0, 1\]"),
        (lambda: Leroux.dist(GRAPH / 2, 1, 0.5), "only 0 and 1"),
        (lambda: Leroux.dist(np.eye(2), 1, 0.5), "own neighbour"),
        (lambda: Leroux.dist("florida", 1, 0.5), "adjacency matrix"),
        (lambda: LerouxAR1.dist(GRAPH, 0, 1, 0.5, 0.5), "at least 1"),
        (lambda: AR1.dist([0, 1, 1], 1, 0.5), "Time 1 appears twice"),
        (lambda: AR1.dist([0, 0.5], 1, 0.5), "whole numbers"),
        (lambda: AR1.dist(TIMES, 1, [0.1, 0.2], SERIES), "`rho` has 2 values"),
        (lambda: AR1.dist(TIMES, 1, 0.5, mean=[1, 2]), "`mean` needs 1 or 7"),
        (lambda: AR1.dist(TIMES, 1), "Give one of"),
        (lambda: CensoredPoisson.dist(0, -1, 4), "below 0"),
        (lambda: PartlySeenMvNormal.dist(0, SPACE[:2]), "square"),
    ],
)
def test_bad_structure_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_parameters_out_of_range_are_refused():
    for rv in Leroux.dist(GRAPH, 1, 1.0), AR1.dist(range(4), 1, 1.2), LerouxAR1.dist(GRAPH, 4, -1, 0.5, 0.5):
        with pytest.raises(ParameterValueError):
            pm.logp(rv, np.zeros(rv.type.shape)).eval()
        with pytest.raises(InputError, match="needs"):
            pm.draw(rv)


@pytest.mark.slow
@pytest.mark.numba
def test_nuts_samples_a_users_own_model():
    with pm.Model(coords={"area": list("abcd")}):
        lam, rho = pm.Beta("lam", 6, 6), pm.Uniform("rho", -0.5, 0.5)
        Leroux("phi", GRAPH, 1.0, lam, dims="area")
        LerouxAR1("delta", GRAPH, 2, 1.0, rho, lam)
        AR1("alpha", TIMES, 1.0, rho)
        VagueInverseGamma("variance", 6, 5)
        CensoredPoisson("count", pt.log(pm.Gamma("rate", 2, 1)), 1, 2, observed=[np.nan, 4])
        PartlySeenMvNormal("y", pm.Normal("mu"), np.eye(2), observed=[[3.0, np.nan]])
        ZeroOrNormal("z", pm.Beta("zero", 1, 1), 1.0, observed=[0.0, 0.0, 1.0])
        trace = pm.sample(600, tune=400, chains=2, cores=1, random_seed=1, progressbar=False, nuts_sampler="pymc")
    # The rate's posterior is proportional to (x^6 + x^7 / 2) exp(-3 x).
    truth = {
        "lam": 0.5,
        "rho": 0.0,
        "variance": 1.0,
        "rate": (7 / 3 + 7 / 6 * 8 / 3) / (1 + 7 / 6),
        "mu": 1.5,
        "zero": 0.6,
    }
    errors = pm.stats.mcse(trace, var_names=list(truth))
    for name, value in truth.items():
        assert abs(trace.posterior[name].mean() - value) < 4 * errors[name], name
