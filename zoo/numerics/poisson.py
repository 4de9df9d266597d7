"""Counts that are known exactly or only to lie in a range, as functions of their log rates. They are Poisson, or
binomial if they have trials."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from zoo.numerics import slices
from zoo.numerics.jit import Array, inlined, kernel, leaf, specialised

LARGEST_MEAN = 1e15
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
FEW_NODES, FEW_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
NEARLY_NORMAL = 0.15  # the SD of a log rate below which few nodes give seven digits


class Counts(NamedTuple):
    """A count's mean is exp(log rate + offset). One that is nan, or is from `low` to `high`, is known only to
    lie in that range. An empty range is 1 to 0. With `trials`, that sum is the log odds of each trial instead."""

    value: Array
    low: Array
    high: Array
    offset: Array
    trials: Array = np.empty(0)

    @classmethod
    def exact(cls, count: Array, offset: Array | None = None) -> "Counts":
        """It shares `count`'s memory if that is contiguous floats."""
        low, high = np.ones(len(count), np.int64), np.zeros(len(count), np.int64)
        return cls(np.ascontiguousarray(count, float), low, high, np.zeros(len(count)) if offset is None else offset)

    def take(self, cells: Array | slice) -> "Counts":
        return Counts(*(np.ascontiguousarray(values[cells] if len(values) else values) for values in self))

    def means(self, z: Array) -> Array:
        return self.trials * expit(z + self.offset) if len(self.trials) else np.exp(z + self.offset)

    def draw(self, z: Array, rng: np.random.Generator) -> Array:
        """New counts, with none hidden."""
        if len(self.trials):
            return rng.binomial(self.trials.astype(np.int64), expit(z + self.offset))
        return rng.poisson(np.exp((z + self.offset).clip(max=np.log(LARGEST_MEAN))))

    def hides(self, count: Array) -> Array:
        return ~((count < self.low) | (count > self.high))


class Sites(NamedTuple):
    """Stand-ins for the counts: each as a normal measurement `y` of its log rate, with precision `weight`."""

    y: Array
    weight: Array


@inlined
def is_hidden(c: Counts, j: int) -> bool:
    return not (c.value[j] < c.low[j] or c.value[j] > c.high[j])


@inlined
def range_sums(low: int, high: int, mean: float) -> tuple[float, float]:
    """P(low <= K <= high) / P(K = low), and its slope in the log of the mean."""
    total, slope = 1.0, 0.0
    for k in range(high, low, -1):
        total, slope = 1.0 + total * (mean / k), (slope + total) * (mean / k)
    return min(total, 1e300), min(slope, 1e300)


@inlined
def _log_range(low: int, high: int, eta: float) -> float:
    """log P(low <= K <= high) + log(low!)."""
    mean = math.exp(eta)
    return low * eta - mean + math.log(range_sums(low, high, mean)[0])


@leaf
def binomial(c: Counts, j: int, eta: float) -> tuple[float, float, float]:
    """`log_chance` and `slopes`. The constant left out is log C(trials, the least that the count can be)."""
    n, chance, hidden = c.trials[j], 1.0 / (1.0 + math.exp(-eta)), is_hidden(c, j)
    least, odds = 1.0 * c.low[j] if hidden else c.value[j], math.exp(min(eta, 200.0))
    term, total, first, second, scale = 1.0, 1.0, 0.0, 0.0, 0.0
    for k in range(1, int(min(c.high[j], n) - least) + 1 if hidden else 0):
        term *= odds * (n - least - k + 1) / (least + k)
        total, first, second = total + term, first + k * term, second + k * k * term
        if total > 1e100:
            term, first, second, scale, total = (
                term / total,
                first / total,
                second / total,
                scale + math.log(total),
                1.0,
            )
    height = least * eta - n * (max(eta, 0.0) + math.log1p(math.exp(-abs(eta)))) + scale + math.log(total)
    variance = second / total - (first / total) ** 2
    return height, least + first / total - n * chance, max(n * chance / (1.0 + odds) - variance, 0.0)


@inlined
def log_chance(c: Counts, j: int, z: float) -> float:
    """Count j's log likelihood at log rate z, up to a constant."""
    eta = z + c.offset[j]
    if len(c.trials):
        return binomial(c, j, eta)[0]
    return _log_range(c.low[j], c.high[j], eta) if is_hidden(c, j) else c.value[j] * eta - math.exp(eta)


@inlined
def slopes(c: Counts, j: int, z: float) -> tuple[float, float]:
    """The slope of `log_chance` and minus its curvature: E[K | range] - mean, and mean - Var[K | range]."""
    if len(c.trials):
        return binomial(c, j, z + c.offset[j])[1:]
    mean = math.exp(z + c.offset[j])
    if not is_hidden(c, j):
        return c.value[j] - mean, mean
    term, total, first, second = 1.0, 1.0, 0.0, 0.0
    for k in range(1, c.high[j] - c.low[j] + 1):
        term *= min(mean, 1e4) / (c.low[j] + k)
        total, first, second = total + term, first + k * term, second + k * k * term
    return c.low[j] + first / total - mean, max(mean - second / total + (first / total) ** 2, 0.0)


@kernel
def log_likelihood(c: Counts, z: Array) -> float:
    total = 0.0
    for j in range(len(z)):
        total += log_chance(c, j, z[j])
    return total


@kernel
def gradient(c: Counts, z: Array) -> Array:
    out = np.empty(len(z))
    for j in range(len(z)):
        out[j] = slopes(c, j, z[j])[0]
    return out


@kernel
def sites_at(c: Counts, mean: Array, variance: Array) -> Sites:
    """The stand-ins whose slope and curvature are the counts' own, averaged over normal log rates (Opper and
    Archambeau 2009, "The variational Gaussian approximation revisited")."""
    y, weight = np.empty(len(mean)), np.empty(len(mean))
    for j in range(len(mean)):
        slope = curvature = 0.0
        for k in range(len(FEW_NODES)):
            own = slopes(c, j, mean[j] + math.sqrt(variance[j]) * FEW_NODES[k])
            slope, curvature = slope + FEW_WEIGHTS[k] * own[0], curvature + FEW_WEIGHTS[k] * own[1]
        # Far below a count the curvature is small, and a full Newton step would overshoot.
        curvature = max(curvature, (abs(slope) if len(c.trials) else slope) - 10.0, 1e-8)
        y[j], weight[j] = mean[j] + slope / curvature, curvature / math.sqrt(2 * math.pi)
    return Sites(y, weight)


@leaf
def _conditional(z: float, arguments: tuple[Counts, int, float, float]) -> float:
    c, j, mean, sd = arguments
    return log_chance(c, j, z) - 0.5 * ((z - mean) / sd) ** 2


_slide = specialised(slices.stepping_out(_conditional))


@kernel
def redraw(c: Counts, z: Array, mean: Array, sd: Array, rng: np.random.Generator) -> float:
    """Slice-sample each log rate, in place, under a normal prior. Returns the change in the log density."""
    total = 0.0
    for j in range(len(z)):
        width = 4.0 / math.sqrt(sd[j] ** -2 + (c.low[j] if is_hidden(c, j) else c.value[j]))
        z[j], change = _slide(z[j], width, (c, j, mean[j], sd[j]), rng)
        total += change
    return total


@kernel
def lognormal_log_pmf(c: Counts, centre: Array, sd: Array) -> Array:
    """Each count's log probability when its log rate is normal, for (draw, count) arrays of centres and SDs, by
    Gauss-Hermite quadrature around the integrand's mode."""
    out = np.empty(centre.shape)
    for j in range(centre.shape[1]):
        least, most = (c.low[j], c.high[j]) if is_hidden(c, j) else (c.value[j], c.value[j])
        constant = math.lgamma(least + 1.0) + 0.5 * math.log(2 * math.pi)
        if len(c.trials):
            constant += math.lgamma(c.trials[j] - least + 1.0) - math.lgamma(c.trials[j] + 1.0)
        for s in range(len(centre)):
            # Newton's method does not overshoot if it begins where the curvature is greater than at the mode.
            precision = sd[s, j] ** -2
            mode = -c.offset[j] if len(c.trials) else max(centre[s, j], np.log(1.0 * most) - c.offset[j])
            for _ in range(200):
                slope, curvature = slopes(c, j, mode)
                step = (slope - precision * (mode - centre[s, j])) / (curvature + precision)
                if abs(step) < 1e-4:
                    break
                mode += step
            arguments, width, total = (c, j, centre[s, j], sd[s, j]), 1.0 / math.sqrt(curvature + precision), 0.0
            peak = _conditional(mode, arguments)
            nodes, weights = (FEW_NODES, FEW_WEIGHTS) if width < NEARLY_NORMAL else (NODES, WEIGHTS)
            for k, node in enumerate(nodes):
                total += weights[k] * math.exp(_conditional(mode + width * node, arguments) - peak + node**2 / 2)
            out[s, j] = peak + math.log(total * width / sd[s, j]) - constant
    return out


@leaf
def _draw_between(low: int, high: int, mean: float, rng: np.random.Generator, trials: float = np.inf) -> int:
    """A count given that it is from `low` to `high`, where it is either a short range or one in the upper tail.
    With `trials`, the `mean` is the odds."""
    term, total, chosen = 1.0, 1.0, low
    for k in range(low + 1, high + 1):
        term *= min(mean if trials == np.inf else mean * (trials - k + 1), 1e4) / k
        total += term
        if rng.random() * total < term:
            chosen = k
        if term < 1e-12 * total:
            break
    return chosen


@kernel
def draw_hidden(c: Counts, z: Array, rng: np.random.Generator) -> Array:
    """Each count as it is, or a draw from its range, for a (draw, count) array of log rates."""
    out = np.empty(z.shape)
    for s in range(len(z)):
        for j in range(z.shape[1]):
            out[s, j], trials = c.value[j], c.trials[j] if len(c.trials) else np.inf
            if is_hidden(c, j):
                out[s, j] = _draw_between(c.low[j], c.high[j], math.exp(z[s, j] + c.offset[j]), rng, trials)
    return out


@kernel
def draw_visible(low: int, high: int, means: Array, rng: np.random.Generator) -> Array:
    """Draws of a count given that it is outside the range, from equally likely `means`."""
    below, above = np.zeros(len(means)), np.zeros(len(means))
    for s, mean in enumerate(means):
        eta = math.log(mean)
        below[s] = math.exp(_log_range(0, low - 1, eta)) if low else 0.0
        if mean > high:
            above[s] = 1.0 - math.exp(_log_range(0, high, eta))
        else:
            above[s] = math.exp(_log_range(high + 1, 2 * high + 30, eta) - math.lgamma(high + 2.0))
    out, totals = np.empty(len(means)), np.cumsum(below + above)
    for k in range(len(out)):  # being visible is evidence about the mean, so the means are resampled
        s = min(np.searchsorted(totals, (k + rng.random()) / len(out) * totals[-1]), len(out) - 1)
        if rng.random() * (below[s] + above[s]) < below[s]:
            out[k] = _draw_between(0, low - 1, means[s], rng)
        elif means[s] <= high:
            out[k] = _draw_between(high + 1, 2 * high + 30, means[s], rng)
        else:
            out[k] = high
            while out[k] <= high:
                out[k] = rng.poisson(means[s])
    return out
