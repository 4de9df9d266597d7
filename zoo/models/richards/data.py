"""From a long table to each unit's series and covariates. Every check of the data is here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.dataset import Dataset
from zoo.io.formula import Design, covariate_values, formula_columns
from zoo.io.table import Table
from zoo.io.times import Periods, Times, read_times
from zoo.models.spec import Options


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
        if not abs(t) < 200 * {"D": 365, "M": 12, "Q": 4}[self.kind]:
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
    covariates: list[str]
    x: np.ndarray  # (unit, covariate), each column centred and of unit length
    x_scale: np.ndarray  # a column's length in the user's units
    notes: list[str]
    warnings: list[str]

    def of(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        rows = slice(self.starts[i], self.starts[i + 1])
        return self.t[rows], self.y[rows]

    @property
    def spacing(self) -> float:
        """The usual time between a unit's observations."""
        return float(np.quantile(np.diff(self.t)[np.diff(self.unit) == 0], 0.5, method="lower"))

    @property
    def week(self) -> float:
        """Seven days where times are dates or day numbers, and otherwise the usual spacing."""
        return (
            max(7.0, self.spacing)
            if self.clock.kind == "D" or (not self.clock.kind and self.spacing == 1)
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
        return np.array(found)


def read_rows(table: Table, roles: dict[str, str], clock: Clock, cumulate: bool) -> pd.DataFrame:
    """Columns unit, t and y in order, indexed by the table's rows."""
    response = roles["response"]
    rows = pd.DataFrame(
        {"unit": table.ids(roles["unit"]), "t": clock.read(table, roles["time"]), "y": table.numbers(response)}
    )
    table.refuse(
        roles["unit"],
        rows.duplicated(["unit", "t"]).to_numpy(),
        f"is duplicated: an earlier row has the same {roles['time']}. Add them up, or pick one with --where.",
    )
    if cumulate:
        table.refuse(
            response, rows["y"].isna().to_numpy(), "cannot be added up by --cumulate. Write 0 if there were none."
        )
    rows = rows.sort_values(["unit", "t"])
    return rows.assign(y=rows.groupby("unit")["y"].cumsum()) if cumulate else rows


def prepare(dataset: Dataset, options: Options) -> Series:
    table, roles = dataset.table, dataset.roles
    notes: list[str] = []
    warnings: list[str] = []
    times = read_times(table, roles["time"])
    times.require_even_scale(roles["time"])
    clock = Clock(times.kind, times.values.min() - 1 if times.kind else 0.0)
    rows = read_rows(table, roles, clock, options["cumulate"])
    if options["cumulate"]:
        changes = rows.groupby("unit")["y"].diff().groupby(rows["unit"]).diff().dropna()
        if (changes < 0).mean() < 0.02:
            warnings.append(
                f"{roles['response']} hardly ever falls. If it is already a running total, drop --cumulate."
            )
        notes.append(
            f"Added up {roles['response']} over each unit's rows, from its first here. An absent row adds nothing."
        )
    rows = _usable(rows, roles["response"], options["pooling"], notes, warnings)
    units, unit = np.unique(rows["unit"].to_numpy(), return_inverse=True)
    if options["pooling"] == "none" and formula_columns(dataset.covariates):
        raise InputError("--covariates explain differences between units, which --pooling none leaves alone. Drop one.")
    if options["pooling"] != "none" and len(units) < 2:
        raise InputError(f"There is one unit, {units[0]}, and nothing to pool it with. Use --pooling none.")
    series = Series(
        list(units),
        clock,
        unit,
        np.searchsorted(unit, np.arange(len(units) + 1)),
        rows["t"].to_numpy(dtype=float, copy=True),
        rows["y"].to_numpy(dtype=float, copy=True),
        *_covariates(dataset, list(units)),
        notes,
        warnings,
    )
    _remark(series, roles["response"])
    return series


def _usable(rows: pd.DataFrame, response: str, pooling: str, notes: list[str], warnings: list[str]) -> pd.DataFrame:
    if missing := int(rows["y"].isna().sum()):
        notes.append(f"Left out {counted(missing, 'row')} with no {response}.")
    by_unit = rows.groupby("unit")["y"]
    empty = by_unit.max().loc[lambda top: ~(top > 0)].index
    if len(empty):
        warnings.append(f"Left out, since {response} is never above zero: {listing(empty, 100)}.")
    rows = rows[~rows["unit"].isin(empty)].dropna()
    counts = rows.groupby("unit").size()
    if rows.empty or counts.max() < 3:
        raise InputError(f"No unit has three values of {response} with one above zero, so there is no curve to fit.")
    if pooling == "none" and len(short := counts.index[counts < 5]):
        raise InputError(
            f"A curve fitted alone needs five values, which {listing(short)} lack. Pool the units, or use --where."
        )
    return rows


def _covariates(dataset: Dataset, units: list[str]) -> tuple[list[str], np.ndarray, np.ndarray]:
    table, columns = dataset.table, {}
    ids = table.ids(dataset.roles["unit"])
    for name in formula_columns(dataset.covariates):
        values = pd.Series(covariate_values(table, table.require(name, "--covariates"), dataset.covariates)).groupby(
            ids
        )
        distinct = values.nunique().loc[units]
        if (distinct > 1).any():
            raise InputError(
                f"Covariate '{name}' changes over time in {listing(distinct.index[distinct > 1], 3)}. This model's "
                "covariates describe whole units: give each unit one value, or remove it from --covariates."
            )
        if (distinct == 0).any():
            raise InputError(
                f"Covariate '{name}' is missing for {listing(distinct.index[distinct == 0])}. Fill it in, remove it "
                "from --covariates, or leave those units out with --where."
            )
        columns[name] = values.first().loc[units].to_numpy()
    frame = pd.DataFrame(columns, index=range(len(units)))
    design = Design.learn(dataset.covariates, frame, units.__getitem__)
    x, root = design.matrix(frame, units.__getitem__)[:, 1:], np.sqrt(len(units))
    for j in np.flatnonzero(np.ptp(x, axis=0) == 0):
        raise InputError(f"Covariate '{design.names[j + 1]}' is the same for every unit. Remove it from --covariates.")
    return design.names[1:], np.ascontiguousarray(x / root), design.scale[1:] * root


def _remark(series: Series, response: str) -> None:
    """Add the notes and warnings about the shapes of the series."""
    units, label = series.units, series.clock.label
    steps = np.where(np.diff(series.unit, prepend=-1) == 0, np.diff(series.y, prepend=0), 0.0)
    if len(falls := np.flatnonzero(steps < 0)):
        places = (
            f"{units[series.unit[k]]} at {label(series.t[k])}" for k in falls[np.argsort(steps[falls], kind="stable")]
        )
        series.notes.append(
            f"{response} falls {counted(len(falls), 'time')}, and is fitted as it is. Largest first: {listing(places)}."
        )
    if negative := int((series.y < 0).sum()):
        series.notes.append(f"{response} is negative in {counted(negative, 'row')}, and is fitted as it is.")
    if np.mean(np.bincount(series.unit, steps) < 0.3 * np.bincount(series.unit, np.abs(steps))) > 0.5:
        series.warnings.append(
            f"{response} falls about as much as it rises, so it looks like new counts for each time, not running "
            "totals. If so these results mean nothing: run again with --cumulate."
        )
    series.notes.append(
        f"Fitted {counted(len(series.y), 'value')} from {counted(len(units), 'unit')}, {label(series.t.min())} to "
        f"{label(series.t.max())}, with {counted(len(series.covariates), 'covariate')}."
    )
