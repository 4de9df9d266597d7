"""The proposal for the levels: a close approximation to their conditional given beta and the mixture.

The proposal has one part for the *wide* components, which the grid resolves, and a normal part for each component that
is too narrow for the grid (see `narrow`).

Between two nodes, the wide part is Hermite's cubic through likelihood times prior. Beyond the ends of the grid it has
the shape of the wide components. Interval k runs from node k - 1 to node k, so interval 0 is the lower tail, and the
interval numbered by the grid's size is the upper tail.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.gibbs.collapsed import narrow
from zoo.models.binary.gibbs.state import State
from zoo.models.binary.mixture import ABOVE, BELOW, Mixture, draw_in_tail, log_density, log_tail, make_mixture
from zoo.models.binary.quadrature import Grid, normal_at_nodes
from zoo.numerics.jit import Array, Rng, inlined, kernel, vectorised
from zoo.numerics.vectors import add_scaled, log_product

# A cubic cannot follow a component that has fewer nodes per SD than this.
FEWEST_NODES_PER_SD = 1.2

# The coefficients of the sixth-order central difference, divided by 3. A cubic's inner Bernstein coefficients differ
# from its end values by a third of its derivatives there, and that third is called the *tangent* below.
DIFFERENCE_WEIGHTS = (45 / 180, -9 / 180, 1 / 180)

# The columns of a table of narrow components, whose means and variances are measured in nodes.
MASS = 0
MEAN = 1
VARIANCE = 2

type Cubic = tuple[float, float, float, float]  # The coefficients of a cubic on [0, 1] in Bernstein's basis.


class _GridPrior(NamedTuple):
    """The levels' prior on the grid. The tails and the density are those of the wide components."""

    lowest: float  # The level at the first node.
    highest: float  # The level at the last node.
    lower_tail: float  # The probability below the first node.
    upper_tail: float  # The probability above the last node.
    density: Array  # (node,): the density times the spacing
    wide: Mixture  # The weights are those in the whole mixture, so they may add up to less than 1.
    narrow: Array  # (narrow component, column)


@kernel
def _prior_on_grid(grid: Grid, state: State) -> _GridPrior:
    intercept = state.beta[0]
    lowest = grid.first_node - intercept
    highest = lowest + grid.spacing * (grid.size - 1)

    n_components = len(state.mean)
    density = np.zeros(grid.size)
    component = np.empty(grid.size)
    wide_weight = np.empty(n_components)
    wide_mean = np.empty(n_components)
    wide_variance = np.empty(n_components)
    narrow_table = np.empty((n_components, 3))
    n_wide = 0
    n_narrow = 0
    for k in range(n_components):
        if narrow.is_narrow(grid, intercept + state.mean[k], state.variance[k], FEWEST_NODES_PER_SD):
            narrow_table[n_narrow, MASS] = state.weight[k]
            narrow_table[n_narrow, MEAN] = (state.mean[k] - lowest) / grid.spacing
            narrow_table[n_narrow, VARIANCE] = state.variance[k] / grid.spacing**2
            n_narrow += 1
        else:
            normal_at_nodes(component, grid, intercept + state.mean[k], state.variance[k])
            add_scaled(density, state.weight[k], component)
            wide_weight[n_wide] = state.weight[k]
            wide_mean[n_wide] = state.mean[k]
            wide_variance[n_wide] = state.variance[k]
            n_wide += 1

    wide = make_mixture(wide_weight[:n_wide], wide_mean[:n_wide], wide_variance[:n_wide])
    lower_tail = math.exp(log_tail(wide, lowest, BELOW))
    upper_tail = math.exp(log_tail(wide, highest, ABOVE))
    return _GridPrior(lowest, highest, lower_tail, upper_tail, density, wide, narrow_table[:n_narrow])


@vectorised
def _fill_cubics(value: Array, tangent: Array, likelihood: Array, density: Array) -> float:
    """Set likelihood times prior at each node and the tangent there, and return the integral of all the cubics.

    Each tangent is limited so that no cubic is negative. The tangents at the outermost nodes must be zero already.
    """
    total = 0.0
    for node in range(len(value)):
        value[node] = likelihood[node] * density[node]
        total += value[node]

    near, middle, far = DIFFERENCE_WEIGHTS
    for first in range(len(value) - 6):
        centre = value[first + 3]
        difference = near * (value[first + 4] - value[first + 2])
        difference += middle * (value[first + 5] - value[first + 1])
        difference += far * (value[first + 6] - value[first])
        difference = centre if difference > centre else difference
        tangent[first + 3] = -centre if difference < -centre else difference

    # The tangents cancel in the sum of the cubics' integrals, which leaves the trapezoid rule.
    return total - 0.5 * (value[0] + value[-1])


@inlined
def _fill_tilted(tilted: Array, likelihood: Array, components: Array) -> float:
    """Set each narrow component times the likelihood, and return the total mass."""
    total = 0.0
    for k in range(len(components)):
        mass, mean, variance = narrow.tilt(likelihood, components[k, MEAN], components[k, VARIANCE])
        tilted[k, MASS] = components[k, MASS] * mass
        tilted[k, MEAN] = mean
        tilted[k, VARIANCE] = variance
        total += tilted[k, MASS]
    return total


@inlined
def _cubic_on(value: Array, tangent: Array, interval: int) -> Cubic:
    """Return an interval's cubic. No coefficient is negative, and their mean is the interval's mass."""
    start = np.uint64(interval - 1)
    end = np.uint64(interval)
    return value[start], value[start] + tangent[start], value[end] - tangent[end], value[end]


@inlined
def _evaluate(cubic: Cubic, t: float) -> float:
    b0, b1, b2, b3 = cubic
    return (1.0 - t) * (1.0 - t) * (b0 * (1.0 - t) + 3 * b1 * t) + t * t * (3 * b2 * (1.0 - t) + b3 * t)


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


@kernel
def draw_levels(grid: Grid, state: State, pattern_likelihoods: Array, rng: Rng) -> None:
    """Replace the state's levels by a draw from the proposal."""
    lowest, highest, lower_tail, upper_tail, density, wide, narrow_components = _prior_on_grid(grid, state)
    size = grid.size
    spacing = grid.spacing
    level = state.level
    members = state.counts.members
    pattern_starts = state.counts.pattern_starts

    value = np.empty(size)
    tangent = np.zeros(size)
    tilted = narrow_components.copy()
    cumulative = np.empty(size + 1 + len(tilted))  # Over the pieces: the intervals, and then the narrow components.
    for pattern in range(len(pattern_likelihoods)):
        likelihood = pattern_likelihoods[pattern]
        _fill_cubics(value, tangent, likelihood, density)
        _fill_tilted(tilted, likelihood, narrow_components)

        total = likelihood[0] * lower_tail
        cumulative[0] = total
        for node in range(size - 1):
            total += 0.5 * (value[node] + value[node + 1]) + 0.25 * (tangent[node] - tangent[node + 1])
            cumulative[node + 1] = total
        cumulative[size] = total + likelihood[-1] * upper_tail
        for k in range(len(tilted)):
            cumulative[size + k + 1] = cumulative[size + k] + tilted[k, MASS]

        for member in range(pattern_starts[pattern], pattern_starts[pattern + 1]):
            i = members[member]
            piece = _first_above(cumulative, cumulative[-1] * rng.random())
            if 0 < piece < size:
                # Rejection sampling. A cubic stays under its largest coefficient, and averages over a quarter of that.
                cubic = _cubic_on(value, tangent, piece)
                bound = max(max(cubic[0], cubic[1]), max(cubic[2], cubic[3]))
                t = rng.random()
                while bound * rng.random() > _evaluate(cubic, t):
                    t = rng.random()
                level[i] = lowest + spacing * (piece - 1 + t)
            elif piece > size:
                k = piece - size - 1
                level[i] = lowest + spacing * (tilted[k, MEAN] + math.sqrt(tilted[k, VARIANCE]) * rng.standard_normal())
            else:
                level[i] = -np.inf if piece == 0 else np.inf

    # Passing the mixture to a function would slow the loop above, so the rare draws beyond the grid were only marked.
    if len(wide.mean):
        for i in range(len(level)):
            if level[i] == -np.inf:
                level[i] = draw_in_tail(wide, lowest, BELOW, rng)
            elif level[i] == np.inf:
                level[i] = draw_in_tail(wide, highest, ABOVE, rng)


@kernel
def log_proposal_density(grid: Grid, state: State, pattern_likelihoods: Array) -> float:
    """Return the log density with which `draw_levels` gives the state's levels."""
    lowest, _, lower_tail, upper_tail, density, wide, narrow_components = _prior_on_grid(grid, state)
    size = grid.size
    spacing = grid.spacing
    level = state.level
    members = state.counts.members
    pattern_starts = state.counts.pattern_starts

    # Each level's place is measured in nodes. Beyond the grid, its density needs that of the wide components.
    places = np.empty(len(level))
    densities = np.empty(len(level))
    for i in range(len(level)):
        places[i] = (level[i] - lowest) * (1.0 / spacing)
    for i in range(len(level)):
        if not 0 <= places[i] < size - 1:
            densities[i] = spacing * math.exp(log_density(wide, level[i]))

    value = np.empty(size)
    tangent = np.zeros(size)
    tilted = narrow_components.copy()
    for pattern in range(len(pattern_likelihoods)):
        likelihood = pattern_likelihoods[pattern]
        total = _fill_cubics(value, tangent, likelihood, density) + _fill_tilted(tilted, likelihood, narrow_components)
        total += likelihood[0] * lower_tail + likelihood[-1] * upper_tail
        normaliser = 1.0 / (spacing * total)

        for member in range(pattern_starts[pattern], pattern_starts[pattern + 1]):
            i = members[member]
            place = places[i]
            if 0 <= place < size - 1:
                unnormalised = _evaluate(_cubic_on(value, tangent, int(place) + 1), place - int(place))
            else:
                unnormalised = densities[i] * (likelihood[0] if place < 0 else likelihood[-1])
            for k in range(len(tilted)):
                variance = tilted[k, VARIANCE]
                peak = tilted[k, MASS] / math.sqrt(2 * math.pi * variance)
                unnormalised += peak * math.exp(-0.5 * (place - tilted[k, MEAN]) ** 2 / variance)
            densities[i] = unnormalised * normaliser

    # Multiplying the densities together takes fewer logarithms.
    return log_product(densities, 0.0, 1.0)
