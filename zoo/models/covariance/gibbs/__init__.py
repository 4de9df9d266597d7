"""The `gibbs` scheme. `zoo.numerics.sweep` says what a move's arguments are."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from zoo.models.covariance.gibbs import collapsed, reflection, weights
from zoo.models.covariance.numerics import garps, means, variances
from zoo.models.covariance.numerics.arrays import Arrays
from zoo.models.covariance.numerics.state import DRAW, KEEP, Data, State, count_users, first_of, transposed
from zoo.numerics.jit import Array, inner, leaf, specialised
from zoo.numerics.slices import stepping_out
from zoo.steps import Step


@inner
def garp_hyperparameters(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Steps 4 and 8 with the unused candidates integrated out, which are then drawn."""
    users = count_users(s.garps)
    change = -garps.unused(d, s, users, KEEP, rng)
    change += garps.redraw_chances(d, s, users, rng)
    change += garps.redraw_slab(d, s, users, rng)
    return change + garps.unused(d, s, users, DRAW, rng)


@inner
def _same_values(d: Data, s: State) -> Array:
    """A likelihood for labels that keeps every GARP's value, unless it has no data."""
    part = s.garps
    table, candidate = np.empty((*part.label.shape, len(part.candidate))), transposed(part.candidate)
    for m, t in d.rows:
        for j in range(first_of(t), first_of(t + 1)):
            for h in range(table.shape[2]):
                table[m, j, h] = candidate[part.block[m, j], h] == part.value[m, j] or d.present[m, t] == 0
    return table


@inner
def garp_weights(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """The sticks and their parameters, the labels among candidates of one value, and the candidates' order."""
    change = weights.collapsed(s.garps, d.hyper, rng)
    change += weights.stretch(s.garps, d.hyper, _same_values(d, s), scales, accepted, rng)
    return change + weights.reorder(s.garps, len(d.lag) > 0, rng)


@leaf
def _lambdas_marginal(x: float, arguments: Any) -> float:
    """The log density of the lambdas' logarithms, x along a line from where they are, without the candidates."""
    first, second, on_first, on_second, shape, rate, halves, squares = arguments
    a, b = first * math.exp(on_first * x), second * math.exp(on_second * x)
    total = shape * math.log(a * b) - rate * (a + b) + len(halves) * (a * math.log(b) - math.lgamma(a))
    for i in range(len(halves)):
        total += math.lgamma(a + halves[i]) - (a + halves[i]) * math.log(b + squares[i])
    return total


_slice_lambdas = specialised(stepping_out(_lambdas_marginal))


@inner
def inverse_gamma_block(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Both lambdas by slices, with every candidate integrated out; then step 5."""
    halves, squares = variances.evidence(d, s)
    change = -variances.conjugate(s, halves, squares, KEEP, rng)
    used_halves, used_squares, used = np.empty(halves.size), np.empty(halves.size), 0
    for h in range(len(halves)):
        for block in range(halves.shape[1]):
            if halves[h, block]:
                used_halves[used], used_squares[used] = halves[h, block], squares[h, block]
                used += 1
    given = d.hyper.lambda_shape, d.hyper.lambda_rate, used_halves[:used], used_squares[:used]
    for line in ((1.0, 1.0), (0.0, 1.0)):
        x, gain = _slice_lambdas(0.0, 1.0, (s.lambda1[0], s.lambda2[0], *line, *given), rng)
        s.lambda1[0] *= math.exp(line[0] * x)
        s.lambda2[0] *= math.exp(line[1] * x)
        change += gain - (line[0] + line[1]) * x
    return change + variances.conjugate(s, halves, squares, DRAW, rng)


@inner
def lognormal_block(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Steps 5 and 10 of A2.4 with the unused candidates integrated out, which are then drawn."""
    halves, squares = variances.evidence(d, s)
    change = -variances.bridge(d, s, halves, KEEP, rng)
    change += variances.slice_used(d, s, halves, squares, halves, rng)
    change += variances.level_and_spread(d, s, halves, rng)
    return change + variances.bridge(d, s, halves, DRAW, rng)


@inner
def variance_weights(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """The sticks and their parameters, the labels, and the candidates' order."""
    change = weights.collapsed(s.variances, d.hyper, rng)
    change += weights.stretch(s.variances, d.hyper, variances.likelihoods(d, s), scales, accepted, rng)
    return change + weights.reorder(s.variances, len(s.psi) == 0, rng)


def scheme(arrays: Arrays, free: Collection[str]) -> list[Step]:
    """A step is left out where the options leave it nothing of the `free` variables to draw."""
    step, eta = arrays.stepper(free), "log_variance_candidate" if "psi" in free else "variance_candidate"
    reflects = arrays.garp_prior == "lag-block" and arrays.size["garp"] > 2
    shared = ("label", "group_stick", "entry_stick", "alpha", "beta")
    return [
        *step(means.mean, "mean_coefficient", "covariate_coefficient"),
        *step(collapsed.garp_block, "garp_candidate", "garp_label"),
        *(step(reflection.reflect, "garp_candidate", "garp_label", "garp_entry_stick") if reflects else []),
        *step(garp_hyperparameters, "slab_variance", "zero_chance", "garp_candidate"),
        *step(garp_weights, *(f"garp_{name}" for name in shared), "garp_candidate", scales=[0.5] * 3),
        *step(inverse_gamma_block, "variance_candidate", "lambda1", "lambda2"),
        *step(lognormal_block, "log_variance_candidate", "psi", "omega"),
        *step(variance_weights, *(f"variance_{name}" for name in shared), eta, scales=[0.5] * 3),
    ]
