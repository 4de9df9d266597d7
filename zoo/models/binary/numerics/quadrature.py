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
from zoo.numerics.normal import add, log_product

FRACTIONS, MOST_NODES, MOST_VALUES, MOST_PROBED = 16, 1000, 30_000_000, 12
MOST_ZOOMS, ZOOM, NODES_PER_SD = 3, 3, 4.0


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
    size = int(min(2 * half / wanted, MOST_NODES, MOST_VALUES / len(trials))) // 4 * 4 + 4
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
def add_cell(grid: Grid, events: float, others: float, shift: float, logs: Array) -> None:
    """Add the log likelihood of a cell whose predictor is each node plus `shift`."""
    lowest, highest = grid.sections[grid.zoom], grid.sections[grid.zoom + 1] - grid.size
    place = min(max(shift / grid.spacing + grid.column, lowest), highest) * FRACTIONS
    (node, fraction), rest = divmod(int(place), FRACTIONS), place % 1.0
    for event in range(2):
        count = events if event else others
        if count:
            add(count * (1.0 - rest), grid.shifted[event, fraction, node : node + grid.size], logs)
            add(count * rest, grid.shifted[event, fraction + 1, node : node + grid.size], logs)


@inlined
def cluster_logs(d: Data, grid: Grid, seen: Seen, eta: Array, intercept: float, i: int, logs: Array) -> None:
    for g in range(len(logs)):
        logs[g] = 0.0
    for c in range(d.starts[i], d.starts[i + 1]):
        add_cell(grid, seen.events[c], seen.others[c], eta[d.kind[c]] - intercept, logs)


@vectorised
def exponentiate(logs: Array) -> float:
    """Replace the logs by their exponentials over the greatest, whose log is returned."""
    top = logs[0]
    for g in range(len(logs)):
        top = logs[g] if logs[g] > top else top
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


@vectorised
def _cubics(likelihood: Array, prior: Array, cubics: Array) -> None:
    """Hermite's cubic through likelihood times prior, between each node and the next. Its Bernstein coefficients are
    heights[g], heights[g] + rises[g], heights[g + 1] - rises[g + 1] and heights[g + 1], and none is negative."""
    heights, rises, size = cubics[0], cubics[1], len(prior)
    for g in range(size):
        heights[g], rises[g] = likelihood[g] * prior[g], 0.0
    for g in range(size - 4):
        rise, most = (8 * (heights[g + 3] - heights[g + 1]) + heights[g] - heights[g + 4]) * (1 / 36), heights[g + 2]
        rises[g + 2] = -most if rise < -most else most if rise > most else rise


@inlined
def _bernstein(cubics: Array, g: int) -> tuple[float, float, float, float]:
    return cubics[0, g - 1], cubics[0, g - 1] + cubics[1, g - 1], cubics[0, g] - cubics[1, g], cubics[0, g]


@inlined
def _draw_place(a: float, b: float, c: float, d: float, rng: np.random.Generator) -> float:
    """A cubic on (0, 1) is a mixture, with those weights, of the smallest to the largest of four uniforms."""
    pick, w, x, y, z = rng.random() * (a + b + c + d), rng.random(), rng.random(), rng.random(), rng.random()
    w, x, y, z = min(w, x), max(w, x), min(y, z), max(y, z)
    middle, other = max(w, y), min(x, z)
    low, high = min(w, y) if pick < a else min(middle, other), max(middle, other) if pick < a + b + c else max(x, z)
    return low if pick < a + b else high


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
    prior, cubics, running, densities = np.zeros(size), np.empty((2, size)), np.empty(size + 1), np.ones(len(level))
    for k in range(len(m.mean)):
        bell(grid, m.mean[k] + intercept, m.variance[k], cubics[0])
        add(m.weight[k], cubics[0], prior)
    below, above = math.exp(log_tail(m, low, 1.0)), math.exp(log_tail(m, high, -1.0))
    for pattern in range(len(table)):
        _cubics(table[pattern], prior, cubics)
        whole = running[0] = table[pattern, 0] * below
        for g in range(1, size):
            a, b, c, d = _bernstein(cubics, g)
            whole = running[g] = whole + 0.25 * (a + b + c + d)
        whole = running[size] = whole + table[pattern, -1] * above
        for i in seen.members[seen.pattern_starts[pattern] : seen.pattern_starts[pattern + 1]]:
            place = (level[i] - low) / h + 1
            g = _search(running, whole * rng.random()) if draw else int(min(max(place, 0), size))
            if g == 0 or g == size:
                end, side, tail = (low, 1.0, below) if g == 0 else (high, -1.0, above)
                level[i] = draw_in_tail(m, end, side, math.log(tail), rng) if draw else level[i]
                total += math.log(h * table[pattern, min(g, size - 1)] / whole) + log_density(m, level[i])[0]
                continue
            a, b, c, d = _bernstein(cubics, g)
            t = _draw_place(a, b, c, d, rng) if draw else place - g
            level[i], rest = low + h * (g - 1 + t) if draw else level[i], 1.0 - t
            densities[i] = (rest * rest * (a * rest + 3 * b * t) + t * t * (3 * c * rest + d * t)) / whole
    return total + log_product(densities, 0.0, 1.0)


@inlined
def _search(running: Array, value: float) -> int:
    """The first place that is above `value`, with no branch to mispredict."""
    low, size = 0, len(running)
    while size > 1:
        half = size // 2
        low, size = low + half * (running[np.uint64(low + half - 1)] <= value), size - half
    return low
