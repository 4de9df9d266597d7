"""The joint update of a unit's variances and its latent vector, under --errors drift.

Given the shocks, sigma2_drift is known far better than the counts know it, so its exact draw takes small steps. The
same holds for sigma2_weekday. This move proposes a variance by a random walk, and carries the latent vector along so
that it keeps its whitened position in a Gaussian approximation of its conditional. It is a deterministic version of the
joint update of Knorr-Held and Rue (2002), "On block updating in Markov random field models for disease mapping".
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.gibbs.drift import levels
from zoo.models.richards.gibbs.drift.state import Data, State, fill_trend, knots_of, n_knots_of
from zoo.models.richards.gibbs.population import curve_of
from zoo.numerics import dense, variance
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.metropolis import accept_and_record
from zoo.numerics.vectors import add_scaled, copy_into


class _Approximation(NamedTuple):
    """A normal distribution, by its mean and the Cholesky factor L of its precision."""

    mean: Array
    lower: Array
    log_determinant: float  # Of L


@kernel
def _approximate(data: Data, state: State, i: int) -> _Approximation:
    """The conditional of the latent vector of unit i, by one step of Fisher scoring from the reference fit."""
    lower = levels.precision_cholesky(data, state, i)
    reference = np.empty(len(lower))
    copy_into(reference, data.reference_level[knots_of(data, i)])
    copy_into(reference[n_knots_of(data, i) :], data.reference_weekday[i])

    # `mean` holds the gradient, then the step, and then the mean.
    mean = np.empty(len(lower))
    levels.log_density(data, state, i, reference, state.trend, mean)
    dense.solve_lower_in_place(lower, mean)
    dense.solve_transposed_in_place(lower, mean)
    add_scaled(mean, 1.0, reference)

    log_determinant = 0.0
    for k in range(len(lower)):
        log_determinant += math.log(lower[k, k])
    return _Approximation(mean, lower, log_determinant)


@kernel
def _transport(latent: Array, old: _Approximation, new: _Approximation) -> Array:
    """The vector that has the same whitened position L'(latent - mean) under `new` as `latent` has under `old`."""
    moved = np.zeros(len(latent))
    for row in range(len(latent)):
        distance = latent[row] - old.mean[row]
        for column in range(row + 1):
            moved[column] += old.lower[row, column] * distance
    dense.solve_transposed_in_place(new.lower, moved)
    add_scaled(moved, 1.0, new.mean)
    return moved


@kernel
def _joint_log_density(data: Data, state: State, i: int, latent: Array) -> float:
    """The conditional log density of the latent vector and the variances of unit i."""
    logp = levels.log_density(data, state, i, latent, state.trend, np.empty(len(latent)))
    logp += variance.log_density(state.sigma2_drift[i], data.drift_shape, data.drift_scale)
    logp -= 0.5 * (n_knots_of(data, i) - 1) * math.log(state.sigma2_drift[i])

    n_days = state.weekday.shape[1]
    if n_days:
        logp += variance.log_density(state.sigma2_weekday[i], data.weekday_shape, data.weekday_scale)
        logp -= 0.5 * n_days * math.log(state.sigma2_weekday[i])
    return logp


@kernel
def update_variances_and_levels(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update each unit's sigma2_drift, and then any sigma2_weekday, each together with the unit's latent vector."""
    n_variances = len(scales) // len(state.xi)
    change = 0.0
    for i in range(len(state.xi)):
        fill_trend(data, i, curve_of(state, i), state.trend)
        latent = levels.latent_of(data, state, i)
        logp = _joint_log_density(data, state, i, latent)
        approximation = _approximate(data, state, i)

        for k in range(n_variances):
            variances = state.sigma2_drift if k == 0 else state.sigma2_weekday
            slot = n_variances * i + k
            old_variance = variances[i]
            jump = scales[slot] * rng.standard_normal()
            variances[i] = old_variance * math.exp(jump)

            proposed = _approximate(data, state, i)
            proposal = _transport(latent, approximation, proposed)
            proposal_logp = _joint_log_density(data, state, i, proposal)
            log_jacobian = jump + approximation.log_determinant - proposed.log_determinant
            if accept_and_record(proposal_logp - logp + log_jacobian, accepted, slot, rng):
                change += proposal_logp - logp
                logp = proposal_logp
                latent = proposal
                approximation = proposed
                levels.set_latent(data, state, i, latent)
            else:
                variances[i] = old_variance
    return change
