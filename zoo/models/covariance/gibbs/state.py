"""What the compiled moves read and write. All of it is on the centred and scaled data.

Time t is regressed on times 0 to t - 1 among the subjects who have not dropped out, so dropout is integrated out
exactly. As in the paper, m is a group, h a candidate, and j an entry: one of a group's GARPs or innovation variances.
Besides, t is a time and k an earlier time. All count from 0.
"""

from typing import NamedTuple

import numpy as np

from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.records import by_reference


@by_reference
class Part(NamedTuple):
    """The GARPs, or the log innovation variances, with their matrix stick-breaking prior."""

    value: Array  # (group, entry)
    candidate: Array  # (H, block)
    block: Array  # (group, entry)
    label: Array  # (group, entry)
    group_stick: Array  # (group, H - 1): -log(1 - U)
    entry_stick: Array  # (entry, H - 1): -log(1 - X)
    alpha: Array
    beta: Array
    alpha_is_random: bool
    beta_is_random: bool


@by_reference
class Hyperpriors(NamedTuple):
    """The hyperparameters, under their names in the spec."""

    slab_shape: float
    slab_scale: float
    stick_shape: float
    stick_rate: float
    lambda_shape: float
    lambda_rate: float
    rho: float
    omega_shape: float
    omega_scale: float
    psi_variance: float
    mean_sd: float
    flat_subjects: float


@by_reference
class Data(NamedTuple):
    """What does not change while sampling."""

    prior: Hyperpriors
    present: Array  # (group, time): how many subjects have not dropped out
    basis: Array  # (time, term) of a group's mean
    block_lag: Array  # (block,): the lag of each block of GARPs, counted from 1
    zero_a: Array  # (lag,), or empty if no GARP can be zero
    zero_b: Array
    regressions: Array  # (regression, 2): each group and time that has GARPs
    batch_starts: Array  # (batch + 1,): the bounds of the batches of `regressions`, which share no candidate
    is_gap: Array  # (subject with gaps, time)


@by_reference
class Rows(NamedTuple):
    """The data, compressed so that the cost of a sweep does not grow with the number of subjects without gaps.

    The subjects with gaps come first. The other subjects who share a group and a last time are replaced by a few rows
    with the same cross-products. A row's mean is `intercept` times its group's mean, plus x beta.
    """

    group: Array  # (row,)
    last: Array  # (row,): the last time before dropout
    intercept: Array  # (row,)
    y: Array  # (row, time), with the gaps imputed
    x: Array  # (row, time, covariate)


@by_reference
class State(NamedTuple):
    """The variables, and what is derived from them.

    A scalar is an array of length 1, so that a move can change it. A variable that the model lacks is an empty array.
    `cross[m, t]` is filled only for the times up to t.
    """

    garps: Part
    variances: Part
    slab_variance: Array
    zero_chance: Array
    lambda1: Array
    lambda2: Array
    psi: Array
    omega: Array  # the paper's capital Omega, the variance of the log candidates
    mean_coefficient: Array
    covariate_coefficient: Array
    rows: Rows
    row_mean: Array  # (row, time)
    cross: Array  # (group, t, time, time): cross-products about the mean, of the subjects still present at t

    # The parts' variables, under their names in the `pm.Model`.

    @property
    def garp_candidate(self) -> Array:
        return self.garps.candidate

    @property
    def garp_label(self) -> Array:
        return self.garps.label

    @property
    def garp_group_stick(self) -> Array:
        return self.garps.group_stick

    @property
    def garp_entry_stick(self) -> Array:
        return self.garps.entry_stick

    @property
    def garp_alpha(self) -> Array:
        return self.garps.alpha

    @property
    def garp_beta(self) -> Array:
        return self.garps.beta

    @property
    def variance_candidate(self) -> Array:
        return np.exp(self.variances.candidate)

    @property
    def log_variance_candidate(self) -> Array:
        return self.variances.candidate

    @property
    def variance_label(self) -> Array:
        return self.variances.label

    @property
    def variance_group_stick(self) -> Array:
        return self.variances.group_stick

    @property
    def variance_entry_stick(self) -> Array:
        return self.variances.entry_stick

    @property
    def variance_alpha(self) -> Array:
        return self.variances.alpha

    @property
    def variance_beta(self) -> Array:
        return self.variances.beta


@inlined
def first_garp(t: int) -> int:
    """Return the entry of time t's GARP on time 0. Its GARP on time k is k entries later."""
    return t * (t - 1) // 2


@kernel
def refresh_values(part: Part) -> None:
    """Bring the values up to date with the labels and the candidates."""
    value = part.value
    candidate = part.candidate
    label = part.label
    block = part.block
    for m in range(len(value)):
        for j in range(value.shape[1]):
            value[m, j] = candidate[label[m, j], block[m, j]]


@kernel
def count_users(part: Part) -> Array:
    """Return how many entries choose each candidate, as (H, block)."""
    label = part.label
    block = part.block
    users = np.zeros(part.candidate.shape)
    for m in range(len(label)):
        for j in range(label.shape[1]):
            users[label[m, j], block[m, j]] += 1
    return users


@kernel
def residual_squares(cross: Array, garps: Array, t: int) -> float:
    """Return the sum of squared innovations at time t, from a group's cross-products at t and all its GARPs."""
    first = first_garp(t)
    total = cross[t, t]
    for k in range(t):
        if garps[first + k] != 0:
            fitted = 0.0
            for other in range(t):
                fitted += cross[k, other] * garps[first + other]
            total += garps[first + k] * (fitted - 2 * cross[t, k])
    return max(total, 0.0)
