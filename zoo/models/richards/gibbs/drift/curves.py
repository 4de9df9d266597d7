"""The Metropolis-Hastings moves of the curves under --errors drift.

A centred move keeps the levels fixed and changes the shocks, so it never needs the counts. It mixes well where the
counts fix the levels. Where they do not, a partially non-centred move carries the levels along with the curve.
"""

import numpy as np

from zoo.models.richards.curve import RATE, SIZE, TIME
from zoo.models.richards.gibbs import blocks, regression
from zoo.models.richards.gibbs.drift import levels
from zoo.models.richards.gibbs.drift.proposals import INDEPENDENT, N_KINDS, propose, reshaped
from zoo.models.richards.gibbs.drift.state import Data, State, fill_shocks, fill_trend, knots_of, n_knots_of
from zoo.models.richards.gibbs.population import (
    Curve,
    CurvePrior,
    Shape,
    curve_of,
    log_normal,
    mean_curve,
    set_curve,
    shape_log_prior,
    shape_of,
    translated,
)
from zoo.numerics import dense, variance
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.metropolis import accept_and_record
from zoo.numerics.vectors import add_scaled, copy_into

# After one proposal of each kind, a move makes this many more independent ones. Centred proposals are the cheaper.
EXTRA_CENTRED_PROPOSALS = 8
EXTRA_NONCENTRED_PROPOSALS = 1

# Above this dispersion the counts leave the levels loose, however large the counts are.
HIGH_DISPERSION = 0.15


@kernel
def _log_prior(curve: Curve, prior: CurvePrior) -> float:
    return log_normal(curve.size, prior.size) + shape_log_prior(shape_of(curve), prior)


@inlined
def _log_jacobian(old: Curve, new: Curve) -> float:
    """What a move adds to the model's logp, which is a density of theta1, theta2 and xi and not of their logarithms."""
    return (old.size + old.rate + old.eta) - (new.size + new.rate + new.eta)


@kernel
def _shocks_under(data: Data, state: State, i: int, curve: Curve, shock: Array) -> tuple[float, float]:
    """Write the shocks that take this curve to the present levels of unit i, and return what `fill_shocks` does."""
    fill_trend(data, i, curve, state.trend)
    return fill_shocks(data, i, state.level[knots_of(data, i)], state.trend, shock)


@kernel
def _shocks_log_density(data: Data, state: State, i: int, curve: Curve, shock: Array) -> float:
    """Write the shocks as `_shocks_under` does, and return their log density given sigma2_drift."""
    pin_logp, squares = _shocks_under(data, state, i, curve, shock)
    return pin_logp - 0.5 * squares / state.sigma2_drift[i]


@kernel
def _collapsed_log_density(
    data: Data, state: State, i: int, curve: Curve, prior: CurvePrior, variance_shape: float
) -> tuple[float, float]:
    """A curve's log density with sigma2_drift integrated out, and the inverse-gamma scale of sigma2_drift."""
    pin_logp, squares = _shocks_under(data, state, i, curve, state.proposed_shock)
    variance_scale = data.drift_scale + squares / 2
    return pin_logp - variance_shape * np.log(variance_scale) + _log_prior(curve, prior), variance_scale


@kernel
def _centred_update(
    data: Data, state: State, i: int, prior: CurvePrior, scales: Array, accepted: Array, rng: Rng
) -> float:
    """Update the curve of unit i under fixed levels with sigma2_drift integrated out, and then draw sigma2_drift."""
    old_curve = curve = curve_of(state, i)
    variance_shape = data.drift_shape + (n_knots_of(data, i) - 1) / 2
    logp, variance_scale = _collapsed_log_density(data, state, i, curve, prior, variance_shape)
    old_logp = logp + variance.log_density(state.sigma2_drift[i], variance_shape, variance_scale)

    for turn in range(N_KINDS + EXTRA_CENTRED_PROPOSALS):
        kind = min(turn, INDEPENDENT)
        proposal, log_hastings = propose(data, i, prior, curve, kind, scales[kind], rng)
        proposal_logp, proposal_variance_scale = _collapsed_log_density(data, state, i, proposal, prior, variance_shape)
        if accept_and_record(proposal_logp - logp + log_hastings, accepted, kind, rng):
            curve = proposal
            logp = proposal_logp
            variance_scale = proposal_variance_scale

    set_curve(state, i, curve)
    _shocks_under(data, state, i, curve, state.shock[knots_of(data, i)])
    state.sigma2_drift[i] = variance_scale / rng.standard_gamma(variance_shape)
    new_logp = logp + variance.log_density(state.sigma2_drift[i], variance_shape, variance_scale)
    return new_logp - old_logp + _log_jacobian(old_curve, curve)


@kernel
def _noncentred_update(
    data: Data, state: State, i: int, prior: CurvePrior, scales: Array, accepted: Array, rng: Rng
) -> float:
    """Update the curve of unit i, and move its latent vector by about as much as the vector's conditional mean moves.

    With P the approximate precision of the vector and Q its prior precision, a change d in the trend moves the vector
    by P^-1 Q d. This translation has a Jacobian of 1.
    """
    lower = levels.precision_cholesky(data, state, i)
    latent = levels.latent_of(data, state, i)
    proposed_latent = np.empty(len(latent))
    trend = np.empty(n_knots_of(data, i))
    proposed_trend = np.empty(len(trend))
    unused_grad = np.empty(len(latent))

    old_curve = curve = curve_of(state, i)
    fill_trend(data, i, curve, trend)
    old_logp = logp = levels.log_density(data, state, i, latent, trend, unused_grad) + _log_prior(curve, prior)

    for turn in range(N_KINDS + EXTRA_NONCENTRED_PROPOSALS):
        kind = min(turn, INDEPENDENT)
        proposal, log_hastings = propose(data, i, prior, curve, kind, scales[kind], rng)
        fill_trend(data, i, proposal, proposed_trend)

        # `proposed_latent` holds Q d, then P^-1 Q d, and then the proposal. Q d is the gradient of the new log prior,
        # for levels that lie on the old trend.
        levels.levels_log_prior(data, state, i, trend, proposed_trend, proposed_latent)
        dense.solve_lower_in_place(lower, proposed_latent)
        dense.solve_transposed_in_place(lower, proposed_latent)
        add_scaled(proposed_latent, 1.0, latent)

        proposal_logp = levels.log_density(data, state, i, proposed_latent, proposed_trend, unused_grad)
        proposal_logp += _log_prior(proposal, prior)
        if accept_and_record(proposal_logp - logp + log_hastings, accepted, kind, rng):
            curve = proposal
            logp = proposal_logp
            copy_into(latent, proposed_latent)
            copy_into(trend, proposed_trend)
            levels.set_latent(data, state, i, latent)

    set_curve(state, i, curve)
    return logp - old_logp + _log_jacobian(old_curve, curve)


@kernel
def _block_log_density(
    data: Data, state: State, members: Array, old_mean: Curve, mean: Curve, prior: CurvePrior
) -> float:
    """The log density under fixed levels if the block's mean curve moved from `old_mean` to `mean`."""
    logp = _log_prior(mean, prior)
    for i in members:
        curve = translated(curve_of(state, i), old_mean, mean)
        logp += _shocks_log_density(data, state, i, curve, state.proposed_shock)
    return logp


@kernel
def _centred_block_update(
    data: Data, state: State, members: Array, prior: CurvePrior, scales: Array, accepted: Array, rng: Rng
) -> float:
    """Move the curves of several units together under fixed levels, by each kind of random walk of their mean."""
    old_mean = mean = mean_curve(state, members)
    old_logp = logp = _block_log_density(data, state, members, old_mean, mean, prior)

    for kind in range(INDEPENDENT):
        proposal, log_hastings = propose(data, members[0], prior, mean, kind, scales[kind], rng)
        proposal_logp = _block_log_density(data, state, members, old_mean, proposal, prior)
        if accept_and_record(proposal_logp - logp + log_hastings, accepted, kind, rng):
            mean = proposal
            logp = proposal_logp

    for i in members:
        curve = translated(curve_of(state, i), old_mean, mean)
        set_curve(state, i, curve)
        _shocks_under(data, state, i, curve, state.shock[knots_of(data, i)])
    return logp - old_logp + len(members) * _log_jacobian(old_mean, mean)


@kernel
def _move_block(
    data: Data, state: State, members: Array, prior: CurvePrior, scales: Array, accepted: Array, rng: Rng
) -> float:
    if len(members) > 1:
        return _centred_block_update(data, state, members, prior, scales, accepted, rng)

    i = members[0]
    change = _centred_update(data, state, i, prior, scales[:N_KINDS], accepted[:N_KINDS], rng)
    if data.has_few_cases[i] or state.dispersion[i] > HIGH_DISPERSION:
        change += _noncentred_update(data, state, i, prior, scales[N_KINDS:], accepted[N_KINDS:], rng)
    return change


_scan = blocks.build_scan(_move_block)


@kernel
def update_curves(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the curves of each block with alpha and beta integrated out, and then draw alpha and beta."""
    return _scan(data, state, scales, accepted, rng)


@kernel
def move_all_units(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """For log theta2 and for theta3, propose a stretch and then a shift of all the units, under fixed levels.

    The proposals are those of `regression.propose_noncentred`. Each size follows, to keep the derivative at its pin.
    """
    population = data.population
    theta = np.empty(state.theta.shape)
    shock = np.empty(len(state.shock))

    total_change = 0.0
    for k in range(len(scales)):
        row = RATE + k // 2
        shift, log_stretch = regression.draw_shift_or_stretch(k, scales[k], rng)
        change, log_jacobian = regression.propose_noncentred(population, state, row, shift, log_stretch, theta)

        # `log_jacobian` is that of the stretch, and enters the acceptance ratio. `jacobian_of_logs` only converts the
        # returned change to the model's logp.
        jacobian_of_logs = 0.0
        for i in range(len(state.xi)):
            old = curve_of(state, i)
            new = reshaped(data, i, old, Shape(theta[RATE, i], theta[TIME, i], old.eta))
            theta[SIZE, i] = new.size

            size_prior = regression.theta_prior(population, state, SIZE, i)
            change += log_normal(new.size, size_prior) - log_normal(old.size, size_prior)
            change += _shocks_log_density(data, state, i, new, shock[knots_of(data, i)])
            change -= _shocks_log_density(data, state, i, old, state.proposed_shock)
            jacobian_of_logs += _log_jacobian(old, new)

        if accept_and_record(change + log_jacobian, accepted, k, rng):
            total_change += change + jacobian_of_logs
            regression.accept_noncentred(state, row, shift, log_stretch, theta)
            copy_into(state.shock, shock)
    return total_change
