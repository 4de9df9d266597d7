"""Whether the area models suit the data."""

from itertools import product

import numpy as np
from scipy import sparse, stats

from zoo.errors import counted
from zoo.latent.terms import indicators
from zoo.models.base import Check
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.calendar import candidate_cycles
from zoo.models.spec import Options
from zoo.numerics.waves import harmonics

MOST_ZEROS, MOST_HIDDEN = 0.2, 0.25
CHANCE = 0.015  # of each false alarm
MOST_TOGETHER = 1.5  # the variance of areas' average shock, over what the model allows
LARGEST_SWING = 1.15  # from a cycle's trough to its peak
HARMONICS = 1, 3  # a plain wave tells a cycle from its multiples, and more fit a sharp one
LONGEST_SERIES = 400  # the latest periods, in which a cycle is sought
LARGEST_SHARE = 0.15  # of its exposure, at which a Poisson count's interval is 8% too wide
COVERED = 0.85, 0.96  # by the 90% intervals


def of_log_rates(panel: Panel) -> list[Check]:
    """The Gaussian level can give neither a zero nor a suppressed count, so any share of them is beyond chance."""
    zeros = np.mean(panel.count_grid[panel.unit, panel.time] == 0)
    hidden = np.isnan(panel.count_grid[:, ~np.isnan(panel.count_grid).all(axis=0)])
    mostly = int((hidden.mean(axis=1) > 0.5).sum())
    where = f", among them most of those in {counted(mostly, 'area')}" * bool(mostly)
    return [
        Check(
            "zeros",
            zeros <= MOST_ZEROS,
            f"{zeros:.0%} of the counts are zero.",
            "A model of log rates fits them poorly. Add --robust: --likelihood poisson takes them as they are.",
        ),
        Check(
            "cells with no count",
            not mostly and bool(hidden.mean() <= MOST_HIDDEN),
            f"{hidden.mean():.0%} of the cells have no count{where}.",
            "If small counts were suppressed, the model sees only the larger ones, and overstates the rates of areas "
            "with few cases. Add --robust: --likelihood poisson uses them as ranges.",
        ),
    ]


def share(panel: Panel) -> list[Check]:
    """A binomial count has 1 - p of a Poisson's variance. Where any count passes its exposure, that is not trials."""
    counts, people = panel.midpoint_counts, panel.exposure[panel.unit, panel.time]
    shares = counts / people
    if panel.per == 1 or panel.binomial or not LARGEST_SHARE / 2 < shares.max() <= 1:
        return []
    typical = counts @ shares / counts.sum()
    remedy = (
        "If each person counts at most once, a rate cannot pass 100% and these intervals are too wide: fit hiv-mixed "
        "with --likelihood binomial. If the exposure is a time at risk, ignore this."
    )
    return [Check("share", typical <= LARGEST_SHARE, f"A typical count is {typical:.0%} of its exposure.", remedy)]


def _together(shocks: np.ndarray, weights: np.ndarray, pools: np.ndarray) -> tuple[float, float]:
    """Each pool's weighted sum of shocks is standard normal. Returns their mean square, and the chance of more."""
    adding = sparse.csr_array(indicators(pools, pools.max() + 1) * weights[:, None])
    sizes = (adding * adding).sum(axis=0)
    squares = (shocks @ adding)[:, sizes > 0] ** 2 / sizes[sizes > 0]
    return float(squares.mean()), float(stats.chi2.sf(squares.sum(axis=1).mean(), squares.shape[1]))


def shared_movement(panel: Panel, options: Options, group: np.ndarray, shocks: np.ndarray) -> list[Check]:
    """`shocks`, as (draw, cell), are independent standard normals under the model, or nan. Those that the counts say
    little of are mostly the prior's, so each weighs as much as it is known."""
    weights = np.sqrt(np.nan_to_num(1 - shocks.var(axis=0)).clip(0))
    if min(panel.layout.shape) < 2 or not weights.any():
        return []
    pools = {"all areas": panel.time, "a group's areas": group[panel.unit] * panel.layout.n_periods + panel.time}
    found = {name: _together(np.nan_to_num(shocks), weights, own) for name, own in [*pools.items()][: 1 + group.any()]}
    failing = [name for name, (ratio, chance) in found.items() if ratio > MOST_TOGETHER and chance < CHANCE]
    worst = max(failing or found, key=lambda name: found[name][0])
    detail = (
        f"The average shock to {worst} in a period has {found[worst][0]:.1f} times the variance that the model allows."
    )
    remedy = "Areas move together, so intervals for their totals are too narrow. " + (
        "No flag mends it: test them with zoo backtest." if options["trend"] else "Add --trend, or --robust."
    )
    return [Check("shared movement", not failing, detail, remedy)]


def _common_series(panel: Panel, explained: np.ndarray) -> np.ndarray:
    """Each period's log effect in a Poisson regression on area and period, or nan where it has no cell."""
    counts, periods = panel.midpoint_counts, panel.layout.n_periods
    expected, effect = panel.exposure[panel.unit, panel.time] * np.exp(explained - explained.mean()), np.ones(periods)
    for _ in range(20):
        level = (np.bincount(panel.unit, counts) + 1e-9)[panel.unit]
        level /= np.bincount(panel.unit, expected * effect[panel.time])[panel.unit]
        totals = np.bincount(panel.time, expected * level, periods)
        effect = (np.bincount(panel.time, counts, periods) + 0.5) / np.where(totals > 0, totals, np.nan)
    return np.log(effect)


class _Wandering:
    """A series as a damped trend with noise, at a few ratios of their variances and persistences of the slope."""

    def __init__(self, series: np.ndarray) -> None:
        self.time = np.flatnonzero(np.isfinite(series))[-LONGEST_SERIES:]
        self.y, t = series[self.time], np.arange(self.time[0], self.time[-1] + 1)
        sums, self.whiteners = 1.0 * (t <= self.time[:, None]), []
        for rho, noise in product((0.0, 0.5, 0.9), (0.01, 0.3, 3.0, 100.0)):
            root = np.linalg.cholesky(sums @ rho ** np.abs(t[:, None] - t) @ sums.T + noise * np.eye(len(self.y)))
            self.whiteners.append(np.linalg.inv(root) * np.exp(np.log(root.diagonal()).mean()))
        self.plain = self._best(np.empty((len(self.y), 0)))[0]

    def _best(self, waves: np.ndarray) -> tuple[float, np.ndarray]:
        """The least sum of squares around a line and these waves, and their coefficients."""
        x, fits = np.column_stack([waves, np.vander(self.time, 2)]), []
        for whitener in self.whiteners:
            coefficients = np.linalg.lstsq(whitener @ x, whitener @ self.y)[0]
            fits.append((float(np.sum((whitener @ (self.y - x @ coefficients)) ** 2)), coefficients[:-2]))
        return min(fits, key=lambda fit: fit[0])

    def cycle(self, length: float, most: int) -> tuple[float, float]:
        """The chance that so many harmonics would explain as much, and their swing."""
        waves = harmonics(self.time, length, most)
        (left, coefficients), added = self._best(waves), waves.shape[1]
        if (degrees := len(self.y) - added - 3) < 1 or not left > 0:
            return 1.0, 1.0
        chance = stats.f.sf((self.plain - left) / added / (left / degrees), added, degrees)
        return float(chance), float(np.exp(np.ptp(waves @ coefficients)))


def cycle(panel: Panel, options: Options, explained: np.ndarray) -> list[Check]:
    """`explained` is what the covariates and any season add to each cell's log rate."""
    layout = panel.layout
    if layout.spacing > 1 or not (lengths := candidate_cycles(layout.periods, layout.n_periods)):
        return []
    series = _Wandering(_common_series(panel, explained))
    found = {own: min(series.cycle(layout.cycle_length(own), most) for most in HARMONICS) for own in lengths}
    least = CHANCE / (len(found) * len(HARMONICS))
    failing = [own for own, (chance, swing) in found.items() if chance < least and swing > LARGEST_SWING]
    length = min(failing or found, key=lambda own: found[own][0])
    detail = (
        f"Over a cycle of {length} periods, the peak of what is left unexplained is {found[length][1]:.2f} times the "
        f"trough{'' if failing else ', which is small or may be chance'}."
    )
    remedy = (
        "The fit has a season already. Give this cycle as a covariate, or do not rely on the forecasts."
        if options["season"]
        else f"Forecasts leave it out. Add --season {length}."
    )
    return [Check("cycle", not failing, detail, remedy)]


def calibration(panel: Panel, pit: np.ndarray) -> list[Check]:
    covered = np.mean(np.abs(pit - 0.5) < 0.45)
    chance = stats.binomtest(round(covered * len(pit)), len(pit), 0.9).pvalue
    remedy = f"The intervals are too {'wide' if covered > 0.9 else 'narrow'}. " + (
        "Add --robust." if panel.counts is None else "No flag mends it: test the forecasts with zoo backtest."
    )
    if panel.layout.n_periods == 1:
        remedy = remedy.replace("test the forecasts with zoo backtest", "look for errors in the counts")
    detail = f"{covered:.0%} of the counts lie in their 90% leave-one-out intervals."
    return [Check("calibration", chance > CHANCE or COVERED[0] <= covered <= COVERED[1], detail, remedy)]
