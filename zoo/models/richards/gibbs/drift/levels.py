"""The Hamiltonian update of each unit's latent vector, which is its levels followed by its weekday effects.

The vector is whitened by an approximation of its conditional precision, so that its target is nearly a standard normal.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.data.counts import CUBIC_KNOTS, NO_WEEKDAY
from zoo.models.richards.departures import FILTER_LENGTH, PIN_SD
from zoo.models.richards.gibbs.drift.state import (
    Data,
    State,
    dispersion_of,
    fill_shocks,
    fill_trend,
    knots_of,
    log_mean,
    n_knots_of,
)
from zoo.models.richards.gibbs.population import curve_of
from zoo.numerics import dense, hmc
from zoo.numerics.integrators import leapfrog
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import add_scaled, copy_into

# A little under a quarter of an orbit of a standard normal, after which a draw is nearly independent.
TRAJECTORY_LENGTH = 1.3

# This bounds the cost of a unit whose step size has become small.
MOST_LEAPFROG_STEPS = 12

# The leapfrog integrator is unstable on a standard normal from a step size of 2, so tuning stops well short of that.
LARGEST_STEP_SIZE = 1.0


@kernel
def latent_of(data: Data, state: State, i: int) -> Array:
    """Return a copy of the latent vector of unit i."""
    n_knots = n_knots_of(data, i)
    latent = np.empty(n_knots + state.weekday.shape[1])
    copy_into(latent, state.level[knots_of(data, i)])
    copy_into(latent[n_knots:], state.weekday[i])
    return latent


@kernel
def set_latent(data: Data, state: State, i: int, latent: Array) -> None:
    """Set the latent vector of unit i to the one that `log_density` was last given, along with its shocks."""
    n_knots = n_knots_of(data, i)
    copy_into(state.level[knots_of(data, i)], latent[:n_knots])
    copy_into(state.shock[knots_of(data, i)], state.proposed_shock[:n_knots])
    copy_into(state.weekday[i], latent[n_knots:])


@kernel
def levels_log_prior(data: Data, state: State, i: int, level: Array, trend: Array, grad: Array) -> float:
    """Return the log prior density of the levels of unit i, and overwrite `grad` with its gradient.

    `level` may be a whole latent vector, of which only the levels are read. The shocks that these levels imply are left
    in `state.proposed_shock`.
    """
    shock = state.proposed_shock
    sigma2 = state.sigma2_drift[i]
    filters = data.filters[knots_of(data, i)]
    pin_logp, squares = fill_shocks(data, i, level, trend, shock)

    for k in range(len(grad)):
        grad[k] = 0.0
    grad[data.pin[i]] -= shock[0] / PIN_SD**2
    for k in range(1, len(filters)):
        for lag in range(min(FILTER_LENGTH, k + 1)):
            grad[k - lag] -= filters[k, lag] * shock[k] / sigma2
    return pin_logp - 0.5 * squares / sigma2


@kernel
def log_density(data: Data, state: State, i: int, latent: Array, trend: Array, grad: Array) -> float:
    """Return the conditional log density of a latent vector of unit i, and overwrite `grad` with its gradient."""
    n_knots = n_knots_of(data, i)
    weekday = latent[n_knots:]
    logp = levels_log_prior(data, state, i, latent, trend, grad)
    for day in range(len(weekday)):
        grad[n_knots + day] = -weekday[day] / state.sigma2_weekday[i]
        logp -= 0.5 * weekday[day] ** 2 / state.sigma2_weekday[i]

    y = data.y
    weights = data.weights
    unit_dispersion = state.dispersion[i]
    for j in range(data.starts[i], data.starts[i + 1]):
        predictor = log_mean(data, j, latent, weekday)
        mean = math.exp(predictor)
        dispersion = dispersion_of(data, j, unit_dispersion)
        logp += y[j] * predictor - (y[j] + 1.0 / dispersion) * math.log1p(dispersion * mean)

        score = (y[j] - mean) / (1.0 + dispersion * mean)
        first_knot = data.first_knot[j]
        for k in range(CUBIC_KNOTS):
            grad[first_knot + k] += score * weights[j, k]
        day = data.weekday[j]
        if day != NO_WEEKDAY:
            grad[n_knots + day] += score
    return logp


@kernel
def precision_cholesky(data: Data, state: State, i: int) -> Array:
    """Return the Cholesky factor of the approximate precision of the latent vector of unit i.

    The precision is the prior's plus the Fisher information at the reference fit. It depends neither on the
    latent vector nor on the curve, so the moves that use it need no correction.
    """
    n_knots = n_knots_of(data, i)
    size = n_knots + state.weekday.shape[1]
    precision = np.zeros((size, size))

    filters = data.filters[knots_of(data, i)]
    sigma2 = state.sigma2_drift[i]
    precision[data.pin[i], data.pin[i]] = 1.0 / PIN_SD**2
    for k in range(1, n_knots):
        lags = min(FILTER_LENGTH, k + 1)
        for a in range(lags):
            for b in range(a, lags):
                precision[k - a, k - b] += filters[k, a] * filters[k, b] / sigma2
    for k in range(n_knots, size):
        precision[k, k] = 1.0 / state.sigma2_weekday[i]

    weights = data.weights
    unit_dispersion = state.dispersion[i]
    for j in range(data.starts[i], data.starts[i + 1]):
        information = 1.0 / (1.0 / data.reference_mean[j] + dispersion_of(data, j, unit_dispersion))
        first_knot = data.first_knot[j]
        for a in range(CUBIC_KNOTS):
            for b in range(a + 1):
                precision[first_knot + a, first_knot + b] += information * weights[j, a] * weights[j, b]

        if data.weekday[j] != NO_WEEKDAY:
            day_row = n_knots + data.weekday[j]
            precision[day_row, day_row] += information
            for a in range(CUBIC_KNOTS):
                precision[day_row, first_knot + a] += information * weights[j, a]

    _factorise_in_place(precision, n_knots)
    return precision


@kernel
def _factorise_in_place(matrix: Array, n_knots: int) -> None:
    """Replace a precision by its Cholesky factor, in which the rows of the knots are banded too."""
    for row in range(len(matrix)):
        first = max(row - CUBIC_KNOTS + 1, 0) if row < n_knots else 0
        for column in range(first, row + 1):
            start = max(column - CUBIC_KNOTS + 1, first) if column < n_knots else first
            total = matrix[row, column]
            for k in range(start, column):
                total -= matrix[row, k] * matrix[column, k]
            matrix[row, column] = np.sqrt(total) if column == row else total / matrix[column, column]


class _Whitening(NamedTuple):
    """The map from a position z to the latent vector `origin` + L'^-1 z of one unit."""

    data: Data
    state: State
    unit: int
    lower: Array
    origin: Array
    latent: Array  # The vector at the last position that was evaluated


@kernel
def _whitened_logp_and_grad(position: Array, grad: Array, is_last: bool, whitening: _Whitening) -> float:
    latent = whitening.latent
    copy_into(latent, position)
    dense.solve_transposed_in_place(whitening.lower, latent)
    add_scaled(latent, 1.0, whitening.origin)

    logp = log_density(whitening.data, whitening.state, whitening.unit, latent, whitening.state.trend, grad)
    dense.solve_lower_in_place(whitening.lower, grad)
    return logp


_transition = hmc.build_transition(_whitened_logp_and_grad)


@kernel
def update_levels(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update each unit's levels and weekday effects by Hamiltonian Monte Carlo."""
    change = 0.0
    for i in range(len(state.xi)):
        fill_trend(data, i, curve_of(state, i), state.trend)
        origin = latent_of(data, state, i)
        lower = precision_cholesky(data, state, i)
        grad = np.empty(len(origin))
        logp = log_density(data, state, i, origin, state.trend, grad)
        dense.solve_lower_in_place(lower, grad)

        scales[i] = min(scales[i], LARGEST_STEP_SIZE)
        # A random step size avoids trajectories that return to where they began.
        step_size = scales[i] * (0.6 + 0.6 * rng.random())
        integrator = leapfrog(step_size, min(math.ceil(TRAJECTORY_LENGTH / step_size), MOST_LEAPFROG_STEPS))

        whitening = _Whitening(data, state, i, lower, origin, np.empty(len(origin)))
        info = _transition(np.zeros(len(origin)), logp, grad, integrator, whitening, rng)
        accepted[i] = hmc.outcome(info)
        if info.is_accepted:
            change += info.logp - logp
            set_latent(data, state, i, whitening.latent)
    return change
