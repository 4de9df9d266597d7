"""What both schemes need of the innovation variances' conditionals. The candidates are logarithms."""

import math
from typing import Any

import numpy as np

from zoo.models.covariance.numerics.state import Data, State, choose, log_gamma_draw, residual_squares
from zoo.numerics import variance
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import FIRST, Array, inner, leaf, specialised
from zoo.numerics.slices import stepping_out

LARGEST_LOG = 700.0  # an unused candidate under a tiny lambda1 would otherwise overflow


@inner
def evidence(d: Data, s: State) -> tuple[Array, Array]:
    """Half the number of innovations that each candidate explains, and half their sum of squares."""
    part = s.variances
    halves, squares = np.zeros(part.candidate.shape), np.zeros(part.candidate.shape)
    for m in range(len(d.present)):
        for t in range(d.present.shape[1]):
            halves[part.label[m, t], part.block[m, t]] += 0.5 * d.present[m, t]
            squares[part.label[m, t], part.block[m, t]] += 0.5 * residual_squares(s.cross[m, t], s.garps.value[m], t)
    return halves, squares


@inner
def precisions(s: State) -> Array:
    """1 / eta for each candidate."""
    logs = s.variances.candidate
    out = np.empty(logs.shape)
    for h in range(len(logs)):
        for block in range(logs.shape[1]):
            out[h, block] = math.exp(-logs[h, block])
    return out


@inner
def likelihoods(d: Data, s: State) -> Array:
    """eta^(-n / 2) exp(-sum e^2 / (2 eta)) for each candidate of each variance, over the greatest."""
    part = s.variances
    table, inverse = np.empty((*part.label.shape, len(part.candidate))), precisions(s)
    for m in range(len(d.present)):
        for t in range(d.present.shape[1]):
            block, squares, top = part.block[m, t], residual_squares(s.cross[m, t], s.garps.value[m], t), -math.inf
            for h in range(table.shape[2]):
                table[m, t, h] = -0.5 * (d.present[m, t] * part.candidate[h, block] + squares * inverse[h, block])
                top = max(top, table[m, t, h])
            for h in range(table.shape[2]):
                table[m, t, h] = exp_negative(table[m, t, h] - top)
    return table


@leaf
def conjugate(s: State, halves: Array, squares: Array, draw: bool, rng: np.random.Generator) -> float:
    """The log density of the candidates under their inverse-gamma conditionals, from which they come if `draw`."""
    logs, total, prior = s.variances.candidate, 0.0, math.lgamma(s.lambda1[0])
    for h in range(len(logs)):
        for block in range(logs.shape[1]):
            shape, scale = s.lambda1[0] + halves[h, block], math.log(s.lambda2[0] + squares[h, block])
            if draw:
                logs[h, block] = min(scale - log_gamma_draw(shape, rng), LARGEST_LOG)
            total += shape * scale - (shape + 1) * logs[h, block] - math.exp(scale - logs[h, block])
            total -= math.lgamma(shape) if halves[h, block] else prior
    choose(s.variances)
    return total


@leaf
def _between(logs: Array, known: Array, t: int, rho: float, psi: float, filled: np.bool_) -> tuple[float, float]:
    """The mean and the variance, over Omega, of an AR(1) at t given its nearest `known` values on each side.
    If the series is `filled` before t, the value just before is known too."""
    before, after = t - 1, t + 1
    while before >= 0 and not (filled or known[before]):
        before -= 1
    while after < len(logs) and not known[after]:
        after += 1
    a, x = (rho ** (t - before), logs[before] - psi) if before >= 0 else (0.0, 0.0)
    b, y = (rho ** (after - t), logs[after] - psi) if after < len(logs) else (0.0, 0.0)
    whole = 1 - (a * b) ** 2
    return psi + (a * (1 - b * b) * x + b * (1 - a * a) * y) / whole, (1 - a * a) * (1 - b * b) / whole


@leaf
def bridge(d: Data, s: State, halves: Array, draw: bool, rng: np.random.Generator) -> float:
    """The joint log density of the unused candidates given the used, from which they are first drawn if `draw`."""
    logs, total, product = s.variances.candidate, 0.0, 1.0
    for h in range(len(logs)):
        for t in range(logs.shape[1]):
            if not halves[h, t]:
                mean, spread = _between(logs[h], halves[h], t, d.hyper.rho, s.psi[0], np.True_)
                if draw:
                    logs[h, t] = mean + math.sqrt(spread * s.omega[0]) * rng.standard_normal()
                total -= 0.5 * (logs[h, t] - mean) ** 2 / (spread * s.omega[0])
                product *= spread * s.omega[0]
                if not 1e-100 < product < 1e100:
                    total, product = total - 0.5 * math.log(product), 1.0
    choose(s.variances)
    return total - 0.5 * math.log(product)


@leaf
def _log_candidate(x: float, arguments: Any) -> float:
    half, squares, mean, spread = arguments
    return -half * x - squares * math.exp(-x) - 0.5 * (x - mean) ** 2 / spread


_slice_candidate = specialised(stepping_out(_log_candidate))


@inner
def slice_used(d: Data, s: State, halves: Array, squares: Array, known: Array, rng: np.random.Generator) -> float:
    logs, change = s.variances.candidate, 0.0
    for h in range(len(logs)):
        for t in range(logs.shape[1]):
            if halves[h, t]:
                mean, spread = _between(logs[h], known[h], t, d.hyper.rho, s.psi[0], np.False_)
                given = halves[h, t], squares[h, t], mean, spread * s.omega[0]
                logs[h, t], gain = _slice_candidate(logs[h, t], 3 / math.sqrt(given[0] + 1 / given[3]), given, rng)
                change += gain
    choose(s.variances)
    return change


@leaf
def level_and_spread(d: Data, s: State, known: Array, rng: np.random.Generator) -> float:
    """psi, then Omega, given the `known` candidates."""
    logs, size = s.variances.candidate, 1
    ones, mixed, squares = 1 / d.hyper.psi_variance, 0.0, 0.0  # the quadratic form's terms in psi^2, psi and 1
    for h in range(len(logs)):
        before = -1
        for t in range(logs.shape[1]):
            if known[h, t]:
                a = d.hyper.rho ** (t - before) if before >= 0 else 0.0
                x, weight = logs[h, t] - a * logs[h, before], 1 / (1 - a * a)
                ones += weight * (1 - a) ** 2
                mixed += weight * (1 - a) * x
                squares += weight * x * x
                before, size = t, size + 1
    old, s.psi[0] = s.psi[0], rng.normal(mixed / ones, math.sqrt(s.omega[0] / ones))
    change = 0.5 * ones / s.omega[0] * ((old - mixed / ones) ** 2 - (s.psi[0] - mixed / ones) ** 2)
    scale = d.hyper.omega_scale + 0.5 * (squares - 2 * s.psi[0] * mixed + s.psi[0] ** 2 * ones)
    return change + variance.redraw(d.hyper.omega_shape + 0.5 * size, scale, s.omega, FIRST, rng)
