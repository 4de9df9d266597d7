"""The populations, covariates and weights of the periods to forecast. No future count is ever read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import values_like
from zoo.io.limits import MOST_STEPS_AHEAD
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import id_key_for
from zoo.io.tables.table import Table
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.counts import read_exposure
from zoo.models.hiv.data.covariates import Covariates, carried_forward, time_covariate
from zoo.models.hiv.data.layout import MOST_CELLS, on_grid, require_one_row_each


@dataclass(frozen=True)
class Future:
    """What a forecast assumes of each area at each step ahead, with nan where an area cannot be forecast.

    Attributes
    ----------
    exposure, q : (area, step) arrays
    x : (area, step, coefficient) array
    notes : list of str
    """

    exposure: np.ndarray
    x: np.ndarray
    q: np.ndarray
    notes: list[str]

    @property
    def horizon(self) -> int:
        return self.q.shape[1]

    @property
    def has_covariates(self) -> np.ndarray:
        return ~np.isnan(self.x[..., 0])

    @property
    def can_forecast(self) -> np.ndarray:
        return self.has_covariates & ~np.isnan(self.q)


class LaterRows(NamedTuple):
    """Rows about fitted areas after the fitted periods. Step 0 is the first such period."""

    table: Table
    unit: np.ndarray
    step: np.ndarray

    def take(self, rows: np.ndarray) -> "LaterRows":
        return LaterRows(self.table.take(rows), self.unit[rows], self.step[rows])


def later_rows(panel: Panel, roles: dict[str, str], table: Table) -> LaterRows:
    """Find the rows of a table that are about a fitted area and a later period.

    Raises
    ------
    InputError
        If there are none, or two of them are about the same cell.
    """
    layout = panel.layout
    columns = {role: table.require(roles[role], f"the fit's --{role}") for role in ("unit", "time")}

    key = id_key_for(layout.units)
    area_of_key = {key(name): area for area, name in enumerate(layout.units)}
    unit = np.array([area_of_key.get(key(name), -1) for name in table.ids(columns["unit"])], dtype=np.int64)
    time = layout.periods.index(table, columns["time"])

    rows = np.flatnonzero((unit >= 0) & (time >= layout.n_periods))
    if len(rows) == 0:
        raise InputError(
            f"No row of {table.name} is about a fitted area (such as {layout.units[0]}) after "
            f"{layout.times[-1]}, the last fitted period."
        )
    require_one_row_each(table.take(rows), columns, layout, unit[rows], time[rows])
    return LaterRows(table, unit, time - layout.n_periods).take(rows)


def future_of(panel: Panel, dataset: Dataset, weights: str, horizon: int | None, table: Table | None) -> Future:
    """Take what `table` gives for later periods, and each area's last known value for whatever it does not give.

    Parameters
    ----------
    panel, dataset
        The fitted data.
    weights : {"expected", "observed"}
    horizon : int, optional
        The number of periods. By default it is as many as `table` covers, or 1.
    table : Table, optional

    Raises
    ------
    InputError
        If `table` has no usable row, or the horizon is too long.
    """
    layout = panel.layout
    roles = dataset.roles
    notes: list[str] = []
    new_rows = None
    if table is not None:
        new_rows = later_rows(panel, roles, table)
        horizon = horizon or int(new_rows.step.max()) + 1
        new_rows = new_rows.take(np.flatnonzero(new_rows.step < horizon))
        if len(new_rows.table) == 0:
            raise InputError(f"Every row of {table.name} is beyond --horizon {horizon}. Raise it, or leave it out.")
        notes += _describe_new_rows(panel, table, new_rows)
    horizon = horizon or 1
    _check_horizon(panel, horizon, table)

    held_constant = []
    exposure, was_held = _extend(panel.exposure, roles["exposure"], new_rows, horizon, lag=0, is_exposure=True)
    exposure = exposure[:, layout.n_periods :]
    if was_held:
        held_constant.append(roles["exposure"])

    grids = {}
    for name, grid in panel.covariates.grids.items():
        if dataset.table.find(name) == roles.get("time"):
            grids[name] = time_covariate(layout, layout.n_periods + horizon)
            continue
        lag = panel.covariates.lags[name]
        grids[name], was_held = _extend(grid, name, new_rows, horizon, lag, is_exposure=name == roles["exposure"])
        if was_held and _varies_in_time(grid) and name not in held_constant:
            held_constant.append(name)
    if held_constant:
        notes.append(
            f"Where future values were not given, each area's last known value is used for: {listing(held_constant)}."
        )

    covariates = Covariates(grids, panel.covariates.lags, (panel.n_units, layout.n_periods + horizon))
    x = covariates.matrix(panel.design, layout.place, first_period=layout.n_periods)
    future = Future(exposure=exposure, x=x, q=_future_weights(panel, exposure, weights), notes=notes)

    lacking = np.flatnonzero(~future.can_forecast.all(axis=1))
    if len(lacking):
        future.notes.append(
            f"No forecast for {counted(len(lacking), 'area')} with no population or covariates: "
            f"{listing(layout.units[area] for area in lacking)}."
        )
    return future


def _describe_new_rows(panel: Panel, table: Table, new_rows: LaterRows) -> list[str]:
    notes = [
        f"Used the {len(new_rows.table):,} of {len(table):,} rows of {table.name} that belong to the areas and periods "
        "being forecast."
    ]
    for name, lag in panel.covariates.lags.items():
        if lag and table.find(name):
            notes.append(
                f"{name} is lagged, so each of its values affects the forecast {counted(lag, 'period')} later."
            )
    return notes


def _check_horizon(panel: Panel, horizon: int, table: Table | None) -> None:
    if horizon > MOST_STEPS_AHEAD:
        remedy = "Give a smaller --horizon"
        if table is not None:
            remedy += f", or check the times in {table.name}"
        raise InputError(f"{horizon:,} periods is too far ahead; the limit is {MOST_STEPS_AHEAD:,}. {remedy}.")
    if panel.n_units * horizon > MOST_CELLS:
        raise InputError(f"--horizon {horizon} would give more than {MOST_CELLS:,} forecasts.")


def _extend(
    grid: np.ndarray, name: str, new_rows: LaterRows | None, horizon: int, lag: int, is_exposure: bool
) -> tuple[np.ndarray, bool]:
    """Append the future periods to a column's grid. Also return whether a forecast uses a value carried forward."""
    n_areas, n_periods = grid.shape
    later = np.full((n_areas, horizon), np.nan, dtype=grid.dtype)
    column = None if new_rows is None else new_rows.table.find(name)
    if new_rows is not None and column is not None:
        if is_exposure:
            values = read_exposure(new_rows.table, column)
        else:
            values = values_like(new_rows.table, column, grid.dtype)
        later = on_grid(values, new_rows.unit, new_rows.step, (n_areas, horizon))

    extended = np.concatenate([grid, later], axis=1)
    filled = carried_forward(extended)
    was_carried = pd.isna(extended) & ~pd.isna(filled)
    used_periods = slice(max(n_periods - lag, 0), n_periods + horizon - lag)
    return filled, bool(was_carried[:, used_periods].any())


def _varies_in_time(grid: np.ndarray) -> bool:
    later = grid[:, 1:]
    return bool(((later != grid[:, :-1]) & ~pd.isna(later)).any())


def _future_weights(panel: Panel, exposure: np.ndarray, weights: str) -> np.ndarray:
    if panel.counts is not None:
        return np.where(np.isnan(exposure), np.nan, 1.0)

    expected_q = 1 / (exposure * panel.mean_rate[:, None])
    if weights == "expected":
        return expected_q

    # The next count is unknown, so the last one stands in for it.
    last_q = carried_forward(panel.to_grid(panel.q))[:, -1:]
    return np.where(np.isnan(last_q), expected_q, last_q)
