"""The reusable steps, in models of their own."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from tests.helpers import assert_normal, assert_within_error
from zoo.models import lookup
from zoo.steps import GibbsStep, InverseGammaStep, MetropolisStep, NormalStep, TruncatedMetropolisStep
from zoo.steps.compound import Sweeps
from zoo.workflow.scoring.verify import tiny_model


def moved(step, points):
    """Where three untuned updates take each point."""
    step.setup_chain(np.random.default_rng(2), 0, 1)
    for _ in range(3):
        points = [point | step.update(point) for point in points]
    return points


@pytest.mark.parametrize("truncated", [False, True])
def test_walks_leave_a_bounded_target_invariant(truncated):
    def log_density(v):
        return np.log(1 + v["x"]) + 0.2 * np.log(1 - v["x"])

    target = stats.beta(2, 1.2, loc=-1, scale=2)
    with pm.Model():
        x = pm.Uniform("x", -1, 1)
        step = (
            TruncatedMetropolisStep(x, log_density, (-1, 1), scale=0.6)
            if truncated
            else MetropolisStep(x, log_density, scale=2)
        )
    start = target.rvs(10_000, random_state=1)
    end = np.array([point["x"] for point in moved(step, [{"x": x} for x in start])])
    assert np.mean(end != start) > 0.5
    assert stats.kstest(end, target.cdf).pvalue > 1e-4


def test_a_joint_walk_learns_its_shape_only_while_tuning():
    precision = np.linalg.inv([[1, 9.9], [9.9, 100]])
    with pm.Model():
        step = MetropolisStep(
            [pm.Flat("a"), pm.Flat("b")], lambda v: -0.5 * (x := np.array([v["a"], v["b"]])) @ precision @ x
        )
    step.setup_chain(np.random.default_rng(1), 3000, 10)
    values = {"a": 0.0, "b": 0.0}
    for _ in range(3000):
        values |= step.update(values)
    step.stop_tuning()
    shape, scale = step.adaptation["shape"].copy(), step.adaptation["scale"]
    learned = shape @ shape.T
    assert learned[0, 1] / np.sqrt(learned[0, 0] * learned[1, 1]) > 0.9
    for _ in range(3000):
        values |= step.update(values)
    assert step.adaptation["scale"] == scale and np.array_equal(step.adaptation["shape"], shape)


@pytest.mark.slow
def test_exact_steps_work_beside_pymcs_own():
    precision, linear = np.array([[2.0, 0.8], [0.8, 1.0]]), np.array([1.0, -1.0])
    covariance = np.linalg.inv(precision)
    with pm.Model():
        b = pm.MvNormal("b", covariance @ linear, covariance)
        s, u, other = pm.InverseGamma("s", 3, 2), pm.Beta("u", 2, 5), pm.Normal("other")
        steps = [
            InverseGammaStep(s, lambda v: (3, 2)),
            pm.Slice([other]),
            GibbsStep(u, lambda v, rng: {"u": rng.beta(2, 5)}, lambda v: stats.beta(2, 5).logpdf(v["u"])),
            NormalStep(b, lambda v: (precision, linear)),
        ]
        posterior = pm.sample(4000, tune=10, chains=1, step=steps, random_seed=1, quiet=True).posterior
    assert_normal(posterior["b"].values[0], covariance @ linear, covariance)
    assert stats.kstest(posterior["s"].values[0], stats.invgamma(3, scale=2).cdf).pvalue > 1e-4
    assert_within_error(posterior["u"].values.mean(), 2 / 7, stats.beta(2, 5).std() / np.sqrt(4000))


@pytest.mark.parametrize(("shape", "precision", "linear"), [((), 4.0, 2.0), ((2,), [4.0, 1.0], [2.0, -1.0])])
def test_a_diagonal_precision_may_be_a_number_or_a_vector(shape, precision, linear):
    with pm.Model():
        step = NormalStep(pm.Normal("b", shape=shape), lambda v: (precision, linear))
    draws = np.array([point["b"] for point in moved(step, [{"b": np.zeros(shape)}] * 2000)])
    assert draws.shape == (2000, *shape)
    variances = 1 / np.atleast_1d(precision)
    assert_normal(draws.reshape(2000, -1), variances * linear, np.diag(variances))


def test_an_unsupported_transform_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="cannot update 'p'"):
        MetropolisStep(pm.Dirichlet("p", np.ones(3)), lambda v: 0.0)


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("paper", marks=pytest.mark.slow)])
def test_a_saved_state_gives_the_same_future(sampler):
    model = tiny_model(lookup("hiv-svar"), {})
    sweeps = Sweeps(model.steps(sampler), model=model.pymc)
    sweeps.setup_chain(np.random.default_rng(1), 10, 10)
    values = sweeps.update(model.initvals(1, 0)[0])
    state = sweeps.sampling_state
    first = sweeps.update(values)
    sweeps.sampling_state = state
    np.testing.assert_equal(sweeps.update(values), first)
