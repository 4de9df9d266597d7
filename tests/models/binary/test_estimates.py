"""Whole fits of `binary-mixture`, against simulated truths and published estimates."""

import numpy as np
import pytest
from scipy import stats

import zoo
from tests.helpers import SHORT, assert_published, assert_within_error, draws_of
from tests.models.binary.helpers import REAL, clustered
from zoo.models.binary.simulate import HUMP, HUMP_SD

pytestmark = pytest.mark.slow

# Published estimates and standard errors. Ohio's error is the sandwich of an ordinary logistic regression. Those of
# sd_unit and the toenails come from the likelihood's curvature, with 120 Gauss-Hermite nodes.
MAXIMUM_LIKELIHOOD = {
    "ohio": {"beta_marginal[smoke]": (0.27, 0.178)},
    "respiratory": {"beta[active]": (2.028, 0.545), "sd_unit": (1.985, 0.328), "beta_marginal[active]": (1.29, 0.34)},
    "toenail": {"beta[terbinafine:visit]": (-0.236, 0.123)},
    "baltimore_eye": {"beta[black]": (0.146, 0.150), "beta_marginal[black]": (0.082, 0.084)},
}


def test_two_humps_are_recovered_by_three_components_and_not_by_one():
    fits = {size: zoo.fit("binary-mixture", example="humps", components=size, seed=1) for size in (1, 3)}

    distances = {}
    for size, fit in fits.items():
        assert fit.converged
        curve = fit.tables()["density"]
        truth = stats.norm.pdf(curve[["unit_effect"]].to_numpy(), [-HUMP, HUMP], HUMP_SD).mean(axis=1)
        distances[size] = np.trapezoid(np.abs(curve["density"] - truth), curve["unit_effect"]) / 2

        upper_in_the_middle = np.interp(0, curve["unit_effect"], curve["density_upper"])
        lower_at_the_humps = np.interp([-HUMP, HUMP], curve["unit_effect"], curve["density_lower"])
        assert np.all(upper_in_the_middle < lower_at_the_humps) == (size == 3)

    assert distances[3] < distances[1] / 2
    assert zoo.compare({str(size): fit for size, fit in fits.items()}).index[0] == "3"


@pytest.mark.parametrize("name", MAXIMUM_LIKELIHOOD)
def test_estimates_agree_with_published_ones(name, real_data):
    file = real_data / "binary" / f"{name}.csv"

    # The exact posterior mean of the respiratory trial's sd_unit is 2.140, which is 0.009 inside its limit. With 400
    # draws a chain the Monte Carlo error is 0.011, so that fit needs more.
    draws = 4000 if name == "respiratory" else 400
    summary = zoo.fit("binary-mixture", file, components=1, draws=draws, tune=100, seed=1, **REAL[name]).summary()

    for quantity, (estimate, standard_error) in MAXIMUM_LIKELIHOOD[name].items():
        assert abs(summary.at[quantity, "mean"] - estimate) < standard_error / 2
    if name == "ohio":
        brms = {"beta[age]": ("-0.17", "0.07"), "beta[smoke]": ("0.39", "0.28"), "sd_unit": ("2.19", "0.18")}
        assert_published(summary, brms)


@pytest.mark.parametrize("name", ["toenail", "crossover"])
def test_data_with_widely_varying_intercepts_converge(name, real_data):
    assert zoo.fit("binary-mixture", real_data / "binary" / f"{name}.csv", seed=1, **REAL[name]).converged


@pytest.mark.parametrize("components", [1, 3])
@pytest.mark.parametrize("sd", [0.0, 6.0])
def test_the_data_decide_how_much_clusters_differ(sd, components):
    sampling = SHORT | {"draws": 200, "tune": 50, "thin": 2}
    fit = zoo.fit("binary-mixture", clustered(100, 20, sd), covariates="arm", components=components, **sampling)
    estimate = fit.summary().loc["sd_unit"]

    if sd:
        assert_within_error(estimate["mean"], sd, 0.78)  # The standard error of maximum likelihood.
    else:
        # The variance's standard error is the root of 2 / 100, over the 20 p (1 - p) that a cluster tells of its level.
        assert_within_error(estimate["mean"] ** 2, 0, 0.03)
    assert estimate["ess_bulk"] > 40  # A tenth of the draws.

    text = fit.model.sections(draws_of(fit), np.random.default_rng(1))[-1].blocks[0]
    assert ("do not show that the clusters differ" in text) == (sd == 0)
    assert ("depend partly on the prior" in text) == (sd > 0)
