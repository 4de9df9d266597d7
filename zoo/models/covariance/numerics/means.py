"""The mean, the gaps, and the cross-products through which the data enter everything else."""

import math
from typing import Any

import numpy as np

from zoo.models.covariance.numerics.state import DRAW, KEEP, Data, State, choose, draw_whitened, first_of, transposed
from zoo.numerics import normal
from zoo.numerics.jit import Array, Rng, inner, kernel, leaf


@inner
def centre(d: Data, s: State) -> None:
    """Bring the mean, and the cross-products about it, up to date."""
    seen, size = s.seen, d.present.shape[1]
    left, course, cross = np.empty(size), np.empty(d.present.shape), s.cross.reshape(-1)
    for k in range(len(cross)):
        cross[k] = 0.0
    for m in range(len(course)):
        for t in range(size):
            course[m, t] = normal.dot(d.basis[t], s.mean_coefficient[m])
    for i, m in enumerate(seen.group):
        for t in range(seen.last[i] + 1):
            s.offset[i, t] = seen.constant[i] * course[m, t] + normal.dot(seen.x[i, t], s.covariate_coefficient)
            left[t] = seen.filled[i, t] - s.offset[i, t]
        _add_square(1.0, left[: seen.last[i] + 1], s.cross[m, seen.last[i]])
    for m in range(len(course)):
        for t in range(size - 2, -1, -1):
            for a in range(t + 1):
                normal.add(1.0, s.cross[m, t + 1, a, : t + 1], s.cross[m, t, a])


@leaf
def _add_square(weight: float, row: Array, total: Array) -> None:
    for k in range(len(row)):
        normal.add(weight * row[k], row, total[k])


@leaf
def _innovation(garps: Array, t: int, values: Array) -> float:
    total = values[t]
    for k in range(t):
        total -= garps[first_of(t) + k] * values[k]
    return total


@inner
def _add_regression(d: Data, s: State, m: int, precision: Array, linear: Array) -> None:
    """The precision and linear term that a group's data give its own coefficients and then the covariates'.
    Each innovation is linear in them."""
    seen, terms, garps = s.seen, transposed(d.basis), s.garps.value[m]
    own, size, row = len(terms), len(linear), np.empty(len(linear))
    for t in range(len(d.basis)):
        weight, shared, total = math.exp(-s.variances.value[m, t]), np.zeros(size - own), 0.0
        for i in range(len(seen.group)):
            if seen.group[i] == m and seen.last[i] >= t:
                y = _innovation(garps, t, seen.filled[i])
                total += seen.constant[i] * y
                if size > own:
                    _innovations(garps, t, seen.x[i], row[own:])
                    normal.add(seen.constant[i], row[own:], shared)
                    normal.add(weight * y, row[own:], linear[own:])
                    for k in range(own, size):
                        normal.add(weight * row[k], row[own : k + 1], precision[k, own:])
        for k in range(own):
            row[k] = _innovation(garps, t, terms[k])
        normal.add(weight * total, row[:own], linear)
        _add_square(weight * d.present[m, t], row[:own], precision)
        for k in range(own, size):
            normal.add(weight * shared[k - own], row[:own], precision[k])


@leaf
def _innovations(garps: Array, t: int, x: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = x[t, k]
    for k in range(t):
        normal.add(-garps[first_of(t) + k], x[k], out)


@leaf
def _eliminate(precision: Array, linear: Array, count: int) -> None:
    """The first `count` steps of Cholesky's method, in the lower triangle, and of the solve with its factor. The
    rest of both is then the other coordinates', with those integrated out."""
    for i in range(len(linear)):
        for j in range(i + 1):
            upto = min(j, count)
            precision[i, j] -= normal.dot(precision[i, :upto], precision[j, :upto])
            if j < count:
                precision[i, j] = math.sqrt(precision[i, j]) if i == j else precision[i, j] / precision[j, j]
        linear[i] -= normal.dot(precision[i, : min(i, count)], linear[: min(i, count)])
        linear[i] /= precision[i, i] if i < count else 1.0


@inner
def mean(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """All the mean's coefficients are jointly normal. The covariates' are drawn with the groups' integrated out,
    and then each group's."""
    beta, (groups, own), prior = s.covariate_coefficient, s.mean_coefficient.shape, 1 / d.hyper.mean_sd**2
    precision, linear, change = np.zeros((len(beta), len(beta))), np.zeros(len(beta)), 0.0
    size = own + len(beta)
    factors, solved = np.zeros((groups, size, size)), np.zeros((groups, size))
    for m in range(groups):
        lower, whitened = factors[m], solved[m]
        _add_regression(d, s, m, lower, whitened)
        for k in range(own):
            lower[k, k] += prior
        _eliminate(lower, whitened, own)
        normal.add(1.0, whitened[own:], linear)
        for k in range(len(beta)):
            normal.add(1.0, lower[own + k, own:], precision[k])
        for j in range(own):
            was = -whitened[j]
            for i in range(j, len(lower)):
                was += lower[i, j] * (s.mean_coefficient[m, i] if i < own else beta[i - own])
            change += 0.5 * was**2
    for k in range(len(beta)):
        precision[k, k] += prior
    change += normal.redraw(precision, linear, beta, rng)
    for m in range(groups):
        lower, whitened = factors[m], solved[m]
        for k in range(len(beta)):
            normal.add(-beta[k], lower[own + k, :own], whitened)
        for j in range(own):
            noise = rng.standard_normal()
            whitened[j] += noise
            change -= 0.5 * noise**2
        for j, value in enumerate(normal.backward(lower, whitened[:own])):
            s.mean_coefficient[m, j] = value
    centre(d, s)
    return change


@inner
def _split(is_gap: Array, values: Array, mean: Array) -> tuple[Array, Array]:
    """A subject's gaps, and its other values less the mean."""
    own, known, size = np.empty(len(values), dtype=np.int64), np.zeros(len(values)), 0
    for t in range(len(values)):
        if is_gap[t]:
            own[size] = t
            size += 1
        else:
            known[t] = values[t] - mean[t]
    return own[:size], known


@inner
def gaps(d: Data, s: State, draw: bool, rng: np.random.Generator) -> float:
    """The log density of the gaps given the observed values, from which they are first drawn if `draw`."""
    total = 0.0
    for i in range(len(d.gaps)):
        m, filled = s.seen.group[i], s.seen.filled[i]
        own, known = _split(d.gaps[i], filled, s.offset[i])
        precision, linear, row = np.zeros((len(own), len(own))), np.zeros(len(own)), np.empty(len(own))
        for t in range(own[0], s.seen.last[i] + 1):
            weight = math.exp(-s.variances.value[m, t])
            for k, gap in enumerate(own):
                row[k] = -s.garps.value[m, first_of(t) + gap] if gap < t else 1.0 * (gap == t)
            normal.add(-weight * _innovation(s.garps.value[m], t, known), row, linear)
            for k in range(len(own)):
                normal.add(weight * row[k], row, precision[k])
        lower = normal.lower_factor(precision)
        whitened = normal.forward(lower, linear)
        if draw:
            for k, value in enumerate(draw_whitened(lower, whitened, rng)):
                filled[own[k]] = s.offset[i, own[k]] + value
        for k in range(len(own)):
            deviation = -whitened[k]
            for other in range(k, len(own)):
                deviation += lower[other, k] * (filled[own[other]] - s.offset[i, own[other]])
            total += math.log(lower[k, k]) - 0.5 * deviation**2
    if draw and len(d.gaps):
        centre(d, s)
    return total


@kernel
def impute_gaps(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Begin a sweep by imputing the gaps, so that the moves work with the completed data."""
    choose(s.garps)
    choose(s.variances)
    centre(d, s)
    return gaps(d, s, DRAW, rng)


@kernel
def forget_gaps(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """The `pm.Model` has the likelihood of the observed values, so the gaps' own density is taken out of the change."""
    return -gaps(d, s, KEEP, rng)
