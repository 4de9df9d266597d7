"""The units' series of observations, and the clock that their times follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.io.formulas.design import Design
from zoo.io.tables.plates import WELL
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, Times, read_times
from zoo.models.richards.data.batches import stale_totals

DAYS_IN_WEEK = 7
PERIODS_IN_YEAR = {"D": 365, "W": 52, "M": 12, "Q": 4}

# A date further than this from the data is not printed, since it may lie beyond the calendar.
MOST_YEARS_AWAY = 200

# Publishers smooth a few of their counts, so counts may have this share of fractional values.
MOST_FRACTIONAL = 0.05


@dataclass(frozen=True)
class Clock:
    """The map between the data's times and the model's time t.

    Numbers are used as they are. Calendar periods are counted from 1 at the first period in the data.

    Attributes
    ----------
    kind : str
        The pandas code of the calendar period, such as "D" for dates. It is empty for numbers.
    origin : float
        The ordinal of the period at which t is 0.
    """

    kind: str
    origin: float

    def read(self, table: Table, column: str) -> np.ndarray:
        """Return t for each row, and refuse times of another kind than the fitted ones."""
        times = read_times(table, column)
        table.refuse(column, np.full(len(table), times.kind != self.kind), f"is not like {self.label(1)}.")
        return times.values - self.origin

    def label(self, t: float) -> object:
        """Return a time as the data spell it, to the nearest period. A time beyond the calendar is empty."""
        if not self.kind:
            return int(t) if float(t).is_integer() else round(float(t), 6)
        if not abs(t) < MOST_YEARS_AWAY * PERIODS_IN_YEAR[self.kind]:
            return ""
        return Periods(self.kind, self.origin, 1.0).label(round(t))


@dataclass(frozen=True)
class Series:
    """The observations of all the units, listed by unit and then by time.

    Attributes
    ----------
    units : list of str
        The units' names.
    clock : Clock
    unit, t, y : (observation,) arrays
        Each observation's unit, time, and running total or size.
    starts : (unit + 1,) array
        Unit i has the observations from `starts[i]` up to `starts[i + 1]`.
    design : Design
    x : (unit, covariate) array
        The covariates, with each column centred and scaled to unit length.
    x_scale : (covariate,) array
        The length that each centred column has in the user's units.
    day_numbers : bool
        Whether the times are plain numbers that may count days.
    groups : list of str or None
        Each unit's group, under --group.
    in_hours : bool
        Whether the times are known to count hours.
    is_laboratory : bool
        Whether the values are an instrument's readings, and not counts of events.
    finds_batches : bool
        Whether stale totals are recognised, and a count over several periods is their sum. Only runs that were saved
        before format 5 have this off.
    """

    units: list[str]
    clock: Clock
    unit: np.ndarray
    t: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    design: Design
    x: np.ndarray
    x_scale: np.ndarray
    day_numbers: bool
    groups: list[str] | None
    in_hours: bool
    is_laboratory: bool
    finds_batches: bool

    @property
    def covariates(self) -> list[str]:
        """The names of the columns of `x`."""
        return self.design.names[1:]

    @property
    def first_rows(self) -> np.ndarray:
        """The index of each unit's first observation."""
        return self.starts[:-1]

    @property
    def last_rows(self) -> np.ndarray:
        """The index of each unit's last observation."""
        return self.starts[1:] - 1

    def rows_of(self, i: int) -> slice:
        """Return the positions of the observations of unit i."""
        return slice(self.starts[i], self.starts[i + 1])

    def of(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the values of unit i."""
        rows = self.rows_of(i)
        return self.t[rows], self.y[rows]

    def by_unit(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the times and the values of each unit in turn."""
        for i in range(len(self.units)):
            yield self.of(i)

    @cached_property
    def is_stale(self) -> np.ndarray:
        """Whether each observation only repeats its unit's last report, because the next batch has yet to come."""
        if not (self.finds_batches and self.is_outbreak):
            return np.zeros(len(self.y), dtype=bool)
        return np.concatenate([stale_totals(t, y, self.week) for t, y in self.by_unit()])

    def reports_of(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the values of unit i, without the stale ones."""
        t, y = self.of(i)
        is_fresh = ~self.is_stale[self.rows_of(i)]
        return t[is_fresh], y[is_fresh]

    def reports_by_unit(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the `reports_of` each unit in turn."""
        for i in range(len(self.units)):
            yield self.reports_of(i)

    @cached_property
    def last_report_times(self) -> np.ndarray:
        """The time of each unit's last value that is not stale."""
        return np.array([t[-1] for t, _ in self.reports_by_unit()])

    def names_where(self, chosen: np.ndarray) -> list[str]:
        """Return the names of the units for which `chosen` is true."""
        return [self.units[i] for i in np.flatnonzero(chosen)]

    def labels(self, unit: np.ndarray, t: np.ndarray) -> list[str]:
        """Return a label such as 'Italy 2020-03-01' for each pair of a unit and a time."""
        time_labels = {time: self.clock.label(time) for time in np.unique(t)}
        return [f"{self.units[i]} {time_labels[time]}" for i, time in zip(unit, t, strict=True)]

    @cached_property
    def changes(self) -> np.ndarray:
        """Each value less the previous value of its unit, and 0 for a unit's first value."""
        changes = np.diff(self.y, prepend=0)
        changes[self.first_rows] = 0.0
        return changes

    @property
    def is_count(self) -> bool:
        """Whether nearly all the values are whole numbers."""
        return bool(np.mean(self.y % 1 > 0) < MOST_FRACTIONAL)

    @cached_property
    def is_outbreak(self) -> bool:
        """Whether the values are counts of events, and not measured sizes."""
        return self.is_count and not self.is_laboratory

    @cached_property
    def unit_noun(self) -> str:
        """What to call a unit."""
        return "well" if self.is_laboratory and all(WELL.fullmatch(name) for name in self.units) else "unit"

    @property
    def value_noun(self) -> str:
        """What to call an observation."""
        return "reading" if self.is_laboratory else "value"

    @cached_property
    def spacing(self) -> float:
        """The median time between a unit's successive observations."""
        same_unit = np.diff(self.unit) == 0
        return float(np.quantile(np.diff(self.t)[same_unit], 0.5, method="lower"))

    @property
    def week(self) -> float:
        """Seven days if the times are dates or day numbers, but never less than the usual spacing."""
        if self.clock.kind == "D" or (self.day_numbers and self.spacing == 1):
            return max(float(DAYS_IN_WEEK), self.spacing)
        return self.spacing

    @property
    def is_daily(self) -> bool:
        """Whether the usual spacing is one day."""
        return self.week == DAYS_IN_WEEK * self.spacing

    def weekday(self, t: np.ndarray) -> np.ndarray:
        """Return the day of the week at each time. With dates, 0 is Monday."""
        thursday = 3  # Ordinals count from 1 January 1970, which was a Thursday.
        ordinal = np.round(t + self.clock.origin).astype(np.int64)
        return (ordinal + thursday) % DAYS_IN_WEEK

    def future_times(self, horizon: int) -> np.ndarray:
        """Return the next times after the data, at the usual spacing. Dates that are whole months apart stay so."""
        steps = np.arange(1, horizon + 1)
        ordinals = self.t + self.clock.origin
        grid = Periods.behind(Times(ordinals, self.clock.kind))
        if grid.day is None:
            return self.t.max() + self.spacing * steps

        last_month = pd.Period(ordinal=int(ordinals.max()), freq="D").asfreq("M").ordinal
        last_step = round((last_month - grid.start) / grid.step)
        future_ordinals = [pd.Period(grid.label(last_step + step), "D").ordinal for step in steps]
        return np.array(future_ordinals) - self.clock.origin
