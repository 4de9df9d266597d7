"""Moves of the innovation variances. The state holds their candidates as logarithms.

Most candidates are unused, and conditioning on them would hold the hyperparameters nearly still. So each move of the
hyperparameters integrates the unused candidates out, and draws them again at its end.
"""

import math
from typing import Any

import numpy as np

from zoo.models.covariance.gibbs.draws import DRAW, KEEP, draw_log_gamma
from zoo.models.covariance.gibbs.reordering import reorder
from zoo.models.covariance.gibbs.state import Data, State, refresh_values, residual_squares
from zoo.models.covariance.gibbs.sticks import update_weights
from zoo.numerics import variance
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import FIRST, Array, Rng, kernel
from zoo.numerics.slices import stepping_out

# An unused candidate under a tiny lambda1 would otherwise overflow.
_LARGEST_LOG = 700.0

# The lines in (log lambda1, log lambda2) along which slices are taken. The first keeps lambda2 / lambda1 fixed.
_LAMBDA_DIRECTIONS = ((1.0, 1.0), (0.0, 1.0))

# The width of a log candidate's first slice, in approximate conditional standard deviations.
_SLICE_WIDTH = 3


@kernel
def variance_weights(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the sticks and their concentrations, the labels, and the candidates' order."""
    change = update_weights(state.variances, data.prior, _label_likelihood(data, state), scales, accepted, rng)
    times_are_independent = len(state.psi) == 0
    return change + reorder(state.variances, times_are_independent, rng)


@kernel
def _label_likelihood(data: Data, state: State) -> Array:
    """Return eta^(-n / 2) exp(-sum e^2 / (2 eta)) as (group, time, H), relative to each variance's best candidate."""
    log_eta = state.variances.candidate
    n_groups, n_times = data.present.shape
    n_candidates, n_blocks = log_eta.shape
    precision = np.empty(log_eta.shape)
    for h in range(n_candidates):
        for block in range(n_blocks):
            precision[h, block] = math.exp(-log_eta[h, block])

    likelihood = np.empty((n_groups, n_times, n_candidates))
    for m in range(n_groups):
        for t in range(n_times):
            block = state.variances.block[m, t]
            n = data.present[m, t]
            squares = residual_squares(state.cross[m, t], state.garps.value[m], t)
            largest = -math.inf
            for h in range(n_candidates):
                likelihood[m, t, h] = -0.5 * (n * log_eta[h, block] + squares * precision[h, block])
                largest = max(largest, likelihood[m, t, h])
            for h in range(n_candidates):
                likelihood[m, t, h] = exp_negative(likelihood[m, t, h] - largest)
    return likelihood


@kernel
def _sufficient_statistics(data: Data, state: State) -> tuple[Array, Array]:
    """Return half the number of innovations that have each candidate as their variance, and half their squares."""
    labels = state.variances.label
    blocks = state.variances.block
    half_n = np.zeros(state.variances.candidate.shape)
    half_squares = np.zeros(half_n.shape)
    for m in range(len(labels)):
        for t in range(labels.shape[1]):
            squares = residual_squares(state.cross[m, t], state.garps.value[m], t)
            half_n[labels[m, t], blocks[m, t]] += 0.5 * data.present[m, t]
            half_squares[labels[m, t], blocks[m, t]] += 0.5 * squares
    return half_n, half_squares


# Inverse-gamma candidates


@kernel
def _lambdas_logp(distance: float, arguments: Any) -> float:
    """Return the marginal log density of the lambdas' logarithms, at a distance along a line from where they are."""
    start1, start2, along1, along2, prior_shape, prior_rate, half_n, half_squares = arguments
    lambda1 = start1 * math.exp(along1 * distance)
    lambda2 = start2 * math.exp(along2 * distance)

    total = prior_shape * math.log(lambda1 * lambda2) - prior_rate * (lambda1 + lambda2)
    total += len(half_n) * (lambda1 * math.log(lambda2) - math.lgamma(lambda1))
    for i in range(len(half_n)):
        shape = lambda1 + half_n[i]
        total += math.lgamma(shape) - shape * math.log(lambda2 + half_squares[i])
    return total


_slice_lambdas = kernel(stepping_out(_lambdas_logp))


@kernel
def inverse_gamma_block(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Slice-sample both lambdas with every candidate integrated out, and then make the paper's step 5."""
    half_n, half_squares = _sufficient_statistics(data, state)
    change = -_inverse_gamma_candidates(state, half_n, half_squares, KEEP, rng)

    used_n = np.empty(half_n.size)
    used_squares = np.empty(half_n.size)
    n_used = 0
    for h in range(len(half_n)):
        for block in range(half_n.shape[1]):
            if half_n[h, block]:
                used_n[n_used] = half_n[h, block]
                used_squares[n_used] = half_squares[h, block]
                n_used += 1

    fixed = (data.prior.lambda_shape, data.prior.lambda_rate, used_n[:n_used], used_squares[:n_used])
    for along1, along2 in _LAMBDA_DIRECTIONS:
        arguments = (state.lambda1[0], state.lambda2[0], along1, along2, *fixed)
        distance, slice_change = _slice_lambdas(0.0, 1.0, arguments, rng)
        state.lambda1[0] *= math.exp(along1 * distance)
        state.lambda2[0] *= math.exp(along2 * distance)
        log_jacobian = (along1 + along2) * distance
        change += slice_change - log_jacobian

    change += _inverse_gamma_candidates(state, half_n, half_squares, DRAW, rng)
    refresh_values(state.variances)
    return change


@kernel
def _inverse_gamma_candidates(state: State, half_n: Array, half_squares: Array, draw: bool, rng: Rng) -> float:
    """Return the log density of the candidates' conjugate conditional, after drawing from it if `draw`."""
    log_eta = state.variances.candidate
    lambda1 = state.lambda1[0]
    lambda2 = state.lambda2[0]
    lgamma_lambda1 = math.lgamma(lambda1)
    total = 0.0

    for h in range(len(log_eta)):
        for block in range(log_eta.shape[1]):
            shape = lambda1 + half_n[h, block]
            log_scale = math.log(lambda2 + half_squares[h, block])
            if draw:
                log_eta[h, block] = min(log_scale - draw_log_gamma(shape, rng), _LARGEST_LOG)
            total += shape * log_scale - (shape + 1) * log_eta[h, block] - math.exp(log_scale - log_eta[h, block])
            total -= math.lgamma(shape) if half_n[h, block] else lgamma_lambda1
    return total


# Log-normal candidates, each of which is an AR(1) series across the times


@kernel
def lognormal_block(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make steps 5 and 10 of the paper's A2.4 with the unused candidates integrated out, and then draw those."""
    half_n, half_squares = _sufficient_statistics(data, state)
    change = -_unused_given_used(data, state, half_n, KEEP, rng)
    change += _slice_used(data, state, half_n, half_squares, rng)
    change += _draw_psi_and_omega(data, state, half_n, rng)
    change += _unused_given_used(data, state, half_n, DRAW, rng)
    refresh_values(state.variances)
    return change


@kernel
def _ar1_bridge(
    log_eta: Array, half_n: Array, h: int, t: int, before: int, rho: float, psi: float
) -> tuple[float, float]:
    """Return the mean of series h at time t, and its variance over Omega, given time `before` and the next used time.

    `before` is -1 if no earlier value is given.
    """
    n_times = log_eta.shape[1]
    after = t + 1
    while after < n_times and not half_n[h, after]:
        after += 1

    # The correlation with each neighbour, and that neighbour's deviation from psi.
    r_before = deviation_before = r_after = deviation_after = 0.0
    if before >= 0:
        r_before = rho ** (t - before)
        deviation_before = log_eta[h, before] - psi
    if after < n_times:
        r_after = rho ** (after - t)
        deviation_after = log_eta[h, after] - psi

    determinant = 1 - (r_before * r_after) ** 2
    pull = r_before * (1 - r_after**2) * deviation_before + r_after * (1 - r_before**2) * deviation_after
    return psi + pull / determinant, (1 - r_before**2) * (1 - r_after**2) / determinant


@kernel
def _unused_given_used(data: Data, state: State, half_n: Array, draw: bool, rng: Rng) -> float:
    """Return the joint log density of the unused candidates given the used, after drawing them if `draw`."""
    log_eta = state.variances.candidate
    rho = data.prior.rho
    psi = state.psi[0]
    omega = state.omega[0]
    total = 0.0
    determinant = 1.0

    for h in range(len(log_eta)):
        for t in range(log_eta.shape[1]):
            if half_n[h, t]:
                continue
            mean, relative_variance = _ar1_bridge(log_eta, half_n, h, t, t - 1, rho, psi)
            conditional_variance = relative_variance * omega
            if draw:
                log_eta[h, t] = mean + math.sqrt(conditional_variance) * rng.standard_normal()
            total -= 0.5 * (log_eta[h, t] - mean) ** 2 / conditional_variance

            determinant *= conditional_variance
            if not 1e-100 < determinant < 1e100:  # take a logarithm only before the product would leave a float's range
                total -= 0.5 * math.log(determinant)
                determinant = 1.0
    return total - 0.5 * math.log(determinant)


@kernel
def _candidate_logp(log_eta: float, arguments: Any) -> float:
    half_n, half_squares, prior_mean, prior_variance = arguments
    return -half_n * log_eta - half_squares * math.exp(-log_eta) - 0.5 * (log_eta - prior_mean) ** 2 / prior_variance


_slice_candidate = kernel(stepping_out(_candidate_logp))


@kernel
def _slice_used(data: Data, state: State, half_n: Array, half_squares: Array, rng: Rng) -> float:
    """Slice-sample each used candidate given the other used ones."""
    log_eta = state.variances.candidate
    change = 0.0
    for h in range(len(log_eta)):
        before = FIRST - 1
        for t in range(log_eta.shape[1]):
            if not half_n[h, t]:
                continue
            prior_mean, relative_variance = _ar1_bridge(log_eta, half_n, h, t, before, data.prior.rho, state.psi[0])
            prior_variance = relative_variance * state.omega[0]
            width = _SLICE_WIDTH / math.sqrt(half_n[h, t] + 1 / prior_variance)
            arguments = (half_n[h, t], half_squares[h, t], prior_mean, prior_variance)
            log_eta[h, t], slice_change = _slice_candidate(log_eta[h, t], width, arguments, rng)
            change += slice_change
            before = t
    return change


@kernel
def _draw_psi_and_omega(data: Data, state: State, half_n: Array, rng: Rng) -> float:
    """Draw psi from its normal conditional and Omega from its inverse-gamma one, given the used candidates."""
    log_eta = state.variances.candidate
    prior = data.prior

    # The exponent of the joint density of psi and the used candidates is
    # -(precision psi^2 - 2 linear psi + squares) / (2 Omega). The sums start with the prior of psi.
    precision = 1 / prior.psi_variance
    linear = 0.0
    squares = 0.0
    n_terms = 1
    for h in range(len(log_eta)):
        before = -1
        for t in range(log_eta.shape[1]):
            if not half_n[h, t]:
                continue
            # A series' first used time has correlation 0, so the value at index -1 drops out.
            correlation = prior.rho ** (t - before) if before >= 0 else 0.0
            residual = log_eta[h, t] - correlation * log_eta[h, before]
            weight = 1 / (1 - correlation**2)
            precision += weight * (1 - correlation) ** 2
            linear += weight * (1 - correlation) * residual
            squares += weight * residual**2
            n_terms += 1
            before = t

    mean = linear / precision
    psi_variance = state.omega[0] / precision
    psi = rng.normal(mean, math.sqrt(psi_variance))
    change = 0.5 * ((state.psi[0] - mean) ** 2 - (psi - mean) ** 2) / psi_variance
    state.psi[0] = psi

    shape = prior.omega_shape + 0.5 * n_terms
    scale = prior.omega_scale + 0.5 * (squares - 2 * psi * linear + psi**2 * precision)
    return change + variance.redraw(shape, scale, state.omega, FIRST, rng)
