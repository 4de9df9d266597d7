"""Leave-one-out under expected weights, against models that are built again without each cell."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import erf, logsumexp

import zoo
from zoo.latent.loo.smoother import UnitSeries, left_out

CASES = {"a": [1, 30, 2, 0], "b": [12, None, 7, 20], "c": [None, None, 25, None]}
DATA = pd.DataFrame({"area": np.repeat(list(CASES), 4), "year": [1, 2, 3, 4] * 3, "cases": np.ravel([*CASES.values()])})
DATA["population"] = np.linspace(5e4, 9e4, 12)
OPTIONS = {
    "hiv-svar": {"rho": "common"},
    "hiv-mixed": {"effects": "space,interaction", "adjacency": dict.fromkeys(CASES, ())},
}


def covariance(name, values, unit, time, q):
    """Of the log rates. These areas are islands, so with lam = 0 all of the effects are integrated out."""
    same = unit[:, None] == unit
    apart = np.abs(time[:, None] - time)
    if name == "hiv-svar":
        rho = erf(values["W"] / np.sqrt(2))
        return same * values["sigma2"] * np.sqrt(np.outer(q, q)) * rho**apart / (1 - rho**2)
    return same * (values["tau2_space"] + values["tau2_interaction"] * values["rho_interaction"] ** apart) + values[
        "sigma2"
    ] * np.diag(q)


@pytest.mark.parametrize("name", OPTIONS)
def test_loo_is_a_refit_without_the_cell(name):
    """Under a prior on a few points, the posterior and every refit are exact sums."""
    model = zoo.build(name, DATA, **OPTIONS[name])
    rng = np.random.default_rng(1)
    size = 6
    panel = model.panel
    points = {key: rng.uniform(0.3, 0.9, size) for key in ("W", "tau2_space", "tau2_interaction", "rho_interaction")}
    points |= {"sigma2": rng.uniform(6, 14, size), "beta_std": rng.uniform(2, 3, (size, 1))}
    points |= {"lam_space": np.zeros(size), "lam_interaction": np.zeros(size)}
    points |= {"phi": np.zeros((size, 3)), "delta": np.zeros((size, 3, 4))}

    def log_densities(q_grid, cells):
        unit = panel.unit[cells]
        time = panel.time[cells]
        each = [{key: values[s] for key, values in points.items()} for s in range(size)]
        normals = [
            stats.multivariate_normal(cov=covariance(name, point, unit, time, q_grid[unit, time])) for point in each
        ]
        return np.array([n.logpdf(panel.z[cells] - point["beta_std"]) for n, point in zip(normals, each, strict=True)])

    everything = np.arange(len(panel.z))
    fitted = log_densities(panel.q_grid, everything)
    # Draws in proportion to the posterior. Rounding their numbers is made up for in the prior.
    copies = np.ceil(50 * np.exp(fitted - fitted.max())).astype(int)
    log_prior = np.log(copies) - fitted
    draws = {key: np.repeat(values, copies, axis=0) for key, values in points.items()}
    halves = [model.pointwise(draws, part).log_density for part in (slice(0, 2), slice(2, None))]
    actual = np.log(copies.sum()) - logsumexp(-np.hstack(halves), axis=0)
    for cell, row in enumerate(np.flatnonzero(DATA["cases"].notna())):
        q_grid = zoo.build(name, DATA.assign(cases=DATA["cases"].mask(DATA.index == row)), **OPTIONS[name]).panel.q_grid
        whole, rest = (
            logsumexp(log_prior + log_densities(q_grid, subset)) for subset in (everything, everything != cell)
        )
        assert actual[cell] == pytest.approx(whole - rest, abs=1e-8)


def test_a_long_series_is_interpolated_closely():
    rng = np.random.default_rng(1)
    periods = np.arange(60)
    area = UnitSeries(rng.normal(0, 0.4, (3, 60)), rng.uniform(2, 30, 60), *rng.uniform(0.1, 0.9, (4, 3)), True)
    factor = np.exp(np.append(rng.normal(0, 0.02, 59), 0.7))
    singly = np.concatenate([left_out(area, periods[[t]], factor[[t]]) for t in periods], axis=2)
    np.testing.assert_allclose(left_out(area, periods, factor), singly, atol=1e-6)
