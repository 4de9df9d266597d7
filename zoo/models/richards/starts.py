"""Dispersed starting values, around the rough fit to each unit and far enough from it for R-hat to mean something."""

import numpy as np

from zoo.models.richards.curve import CURVE_PARAMETERS, RATE, SIZE, TIME, richards_curve
from zoo.models.richards.data.series import DAYS_IN_WEEK, Series
from zoo.models.richards.departures import Departures
from zoo.models.richards.priors import CurvePriors
from zoo.models.richards.rough import RoughFit
from zoo.steps.base import Values


def independent_start(series: Series, rough: RoughFit, priors: CurvePriors, rng: np.random.Generator) -> Values:
    """Return a value for every free variable of the model with independent errors."""
    start = _curves(rough, rng)
    if priors.has_theta0:
        start["theta0"] = rough.floor + 0.05 * rough.theta[SIZE] * rng.standard_normal(len(series.units))

    fitted = richards_curve(series.t, *(start[name][series.unit] for name in CURVE_PARAMETERS))
    squared_errors = (series.y - rough.floor[series.unit] - fitted) ** 2
    if not priors.pooled:
        start["sigma2"] = np.bincount(series.unit, squared_errors) / np.diff(series.starts)
        return start

    start["sigma2"] = squared_errors.mean()
    theta = np.array([start["theta1"], start["theta2"], start["theta3"]])
    return start | _population(theta, len(series.covariates), rng)


def drift_start(departures: Departures, rough: RoughFit, priors: CurvePriors, rng: np.random.Generator) -> Values:
    """Return a value for every free variable of --errors drift. The shocks take each curve to its rough levels."""
    counts = departures.counts
    n_units = len(departures.series.units)

    start = _curves(rough, rng)
    if priors.pooled:
        theta = np.array([np.log(start["theta1"]), np.log(start["theta2"]), start["theta3"]])
        start |= _population(theta, len(departures.series.covariates), rng)

    levels = counts.rough_level + 0.1 * rng.standard_normal(len(counts.knots))
    shock = np.empty(len(levels))
    for i in range(n_units):
        knots = counts.knots_of(i)
        shock[knots] = departures.shock_matrix(i) @ (levels[knots] - departures.trend(start, i, counts.knots[knots]))

    start["shock"] = shock
    start["sigma2_drift"] = np.bincount(counts.knot_unit, shock**2) / departures.n_knots
    start["dispersion"] = np.exp(rng.normal(-1.5, 0.7, n_units))
    if counts.daily:
        start["weekday"] = rng.normal(0.0, 0.05, (n_units, DAYS_IN_WEEK))
        start["sigma2_weekday"] = np.exp(rng.normal(-4.0, 0.7, n_units))
    return start


def _curves(rough: RoughFit, rng: np.random.Generator) -> Values:
    noise = rng.standard_normal(rough.theta.shape)
    return {
        "theta1": rough.theta[SIZE] * np.exp(0.2 * noise[SIZE]),
        "theta2": rough.theta[RATE] * np.exp(0.2 * noise[RATE]),
        "theta3": rough.theta[TIME] + 0.02 * rough.span * noise[TIME],
        "xi": np.exp(0.7 * rng.standard_normal(len(rough.span))),
    }


def _population(theta: np.ndarray, n_covariates: int, rng: np.random.Generator) -> Values:
    """Starting values of the regressions that suit the (3, unit) values `theta`."""
    sd = theta.std(axis=1)
    start = {
        "sigma2_theta": theta.var(axis=1) * np.exp(rng.standard_normal(3)),
        "alpha": theta.mean(axis=1) + 0.3 * sd * rng.standard_normal(3),
    }
    if n_covariates:
        start["tau"] = np.exp(rng.standard_normal(3))
        start["lam"] = np.exp(rng.standard_normal((3, n_covariates)))
        start["beta"] = 0.3 * sd[:, None] * rng.standard_normal((3, n_covariates))
    return start
