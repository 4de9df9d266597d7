"""`hiv-svar` for nutpie."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scripts.benchmark.peers import areas
from scripts.benchmark.peers.base import Nutpie, normal_logp
from zoo.distributions import AR1
from zoo.distributions.leroux import logdet, quadratic
from zoo.models.hiv.svar.autoregression import gaps, w_limit
from zoo.models.hiv.svar.model import Svar


def plain(model: Svar) -> Nutpie:
    """Return the model with W and any trend non-centred. Unknown log rates stay centred, since counts inform them."""
    panel = model.panel
    eigenvalues, eigenvectors = areas.eigenbasis(model.graph)
    with pm.Model() as peer:
        mean = pt.dot(panel.x, areas.plain_coefficients(model)) + areas.trend(model)
        tau2 = model.variance("tau2").define()
        lam = model.dependence("lam").define()
        raw = pm.Normal("raw", shape=len(eigenvalues))
        w = pm.Deterministic("W", pt.dot(eigenvectors, pt.sqrt(tau2 / (1 - lam + lam * eigenvalues)) * raw))

        series = {"series": panel.unit, "mean": mean, "innovation_variance": areas.noise_variance(model)}
        if panel.counts is None:
            AR1("log_rate", panel.time, **series, probit=w, scale=np.sqrt(panel.q), observed=panel.z)
        else:
            limit = w_limit(panel)
            probit = pt.clip(w, -limit, limit)
            log_rate = AR1("log_rate", panel.time, **series, probit=probit, initval=panel.crude_log_rates)
            areas.observe(panel.counts, log_rate)
    return Nutpie(peer)


def hand_tuned(model: Svar, centred: bool) -> Nutpie:
    """Return the model with rescaled coefficients and a likelihood that is written out.

    Unless `centred`, W is in the Laplacian's eigenbasis. Each of its coefficients is then partially non-centred,
    according to how much the data say about that coefficient.
    """
    field = model.graph
    observed_areas, area_of_cell = np.unique(model.panel.unit, return_inverse=True)
    with pm.Model() as peer:
        beta = areas.rescaled_coefficients(model, 0.05)
        sigma2 = areas.noise_variance(model)
        tau2 = model.variance("tau2").define()
        lam = model.dependence("lam").define()
        raw = pm.Flat("raw", shape=field.n)

        if centred:
            w = pm.Deterministic("W", 1.0 + 0.5 * raw)
            quadratic_form = quadratic(field, w, lam) / tau2
            pm.Potential("field", 0.5 * (logdet(field, lam) - field.n * pt.log(tau2) - quadratic_form))
            pm.Potential("data", _log_likelihood(model, w[observed_areas], area_of_cell, beta, sigma2))
            return Nutpie(peer, adaptation="diag")

        eigenvalues, eigenvectors = areas.eigenbasis(field)
        prior_precision = (1 - lam + lam * eigenvalues) / tau2
        data_precision = 2.0 * (eigenvectors[observed_areas] ** 2).sum(axis=0)  # A rough guess is enough.
        scale = (prior_precision + data_precision) ** -0.5
        coefficients = pm.Deterministic("coefficients", scale * raw)
        pm.Potential("field", normal_logp(coefficients, 1 / prior_precision) + pt.log(scale).sum())
        w = pt.dot(eigenvectors[observed_areas], coefficients)
        pm.Potential("data", _log_likelihood(model, w, area_of_cell, beta, sigma2))
    return Nutpie(peer, lambda draws, rng: draws | {"W": draws["coefficients"] @ eigenvectors.T})


def _log_likelihood(model: Svar, w: Any, area: np.ndarray, beta: Any, sigma2: Any) -> Any:
    """Return the log likelihood of the AR(1) series, up to a constant. `area` gives each cell's index in `w`."""
    panel = model.panel
    rho = pt.erf(w / np.sqrt(2))
    # 1 - rho^2 is computed from the normal's tail, which stays accurate as rho nears 1.
    tail = pt.erfc(pt.abs(w) / np.sqrt(2))
    one_minus_rho2 = tail * (2 - tail)

    root_q = np.sqrt(panel.q)
    residual = panel.z / root_q - pt.dot(panel.x / root_q[:, None], beta)

    # A cell begins its series, or follows the period before it, or follows a gap.
    gap = gaps(panel)
    first = np.flatnonzero(gap == 0)
    consecutive = np.flatnonzero(gap == 1)
    after_gap = np.flatnonzero(gap > 1)
    gap_rho = rho[area[after_gap]] ** gap[after_gap]
    gap_variance = (1 - gap_rho**2) / one_minus_rho2[area[after_gap]]

    squares = (one_minus_rho2 * residual[first] ** 2).sum()
    squares += ((residual[consecutive] - rho[area[consecutive]] * residual[consecutive - 1]) ** 2).sum()
    squares += ((residual[after_gap] - gap_rho * residual[after_gap - 1]) ** 2 / gap_variance).sum()
    log_precisions = pt.log(one_minus_rho2).sum() - pt.log(gap_variance).sum() - len(gap) * pt.log(sigma2)
    return 0.5 * (log_precisions - squares / sigma2)
