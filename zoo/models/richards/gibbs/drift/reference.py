"""A penalised fit of each unit's latent vector, around which the moves of --errors drift approximate the likelihood.

The fit only shapes proposals, so typical values stand in for the curve and the variances.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from zoo.models.richards.curve import THETAS
from zoo.models.richards.data.counts import CUBIC_KNOTS
from zoo.models.richards.data.series import DAYS_IN_WEEK
from zoo.models.richards.departures import OUTLIER_DISPERSION, Departures
from zoo.models.richards.rough import RoughFit

TYPICAL_DISPERSION = 0.3
TYPICAL_SIGMA2_DRIFT = 0.05
TYPICAL_SIGMA2_WEEKDAY = 0.5

# Fisher scoring makes this many steps, none of which moves a level or a weekday effect by more than `LARGEST_STEP`.
SCORING_STEPS = 12
LARGEST_STEP = 1.0


class Reference(NamedTuple):
    """The fitted level of each knot, the weekday effects as (unit, 7) or (unit, 0), and the mean of each count."""

    level: np.ndarray
    weekday: np.ndarray
    mean: np.ndarray


def fit_reference(departures: Departures, rough: RoughFit) -> Reference:
    """Return the conditional mode of every unit's levels and weekday effects, given its rough logistic curve."""
    by_unit = [_fit_unit(departures, rough, i) for i in range(len(departures.n_knots))]
    levels, weekdays, means = zip(*by_unit, strict=True)
    return Reference(np.concatenate(levels), np.array(weekdays), np.concatenate(means))


def _fit_unit(departures: Departures, rough: RoughFit, i: int) -> Reference:
    counts = departures.counts
    rows = counts.counts_of(i)
    knots = counts.knots_of(i)
    n_knots = departures.n_knots[i]
    n_days = DAYS_IN_WEEK if counts.daily else 0

    # The latent vector has the levels and then the weekday effects. The design takes it to each count's log rate.
    interpolation = np.zeros((len(counts.y[rows]), n_knots))
    nearest_knots = counts.first_knot[rows, None] + np.arange(CUBIC_KNOTS)
    np.put_along_axis(interpolation, nearest_knots, counts.weights[rows], axis=1)
    weekday_indicators = counts.weekday[rows, None] == np.arange(n_days)
    design = np.hstack([interpolation, weekday_indicators])
    dispersion = np.where(counts.is_outlier[rows], OUTLIER_DISPERSION, TYPICAL_DISPERSION / counts.periods[rows])

    curves = dict(zip(THETAS, rough.theta, strict=True), xi=np.ones(len(rough.span)))
    prior_mean = np.pad(departures.trend(curves, i, counts.knots[knots]), (0, n_days))
    to_shocks = departures.shock_matrix(i)
    prior_precision = block_diag(
        to_shocks.T @ to_shocks / TYPICAL_SIGMA2_DRIFT, np.eye(n_days) / TYPICAL_SIGMA2_WEEKDAY
    )

    latent = np.pad(counts.rough_level[knots], (0, n_days))
    for _ in range(SCORING_STEPS):
        mean = counts.width[rows] * np.exp(design @ latent)
        information = mean / (1 + dispersion * mean)
        score = (counts.y[rows] - mean) / (1 + dispersion * mean)
        grad = score @ design - prior_precision @ (latent - prior_mean)
        step = np.linalg.solve(design.T * information @ design + prior_precision, grad)
        latent += step / max(np.abs(step).max() / LARGEST_STEP, 1.0)
    return Reference(
        level=latent[:n_knots], weekday=latent[n_knots:], mean=counts.width[rows] * np.exp(design @ latent)
    )
