"""Integrating a cluster's intercept out by the trapezoid rule on an even grid.

The rule converges exponentially for smooth integrands (Trefethen and Weideman 2014, "The exponentially convergent
trapezoidal rule"). The collapsed move of `gibbs` and the leave-one-out densities both use it.

The nodes are values of a cluster's whole intercept, beta_0 + level. A cell's log likelihood over the nodes is a shifted
copy of one tabulated function, so a cluster's log likelihood costs a few vector additions. Beyond the ends of the grid
the likelihood is taken as constant, and the end nodes carry the mixture's tails.

No one grid resolves every SD down to zero. So there are zoomed grids, each with as many nodes as the last and
`ZOOM_FACTOR` times as fine.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from zoo.models.binary.cells import Cells, Counts
from zoo.models.binary.data import Outcomes
from zoo.models.binary.link_function import EVENT, NON_EVENT, VALUE, Link, tabulate
from zoo.models.binary.parameters import Hyperparameters
from zoo.numerics.elementary import SMALLEST_EXPONENT, exp_negative
from zoo.numerics.jit import Array, inlined, kernel, vectorised
from zoo.numerics.records import as_record, by_reference

# The table has this many shifts between one node and the next, and is interpolated linearly between them.
FRACTIONS = 16

# These limit the time and the memory that the clusters' likelihoods take.
MOST_NODES = 1000
MOST_VALUES = 30_000_000

# A typical cluster's outcomes only shape proposals, so a few trials are enough.
MOST_TYPICAL_TRIALS = 12

MOST_ZOOMS = 3
ZOOM_FACTOR = 3
NODES_PER_SD = 4.0  # Of the levels, on the grid with the best zoom.

# A vectorised loop takes this many nodes at once, and would take a remainder one by one.
SIMD_STRIDE = 16

# A grid still resolves what calls for a spacing this many times as fine as its own.
SPACING_TOLERANCE = 1.5


@by_reference
class Grid(NamedTuple):
    """Evenly spaced nodes, with tables that all the zooms share."""

    first_node: float
    spacing: float
    size: int
    zoom: int  # 0 for the widest grid
    anchor: float  # The point about which a zoomed grid lies.
    first_column: int  # The first node's column in the tables.
    zoom_starts: Array  # The first column of each zoom's part of the tables, and then the number of columns.
    log_probabilities: Array  # (outcome, fraction of a node, column)
    typical_likelihoods: Array  # (number of events, column), for a cluster of typical size without covariates


class Quadrature(NamedTuple):
    """The widest grid for some data, and what that grid is fine enough for."""

    grid: Grid
    resolves_all: bool  # All the clusters at once, as the collapsed move needs.
    resolves_cluster: Array  # (cluster,): each cluster by itself, as a leave-one-out density needs


def plan_quadrature(outcomes: Outcomes, link: Link, hyper: Hyperparameters) -> Quadrature:
    """Choose and tabulate a grid for these clusters."""
    events = outcomes.cluster_events
    trials = outcomes.cluster_trials
    is_scaled = hyper.sd_scale > 0
    component_precision = 1.0 if is_scaled else hyper.variance_shape / hyper.variance_scale
    curvature = trials * link.information + component_precision
    wanted_spacing = _wanted_spacing(curvature, _rough_sd(link, events, trials))

    half_width = 8 * np.sqrt(link.variance) + 4
    wanted_size = int(min(2 * half_width / wanted_spacing, MOST_NODES, MOST_VALUES / len(trials)))
    size = (wanted_size // SIMD_STRIDE + 1) * SIMD_STRIDE
    first_node = link.mean - half_width
    spacing = 2 * half_width / (size - 1)

    places, zoom_starts = _table_places(size, zooms=MOST_ZOOMS if is_scaled else 0)
    table = tabulate(link.mixture, first_node + spacing * places.ravel())
    log_probabilities = np.ascontiguousarray(table[..., VALUE].T).reshape(2, *places.shape)
    typical_trials = int(min(np.ceil(np.median(trials)), MOST_TYPICAL_TRIALS))

    grid = Grid(
        first_node=first_node,
        spacing=spacing,
        size=size,
        zoom=0,
        anchor=0.0,
        first_column=size,
        zoom_starts=zoom_starts,
        log_probabilities=log_probabilities,
        typical_likelihoods=_binomial_likelihoods(typical_trials, log_probabilities[:, 0]),
    )
    return Quadrature(
        grid=grid,
        resolves_all=bool(spacing < SPACING_TOLERANCE * wanted_spacing),
        resolves_cluster=spacing < SPACING_TOLERANCE / np.sqrt(curvature),
    )


def _rough_sd(link: Link, events: Array, trials: Array) -> float:
    """Estimate the levels' SD from the overdispersion of the clusters' numbers of events."""
    rate = (events.sum() + 0.5) / (trials.sum() + 1)
    bernoulli_variance = rate * (1 - rate)
    excess = ((events - rate * trials) ** 2 - trials * bernoulli_variance).sum()
    covariance = excess / max((trials * (trials - 1)).sum(), 1)  # Of two trials in one cluster.
    return np.sqrt(max(covariance, 0.0) / link.information) / (2 * bernoulli_variance)


def _wanted_spacing(curvature: Array, rough_sd: float) -> float:
    """Return the widest spacing that suits clusters whose log posteriors have at most these curvatures."""
    narrowest_cluster = curvature.max() ** -0.5

    # The more clusters there are, the smaller the SD that they can show.
    smallest_visible_sd = (90 / np.sum(curvature**2)) ** 0.25
    spread_of_levels = max(0.5 * rough_sd, smallest_visible_sd)

    # The collapsed move proposes levels from cubics between the nodes. A cubic's error goes as the fourth power of the
    # spacing, and all the clusters' errors meet in one Metropolis test.
    accurate_cubics = 2.5 * np.sum(curvature**4) ** -0.125
    return min(narrowest_cluster, spread_of_levels, 0.5, accurate_cubics)


def _table_places(size: int, zooms: int) -> tuple[Array, Array]:
    """Return where the table is computed, in nodes of the widest grid, and each zoom's first column."""
    fractions = np.linspace(0, 1, FRACTIONS + 1)[:, None]

    # The widest grid has room on both sides for the covariates to shift a cell's predictor.
    parts = [np.arange(-size, 2 * size) + fractions]
    for zoom in range(1, zooms + 1):
        magnification = ZOOM_FACTOR**zoom
        parts.append((np.arange(size * magnification) + fractions) / magnification)
    return np.hstack(parts), np.cumsum([0, *(part.shape[1] for part in parts)])


def log_binomial_coefficient(trials: Array | int, events: Array) -> Array:
    """Return the log of the number of ways to choose `events` of `trials`."""
    return gammaln(trials + 1) - gammaln(events + 1) - gammaln(trials - events + 1)


def _binomial_likelihoods(trials: int, log_probabilities: Array) -> Array:
    """Return the probability of each number of events, given one trial's log probabilities as (outcome, column)."""
    events = np.arange(trials + 1)[:, None]
    log_likelihoods = (
        log_binomial_coefficient(trials, events)
        + events * log_probabilities[EVENT]
        + (trials - events) * log_probabilities[NON_EVENT]
    )
    return np.exp(np.maximum(log_likelihoods, SMALLEST_EXPONENT))


@kernel
def best_zoom(grid: Grid, sd: float) -> float:
    """Return the zoom, among those tabulated, that suits levels of this SD. It need not be a whole number."""
    zoom = grid.zoom + math.log(NODES_PER_SD * grid.spacing / sd) / math.log(ZOOM_FACTOR)
    finest_zoom = len(grid.zoom_starts) - 2.0
    return min(max(zoom, 0.0), finest_zoom)


@kernel
def zoomed(widest: Grid, zoom: int, anchor: float) -> Grid:
    """Return the grid with this zoom whose middle is nearest to `anchor`.

    `widest` must be a record (see `zoo.numerics.records`), as the result is.
    """
    if zoom == 0:
        return widest

    spacing = widest.spacing / ZOOM_FACTOR**zoom
    largest_offset = widest.zoom_starts[zoom + 1] - widest.zoom_starts[zoom] - widest.size
    offset = int(min(max((anchor - widest.first_node) / spacing - widest.size / 2 + 1, 0), largest_offset))
    grid = Grid(
        first_node=widest.first_node + offset * spacing,
        spacing=spacing,
        size=widest.size,
        zoom=zoom,
        anchor=anchor,
        first_column=widest.zoom_starts[zoom] + offset,
        zoom_starts=widest.zoom_starts,
        log_probabilities=widest.log_probabilities,
        typical_likelihoods=widest.typical_likelihoods,
    )
    return as_record(grid)


@inlined
def column_range(grid: Grid) -> tuple[int, int]:
    """Return the lowest and the highest column at which a shifted copy of the grid may start."""
    zoom_starts = grid.zoom_starts
    return zoom_starts[grid.zoom], zoom_starts[grid.zoom + 1] - grid.size


@inlined
def locate(place: float, lowest: int, highest: int) -> tuple[int, int, float]:
    """Split a place in the table, counted in columns, for linear interpolation.

    Return the column, the whole number of `FRACTIONS` beyond that column, and the remainder, between 0 and 1.
    """
    if place > highest:
        place = highest
    if not place > lowest:  # Written so that nan also stays within the table.
        place = lowest
    place *= FRACTIONS
    return int(place) // FRACTIONS, int(place) % FRACTIONS, place - int(place)


@vectorised
def _add_interpolated(
    target: Array, multiple: float, table: Array, outcome: int, column: int, fraction: int, remainder: float
) -> None:
    """Add a multiple of one outcome's log probabilities, from the place that `locate` gave."""
    lower_multiple = multiple * (1.0 - remainder)
    upper_multiple = multiple * remainder
    for node in range(np.uint64(len(target))):
        at = np.uint64(column) + node
        target[node] += (
            lower_multiple * table[outcome, fraction, at] + upper_multiple * table[outcome, fraction + 1, at]
        )


@inlined
def add_cell(target: Array, grid: Grid, events: float, non_events: float, shift: float) -> None:
    """Add the log likelihood of a cell whose linear predictor is each node plus `shift`."""
    lowest, highest = column_range(grid)
    column, fraction, remainder = locate(shift * (1.0 / grid.spacing) + grid.first_column, lowest, highest)

    # A single trial makes one turn of this loop whatever its outcome, so there is no branch to mispredict.
    table = grid.log_probabilities
    first_outcome = EVENT if non_events == 0 else NON_EVENT
    last_outcome = NON_EVENT if events == 0 else EVENT
    for outcome in range(first_outcome, last_outcome + 1):
        count = events if outcome == EVENT else non_events
        _add_interpolated(target, count, table, outcome, column, fraction, remainder)


@kernel
def cluster_log_likelihood(
    target: Array, grid: Grid, cells: Cells, counts: Counts, shifts: Array, cluster: int
) -> None:
    """Set `target` to a cluster's log likelihood at the nodes. `shifts` is x' beta less beta_0, by design row."""
    design_row = cells.design_row
    events = counts.events
    non_events = counts.non_events

    for node in range(len(target)):
        target[node] = 0.0
    for c in range(cells.starts[cluster], cells.starts[cluster + 1]):
        add_cell(target, grid, events[c], non_events[c], shifts[design_row[c]])


@inlined
def _larger(a: float, b: float) -> float:
    """Return the maximum in one instruction, which `max` cannot do because of how it treats nan."""
    return a if a > b else b


@vectorised
def exponentiate_scaled(values: Array) -> float:
    """Replace `values` by exp(values - max(values)), and return that maximum."""
    # With four running maxima, no comparison waits for the one before it.
    first = second = third = fourth = values[0]
    for block in range(len(values) // 4):
        first = _larger(values[4 * block], first)
        second = _larger(values[4 * block + 1], second)
        third = _larger(values[4 * block + 2], third)
        fourth = _larger(values[4 * block + 3], fourth)
    largest = max(max(first, second), max(third, fourth))
    for k in range(len(values) // 4 * 4, len(values)):
        largest = max(largest, values[k])

    for k in range(len(values)):
        values[k] = exp_negative(values[k] - largest)
    return largest


@vectorised
def normal_at_nodes(target: Array, grid: Grid, mean: float, variance: float) -> float:
    """Set `target` to a normal density at the nodes, times their spacing, and return its sum."""
    spacing = grid.spacing
    first_deviation = grid.first_node - mean
    peak = spacing / math.sqrt(2 * math.pi * variance)
    exponent = -0.5 / variance

    total = 0.0
    for node in range(len(target)):
        target[node] = peak * exp_negative(exponent * (first_deviation + spacing * node) ** 2)
        total += target[node]
    return total


@kernel
def node_masses(target: Array, grid: Grid, mean: float, variance: float) -> None:
    """Set `target` to each node's share of a normal distribution. The tails have Sheppard's correction."""
    inside = normal_at_nodes(target, grid, mean, variance)

    corrected_variance = max(variance - grid.spacing**2 / 12, variance / 4)
    scale = math.sqrt(2 * corrected_variance)
    below = 0.5 * math.erfc((mean - grid.first_node + grid.spacing / 2) / scale)
    above = 0.5 * math.erfc((grid.first_node + (grid.size - 0.5) * grid.spacing - mean) / scale)
    target[0] += below
    target[-1] += above

    for node in range(len(target)):
        target[node] *= 1.0 / (inside + below + above)
