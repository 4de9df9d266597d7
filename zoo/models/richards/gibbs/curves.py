"""The moves of the curves under independent errors: of one unit, and of a class of units with the same covariates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from zoo.models.richards import paper
from zoo.models.richards.gibbs import baseline, ridge
from zoo.models.richards.gibbs.ridge import Point, Unit
from zoo.models.richards.numerics.state import Data, State, copy, evaluate, log_normal, refresh_unit
from zoo.numerics.jit import Array, Rng, inner, leaf, specialised
from zoo.numerics.sweep import accept

TRIES = 4  # in the straight chart, the plain one, the straight one again, and from the prior


def _along_ridge(summed: Callable[..., float]) -> Callable[..., tuple[float, Point, float]]:
    """theta2, theta3 and xi together with theta1 integrated out, and then theta1. `summed(of, point, sums)` fills in
    the sums, and returns the rest of the log likelihood."""

    def move(
        of: Any,
        unit: Unit,
        size: float,
        point: Point,
        rest: float,
        own: Array,
        rising: bool,
        scales: Array,
        accepted: Array,
        sums: Array,
        work: Array,
        rng: Rng,
    ) -> tuple[float, Point, float]:
        mean, spread = paper.theta1_given(own, unit.sigma2, unit.mean[0], unit.variance[0])
        here = ridge.log_density(unit, point, own) + rest
        before = here - unit.members * point[2] + log_normal(size, mean, spread)
        for k in range(TRIES):
            # A length drawn afresh lets one tuned scale serve both the ridge's narrow and its wide parts.
            straight, length = k % 2 == 0, min(1.0, scales[k] * math.exp(rng.standard_normal()))
            place = target = ridge.to_chart(point, unit.pivot, straight)
            if k < TRIES - 1:
                ridge.approximate(unit, point, own, straight, work)
                target = ridge.step(place, work, length, rng)
                new = ridge.from_chart(target, unit.pivot, straight, point[0])
                correction = -ridge.step_density(place, target, work, length)
            else:
                new = ridge.draw_prior(unit, rng)
                correction = ridge.log_prior(unit, point) - ridge.log_prior(unit, new)
            rest = summed(of, new, sums)
            if k < TRIES - 1:
                ridge.approximate(unit, new, sums, straight, work)
                correction += ridge.step_density(target, place, work, length)
            there = -np.inf if rising and new[0] <= 0 else ridge.log_density(unit, new, sums) + rest
            if accept(there - here + correction, accepted, k, rng):
                point, here = new, there
                copy(sums, own)
        mean, spread = paper.theta1_given(own, unit.sigma2, unit.mean[0], unit.variance[0])
        size = mean + math.sqrt(spread) * rng.standard_normal()
        return size, point, here - unit.members * point[2] + log_normal(size, mean, spread) - before

    return move


@leaf
def _unit_sums(of: Any, point: Point, sums: Array) -> float:
    d, s, i = of
    evaluate(d, s, i, point[0], point[1], point[2], sums)
    return 0.0


_unit_ridge = specialised(_along_ridge(_unit_sums))


@inner
def move_unit(
    d: Data, s: State, i: int, unit: Unit, scales: Array, accepted: Array, sums: Array, work: Array, rng: Rng
) -> float:
    """Any theta0 is integrated out too, and drawn last."""
    total = -baseline.integrate_out(d, s, i) if len(d.baseline_variance) else 0.0
    point = s.theta[1, i], s.theta[2, i], math.log(s.xi[i])
    size, point, change = _unit_ridge(
        (d, s, i), unit, s.theta[0, i], point, 0.0, s.sums[i], d.rising, scales, accepted, sums, work, rng
    )
    s.theta[0, i], s.theta[1, i], s.theta[2, i], s.xi[i] = size, point[0], point[1], math.exp(point[2])
    return total + change + (baseline.draw(d, s, i, rng) if len(d.baseline_variance) else 0.0)


@leaf
def _class_sums(of: Any, point: Point, sums: Array) -> float:
    """Of all the members, each at its own distance from their mean."""
    d, s, members, size, centre, own = of
    rest = 0.0
    for j in range(4):
        for k in range(5):
            sums[j, k] = 0.0
    for i in members:
        rate, time = s.theta[1, i] + point[0] - centre[0], s.theta[2, i] + point[1] - centre[1]
        evaluate(d, s, i, rate, time, math.log(s.xi[i]) + point[2] - centre[2], own)
        extra = s.theta[0, i] - size
        rest += extra * (own[0, 4] - 0.5 * extra * own[0, 0]) / s.sigma2[0]
        for j in range(4):
            sums[j, 4] -= extra * own[j, 0]
            for k in range(5):
                sums[j, k] += own[j, k]
    return rest


_class_ridge = specialised(_along_ridge(_class_sums))


@inner
def move_class(
    d: Data, s: State, members: Array, unit: Unit, scales: Array, accepted: Array, sums: Array, work: Array, rng: Rng
) -> float:
    """Their mean moves as one unit with all their data would."""
    size = rate = time = eta = 0.0
    for i in members:
        size, rate, time, eta = (
            size + s.theta[0, i],
            rate + s.theta[1, i],
            time + s.theta[2, i],
            eta + math.log(s.xi[i]),
        )
    size, centre, own = (
        size / len(members),
        (rate / len(members), time / len(members), eta / len(members)),
        np.zeros((4, 6)),
    )
    of = d, s, members, size, centre, np.empty((4, 6))
    rest = _class_sums(of, centre, own)
    new_size, point, change = _class_ridge(
        of, unit, size, centre, rest, own, d.rising, scales, accepted, sums, work, rng
    )
    for i in members:
        s.theta[0, i] += new_size - size
        s.theta[1, i] += point[0] - centre[0]
        s.theta[2, i] += point[1] - centre[1]
        s.xi[i] *= math.exp(point[2] - centre[2])
        refresh_unit(d, s, i)
    return change
