"""Collapsed Gibbs draws of the GARPs' labels and of the candidates' zeros, with the candidates' values integrated out.

Freeing one GARP from its candidate adds one coordinate to the normal distribution of the active candidates. Each label
that the GARP could take is then a linear constraint: the GARP equals zero, an active candidate, or a new draw from the
slab. The marginal likelihood of a constraint is a normal density at zero, by the Savage-Dickey density ratio (Dickey
1971). So a GARP can change while its correlated neighbours make up for it.
"""

import math

import numpy as np

from zoo.models.covariance.gibbs import active as active_set
from zoo.models.covariance.gibbs.active import NONE, ActiveSet
from zoo.models.covariance.gibbs.garps import zero_probability
from zoo.models.covariance.gibbs.state import Data, State, first_garp
from zoo.models.covariance.gibbs.weights import fill_weights
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.vectors import dot, pick_category

# After the H candidates, a GARP's log marginal likelihoods have one for zero and one for a new value from the slab.
_ZERO = -2
_NEW_VALUE = -1
_OTHER_CHOICES = 2

# A GARP has no data of its own if the active candidates leave less than this share of its precision.
_NO_INFORMATION = 1e-12


@inlined
def _log_density_at_zero(mean: float, variance: float) -> float:
    return -0.5 * (math.log(variance) + mean * mean / variance)


@kernel
def draw_labels(
    data: Data, state: State, active: ActiveSet, regressions: Array, u_rest: Array, x_rest: Array, rng: Rng
) -> float:
    """Draw the label of each GARP of these regressions in turn, and return the change in the marginal log density."""
    n_candidates, n_blocks = state.garps.candidate.shape
    slab_variance = state.slab_variance[0]
    users = active.users
    slot_of = active.slot_of
    log_marginals = np.empty(n_candidates + _OTHER_CHOICES)
    weights = np.empty(n_candidates)
    slots = np.empty(data.present.shape[1], dtype=np.int64)
    change = 0.0

    for m, t in regressions:
        ids = active.chosen[m, first_garp(t) : first_garp(t + 1)]
        cross = state.cross[m, t]
        innovation_precision = math.exp(-state.variances.value[m, t])

        for k in range(t):
            if not _fill_log_marginals(
                active, cross, ids, k, innovation_precision, slab_variance, slots, log_marginals
            ):
                continue
            old = ids[k]
            old_label, block = divmod(old, n_blocks)
            largest = -math.inf
            for log_marginal in log_marginals:
                largest = max(largest, log_marginal)

            # A candidate that no other GARP uses is a new draw from the prior: zero, or from the slab.
            eps = zero_probability(data, state, block)
            zero_likelihood = math.exp(log_marginals[_ZERO] - largest)
            unused_if_zero = eps * zero_likelihood
            unused_if_slab = (1 - eps) * math.exp(log_marginals[_NEW_VALUE] - largest)

            fill_weights(u_rest, x_rest, m, first_garp(t) + k, weights)
            old_weight = weights[old_label]
            users[old] -= 1
            for h in range(n_candidates):
                candidate = h * n_blocks + block
                if users[candidate] == 0:
                    weights[h] *= unused_if_zero + unused_if_slab
                elif slot_of[candidate] == NONE:
                    weights[h] *= zero_likelihood
                else:
                    weights[h] *= math.exp(log_marginals[h] - largest)

            # `old_weight` and `new_weight` serve only to report the change in the log density.
            if users[old] > 0:
                old_weight = weights[old_label]
            else:
                old_weight *= unused_if_zero if slot_of[old] == NONE else unused_if_slab

            label = pick_category(weights, rng.random())
            new = label * n_blocks + block
            new_weight = weights[label]
            is_active = slot_of[new] != NONE
            if users[new] == 0:
                is_active = rng.random() * (unused_if_zero + unused_if_slab) < unused_if_slab
                new_weight *= (unused_if_slab if is_active else unused_if_zero) / (unused_if_zero + unused_if_slab)

            _reassign(active, cross, ids, k, innovation_precision, slab_variance, new, is_active)
            users[new] += 1
            ids[k] = new
            if new_weight != old_weight:
                change += math.log(new_weight / old_weight)
    return change


@inlined
def _sparse_row_product(covariance: Array, slot: int, slots: Array, coupling: Array, count: int) -> float:
    """Return one element of the covariance times a sparse coupling, which has `count` entries at `slots`."""
    total = 0.0
    for i in range(count):
        total += covariance[slot, slots[i]] * coupling[i]
    return total


@kernel
def _fill_log_marginals(
    active: ActiveSet,
    cross: Array,
    ids: Array,
    k: int,
    innovation_precision: float,
    slab_variance: float,
    slots: Array,
    log_marginals: Array,
) -> bool:
    """Set the log marginal likelihood of each choice for a regression's GARP k. Return False if the GARP has no data.

    `ids` are the candidates of the regression's GARPs, and `slots` is working space.
    """
    mean = active.mean
    covariance = active.covariance
    slot_of = active.slot_of
    coupling = active.gain  # borrowed as working space, for the couplings at `slots` alone
    t = len(ids)

    count = 0
    for other in range(t):
        if slot_of[ids[other]] != NONE:
            slots[count] = slot_of[ids[other]]
            coupling[count] = innovation_precision * cross[k, other]
            count += 1

    # The freed GARP is its old candidate plus a departure, which has this precision and linear term.
    precision = innovation_precision * cross[k, k]
    linear = innovation_precision * cross[t, k]
    for i in range(count):
        precision -= coupling[i] * _sparse_row_product(covariance, slots[i], slots, coupling, count)
        linear -= coupling[i] * mean[slots[i]]
    if not precision > _NO_INFORMATION * innovation_precision * cross[k, k]:
        return False
    departure = linear / precision

    # `sensitivity` is how far the GARP moves for each unit of the departure, once the active candidates have adjusted.
    old_slot = slot_of[ids[k]]
    old_mean = 0.0
    old_variance = 0.0
    sensitivity = 1.0
    if old_slot != NONE:
        old_mean = mean[old_slot]
        old_variance = covariance[old_slot, old_slot]
        sensitivity -= _sparse_row_product(covariance, old_slot, slots, coupling, count)

    freed_mean = old_mean + sensitivity * departure
    freed_variance = old_variance + sensitivity**2 / precision
    log_marginals[_ZERO] = _log_density_at_zero(freed_mean, freed_variance)
    log_marginals[_NEW_VALUE] = _log_density_at_zero(freed_mean, freed_variance + slab_variance)

    # To share another GARP's candidate, the difference between the two must be zero.
    n_candidates = len(log_marginals) - _OTHER_CHOICES
    n_blocks = len(slot_of) // n_candidates
    block = ids[k] % n_blocks
    is_only_user = active.users[ids[k]] == 1
    for h in range(n_candidates):
        slot = slot_of[h * n_blocks + block]
        if slot == NONE or (slot == old_slot and is_only_user):
            log_marginals[h] = -math.inf
            continue
        difference_sensitivity = sensitivity + _sparse_row_product(covariance, slot, slots, coupling, count)
        difference_mean = old_mean - mean[slot] + difference_sensitivity * departure
        difference_variance = old_variance + covariance[slot, slot]
        if old_slot != NONE:
            difference_variance -= 2 * covariance[old_slot, slot]
        difference_variance += difference_sensitivity**2 / precision
        log_marginals[h] = _log_density_at_zero(difference_mean, difference_variance)
    return True


@kernel
def _reassign(
    active: ActiveSet,
    cross: Array,
    ids: Array,
    k: int,
    innovation_precision: float,
    slab_variance: float,
    new: int,
    is_active: bool,
) -> None:
    """Update the normal distribution when a regression's GARP k takes `new`. `active.users` omits that GARP."""
    old = ids[k]
    old_slot = active.slot_of[old]
    was_active = old_slot != NONE
    was_only_user = active.users[old] == 0
    is_new_value = is_active and active.users[new] == 0

    stays_zero = not was_active and not is_active
    stays_shared = new == old and not was_only_user
    if stays_zero or stays_shared:
        return
    if was_active and was_only_user and is_new_value:  # the same coordinate, under another id
        active.slot_of[old] = NONE
        active_set.assign(active, old_slot, new)
        return

    # Free the GARP, as its old candidate plus a departure.
    active_set.clear_coupling(active)
    active_set.add_coupling(active, cross, ids, k, innovation_precision)
    freed = active_set.append(active, innovation_precision * cross[k, k], innovation_precision * cross[len(ids), k])
    if was_active:
        active_set.add_multiple(active, freed, 1.0, old_slot)

    # Give the GARP the slab's prior, or constrain it to equal its new candidate.
    if is_new_value:
        active_set.observe_zero(active, freed, slab_variance)
        active_set.assign(active, freed, new)
    else:
        if is_active:
            active_set.add_multiple(active, freed, -1.0, active.slot_of[new])
        active_set.observe_zero(active, freed, 0.0)
        active_set.remove(active, freed)

    if was_active and was_only_user:
        active_set.remove(active, old_slot)


@kernel
def draw_zero(data: Data, state: State, active: ActiveSet, regressions: Array, candidate: int, rng: Rng) -> float:
    """Draw whether a used candidate is zero, and return the change in the marginal log density."""
    block = candidate % state.garps.candidate.shape[1]
    slab_variance = state.slab_variance[0]
    eps = zero_probability(data, state, block)
    slot = active.slot_of[candidate]
    was_active = slot != NONE
    precision = 1 / slab_variance
    linear = 0.0

    # The candidate's mean and variance if it is not zero.
    if was_active:
        mean = active.mean[slot]
        variance = active.covariance[slot, slot]
    else:
        active_set.clear_coupling(active)
        chosen = active.chosen
        for m, t in regressions:
            k = t - data.block_lag[block]
            if k >= 0 and chosen[m, first_garp(t) + k] == candidate:
                cross = state.cross[m, t]
                innovation_precision = math.exp(-state.variances.value[m, t])
                active_set.add_coupling(
                    active, cross, chosen[m, first_garp(t) : first_garp(t + 1)], k, innovation_precision
                )
                precision += innovation_precision * cross[k, k]
                linear += innovation_precision * cross[t, k]
        mean, variance = _moments_if_appended(active, precision, linear)

    # These are the odds of the paper's equation (7), with the other active candidates integrated out.
    log_odds = math.log((1 - eps) / eps) + _log_density_at_zero(0.0, slab_variance)
    log_odds -= _log_density_at_zero(mean, variance)
    if math.isnan(log_odds):
        return 0.0

    is_active = rng.logistic(0.0, 1.0) < log_odds
    if is_active == was_active:
        return 0.0
    if is_active:
        active_set.assign(active, active_set.append(active, precision, linear), candidate)
        return log_odds
    active_set.observe_zero(active, slot, 0.0)
    active_set.remove(active, slot)
    return -log_odds


@kernel
def _moments_if_appended(active: ActiveSet, precision: float, linear: float) -> tuple[float, float]:
    """Return the mean and variance that `active_set.append` would give a new coordinate."""
    coupling = active.coupling[: active.size[0]]
    for slot in range(len(coupling)):
        if coupling[slot]:
            precision -= coupling[slot] * dot(coupling, active.covariance[slot])
            linear -= coupling[slot] * active.mean[slot]
    return linear / precision, 1 / precision
