"""The block update of the GARPs: labels and zeros with the candidates' values integrated out, and then the values.

Given the labels, the candidates that are used and not zero are jointly normal (`active`). The labels and the zeros are
drawn from their marginal conditionals (`relabelling`). Regressions that share no candidate form separate batches.
"""

import math

import numpy as np

from zoo.models.covariance.gibbs import relabelling
from zoo.models.covariance.gibbs.active import NONE, ActiveSet, assign
from zoo.models.covariance.gibbs.draws import DRAW, KEEP, draw_normal, normal_log_density
from zoo.models.covariance.gibbs.garps import unused_candidates
from zoo.models.covariance.gibbs.state import Data, Part, State, count_users, first_garp, refresh_values
from zoo.models.covariance.gibbs.weights import complements
from zoo.numerics import dense
from zoo.numerics.jit import FIRST, Array, Rng, kernel
from zoo.numerics.records import as_record
from zoo.numerics.vectors import copy_into

# A GARP that is being relabelled needs one slot besides its old candidate's. The second slot is a margin.
_SPARE_SLOTS = 2


@kernel
def garp_block(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw every label, then whether each used candidate is zero, and then the values of all the candidates."""
    garps = state.garps
    n_candidates, n_blocks = garps.candidate.shape
    u_rest = complements(garps.group_stick, 1.0)
    x_rest = complements(garps.entry_stick, 1.0)
    users = count_users(garps)
    active = _empty_active_set(data, garps, users)
    chosen = active.chosen
    is_visited = np.zeros(users.size)
    values = garps.candidate.reshape(-1)
    change = -unused_candidates(data, state, users, KEEP, rng)

    for batch in range(len(data.batch_starts) - 1):
        regressions = data.regressions[data.batch_starts[batch] : data.batch_starts[batch + 1]]
        change -= _integrate_values_out(state, active, regressions)
        if n_candidates > 1:
            change += relabelling.draw_labels(data, state, active, regressions, u_rest, x_rest, rng)

        for m, t in regressions:
            for j in range(first_garp(t), first_garp(t + 1)):
                candidate = chosen[m, j]
                if len(state.zero_chance) and not is_visited[candidate]:
                    change += relabelling.draw_zero(data, state, active, regressions, candidate, rng)
                is_visited[candidate] = True
                values[candidate] = 0.0  # an active candidate gets its value below
                garps.label[m, j] = candidate // n_blocks

        # The factor is computed afresh, so the rank-one updates' rounding errors do not reach the values.
        lower, whitened = _conditional(state, active, regressions)
        drawn = draw_normal(lower, whitened, rng)
        for slot in range(len(drawn)):
            values[active.id_in[slot]] = drawn[slot]
        change += normal_log_density(lower, whitened, drawn)

    change += unused_candidates(data, state, users, DRAW, rng)
    refresh_values(garps)
    return change


@kernel
def _empty_active_set(data: Data, garps: Part, users: Array) -> ActiveSet:
    """Return a set with room for the active candidates of the largest batch. The set shares the array `users`."""
    most_garps = 0
    for batch in range(len(data.batch_starts) - 1):
        n_garps = 0
        for regression in range(data.batch_starts[batch], data.batch_starts[batch + 1]):
            n_garps += data.regressions[regression, 1]  # time t has t GARPs
        most_garps = max(most_garps, n_garps)
    n_slots = min(most_garps, users.size) + _SPARE_SLOTS

    labels = garps.label
    blocks = garps.block
    chosen = np.empty(labels.shape, dtype=np.int64)
    for m in range(len(chosen)):
        for j in range(chosen.shape[1]):
            chosen[m, j] = labels[m, j] * users.shape[1] + blocks[m, j]

    active = ActiveSet(
        size=np.empty(1, dtype=np.int64),
        mean=np.empty(n_slots),
        covariance=np.empty((n_slots, n_slots)),
        id_in=np.empty(n_slots, dtype=np.int64),
        slot_of=np.full(users.size, NONE),
        users=users.reshape(-1),
        chosen=chosen,
        coupling=np.empty(n_slots),
        gain=np.empty(n_slots),
    )
    return as_record(active)


@kernel
def _integrate_values_out(state: State, active: ActiveSet, regressions: Array) -> float:
    """Fill the set with a batch's active candidates, and return the conditional log density of their values."""
    values = state.garps.candidate.reshape(-1)
    chosen = active.chosen
    slot_of = active.slot_of
    active_values = np.empty(len(active.mean))
    size = FIRST
    for m, t in regressions:
        for j in range(first_garp(t), first_garp(t + 1)):
            candidate = chosen[m, j]
            if values[candidate] != 0 and slot_of[candidate] == NONE:
                assign(active, size, candidate)
                active_values[size] = values[candidate]
                size += 1
    active.size[0] = size

    lower, whitened = _conditional(state, active, regressions)
    covariance = dense.inverse(lower)
    copy_into(active.mean, dense.solve_transposed(lower, whitened))
    for slot in range(size):
        copy_into(active.covariance[slot], covariance[slot])
    return normal_log_density(lower, whitened, active_values[:size])


@kernel
def _conditional(state: State, active: ActiveSet, regressions: Array) -> tuple[Array, Array]:
    """Return the Cholesky factor L of the active candidates' precision, and L^-1 times their linear term."""
    size = active.size[0]
    chosen = active.chosen
    slot_of = active.slot_of
    cross = state.cross
    precision = np.zeros((size, size))
    linear = np.zeros(size)
    for slot in range(size):
        precision[slot, slot] = 1 / state.slab_variance[0]

    for m, t in regressions:
        first = first_garp(t)
        weight = math.exp(-state.variances.value[m, t])
        for k in range(t):
            slot = slot_of[chosen[m, first + k]]
            if slot == NONE:
                continue
            linear[slot] += weight * cross[m, t, t, k]
            for other in range(t):
                other_slot = slot_of[chosen[m, first + other]]
                if other_slot != NONE:
                    precision[slot, other_slot] += weight * cross[m, t, k, other]

    dense.cholesky_into(precision, precision, size)
    dense.solve_lower_in_place(precision, linear)
    return precision, linear
