"""The proposal for the levels: a close approximation to their conditional given beta and the mixture.

Between two nodes the density is Hermite's cubic through likelihood times prior. Beyond the ends of the grid it has the
shape of the mixture. Interval k runs from node k - 1 to node k, so interval 0 is the lower tail, and the interval
numbered by the grid's size is the upper tail.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.gibbs.state import State, level_mixture
from zoo.models.binary.mixture import ABOVE, BELOW, Mixture, draw_in_tail, log_density, log_tail
from zoo.models.binary.quadrature import Grid, normal_at_nodes
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.vectors import add_scaled, dot, log_product

# The coefficients of the sixth-order central difference, divided by 3. A cubic's inner Bernstein coefficients differ
# from its end values by a third of its derivatives there, and that third is called the *tangent* below.
DIFFERENCE_WEIGHTS = (45 / 180, -9 / 180, 1 / 180)

type Cubic = tuple[float, float, float, float]  # The coefficients of a cubic on [0, 1] in Bernstein's basis.


class _GridPrior(NamedTuple):
    """The levels' prior on the grid."""

    lowest: float  # The level at the first node.
    highest: float  # The level at the last node.
    lower_tail: float  # The probability below the first node.
    density: Array  # (node,): the density times the spacing
    weights: Array  # (node,): the trapezoid rule's weights, with the tails added to the ends


@kernel
def _prior_on_grid(grid: Grid, mixture: Mixture, intercept: float) -> _GridPrior:
    density = np.zeros(grid.size)
    component = np.empty(grid.size)
    for k in range(len(mixture.mean)):
        normal_at_nodes(component, grid, mixture.mean[k] + intercept, mixture.variance[k])
        add_scaled(density, mixture.weight[k], component)

    lowest = grid.first_node - intercept
    highest = lowest + grid.spacing * (grid.size - 1)
    lower_tail = math.exp(log_tail(mixture, lowest, BELOW))
    upper_tail = math.exp(log_tail(mixture, highest, ABOVE))

    # The derivatives cancel in the sum of the cubics' integrals, which leaves the trapezoid rule.
    weights = density.copy()
    weights[0] = lower_tail + density[0] / 2
    weights[-1] = upper_tail + density[-1] / 2
    return _GridPrior(lowest, highest, lower_tail, density, weights)


@inlined
def _value_and_tangent(likelihood: Array, prior: Array, node: int) -> tuple[float, float]:
    """Return likelihood times prior at a node, and the tangent there, limited so that no cubic is negative."""
    at = np.uint64(node)
    value = likelihood[at] * prior[at]

    tangent = 0.0
    reach = len(DIFFERENCE_WEIGHTS)
    if reach <= node < len(prior) - reach:
        for k in range(reach):
            after = at + np.uint64(k + 1)
            before = at - np.uint64(k + 1)
            tangent += DIFFERENCE_WEIGHTS[k] * (likelihood[after] * prior[after] - likelihood[before] * prior[before])

    if tangent < -value:
        tangent = -value
    if tangent > value:
        tangent = value
    return value, tangent


@inlined
def _cubic_on(likelihood: Array, prior: Array, interval: int) -> Cubic:
    """Return an interval's cubic. No coefficient is negative, and their mean is the interval's mass."""
    start, start_tangent = _value_and_tangent(likelihood, prior, interval - 1)
    end, end_tangent = _value_and_tangent(likelihood, prior, interval)
    return start, start + start_tangent, end - end_tangent, end


@inlined
def _evaluate(cubic: Cubic, t: float) -> float:
    b0, b1, b2, b3 = cubic
    return (1.0 - t) * (1.0 - t) * (b0 * (1.0 - t) + 3 * b1 * t) + t * t * (3 * b2 * (1.0 - t) + b3 * t)


@inlined
def _draw_from(cubic: Cubic, rng: Rng) -> float:
    """Draw by rejection. A cubic stays under its largest coefficient, and its mean is at least a quarter of that."""
    b0, b1, b2, b3 = cubic
    bound = max(max(b0, b1), max(b2, b3))
    while True:
        t = rng.random()
        if not bound * rng.random() > _evaluate(cubic, t):
            return t


@inlined
def _first_above(cumulative: Array, value: float) -> int:
    """Return the first index at which `cumulative` is above `value`, by bisection."""
    low = 0
    length = len(cumulative)
    while length > 1:
        half = length // 2
        # Multiplying by the comparison leaves no branch to mispredict.
        low += half * int(cumulative[np.uint64(low + half - 1)] <= value)
        length -= half
    return low


@inlined
def _draw_interval(likelihood: Array, prior: Array, lower_tail: float, cumulative: Array, uniform: float) -> int:
    """Draw a node by the trapezoid rule's cumulative sums, and then the interval before or after that node."""
    target = cumulative[-1] * uniform
    node = _first_above(cumulative, target)
    if node == 0:
        return 0 if target < likelihood[0] * lower_tail else 1

    value, tangent = _value_and_tangent(likelihood, prior, node)
    mass_before_node = 0.5 * value - 0.25 * tangent
    return node if target - cumulative[node - 1] < mass_before_node else node + 1


@kernel
def draw_levels(grid: Grid, state: State, pattern_likelihoods: Array, rng: Rng) -> None:
    """Replace the state's levels by a draw from the proposal."""
    mixture = level_mixture(state)
    lowest, highest, lower_tail, prior, weights = _prior_on_grid(grid, mixture, state.beta[0])
    spacing = grid.spacing
    level = state.level
    members = state.counts.members
    pattern_starts = state.counts.pattern_starts

    cumulative = np.empty(len(prior))
    for pattern in range(len(pattern_likelihoods)):
        likelihood = pattern_likelihoods[pattern]
        total = 0.0
        for node in range(len(prior)):
            total += likelihood[node] * weights[node]
            cumulative[node] = total

        for member in range(pattern_starts[pattern], pattern_starts[pattern + 1]):
            i = members[member]
            interval = _draw_interval(likelihood, prior, lower_tail, cumulative, rng.random())
            if interval == 0:
                level[i] = draw_in_tail(mixture, lowest, BELOW, rng)
            elif interval == len(prior):
                level[i] = draw_in_tail(mixture, highest, ABOVE, rng)
            else:
                t = _draw_from(_cubic_on(likelihood, prior, interval), rng)
                level[i] = lowest + spacing * (interval - 1 + t)


@kernel
def log_proposal_density(grid: Grid, state: State, pattern_likelihoods: Array) -> float:
    """Return the log density with which `draw_levels` gives the state's levels."""
    mixture = level_mixture(state)
    lowest, _, _, prior, weights = _prior_on_grid(grid, mixture, state.beta[0])
    spacing = grid.spacing
    level = state.level
    members = state.counts.members
    pattern_starts = state.counts.pattern_starts

    # The densities within the grid are multiplied together later, which takes fewer logarithms.
    densities = np.empty(len(level))
    total = 0.0
    for pattern in range(len(pattern_likelihoods)):
        likelihood = pattern_likelihoods[pattern]
        marginal = dot(likelihood, weights)

        for member in range(pattern_starts[pattern], pattern_starts[pattern + 1]):
            i = members[member]
            place = (level[i] - lowest) * (1.0 / spacing) + 1
            if 1 <= place < len(prior):
                interval = int(place)
                cubic = _cubic_on(likelihood, prior, interval)
                densities[i] = _evaluate(cubic, place - interval) / (spacing * marginal)
            else:
                end_likelihood = likelihood[0] if place < 1 else likelihood[-1]
                densities[i] = 1.0
                total += math.log(end_likelihood / marginal) + log_density(mixture, level[i])
    return total + log_product(densities, 0.0, 1.0)
