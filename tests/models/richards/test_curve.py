"""The Richards curve, and the pieces of the samplers that the shared correctness suite cannot see."""

import numpy as np
import pytest
from scipy import stats

from tests.helpers import assert_within_error
from tests.models.richards.tables import SPEC
from zoo.models.richards.curve import RATE, flat_time, richards_curve
from zoo.models.richards.gibbs.independent.products import H, Y
from zoo.models.richards.gibbs.independent.state import build_data, build_state
from zoo.steps import EllipticalSliceStep, SliceStep
from zoo.workflow.scoring.verify import Joint, tiny_model


@pytest.mark.parametrize("xi", [1e-3, 0.3, 1.0, 40.0])
def test_the_compiled_products_are_those_of_the_curve_and_its_derivatives(xi):
    model = tiny_model(SPEC, {})
    values = model.start(np.random.default_rng(1)) | {"xi": np.full(4, xi)}
    t, y = model.series.of(0)
    shape = np.array([values["theta2"][0], values["theta3"][0], np.log(xi)])

    def curve(theta2, theta3, eta):
        return np.exp(-np.log1p(np.exp(eta - theta2 * (t - theta3))) / np.exp(eta))

    h = curve(*shape)
    derivatives = [(curve(*shape + step) - curve(*shape - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    rows = np.array([h, *derivatives])

    products = build_state(build_data(model.series, model.rough, model.curve_priors), values).products[0]
    np.testing.assert_allclose(products[H, [H, Y]], [h @ h, h @ y], rtol=1e-13)
    np.testing.assert_allclose(products, rows @ np.vstack([rows, y, np.ones(len(y))]).T, rtol=1e-5)


def test_the_curve_reaches_the_share_at_its_flat_time():
    theta2 = np.array([0.05, 0.3, 1.0])
    xi = np.array([1e-3, 1.0, 9000.0])
    t = flat_time(0.9, theta2, 50.0, xi)
    np.testing.assert_allclose(richards_curve(t, 1.0, theta2, 50.0, xi), 0.9)


def test_a_falling_curve_has_no_flat_time():
    assert np.isnan(flat_time(0.9, np.array(-0.1), 50.0, 1.0))


def test_the_papers_scheme_has_the_papers_order_and_slice_samplers():
    steps = tiny_model(SPEC, {}).steps("paper")
    updated = [name for step in steps for name in step.names]
    assert updated == ["theta1", "theta2", "theta3", "xi", "sigma2", "alpha", "beta", "lam", "tau", "sigma2_theta"]

    kinds = {step.name: type(step) for step in steps}
    assert kinds["xi"] is EllipticalSliceStep
    assert kinds["lam"] is kinds["tau"] is SliceStep
    assert [name for step in steps for name in step.stats] == ["accept_theta2_and_theta3"]


@pytest.mark.slow
def test_the_collapsed_scales_match_dense_algebra():
    """Importance sampling from the prior of tau and lam, weighted by theta's multivariate t density."""
    model = tiny_model(SPEC, {})
    rng = np.random.default_rng(1)
    x = model.series.x
    values = {name: draws[0] for name, draws in Joint(model, rng).forward(1).items()}
    residual = 0.3 * x[:, 0]
    values["theta2"] = values["alpha"][RATE] + residual

    scales = np.abs(stats.t(8).rvs((100_000, 6), random_state=rng))  # tau, and then each lam
    tau_times_lam = scales[:, None, :1] * scales[:, None, 1:]
    covariance = np.eye(4) + (x * tau_times_lam**2) @ x.T
    inverse_gamma_scale = model.curve_priors.variance_scale[RATE] + np.linalg.solve(covariance, residual) @ residual / 2
    weights = np.linalg.det(covariance) ** -0.5 * inverse_gamma_scale**-12
    weights /= weights.sum()
    exact = weights @ np.log(scales)
    exact_variance = weights**2 @ (np.log(scales) - exact) ** 2

    step = next(step for step in model.steps() if step.name == "shrinkage")
    step.setup_chain(rng, 0, 1)
    chain_ends = [step.draws(values, 1, 15)[0] for _ in range(2000)]
    draws = np.log([np.r_[end["tau"][RATE], end["lam"][RATE]] for end in chain_ends])

    assert_within_error(draws.mean(0), exact, np.sqrt(draws.var(0) / 2000 + exact_variance))
    assert exact[1] > np.log(scales[:, 1]).mean() + 0.5, "the data should move the first lam from its prior"
