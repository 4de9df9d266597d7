"""The inverse link F_w, which is the distribution function of a mixture of normals, for compiled code.

As in the paper, the subscript w marks the link's mixture: P(event) = P(w <= eta), for a draw w from that mixture.

Log probabilities are tabulated and interpolated by Hermite's cubic, to about 1e-10. Beyond the table they are computed
exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.links import link_components
from zoo.models.binary.mixture import ABOVE, BELOW, Mixture, log_density, log_tail, make_mixture
from zoo.numerics.jit import Array, inlined, kernel, vectorised
from zoo.numerics.records import by_reference

TABLE_NODES = 8192
NODES_PER_SD = 100  # Of the link's narrowest component.

# Positions along a table's axis of outcomes.
NON_EVENT = 0
EVENT = 1

# Positions along a table's last axis.
VALUE = 0
DERIVATIVE = 1

MOST_NEWTON_STEPS = 100
NEWTON_TOLERANCE = 1e-9


@by_reference
class Link(NamedTuple):
    """An inverse link, with its table of log probabilities."""

    mixture: Mixture
    mean: float
    variance: float
    information: float  # The most Fisher information that one trial can give about its linear predictor.
    first_node: float
    spacing: float
    table: Array  # (node, outcome, value or derivative)


def make_link(name: str) -> Link:
    """Return the link with this name, or with these weight:mean:variance triples."""
    weight, mean, variance = np.array(link_components(name)).T.copy()
    weight /= weight.sum()
    mixture = make_mixture(weight, mean, variance)
    centre = weight @ mean

    spacing = min(np.sqrt(variance.min()), 1.0) / NODES_PER_SD
    nodes = centre + spacing * (np.arange(TABLE_NODES) - TABLE_NODES // 2)
    table = tabulate(mixture, nodes)
    information = -table[:, NON_EVENT, DERIVATIVE] * table[:, EVENT, DERIVATIVE]

    return Link(
        mixture=mixture,
        mean=centre,
        variance=weight @ (variance + (mean - centre) ** 2),
        information=float(information.max()),
        first_node=nodes[0],
        spacing=spacing,
        table=table,
    )


@kernel
def _exact_log_probability(mixture: Mixture, eta: float, side: float) -> tuple[float, float]:
    value = log_tail(mixture, eta, side)
    derivative = side * math.exp(log_density(mixture, eta) - value)
    return value, derivative


@kernel
def tabulate(mixture: Mixture, eta: Array) -> Array:
    """Return the exact log probabilities at each linear predictor, as (predictor, outcome, value or derivative)."""
    table = np.empty((len(eta), 2, 2))
    for k in range(len(eta)):
        table[k, NON_EVENT, VALUE], table[k, NON_EVENT, DERIVATIVE] = _exact_log_probability(mixture, eta[k], ABOVE)
        table[k, EVENT, VALUE], table[k, EVENT, DERIVATIVE] = _exact_log_probability(mixture, eta[k], BELOW)
    return table


@kernel
def _exact_log_likelihood(link: Link, events: float, non_events: float, eta: float) -> tuple[float, float]:
    event, event_derivative = _exact_log_probability(link.mixture, eta, BELOW)
    non_event, non_event_derivative = _exact_log_probability(link.mixture, eta, ABOVE)
    return events * event + non_events * non_event, events * event_derivative + non_events * non_event_derivative


@inlined
def _interpolate(table: Array, spacing: float, events: float, non_events: float, place: float) -> tuple[float, float]:
    """Interpolate the log likelihood and its derivative at `place`, which is counted in nodes."""
    t = place - int(place)
    left = np.uint64(int(place))  # An unsigned index spares Numba its test for a negative one.
    right = np.uint64(int(place) + 1)

    # The cubic in t matches the values and the slopes at both nodes. Its slope at the left node is `linear`.
    start = events * table[left, EVENT, VALUE] + non_events * table[left, NON_EVENT, VALUE]
    rise = events * table[right, EVENT, VALUE] + non_events * table[right, NON_EVENT, VALUE] - start
    linear = spacing * (events * table[left, EVENT, DERIVATIVE] + non_events * table[left, NON_EVENT, DERIVATIVE])
    end_slope = spacing * (events * table[right, EVENT, DERIVATIVE] + non_events * table[right, NON_EVENT, DERIVATIVE])
    quadratic = 3 * rise - 2 * linear - end_slope
    cubic = linear + end_slope - 2 * rise

    value = start + t * (linear + t * (quadratic + t * cubic))
    derivative = (linear + t * (2 * quadratic + 3 * t * cubic)) * (1.0 / spacing)
    return value, derivative


@vectorised
def log_likelihoods(link: Link, events: Array, non_events: Array, eta: Array) -> tuple[Array, Array]:
    """Return binomial log likelihoods, without their coefficients, and their derivatives in the linear predictor.

    All the arrays are vectors of one length.
    """
    table = link.table
    spacing = link.spacing
    first_node = link.first_node

    values = np.empty(len(eta))
    derivatives = np.empty(len(eta))
    for c in range(len(eta)):
        place = (eta[c] - first_node) * (1.0 / spacing)
        if 0 <= place < TABLE_NODES - 1:
            values[c], derivatives[c] = _interpolate(table, spacing, events[c], non_events[c], place)
        else:
            values[c], derivatives[c] = _exact_log_likelihood(link, events[c], non_events[c], eta[c])
    return values, derivatives


def log_likelihood_of(link: Link, events: Array | float, non_events: Array | float, eta: Array) -> Array:
    """Return the values of `log_likelihoods` for a predictor of any shape, against which the counts broadcast."""
    flat = [np.array(np.broadcast_to(part, eta.shape), dtype=float).ravel() for part in (events, non_events, eta)]
    values, _ = log_likelihoods(link, *flat)
    return values.reshape(eta.shape)


def probabilities(link: Link, eta: Array) -> Array:
    """Return the probability of an event, F_w(eta), for a linear predictor of any shape."""
    return np.exp(log_likelihood_of(link, 1.0, 0.0, eta))


@kernel
def predictor_at(link: Link, log_odds: float) -> float:
    """Return the linear predictor at which an event has these log odds, by Newton's method within a bracket."""
    table = link.table
    eta = link.mean
    low = -np.inf
    high = np.inf

    for _ in range(MOST_NEWTON_STEPS):
        # The log odds are the log likelihood of one event and minus one non-event.
        place = (eta - link.first_node) / link.spacing
        if 0 <= place < TABLE_NODES - 1:
            value, derivative = _interpolate(table, link.spacing, 1.0, -1.0, place)
        else:
            value, derivative = _exact_log_likelihood(link, 1.0, -1.0, eta)

        if value < log_odds:
            low = eta
        else:
            high = eta

        longest_step = 3.0 * (math.sqrt(link.variance) + abs(eta - link.mean))
        step = min(max((log_odds - value) / derivative, -longest_step), longest_step)
        if abs(step) < NEWTON_TOLERANCE:
            break
        eta = eta + step if low < eta + step < high else (low + high) / 2
    return eta
