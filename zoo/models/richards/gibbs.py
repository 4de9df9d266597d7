"""The moves of the `gibbs` scheme. `zoo.numerics.sweep` says what a move's arguments are."""

import math
from typing import Any

import numpy as np

from zoo.models.richards import conjugate, horseshoe, ridge
from zoo.models.richards.ridge import Unit
from zoo.models.richards.state import (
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

TRIES = 4  # for each unit: in the straight chart, the plain one, the straight one again, and from the prior


@leaf
def _move_unit(
    d: Data, s: State, i: int, unit: Unit, scales: Array, accepted: Array, sums: Array, work: Array, rng: Rng
) -> float:
    """theta2, theta3 and xi together with theta1 integrated out, and then theta1."""
    point, own = (s.theta[1, i], s.theta[2, i], math.log(s.xi[i])), s.sums[i]
    mean, spread = conjugate.theta1_given(own, unit.sigma2, unit.mean[0], unit.variance[0])
    here = ridge.log_density(unit, point, own)
    before = here - point[2] + log_normal(s.theta[0, i], mean, spread)
    for k in range(TRIES):
        # A size drawn afresh lets one tuned scale serve both the ridge's narrow and its wide parts.
        straight, size = k % 2 == 0, min(1.0, scales[k] * math.exp(rng.standard_normal()))
        place = target = ridge.to_chart(point, unit.pivot, straight)
        if k < TRIES - 1:
            ridge.approximate(unit, point, own, straight, work)
            target = ridge.step(place, work, size, rng)
            new, correction = (
                ridge.from_chart(target, unit.pivot, straight, point[0]),
                -ridge.step_density(place, target, work, size),
            )
        else:
            rate = unit.mean[1] + math.sqrt(unit.variance[1]) * rng.standard_normal()
            new = (rate, unit.mean[2] + math.sqrt(unit.variance[2]) * rng.standard_normal(), rng.standard_normal())
            correction = ridge.log_prior(unit, point) - ridge.log_prior(unit, new)
        evaluate(d, s, i, new[0], new[1], new[2], sums)
        if k < TRIES - 1:
            ridge.approximate(unit, new, sums, straight, work)
            correction += ridge.step_density(target, place, work, size)
        there = ridge.log_density(unit, new, sums)
        if accept(there - here + correction, accepted, k, rng):
            point, here = new, there
            copy(sums, own)
    mean, spread = conjugate.theta1_given(own, unit.sigma2, unit.mean[0], unit.variance[0])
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
    total, sums, work, given = -conjugate.beta_density(d, s), np.empty((4, 5)), np.empty((3, 3, 4)), np.empty((3, 3))
    size = d.basis.shape[1]
    inverse, inside = np.empty((3, size, size)), np.zeros((3, size))
    for row in range(3):
        copy(normal.inverse(horseshoe.factor(horseshoe.spread(d, s.lam[row]), s.tau[row])), inverse[row])
        normal.add(1.0, horseshoe.project(d, s, row)[0], inside[row])
    for i in range(len(s.xi)):
        for row in range(3):
            given[0, row], given[1, row] = _given_other_units(d, s, row, i, inverse[row], inside[row])
            given[2, row] = s.theta[row, i]
        unit = Unit(
            noise(s, i), (given[0, 0], given[0, 1], given[0, 2]), (given[1, 0], given[1, 1], given[1, 2]), d.pivot[i]
        )
        own = slice(TRIES * i, TRIES * (i + 1))
        total += _move_unit(d, s, i, unit, scales[own], accepted[own], sums, work, rng)
        for row in range(3):
            normal.add(s.theta[row, i] - given[2, row], d.basis[i], inside[row])
    return total + conjugate.draw_beta(d, s, rng)


@inner
def shrinkage(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """tau and each lam by slice sampling with beta and sigma2_l integrated out, and then those two."""
    total, shape = -conjugate.beta_density(d, s), d.variance_shape + len(s.xi) / 2
    for row in range(3):
        change, before, after = horseshoe.update_scales(d, s, row, rng)
        total += change - variance.log_density(s.sigma2_theta[row], shape, before)
        s.sigma2_theta[row] = after / rng.standard_gamma(shape)
        total += variance.log_density(s.sigma2_theta[row], shape, after)
    return total + conjugate.draw_beta(d, s, rng)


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
    n = len(s.xi)
    c, theta, sums, alpha = math.exp(log_c), np.empty((3, n)), np.empty((n, 4, 5)), s.alpha[row]
    mean, spread, shape, scale = (
        d.location_mean[row, 0],
        d.location_variance[row, 0],
        d.variance_shape,
        d.variance_scale[row],
    )
    change = log_normal(alpha + shift, mean, spread) - log_normal(alpha, mean, spread) - (n + len(d.x)) * log_c
    change += variance.log_density(c * c * s.sigma2_theta[row], shape, scale) - variance.log_density(
        s.sigma2_theta[row], shape, scale
    )
    copy(s.theta, theta)
    for i in range(n):
        theta[row, i] = alpha + shift + c * (theta[row, i] - alpha)
        if row == 0:
            copy(s.sums[i], sums[i])
        else:
            evaluate(d, s, i, theta[1, i], theta[2, i], math.log(s.xi[i]), sums[i])
        change += log_likelihood(theta[0, i], sums[i], s.sigma2[0]) - log_likelihood(
            s.theta[0, i], s.sums[i], s.sigma2[0]
        )
    if not accept(change + (n + len(d.x) + 2) * log_c, accepted, k, rng):
        return 0.0
    copy(theta, s.theta)
    for i in range(n):
        copy(sums[i], s.sums[i])
    for j in range(len(d.x)):
        s.beta[row, j] *= c
    s.alpha[row], s.sigma2_theta[row] = alpha + shift, c * c * s.sigma2_theta[row]
    return change


@inner
def all_units(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Stretch each theta about alpha by c in every unit, with c beta and c^2 sigma2_l; then shift it with alpha.

    These cross the funnel that forms where units hardly differ.
    """
    total = 0.0
    for k in range(6):
        jump = scales[k] * rng.standard_normal()
        total += _move_all(d, s, k // 2, jump * (k % 2), jump * (1 - k % 2), accepted, k, rng)
    return total


MOVES = [curves, conjugate.sigma2, conjugate.alpha, conjugate.sigma2_theta, shrinkage, trade_scales, all_units]
_run = compose(MOVES)


@kernel
def run(schedule: Any, repeats: int, tuned: int, scales: Array, d: Data, s: State, rng: Rng) -> tuple[float, Array]:
    return _run(schedule, repeats, tuned, scales, d, s, rng)
