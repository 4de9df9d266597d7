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
    """W and any trend are non-centred. Unknown log rates stay centred, since most counts say much about them."""
    panel = model.panel
    (values, vectors) = areas.eigenbasis(model.graph)
    with pm.Model() as peer_model:
        mean = pt.dot(panel.x, areas.plain_coefficients(model)) + areas.trend(model)
        tau2 = model.variance("tau2").define()
        lam = model.dependence("lam").define()
        raw = pm.Normal("raw", shape=len(values))
        w = pm.Deterministic("W", pt.dot(vectors, pt.sqrt(tau2 / (1 - lam + lam * values)) * raw))
        series = {"series": panel.unit, "mean": mean, "innovation_variance": areas.noise(model)}
        if panel.counts is None:
            AR1("log_rate", panel.time, **series, probit=w, scale=np.sqrt(panel.q), observed=panel.z)
        else:
            limit = w_limit(panel)
            log_rate = AR1(
                "log_rate", panel.time, **series, probit=pt.clip(w, -limit, limit), initval=panel.crude_log_rates
            )
            areas.observe(panel.counts, log_rate)
    return Nutpie(peer_model)


def peer(model: Svar, centred: bool) -> Nutpie:
    """Unless `centred`, W is in the Laplacian's eigenbasis, where each coefficient is as far non-centred as its
    share of the data's information calls for."""
    panel = model.panel
    field = model.graph
    seen, area = np.unique(panel.unit, return_inverse=True)
    with pm.Model() as peer_model:
        beta = areas.coefficients(model, 0.05)
        sigma2 = areas.noise(model)
        tau2 = model.variance("tau2").define()
        lam = model.dependence("lam").define()
        raw = pm.Flat("raw", shape=field.n)
        if centred:
            w = pm.Deterministic("W", 1.0 + 0.5 * raw)
            form = quadratic(field, w, lam) / tau2
            pm.Potential("field", 0.5 * (logdet(field, lam) - field.n * pt.log(tau2) - form))
            pm.Potential("data", _log_likelihood(model, w[seen], area, beta, sigma2))
            return Nutpie(peer_model, adaptation="diag")
        values, vectors = areas.eigenbasis(field)
        precision = (1 - lam + lam * values) / tau2
        scale = (precision + 2.0 * (vectors[seen] ** 2).sum(axis=0)) ** -0.5
        coefficients = pm.Deterministic("coefficients", scale * raw)
        pm.Potential("field", normal_logp(coefficients, 1 / precision) + pt.log(scale).sum())
        pm.Potential("data", _log_likelihood(model, pt.dot(vectors[seen], coefficients), area, beta, sigma2))
    return Nutpie(peer_model, lambda draws, rng: draws | {"W": draws["coefficients"] @ vectors.T})


def _log_likelihood(model: Svar, w: Any, area: np.ndarray, beta: Any, sigma2: Any) -> Any:
    panel = model.panel
    gap = gaps(model.panel)
    rho = pt.erf(w / np.sqrt(2))
    tail = pt.erfc(pt.abs(w) / np.sqrt(2))
    complement = tail * (2 - tail)
    root_q = np.sqrt(panel.q)
    r = panel.z / root_q - pt.dot(panel.x / root_q[:, None], beta)
    first, steady, late = (np.flatnonzero(chosen) for chosen in (gap == 0, gap == 1, gap > 1))
    slope = rho[area[late]] ** gap[late]
    variance = (1 - slope**2) / complement[area[late]]
    squares = (complement * r[first] ** 2).sum() + ((r[steady] - rho[area[steady]] * r[steady - 1]) ** 2).sum()
    squares += ((r[late] - slope * r[late - 1]) ** 2 / variance).sum()
    return 0.5 * (pt.log(complement).sum() - pt.log(variance).sum() - len(gap) * pt.log(sigma2) - squares / sigma2)
