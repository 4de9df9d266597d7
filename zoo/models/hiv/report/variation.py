"""What the counts themselves show, with no prior: how far they vary beyond chance, and whether that has a pattern.

The models' variances cannot be zero, and several of them can explain the same thing. So where there is nothing to
find, their parameters still take definite values. The report asks here before it says what those mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from zoo.models.content import LEVEL
from zoo.models.hiv.data import Panel

BEYOND_CHANCE = 2.33  # standard errors: once in 100
FEWEST_DEGREES, HIGHEST_THRESHOLD = 5, 21


class Ratio(NamedTuple):
    """The variance of counts over that of Poisson counts, with its interval."""

    value: float
    lower: float
    upper: float
    beyond_chance: bool


class Variation(NamedTuple):
    areas: int  # how many were used
    within: Ratio  # around each area's level, each period's and the covariates
    areas_differ: bool
    levels_alike: bool  # between neighbours
    departures_last: bool
    departures_alike: bool


def _usable(panel: Panel, counts: np.ndarray) -> np.ndarray:
    """Where small counts are hidden, those that are left in a small area vary too little."""
    seen = ~np.isnan(counts)
    mean = np.bincount(panel.unit, np.nan_to_num(counts)) / np.bincount(panel.unit, seen).clip(1)
    least = counts[counts > 0].min(initial=np.inf)
    gaps = not seen.all() or (panel.cells_per_unit < len(np.unique(panel.time))).any()
    safe = least + 3 * np.sqrt(least) if gaps and 2 <= least <= HIGHEST_THRESHOLD else 0.0
    seen &= mean[panel.unit] >= safe
    return seen & (np.bincount(panel.time, np.where(seen, counts, 0))[panel.time] > 0)


def _indicators(labels: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def _poisson_means(counts: np.ndarray, exposure: np.ndarray, design: sparse.csr_array) -> np.ndarray:
    """Poisson regression by reweighted least squares. A slight ridge stands in for dropping redundant columns."""
    mean, ridge = counts + 0.5, 1e-8 * sparse.eye_array(design.shape[1]) * counts.mean()
    for _ in range(30):
        target = mean * np.log(mean / exposure) + counts - mean
        effects = spsolve((design.T @ design.multiply(mean[:, None]) + ridge).tocsc(), design.T @ target)
        before, mean = mean, np.clip(exposure * np.exp((design @ effects).clip(-50, 50)), 1e-8, 20 * mean)
        if np.allclose(mean, before, rtol=1e-4, atol=1e-4):
            break
    return mean


def _varies_within(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
    first = np.unique(labels, return_index=True)[1]
    return ~np.isclose(x, x[first[labels]]).all(axis=0)


def _ratio(counts: np.ndarray, mean: np.ndarray, degrees: int) -> Ratio:
    """Pearson's statistic over its degrees of freedom. Small counts and uneven excess both make it less sure."""
    squares = (counts - mean) ** 2 / mean
    value, spread = squares.sum() / degrees, np.mean(2 + 1 / mean.clip(0.1))
    worth = 2 * degrees / max(spread, squares.var() / max(squares.mean() ** 2, 1e-12))
    lower, upper = value * worth / stats.chi2.ppf([(1 + LEVEL) / 2, (1 - LEVEL) / 2], worth)
    return Ratio(value, lower, upper, bool(value - 1 > BEYOND_CHANCE * np.sqrt(spread / degrees) and lower > 1))


def _alike(residuals: np.ndarray, a: np.ndarray, b: np.ndarray, centred_among: float) -> bool:
    """Whether the pairs (a, b) are correlated beyond chance. Centring alone makes them slightly unlike."""
    if len(a) < FEWEST_DEGREES or not residuals.any():
        return False
    products = residuals[a] * residuals[b] / np.mean(residuals**2)
    correlation = products.mean() + 1 / max(centred_among - 1, 1)
    return bool(correlation > BEYOND_CHANCE * max(products.std(), 1) / np.sqrt(len(a)))


def _both_present(place: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    both = (place >= 0) & (other >= 0)
    return place[both], other[both]


def variation(panel: Panel) -> Variation | None:
    """None where too few counts are known, or where they are not Poisson."""
    if panel.binomial:
        return None
    kept = _usable(panel, panel.printed_counts)
    counts, x, exposure = panel.printed_counts[kept], panel.x[kept], panel.exposure[panel.unit, panel.time][kept]
    (areas, unit), (periods, time) = (np.unique(own[kept], return_inverse=True) for own in (panel.unit, panel.time))
    if len(areas) < 2:
        return None
    between_areas = _varies_within(x, time)
    both_ways = between_areas & _varies_within(x, unit)
    totals = np.bincount(unit, counts)
    live, n_live = totals[unit] > 0, np.count_nonzero(totals)  # an area with no case says nothing of change
    degrees = int(live.sum() - (n_live + len(periods) - 1) - both_ways.sum())
    if degrees < FEWEST_DEGREES:
        return None
    exposure = exposure * counts.sum() / exposure.sum()
    shared = sparse.hstack([_indicators(time), x[:, between_areas]], format="csr")
    own = sparse.hstack([_indicators(unit), _indicators(time), x[:, both_ways]], format="csr")
    mean = _poisson_means(counts[live], exposure[live], own[live])
    within, departures = _ratio(counts[live], mean, degrees), (counts[live] - mean) / np.sqrt(mean)

    expected = np.bincount(unit, _poisson_means(counts, exposure, shared))
    between = _ratio(totals, expected, max(len(areas) - 1 - int(between_areas.sum()), 1))
    levels = np.log((totals + 0.5) / (expected + 0.5))

    area_at, cell_at = np.full(panel.n_units, -1), np.full(panel.layout.shape, -1)
    area_at[areas] = np.arange(len(areas))
    cell_at[areas[unit[live]], periods[time[live]]] = np.arange(len(mean))
    a, b = panel.edges.T
    return Variation(
        areas=len(areas),
        within=within,
        areas_differ=between.beyond_chance,
        levels_alike=_alike(levels - levels.mean(), *_both_present(area_at[a], area_at[b]), len(areas)),
        departures_last=_alike(departures, *_both_present(cell_at[:, :-1], cell_at[:, 1:]), len(mean) / n_live),
        departures_alike=_alike(departures, *_both_present(cell_at[a], cell_at[b]), len(mean) / len(periods)),
    )
