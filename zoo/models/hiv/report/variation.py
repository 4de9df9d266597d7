"""What the counts show with no prior: how far they vary beyond Poisson chance, and whether that has a pattern.

The models' variances cannot be zero, and several of them can explain the same thing. So their parameters take definite
values even where there is nothing to find. The report consults these frequentist tests before it interprets them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from zoo.latent.terms import indicators
from zoo.models.hiv.data import Panel
from zoo.models.level import interval_level
from zoo.models.suppression import HIGHEST_THRESHOLD

# A statistic passes this many standard errors by chance once in 100.
CRITICAL_Z = 2.33

# No test is made with fewer degrees of freedom, or fewer pairs, than this.
FEWEST_DEGREES = 5

# The Poisson regressions stop after this many iterations, or when the means change by less than the tolerance.
MOST_ITERATIONS = 30
TOLERANCE = 1e-4


class Dispersion(NamedTuple):
    """The variance of counts over that of Poisson counts, with its confidence interval."""

    value: float
    lower: float
    upper: float
    beyond_chance: bool


class Variation(NamedTuple):
    """The results of the tests. A departure is a cell's residual from its area's level and its period's."""

    areas: int  # How many areas were used.
    within: Dispersion  # Of the departures.
    areas_differ: bool
    levels_alike: bool  # Whether neighbours' levels are correlated.
    departures_last: bool  # Whether departures are correlated from one period to the next.
    departures_alike: bool  # Whether neighbours' departures are correlated.


def variation(panel: Panel) -> Variation | None:
    """Make the tests, or return None if too few counts are known or the counts are binomial."""
    if panel.binomial:
        return None
    kept = _unselected_cells(panel)
    areas, unit = np.unique(panel.unit[kept], return_inverse=True)
    periods, time = np.unique(panel.time[kept], return_inverse=True)
    if len(areas) < 2:
        return None

    # Effects of the periods absorb a covariate unless it varies within a period, and likewise for the areas.
    x = panel.x[kept]
    varies_between_areas = _varies_within(x, time)
    varies_both_ways = varies_between_areas & _varies_within(x, unit)

    # An area with no case says nothing about change.
    counts = panel.printed_counts[kept]
    area_totals = np.bincount(unit, counts)
    has_cases = area_totals[unit] > 0
    n_with_cases = np.count_nonzero(area_totals)
    within_df = int(has_cases.sum() - (n_with_cases + len(periods) - 1) - varies_both_ways.sum())
    if within_df < FEWEST_DEGREES:
        return None

    exposure = panel.cell_exposure[kept]
    exposure = exposure * counts.sum() / exposure.sum()
    period_columns = indicators(time, len(periods))

    # The variation within areas, about a regression with effects of area and period.
    design = sparse.hstack([indicators(unit, len(areas)), period_columns, x[:, varies_both_ways]], format="csr")
    mean = _poisson_means(counts[has_cases], exposure[has_cases], design[has_cases])
    departures = (counts[has_cases] - mean) / np.sqrt(mean)

    # The variation between areas' totals, about a regression with effects of period alone.
    design = sparse.hstack([period_columns, x[:, varies_between_areas]], format="csr")
    expected_totals = np.bincount(unit, _poisson_means(counts, exposure, design))
    between_df = max(len(areas) - 1 - int(varies_between_areas.sum()), 1)
    levels = np.log((area_totals + 0.5) / (expected_totals + 0.5))

    # On the full grids, nan marks what was not used.
    level_by_area = np.full(panel.n_units, np.nan)
    level_by_area[areas] = levels - levels.mean()
    grid = np.full(panel.layout.shape, np.nan)
    grid[areas[unit[has_cases]], periods[time[has_cases]]] = departures
    i, j = panel.edges.T
    return Variation(
        areas=len(areas),
        within=_dispersion(counts[has_cases], mean, within_df),
        areas_differ=_dispersion(area_totals, expected_totals, between_df).beyond_chance,
        levels_alike=_are_correlated(level_by_area, level_by_area[i] * level_by_area[j], len(areas)),
        departures_last=_are_correlated(grid, grid[:, :-1] * grid[:, 1:], len(mean) / n_with_cases),
        departures_alike=_are_correlated(grid, grid[i] * grid[j], len(mean) / len(periods)),
    )


def _unselected_cells(panel: Panel) -> np.ndarray:
    """Mark the cells to use. Where small counts are hidden, the counts that remain in a small area vary too little."""
    counts = panel.printed_counts
    is_printed = ~np.isnan(counts)
    area_mean = np.bincount(panel.unit, np.nan_to_num(counts)) / np.bincount(panel.unit, is_printed).clip(1)

    smallest = counts[counts > 0].min(initial=np.inf)
    has_gaps = not is_printed.all() or (panel.cells_per_unit < len(np.unique(panel.time))).any()
    kept = is_printed
    if has_gaps and 2 <= smallest <= HIGHEST_THRESHOLD:
        kept = is_printed & (area_mean[panel.unit] >= smallest + 3 * np.sqrt(smallest))

    period_totals = np.bincount(panel.time, np.where(kept, counts, 0))
    return kept & (period_totals[panel.time] > 0)


def _varies_within(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark the columns of x that vary among the rows of some label."""
    _, first_rows = np.unique(labels, return_index=True)
    return ~np.isclose(x, x[first_rows[labels]]).all(axis=0)


def _poisson_means(counts: np.ndarray, exposure: np.ndarray, design: sparse.csr_array) -> np.ndarray:
    """Fit a Poisson regression by reweighted least squares. A slight ridge stands in for dropping redundant columns."""
    ridge = 1e-8 * sparse.eye_array(design.shape[1]) * counts.mean()
    mean = counts + 0.5
    for _ in range(MOST_ITERATIONS):
        weighted_response = mean * np.log(mean / exposure) + counts - mean
        information = design.T @ design.multiply(mean[:, None]) + ridge
        coefficients = spsolve(information.tocsc(), design.T @ weighted_response)

        # The clipping damps a step that overshoots.
        previous = mean
        mean = np.clip(exposure * np.exp((design @ coefficients).clip(-50, 50)), 1e-8, 20 * previous)
        if np.allclose(mean, previous, rtol=TOLERANCE, atol=TOLERANCE):
            break
    return mean


def _dispersion(counts: np.ndarray, mean: np.ndarray, df: int) -> Dispersion:
    """Return Pearson's statistic over its degrees of freedom.

    Small counts and an uneven excess both make it less certain, so its interval uses Satterthwaite's effective degrees
    of freedom.
    """
    squares = (counts - mean) ** 2 / mean
    value = squares.sum() / df
    poisson_variance = np.mean(2 + 1 / mean.clip(0.1))  # Of one squared residual.
    observed_variance = squares.var() / max(squares.mean() ** 2, 1e-12)
    effective_df = 2 * df / max(poisson_variance, observed_variance)

    lower, upper = (
        value * effective_df / stats.chi2.ppf([(1 + interval_level()) / 2, (1 - interval_level()) / 2], effective_df)
    )
    beyond_chance = value - 1 > CRITICAL_Z * np.sqrt(poisson_variance / df) and lower > 1
    return Dispersion(value, lower, upper, bool(beyond_chance))


def _are_correlated(residuals: np.ndarray, products: np.ndarray, n_centred: float) -> bool:
    """Test whether pairs of residuals are positively correlated, given their products. Both arrays may hold nan.

    The residuals were centred in sets of `n_centred`, which alone makes the correlation slightly negative.
    """
    products = products[~np.isnan(products)]
    mean_square = np.nanmean(residuals**2)
    if len(products) < FEWEST_DEGREES or mean_square == 0:
        return False

    products = products / mean_square
    correlation = products.mean() + 1 / max(n_centred - 1, 1)
    return bool(correlation > CRITICAL_Z * max(products.std(), 1) / np.sqrt(len(products)))
