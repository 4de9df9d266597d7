"""The priors and the likelihoods, against PyMC and SciPy."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from zoo import latent
from zoo.numerics.poisson import Counts

OFFSET = np.array([0.3, -0.2, 0.0, 1.0, 0.5])
TRIALS = np.array([3.0, 2.0, 6.0, 50.0, 4.0])
COUNTS = Counts(np.array([0, np.nan, 2, 41, 4.0]), np.ones(5, int), np.array([0, 4, 3, 4, 3]), OFFSET)
PREDICTOR = np.random.default_rng(1).normal(size=(3, 5))
DRAWS = {"scale": np.array([0.3, 1.0, 2.0])}
SCALE = latent.StandardDeviation("scale", prior=pm.HalfNormal.dist(1.0), starts=(1.0,))
DISPERSION = DRAWS["scale"][:, None] ** -2

CASES = {
    "poisson": (latent.PoissonLikelihood(COUNTS), stats.poisson(np.exp(PREDICTOR + OFFSET))),
    "binomial": (
        latent.BinomialLikelihood(COUNTS._replace(trials=TRIALS)),
        stats.binom(TRIALS.astype(int), special.expit(PREDICTOR + OFFSET)),
    ),
    "negative binomial": (
        latent.NegativeBinomialLikelihood(COUNTS, SCALE),
        stats.nbinom(DISPERSION, DISPERSION / (DISPERSION + np.exp(PREDICTOR + OFFSET))),
    ),
    "normal": (
        latent.NormalLikelihood(np.arange(5.0), SCALE, TRIALS, OFFSET),
        stats.norm(PREDICTOR + OFFSET, DRAWS["scale"][:, None] / np.sqrt(TRIALS)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_likelihood_agrees_with_scipy(name):
    likelihood, reference = CASES[name]
    if name == "normal":
        logp = reference.logpdf(likelihood.value)
    else:
        logp = reference.logpmf(np.nan_to_num(COUNTS.value))
        logp[:, 1:3] = np.log((reference.cdf(COUNTS.high) - reference.cdf(0))[:, 1:3])

    np.testing.assert_allclose(likelihood.logp(PREDICTOR, DRAWS), logp)
    np.testing.assert_allclose(likelihood.take(slice(1, 3)).logp(PREDICTOR[:, 1:3], DRAWS), logp[:, 1:3])
    np.testing.assert_allclose(likelihood.mean(PREDICTOR, DRAWS), reference.mean())
    np.testing.assert_allclose(likelihood.variance(PREDICTOR, DRAWS), reference.var())
    np.testing.assert_allclose(likelihood.cdf(np.arange(5), PREDICTOR, DRAWS), reference.cdf(np.arange(5)))

    step = 1e-4
    below, above = (likelihood.logp(PREDICTOR + shift, DRAWS) for shift in (-step, step))
    grad, curvature = likelihood.derivatives(PREDICTOR, DRAWS)
    np.testing.assert_allclose(grad, (above - below) / (2 * step), atol=1e-5)
    np.testing.assert_allclose(curvature, (2 * logp - above - below) / step**2, atol=1e-4, rtol=1e-4)

    size = 4000
    many_draws = {"scale": np.tile(DRAWS["scale"], size)}
    drawn = likelihood.draw(np.tile(PREDICTOR, (size, 1)), many_draws, np.random.default_rng(1))
    share_below = np.mean(drawn.reshape(size, 3, 5) <= 1, axis=0)
    assert np.abs(share_below - reference.cdf(1)).max() < 4.5 * 0.5 / np.sqrt(size)


def test_compiled_priors_agree_with_pymc():
    priors = [
        pm.HalfNormal.dist(2.0),
        pm.HalfStudentT.dist(3.0, sigma=2.5),
        pm.HalfCauchy.dist(0.7),
        pm.Exponential.dist(3.0),
        pm.Gamma.dist(2.0, 3.0),
        pm.InverseGamma.dist(2.0, 3.0),
        pm.LogNormal.dist(0.4, 0.6),
        pm.Beta.dist(2.0, 3.5),
        pm.Uniform.dist(0.1, 4.0),
    ]
    values = np.array([0.2, 0.5, 0.9])
    expected = pm.math.stack([pm.logp(prior, values) for prior in priors]).eval(mode="FAST_COMPILE")
    for prior, logp in zip(priors, expected, strict=True):
        log_prior = latent.StandardDeviation("sd", prior=prior).log_prior
        np.testing.assert_allclose(np.diff(log_prior(values)), np.diff(logp), atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_first_guess_is_in_the_units_of_the_prior(unit):
    [start] = latent.StandardDeviation("sd", prior=pm.HalfNormal.dist(unit)).starts
    assert start == pytest.approx(unit, rel=0.2)


def test_unsuitable_priors_are_refused():
    with pytest.raises(ValueError, match="needs a prior"):
        latent.StandardDeviation("sd")
    with pytest.raises(ValueError, match="mass outside"):
        latent.StandardDeviation("sd", prior=pm.Normal.dist(1.0, 0.1))
    with pytest.raises(ValueError, match="mass outside"):
        latent.Dependence("lam", prior=pm.HalfNormal.dist(1.0))
    with pytest.raises(ValueError, match="continuous scalar"):
        latent.Variance("variance", prior=pm.Poisson.dist(1.0))
    with pm.Model(), pytest.raises(ValueError, match="another variable"):
        latent.Precision("precision", prior=pm.Exponential.dist(pm.HalfNormal("rate")))
