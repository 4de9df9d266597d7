"""The moves of --errors drift that meet the counts: each unit's levels and weekdays, and its variances."""

import math

import numpy as np

from zoo.models.richards.numerics import drift
from zoo.models.richards.numerics.drift import PINNED, Data, State
from zoo.numerics import normal, variance
from zoo.numerics.jit import Array, Rng, inner, leaf
from zoo.numerics.sweep import accept

MOST_LEAPS, TRIES = 12, 2


@leaf
def prior_slope(d: Data, s: State, i: int, level: Array, curve: Array, slope: Array) -> float:
    """The log density of a unit's shocks, which it leaves in the second row of `work`, and its slope in the levels."""
    first, shocks, sigma2 = d.knot_starts[i], s.work[1], s.curves.sigma2[i]
    total = drift.shocks(d, i, level, curve, sigma2, shocks)
    for k in range(len(slope)):
        slope[k] = 0.0
    slope[d.pin[i]] -= shocks[0] / PINNED**2
    for k in range(1, d.knot_starts[i + 1] - first):
        for back in range(min(3, k + 1)):
            slope[k - back] -= d.filters[first + k, back] * shocks[k] / sigma2
    return total


@leaf
def log_density(d: Data, s: State, i: int, x: Array, curve: Array, slope: Array) -> float:
    """Of x, a unit's levels and then its weekdays. It fills in the slope, and the shocks as `prior_slope` does."""
    size, total = len(x) - s.weekday.shape[1], prior_slope(d, s, i, x, curve, slope)
    for k in range(size, len(x)):
        slope[k] = -x[k] / s.sigma2_weekday[i]
        total += 0.5 * x[k] * slope[k]
    for j in range(d.starts[i], d.starts[i + 1]):
        eta, spread = drift.log_mean(d, j, x, x[size:]), drift.dispersion_of(d, s, i, j)
        mean = math.exp(eta)
        total += d.y[j] * eta - (d.y[j] + 1.0 / spread) * math.log1p(spread * mean)
        pull = (d.y[j] - mean) / (1.0 + spread * mean)
        for k in range(4):
            slope[d.nearest[j] + k] += pull * d.weights[j, k]
        if d.weekday[j] >= 0:
            slope[size + d.weekday[j]] += pull
    return total


@inner
def mass(d: Data, s: State, i: int) -> Array:
    """The factor of roughly the precision of x, which depends neither on x nor on the curve."""
    first, size, days = d.knot_starts[i], d.knot_starts[i + 1] - d.knot_starts[i], s.weekday.shape[1]
    precision = np.zeros((size + days, size + days))
    precision[d.pin[i], d.pin[i]] = 1.0 / PINNED**2
    for k in range(size, size + days):
        precision[k, k] = 1.0 / s.sigma2_weekday[i]
    for k in range(1, size):
        for a in range(min(3, k + 1)):
            for b in range(a, min(3, k + 1)):
                precision[k - a, k - b] += d.filters[first + k, a] * d.filters[first + k, b] / s.curves.sigma2[i]
    for j in range(d.starts[i], d.starts[i + 1]):
        weight, near, day = (
            1.0 / (1.0 / d.rough[j] + drift.dispersion_of(d, s, i, j)),
            d.nearest[j],
            size + d.weekday[j],
        )
        for a in range(4):
            for b in range(a + 1):
                precision[near + a, near + b] += weight * d.weights[j, a] * d.weights[j, b]
            if day >= size:
                precision[day, near + a] += weight * d.weights[j, a]
        if day >= size:
            precision[day, day] += weight
    return normal.lower_factor(precision)


@inner
def gathered(d: Data, s: State, i: int) -> Array:
    level, days = s.level[d.knot_starts[i] : d.knot_starts[i + 1]], s.weekday[i]
    x = np.empty(len(level) + len(days))
    for k in range(len(x)):
        x[k] = level[k] if k < len(level) else days[k - len(level)]
    return x


@leaf
def keep(d: Data, s: State, i: int, x: Array) -> None:
    """The x whose `log_density` was the last to be found."""
    first, size = d.knot_starts[i], len(x) - s.weekday.shape[1]
    for k in range(size):
        s.level[first + k], s.shock[first + k] = x[k], s.work[1, k]
    for k in range(size, len(x)):
        s.weekday[i, k - size] = x[k]


@inner
def levels(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each unit's levels and weekdays, by a Hamiltonian path of about a quarter of an orbit."""
    total, curve = 0.0, s.work[0]
    for i in range(len(s.xi)):
        lower, x = mass(d, s, i), gathered(d, s, i)
        slope, momentum = np.empty(len(x)), np.empty(len(x))
        for k in range(len(x)):
            momentum[k] = rng.standard_normal()
        drift.floored(d, i, drift.point_of(s, i), curve)
        start = height = log_density(d, s, i, x, curve, slope)
        scales[i] = min(scales[i], 1.0)
        step, kinetic = scales[i] * (0.6 + 0.6 * rng.random()), normal.dot(momentum, momentum)
        force = normal.forward(lower, slope)
        for _ in range(min(math.ceil(1.3 / step), MOST_LEAPS)):
            normal.add(step / 2, force, momentum)
            normal.add(step, normal.backward(lower, momentum), x)
            height, force = log_density(d, s, i, x, curve, slope), normal.forward(lower, slope)
            normal.add(step / 2, force, momentum)
        if accept(height - start + 0.5 * (kinetic - normal.dot(momentum, momentum)), accepted, i, rng):
            total += height - start
            keep(d, s, i, x)
    return total


@leaf
def _given_means(d: Data, i: int, means: Array, log_dispersion: float) -> float:
    """The log density of a unit's log dispersion."""
    first, shape = d.starts[i], math.exp(-log_dispersion)
    total, none = (
        -0.5 * ((log_dispersion - math.log(d.hyper.dispersion_median)) / d.hyper.dispersion_spread) ** 2,
        math.lgamma(shape),
    )
    for j in range(first, d.starts[i + 1]):
        if not d.stray[j]:
            total -= (d.y[j] + shape) * math.log1p(means[j - first] / shape)
            total += math.lgamma(d.y[j] + shape) - none + d.y[j] * log_dispersion if d.y[j] else 0.0
    return total


@leaf
def dispersion(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each unit's, by a random walk on its logarithm."""
    total, means = 0.0, s.work[0]
    for i in range(len(s.xi)):
        for j in range(d.starts[i], d.starts[i + 1]):
            means[j - d.starts[i]] = math.exp(drift.log_mean(d, j, s.level[d.knot_starts[i] :], s.weekday[i]))
        old = math.log(s.dispersion[i])
        here = _given_means(d, i, means, old)
        for _ in range(TRIES):
            new = old + scales[i] * rng.standard_normal()
            there = _given_means(d, i, means, new)
            if accept(there - here, accepted, i, rng):
                s.dispersion[i], total = math.exp(new), total + there - here + old - new
                old, here = new, there
    return total


@leaf
def variances(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Exact draws of each unit's sigma2_drift and sigma2_weekday."""
    total, hyper = 0.0, d.hyper
    for i in range(len(s.xi)):
        own = s.shock[d.knot_starts[i] + 1 : d.knot_starts[i + 1]]
        shape, scale = hyper.drift_shape + len(own) / 2, hyper.drift_scale + normal.dot(own, own) / 2
        total += variance.redraw(shape, scale, s.curves.sigma2, i, rng)
        own = s.weekday[i]
        if len(own):
            shape, scale = hyper.weekday_shape + len(own) / 2, hyper.weekday_scale + normal.dot(own, own) / 2
            total += variance.redraw(shape, scale, s.sigma2_weekday, i, rng)
    return total
