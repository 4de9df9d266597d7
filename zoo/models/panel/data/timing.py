"""The dates of the periods on an evenly spaced calendar, and the date at which each unit adopted the policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.tables.table import Table, as_text
from zoo.io.times.periods import Periods, Times
from zoo.models.panel.data.policy import Policy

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


@dataclass(frozen=True)
class Adoption:
    """The timing of a policy that is off and then stays on.

    Attributes
    ----------
    column : int
        The policy's column in the design matrix.
    off, on : float
        That column's values without and with the policy.
    start : (unit,) array of int
        The date of each unit's first treated row, or `NEVER`.
    since : (row,) array of int
        The periods since that date, which are negative before it.
    treated : (row,) array of bool
    """

    column: int
    off: float
    on: float
    start: np.ndarray
    since: np.ndarray
    treated: np.ndarray

    @cached_property
    def cohorts(self) -> np.ndarray:
        """The distinct dates of adoption."""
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
    policy: Policy | None, x: np.ndarray, unit: np.ndarray, date: np.ndarray, units: list[str]
) -> Adoption:
    """Return the policy's timing, given the design matrix, the rows' units and dates, and the units' labels.

    Raises
    ------
    NoAdoptionError
        If there is no policy, if the policy has more than two values, or if a unit drops the policy again.
    """
    if policy is None:
        raise NoAdoptionError("there is none. Name its column with --covariates")
    column = policy.binary_column(x)
    if column is None:
        raise NoAdoptionError(
            f"{policy.column} ({policy.observed}) is not just {as_text(policy.without)} or one other value, in one "
            "term of --covariates. Choose another with --policy"
        )

    treated = ~np.isclose(x[:, column], policy.x[:, column])
    start = first_treated_dates(unit, date, treated, len(units))
    since = date - start[unit]
    lapsed = np.unique(unit[(since >= 0) & ~treated])
    if len(lapsed):
        names = listing(units[i] for i in lapsed)
        raise NoAdoptionError(f"{policy.column} goes off again in {names}. Remove those later rows")

    off = float(policy.x[0, column])
    on = float(x[treated, column][0])
    return Adoption(column=column, off=off, on=on, start=start, since=since, treated=treated)
