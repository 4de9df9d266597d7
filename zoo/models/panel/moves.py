"""The moves that `gibbs` adds. `zoo.numerics.sweep` says what a move's arguments are."""

import math
from typing import Any

import numpy as np

from zoo.models.panel import conditionals
from zoo.models.panel.conditionals import Array, Rng
from zoo.models.panel.state import Data, State, following, log_density, refresh
from zoo.numerics import normal
from zoo.numerics.jit import FIRST, inner, kernel, leaf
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


@inner
def _arrow(d: Data, s: State) -> tuple[Array, Array]:
    """The precision of all terms is arrow-shaped. Eliminating the S and the rows' effects gives the Cholesky
    factor for the coefficients and Y, and how much each S falls for a step in each of those."""
    p, n = len(s.coefficient), len(s.unit_level)
    size = p + len(s.time_level)
    precision, shear, own = np.zeros((size, size)), np.zeros((n, size)), np.full(n, s.unit_precision[0])
    for c in range(len(d.y)):
        weight, i, t = d.weight[c] * (1.0 - _absorbed(d, s, c)), d.unit[c], p + d.time[c]
        own[i], shear[i, t], precision[t, t] = own[i] + weight, shear[i, t] + weight, precision[t, t] + weight
        for j in range(p):
            part = weight * d.x[c, j]
            shear[i, j] += part
            precision[t, j] += part
            for k in range(j + 1):
                precision[j, k] += part * d.x[c, k]
    for j in range(size):
        precision[j, j] += following(d, s, j) / d.mean_variance if j < p else s.time_precision[0]
    for i in range(n):
        for j in range(size - 1, -1, -1):
            normal.add(-shear[i, j] / own[i], shear[i, : j + 1], precision[j, : j + 1])
            shear[i, j] /= own[i]
    return normal.lower_factor(precision), shear


@inner
def _slope(d: Data, s: State, shear: Array) -> Array:
    """The gradient for the coefficients and Y, with all that `_shift` moves along with them."""
    p, slope, by_unit = len(s.coefficient), np.zeros(shear.shape[1]), np.zeros(len(shear))
    for c in range(len(d.y)):
        pull = d.y[c] - s.mean[c]
        if len(s.cell_effect):
            pull -= _absorbed(d, s, c) * (pull - s.cell_precision[0] * s.cell_effect[c])
        by_unit[d.unit[c]] += pull
        slope[p + d.time[c]] += pull
        for j in range(p):
            slope[j] += pull * d.x[c, j]
    for i in range(len(shear)):
        normal.add(s.unit_precision[0] * (s.unit_level[i] - s.unit_mean[0]) - by_unit[i], shear[i], slope)
    for j in range(p):
        slope[j] -= following(d, s, j) * s.coefficient[j] / d.mean_variance
    for t, level in enumerate(s.time_level):
        slope[p + t] -= s.time_precision[0] * (level - s.time_mean[0])
    return slope


@inner
def _shift(d: Data, s: State, shear: Array, step: Array, sign: float) -> None:
    p, by_unit = len(s.coefficient), np.empty(len(shear))
    for j in range(p):
        s.coefficient[j] += sign * step[j]
        s.coefficient_mean[j] += sign * step[j] * following(d, s, j)
    for t in range(len(s.time_level)):
        s.time_level[t] += sign * step[p + t]
    for i in range(len(shear)):
        by_unit[i] = -normal.dot(shear[i], step)
        s.unit_level[i] += sign * by_unit[i]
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
