"""What the compiled moves of --errors drift read and write, and the densities that they share.

They hold each knot's `level`, the log of its mean rate, which the data tell well. The model's `shock` follows from
that and the curve, with a constant Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.numerics import state
from zoo.models.richards.numerics.curve import softplus
from zoo.numerics.jit import Array, kernel, leaf

PINNED = 0.1  # the SD of the departure at the knot where the curve is tied to the data
STRAY = 10.0  # the dispersion of a backlog or a missed report
type Point = tuple[float, float, float, float]  # log theta1, log theta2, theta3, log xi


class Hyper(NamedTuple):
    drift_shape: float
    drift_scale: float
    weekday_shape: float
    weekday_scale: float
    dispersion_median: float
    dispersion_spread: float


class Data(NamedTuple):
    curves: state.Data  # of the thetas, with the first two as logs
    hyper: Hyper
    y: Array
    stray: Array
    starts: Array
    log_width: Array
    weekday: Array
    nearest: Array
    weights: Array
    rough: Array  # each count's mean, which only shapes proposals
    knots: Array
    knot_starts: Array
    pin: Array  # for each unit, among its knots
    filters: Array  # (knot, 3): a shock after the first is these multiples of the departures there and before
    log_floor: float
    sharp: Array  # (2, unit): the log rate and the inflection of a rough fit
    few: Array  # whether some of a unit's levels rest on few counts


class State(NamedTuple):
    """The first six share their memory with `curves`, where sigma2 is the variance of each unit's shocks."""

    xi: Array
    alpha: Array
    sigma2_theta: Array
    beta: Array
    tau: Array
    lam: Array
    curves: state.State
    shock: Array
    weekday: Array  # (unit, 7 or 0)
    sigma2_weekday: Array
    dispersion: Array
    level: Array
    work: Array

    @property
    def theta1(self) -> Array:
        return np.exp(self.curves.theta[0])

    @property
    def theta2(self) -> Array:
        return np.exp(self.curves.theta[1])

    @property
    def theta3(self) -> Array:
        return self.curves.theta[2]

    @property
    def sigma2_drift(self) -> Array:
        return self.curves.sigma2


@leaf
def log_rate(point: Point, t: float) -> float:
    """The log of the curve's slope."""
    a = point[3] - math.exp(point[1]) * (t - point[2])
    return point[0] + point[1] - point[3] + a - (1.0 + math.exp(-point[3])) * softplus(a)


@leaf
def point_of(s: State, i: int) -> Point:
    return s.curves.theta[0, i], s.curves.theta[1, i], s.curves.theta[2, i], math.log(s.xi[i])


@leaf
def floored(d: Data, i: int, point: Point, out: Array) -> None:
    """The curve's log rate at the unit's knots, with the floor added."""
    rate, power, base = math.exp(point[1]), 1.0 + math.exp(-point[3]), point[0] + point[1] - point[3] - d.log_floor
    for k, t in enumerate(d.knots[d.knot_starts[i] : d.knot_starts[i + 1]]):
        a = point[3] - rate * (t - point[2])
        out[k] = d.log_floor + softplus(base + a - power * softplus(a))


@leaf
def shocks(d: Data, i: int, level: Array, curve: Array, sigma2: float, out: Array) -> float:
    """Fill in one unit's shocks, and return their log density but for its term in sigma2 alone."""
    first, pin, squares, before, earlier = d.knot_starts[i], d.pin[i], 0.0, level[0] - curve[0], 0.0
    out[0] = level[pin] - curve[pin]
    for k in range(1, d.knot_starts[i + 1] - first):
        now, own = level[k] - curve[k], d.filters[first + k]
        out[k] = own[0] * now + own[1] * before + own[2] * earlier
        squares, before, earlier = squares + out[k] ** 2, now, before
    return -0.5 * (squares / sigma2 + (out[0] / PINNED) ** 2)


@leaf
def log_mean(d: Data, j: int, level: Array, weekday: Array) -> float:
    total = d.log_width[j] + (weekday[d.weekday[j]] if d.weekday[j] >= 0 else 0.0)
    for k in range(4):
        total += d.weights[j, k] * level[d.nearest[j] + k]
    return total


@leaf
def dispersion_of(d: Data, s: State, i: int, j: int) -> float:
    return STRAY if d.stray[j] else s.dispersion[i]


@kernel
def refresh(d: Data, s: State) -> None:
    """`level` holds the departures. Add the curves."""
    for i in range(len(s.xi)):
        floored(d, i, point_of(s, i), s.work[0])
        for k in range(d.knot_starts[i + 1] - d.knot_starts[i]):
            s.level[d.knot_starts[i] + k] += s.work[0, k]
