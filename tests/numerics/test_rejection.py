"""Adaptive rejection sampling, on its own."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from zoo.numerics.jit import kernel
from zoo.numerics.rejection import adaptive_rejection, new_hull
from zoo.steps import AdaptiveRejectionStep


@kernel
def tangent(x, arguments):
    kind, a, b = arguments
    if kind == "normal":
        return -0.5 * ((x - a) / b) ** 2, -(x - a) / b**2
    if kind == "gamma":
        return (a - 1) * np.log(x) - x / b, (a - 1) / x - 1 / b
    if kind == "beta":
        return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)
    if kind == "loggamma":
        return a * x - np.exp(x), a - np.exp(x)
    return -np.log1p(x * x), -2 * x / (1 + x * x)


draw = kernel(adaptive_rejection(tangent))


@kernel
def many(size, guess, spread, lower, upper, arguments, rng):
    hull, out = new_hull(), np.empty((2, size))
    for i in range(size):
        out[0, i], out[1, i] = draw(guess, spread, lower, upper, arguments, hull, rng)
    return out


TARGETS = {
    "normal": (("normal", 0.0, 1.0), 0.0, stats.norm()),
    "a start at the mode": (("normal", 1.0, 1.0), 0.0, stats.norm(1)),
    "very narrow": (("normal", 0.3, 1e-7), 0.0, stats.norm(0.3, 1e-7)),
    "very wide": (("normal", 0.3, 1e6), 0.0, stats.norm(0.3, 1e6)),
    "far off centre": (("normal", -1e5, 0.1), 0.0, stats.norm(-1e5, 0.1)),
    "a far tail": (("normal", 0.0, 1.0), 41.0, stats.truncnorm(40, np.inf)),
    "gamma": (("gamma", 2.5, 3.0), 1.0, stats.gamma(2.5, scale=3)),
    "exponential": (("gamma", 1.0, 2.0), 1.0, stats.expon(scale=2)),
    "bounded": (("beta", 2.0, 30.0), 0.9, stats.beta(2, 30)),
    "flat": (("beta", 1.0, 1.0), 0.5, stats.uniform()),
    "a wall that overflows": (("loggamma", 0.01, 0.0), -300.0, stats.loggamma(0.01)),
}


@pytest.mark.parametrize(("arguments", "guess", "target"), TARGETS.values(), ids=TARGETS)
def test_draws_are_exact(arguments, guess, target):
    lower, upper = map(float, target.support())
    values, _ = many(50_000, guess, 1.0, lower, upper, arguments, np.random.default_rng(1))
    assert stats.kstest(values, target.cdf).pvalue > 1e-4


def test_a_good_start_needs_few_evaluations():
    _, evaluations = many(2000, 0.0, 1.1, -np.inf, np.inf, ("normal", 0.0, 1.0), np.random.default_rng(1))
    assert evaluations.min() == 2 and evaluations.mean() < 3.5  # two means that the squeeze accepted


def test_a_density_that_is_not_log_concave_is_an_error():
    with pytest.raises(ValueError, match="not log-concave"):
        many(200, 0.0, 1.0, -np.inf, np.inf, ("cauchy", 0.0, 0.0), np.random.default_rng(1))


def test_the_step_draws_a_users_variable():
    with pm.Model():
        x = pm.Gamma("x", 3, 2, shape=2)
        step = AdaptiveRejectionStep(x, lambda v: (np.sum(2 * np.log(v["x"]) - 2 * v["x"]), 2 / v["x"] - 2))
        idata = pm.sample(2000, tune=50, chains=1, step=step, random_seed=1, quiet=True)
    assert stats.kstest(idata.posterior["x"].values.ravel(), stats.gamma(3, scale=0.5).cdf).pvalue > 1e-4
    assert 2 <= idata.sample_stats["evaluations_x"].mean() <= 6


def test_an_elementwise_step_gives_each_element_its_own_conditional():
    shapes = np.array([2.0, 9.0])

    def conditional(values):
        return lambda x, index: ((shapes[index] - 1) * np.log(x) - x, (shapes[index] - 1) / x - 1)

    with pm.Model():
        step = AdaptiveRejectionStep(pm.Gamma("x", shapes, 1), conditional, elementwise=True)
    step.setup_chain(np.random.default_rng(1), 0, 1)
    start = {"x": np.ones(2)}
    draws = step.draws(start, 2000, 1)[1]["x"]
    assert stats.kstest(stats.gamma(shapes).cdf(draws).ravel(), "uniform").pvalue > 1e-4

    moved, change = step.probe(start)
    assert change == pytest.approx(np.sum(stats.gamma(shapes).logpdf(moved["x"]) - stats.gamma(shapes).logpdf(1)))
