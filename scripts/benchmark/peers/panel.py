"""`poisson-panel` for nutpie. The three means and the effects' averages are integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag, helmert

from scripts.benchmark.peers.base import Nutpie, normal_logp
from zoo.distributions import AR1
from zoo.models.base import Draws
from zoo.models.panel.model import PoissonPanel


def plain(model: PoissonPanel, **settings: Any) -> Nutpie:
    """Return the model with one intercept, and with effects that sum to zero.

    The counts are large, so non-centring would gain nothing. The settings are those of `nutpie.sample`.
    """
    counts = model.counts
    priors = model.priors
    mean_variance = priors["mean_variance"]
    n_coefficients = counts.x.shape[1]
    n_units = len(counts.units)
    n_periods = len(counts.times)
    is_intercept = np.eye(n_coefficients)[0]

    def variance(kind: str, *shape: int) -> Any:
        return 1 / pm.Gamma(f"{kind}_precision", priors["precision_shape"], priors["precision_rate"], shape=shape)

    with pm.Model() as peer:
        unit_variance = variance("unit")
        time_variance = variance("time")
        unit = pm.ZeroSumNormal("unit_level", pt.sqrt(unit_variance), shape=n_units)

        if model.terms.persistent_errors is None:
            time = pm.ZeroSumNormal("time_level", pt.sqrt(time_variance), shape=n_periods)
            time_level_variance = mean_variance + time_variance / n_periods
            errors = 0.0
        else:
            rho = pm.Uniform("rho_cell", -1, 1)
            error_sd = pt.sqrt(variance("cell"))
            steps = pm.Normal("steps", 0.0, pt.sqrt(time_variance), shape=n_periods - 1)
            errors = AR1("errors", counts.time, error_sd**2 * np.ones(n_units), rho * np.ones(n_units), counts.unit)
            time = pm.Deterministic("time_level", pt.concatenate([[0.0], steps.cumsum()]))
            time_level_variance = time_variance

        # The intercept's prior takes up the variances of the levels that were removed from the effects.
        level_variance = mean_variance + unit_variance / n_units + time_level_variance
        beta_variance = mean_variance + variance("coefficient", n_coefficients) + is_intercept * level_variance
        start = is_intercept * np.log(counts.y.sum() / counts.exposure.sum())
        beta = pm.Normal("coefficient", 0.0, pt.sqrt(beta_variance), initval=start)

        log_rate = pt.dot(counts.x, beta) + unit[counts.unit] + time[counts.time] + errors
        if model.terms.between is not None:
            between = pm.Normal("between_coefficient", 0.0, priors["between_sd"], shape=model.terms.between.size)
            log_rate += pt.dot(model.terms.unit_means, between)[counts.unit]
        pm.Poisson("count", counts.exposure * pt.exp(log_rate), observed=counts.y.astype(np.int64))
    return Nutpie(peer, **settings)


def _whitening(model: PoissonPanel) -> tuple[np.ndarray, np.ndarray]:
    """Return a rough fit of the coefficients and the zero-sum effects, and a square root of their covariance there."""
    counts = model.counts
    rough = counts.rough
    n_coefficients = counts.x.shape[1]
    n_units = len(counts.units)
    n_periods = len(counts.times)

    coefficients = rough.coefficients + np.eye(n_coefficients)[0] * (rough.unit.mean() + rough.time.mean())
    centre = np.concatenate([coefficients, rough.unit - rough.unit.mean(), rough.time - rough.time.mean()])

    basis = block_diag(np.eye(n_coefficients), helmert(n_units).T, helmert(n_periods).T)
    design = np.hstack([counts.x, np.eye(n_units)[counts.unit], np.eye(n_periods)[counts.time]]) @ basis
    curvature = (design.T * rough.mean) @ design + np.eye(basis.shape[1])
    return centre, basis @ np.linalg.inv(np.linalg.cholesky(curvature)).T


def whitened(model: PoissonPanel) -> Nutpie:
    """Return the model with zero-sum effects, and with all its terms decorrelated by the curvature at a rough fit."""
    counts = model.counts
    priors = model.priors
    mean_variance = priors["mean_variance"]
    p = counts.x.shape[1]
    n_units = len(counts.units)
    n_periods = len(counts.times)
    centre, root = _whitening(model)

    with pm.Model() as peer:
        # The variances are those of the p coefficients, of the units' effects and of the periods' effects.
        variances = 1 / pm.Gamma("precisions", priors["precision_shape"], priors["precision_rate"], shape=p + 2)
        unit_variance = variances[p]
        time_variance = variances[p + 1]

        terms = centre + pt.dot(root, pm.Flat("raw", shape=root.shape[1]))
        beta = terms[:p]
        unit = terms[p : p + n_units]
        time = terms[p + n_units :]

        level_variance = 2 * mean_variance + unit_variance / n_units + time_variance / n_periods
        beta_variance = mean_variance + variances[:p] + np.eye(p)[0] * level_variance
        log_prior = (
            normal_logp(beta, beta_variance) + normal_logp(unit, unit_variance) + normal_logp(time, time_variance)
        )
        log_prior += 0.5 * pt.log(variances[p:]).sum()  # Effects that sum to zero have one dimension fewer.

        log_mean = np.log(counts.exposure) + pt.dot(counts.x, beta) + unit[counts.unit] + time[counts.time]
        pm.Potential("all", log_prior + (counts.y * log_mean - pt.exp(log_mean)).sum())
        pm.Deterministic("terms", terms)

    def with_model_names(draws: Draws, rng: np.random.Generator) -> Draws:
        coefficient, unit_level, time_level = np.split(draws["terms"], [p, p + n_units], axis=1)
        return {
            "coefficient": coefficient,
            "unit_level": unit_level,
            "time_level": time_level,
            "unit_precision": draws["precisions"][:, p],
            "time_precision": draws["precisions"][:, p + 1],
        }

    return Nutpie(peer, with_model_names)
