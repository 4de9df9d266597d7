"""Clusters' intercepts integrated out on an even grid, where the trapezoid rule converges very fast.

A cell's log likelihood over the nodes is a shifted copy of one tabulated function, so a cluster's costs a few
vector additions. Beyond the ends it is taken as level, and the end nodes carry the mixture's tails.

No one grid resolves every SD down to zero. So each zoom makes the same number of nodes three times as close, about
the whole intercept.
"""

import math

import numpy as np
from scipy.special import gammaln

from zoo.models.binary.numerics.link import Link, tabulate
from zoo.models.binary.numerics.state import Data, Grid, Seen
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import Array, inlined, inner, leaf, vectorised
from zoo.numerics.mixture import Mixture, draw_in_tail, log_density, log_tail
from zoo.numerics.normal import add, dot, log_product, overwrite

FRACTIONS, MOST_NODES, MOST_VALUES, MOST_PROBED = 16, 1000, 30_000_000, 12
MOST_ZOOMS, ZOOM, NODES_PER_SD = 3, 3, 4.0
DIFFERENCES = (45 / 180, -9 / 180, 1 / 180)  # a third of the central difference of the sixth order
STRIDE = 16  # nodes that a vectorised loop takes at once. A remainder would be taken one by one.


def _rough_sd(link: Link, events: Array, trials: Array) -> float:
    """Of the levels, from how much more the clusters' shares of events vary than binomial ones would."""
    share = (events.sum() + 0.5) / (trials.sum() + 1)
    binomial = share * (1 - share)
    excess = ((events - share * trials) ** 2 - trials * binomial).sum() / max((trials * (trials - 1)).sum(), 1)
    return np.sqrt(max(excess, 0.0) / link.information) / (2 * binomial)


def grid_for(link: Link, events: Array, trials: Array, precision: float, zooms: int) -> tuple[Grid, bool]:
    """A grid for these clusters and components of about this precision, and whether it is fine enough."""
    curvature, half = trials * link.information + precision, 8 * np.sqrt(link.variance) + 4
    # Resolve the narrowest cluster and the levels' own spread, which can be the smaller the more clusters show it.
    spread = max(0.5 * _rough_sd(link, events, trials), (90 / np.sum(curvature**2)) ** 0.25)
    # A cubic's error goes as the spacing to the fourth, and all clusters' errors meet in one decision.
    wanted = min(curvature.max() ** -0.5, spread, 0.5, 2.5 * np.sum(curvature**4) ** -0.125)
    size = int(min(2 * half / wanted, MOST_NODES, MOST_VALUES / len(trials))) // STRIDE * STRIDE + STRIDE
    first, spacing = link.mean - half, 2 * half / (size - 1)
    fractions = np.linspace(0, 1, FRACTIONS + 1)[:, None]
    parts = [np.arange(-size, 2 * size) + fractions]  # with room for the covariates to shift a cell's predictor
    parts += [(np.arange(size * ZOOM**zoom) + fractions) / ZOOM**zoom for zoom in range(1, zooms + 1)]
    places, sections = np.hstack(parts), np.cumsum([0, *(part.shape[1] for part in parts)])
    shifted = tabulate(link.mixture, first + spacing * places.ravel())[..., 0].reshape(2, *places.shape).copy()
    probes = _binomials(int(min(np.ceil(np.median(trials)), MOST_PROBED)), *shifted[:, 0])
    return Grid(first, spacing, size, shifted, probes, sections, size, 0, 0.0), bool(spacing < 1.5 * wanted)


def _binomials(n: int, no: Array, yes: Array) -> Array:
    """The chance of each number of events in n trials, from the log chances in one."""
    k = np.arange(n + 1)[:, None]
    ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    return np.exp(np.maximum(ways + k * yes + (n - k) * no, -200))


@leaf
def best_zoom(grid: Grid, sd: float) -> float:
    """For levels of this SD, within those that there are. It need not be whole."""
    zoom = grid.zoom + math.log(NODES_PER_SD * grid.spacing / sd) / math.log(ZOOM)
    return min(max(zoom, 0.0), len(grid.sections) - 2.0)


@inner
def zoomed(grid: Grid, zoom: int, anchor: float) -> Grid:
    """From the widest grid, the one with this zoom whose middle is nearest to `anchor`."""
    if zoom == 0:
        return grid
    spacing, most = grid.spacing / ZOOM**zoom, grid.sections[zoom + 1] - grid.sections[zoom] - grid.size
    node = int(min(max((anchor - grid.first) / spacing - grid.size / 2 + 1, 0), most))
    first, column = grid.first + node * spacing, grid.sections[zoom] + node
    return Grid(first, spacing, grid.size, grid.shifted, grid.probes, grid.sections, column, zoom, anchor)


@inlined
def shifted_place(grid: Grid, shift: float) -> tuple[int, int, float]:
    """Where in `grid.shifted` the nodes plus `shift` start: the column, the fraction, and the way on to the next."""
    lowest, highest = grid.sections[grid.zoom], grid.sections[grid.zoom + 1] - grid.size
    place = shift * (1.0 / grid.spacing) + grid.column
    place = (highest if place > highest else place if place > lowest else lowest) * FRACTIONS  # a nan stays in bounds
    return int(place) // FRACTIONS, int(place) % FRACTIONS, place - int(place)


@vectorised
def _add_two(a: float, first: Array, b: float, second: Array, column: int, total: Array) -> None:
    for g in range(np.uint64(len(total))):
        total[g] += a * first[np.uint64(column) + g] + b * second[np.uint64(column) + g]


@inlined
def add_cell(grid: Grid, events: float, others: float, shift: float, logs: Array) -> None:
    """Add the log likelihood of a cell whose predictor is each node plus `shift`."""
    column, fraction, rest = shifted_place(grid, shift)
    for event in range(int(others == 0), 1 + (events != 0)):  # one turn for a single trial, whatever its outcome
        count, own = events * event + others * (1 - event), grid.shifted[event]
        _add_two(count * (1.0 - rest), own[fraction], count * rest, own[fraction + 1], column, logs)


@inlined
def cluster_logs(d: Data, grid: Grid, seen: Seen, eta: Array, intercept: float, i: int, logs: Array) -> None:
    for g in range(len(logs)):
        logs[g] = 0.0
    for c in range(d.starts[i], d.starts[i + 1]):
        add_cell(grid, seen.events[c], seen.others[c], eta[d.kind[c]] - intercept, logs)


@vectorised
def exponentiate(logs: Array) -> float:
    """Replace the logs by their exponentials over the greatest, whose log is returned."""
    a = b = c = d = logs[0]  # four maxima, so that none waits for the last
    for quarter in range(len(logs) // 4):
        g = 4 * quarter
        a, b = logs[g] if logs[g] > a else a, logs[g + 1] if logs[g + 1] > b else b
        c, d = logs[g + 2] if logs[g + 2] > c else c, logs[g + 3] if logs[g + 3] > d else d
    top = max(max(a, b), max(c, d))
    for g in range(len(logs) // 4 * 4, len(logs)):
        top = max(top, logs[g])
    for g in range(len(logs)):
        logs[g] = exp_negative(logs[g] - top)
    return top


@vectorised
def bell(grid: Grid, mean: float, variance: float, out: Array) -> float:
    """Set `out` to a normal density at the nodes, times their spacing. Returns the sum."""
    height, total = grid.spacing / math.sqrt(2 * math.pi * variance), 0.0
    first, spacing, factor = grid.first - mean, grid.spacing, -0.5 / variance
    for g in range(len(out)):
        out[g] = height * exp_negative(factor * (first + spacing * g) ** 2)
        total += out[g]
    return total


@leaf
def node_weights(grid: Grid, mean: float, variance: float, out: Array) -> None:
    """One component's share of each node. The tails have Sheppard's correction."""
    inside, root = bell(grid, mean, variance, out), math.sqrt(2 * max(variance - grid.spacing**2 / 12, variance / 4))
    below = 0.5 * math.erfc((mean - grid.first + grid.spacing / 2) / root)
    above = 0.5 * math.erfc((grid.first + (grid.size - 0.5) * grid.spacing - mean) / root)
    out[0] += below
    out[-1] += above
    for g in range(len(out)):
        out[g] *= 1.0 / (inside + below + above)


@inlined
def _node(likelihood: Array, prior: Array, g: int) -> tuple[float, float]:
    """Likelihood times prior at a node, and a third of its slope, which is held to no more than that height."""
    at = np.uint64(g)
    height, rise = likelihood[at] * prior[at], 0.0
    if 3 <= g < len(prior) - 3:
        for k in range(3):
            after, before = at + np.uint64(k + 1), at - np.uint64(k + 1)
            rise += DIFFERENCES[k] * (likelihood[after] * prior[after] - likelihood[before] * prior[before])
    return height, -height if rise < -height else height if rise > height else rise


@inlined
def _bernstein(likelihood: Array, prior: Array, g: int) -> tuple[float, float, float, float]:
    """The coefficients of Hermite's cubic from node g - 1 to node g. None is negative, and their mean is its mass."""
    (start, left), (end, right) = _node(likelihood, prior, g - 1), _node(likelihood, prior, g)
    return start, start + left, end - right, end


@inlined
def _draw_interval(likelihood: Array, prior: Array, below: float, running: Array, rng: np.random.Generator) -> int:
    """Draw a node by the trapezoid rule's `running` sums, and then the interval before it or the one after."""
    value = running[-1] * rng.random()
    g = _search(running, value)
    if g == 0:
        return int(value >= likelihood[0] * below)
    height, rise = _node(likelihood, prior, g)
    return g + int(value - running[g - 1] >= 0.5 * height - 0.25 * rise)


@inlined
def _cubic(a: float, b: float, c: float, d: float, t: float) -> float:
    return (1.0 - t) * (1.0 - t) * (a * (1.0 - t) + 3 * b * t) + t * t * (3 * c * (1.0 - t) + d * t)


@inlined
def _draw_place(a: float, b: float, c: float, d: float, rng: np.random.Generator) -> float:
    """By rejection. The cubic stays under its greatest coefficient, and its mean is at least a quarter of that."""
    top = max(max(a, b), max(c, d))
    while True:
        t = rng.random()
        if not top * rng.random() > _cubic(a, b, c, d, t):
            return t


@inner
def conditional(
    grid: Grid,
    seen: Seen,
    table: Array,
    m: Mixture,
    intercept: float,
    level: Array,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """The log density of the levels under a close copy of their conditional, from which they are first drawn if
    `draw`. It is cubic between nodes, and beyond the ends it has the mixture's shape."""
    size, h, low = grid.size, grid.spacing, grid.first - intercept
    high, total = low + h * (size - 1), -len(level) * math.log(h)
    prior, weights, running, densities = np.zeros(size), np.empty(size), np.empty(size), np.empty(len(level))
    for k in range(len(m.mean)):
        bell(grid, m.mean[k] + intercept, m.variance[k], weights)
        add(m.weight[k], weights, prior)
    below, above = math.exp(log_tail(m, low, 1.0)), math.exp(log_tail(m, high, -1.0))
    overwrite(weights, prior)
    weights[0], weights[-1] = below + prior[0] / 2, above + prior[-1] / 2  # the cubics' slopes cancel in the sum
    for pattern in range(len(table)):
        likelihood, whole = table[pattern], 0.0
        if draw:
            for g in range(size):
                whole = running[g] = whole + likelihood[g] * weights[g]
        else:
            whole = dot(likelihood, weights)
        for member in range(seen.pattern_starts[pattern], seen.pattern_starts[pattern + 1]):
            i = seen.members[member]
            place, densities[i] = (level[i] - low) * (1.0 / h) + 1, 1.0
            g = _draw_interval(likelihood, prior, below, running, rng) if draw else int(min(max(place, 0), size))
            if g == 0 or g == size:
                end, side, tail = (low, 1.0, below) if g == 0 else (high, -1.0, above)
                level[i] = draw_in_tail(m, end, side, math.log(tail), rng) if draw else level[i]
                total += math.log(h * likelihood[min(g, size - 1)] / whole) + log_density(m, level[i])[0]
                continue
            a, b, c, d = _bernstein(likelihood, prior, g)
            t = _draw_place(a, b, c, d, rng) if draw else place - g
            level[i] = low + h * (g - 1 + t) if draw else level[i]
            densities[i] = _cubic(a, b, c, d, t) / whole
    return total + log_product(densities, 0.0, 1.0)


@inlined
def _search(running: Array, value: float) -> int:
    """The first place that is above `value`, with no branch to mispredict."""
    low, size = 0, len(running)
    while size > 1:
        half = size // 2
        low, size = low + half * (running[np.uint64(low + half - 1)] <= value), size - half
    return low
