"""Sums of terms that no shipped model has, against dense algebra and the joint-distribution check."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from tests.helpers import assert_normal
from zoo import latent
from zoo.latent.effects import ExchangeableEffects, ObservationNoise, RandomEffect
from zoo.latent.sampler import modes, rotation, whole_block
from zoo.latent.sampler.laplace import Laplace
from zoo.latent.series import AnchoredWalk, AR1Series
from zoo.latent.structures import AR1Structure, IIDStructure, LerouxStructure
from zoo.models import lookup
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.poisson import Counts
from zoo.numerics.spans import Spans
from zoo.numerics.student import Students
from zoo.workflow.scoring.verify import check_conditionals, check_joint, tiny_model

# The graph has an island, and the rows have a repeated cell and gaps.
GRAPH = LerouxPrecision(4, np.array([(0, 1), (1, 2)]))
UNIT, TIME = np.divmod(np.array([0, 1, 1, 3, 4, 6, 7, 9, 10, 12, 15]), 4)
ROWS = np.arange(len(UNIT))
X = np.column_stack([np.ones(len(ROWS)), np.sin(ROWS)])
COORDS = {"unit": range(4), "time": range(4), "x": range(2), "row": ROWS, "cell": range(13)}


def variance(name):
    return latent.Variance(name, 8.0, 1.5)


def regression(prior_variance, x=X):
    return latent.FixedEffects("beta", x, sd=prior_variance**0.5, dims="x")


def ar1_effect(space, stationary=True, index=(UNIT, TIME)):
    time = AR1Structure(4, latent.Correlation("rho"), stationary)
    return RandomEffect("delta", index, variance("tau2"), ("unit", "time"), space, time)


def interaction(index=(UNIT, TIME)):
    space = LerouxStructure(GRAPH, latent.Dependence("lam", 3.0, 4.0))
    return ar1_effect(space, stationary=False, index=index)


def normal_model(terms, y, weight):
    return latent.LatentGaussianModel(terms, latent.NormalLikelihood(y, variance("sigma2"), weight))


def assert_sampled_rightly(latent_model, response, joint=True):
    with pm.Model(coords=COORDS) as pymc:
        latent_model.define("y", "row")
        steps = latent_model.steps()
    model = SimpleNamespace(pymc=pymc, observed="y", response=response)
    rng = np.random.default_rng(1)

    results = list(check_conditionals(model, steps, rng))
    if joint:
        results.append(check_joint(model, steps, rng))
    assert [result for result in results if not result.passed] == []


def test_persistent_errors_with_noise_and_lines():
    counts = Counts.exact(ROWS % 4.0)
    model = latent.LatentGaussianModel(
        [regression(0.3), ar1_effect(IIDStructure(4))],
        latent.PoissonLikelihood(counts),
        ObservationNoise("noise", latent.Precision("precision", 10.0, 1.0)),
        automatic=False,
        lines=[{"beta": [0.0, 1.0]}, {"beta": [1.0, 0.0], "delta": -np.ones((4, 4))}],
    )
    assert_sampled_rightly(model, counts.value)


def test_terms_declare_the_variables_that_they_sample():
    spans = Spans.covering(UNIT, TIME)
    cell = np.where(ROWS % 5 == 0, -1, spans.cell(UNIT, TIME))
    terms = [
        ExchangeableEffects("level", UNIT, latent.Precision("precision", 10.0, 1.0), "mean", 0.3, "unit"),
        AnchoredWalk("walk", TIME, variance("step"), "time", gaps=np.array([1, 2, 1, 3])),
        AR1Series("error", spans, cell, variance("tau2"), latent.Correlation("rho"), "cell"),
    ]
    counts = Counts.exact(ROWS % 4.0)._replace(trials=np.full(len(ROWS), 5.0))
    model = latent.LatentGaussianModel(terms, latent.BinomialLikelihood(counts), automatic=False)
    assert_sampled_rightly(model, counts.value, joint=False)


@pytest.mark.slow
@pytest.mark.parametrize("is_rotated", [True, False], ids=["rotated", "exact"])
def test_uneven_weights_in_either_form_of_the_block(is_rotated, monkeypatch):
    monkeypatch.setattr(rotation, "LARGEST_EXACT_COST", 0 if is_rotated else np.inf)
    y = np.cos(ROWS)
    model = normal_model([regression(1.0), interaction()], y, weight=30.0 ** (ROWS % 2))

    whole = model.blocks["whole"]
    assert (whole.rotated_size > 0) == is_rotated
    assert (np.ptp(whole.period_weights) > 0) == is_rotated
    assert_sampled_rightly(model, y)


@pytest.mark.slow
def test_lobatto_steps_of_a_large_block(monkeypatch):
    monkeypatch.setattr(modes, "LARGE_BLOCK", 0)
    monkeypatch.setattr(rotation, "LARGEST_MISMATCH", np.inf)
    counts = Counts.exact(ROWS % 4.0)
    noise = ObservationNoise("noise", variance("sigma2"))
    model = latent.LatentGaussianModel([regression(0.3), interaction()], latent.PoissonLikelihood(counts), noise)

    whole = model.blocks["whole"]
    assert whole.uses_lobatto and whole.rotated_size
    assert_sampled_rightly(model, counts.value)


def test_jumps_between_modes_keep_the_joint_distribution():
    """The tiny data have one mode, so the proposal is split into two unlike components with unlike centres."""
    model = tiny_model(lookup("hiv-mixed"), {})
    whole = model.field.blocks["whole"]
    mean = whole.proposal.means[1]
    root = whole.proposal.roots[1]
    shift = np.array([0.5, 0.2, 0.7, -0.2, 0.5, -0.7])
    proposal = Students(np.array([0.3, 0.7]), np.array([mean + shift, mean - shift]), np.array([root, 1.3 * root]))
    model.field.blocks["whole"] = whole._replace(proposal=proposal, centres=np.outer([1.0, 0.5], whole.centres[0]))

    (step,) = [step for step in model.steps() if step.name == "whole"]
    rng = np.random.default_rng(1)
    assert check_joint(model, [step], rng).passed
    path = step.draws(model.start(rng), 300, 1)[1]["lam_space"]
    assert np.count_nonzero(np.diff(path)) > 30


def test_period_weights_make_a_rotated_block_exact_where_precisions_are_a_product(monkeypatch):
    monkeypatch.setattr(rotation, "LARGEST_EXACT_COST", 0)
    monkeypatch.setattr(rotation, "PERIOD_WEIGHT_FLOOR", 0.0)
    unit, time = np.divmod(np.arange(16), 4)
    weight = (1.0 + unit) * 10.0**time
    x = np.column_stack([np.ones(16), np.sin(np.arange(16))])
    model = normal_model([regression(1.0, x), interaction((unit, time))], x[:, 1], weight)
    fitter = whole_block.Fitter(model.assembly, np.arange(4))
    fitter.fit()

    layout = fitter.whole_layout
    rng = np.random.default_rng(1)
    series = rng.normal(size=(4, 4))
    beta = rng.normal(size=2)
    exact = weight @ (x @ beta + (series @ layout.basis).ravel()) ** 2
    assert (layout.pooling @ weight) @ (layout.design @ np.append(series, beta)) ** 2 == pytest.approx(exact)


def test_the_laplace_marginal_of_an_unrotated_normal_model_is_exact(monkeypatch):
    monkeypatch.setattr(rotation, "LARGEST_MISMATCH", 0.0)
    y = np.cos(ROWS)
    weight = 1.0 + ROWS
    model = normal_model([regression(2.0), interaction()], y, weight)
    thetas = [model.assembly.theta_at(position) for position in np.random.default_rng(1).normal(size=(5, 4))]

    def dense_logp(rho, lam, tau2, sigma2):
        lags = np.subtract.outer(np.arange(4), np.arange(4))
        root = np.tril(rho ** np.abs(lags)) * np.sqrt(1 - rho**2)
        space = np.linalg.inv((1 - lam) * np.eye(4) + lam * GRAPH.laplacian.toarray())
        effect = tau2 * space[np.ix_(UNIT, UNIT)] * (root @ root.T)[np.ix_(TIME, TIME)]
        logp = stats.multivariate_normal(cov=2.0 * X @ X.T + effect + np.diag(sigma2 / weight)).logpdf(y)
        return logp + stats.invgamma(8.0, scale=1.5).logpdf([tau2, sigma2]).sum() + stats.beta(3, 4).logpdf(lam)

    whole = model.blocks["whole"]
    laplace = Laplace(model.assembly.density, whole)
    approximate = np.array([laplace.log_marginal(theta, whole.centres[0]) for theta in thetas])
    exact = np.array([dense_logp(*theta) for theta in thetas])
    np.testing.assert_allclose(approximate - approximate[0], exact - exact[0], atol=1e-8)


def test_the_mode_is_found_among_counts_from_zero_to_millions():
    y = np.array([0, 0, 0, 3e6, 1, 0, 8e5, 0, 2, 0, 5e6])
    scale = latent.Variance("sigma2", 1.0, 0.003, starts=(0.02,))
    model = latent.LatentGaussianModel(
        [regression(100.0), interaction()],
        latent.PoissonLikelihood(Counts.exact(y)),
        ObservationNoise("log_mean", scale, is_predictor=True),
    )

    log_mean = model.start(np.random.default_rng(1))["log_mean"]
    standardised_errors = (log_mean - np.log(y.clip(1))) * np.sqrt(y)
    assert np.abs(standardised_errors[y > 100]).max() < 6
    assert log_mean[y < 3].max() < 5


def test_an_effect_is_forecast_by_its_prior():
    size = 20_000
    draws = {"delta": np.ones((size, 4, 4)), "rho": np.full(size, 0.6), "tau2": np.full(size, 2.0)}
    forecasts = ar1_effect(IIDStructure(4)).forecast(draws, np.random.default_rng(1))
    next(forecasts)
    assert_normal(next(forecasts), np.full(4, 0.36), 2.0 * (1 - 0.6**4) * np.eye(4))
