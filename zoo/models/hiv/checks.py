"""Whether the area models suit the data. A check fails only if a misfit is both beyond chance and large."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from zoo.errors import counted
from zoo.latent.terms import indicators
from zoo.models.base import Check
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.calendar import candidate_cycles
from zoo.models.hiv.spec import has_common_series
from zoo.models.spec import Options
from zoo.numerics.waves import harmonics

# The significance level of each check, which keeps false alarms among all the checks to about one fit in ten.
SIGNIFICANCE = 0.015

# Beyond these shares of zero counts, and of cells with no count, a model of log rates is noticeably biased.
MOST_ZEROS = 0.2
MOST_GAPS = 0.25

# When a count is this share of its exposure, a Poisson interval is 8% wider than the binomial one.
LARGEST_SHARE = 0.15

# The variance of the areas' average shock may be this multiple of what the model allows.
LARGEST_VARIANCE_RATIO = 1.5

# A cycle matters if its peak is more than this multiple of its trough.
LARGEST_SWING = 1.15

# A single harmonic tells a cycle from its multiples, and three fit a sharp cycle.
HARMONICS = (1, 3)

# The search for a cycle uses dense matrices, so it looks only at this many of the latest periods.
LONGEST_SERIES = 400

# The search tries damped trends with these persistences of the slope, and these ratios of noise to slope variance.
SLOPE_PERSISTENCES = (0.0, 0.5, 0.9)
NOISE_RATIOS = (0.01, 0.3, 3.0, 100.0)

# The rounds of iterative proportional fitting that estimate the periods' effects.
FITTING_ROUNDS = 20

# The 90% leave-one-out intervals are calibrated well enough if their coverage lies between these.
LOWEST_COVERAGE = 0.85
HIGHEST_COVERAGE = 0.96


class _Test(NamedTuple):
    """The size of a misfit, and its p-value."""

    size: float
    p_value: float


def zeros_and_gaps(panel: Panel) -> list[Check]:
    """Check the Gaussian level's shares of zeros and of missing counts. It models neither, so there is no p-value."""
    zero_share = np.mean(panel.count_grid[panel.unit, panel.time] == 0)
    zeros = Check(
        "zeros",
        zero_share <= MOST_ZEROS,
        f"{zero_share:.0%} of the counts are zero.",
        "The Gaussian likelihood fits zeros poorly. Add --robust, which selects --likelihood poisson.",
    )

    is_gap = np.isnan(panel.count_grid)
    is_gap = is_gap[:, ~is_gap.all(axis=0)]
    n_mostly_gaps = int((is_gap.mean(axis=1) > 0.5).sum())
    detail = f"{is_gap.mean():.0%} of the cells (one area in one period) have no count"
    if n_mostly_gaps:
        detail += f", including most of the cells of {counted(n_mostly_gaps, 'area')}"
    gaps = Check(
        "cells with no count",
        n_mostly_gaps == 0 and bool(is_gap.mean() <= MOST_GAPS),
        f"{detail}.",
        "If small counts were suppressed, the model sees only the larger counts, and overstates the rates of areas "
        "with few cases. Add --robust, which selects --likelihood poisson and so uses the range of each suppressed "
        "count.",
    )
    return [zeros, gaps]


def share_of_exposure(panel: Panel) -> list[Check]:
    """Check that counts are a small share p of their exposure, since a binomial has 1 - p of a Poisson's variance.

    If any count exceeds its exposure, the exposure is not a number of trials, and there is nothing to check.
    """
    counts = panel.midpoint_counts
    shares = counts / panel.cell_exposure
    if panel.per == 1 or panel.binomial or not LARGEST_SHARE / 2 < shares.max() <= 1:
        return []

    typical_share = counts @ shares / counts.sum()
    detail = f"A typical count is {typical_share:.0%} of its exposure."
    remedy = (
        "If each person can be counted only once, the counts are binomial and the Poisson intervals are too wide: "
        "fit hiv-mixed with --likelihood binomial. If the exposure is a time at risk, ignore this check."
    )
    return [Check("share", typical_share <= LARGEST_SHARE, detail, remedy)]


def shared_movement(panel: Panel, options: Options, group: np.ndarray, shocks: np.ndarray) -> list[Check]:
    """Check whether the shocks of one period move together, over all areas or within groups.

    Parameters
    ----------
    panel, options
    group : (area,) array
        The number of each area's group.
    shocks : (draw, cell) array
        These are independent standard normals under the model, or nan.
    """
    # A shock that its count says little about is mostly a draw from the prior, so it gets little weight.
    weights = np.sqrt(np.nan_to_num(1 - shocks.var(axis=0)).clip(0))
    if min(panel.layout.shape) < 2 or not weights.any():
        return []

    pools = {"all areas": panel.time}
    if group.any():
        pools["the areas of a group"] = group[panel.unit] * panel.layout.n_periods + panel.time
    tests = {name: _pooled_variance(np.nan_to_num(shocks), weights, pool) for name, pool in pools.items()}
    failing = [
        name for name, test in tests.items() if test.size > LARGEST_VARIANCE_RATIO and test.p_value < SIGNIFICANCE
    ]
    worst = max(failing or tests, key=lambda name: tests[name].size)

    detail = (
        f"The residuals of {worst}, averaged in each period, have {tests[worst].size:.1f} times the variance that the "
        "model expects."
    )
    if has_common_series(options):
        advice = "No option corrects this, so test the intervals with zoo backtest."
    else:
        advice = "Add --robust."
    remedy = (
        "The areas rise and fall together more than the model allows, so the intervals of totals are too narrow. "
        f"{advice}"
    )
    return [Check("shared movement", not failing, detail, remedy)]


def _pooled_variance(shocks: np.ndarray, weights: np.ndarray, pool: np.ndarray) -> _Test:
    """Test the mean square of the pools' weighted sums of shocks, each scaled to be standard normal."""
    summing = sparse.csr_array(indicators(pool, pool.max() + 1) * weights[:, None])
    variances = (summing * summing).sum(axis=0)
    nonempty = variances > 0
    squares = (shocks @ summing)[:, nonempty] ** 2 / variances[nonempty]
    p_value = stats.chi2.sf(squares.sum(axis=1).mean(), df=nonempty.sum())
    return _Test(float(squares.mean()), float(p_value))


def cycle(panel: Panel, options: Options, explained: np.ndarray) -> list[Check]:
    """Check for a cycle that is left after `explained`, which is each cell's regression mean with any season."""
    layout = panel.layout
    lengths = candidate_cycles(layout.periods, layout.n_periods)
    if options["waves"]:  # The waves take up whatever the season leaves of its cycle, and forecasts continue both.
        lengths = [length for length in lengths if length != options["season"]]
    if layout.spacing > 1 or not lengths:
        return []

    search = _CycleSearch(_period_effects(panel, explained))
    tests = {}
    for length in lengths:
        candidates = [search.test(layout.cycle_length(length), n_harmonics) for n_harmonics in HARMONICS]
        tests[length] = min(candidates, key=lambda test: (test.p_value, test.size))

    bonferroni_level = SIGNIFICANCE / (len(tests) * len(HARMONICS))
    failing = [
        length for length, test in tests.items() if test.p_value < bonferroni_level and test.size > LARGEST_SWING
    ]
    likeliest = min(failing or tests, key=lambda length: tests[length].p_value)

    reassurance = "" if failing else ", which is small or could be due to chance"
    detail = (
        f"The strongest cycle in the residuals has {likeliest} periods. Its peak is {tests[likeliest].size:.2f} times "
        f"its trough{reassurance}."
    )
    if options["season"]:
        remedy = (
            "The model already has a seasonal term. Add this second cycle as a covariate, or do not rely on the "
            "forecasts."
        )
    else:
        remedy = f"The forecasts ignore this cycle. Add --season {likeliest}."
    return [Check("cycle", not failing, detail, remedy)]


def _period_effects(panel: Panel, explained: np.ndarray) -> np.ndarray:
    """Return each period's log effect in a Poisson regression on area and period, or nan if it has no cell.

    The regression is fitted by iterative proportional fitting.
    """
    n_periods = panel.layout.n_periods
    expected = panel.cell_exposure * np.exp(explained - explained.mean())
    area_totals = (np.bincount(panel.unit, panel.midpoint_counts) + 1e-9)[panel.unit]
    period_totals = np.bincount(panel.time, panel.midpoint_counts, n_periods) + 0.5

    period_effect = np.ones(n_periods)
    for _ in range(FITTING_ROUNDS):
        area_effect = area_totals / np.bincount(panel.unit, expected * period_effect[panel.time])[panel.unit]
        fitted_totals = np.bincount(panel.time, expected * area_effect, n_periods)
        period_effect = period_totals / np.where(fitted_totals > 0, fitted_totals, np.nan)
    return np.log(period_effect)


class _CycleSearch:
    """F tests for harmonics in a series, by generalised least squares with errors that are a damped trend plus noise.

    A wandering trend would pass for a long cycle if the errors were taken to be independent. Their covariance is chosen
    from a small grid, by profile likelihood.
    """

    def __init__(self, series: np.ndarray) -> None:
        self.time = np.flatnonzero(np.isfinite(series))[-LONGEST_SERIES:]
        self.y = series[self.time]

        periods = np.arange(self.time[0], self.time[-1] + 1)
        lags = np.abs(periods[:, None] - periods)
        cumulating = (periods <= self.time[:, None]).astype(float)
        self.whiteners = []
        for rho, noise in itertools.product(SLOPE_PERSISTENCES, NOISE_RATIOS):
            root = np.linalg.cholesky(cumulating @ rho**lags @ cumulating.T + noise * np.eye(len(self.y)))
            # With a determinant of 1, the smallest sum of squares is the largest likelihood.
            self.whiteners.append(np.linalg.inv(root) * np.exp(np.log(root.diagonal()).mean()))

        self.squares_without_cycle, _ = self._fit(np.empty((len(self.y), 0)))

    def _fit(self, waves: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the least sum of squares about a straight line and these waves, and the waves' coefficients."""
        x = np.column_stack([waves, np.vander(self.time, 2)])
        fits = []
        for whitener in self.whiteners:
            coefficients = np.linalg.lstsq(whitener @ x, whitener @ self.y)[0]
            squares = float(np.sum((whitener @ (self.y - x @ coefficients)) ** 2))
            fits.append((squares, coefficients[: waves.shape[1]]))
        return min(fits, key=lambda fit: fit[0])

    def test(self, length: float, n_harmonics: int) -> _Test:
        """Test a cycle of this length. Its size is the ratio of its peak to its trough."""
        waves = harmonics(self.time, length, n_harmonics)
        squares, coefficients = self._fit(waves)
        n_waves = waves.shape[1]
        residual_df = len(self.y) - n_waves - 3  # Two for the line, and one for the choice of covariance.
        if residual_df < 1 or not squares > 0:
            return _Test(size=1.0, p_value=1.0)

        statistic = (self.squares_without_cycle - squares) / n_waves / (squares / residual_df)
        swing = np.exp(np.ptp(waves @ coefficients))
        return _Test(size=float(swing), p_value=float(stats.f.sf(statistic, n_waves, residual_df)))


def calibration(panel: Panel, pit: np.ndarray) -> list[Check]:
    """Check the coverage of the 90% leave-one-out intervals, given each cell's probability integral transform."""
    is_covered = np.abs(pit - 0.5) < 0.45
    coverage = is_covered.mean()
    p_value = stats.binomtest(int(is_covered.sum()), len(pit), 0.9).pvalue
    passed = p_value > SIGNIFICANCE or LOWEST_COVERAGE <= coverage <= HIGHEST_COVERAGE

    if panel.counts is None:
        advice = "Add --robust."
    elif panel.layout.n_periods == 1:
        advice = "No option corrects this, so look for errors in the counts."
    else:
        advice = "No option corrects this, so test the forecasts with zoo backtest."
    detail = f"{coverage:.0%} of the counts lie in their 90% leave-one-out intervals."
    remedy = f"The intervals are too {'wide' if coverage > 0.9 else 'narrow'}. {advice}"
    return [Check("calibration", passed, detail, remedy)]
