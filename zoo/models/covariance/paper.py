"""The paper's sampler: steps 1 to 11 of its appendix, after a draw of the means.

A2.4 has the two steps that differ under log-normal variances. `zoo.numerics.sweep` says what a move's arguments are.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from zoo.models.covariance.numerics import garps, means, sticks, variances
from zoo.models.covariance.numerics.arrays import Arrays
from zoo.models.covariance.numerics.state import (
    DRAW,
    KEEP,
    Data,
    State,
    choose,
    everything,
    first_of,
    redraw_gamma,
    sum_of,
)
from zoo.numerics.jit import FIRST, Array, inner, leaf
from zoo.numerics.mixture import pick
from zoo.numerics.sweep import accept
from zoo.steps import Step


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
                linear[h] += weight * garps.regression(s.cross[m, t], part.value[m], t, k)
        eps = garps.zero_chance(d, s, block)
        for h in range(len(linear)):
            mean, spread = linear[h] / precision[h], 1 / precision[h]
            odds = math.log((1 - eps) / eps * math.sqrt(spread / slab)) + 0.5 * mean**2 / spread if eps else 0.0
            zero = eps > 0 and rng.logistic(0.0, 1.0) > odds
            new = 0.0 if zero else rng.normal(mean, spread**0.5)
            change += _log_posterior(new, odds, mean, spread)
            change -= _log_posterior(part.candidate[h, block], odds, mean, spread)
            part.candidate[h, block] = new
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
            linear = garps.regression(s.cross[m, t], part.value[m], t, k)
            sticks.weights(a, b, m, j, chances)
            for h in range(len(logs)):
                xi = part.candidate[h, part.block[m, j]]
                logs[h] = math.log(chances[h]) + weight * xi * (linear - 0.5 * xi * s.cross[m, t, k, k])
                top = max(top, logs[h])
            for h in range(len(logs)):
                chances[h] = math.exp(logs[h] - top)
            old, part.label[m, j] = part.label[m, j], pick(chances, rng.random())
            part.value[m, j] = part.candidate[part.label[m, j], part.block[m, j]]
            change += logs[part.label[m, j]] - logs[old]
    return change


@inner
def garp_sticks(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 3, after step 2's dummies. U_mh and X_jh ~ Beta(1 + their ones, alpha or beta + their zeros)."""
    return sticks.given_dummies(s.garps, d.hyper, rng)


@inner
def zero_chances(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 4. eps_q ~ Beta(a_q + the candidates at lag q that are zero, b_q + those that are not)."""
    return garps.redraw_chances(d, s, everything(s.garps), rng)


@inner
def inverse_gamma_candidates(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 5. eta ~ IG(lambda1 + n / 2, lambda2 + sum e^2 / 2), over the groups that choose it."""
    halves, squares = variances.evidence(d, s)
    before = variances.conjugate(s, halves, squares, KEEP, rng)
    return variances.conjugate(s, halves, squares, DRAW, rng) - before


@inner
def lognormal_candidates(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """A2.4, step 5. The unused log candidates jointly from their normal conditional, then a slice for each other."""
    halves, squares = variances.evidence(d, s)
    change = -variances.bridge(d, s, halves, KEEP, rng)
    change += variances.bridge(d, s, halves, DRAW, rng)
    return change + variances.slice_used(d, s, halves, squares, everything(s.variances), rng)


@inner
def variance_labels(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 6. Each label is h with probability pi_mth eta_h^(-n / 2) exp(-sum e^2 / (2 eta_h))."""
    return sticks.relabel(s.variances, variances.likelihoods(d, s), rng)


@inner
def variance_sticks(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 7, after step 6's dummies: step 3 for the variances."""
    return sticks.given_dummies(s.variances, d.hyper, rng)


@inner
def slab_variance(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 8. sigma^2 ~ IG(a + half the number of candidates that are not zero, b + half their sum of squares)."""
    return garps.redraw_slab(d, s, everything(s.garps), rng)


@inner
def garp_stick_parameters(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 9. alpha ~ Gamma(shape + the number of U, rate - sum log(1 - U)), and beta likewise from X."""
    return sticks.parameters(s.garps, d.hyper, rng)


@inner
def lambdas(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 10. lambda2 ~ Gamma(lambda1 p H + 1, 1 + sum 1 / eta), and a random walk for lambda1, whose density is
    Gamma(lambda1)^(-p H) lambda2^(lambda1 p H) exp(-lambda1 (1 + sum log eta)) under the default prior."""
    logs, shape, rate, old = s.variances.candidate, d.hyper.lambda_shape, d.hyper.lambda_rate, s.lambda1[0]
    change = redraw_gamma(shape + old * logs.size, rate + sum_of(variances.precisions(s)), s.lambda2, rng)
    new, ratio = old + scales[0] * rng.standard_normal(), -math.inf
    if new > 0:
        ratio = logs.size * (math.lgamma(old) - math.lgamma(new)) + (shape - 1) * math.log(new / old)
        ratio += (new - old) * (logs.size * math.log(s.lambda2[0]) - rate - sum_of(logs))
    if accept(ratio, accepted, FIRST, rng):
        s.lambda1[0], change = new, change + ratio
    return change


@inner
def lognormal_hyperparameters(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """A2.4, step 10. psi is normal and Omega inverse-gamma."""
    return variances.level_and_spread(d, s, everything(s.variances), rng)


@inner
def variance_stick_parameters(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 11: step 9 for the variances."""
    return sticks.parameters(s.variances, d.hyper, rng)


def scheme(arrays: Arrays, free: Collection[str]) -> list[Step]:
    """A step is left out where the options leave it nothing of the `free` variables to draw."""
    step = arrays.stepper(free)
    return [
        *step(means.mean, "mean_coefficient", "covariate_coefficient"),
        *step(garp_candidates, "garp_candidate"),
        *step(garp_labels, "garp_label"),
        *step(garp_sticks, "garp_group_stick", "garp_entry_stick"),
        *step(zero_chances, "zero_chance"),
        *step(inverse_gamma_candidates, "variance_candidate"),
        *step(lognormal_candidates, "log_variance_candidate"),
        *step(variance_labels, "variance_label"),
        *step(variance_sticks, "variance_group_stick", "variance_entry_stick"),
        *step(slab_variance, "slab_variance"),
        *step(garp_stick_parameters, *(name for name in ("garp_alpha", "garp_beta") if name in free)),
        *step(lambdas, "lambda1", "lambda2", scales=0.1, target=0.3),
        *step(lognormal_hyperparameters, "psi", "omega"),
        *step(variance_stick_parameters, *(name for name in ("variance_alpha", "variance_beta") if name in free)),
    ]
