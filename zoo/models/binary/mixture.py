"""Mixtures of normals in one dimension, for compiled code. Tail probabilities and tail draws are exact however far out.

The link's distribution is such a mixture, and so is the distribution of the clusters' intercepts.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.vectors import dot, pick_category

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

# The two tails of a distribution, as the sign that turns each into a lower tail.
BELOW = 1.0
ABOVE = -1.0

# Below this z, erfc is close to underflow, and the asymptotic series is exact to rounding.
ASYMPTOTIC_Z = -35.0


class Mixture(NamedTuple):
    """A mixture of normals. Each field has one element for each component."""

    weight: Array
    mean: Array
    variance: Array
    log_peak: Array  # The log of the component's weight times its density at its mean.


@kernel
def make_mixture(weight: Array, mean: Array, variance: Array) -> Mixture:
    """Return the mixture with these components. The mixture shares the arrays."""
    log_peak = np.empty(len(weight))
    for k in range(len(weight)):
        log_peak[k] = math.log(weight[k]) - 0.5 * math.log(variance[k]) - LOG_SQRT_2PI
    return Mixture(weight, mean, variance, log_peak)


@kernel
def mixture_sd(weight: Array, mean: Array, variance: Array) -> float:
    """Return the standard deviation of the whole mixture."""
    centre = dot(weight, mean)
    total = 0.0
    for k in range(len(weight)):
        total += weight[k] * (variance[k] + (mean[k] - centre) ** 2)
    return math.sqrt(total)


@inlined
def log_joint(mixture: Mixture, label: int, x: float) -> float:
    """Return the joint log density of a component's label and x."""
    return mixture.log_peak[label] - 0.5 * (x - mixture.mean[label]) ** 2 / mixture.variance[label]


@inlined
def largest_log_joint(mixture: Mixture, x: float) -> float:
    """Return the largest `log_joint` at x, which is subtracted before exponentiating."""
    largest = -np.inf
    for k in range(len(mixture.mean)):
        largest = max(largest, log_joint(mixture, k, x))
    return largest


@inlined
def log_density(mixture: Mixture, x: float) -> float:
    """Return the mixture's log density at x."""
    largest = largest_log_joint(mixture, x)
    if len(mixture.mean) == 1:
        return largest

    total = 0.0
    for k in range(len(mixture.mean)):
        total += math.exp(log_joint(mixture, k, x) - largest)
    return largest + math.log(total)


@kernel
def _log_normal_cdf(z: float) -> float:
    if z > 0:
        return math.log1p(-0.5 * math.erfc(z / math.sqrt(2.0)))
    if z > ASYMPTOTIC_Z:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))

    inverse_square = 1.0 / z**2
    series = inverse_square * (-1 + inverse_square * (3 + inverse_square * (-15 + 105 * inverse_square)))
    return -0.5 * z**2 - math.log(-z) - LOG_SQRT_2PI + math.log1p(series)


@inlined
def _log_component_tail(mixture: Mixture, label: int, x: float, side: float) -> float:
    z = side * (x - mixture.mean[label]) / math.sqrt(mixture.variance[label])
    return math.log(mixture.weight[label]) + _log_normal_cdf(z)


@kernel
def log_tail(mixture: Mixture, x: float, side: float) -> float:
    """Return the log probability of the tail `BELOW` or `ABOVE` x."""
    largest = -np.inf
    total = 0.0
    for k in range(len(mixture.mean)):
        term = _log_component_tail(mixture, k, x, side)
        if term > largest:
            total = total * math.exp(largest - term) + 1.0
            largest = term
        else:
            total += math.exp(term - largest)
    return largest + math.log(total)


@kernel
def _draw_normal_above(bound: float, rng: Rng) -> float:
    """Draw a standard normal that exceeds `bound` (Robert 1995, "Simulation of truncated normal variables")."""
    rate = 0.5 * (bound + math.sqrt(bound**2 + 4.0))
    while True:
        if bound < 0:
            z = rng.standard_normal()
            if z > bound:
                return z
        else:
            z = bound + rng.standard_exponential() / rate
            if not 0.5 * (z - rate) ** 2 > rng.standard_exponential():
                return z


@kernel
def draw_in_tail(mixture: Mixture, x: float, side: float, rng: Rng) -> float:
    """Draw from the tail `BELOW` or `ABOVE` x: first a component, and then a truncated normal."""
    log_mass = log_tail(mixture, x, side)
    probabilities = np.empty(len(mixture.mean))
    for k in range(len(probabilities)):
        probabilities[k] = math.exp(_log_component_tail(mixture, k, x, side) - log_mass)
    label = pick_category(probabilities, rng.random())

    mean = mixture.mean[label]
    sd = math.sqrt(mixture.variance[label])
    return mean - side * sd * _draw_normal_above(side * (mean - x) / sd, rng)
