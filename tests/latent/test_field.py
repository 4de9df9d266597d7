"""Sums of terms that no shipped model has, against dense algebra and the joint-distribution check."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from tests.helpers import assert_normal
from zoo import latent
from zoo.latent import approximation, fitting
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.poisson import Counts
from zoo.workflow.scoring.verify import check_conditionals, check_joint

GRAPH = LerouxPrecision(4, np.array([(0, 1), (1, 2)]))
UNIT, TIME = np.divmod(np.array([0, 1, 1, 3, 4, 6, 7, 9, 10, 12, 15]), 4)  # a repeat, gaps, and an island
X = np.column_stack([np.ones(len(UNIT)), np.sin(np.arange(len(UNIT)))])


def variance(name):
    return latent.Variance(name, 8.0, 1.5)


def series(space, stationary=True):
    time = latent.AR1Structure(4, latent.Correlation("rho"), stationary)
    return latent.RandomEffect("delta", (UNIT, TIME), variance("tau2"), ("unit", "time"), space, time)


def in_space():
    return series(latent.LerouxStructure(GRAPH, latent.Dependence("lam", 3.0, 4.0)), stationary=False)


def assert_proved(field, response):
    with pm.Model(coords={"unit": range(4), "time": range(4), "x": range(2), "row": range(len(UNIT))}) as pymc:
        field.define("y", "row")
        steps = field.steps()
    model, rng = SimpleNamespace(pymc=pymc, observed="y", response=response), np.random.default_rng(1)
    results = [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
    assert [result for result in results if not result.passed] == []


def test_persistent_errors_with_noise_and_lines():
    counts = Counts.exact(np.arange(len(UNIT)) % 4.0)
    terms = [latent.FixedEffects("beta", X, 0.3, "x"), series(latent.IIDStructure(4))]
    lines = [{"beta": [0.0, 1.0]}, {"beta": [1.0, 0.0], "delta": -np.ones((4, 4))}]
    noise = latent.ObservationNoise("noise", latent.Precision("precision", 10.0, 1.0))
    assert_proved(latent.LatentGaussianModel(terms, latent.ExactPoisson(counts), noise, lines=lines), counts.value)


@pytest.mark.slow
@pytest.mark.parametrize("dearest", [0, np.inf], ids=["rotated", "exact"])
def test_uneven_weights_in_either_form_of_the_block(dearest, monkeypatch):
    monkeypatch.setattr(fitting, "DEAREST", dearest)
    y, weight = np.cos(np.arange(len(UNIT))), 30.0 ** (np.arange(len(UNIT)) % 2)
    field = latent.LatentGaussianModel(
        [latent.FixedEffects("beta", X, 1.0, "x"), in_space()], latent.NormalLikelihood(y, weight, variance("sigma2"))
    )
    assert (field.data.whole.timed > 0, np.ptp(field.data.whole.season) > 0) == (dearest == 0, dearest == 0)
    assert_proved(field, y)


@pytest.mark.slow
def test_the_path_of_a_large_field(monkeypatch):
    monkeypatch.setattr(fitting, "MANY", 0)
    monkeypatch.setattr(fitting, "UNEVEN", np.inf)
    counts, noise = Counts.exact(np.arange(len(UNIT)) % 4.0), latent.ObservationNoise("noise", variance("sigma2"))
    field = latent.LatentGaussianModel(
        [latent.FixedEffects("beta", X, 0.3, "x"), in_space()], latent.ExactPoisson(counts), noise
    )
    assert field.data.whole.gentle and field.data.whole.timed
    assert_proved(field, counts.value)


def test_a_season_leaves_the_weights_of_a_rotated_block_exact(monkeypatch):
    monkeypatch.setattr(fitting, "DEAREST", 0)
    monkeypatch.setattr(fitting, "QUIETEST", 0.0)
    unit, time = np.divmod(np.arange(16), 4)
    weight, x = (1.0 + unit) * 10.0**time, np.column_stack([np.ones(16), np.sin(np.arange(16))])
    grid = latent.RandomEffect(
        "delta", (unit, time), variance("tau2"), ("unit", "time"), in_space().space, in_space().time
    )
    field = latent.LatentGaussianModel(
        [latent.FixedEffects("beta", x, 1.0, "x"), grid], latent.NormalLikelihood(x[:, 1], weight, variance("sigma2"))
    )
    fitter = fitting.Fitter(field.tables, np.arange(4))
    fitter.blocks()
    layout, rng = fitter._whole[0], np.random.default_rng(1)
    series, beta = rng.normal(size=(4, 4)), rng.normal(size=2)
    exact = weight @ (x @ beta + (series @ layout.basis).ravel()) ** 2
    assert (layout.pooling @ weight) @ (layout.design @ np.append(series, beta)) ** 2 == pytest.approx(exact)


def test_an_exact_block_integrates_its_unknowns_out(monkeypatch):
    monkeypatch.setattr(fitting, "UNEVEN", 0.0)
    y, weight = np.cos(np.arange(len(UNIT))), 1.0 + np.arange(len(UNIT))
    field = latent.LatentGaussianModel(
        [latent.FixedEffects("beta", X, 2.0, "x"), in_space()], latent.NormalLikelihood(y, weight, variance("sigma2"))
    )
    positions = np.random.default_rng(1).normal(size=(5, 4))
    thetas = [field.tables.placed(position, np.arange(4), position) for position in positions]

    def dense(rho, lam, tau2, sigma2):
        lags = np.subtract.outer(np.arange(4), np.arange(4))
        root = np.tril(rho ** np.abs(lags)) * np.sqrt(1 - rho**2)
        space = np.linalg.inv((1 - lam) * np.eye(4) + lam * GRAPH.laplacian.toarray())
        effect = tau2 * space[np.ix_(UNIT, UNIT)] * (root @ root.T)[np.ix_(TIME, TIME)]
        total = stats.multivariate_normal(cov=2.0 * X @ X.T + effect + np.diag(sigma2 / weight)).logpdf(y)
        total += stats.invgamma(8.0, scale=1.5).logpdf([tau2, sigma2]).sum() + stats.beta(3, 4).logpdf(lam)
        return total + np.log((1 - rho**2) * lam * (1 - lam) * tau2 * sigma2)

    d, exact = field.data, np.array([dense(*theta) for theta in thetas])
    found = approximation.marginals(d.density, d.whole, thetas[0], d.whole.centres[0], positions)
    np.testing.assert_allclose(found - found[0], exact - exact[0], atol=1e-8)


def test_the_mode_is_found_among_counts_from_zero_to_millions():
    y = np.array([0, 0, 0, 3e6, 1, 0, 8e5, 0, 2, 0, 5e6])
    noise = latent.ObservationNoise(
        "log_mean", latent.Variance("sigma2", 1.0, 0.003, starts=(0.02,)), is_predictor=True
    )
    field = latent.LatentGaussianModel(
        [latent.FixedEffects("beta", X, 100.0, "x"), in_space()], latent.ExactPoisson(Counts.exact(y)), noise
    )
    log_mean = field.start(np.random.default_rng(1))["log_mean"]
    assert np.abs((log_mean - np.log(y.clip(1))) * np.sqrt(y))[y > 100].max() < 6 and log_mean[y < 3].max() < 5


def test_an_effect_goes_on_as_its_prior_says():
    size = 20_000
    draws = {"delta": np.ones((size, 4, 4)), "rho": np.full(size, 0.6), "tau2": np.full(size, 2.0)}
    ahead = series(latent.IIDStructure(4)).forecast(draws, np.random.default_rng(1))
    next(ahead)
    assert_normal(next(ahead), np.full(4, 0.36), 2.0 * (1 - 0.6**4) * np.eye(4))
