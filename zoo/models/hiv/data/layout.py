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

MOST_CELLS = 5_000_000
LONGEST_UNEVEN = 150  # periods of the grid behind uneven times


@dataclass(frozen=True)
class Layout:
    """The areas, sorted by id, and the periods. Uneven times lie on a finer grid, about `spacing` periods apart."""

    units: list[str]
    names: list[str]
    periods: Periods
    n_periods: int
    timed: bool = True  # the data have a time column
    spacing: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.units), self.n_periods

    @property
    def times(self) -> list[object]:
        return [self.periods.label(t) for t in range(self.n_periods)]

    def cycle(self, periods: int) -> float:
        """The length of a cycle of about so many periods. 52 weeks fall short of a year."""
        year = periods_in_year(self.periods)
        return year if round(year) == periods else float(periods)

    def place(self, unit: int, time: int, between: str = " in ") -> str:
        return self.units[unit] + f"{between}{self.periods.label(time)}" * self.timed


def lay_out(dataset: Dataset, any_times: bool, notes: list[str]) -> tuple[Layout, np.ndarray, np.ndarray]:
    """The layout, and each row's area and period in it. With `any_times` there may be one period, or uneven ones."""
    table, column = dataset.table, dataset.roles.get("time")
    units, unit = numbered(table.ids(dataset.roles["unit"]), dataset.id_order)
    periods, time = Periods("", 1.0, 1.0), np.zeros(len(table), dtype=np.int64)
    if column is not None:
        (times := read_times(table, column)).require_even_scale(column)
        periods = Periods.behind(times)
        time = periods.index(table, column)
    n_periods, seen, spacing = int(time.max()) + 1, np.unique(time), 1.0
    if n_periods < 2 and not any_times:
        raise InputError(
            f"The data have one period, {periods.label(0)}. This model needs at least two; hiv-mixed maps one."
        )
    if column is not None and n_periods > 3 * len(seen):
        possible = n_periods <= LONGEST_UNEVEN and not stray_times(table, column)
        if not (possible and any_times):
            raise InputError(
                f"The times in column '{column}' are not evenly spaced: {len(seen)} of them lie on a grid of "
                f"{n_periods:,} from {periods.label(0)} to {periods.label(n_periods - 1)}. Look for a mistyped "
                "time, write months as 2015-03, or number the periods 1, 2, 3."
                + " hiv-mixed takes uneven times."
                * possible
            )
        spacing = float(np.median(np.diff(seen)))
        notes.append(
            f"The times are uneven, so correlations decay with the distance between them. A period is the step from "
            f"{periods.label(0)} to {periods.label(1)}, in rho and in --horizon."
        )
    elif n_periods > len(seen):
        absent = [periods.label(t) for t in np.setdiff1d(np.arange(n_periods), time).tolist()]
        notes.append(f"No row has {column} {listing(absent)}; these are treated as gaps.")
    if n_periods * len(units) > MOST_CELLS:
        raise InputError(
            f"{len(units):,} areas by {n_periods:,} periods is more than {MOST_CELLS:,} cells. "
            "Check --unit and --time, or fit a part with --where."
        )
    names = bundled_names(dataset, units)
    layout = Layout(units, names, periods, n_periods, column is not None, spacing)
    require_one_row_each(table, dataset.roles, layout, unit, time)
    return layout, unit, time


def require_one_row_each(
    table: Table, roles: dict[str, str], layout: Layout, unit: np.ndarray, time: np.ndarray
) -> None:
    repeats = np.flatnonzero(pd.MultiIndex.from_arrays([unit, time]).duplicated())
    if len(repeats):
        i, t = unit[repeats[0]], time[repeats[0]]
        first, second = table.origins[roles["unit"]][(unit == i) & (time == t)][:2]
        remedy = (
            f"Keep one row for each {roles['unit']} and {roles['time']}: add them up, or pick one stratum with --where."
            if layout.timed
            else "Name the period with --time, or the columns that split an area's rows with --strata."
        )
        raise InputError(
            f"Area {layout.place(i, t)} is duplicated: {first} and {second} "
            f"({counted(len(repeats), 'repeated row')} in all). {remedy}"
        )
