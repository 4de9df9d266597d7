"""Clusters' intercepts integrated out on an even grid, where the trapezoid rule converges very fast.

A cell's log likelihood over the nodes is a shifted copy of one tabulated function, so a cluster's costs a few
vector additions. Beyond the ends it is taken as level, and the end nodes carry the mixture's tails.
"""

import math

import numpy as np
from scipy.special import gammaln

from zoo.models.binary.link import Link, tabulate
from zoo.models.binary.state import Data, Grid, Seen
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import inlined, inner, leaf, vectorised
from zoo.numerics.mixture import Mixture, draw_in_tail, log_density, log_tail
from zoo.numerics.normal import add

type Array = np.ndarray

FRACTIONS, MOST_NODES, MOST_VALUES, MOST_PROBED = 16, 1000, 30_000_000, 12


def grid_for(link: Link, trials: Array, precision: float) -> tuple[Grid, bool]:
    """A grid for clusters of these sizes and components of about this precision, and whether it is fine enough."""
    curvature, half = trials * link.information + precision, 8 * np.sqrt(link.variance) + 4
    # Resolve the narrowest cluster, and keep the error of `conditional`, summed over clusters, near 0.5.
    wanted = min(curvature.max() ** -0.5, (90 / np.sum(curvature**2)) ** 0.25, 0.5)
    size = int(min(2 * half / wanted, MOST_NODES, MOST_VALUES / len(trials))) // 4 * 4 + 4
    first, spacing = link.mean - half, 2 * half / (size - 1)
    places = np.arange(-size, 2 * size + 1) + np.linspace(0, 1, FRACTIONS + 1)[:, None]
    shifted = tabulate(link.mixture, first + spacing * places.ravel())[..., 0].reshape(2, *places.shape).copy()
    n = int(min(np.ceil(np.median(trials)), MOST_PROBED))
    k, (no, yes) = np.arange(n + 1)[:, None], shifted[:, 0, size : 2 * size]
    probes = np.exp(np.maximum(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) + k * yes + (n - k) * no, -200))
    return Grid(first, spacing, size, size, shifted, probes), bool(spacing < 1.5 * wanted)


@inlined
def add_cell(grid: Grid, events: float, others: float, shift: float, logs: Array) -> None:
    """Add the log likelihood of a cell whose predictor is each node plus `shift`."""
    place = min(max(shift / grid.spacing + grid.reach, 0.0), 2.0 * grid.reach) * FRACTIONS
    (node, fraction), rest = divmod(int(place), FRACTIONS), place % 1.0
    for event in range(2):
        count = events if event else others
        if count:
            add(count * (1.0 - rest), grid.shifted[event, fraction, node : node + grid.size], logs)
            add(count * rest, grid.shifted[event, fraction + 1, node : node + grid.size], logs)


@inlined
def cluster_logs(d: Data, seen: Seen, eta: Array, intercept: float, i: int, logs: Array) -> None:
    for g in range(len(logs)):
        logs[g] = 0.0
    for c in range(d.starts[i], d.starts[i + 1]):
        add_cell(d.grid, seen.events[c], seen.others[c], eta[d.kind[c]] - intercept, logs)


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
def _cell_masses(likelihood: Array, prior: Array, roots: Array, masses: Array) -> None:
    """Simpson's rule between neighbouring nodes, for a product whose log is straight there."""
    for g in range(len(roots)):
        roots[g] = math.sqrt(likelihood[g] * prior[g])
    for g in range(len(roots) - 1):
        masses[g + 1] = (roots[g] ** 2 + 4.0 * roots[g] * roots[g + 1] + roots[g + 1] ** 2) * (1 / 6)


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
    `draw`. Its log is straight between nodes, and beyond the ends it has the mixture's shape."""
    size, h, low = grid.size, grid.spacing, grid.first - intercept
    high, total = low + h * (size - 1), 0.0
    prior, roots, masses, running = np.zeros(size), np.empty(size), np.empty(size + 1), np.empty(size + 1)
    for k in range(len(m.mean)):
        bell(grid, m.mean[k] + intercept, m.variance[k], roots)
        add(m.weight[k], roots, prior)
    below, above = log_tail(m, low, 1.0), log_tail(m, high, -1.0)
    for pattern in range(len(table)):
        _cell_masses(table[pattern], prior, roots, masses)
        masses[0], masses[size], whole = table[pattern, 0] * math.exp(below), table[pattern, -1] * math.exp(above), 0.0
        for g in range(size + 1):
            whole = running[g] = whole + masses[g]
        for i in seen.members[seen.pattern_starts[pattern] : seen.pattern_starts[pattern + 1]]:
            g = _search(running, whole * rng.random()) if draw else int(min(max((level[i] - low) / h + 1, 0), size))
            if g == 0 or g == size:
                end, side, tail = (low, 1.0, below) if g == 0 else (high, -1.0, above)
                level[i] = draw_in_tail(m, end, side, tail, rng) if draw else level[i]
                total += math.log(masses[g] / whole) + log_density(m, level[i])[0] - tail
                continue
            rise = max((roots[g] / roots[g - 1]) ** 2 - 1.0, -1 + 1e-9)
            rise = rise if abs(rise) > 1e-9 else 1e-9
            slope = math.log1p(rise)
            level[i] = low + h * (g - 1 + math.log1p(rng.random() * rise) / slope) if draw else level[i]
            total += math.log(masses[g] / whole * slope / (rise * h)) + slope * ((level[i] - low) / h - g + 1)
    return total


@leaf
def _search(running: Array, value: float) -> int:
    low, high = 0, len(running) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if running[middle] <= value else (low, middle)
    return low
