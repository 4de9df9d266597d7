"""A link's log probabilities for compiled code: interpolated to about 1e-10 where it is busy, and exact beyond."""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.links import triples
from zoo.numerics.jit import inlined, kernel, leaf, vectorised
from zoo.numerics.mixture import Mixture, log_density, log_tail, mixture_of

NODES = 8192


class Link(NamedTuple):
    mixture: Mixture
    mean: float
    variance: float
    information: float  # the most that one trial can give about its predictor
    first: float
    spacing: float
    table: np.ndarray  # (node, non-event or event, value or slope)


def link_of(name: str) -> Link:
    weight, mean, variance = np.array(triples(name)).T.copy()
    weight /= weight.sum()
    mixture, centre = mixture_of(weight, mean, variance), weight @ mean
    spacing = min(np.sqrt(variance.min()), 1.0) / 100
    nodes = centre + spacing * (np.arange(NODES) - NODES // 2)
    table = tabulate(mixture, nodes)
    information = float((-table[0, :, 1] * table[1, :, 1]).max())
    table = np.ascontiguousarray(table.swapaxes(0, 1))
    return Link(mixture, centre, weight @ (variance + (mean - centre) ** 2), information, nodes[0], spacing, table)


@leaf
def _exact(mixture: Mixture, side: float, x: float) -> tuple[float, float]:
    value = log_tail(mixture, x, side)
    return value, side * math.exp(log_density(mixture, x)[0] - value)


@kernel
def tabulate(mixture: Mixture, x: np.ndarray) -> np.ndarray:
    """The exact log probabilities of a non-event and of an event at each x, with their slopes."""
    table = np.empty((2, len(x), 2))
    for event in range(2):
        for k in range(len(x)):
            table[event, k, 0], table[event, k, 1] = _exact(mixture, 2.0 * event - 1.0, x[k])
    return table


@leaf
def _beyond(mixture: Mixture, events: float, others: float, x: float) -> tuple[float, float]:
    yes, no = _exact(mixture, 1.0, x), _exact(mixture, -1.0, x)
    return events * yes[0] + others * no[0], events * yes[1] + others * no[1]


@inlined
def _interpolated(table: np.ndarray, h: float, events: float, others: float, place: float) -> tuple[float, float]:
    t, k, after = place - int(place), np.uint64(int(place)), np.uint64(int(place) + 1)
    start = events * table[k, 1, 0] + others * table[k, 0, 0]
    rise = events * table[after, 1, 0] + others * table[after, 0, 0] - start
    left = h * (events * table[k, 1, 1] + others * table[k, 0, 1])
    right = h * (events * table[after, 1, 1] + others * table[after, 0, 1])
    square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise  # Hermite's cubic
    return start + t * (left + t * (square + t * cube)), (left + t * (2 * square + 3 * t * cube)) * (1.0 / h)


@inlined
def log_likelihood(link: Link, events: float, others: float, x: float) -> tuple[float, float]:
    """Of `events` and `others` at the predictor x, without the binomial coefficient; and its slope."""
    place = (x - link.first) / link.spacing
    if 0 <= place < NODES - 1:
        return _interpolated(link.table, link.spacing, events, others, place)
    return _beyond(link.mixture, events, others, x)


@vectorised
def log_likelihoods(link: Link, events: np.ndarray, others: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Fill the two rows of `out` with `log_likelihood` at each x."""
    table, h, first, values, slopes = link.table, link.spacing, link.first, out[0], out[1]
    for c in range(len(x)):
        place = (x[c] - first) * (1.0 / h)
        if 0 <= place < NODES - 1:
            values[c], slopes[c] = _interpolated(table, h, events[c], others[c], place)
        else:
            values[c], slopes[c] = _beyond(link.mixture, events[c], others[c], x[c])


@kernel
def probabilities(link: Link, x: np.ndarray) -> np.ndarray:
    out = np.empty(len(x))
    for k in range(len(x)):
        out[k] = math.exp(log_likelihood(link, 1.0, 0.0, x[k])[0])
    return out


@leaf
def invert(link: Link, log_odds: float) -> float:
    """The predictor at which an event has these log odds, by Newton's method within a bracket."""
    x, low, high = link.mean, -np.inf, np.inf
    for _ in range(100):
        value, slope = log_likelihood(link, 1.0, -1.0, x)
        low, high = (x, high) if value < log_odds else (low, x)
        reach = 3.0 * (math.sqrt(link.variance) + abs(x - link.mean))
        step = min(max((log_odds - value) / slope, -reach), reach)
        if abs(step) < 1e-9:
            break
        x = x + step if low < x + step < high else (low + high) / 2
    return x
