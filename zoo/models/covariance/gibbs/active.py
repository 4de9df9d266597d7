"""The joint normal distribution of the active GARP candidates, kept up to date by rank-one changes.

A candidate is active if some GARP uses it and it is not zero. Candidate h of block b has the id h * blocks + b. Each
active candidate has a slot, which is its place in the mean and the covariance.
"""

from typing import NamedTuple

from zoo.numerics.jit import Array, kernel
from zoo.numerics.records import by_reference
from zoo.numerics.vectors import add_scaled, dot

# The slot of a candidate that is not active, and the id in a slot that holds no candidate.
NONE = -1


@by_reference
class ActiveSet(NamedTuple):
    """The conditional distribution of the active candidates given the labels. Only `size[0]` slots are in use."""

    size: Array
    mean: Array  # (slot,)
    covariance: Array  # (slot, slot)
    id_in: Array  # (slot,)
    slot_of: Array  # (id,)
    users: Array  # (id,): how many GARPs use the candidate
    chosen: Array  # (group, entry): the id of each GARP's candidate
    coupling: Array  # (slot,): the precision between a new coordinate and each slot
    gain: Array  # (slot,): working space


@kernel
def assign(active: ActiveSet, slot: int, candidate: int) -> None:
    """Record that a slot holds this candidate."""
    active.slot_of[candidate] = slot
    active.id_in[slot] = candidate


@kernel
def clear_coupling(active: ActiveSet) -> None:
    """Begin to describe a new coordinate."""
    coupling = active.coupling
    for slot in range(active.size[0]):
        coupling[slot] = 0.0


@kernel
def add_coupling(active: ActiveSet, cross: Array, ids: Array, k: int, weight: float) -> None:
    """Add the precision between a regression's GARP k and its active candidates. `ids` are its GARPs' candidates."""
    coupling = active.coupling
    slot_of = active.slot_of
    for other in range(len(ids)):
        slot = slot_of[ids[other]]
        if slot != NONE:
            coupling[slot] += weight * cross[k, other]


@kernel
def append(active: ActiveSet, precision: float, linear: float) -> int:
    """Add a coordinate with this precision and linear term, and `active.coupling` to the others. Return its slot."""
    new = active.size[0]
    mean = active.mean
    covariance = active.covariance
    coupling = active.coupling[:new]
    gain = active.gain[:new]

    for slot in range(new):
        gain[slot] = dot(coupling, covariance[slot])
    variance = 1.0 / (precision - dot(coupling, gain))
    mean[new] = variance * (linear - dot(coupling, mean))
    covariance[new, new] = variance

    for slot in range(new):
        mean[slot] -= gain[slot] * mean[new]
        add_scaled(covariance[slot], variance * gain[slot], gain)
        covariance[slot, new] = covariance[new, slot] = -variance * gain[slot]

    active.size[0] = new + 1
    active.id_in[new] = NONE
    return new


@kernel
def add_multiple(active: ActiveSet, slot: int, multiple: float, other: int) -> None:
    """Make a coordinate stand for itself plus a multiple of another."""
    covariance = active.covariance
    size = active.size[0]
    active.mean[slot] += multiple * active.mean[other]
    for i in range(size):
        covariance[slot, i] += multiple * covariance[other, i]
    for i in range(size):
        covariance[i, slot] += multiple * covariance[i, other]


@kernel
def observe_zero(active: ActiveSet, slot: int, noise_variance: float) -> None:
    """Condition on an observation of zero for one coordinate, as a Kalman filter does."""
    size = active.size[0]
    mean = active.mean
    covariance = active.covariance
    gain = active.gain[:size]
    predicted = mean[slot]
    variance = covariance[slot, slot] + noise_variance

    for i in range(size):
        gain[i] = covariance[slot, i]
    for i in range(size):
        mean[i] -= gain[i] * predicted / variance
        add_scaled(covariance[i], -gain[i] / variance, gain)


@kernel
def remove(active: ActiveSet, slot: int) -> None:
    """Integrate a coordinate out. The last coordinate takes its slot."""
    covariance = active.covariance
    id_in = active.id_in
    last = active.size[0] - 1
    active.size[0] = last
    if id_in[slot] != NONE:
        active.slot_of[id_in[slot]] = NONE
    if slot == last:
        return

    for i in range(last + 1):
        covariance[slot, i] = covariance[last, i]
    for i in range(last):
        covariance[i, slot] = covariance[i, last]
    active.mean[slot] = active.mean[last]
    id_in[slot] = id_in[last]
    if id_in[slot] != NONE:
        active.slot_of[id_in[slot]] = slot
