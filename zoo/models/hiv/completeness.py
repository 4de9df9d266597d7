"""The check for a last period whose counts are still being reported. It needs no posterior.

A forecast takes such a period for a real fall, and carries the fall on. Epidemics do fall quickly, so the fall is
judged beside the data's own earlier changes, and after allowing for a decline that had already begun or that recurs
with the calendar.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from zoo.models.base import Check
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.calendar import DAYS_IN_WEEK, DAYS_IN_YEAR, periods_in_year
from zoo.models.hiv.data.panel import ZERO_COUNT

# A smaller fall in the total never fails the check.
SMALLEST_FALL = 0.25

# Of the areas whose rate changed, at least this share must have fallen.
SHARE_OF_AREAS = 2 / 3

# The chance of a false alarm if changes were normal. Real changes have heavier tails, so it is small.
SIGNIFICANCE = 0.003

# What is usual is learned from at least this many earlier changes, each from a total of at least this many cases.
FEWEST_CHANGES = 3
FEWEST_CASES = 20

# This share of a period's fall is expected to recur in the next period.
MOMENTUM = 0.5

# The usual size of a change is taken from this quantile of the earlier ones, so that a few outliers do not count.
SCALE_QUANTILE = 0.8


class _Changes(NamedTuple):
    """How each period differs from the period before it, in the areas that have a count in both."""

    period: np.ndarray
    log_ratio: np.ndarray  # Of the total, to the total that unchanged rates would give.
    surprise: np.ndarray  # The log ratio, less any fall that was to be expected.
    cases_before: np.ndarray
    n_fell: np.ndarray
    n_rose: np.ndarray


def last_period(panel: Panel) -> list[Check]:
    """Check whether the last period falls together in most areas, by far more than is usual in these data."""
    changes = _changes(panel)
    last = len(changes.period) - 1
    if last < FEWEST_CHANGES:
        return []

    # Reporting may lag by several periods, and the remedy must name a period at which the check passes.
    complete = last
    while _falls_abruptly(changes, complete):
        complete -= 1

    label = panel.layout.periods.label
    change = np.expm1(changes.log_ratio[last])
    detail = (
        f"In {label(changes.period[last])} the total {'fell' if change < 0 else 'rose'} by {abs(change):.0%}, whereas "
        f"a typical change is {np.expm1(np.median(np.abs(changes.log_ratio[:last]))):.0%}. The rate fell in "
        f"{changes.n_fell[last]:,} of the {changes.n_fell[last] + changes.n_rose[last]:,} areas whose count changed."
    )
    remedy = (
        "The latest counts may be incomplete, and forecasts would then be far too low. Unless the fall is real, add "
        f"--to {label(changes.period[complete])}."
    )
    return [Check("last period", complete == last, detail, remedy)]


def _changes(panel: Panel) -> _Changes:
    periods = np.unique(panel.time)
    counts = panel.to_grid(panel.midpoint_counts)[:, periods]
    exposure = panel.exposure[:, periods]

    in_both = ~np.isnan(counts[:, 1:] + counts[:, :-1])
    before = np.where(in_both, counts[:, :-1], 0)
    after = np.where(in_both, counts[:, 1:], 0)
    at_unchanged_rates = np.where(in_both, before * exposure[:, 1:] / exposure[:, :-1], 0)
    log_ratio = np.log((after.sum(axis=0) + ZERO_COUNT) / (at_unchanged_rates.sum(axis=0) + ZERO_COUNT))

    # An equal count is no change, however the population has moved.
    has_changed = after != before
    return _Changes(
        period=periods[1:],
        log_ratio=log_ratio,
        surprise=log_ratio - _expected_falls(panel, periods[1:], log_ratio),
        cases_before=at_unchanged_rates.sum(axis=0),
        n_fell=(has_changed & (after < at_unchanged_rates)).sum(axis=0),
        n_rose=(has_changed & (after > at_unchanged_rates)).sum(axis=0),
    )


def _expected_falls(panel: Panel, period: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """Return the larger of the fall that momentum implies, and the median fall at that point of earlier cycles."""
    expected = np.minimum(MOMENTUM * np.append(0, log_ratio[:-1]), 0)

    year = round(periods_in_year(panel.layout.periods))
    cycle = DAYS_IN_WEEK if year == DAYS_IN_YEAR else year
    if cycle > 1:
        for index in range(len(period)):
            at_same_point = log_ratio[:index][(period[index] - period[:index]) % cycle == 0]
            if len(at_same_point):
                expected[index] = min(expected[index], np.median(at_same_point))
    return expected


def _falls_abruptly(changes: _Changes, index: int) -> bool:
    """Judge one change by the changes before it."""
    is_large = changes.log_ratio[index] < np.log1p(-SMALLEST_FALL)
    is_widespread = changes.n_fell[index] >= SHARE_OF_AREAS * (changes.n_fell[index] + changes.n_rose[index])
    earlier = changes.surprise[:index][changes.cases_before[:index] >= FEWEST_CASES]
    if not (is_large and is_widespread and len(earlier) >= FEWEST_CHANGES):
        return False

    usual_sd = np.quantile(np.abs(earlier), SCALE_QUANTILE) / stats.halfnorm.ppf(SCALE_QUANTILE)
    poisson_sd = np.sqrt(2 / (changes.cases_before[index] + ZERO_COUNT))
    return bool(changes.surprise[index] < max(usual_sd, poisson_sd) * stats.t.ppf(SIGNIFICANCE, df=len(earlier)))
