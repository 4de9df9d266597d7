"""One unit's curve, moved along the ridge of its posterior with theta1 integrated out.

A point is (theta2, theta3, eta = log xi). Data that have not levelled off fix only the curve's relative growth
rate g near their end and the rate kappa at which g decays, so the ridge bends. In the chart
(log|g|, log|kappa|, eta), taken at the unit's pivot time, it is nearly straight, and the Jacobian is 1:

    theta2 = kappa + xi g,    theta3 = pivot + log(g / kappa) / theta2

The prior is straight in the plain chart, so both are used. In either, the proposal is a Crank-Nicolson step
within the Gauss-Newton approximation at the current point.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.numerics.curve import softplus
from zoo.models.richards.numerics.state import log_likelihood, log_normal
from zoo.models.richards.paper import theta1_given
from zoo.numerics.jit import Array, Rng, leaf

type Point = tuple[float, float, float]


class Unit(NamedTuple):
    """What a curve, or the mean of several, is conditioned on: its noise, and the normal prior of each theta."""

    sigma2: float
    mean: Point
    variance: Point
    pivot: float
    members: int


@leaf
def log_density(unit: Unit, point: Point, sums: Array) -> float:
    """The likelihood times the priors, with theta1 integrated out."""
    theta1, spread = theta1_given(sums, unit.sigma2, unit.mean[0], unit.variance[0])
    data = log_likelihood(theta1, sums, unit.sigma2) + log_normal(theta1, unit.mean[0], unit.variance[0])
    return data + 0.5 * math.log(spread) + log_prior(unit, point)


@leaf
def log_prior(unit: Unit, point: Point) -> float:
    rate = log_normal(point[0], unit.mean[1], unit.variance[1])
    time = log_normal(point[1], unit.mean[2], unit.variance[2])
    return rate + time - 0.5 * unit.members * point[2] ** 2


@leaf
def draw_prior(unit: Unit, rng: Rng) -> Point:
    rate = unit.mean[1] + math.sqrt(unit.variance[1]) * rng.standard_normal()
    time = unit.mean[2] + math.sqrt(unit.variance[2]) * rng.standard_normal()
    return rate, time, rng.standard_normal() / math.sqrt(unit.members)


@leaf
def to_chart(point: Point, pivot: float, straight: bool) -> Point:
    if not straight:
        return point
    theta2, theta3, eta = point
    lead = theta2 * (theta3 - pivot)
    log_kappa = math.log(abs(theta2)) - softplus(eta + lead)
    return log_kappa + lead, log_kappa, eta


@leaf
def from_chart(place: Point, pivot: float, straight: bool, sign: float) -> Point:
    if not straight:
        return place
    log_g, log_kappa, eta = place
    theta2 = math.copysign(math.exp(log_kappa + softplus(eta + log_g - log_kappa)), sign)
    return theta2, pivot + (log_g - log_kappa) / theta2, eta


@leaf
def approximate(unit: Unit, point: Point, sums: Array, straight: bool, normal: Array) -> None:
    """Fill the 3 x 3 x 4 `normal`. Its last slice is the Cholesky factor L of the Gauss-Newton precision in the
    chart, beside L^-1 times the gradient; the others are the plain precision and gradient, and the chart's Jacobian."""
    plain, jacobian, out = normal[0], normal[1], normal[2]
    _gauss_newton(unit, point, sums, plain)
    _jacobian(point, unit.pivot, straight, jacobian)
    _factor_in_chart(plain, jacobian, straight, out)


@leaf
def _gauss_newton(unit: Unit, point: Point, sums: Array, plain: Array) -> None:
    """The precision in the plain chart, with the gradient as a fourth column."""
    theta1, spread = theta1_given(sums, unit.sigma2, unit.mean[0], unit.variance[0])
    weight = (theta1 * theta1 + spread) / unit.sigma2
    for j in range(3):
        for k in range(3):
            plain[j, k] = weight * (sums[j + 1, k + 1] - sums[0, j + 1] * sums[0, k + 1] * spread / unit.sigma2)
        mean, variance = (unit.mean[j + 1], unit.variance[j + 1]) if j < 2 else (0.0, 1.0 / unit.members)
        plain[j, j] += 1.0 / variance
        plain[j, 3] = theta1 * sums[j + 1, 4] / unit.sigma2 - weight * sums[0, j + 1] - (point[j] - mean) / variance


@leaf
def _jacobian(point: Point, pivot: float, straight: bool, jacobian: Array) -> None:
    for j in range(3):
        for k in range(3):
            jacobian[j, k] = j == k
    if straight:
        theta2, ahead = point[0], point[1] - pivot
        share = math.exp(-softplus(-point[2] - theta2 * ahead))
        jacobian[0, 0], jacobian[0, 1], jacobian[0, 2] = theta2 * share, theta2 * (1.0 - share), theta2 * share
        for k in range(3):
            jacobian[1, k] = ((k == 0) - (k == 1) - ahead * jacobian[0, k]) / theta2


@leaf
def _factor_in_chart(plain: Array, jacobian: Array, straight: bool, out: Array) -> None:
    """The Cholesky factor L of J' precision J, with L^-1 J' gradient as a fourth column."""
    for j in range(3):
        gradient = 0.0
        for a in range(3):
            gradient += jacobian[a, j] * plain[a, 3]
        for k in range(j + 1):
            total = 1.0 if straight and j == k < 2 else 0.0  # keeps steps in the logarithms modest
            for a in range(3):
                for b in range(3):
                    total += jacobian[a, j] * plain[a, b] * jacobian[b, k]
            for a in range(k):
                total -= out[j, a] * out[k, a]
            out[j, k] = np.sqrt(total) if j == k else total / out[k, k]
        for a in range(j):
            gradient -= out[j, a] * out[a, 3]
        out[j, 3] = gradient / out[j, j]


@leaf
def step(place: Point, normal: Array, size: float, rng: Rng) -> Point:
    """A proposal. A `size` of 1 is an independent draw from the approximation."""
    f, drift = normal[2], 1.0 - math.sqrt(1.0 - size * size)
    c = (drift * f[2, 3] + size * rng.standard_normal()) / f[2, 2]
    b = (drift * f[1, 3] + size * rng.standard_normal() - f[2, 1] * c) / f[1, 1]
    a = (drift * f[0, 3] + size * rng.standard_normal() - f[1, 0] * b - f[2, 0] * c) / f[0, 0]
    return place[0] + a, place[1] + b, place[2] + c


@leaf
def step_density(place: Point, target: Point, normal: Array, size: float) -> float:
    """The log density of `step` from `place` to `target`, up to a term in `size`."""
    f, drift, total = normal[2], 1.0 - math.sqrt(1.0 - size * size), 0.0
    for j in range(3):
        z = -drift * f[j, 3]
        for k in range(j, 3):
            z += f[k, j] * (target[k] - place[k])
        total += np.log(f[j, j]) - 0.5 * (z / size) ** 2
    return total
