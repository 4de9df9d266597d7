"""The grid of areas and periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.geography.states import bundled_names
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import numbered
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, read_times, stray_times
from zoo.models.hiv.data.calendar import periods_in_year

# Several grids of this many cells are held in memory at once.
MOST_CELLS = 5_000_000

# Times are uneven if the grid that holds them has more than this many periods for each time.
UNEVEN_RATIO = 3

# Every period of the grid behind uneven times has effects of its own, so that grid must be short.
LONGEST_UNEVEN_GRID = 150


@dataclass(frozen=True)
class Layout:
    """The areas and periods of a panel.

    Attributes
    ----------
    units, names : list of str
        The areas' ids, in order, and their names.
    periods : Periods
        The even grid on which the times lie.
    n_periods : int
    has_time : bool
        Whether the data have a time column.
    spacing : float
        The typical number of periods between uneven times, or 1 if the times are even.
    """

    units: list[str]
    names: list[str]
    periods: Periods
    n_periods: int
    has_time: bool = True
    spacing: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.units), self.n_periods

    @property
    def times(self) -> list[object]:
        return [self.periods.label(period) for period in range(self.n_periods)]

    def future_time(self, step: int) -> object:
        """Return the label of a period after the data. Step 0 is the first such period."""
        return self.periods.label(self.n_periods + step)

    def cycle_length(self, n_periods: int) -> float:
        """Return the exact length of a cycle of about so many periods. A year is a little more than 52 weeks."""
        year = periods_in_year(self.periods)
        return year if round(year) == n_periods else float(n_periods)

    def place(self, unit: int, time: int, separator: str = " in ") -> str:
        """Name a cell, as in "12001 in 2015"."""
        if not self.has_time:
            return self.units[unit]
        return f"{self.units[unit]}{separator}{self.periods.label(time)}"


def on_grid(values: np.ndarray, unit: np.ndarray, time: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return an (area, period) array with `values` in the cells (unit, time), and nan elsewhere."""
    grid = np.full(shape, np.nan, dtype=values.dtype)
    grid[unit, time] = values
    return grid


def lay_out(dataset: Dataset, any_times: bool, notes: list[str]) -> tuple[Layout, np.ndarray, np.ndarray]:
    """Return the layout, and the area and the period of each row.

    A single period and uneven times are refused unless `any_times` is true.
    """
    table = dataset.table
    column = dataset.roles.get("time")
    units, row_unit = numbered(table.ids(dataset.roles["unit"]), dataset.id_order)

    if column is None:
        periods = Periods(kind="", start=1.0, step=1.0)
        row_time = np.zeros(len(table), dtype=np.int64)
    else:
        times = read_times(table, column)
        times.require_even_scale(column)
        periods = Periods.behind(times)
        row_time = periods.index(table, column)

    n_periods = int(row_time.max()) + 1
    if n_periods < 2 and not any_times:
        raise InputError(
            f"The data have one period, {periods.label(0)}. This model needs at least two periods. To map a single "
            "period, use hiv-mixed."
        )
    spacing = 1.0 if column is None else _spacing(table, column, periods, np.unique(row_time), any_times, notes)
    if n_periods * len(units) > MOST_CELLS:
        raise InputError(
            f"{len(units):,} areas by {n_periods:,} periods is more than {MOST_CELLS:,} cells. "
            "Check --unit and --time, or fit a part with --where."
        )

    layout = Layout(
        units=units,
        names=bundled_names(dataset, units),
        periods=periods,
        n_periods=n_periods,
        has_time=column is not None,
        spacing=spacing,
    )
    require_one_row_each(table, dataset.roles, layout, row_unit, row_time)
    return layout, row_unit, row_time


def _spacing(
    table: Table, column: str, periods: Periods, present: np.ndarray, any_times: bool, notes: list[str]
) -> float:
    """Return the typical distance between the periods that are `present`, or 1 if they are even but for gaps."""
    n_periods = int(present[-1]) + 1
    if n_periods <= UNEVEN_RATIO * len(present):
        gaps = [periods.label(period) for period in np.setdiff1d(np.arange(n_periods), present).tolist()]
        if gaps:
            notes.append(f"No row has {column} {listing(gaps)}; these are treated as gaps.")
        return 1.0

    can_be_fitted = n_periods <= LONGEST_UNEVEN_GRID and not stray_times(table, column)
    if not (can_be_fitted and any_times):
        message = (
            f"The times in column '{column}' are not evenly spaced: {len(present)} distinct times span "
            f"{n_periods:,} periods, from {periods.label(0)} to {periods.label(n_periods - 1)}. Look for a mistyped "
            "time, write months as 2015-03, or number the periods 1, 2, 3."
        )
        if can_be_fitted:
            message += " If the times really are uneven, use hiv-mixed."
        raise InputError(message)

    notes.append(
        "The times are uneven, so correlations decay with the distance between the times. For rho and --horizon, one "
        f"period is the step from {periods.label(0)} to {periods.label(1)}."
    )
    return float(np.median(np.diff(present)))


def require_one_row_each(
    table: Table, roles: dict[str, str], layout: Layout, row_unit: np.ndarray, row_time: np.ndarray
) -> None:
    """Refuse a table in which two rows have the same area and period."""
    repeats = np.flatnonzero(pd.MultiIndex.from_arrays([row_unit, row_time]).duplicated())
    if not len(repeats):
        return

    unit = row_unit[repeats[0]]
    time = row_time[repeats[0]]
    first, second = table.origins[roles["unit"]][(row_unit == unit) & (row_time == time)][:2]
    if layout.has_time:
        remedy = (
            f"Keep one row for each {roles['unit']} and {roles['time']}: add them up, or pick one stratum with --where."
        )
    else:
        remedy = "Name the period with --time, or the columns that split an area's rows with --strata."
    raise InputError(
        f"Area {layout.place(unit, time)} is duplicated: {first} and {second} "
        f"({counted(len(repeats), 'repeated row')} in all). {remedy}"
    )
