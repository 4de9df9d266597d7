"""Each unit's series, and what its shape shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.io.formulas.design import Design
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, Times, read_times

RARE_FALLS = 0.05  # of the steps: corrections to a running total
RAISED = 0.03  # of its highest value: a series that starts above this has a baseline


@dataclass(frozen=True)
class Clock:
    """The model's time t. Numbers are themselves; dates count from 1 at the first."""

    kind: str
    origin: float

    def read(self, table: Table, column: str) -> np.ndarray:
        times = read_times(table, column)
        table.refuse(column, np.full(len(table), times.kind != self.kind), f"is not like {self.label(1)}.")
        return times.values - self.origin

    def label(self, t: float) -> object:
        """A time as the data spell it, to the nearest day or month. One beyond the calendar is empty."""
        if not self.kind:
            return int(t) if float(t).is_integer() else round(float(t), 6)
        if not abs(t) < 200 * {"D": 365, "M": 12, "Q": 4, "W": 52}[self.kind]:
            return ""
        return Periods(self.kind, self.origin, 1.0).label(round(t))


@dataclass(frozen=True)
class Series:
    """Observations are listed by unit, then time. Unit i has those from `starts[i]` to `starts[i + 1]`."""

    units: list[str]
    clock: Clock
    unit: np.ndarray
    starts: np.ndarray
    t: np.ndarray
    y: np.ndarray
    design: Design
    x: np.ndarray  # (unit, covariate), each column centred and of unit length
    x_scale: np.ndarray  # a column's length in the user's units
    day_numbers: bool  # the times are numbers that may count days
    groups: list[str] | None  # each unit's
    notes: list[str]
    warnings: list[str]

    @property
    def covariates(self) -> list[str]:
        return self.design.names[1:]

    def of(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        rows = slice(self.starts[i], self.starts[i + 1])
        return self.t[rows], self.y[rows]

    def labels(self, unit: np.ndarray, t: np.ndarray) -> list[str]:
        times = {own: self.clock.label(own) for own in np.unique(t)}
        return [f"{self.units[i]} {times[own]}" for i, own in zip(unit, t, strict=True)]

    @cached_property
    def steps(self) -> np.ndarray:
        """Each value less its unit's one before, and 0 for its first."""
        return np.where(np.diff(self.unit, prepend=-1) == 0, np.diff(self.y, prepend=0), 0.0)

    @property
    def whole(self) -> bool:
        """Whether these are counts, of which a few may have been smoothed."""
        return bool(np.mean(self.y % 1 > 0) < 0.05)

    def level(self) -> np.ndarray:
        """Which units end where they began, to within their noise, as a plate's blanks do."""
        found = []
        for _, y in map(self.of, range(len(self.units))):
            ends = 1 + len(y) // 10
            found.append(len(y) > 4 and y[-ends:].mean() - y[:ends].mean() <= 3 * np.median(np.abs(np.diff(y))))
        return np.array(found)

    def raised(self) -> np.ndarray:
        """Which units start well above zero, and then grow too slowly to have come from there: a curve that starts
        at zero is at its fastest, relative to its size, at first."""
        found = []
        for _, y in map(self.of, range(len(self.units))):
            means = np.array([part.mean() for part in np.array_split(y, min(len(y), 10))])
            high = len(y) > 4 and means.min() > RAISED * y.max()
            growth = np.diff(np.log(means)) if high else np.zeros(1)
            found.append(high and growth[0] < growth.max() / 2)
        return np.array(found)

    @cached_property
    def spacing(self) -> float:
        """The usual time between a unit's observations."""
        return float(np.quantile(np.diff(self.t)[np.diff(self.unit) == 0], 0.5, method="lower"))

    @property
    def week(self) -> float:
        """Seven days where times are dates or day numbers, and otherwise the usual spacing."""
        return (
            max(7.0, self.spacing)
            if self.clock.kind == "D" or (self.day_numbers and self.spacing == 1)
            else self.spacing
        )

    def later(self, horizon: int) -> np.ndarray:
        """The next times after the data, at the usual spacing; dates that are whole months apart stay so."""
        steps, days = np.arange(1, horizon + 1), self.t + self.clock.origin
        grid = Periods.behind(Times(days, self.clock.kind))
        if grid.day is None:
            return self.t.max() + self.spacing * steps
        last = round((pd.Period(ordinal=int(days.max()), freq="D").asfreq("M").ordinal - grid.start) / grid.step)
        return np.array([pd.Period(grid.label(last + k), "D").ordinal for k in steps]) - self.clock.origin

    def rising(self) -> np.ndarray:
        """Which units still grow about as fast as they ever did, over windows of a tenth of their span."""
        found = []
        for t, y in map(self.of, range(len(self.units))):
            grid = np.linspace(t[0], t[-1], 51)
            level = np.interp(grid, t, y)
            gains = level[5:] - level[:-5]
            found.append(gains[-1] > 0 and gains[-1] >= 0.9 * gains.max())
        return np.array(found) & ~self.level()
