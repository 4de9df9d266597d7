"""The `gibbs` scheme. `zoo.numerics.sweep` says what a move's arguments are."""

import math
from typing import Any

import numpy as np

from zoo.models.richards import paper
from zoo.models.richards.gibbs import horseshoe, ridge
from zoo.models.richards.gibbs.ridge import Unit
from zoo.models.richards.numerics.arrays import Arrays
from zoo.models.richards.numerics.state import (
    THETAS,
    Data,
    State,
    copy,
    evaluate,
    log_likelihood,
    log_normal,
    log_scale_prior,
    noise,
    prior,
)
from zoo.numerics import normal, variance
from zoo.numerics.jit import Array, Rng, inner, kernel, leaf
from zoo.numerics.sweep import accept, compose
from zoo.steps import Step
from zoo.steps.compiled import Program

TRIES = 4  # for each unit: in the straight chart, the plain one, the straight one again, and from the prior


@leaf
def _move_unit(
    d: Data, s: State, i: int, unit: Unit, scales: Array, accepted: Array, sums: Array, work: Array, rng: Rng
) -> float:
    """theta2, theta3 and xi together with theta1 integrated out, and then theta1."""
    point, own = (s.theta[1, i], s.theta[2, i], math.log(s.xi[i])), s.sums[i]
    mean, spread = paper.theta1_given(own, unit.sigma2, unit.mean[0], unit.variance[0])
    here = ridge.log_density(unit, point, own)
    before = here - point[2] + log_normal(s.theta[0, i], mean, spread)
    for k in range(TRIES):
        # A size drawn afresh lets one tuned scale serve both the ridge's narrow and its wide parts.
        straight, size = k % 2 == 0, min(1.0, scales[k] * math.exp(rng.standard_normal()))
        place = target = ridge.to_chart(point, unit.pivot, straight)
        if k < TRIES - 1:
            ridge.approximate(unit, point, own, straight, work)
            target = ridge.step(place, work, size, rng)
            new = ridge.from_chart(target, unit.pivot, straight, point[0])
            correction = -ridge.step_density(place, target, work, size)
        else:
            new = ridge.draw_prior(unit, rng)
            correction = ridge.log_prior(unit, point) - ridge.log_prior(unit, new)
        evaluate(d, s, i, new[0], new[1], new[2], sums)
        if k < TRIES - 1:
            ridge.approximate(unit, new, sums, straight, work)
            correction += ridge.step_density(target, place, work, size)
        there = ridge.log_density(unit, new, sums)
        if accept(there - here + correction, accepted, k, rng):
            point, here = new, there
            copy(sums, own)
    mean, spread = paper.theta1_given(own, unit.sigma2, unit.mean[0], unit.variance[0])
    s.theta[0, i] = mean + math.sqrt(spread) * rng.standard_normal()
    s.theta[1, i], s.theta[2, i], s.xi[i] = point[0], point[1], math.exp(point[2])
    return here - point[2] + log_normal(s.theta[0, i], mean, spread) - before


@leaf
def _given_other_units(d: Data, s: State, row: int, i: int, inverse: Array, inside: Array) -> tuple[float, float]:
    """The mean and variance of one theta given the other units', from M^-1 and theta - alpha in the basis."""
    if len(inside) == 0:
        return prior(d, s, row, i)
    own = d.basis[i]
    diagonal, pull = 1.0 - normal.dot(own, own), s.theta[row, i] - s.alpha[row] - normal.dot(own, inside)
    for a in range(len(own)):
        solved = normal.dot(inverse[a], own)
        diagonal += solved * own[a]
        pull += solved * inside[a]
    return s.theta[row, i] - pull / diagonal, s.sigma2_theta[row] / diagonal


@inner
def curves(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each unit's four parameters in turn with beta integrated out, and then beta."""
    total, size = -paper.beta_density(d, s), d.basis.shape[1]
    sums, work = np.empty((4, 5)), np.empty((3, 3, 4))
    means, spreads, was = np.empty(3), np.empty(3), np.empty(3)
    inverse, inside = np.empty((3, size, size)), np.zeros((3, size))
    for row in range(3):
        copy(normal.inverse(horseshoe.factor(horseshoe.spread(d, s.lam[row]), s.tau[row])), inverse[row])
        normal.add(1.0, horseshoe.project(d, s, row)[0], inside[row])
    for i in range(len(s.xi)):
        for row in range(3):
            means[row], spreads[row] = _given_other_units(d, s, row, i, inverse[row], inside[row])
            was[row] = s.theta[row, i]
        unit = Unit(noise(s, i), (means[0], means[1], means[2]), (spreads[0], spreads[1], spreads[2]), d.pivot[i])
        own = slice(TRIES * i, TRIES * (i + 1))
        total += _move_unit(d, s, i, unit, scales[own], accepted[own], sums, work, rng)
        for row in range(3):
            normal.add(s.theta[row, i] - was[row], d.basis[i], inside[row])
    return total + paper.draw_beta(d, s, rng)


@inner
def shrinkage(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """tau and each lam by slice sampling with beta and sigma2_l integrated out, and then those two."""
    total, shape = -paper.beta_density(d, s), d.variance_shape + len(s.xi) / 2
    for row in range(3):
        change, before, after = horseshoe.update_scales(d, s, row, rng)
        total += change - variance.log_density(s.sigma2_theta[row], shape, before)
        s.sigma2_theta[row] = after / rng.standard_gamma(shape)
        total += variance.log_density(s.sigma2_theta[row], shape, after)
    return total + paper.draw_beta(d, s, rng)


@leaf
def trade_scales(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Multiply tau by c and divide every lam by c, which only their priors notice."""
    total, df = 0.0, d.horseshoe_df
    for row in range(3):
        log_c, log_tau = scales[row] * rng.standard_normal(), math.log(s.tau[row])
        ratio = log_scale_prior(log_tau + log_c, df) - log_scale_prior(log_tau, df)
        for lam in s.lam[row]:
            ratio += log_scale_prior(math.log(lam) - log_c, df) - log_scale_prior(math.log(lam), df)
        if accept(ratio, accepted, row, rng):
            total += ratio + (len(d.x) - 1) * log_c
            s.tau[row] *= math.exp(log_c)
            for j in range(len(d.x)):
                s.lam[row, j] *= math.exp(-log_c)
    return total


@inner
def _move_all(d: Data, s: State, row: int, shift: float, log_c: float, accepted: Array, k: int, rng: Rng) -> float:
    """Propose to shift one theta and its alpha, and to stretch the theta about alpha by c."""
    n, c = len(s.xi), math.exp(log_c)
    alpha, between, sigma2 = s.alpha[row], s.sigma2_theta[row], s.sigma2[0]
    mean, spread = d.location_mean[row, 0], d.location_variance[row, 0]
    shape, scale = d.variance_shape, d.variance_scale[row]
    change = log_normal(alpha + shift, mean, spread) - log_normal(alpha, mean, spread) - (n + len(d.x)) * log_c
    change += variance.log_density(c * c * between, shape, scale) - variance.log_density(between, shape, scale)

    theta, sums = np.empty((3, n)), np.empty((n, 4, 5))
    copy(s.theta, theta)
    for i in range(n):
        theta[row, i] = alpha + shift + c * (theta[row, i] - alpha)
        if row == 0:
            copy(s.sums[i], sums[i])
        else:
            evaluate(d, s, i, theta[1, i], theta[2, i], math.log(s.xi[i]), sums[i])
        change += log_likelihood(theta[0, i], sums[i], sigma2) - log_likelihood(s.theta[0, i], s.sums[i], sigma2)
    if not accept(change + (n + len(d.x) + 2) * log_c, accepted, k, rng):
        return 0.0
    copy(theta, s.theta)
    for i in range(n):
        copy(sums[i], s.sums[i])
    for j in range(len(d.x)):
        s.beta[row, j] *= c
    s.alpha[row], s.sigma2_theta[row] = alpha + shift, c * c * between
    return change


@inner
def all_units(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Stretch each theta about alpha by c in every unit, with c beta and c^2 sigma2_l; then shift it with alpha.

    These cross the funnel that forms where units hardly differ.
    """
    total = 0.0
    for k in range(6):
        jump = scales[k] * rng.standard_normal()
        shift, log_c = (jump, 0.0) if k % 2 else (0.0, jump)
        total += _move_all(d, s, k // 2, shift, log_c, accepted, k, rng)
    return total


MOVES = [curves, paper.sigma2, paper.alpha, paper.sigma2_theta, shrinkage, trade_scales, all_units]
_run = compose(MOVES)


@kernel
def run(schedule: Any, repeats: int, tuned: int, scales: Array, d: Data, s: State, rng: Rng) -> tuple[float, Array]:
    return _run(schedule, repeats, tuned, scales, d, s, rng)


def scheme(arrays: Arrays) -> list[Step]:
    step = Program(__name__, arrays.data, arrays.state).step
    beta = ["beta"] if arrays.series.covariates else []
    sizes = np.full(TRIES * len(arrays.series.units), 0.5)
    steps: list[Step] = [step(curves, *THETAS, "xi", *beta, scales=sizes), step(paper.sigma2, "sigma2")]
    if not arrays.pooled:
        return steps
    steps.append(step(paper.alpha, "alpha"))
    if beta:
        steps.append(step(shrinkage, "sigma2_theta", "beta", "tau", "lam"))
        steps.append(step(trade_scales, "tau", "lam", scales=[0.3] * 3))
    else:
        steps.append(step(paper.sigma2_theta, "sigma2_theta"))
    jumps = np.ravel([(0.1, 0.01 * scale) for scale in arrays.scale[:, 0]])
    return [*steps, step(all_units, *THETAS, "alpha", "sigma2_theta", *beta, scales=jumps)]
