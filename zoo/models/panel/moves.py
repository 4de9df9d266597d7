"""The moves that `gibbs` adds. `zoo.numerics.sweep` says what a move's arguments are."""

import math
from typing import Any

import numpy as np

from zoo.models.panel import conditionals
from zoo.models.panel.state import Data, State, following, log_density, refresh
from zoo.numerics import normal
from zoo.numerics.jit import FIRST, Array, Rng, inner, kernel, leaf
from zoo.numerics.sweep import accept, compose


@inner
def ridges(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """An exact draw of (a, b, c): add a to every S and their mean, b to every Y and theirs, take a + b from
    alpha, and add c to its mean. No row's mean changes."""
    tie, apart = s.coefficient_precision[0], s.coefficient[0] - s.coefficient_mean[0]
    precision, linear, shift = np.full((3, 3), tie), np.empty(3), np.zeros(3)
    for k, mean in enumerate((s.unit_mean[0], s.time_mean[0], s.coefficient_mean[0])):
        precision[k, k] += 1.0 / d.mean_variance
        linear[k] = tie * apart - mean / d.mean_variance
    change = normal.redraw(precision, linear, shift, rng)
    for k, (level, prior_mean) in enumerate(((s.unit_level, s.unit_mean), (s.time_level, s.time_mean))):
        for i in range(len(level)):
            level[i] += shift[k]
        prior_mean[0] += shift[k]
        s.coefficient[0] -= shift[k]
    s.coefficient_mean[0] += shift[2]
    return change


@leaf
def _absorbed(d: Data, s: State, c: int) -> float:
    """The share of a change in a row's log mean that its own effect takes back."""
    return d.weight[c] / (d.weight[c] + s.cell_precision[0]) if len(s.cell_effect) else 0.0


@kernel
def products(x: Array, unit: Array, time: Array, n: int, periods: int, weights: Array) -> tuple[Array, Array, Array]:
    """The rows' share of the precision: among the coefficients and Y, between those and the S, and of each S."""
    p = x.shape[1]
    among, between, own = np.zeros((p + periods, p + periods)), np.zeros((p + periods, n)), np.zeros(n)
    for c, weight in enumerate(weights):
        i, t = unit[c], p + time[c]
        own[i], between[t, i], among[t, t] = own[i] + weight, between[t, i] + weight, among[t, t] + weight
        for j in range(p):
            part = weight * x[c, j]
            between[j, i] += part
            among[t, j] += part
            for k in range(j + 1):
                among[j, k] += part * x[c, k]
    return among, between, own


@inner
def _arrow(d: Data, s: State) -> tuple[Array, Array]:
    """The precision of all terms is arrow-shaped. Eliminating the S and the rows' effects gives the Cholesky
    factor for the coefficients and Y, and how much each S falls for a step in each of those."""
    (among, between, own), p, tie = d.products, len(s.coefficient), s.unit_precision[0]
    if len(s.cell_effect):
        weights = np.empty(len(d.y))
        for c in range(len(weights)):
            weights[c] = d.weight[c] * (1.0 - _absorbed(d, s, c))
        among, between, own = products(d.x, d.unit, d.time, len(own), len(s.time_level), weights)
    precision, shear = np.empty(among.shape), np.empty(between.shape)
    for j in range(len(among)):
        for i in range(len(own)):
            shear[j, i] = between[j, i] / (own[i] + tie)
        for k in range(j + 1):
            precision[j, k] = among[j, k] - normal.dot(shear[j], between[k])
        precision[j, j] += following(d, s, j) / d.mean_variance if j < p else s.time_precision[0]
    return normal.lower_factor(precision), shear


@inner
def _slope(d: Data, s: State, shear: Array) -> Array:
    """The gradient for the coefficients and Y, with all that `_shift` moves along with them."""
    p, slope, by_unit, pull = len(s.coefficient), np.zeros(len(shear)), np.empty(shear.shape[1]), d.y.copy()
    normal.add(-1.0, s.mean, pull)
    for c, effect in enumerate(s.cell_effect):
        pull[c] -= _absorbed(d, s, c) * (pull[c] - s.cell_precision[0] * effect)
    for i, level in enumerate(s.unit_level):
        by_unit[i] = -s.unit_precision[0] * (level - s.unit_mean[0])
    by_time = slope[p:]
    for c in range(len(pull)):
        by_unit[d.unit[c]] += pull[c]
        by_time[d.time[c]] += pull[c]
    for j in range(len(slope)):
        slope[j] += (normal.dot(d.columns[j], pull) if j < p else 0.0) - normal.dot(shear[j], by_unit)
    for j in range(p):
        slope[j] -= following(d, s, j) * s.coefficient[j] / d.mean_variance
    for t, level in enumerate(s.time_level):
        slope[p + t] -= s.time_precision[0] * (level - s.time_mean[0])
    return slope


@inner
def _shift(d: Data, s: State, shear: Array, step: Array, sign: float) -> None:
    p, by_unit = len(s.coefficient), np.zeros(shear.shape[1])
    for j in range(p):
        s.coefficient[j] += sign * step[j]
        s.coefficient_mean[j] += sign * step[j] * following(d, s, j)
    for t in range(len(s.time_level)):
        s.time_level[t] += sign * step[p + t]
    for j in range(len(shear)):
        normal.add(-step[j], shear[j], by_unit)
    normal.add(sign, by_unit, s.unit_level)
    for c in range(len(s.cell_effect)):
        change = normal.dot(d.x[c], step) + step[p + d.time[c]] + by_unit[d.unit[c]]
        s.cell_effect[c] -= sign * _absorbed(d, s, c) * change
    refresh(d, s)


@inner
def block(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """All coefficients and Y together, with the S and the rows' effects following as their conditional means do.

    The proposal is a Crank-Nicolson step within the normal approximation; at size 1 it is an independent draw.
    """
    (lower, shear), size = _arrow(d, s), min(1.0, scales[0] * math.exp(rng.standard_normal()))
    drift, before = 1.0 - math.sqrt(1.0 - size * size), log_density(d, s)
    z, correction = normal.forward(lower, _slope(d, s, shear)), 0.0
    for j in range(len(z)):
        noise = rng.standard_normal()
        z[j], correction = drift * z[j] + size * noise, correction + 0.5 * noise**2
    step = normal.backward(lower, z)
    _shift(d, s, shear, step, 1.0)
    for j, back in enumerate(normal.forward(lower, _slope(d, s, shear))):
        correction -= 0.5 * ((z[j] + drift * back) / size) ** 2
    change = log_density(d, s) - before
    if accept(change + correction, accepted, FIRST, rng):
        return change
    _shift(d, s, shear, step, -1.0)
    return 0.0


@inner
def stretch_cells(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Multiply the rows' effects by c and divide their precision by c^2, which is quick where counts are small."""
    log_c, precision, rows = scales[0] * rng.standard_normal(), s.cell_precision[0], len(s.cell_effect)
    c = math.exp(log_c)
    change = -(2.0 * (d.precision_shape - 1.0) + rows) * log_c - d.precision_rate * precision * (c**-2 - 1.0)
    for k, effect in enumerate(s.cell_effect):
        change += d.y[k] * (c - 1.0) * effect - s.mean[k] * math.expm1((c - 1.0) * effect)
    if not accept(change + (rows - 2) * log_c, accepted, FIRST, rng):
        return 0.0
    s.cell_precision[0] = precision / c**2
    for k in range(rows):
        s.cell_effect[k] *= c
    refresh(d, s)
    return change


MOVES = [
    conditionals.means,
    conditionals.precisions,
    conditionals.coefficients,
    conditionals.units,
    conditionals.periods,
    conditionals.cells,
    ridges,
    block,
    stretch_cells,
]
_run = compose(MOVES)


@kernel
def run(schedule: Any, repeats: int, tuned: int, scales: Array, d: Data, s: State, rng: Rng) -> tuple[float, Array]:
    return _run(schedule, repeats, tuned, scales, d, s, rng)
