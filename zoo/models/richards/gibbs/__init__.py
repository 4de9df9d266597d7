"""The `gibbs` scheme. `zoo.numerics.sweep` says what a move's arguments are."""

import math

import numpy as np

from zoo.models.richards import paper
from zoo.models.richards.gibbs import population
from zoo.models.richards.gibbs.curves import TRIES, move_class, move_unit
from zoo.models.richards.numerics.arrays import Arrays
from zoo.models.richards.numerics.state import THETAS, Data, State, copy, evaluate, log_likelihood
from zoo.numerics.jit import Array, Rng, inner, specialised
from zoo.numerics.sweep import accept
from zoo.steps import Step
from zoo.steps.compiled import Program

_each_unit = specialised(population.in_turn(move_unit, move_class))


@inner
def curves(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each unit's parameters, and each class's, in turn with alpha and beta integrated out; and then those."""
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


def scheme(arrays: Arrays) -> list[Step]:
    step = Program(arrays.data, arrays.state).step
    beta = ["beta"] if arrays.series.covariates else []
    level = ["theta0"] if arrays.baseline else []
    sizes = np.full(TRIES * arrays.turns, 0.5)
    steps: list[Step] = [
        step(curves, *THETAS, "xi", *level, *["alpha"] * arrays.pooled, *beta, scales=sizes),
        step(paper.sigma2, "sigma2"),
    ]
    if not arrays.pooled:
        return steps
    steps += population.steps(bool(beta), step)
    jumps = np.ravel([(0.1, 0.01 * scale) for scale in arrays.scale[:, 0]])
    return [*steps, step(all_units, *THETAS, "alpha", "sigma2_theta", *beta, scales=jumps)]
