"""The conditionals of the GARPs' candidates, labels and hyperparameters, numbered as in the appendix."""

import math
from typing import Any

import numpy as np

from zoo.models.covariance import sticks
from zoo.models.covariance.state import Data, State, choose, count_users, first_of
from zoo.numerics import variance
from zoo.numerics.jit import Array, inlined, inner, leaf


@inlined
def zero_chance(d: Data, s: State, block: int) -> float:
    return s.zero_chance[d.lag[block]] if len(s.zero_chance) else 0.0


@leaf
def regression(cross: Array, garps: Array, t: int, k: int) -> float:
    """The sum of e* x*: time k's cross-product with what the other times leave of time t."""
    total = cross[t, k]
    for other in range(t):
        total -= cross[k, other] * garps[first_of(t) + other] if other != k else 0.0
    return total


@leaf
def _log_posterior(x: float, odds: float, mean: float, spread: float) -> float:
    """Against that of zero, where `odds` is the log odds of not being zero."""
    return 0.0 if x == 0 else odds - 0.5 * (math.log(2 * math.pi * spread) + (x - mean) ** 2 / spread)


@inner
def garp_candidates(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 1. N(mu*, sigma*^2) with odds (1 - eps) / eps (sigma* / sigma) exp(mu*^2 / (2 sigma*^2)), or zero."""
    part, slab, change = s.garps, s.slab_variance[0], 0.0
    for block in range(part.candidate.shape[1]):
        precision, linear = np.full(len(part.candidate), 1 / slab), np.zeros(len(part.candidate))
        for m, t in d.rows:
            k = t - 1 - d.lag[block]
            if k >= 0 and part.block[m, first_of(t) + k] == block:
                h, weight = part.label[m, first_of(t) + k], math.exp(-s.variances.value[m, t])
                precision[h] += weight * s.cross[m, t, k, k]
                linear[h] += weight * regression(s.cross[m, t], part.value[m], t, k)
        eps = zero_chance(d, s, block)
        for h in range(len(linear)):
            mean, spread = linear[h] / precision[h], 1 / precision[h]
            odds = math.log((1 - eps) / eps * math.sqrt(spread / slab)) + 0.5 * mean**2 / spread if eps else 0.0
            zero = eps > 0 and rng.logistic(0.0, 1.0) > odds
            old, part.candidate[h, block] = part.candidate[h, block], 0.0 if zero else rng.normal(mean, spread**0.5)
            change += _log_posterior(part.candidate[h, block], odds, mean, spread)
            change -= _log_posterior(old, odds, mean, spread)
        choose(part)
    return change


@inner
def garp_labels(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 2. R_mj = h with probability pi_mjh exp(-sum (e* - xi_h x*)^2 / (2 gamma*))."""
    part, change = s.garps, 0.0
    a, b = sticks.rests(part.group_stick, 1.0), sticks.rests(part.entry_stick, 1.0)
    logs, chances = np.empty(len(part.candidate)), np.empty(len(part.candidate))
    for m, t in d.rows:
        for k in range(t):
            j, weight, top = first_of(t) + k, math.exp(-s.variances.value[m, t]), -math.inf
            linear = regression(s.cross[m, t], part.value[m], t, k)
            sticks.weights(a, b, m, j, chances)
            for h in range(len(logs)):
                xi = part.candidate[h, part.block[m, j]]
                logs[h] = math.log(chances[h]) + weight * xi * (linear - 0.5 * xi * s.cross[m, t, k, k])
                top = max(top, logs[h])
            for h in range(len(logs)):
                chances[h] = math.exp(logs[h] - top)
            old, part.label[m, j] = part.label[m, j], sticks.pick(chances, rng)
            part.value[m, j] = part.candidate[part.label[m, j], part.block[m, j]]
            change += logs[part.label[m, j]] - logs[old]
    return change


@inner
def _tally(d: Data, candidate: Array, counted: Array) -> tuple[Array, float]:
    """Among the `counted` candidates: how many at each lag are zero and are not, and their sum of squares."""
    counts, squares = np.zeros((2, d.present.shape[1] - 1)), 0.0
    for h in range(len(candidate)):
        for block in range(candidate.shape[1]):
            if counted[h, block]:
                counts[int(candidate[h, block] != 0), d.lag[block]] += 1.0
                squares += candidate[h, block] ** 2
    return counts, squares


@inner
def _redraw_chances(d: Data, s: State, counted: Array, rng: np.random.Generator) -> float:
    counts, change = _tally(d, s.garps.candidate, counted)[0], 0.0
    for q in range(len(s.zero_chance)):
        a, b = d.zero_prior[0, q] + counts[0, q], d.zero_prior[1, q] + counts[1, q]
        old, s.zero_chance[q] = s.zero_chance[q], min(max(rng.beta(a, b), 1e-300), 1 - 1e-15)
        change += (a - 1) * math.log(s.zero_chance[q] / old) + (b - 1) * math.log((1 - s.zero_chance[q]) / (1 - old))
    return change


@inner
def _redraw_slab(d: Data, s: State, counted: Array, rng: np.random.Generator) -> float:
    counts, squares = _tally(d, s.garps.candidate, counted)
    shape, scale = d.hyper.slab_shape + 0.5 * counts[1].sum(), d.hyper.slab_scale + 0.5 * squares
    return variance.redraw(shape, scale, s.slab_variance, len(counts) - 2, rng)


@inner
def zero_chances(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 4. eps_q ~ Beta(a_q + the candidates at lag q that are zero, b_q + those that are not)."""
    return _redraw_chances(d, s, np.ones(s.garps.candidate.shape, dtype=np.int64), rng)


@inner
def slab_variance(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 8. sigma^2 ~ IG(a + half the number of candidates that are not zero, b + half their sum of squares)."""
    return _redraw_slab(d, s, np.ones(s.garps.candidate.shape, dtype=np.int64), rng)


@inner
def unused(d: Data, s: State, users: Array, draw: bool, rng: np.random.Generator) -> float:
    """The log prior of the candidates without `users`, which are first drawn from it if `draw`."""
    candidate, sd = s.garps.candidate, math.sqrt(s.slab_variance[0])
    for block in range(candidate.shape[1] if draw else 0):
        eps = zero_chance(d, s, block)
        for h in range(len(candidate)):
            if not users[h, block]:
                candidate[h, block] = 0.0 if rng.random() < eps else sd * rng.standard_normal()
    counts, squares = _tally(d, candidate, (users == 0).astype(np.int64))
    total = -0.5 * (counts[1].sum() * math.log(2 * math.pi * sd**2) + squares / sd**2)
    for q, eps in enumerate(s.zero_chance):
        total += counts[0, q] * math.log(eps) + counts[1, q] * math.log1p(-eps)
    return total


@inner
def garp_hyperparameters(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Steps 4 and 8 with the unused candidates integrated out, which are then drawn."""
    users = np.zeros(s.garps.candidate.shape, dtype=np.int64)
    count_users(s.garps, users)
    change = (
        -unused(d, s, users, len(users) < 0, rng) + _redraw_chances(d, s, users, rng) + _redraw_slab(d, s, users, rng)
    )
    return change + unused(d, s, users, len(users) > 0, rng)


@inner
def same_values(d: Data, s: State) -> Array:
    """A likelihood for labels that keeps every GARP's value, unless it has no data."""
    part = s.garps
    table, candidate = np.empty((*part.label.shape, len(part.candidate))), np.ascontiguousarray(part.candidate.T)
    for m, t in d.rows:
        for j in range(first_of(t), first_of(t + 1)):
            for h in range(table.shape[2]):
                table[m, j, h] = candidate[part.block[m, j], h] == part.value[m, j] or d.present[m, t] == 0
    return table
