"""Moves of the GARPs' hyperparameters and stick-breaking weights, none of which changes a GARP."""

import math

import numpy as np

from zoo.models.covariance.gibbs.draws import DRAW, KEEP
from zoo.models.covariance.gibbs.reordering import reorder
from zoo.models.covariance.gibbs.state import Data, State, count_users, first_garp
from zoo.models.covariance.gibbs.sticks import update_weights
from zoo.numerics import dense, variance
from zoo.numerics.jit import FIRST, Array, Rng, inlined, kernel
from zoo.numerics.vectors import sum_of

# A drawn probability is kept between these, so that its log odds are finite.
_SMALLEST_PROBABILITY = 1e-300
_LARGEST_PROBABILITY = 1 - 1e-15


@kernel
def garp_hyperparameters(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw eps and sigma^2 (the paper's steps 4 and 8) with the unused candidates integrated out, and then those."""
    users = count_users(state.garps)
    change = -unused_candidates(data, state, users, KEEP, rng)
    zeros, nonzeros, squares = _tally(data, state.garps.candidate, users, np.True_)

    eps = state.zero_chance
    for q in range(len(eps)):
        a = data.zero_a[q] + zeros[q]
        b = data.zero_b[q] + nonzeros[q]
        new = min(max(rng.beta(a, b), _SMALLEST_PROBABILITY), _LARGEST_PROBABILITY)
        change += (a - 1) * math.log(new / eps[q]) + (b - 1) * math.log((1 - new) / (1 - eps[q]))
        eps[q] = new

    shape = data.prior.slab_shape + 0.5 * sum_of(nonzeros)
    scale = data.prior.slab_scale + 0.5 * squares
    change += variance.redraw(shape, scale, state.slab_variance, FIRST, rng)
    return change + unused_candidates(data, state, users, DRAW, rng)


@kernel
def garp_weights(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the sticks and their concentrations, the labels among equal candidates, and the candidates' order."""
    change = update_weights(state.garps, data.prior, _value_keeping_labels(data, state), scales, accepted, rng)
    blocks_are_independent = np.True_
    return change + reorder(state.garps, blocks_are_independent, rng)


@inlined
def zero_probability(data: Data, state: State, block: int) -> float:
    """Return eps, the prior probability that a candidate of this block is zero."""
    if len(state.zero_chance) == 0:
        return 0.0
    return state.zero_chance[data.block_lag[block] - 1]


@kernel
def unused_candidates(data: Data, state: State, users: Array, draw: bool, rng: Rng) -> float:
    """Return the log prior of the candidates that have no `users`, after drawing them from that prior if `draw`."""
    candidate = state.garps.candidate
    slab_variance = state.slab_variance[0]
    if draw:
        slab_sd = math.sqrt(slab_variance)
        for block in range(candidate.shape[1]):
            eps = zero_probability(data, state, block)
            for h in range(len(candidate)):
                if users[h, block] == 0:
                    candidate[h, block] = 0.0 if rng.random() < eps else slab_sd * rng.standard_normal()

    zeros, nonzeros, squares = _tally(data, candidate, users, np.False_)
    total = -0.5 * (sum_of(nonzeros) * math.log(2 * math.pi * slab_variance) + squares / slab_variance)
    for q, eps in enumerate(state.zero_chance):
        total += zeros[q] * math.log(eps) + nonzeros[q] * math.log1p(-eps)
    return total


@kernel
def _tally(data: Data, candidate: Array, users: Array, used: np.bool_) -> tuple[Array, Array, float]:
    """Count the zeros and the others at each lag, and sum the squares, of some of the candidates.

    They are the used candidates if `used` is true, and otherwise the unused ones.
    """
    block_lag = data.block_lag
    n_lags = data.present.shape[1] - 1
    zeros = np.zeros(n_lags)
    nonzeros = np.zeros(n_lags)
    squares = 0.0

    for h in range(len(candidate)):
        for block in range(candidate.shape[1]):
            if (users[h, block] > 0) != used:
                continue
            if candidate[h, block] == 0:
                zeros[block_lag[block] - 1] += 1.0
            else:
                nonzeros[block_lag[block] - 1] += 1.0
                squares += candidate[h, block] ** 2
    return zeros, nonzeros, squares


@kernel
def _value_keeping_labels(data: Data, state: State) -> Array:
    """Return a (group, entry, H) likelihood that allows only labels that keep a GARP's value, unless it has no data."""
    value = state.garps.value
    block = state.garps.block
    by_block = dense.transposed(state.garps.candidate)
    n_groups, n_times = data.present.shape
    allowed = np.empty((n_groups, value.shape[1], by_block.shape[1]))

    for m in range(n_groups):
        for t in range(1, n_times):
            has_no_data = data.present[m, t] == 0
            for j in range(first_garp(t), first_garp(t + 1)):
                for h in range(by_block.shape[1]):
                    allowed[m, j, h] = 1.0 if has_no_data or by_block[block[m, j], h] == value[m, j] else 0.0
    return allowed
