"""The `gibbs` scheme. `zoo.numerics.sweep` says what a move's arguments are."""

import math
from typing import Any

import numpy as np

from zoo.models.richards import paper
from zoo.models.richards.gibbs import baseline, population, ridge
from zoo.models.richards.gibbs.ridge import Unit
from zoo.models.richards.numerics.arrays import Arrays
from zoo.models.richards.numerics.state import THETAS, Data, State, copy, evaluate, log_likelihood, log_normal
from zoo.numerics.jit import Array, Rng, inner, kernel, leaf, specialised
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
        there = -np.inf if d.rising and new[0] <= 0 else ridge.log_density(unit, new, sums)
        if accept(there - here + correction, accepted, k, rng):
            point, here = new, there
            copy(sums, own)
    mean, spread = paper.theta1_given(own, unit.sigma2, unit.mean[0], unit.variance[0])
    s.theta[0, i] = mean + math.sqrt(spread) * rng.standard_normal()
    s.theta[1, i], s.theta[2, i], s.xi[i] = point[0], point[1], math.exp(point[2])
    return here - point[2] + log_normal(s.theta[0, i], mean, spread) - before


@leaf
def _move_with_baseline(
    d: Data, s: State, i: int, unit: Unit, scales: Array, accepted: Array, sums: Array, work: Array, rng: Rng
) -> float:
    """The same with any theta0 integrated out too, and drawn last."""
    if not len(d.baseline_variance):
        return _move_unit(d, s, i, unit, scales, accepted, sums, work, rng)
    total = -baseline.integrate_out(d, s, i)
    total += _move_unit(d, s, i, unit, scales, accepted, sums, work, rng)
    return total + baseline.draw(d, s, i, rng)


_each_unit = specialised(population.each_unit(_move_with_baseline))


@inner
def curves(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each unit's parameters in turn with beta integrated out, and then beta."""
    return _each_unit(d, s, d, s, scales, accepted, rng)


@inner
def _move_all(d: Data, s: State, row: int, shift: float, log_c: float, accepted: Array, k: int, rng: Rng) -> float:
    """Propose to shift one theta and its alpha, and to stretch the theta about alpha by c."""
    n, sigma2 = len(s.xi), s.sigma2[0]
    theta, sums = np.empty((3, n)), np.empty((n, 4, 6))
    change, jacobian = population.stretched(d, s, row, shift, log_c, theta)
    for i in range(n):
        if row == 0:
            copy(s.sums[i], sums[i])
        else:
            evaluate(d, s, i, theta[1, i], theta[2, i], math.log(s.xi[i]), sums[i])
        change += log_likelihood(theta[0, i], sums[i], sigma2) - log_likelihood(s.theta[0, i], s.sums[i], sigma2)
    if not accept(change + jacobian, accepted, k, rng):
        return 0.0
    copy(theta, s.theta)
    for i in range(n):
        copy(sums[i], s.sums[i])
    population.stretch(s, row, shift, log_c)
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


MOVES = [curves, paper.sigma2, *population.MOVES, all_units]
_run = compose(MOVES)


@kernel
def run(schedule: Any, repeats: int, tuned: int, scales: Array, d: Data, s: State, rng: Rng) -> tuple[float, Array]:
    return _run(schedule, repeats, tuned, scales, d, s, rng)


def scheme(arrays: Arrays) -> list[Step]:
    step = Program(__name__, arrays.data, arrays.state).step
    beta = ["beta"] if arrays.series.covariates else []
    level = ["theta0"] if arrays.baseline else []
    sizes = np.full(TRIES * len(arrays.series.units), 0.5)
    steps: list[Step] = [step(curves, *THETAS, "xi", *level, *beta, scales=sizes), step(paper.sigma2, "sigma2")]
    if not arrays.pooled:
        return steps
    steps += population.steps(bool(beta), step)
    jumps = np.ravel([(0.1, 0.01 * scale) for scale in arrays.scale[:, 0]])
    return [*steps, step(all_units, *THETAS, "alpha", "sigma2_theta", *beta, scales=jumps)]
