"""The seasonal cycles that a time column implies."""

import numpy as np

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.times.periods import Periods, read_times
from zoo.models.spec import Options

# Where the times are plain numbers, the check for a cycle tries every length up to this.
LONGEST_CYCLE_SOUGHT = 60

# --robust adds no season to data that are finer than weekly.
MOST_WEEKS_IN_YEAR = 53

DAYS_IN_WEEK = 7

# By the kind of time: days, months, quarters, and Stata's weeks.
_UNITS_IN_YEAR = {"D": 365.25, "M": 12.0, "Q": 4.0, "W": 52.0}


def periods_in_year(periods: Periods) -> float:
    """Return how many periods make a year, or 0 if the times are plain numbers."""
    kind = "M" if periods.day else periods.kind  # Dates that are whole months apart are counted in months.
    return _UNITS_IN_YEAR.get(kind, 0.0) / periods.step


def candidate_cycles(periods: Periods, n_periods: int) -> list[int]:
    """Return the lengths of the cycles that the data may have, and of which they hold at least two.

    Calendar times may have a yearly cycle, and daily ones a weekly cycle too. Other numbers may have any cycle.
    """
    if periods.kind:
        lengths = [round(periods_in_year(periods))]
        if periods.kind == "D" and periods.step == 1 and not periods.day:
            lengths.append(DAYS_IN_WEEK)
    elif 1800 < periods.start < 2200:  # Years, perhaps with fractions.
        lengths = [round(1 / periods.step)]
    else:
        lengths = list(range(3, LONGEST_CYCLE_SOUGHT + 1))
    return [length for length in lengths if 2 <= length <= n_periods / 2]


def robust_for(dataset: Dataset, options: Options) -> Options:
    """Recommend a yearly season if weekly, monthly or quarterly data cover at least two years."""
    if "time" not in dataset.roles:
        return {}
    times = read_times(dataset.table, dataset.roles["time"])
    year = round(periods_in_year(Periods.behind(times)))
    if 2 <= year <= MOST_WEEKS_IN_YEAR and len(np.unique(times.values)) >= 2 * year:
        return {"season": year}
    return {}


def check_season(length: int, n_periods: int, warnings: list[str]) -> None:
    """Refuse a --season that the data cannot hold, and warn if they hold fewer than two cycles."""
    if length == 1:
        raise InputError("--season is the number of periods in a cycle, so it must be 2 or more, or 0 for none.")
    if length > n_periods:
        raise InputError(f"--season {length} is longer than the data, which have {n_periods} periods.")
    if 2 * length > n_periods:
        warnings.append(
            f"{n_periods} periods are under two cycles of {length}: the season is hard to tell from a trend."
        )
