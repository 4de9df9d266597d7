"""Mixtures of normals in one dimension, and normal tails, accurate however far out."""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics.jit import Rng, inlined, kernel, leaf
from zoo.numerics.normal import total_of

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Mixture(NamedTuple):
    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    peak: np.ndarray  # the log of each component's weight times its density at its mean


@kernel
def mixture_of(weight: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> Mixture:
    peak = np.empty(len(weight))
    for k in range(len(weight)):
        peak[k] = math.log(weight[k]) - 0.5 * math.log(variance[k]) - _LOG_ROOT_2PI
    return Mixture(weight, mean, variance, peak)


@leaf
def pick(weights: np.ndarray, share: float) -> int:
    """The component at which this share of the total weight is reached. A uniform share gives a draw."""
    left = share * total_of(weights)
    for k in range(len(weights) - 1):
        left -= weights[k]
        if left < 0:
            return k
    return len(weights) - 1


@leaf
def log_ndtr(z: float) -> float:
    if z > 0:
        return math.log1p(-0.5 * math.erfc(z / math.sqrt(2.0)))
    if z > -35:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    r = 1.0 / z**2
    return -0.5 * z**2 - math.log(-z) - _LOG_ROOT_2PI + math.log1p(r * (-1 + r * (3 + r * (-15 + 105 * r))))


@leaf
def normal_above(bound: float, rng: Rng) -> float:
    """A standard normal given that it exceeds `bound` (Robert 1995, "Simulation of truncated normal variables")."""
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


@inlined
def log_term(m: Mixture, k: int, x: float) -> float:
    """The joint log density of label k and x."""
    return m.peak[k] - 0.5 * (x - m.mean[k]) ** 2 / m.variance[k]


@inlined
def log_density(m: Mixture, x: float) -> tuple[float, float]:
    """The log density, and its slope."""
    if len(m.mean) == 1:
        return m.peak[0] - 0.5 * (x - m.mean[0]) ** 2 / m.variance[0], (m.mean[0] - x) / m.variance[0]
    top, total, slope = -np.inf, 0.0, 0.0
    for k in range(len(m.mean)):
        top = max(top, log_term(m, k, x))
    for k in range(len(m.mean)):
        share = math.exp(log_term(m, k, x) - top)
        total, slope = total + share, slope + share * (m.mean[k] - x) / m.variance[k]
    return top + math.log(total), slope / total


@inlined
def draw_label(m: Mixture, x: float, rng: Rng) -> int:
    """Label k with probability proportional to weight_k N(x; mean_k, variance_k)."""
    whole, rest = log_density(m, x)[0], rng.random()
    for k in range(len(m.mean) - 1):
        rest -= math.exp(log_term(m, k, x) - whole)
        if rest < 0:
            return k
    return len(m.mean) - 1


@leaf
def _tail_term(m: Mixture, k: int, x: float, side: float) -> float:
    return math.log(m.weight[k]) + log_ndtr(side * (x - m.mean[k]) / math.sqrt(m.variance[k]))


@leaf
def log_tail(m: Mixture, x: float, side: float) -> float:
    """The log probability below x if `side` is 1, and above it if -1."""
    top, total = -np.inf, 0.0
    for k in range(len(m.mean)):
        term = _tail_term(m, k, x, side)
        top, total = (term, total * math.exp(top - term) + 1.0) if term > top else (top, total + math.exp(term - top))
    return top + math.log(total)


@leaf
def draw_in_tail(m: Mixture, x: float, side: float, whole: float, rng: Rng) -> float:
    """A draw given that it lies in that tail, whose log probability is `whole`: a label, then a truncated normal."""
    k, rest = 0, rng.random()
    while k < len(m.mean) - 1:
        rest -= math.exp(_tail_term(m, k, x, side) - whole)
        if rest < 0:
            break
        k += 1
    sd = math.sqrt(m.variance[k])
    return m.mean[k] - side * sd * normal_above(side * (m.mean[k] - x) / sd, rng)
