"""The updates of each unit's dispersion, and of the variances of its shocks and its weekday effects."""

import math

import numpy as np

from zoo.models.richards.gibbs.drift.state import Data, State, knots_of, log_mean
from zoo.numerics import variance
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.metropolis import accept_and_record
from zoo.numerics.vectors import dot

# The counts' means are computed once for this many proposals of a dispersion.
DISPERSION_PROPOSALS = 2


@kernel
def _dispersion_log_density(data: Data, i: int, means: Array, log_dispersion: float) -> float:
    """The conditional log density of the log dispersion of unit i, whose counts have these means."""
    logp = -0.5 * ((log_dispersion - math.log(data.dispersion_median)) / data.dispersion_spread) ** 2

    first = data.starts[i]
    y = data.y[first:]
    is_outlier = data.is_outlier[first:]
    periods = data.periods[first:]
    period_shape = math.exp(-log_dispersion)
    log_gamma_of_period_shape = math.lgamma(period_shape)
    for j in range(len(means)):
        if is_outlier[j]:
            continue
        shape = periods[j] * period_shape
        logp -= (y[j] + shape) * math.log1p(means[j] / shape)
        if y[j] > 0:
            log_gamma_of_shape = log_gamma_of_period_shape if periods[j] == 1.0 else math.lgamma(shape)
            logp += math.lgamma(y[j] + shape) - log_gamma_of_shape + y[j] * log_dispersion
    return logp


@kernel
def update_dispersion(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update each unit's dispersion by random-walk Metropolis on its logarithm."""
    change = 0.0
    for i in range(len(state.xi)):
        first = data.starts[i]
        level = state.level[knots_of(data, i)]
        weekday = state.weekday[i]
        means = np.empty(data.starts[i + 1] - first)
        for j in range(len(means)):
            means[j] = math.exp(log_mean(data, first + j, level, weekday))

        current = math.log(state.dispersion[i])
        logp = _dispersion_log_density(data, i, means, current)
        for _ in range(DISPERSION_PROPOSALS):
            proposal = current + scales[i] * rng.standard_normal()
            proposal_logp = _dispersion_log_density(data, i, means, proposal)
            if accept_and_record(proposal_logp - logp, accepted, i, rng):
                # The model's logp is a density of the dispersion, and not of its logarithm.
                change += proposal_logp - logp + current - proposal
                state.dispersion[i] = math.exp(proposal)
                current = proposal
                logp = proposal_logp
    return change


@kernel
def draw_variances(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw each unit's sigma2_drift and sigma2_weekday from their inverse-gamma conditionals."""
    change = 0.0
    for i in range(len(state.xi)):
        # A unit's first shock has a fixed variance.
        shocks = state.shock[knots_of(data, i)][1:]
        shape = data.drift_shape + len(shocks) / 2
        scale = data.drift_scale + dot(shocks, shocks) / 2
        change += variance.redraw(shape, scale, state.sigma2_drift, i, rng)

        weekday = state.weekday[i]
        if len(weekday):
            shape = data.weekday_shape + len(weekday) / 2
            scale = data.weekday_scale + dot(weekday, weekday) / 2
            change += variance.redraw(shape, scale, state.sigma2_weekday, i, rng)
    return change
