"""The dates of the periods on an evenly spaced calendar, and the date at which each unit adopted the policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.tables.spelling import as_text
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, Times
from zoo.models.panel.data.policy import Policy, Switch

# Persistent errors have a value at every date, so the calendar's length is limited.
MOST_DATES = 2000

# The date of adoption of a unit that never adopts.
NEVER = np.iinfo(np.int32).max


def dates_of(periods: Periods, labels: list[object], column: str) -> np.ndarray:
    """Return the index on the calendar of each period's label. `column` names the time column in an error."""
    return periods.index(Table.of_frame(pd.DataFrame({column: labels}), "the list of periods"), column)


def calendar_of(times: Times, column: str, must_be_even: bool) -> np.ndarray:
    """Return the dates of sorted, distinct times.

    Times that lie on no even calendar raise `InputError` if `must_be_even`, and otherwise count as successive.
    """
    try:
        return _even_calendar(times, column)
    except InputError:
        if must_be_even:
            raise
        return np.arange(len(times.values))


def _even_calendar(times: Times, column: str) -> np.ndarray:
    times.require_even_scale(column)
    dates = dates_of(Periods.behind(times), [times.label(key) for key in times.values], column)
    if dates[-1] >= MOST_DATES:
        raise InputError(
            f"The {len(dates):,} periods in '{column}' are evenly spaced only on a calendar of {dates[-1] + 1:,} "
            f"steps, and the limit is {MOST_DATES:,}. Number the periods 1, 2, 3 instead."
        )
    return dates


def nearest_dates(times: np.ndarray, time_keys: np.ndarray, calendar: np.ndarray) -> np.ndarray:
    """Return the dates nearest to any times, given the periods' times and dates. An infinite time gives `NEVER`."""
    step = np.ptp(time_keys) / np.ptp(calendar)
    beyond = times - times.clip(time_keys[0], time_keys[-1])
    dates = np.interp(times, time_keys, calendar) + beyond / step
    return dates.round().clip(-MOST_DATES, NEVER).astype(np.int64)


@dataclass(frozen=True)
class Adoption:
    """The timing of a policy that is off and then stays on.

    Attributes
    ----------
    switch : Switch
    anticipation : int
        How many periods before its adoption the policy takes effect. Those periods count as treated.
    start : (unit,) array of int
        The date at which the policy takes effect in each unit, or `NEVER` if the unit has no treated row.
    since : (row,) array of int
        The periods since that date, which are negative before it.
    dose : (row,) array
        How much of the policy each row has, from 0 to 1.
    """

    switch: Switch
    anticipation: int
    start: np.ndarray
    since: np.ndarray
    dose: np.ndarray

    @cached_property
    def treated(self) -> np.ndarray:
        """Whether each row has any of the policy."""
        return self.since >= 0

    @cached_property
    def cohorts(self) -> np.ndarray:
        """The distinct dates at which the policy takes effect."""
        return np.unique(self.start[self.start < NEVER])

    def is_before(self, unit: np.ndarray) -> np.ndarray:
        """Return whether each row is an untreated row of a unit that adopts later, given the rows' units."""
        return (self.start[unit] < NEVER) & ~self.treated


class NoAdoptionError(Exception):
    """The policy is not off and then on. The message is a clause that says why."""


def first_treated_dates(unit: np.ndarray, date: np.ndarray, treated: np.ndarray, unit_count: int) -> np.ndarray:
    """Return the date of each unit's first treated row, or `NEVER`."""
    start = np.full(unit_count, NEVER, np.int64)
    np.minimum.at(start, unit[treated], date[treated])
    return start


def find_adoption(
    policy: Policy | None,
    x: np.ndarray,
    unit: np.ndarray,
    date: np.ndarray,
    units: list[str],
    stated_start: np.ndarray,
    anticipation: int,
) -> Adoption:
    """Return the policy's timing.

    Parameters
    ----------
    policy : Policy or None
    x : (row, coefficient) array
    unit, date : (row,) array of int
    units : list of str
    stated_start : (unit,) array of int
        Each unit's date of adoption as the whole table gives it, including the rows that cannot be fitted, or `NEVER`.
    anticipation : int

    Raises
    ------
    NoAdoptionError
        If there is no policy, if the policy is neither off or on nor a share, or if a unit drops the policy again.
    """
    if policy is None:
        raise NoAdoptionError("there is none. Name its column with --covariates, or its dates with --policy-start")
    switch = policy.switch
    if switch is None:
        raise NoAdoptionError(
            f"{policy.column} ({policy.observed}) is not just {as_text(policy.without)} or one other value, nor a "
            "share from 0 to 1, in one term of --covariates. Choose another with --policy"
        )
    if switch.is_share and anticipation:
        raise NoAdoptionError(
            f"{policy.column} is a share, which does not say how much is anticipated. Give a column of 0 and 1"
        )

    dose = switch.dose(x)
    is_on = dose != 0
    first_treated = first_treated_dates(unit, date, is_on, len(units))
    lapsed = np.unique(unit[(date >= first_treated[unit]) & ~is_on])
    if len(lapsed):
        names = listing(units[i] for i in lapsed)
        raise NoAdoptionError(f"{policy.column} goes off again in {names}. Remove those later rows")

    # A stated date counts only as far as the fitted rows agree with it.
    earliest = np.full(len(units), -MOST_DATES)
    np.maximum.at(earliest, unit[~is_on], date[~is_on] + 1)
    start = stated_start.clip(earliest, first_treated) - anticipation

    treated = date >= start[unit]
    start[np.bincount(unit, treated) == 0] = NEVER
    dose[treated & ~is_on] = 1.0
    return Adoption(switch, anticipation, start, since=date - start[unit], dose=dose)
