"""The likelihood of counts that are known exactly or only to lie in a range, as a function of their log rates.

The counts are Poisson, or binomial if they have trials. A count that is known only to lie in a range is called hidden.
Publishers hide small counts to protect privacy.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from zoo.numerics import slices
from zoo.numerics.jit import Array, Rng, inlined, kernel

# NumPy cannot draw a Poisson count with a much larger mean.
LARGEST_MEAN = 1e15

# Gauss-Hermite rules for a standard normal weight.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
FEW_NODES, FEW_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)

# Where a log rate's SD is below this, the rule with few nodes gives seven digits.
NEARLY_NORMAL = 0.15


class Counts(NamedTuple):
    """Counts whose mean is exp(log rate + offset). With `trials`, that sum is the log odds of each trial instead.

    A count is hidden if its `value` is nan, or is from `low` to `high`. An empty range is written as 1 to 0.
    """

    value: Array
    low: Array
    high: Array
    offset: Array
    trials: Array = np.empty(0)

    @classmethod
    def exact(cls, count: Array, offset: Array | None = None) -> "Counts":
        """Return Poisson counts with none hidden. They share the memory of `count` if that is contiguous floats."""
        return cls(
            value=np.ascontiguousarray(count, float),
            low=np.ones(len(count), np.int64),
            high=np.zeros(len(count), np.int64),
            offset=np.zeros(len(count)) if offset is None else offset,
        )

    def take(self, cells: Array | slice) -> "Counts":
        """Return some of the counts."""
        return Counts(*(np.ascontiguousarray(field[cells] if len(field) else field) for field in self))

    def means(self, z: Array) -> Array:
        """Return the expected counts at the log rates z."""
        if len(self.trials):
            return self.trials * expit(z + self.offset)
        return np.exp(z + self.offset)

    def draw(self, z: Array, rng: Rng) -> Array:
        """Return new counts at the log rates z, with none hidden."""
        if len(self.trials):
            return rng.binomial(self.trials.astype(np.int64), expit(z + self.offset))
        return rng.poisson(np.exp((z + self.offset).clip(max=np.log(LARGEST_MEAN))))

    def hides(self, count: Array) -> Array:
        """Return whether each of these counts would be hidden."""
        return ~((count < self.low) | (count > self.high))


class PseudoObservations(NamedTuple):
    """Gaussian pseudo-observations: each count as a normal measurement `y` of its log rate, with precision `weight`."""

    y: Array
    weight: Array


@inlined
def is_hidden(counts: Counts, j: int) -> bool:
    """Return whether count j is known only to lie in its range."""
    return not (counts.value[j] < counts.low[j] or counts.value[j] > counts.high[j])


class Count(NamedTuple):
    """One of the `Counts`. Inner loops take this, since Numba counts references to every array that a call is given."""

    least: float
    most: float
    is_hidden: bool
    offset: float
    trials: float  # This is infinite for a Poisson count.


@inlined
def count_at(counts: Counts, j: int) -> Count:
    """Return count j."""
    value = counts.value[j]
    low = 1.0 * counts.low[j]
    high = 1.0 * counts.high[j]
    hidden = not (value < low or value > high)
    trials = counts.trials[j] if len(counts.trials) else math.inf
    return Count(low if hidden else value, high if hidden else value, hidden, counts.offset[j], trials)


@inlined
def range_sums(low: int, high: int, mean: float) -> tuple[float, float]:
    """Return P(low <= K <= high) / P(K = low) for a Poisson K, and its derivative in the log of the mean."""
    total = 1.0
    derivative = 0.0
    for k in range(high, low, -1):
        derivative = (derivative + total) * (mean / k)
        total = 1.0 + total * (mean / k)
    return min(total, 1e300), min(derivative, 1e300)


@inlined
def _log_range(low: int, high: int, log_mean: float) -> float:
    """log P(low <= K <= high) + log(low!), for a Poisson K."""
    mean = math.exp(log_mean)
    total, _ = range_sums(low, high, mean)
    return low * log_mean - mean + math.log(total)


@kernel
def _binomial_range(trials: float, low: float, high: float, odds: float) -> tuple[float, float, float]:
    """log(P(low <= K <= high) / P(K = low)), and the mean of K - low and the variance of K within that range."""
    term = total = 1.0
    first_moment = second_moment = log_scale = 0.0
    for k in range(1, int(min(high, trials) - low) + 1):
        term *= odds * (trials - low - k + 1) / (low + k)
        total += term
        first_moment += k * term
        second_moment += k * k * term
        if total > 1e100:  # Rescale the sums before they overflow.
            term /= total
            first_moment /= total
            second_moment /= total
            log_scale += math.log(total)
            total = 1.0
    mean = first_moment / total
    return log_scale + math.log(total), mean, second_moment / total - mean**2


@inlined
def binomial(count: Count, log_odds: float) -> tuple[float, float, float]:
    """Return a binomial count's log likelihood, its gradient in the log odds, and minus its second derivative.

    The constant that is left out is log C(trials, the least that the count can be).
    """
    trials = count.trials
    probability = 1.0 / (1.0 + math.exp(-log_odds))
    odds = math.exp(min(log_odds, 200.0))

    least = count.least
    log_range = excess = variance = 0.0
    if count.is_hidden:
        log_range, excess, variance = _binomial_range(trials, least, count.most, odds)

    softplus = max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
    logp = least * log_odds - trials * softplus + log_range
    grad = least + excess - trials * probability
    return logp, grad, max(trials * probability / (1.0 + odds) - variance, 0.0)


@inlined
def count_logp(count: Count, z: float) -> float:
    """Return a count's log likelihood at the log rate z, up to a constant."""
    eta = z + count.offset
    if count.trials < math.inf:
        return binomial(count, eta)[0]
    if count.is_hidden:
        return _log_range(int(count.least), int(count.most), eta)
    return count.least * eta - math.exp(eta)


@inlined
def count_derivatives(count: Count, z: float) -> tuple[float, float]:
    """Return the gradient of a count's log likelihood at the log rate z, and minus its second derivative.

    For a hidden Poisson count, these are E[K | range] - mean and mean - Var[K | range].
    """
    if count.trials < math.inf:
        return binomial(count, z + count.offset)[1:]

    mean = math.exp(z + count.offset)
    if not count.is_hidden:
        return count.least - mean, mean

    low = count.least
    term = total = 1.0
    first_moment = second_moment = 0.0
    for k in range(1, int(count.most - low) + 1):
        term *= min(mean, 1e4) / (low + k)
        total += term
        first_moment += k * term
        second_moment += k * k * term
    excess = first_moment / total
    return low + excess - mean, max(mean - second_moment / total + excess**2, 0.0)


@kernel
def log_likelihood(counts: Counts, z: Array) -> float:
    """Return the log likelihood of all the counts at the log rates z, up to a constant."""
    total = 0.0
    for j in range(len(z)):
        total += count_logp(count_at(counts, j), z[j])
    return total


@kernel
def gradient(counts: Counts, z: Array) -> Array:
    """Return the gradient of `log_likelihood`."""
    grad = np.empty(len(z))
    for j in range(len(z)):
        grad[j] = count_derivatives(count_at(counts, j), z[j])[0]
    return grad


@kernel
def pseudo_observations(counts: Counts, mean: Array, variance: Array) -> PseudoObservations:
    """Return pseudo-observations with the counts' gradient and curvature, averaged over normal log rates.

    See Opper and Archambeau (2009), "The variational Gaussian approximation revisited".
    """
    y = np.empty(len(mean))
    weight = np.empty(len(mean))
    for j in range(len(mean)):
        grad = curvature = 0.0
        for k in range(len(FEW_NODES)):
            node_grad, node_curvature = count_derivatives(
                count_at(counts, j), mean[j] + math.sqrt(variance[j]) * FEW_NODES[k]
            )
            grad += FEW_WEIGHTS[k] * node_grad
            curvature += FEW_WEIGHTS[k] * node_curvature

        # Far from a count the curvature is small, and a full Newton step would overshoot.
        steepness = abs(grad) if len(counts.trials) else grad
        curvature = max(curvature, steepness - 10.0, 1e-8)
        y[j] = mean[j] + grad / curvature
        weight[j] = curvature / math.sqrt(2 * math.pi)
    return PseudoObservations(y, weight)


@inlined
def _conditional_logp(z: float, context: tuple[Count, float, float]) -> float:
    """The log density of one log rate, given its count and a normal prior."""
    count, mean, sd = context
    return count_logp(count, z) - 0.5 * ((z - mean) / sd) ** 2


_slice_log_rate = kernel(slices.stepping_out(_conditional_logp))


@kernel
def redraw(counts: Counts, z: Array, mean: Array, sd: Array, rng: Rng) -> float:
    """Slice-sample each log rate in place, under a normal prior. Return the change in the log density."""
    total_change = 0.0
    for j in range(len(z)):
        count = count_at(counts, j)
        width = 4.0 / math.sqrt(sd[j] ** -2 + count.least)
        z[j], change = _slice_log_rate(z[j], width, (count, mean[j], sd[j]), rng)
        total_change += change
    return total_change


@kernel
def _conditional_mode(count: Count, start: float, mean: float, sd: float) -> tuple[float, float]:
    """The mode of `_conditional_logp` by Newton's method, and the SD of the normal approximation there."""
    precision = sd**-2
    mode = start
    curvature = 0.0
    for _ in range(200):
        grad, curvature = count_derivatives(count, mode)
        step = (grad - precision * (mode - mean)) / (curvature + precision)
        if abs(step) < 1e-4:
            break
        mode += step
    return mode, 1.0 / math.sqrt(curvature + precision)


@kernel
def lognormal_log_pmf(counts: Counts, centre: Array, sd: Array) -> Array:
    """Return each count's log probability when its log rate is normal, by adaptive Gauss-Hermite quadrature.

    Parameters
    ----------
    counts : Counts
    centre, sd : (draw, count) arrays
        The mean and the SD of the log rates.
    """
    log_pmf = np.empty(centre.shape)
    is_binomial = len(counts.trials) > 0
    for j in range(centre.shape[1]):
        count = count_at(counts, j)
        constant = math.lgamma(count.least + 1.0) + 0.5 * math.log(2 * math.pi)
        if is_binomial:
            constant += math.lgamma(count.trials - count.least + 1.0) - math.lgamma(count.trials + 1.0)

        for draw in range(len(centre)):
            # Newton's method does not overshoot if it begins where the curvature is greater than at the mode.
            start = -count.offset if is_binomial else max(centre[draw, j], np.log(count.most) - count.offset)
            mode, width = _conditional_mode(count, start, centre[draw, j], sd[draw, j])

            context = (count, centre[draw, j], sd[draw, j])
            peak = _conditional_logp(mode, context)
            nodes, weights = (FEW_NODES, FEW_WEIGHTS) if width < NEARLY_NORMAL else (NODES, WEIGHTS)
            total = 0.0
            for k, node in enumerate(nodes):
                total += weights[k] * math.exp(_conditional_logp(mode + width * node, context) - peak + node**2 / 2)
            log_pmf[draw, j] = peak + math.log(total * width / sd[draw, j]) - constant
    return log_pmf


@kernel
def _draw_in_range(low: int, high: int, mean: float, trials: float, rng: Rng) -> int:
    """A count given that it lies in a range, which must be short or in the upper tail.

    The count is Poisson if `trials` is infinite. Otherwise it is binomial, and `mean` is the odds.
    """
    term = total = 1.0
    chosen = low
    for k in range(low + 1, high + 1):
        ratio = mean if trials == np.inf else mean * (trials - k + 1)
        term *= min(ratio, 1e4) / k
        total += term
        if rng.random() * total < term:  # Reservoir sampling needs no second pass over the range.
            chosen = k
        if term < 1e-12 * total:
            break
    return chosen


@kernel
def draw_hidden(counts: Counts, z: Array, rng: Rng) -> Array:
    """Return the counts with each hidden one drawn from its range, for a (draw, count) array of log rates."""
    completed = np.empty(z.shape)
    for draw in range(len(z)):
        for j in range(z.shape[1]):
            completed[draw, j] = counts.value[j]
            if is_hidden(counts, j):
                trials = counts.trials[j] if len(counts.trials) else np.inf
                mean = math.exp(z[draw, j] + counts.offset[j])
                completed[draw, j] = _draw_in_range(counts.low[j], counts.high[j], mean, trials, rng)
    return completed


@kernel
def draw_visible(low: int, high: int, means: Array, rng: Rng) -> Array:
    """Return draws of a Poisson count given that it is outside a range, from equally likely `means`."""
    tail_end = 2 * high + 30  # Where the mean is at most `high`, the upper tail has no mass to speak of beyond this.
    below = np.zeros(len(means))
    above = np.zeros(len(means))
    for i, mean in enumerate(means):
        log_mean = math.log(mean)
        if low > 0:
            below[i] = math.exp(_log_range(0, low - 1, log_mean))
        if mean > high:
            above[i] = 1.0 - math.exp(_log_range(0, high, log_mean))
        else:
            above[i] = math.exp(_log_range(high + 1, tail_end, log_mean) - math.lgamma(high + 2.0))

    # That the count is visible is evidence about its mean, so the means are resampled, in strata.
    cumulative = np.cumsum(below + above)
    draws = np.empty(len(means))
    for k in range(len(draws)):
        level = (k + rng.random()) / len(draws) * cumulative[-1]
        i = min(np.searchsorted(cumulative, level), len(draws) - 1)
        if rng.random() * (below[i] + above[i]) < below[i]:
            draws[k] = _draw_in_range(0, low - 1, means[i], np.inf, rng)
        elif means[i] <= high:
            draws[k] = _draw_in_range(high + 1, tail_end, means[i], np.inf, rng)
        else:
            draws[k] = high
            while draws[k] <= high:
                draws[k] = rng.poisson(means[i])
    return draws
