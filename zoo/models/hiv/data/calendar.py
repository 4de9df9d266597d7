"""The cycles and holidays that a time column implies, and the terms of time that --robust chooses by it."""

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.times import weeks
from zoo.io.times.periods import Periods, read_times
from zoo.models.spec import Options

# Where the times are plain numbers, the check for a cycle tries every length up to this.
LONGEST_CYCLE_SOUGHT = 60

# --robust adds no season to data that are finer than weekly.
MOST_WEEKS_IN_YEAR = 53

DAYS_IN_WEEK = 7
WEEKS_IN_YEAR = 52
DAYS_IN_YEAR = 365

# The effect of the holidays peaks this many days before 1 January, and falls to zero over this many days either way.
HOLIDAY_PEAK = 3
HOLIDAY_REACH = 14

FEWEST_FOR_WAVES = 4

# Plain numbers that start between these are taken for years.
FIRST_YEAR = 1800
LAST_YEAR = 2200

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
    elif FIRST_YEAR < periods.start < LAST_YEAR:  # Years, perhaps with fractions.
        lengths = [round(1 / periods.step)]
    else:
        lengths = list(range(3, LONGEST_CYCLE_SOUGHT + 1))
    return [length for length in lengths if 2 <= length <= n_periods / 2]


def is_weekly(periods: Periods) -> bool:
    """Return whether the periods are dates a week apart, or Stata's weeks."""
    return round(periods_in_year(periods)) == WEEKS_IN_YEAR


def new_year_weights(periods: Periods, time: np.ndarray) -> np.ndarray:
    """Return the share of the effect of the holidays in each of some weeks, by the middle day of the week."""
    ordinal = periods.start + periods.step * time
    if periods.kind == "W":
        middle = ordinal % weeks.IN_STATA_YEAR * DAYS_IN_WEEK + DAYS_IN_WEEK // 2
        days_from_new_year = np.where(middle < DAYS_IN_YEAR / 2, middle, middle - DAYS_IN_YEAR)
    else:
        shift = weeks.DAYS_TO_MIDWEEK.get(weeks.calendar_of([periods.label(0)]), 0)
        middle = pd.to_datetime(ordinal + shift, unit="D")
        days_in_year = np.where(middle.is_leap_year, DAYS_IN_YEAR + 1, DAYS_IN_YEAR)
        days_from_new_year = middle.day_of_year.to_numpy() - 1 - np.where(middle.month > 6, days_in_year, 0)
    return np.maximum(1 - np.abs(days_from_new_year + HOLIDAY_PEAK) / HOLIDAY_REACH, 0.0)


def robust_for(dataset: Dataset, options: Options) -> Options:
    """Recommend the terms of time.

    A year or more of weekly data gets waves and the effect of New Year, and other data get a trend. Both get shocks.
    Weekly, monthly or quarterly data that cover two years also get a season.
    """
    if "time" not in dataset.roles:
        return {}
    times = read_times(dataset.table, dataset.roles["time"])
    periods = Periods.behind(times)
    n_times = len(np.unique(times.values))

    recommended: Options = {}
    if n_times > 1 and "trend" not in dataset.stated_options:  # A stated --trend or --no-trend settles the form.
        recommended["shocks"] = True
        if is_weekly(periods) and n_times >= WEEKS_IN_YEAR:
            has_waves = options["waves"] or "waves" not in dataset.stated_options
            recommended |= {"trend": not has_waves, "waves": True, "new_year": True}

    year = round(periods_in_year(periods))
    if 2 <= year <= MOST_WEEKS_IN_YEAR and n_times >= 2 * year:
        recommended["season"] = year
    return recommended


def check_terms_of_time(options: Options, periods: Periods, time: np.ndarray, warnings: list[str]) -> None:
    """Refuse --season, --waves or --new-year if rows in these periods cannot hold it."""
    n_periods = int(time.max()) + 1
    _check_season(options["season"], n_periods, warnings)
    if options["waves"] and n_periods < FEWEST_FOR_WAVES:
        raise InputError(f"--waves needs at least {FEWEST_FOR_WAVES} periods, and the data have {n_periods}.")

    if options["new_year"] and not is_weekly(periods):
        raise InputError(
            "--new-year needs weekly times, written as dates such as 2024-12-28 or weeks such as 2024-W52."
        )
    if options["new_year"] and not new_year_weights(periods, time).any():
        warnings.append(
            "No week of the data is near New Year, so the effect of --new-year is estimated from its prior alone."
        )


def _check_season(length: int, n_periods: int, warnings: list[str]) -> None:
    """Refuse a --season that the data cannot hold, and warn if they hold fewer than two cycles."""
    if length == 1:
        raise InputError("--season is the number of periods in a cycle, so it must be 2 or more, or 0 for none.")
    if length > n_periods:
        raise InputError(f"--season {length} is longer than the data, which have {n_periods} periods.")
    if 2 * length > n_periods:
        warnings.append(
            f"The {n_periods} periods cover fewer than two cycles of {length}, so the season is hard to tell from a "
            "trend."
        )
