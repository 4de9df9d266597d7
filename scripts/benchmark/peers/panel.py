"""`poisson-panel` for nutpie. The three means and the effects' averages are integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag, helmert

from scripts.benchmark.peers.base import Nutpie, normal_logp
from zoo.distributions import AR1
from zoo.models.panel.model import PoissonPanel


def plain(model: PoissonPanel, **settings: Any) -> Nutpie:
    """One intercept, and effects that sum to zero. The counts are large, so non-centring would gain nothing."""
    c, priors, vague = model.counts, model.priors, model.priors["mean_variance"]
    p, n, periods, first = c.x.shape[1], len(c.units), len(c.times), np.eye(c.x.shape[1])[0]

    def variance(kind: str, *shape: int) -> Any:
        return 1 / pm.Gamma(f"{kind}_precision", priors["precision_shape"], priors["precision_rate"], shape=shape)

    with pm.Model() as own:
        between, in_time = variance("unit"), variance("time")
        unit = pm.ZeroSumNormal("unit_level", pt.sqrt(between), shape=n)
        if model.terms.persistent_errors is None:
            time = pm.ZeroSumNormal("time_level", pt.sqrt(in_time), shape=periods)
            level, errors = vague + in_time / periods, 0.0
        else:
            rho, sd, spread = pm.Uniform("rho_cell", -1, 1), pt.sqrt(in_time), pt.sqrt(variance("cell"))
            steps = pm.Normal("steps", 0.0, sd, shape=periods - 1)
            errors = AR1("errors", c.time, spread**2 * np.ones(n), rho * np.ones(n), c.unit)
            time, level = pm.Deterministic("time_level", pt.concatenate([[0.0], steps.cumsum()])), in_time
        prior = vague + variance("coefficient", p) + first * (vague + between / n + level)
        beta = pm.Normal("coefficient", 0.0, pt.sqrt(prior), initval=first * np.log(c.y.sum() / c.exposure.sum()))
        log_rate = pt.dot(c.x, beta) + unit[c.unit] + time[c.time] + errors
        if model.terms.between is not None:
            of_means = pm.Normal("between_coefficient", 0.0, priors["between_sd"], shape=model.terms.between.size)
            log_rate += pt.dot(model.terms.unit_means, of_means)[c.unit]
        pm.Poisson("count", c.exposure * pt.exp(log_rate), observed=c.y.astype(np.int64))
    return Nutpie(own, **settings)


def whitened(model: PoissonPanel) -> Nutpie:
    """The effects sum to zero, and all the terms are decorrelated by the curvature at a rough fit."""
    c, priors, rough = model.counts, model.priors, model.counts.rough
    (p, n, periods), vague = (c.x.shape[1], len(c.units), len(c.times)), priors["mean_variance"]
    level = rough.coefficients + np.eye(p)[0] * (rough.unit.mean() + rough.time.mean())
    centre = np.concatenate([level, rough.unit - rough.unit.mean(), rough.time - rough.time.mean()])
    with pm.Model() as own:
        variances = 1 / pm.Gamma("precisions", priors["precision_shape"], priors["precision_rate"], shape=p + 2)
        basis = block_diag(np.eye(p), helmert(n).T, helmert(periods).T)
        design = np.hstack([c.x, np.eye(n)[c.unit], np.eye(periods)[c.time]]) @ basis
        curvature = (design.T * rough.mean) @ design + np.eye(basis.shape[1])
        root = basis @ np.linalg.inv(np.linalg.cholesky(curvature)).T
        terms = centre + pt.dot(root, pm.Flat("raw", shape=len(curvature)))
        beta, unit, time = terms[:p], terms[p : p + n], terms[p + n :]
        spread = vague + variances[:p] + np.eye(p)[0] * (2 * vague + variances[p] / n + variances[p + 1] / periods)
        prior = normal_logp(beta, spread) + normal_logp(unit, variances[p]) + normal_logp(time, variances[p + 1])
        log_mean = np.log(c.exposure) + pt.dot(c.x, beta) + unit[c.unit] + time[c.time]
        pm.Potential("all", prior + 0.5 * pt.log(variances[p:]).sum() + (c.y * log_mean - pt.exp(log_mean)).sum())
        pm.Deterministic("terms", terms)

    def named(draws: dict, rng: np.random.Generator) -> dict:
        terms = np.split(draws["terms"], [p, p + n], axis=1)
        found = dict(zip(("coefficient", "unit_level", "time_level"), terms, strict=True))
        return found | {"unit_precision": draws["precisions"][:, p], "time_precision": draws["precisions"][:, p + 1]}

    return Nutpie(own, named)
