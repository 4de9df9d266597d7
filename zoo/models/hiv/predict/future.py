"""The populations, covariates and weights of the periods to forecast. No future count is ever read."""

from dataclasses import dataclass

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import values_like
from zoo.io.limits import MOST_STEPS_AHEAD
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table, id_key
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.counts import read_exposure
from zoo.models.hiv.data.covariates import Covariates, carried_forward, time_covariate
from zoo.models.hiv.data.layout import MOST_CELLS, on_grid, require_one_row_each


@dataclass(frozen=True)
class Future:
    """Arrays by (area, horizon), with nan where an area cannot be forecast."""

    exposure: np.ndarray
    x: np.ndarray
    q: np.ndarray
    notes: list[str]

    @property
    def horizon(self) -> int:
        return self.q.shape[1]


def locate(panel: Panel, roles: dict[str, str], table: Table) -> tuple[Table, np.ndarray, np.ndarray]:
    """The rows that are about a fitted area and a later period, with their places on the grid."""
    layout = panel.layout
    roles = {role: table.require(roles[role], f"the fit's --{role}") for role in ("unit", "time")}
    index = {id_key(unit): i for i, unit in enumerate(layout.units)}
    unit = np.array([index.get(id_key(value), -1) for value in table.ids(roles["unit"])], dtype=np.int64)
    time = layout.periods.index(table, roles["time"])
    rows = np.flatnonzero((unit >= 0) & (time >= layout.n_periods))
    if len(rows) == 0:
        raise InputError(
            f"No row of {table.name} is about a fitted area (such as {layout.units[0]}) after "
            f"{layout.times[-1]}, the last fitted period."
        )
    require_one_row_each(table.take(rows), roles, layout, unit[rows], time[rows])
    return table.take(rows), unit[rows], time[rows]


def future_of(panel: Panel, dataset: Dataset, weights: str, horizon: int | None, table: Table | None) -> Future:
    """What `table` gives for later periods, and the last known values for whatever it does not."""
    layout, roles, first = panel.layout, dataset.roles, panel.layout.n_periods
    notes: list[str] = []
    if table is not None:
        given, unit, time = locate(panel, roles, table)
        horizon = horizon or int(time.max()) + 1 - first
        rows = np.flatnonzero(time < first + horizon)
        given, unit, time = given.take(rows), unit[rows], time[rows] - first
        if len(given) == 0:
            raise InputError(f"Every row of {table.name} is beyond --horizon {horizon}. Raise it, or leave it out.")
        notes.append(f"Used the {len(given):,} of {len(table):,} rows of {table.name} that are about forecast cells.")
        notes += [
            f"{name} is lagged, so a value first affects the forecast {counted(lag, 'period')} after its own."
            for name, lag in panel.covariates.lags.items()
            if lag and given.find(name)
        ]
    shape = (panel.n_units, horizon or 1)
    if shape[1] > MOST_STEPS_AHEAD:
        remedy = "Give a smaller --horizon" + ("" if table is None else f", or check the times in {table.name}")
        raise InputError(f"{shape[1]:,} periods is too far ahead; the limit is {MOST_STEPS_AHEAD:,}. {remedy}.")
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(f"--horizon {horizon} would give more than {MOST_CELLS:,} forecasts.")
    carried: list[str] = []

    def extended(name: str, grid: np.ndarray, lag: int, varies: bool) -> np.ndarray:
        new = np.full(shape, np.nan, dtype=grid.dtype)
        if table is not None and (column := given.find(name)):
            if name == roles["exposure"]:
                values = read_exposure(given, column)
            else:
                values = values_like(given, column, grid.dtype)
            new = on_grid(values, unit, time, shape)
        whole = np.concatenate([grid, new], axis=1)
        filled = carried_forward(whole)
        needed = np.s_[:, max(first - lag, 0) : whole.shape[1] - lag]
        if varies and ((whole != filled) & (filled == filled))[needed].any():
            carried.append(name)
        return filled

    exposure = extended(roles["exposure"], panel.exposure, 0, True)[:, first:]
    lags = panel.covariates.lags
    grids = {
        name: time_covariate(layout, first + shape[1])
        if dataset.table.find(name) == roles.get("time")
        else extended(name, grid, lags[name], bool((grid[:, 1:] != grid[:, :-1])[grid[:, 1:] == grid[:, 1:]].any()))
        for name, grid in panel.covariates.grids.items()
    }
    x = Covariates(grids, lags, (shape[0], first + shape[1])).matrix(panel.design, layout.place, first)
    if carried:
        notes.append(f"Held at each area's last known value where lacking: {listing(dict.fromkeys(carried))}.")

    q = 1 / (exposure * panel.mean_rate[:, None]) if panel.counts is None else np.where(np.isnan(exposure), np.nan, 1.0)
    if weights == "observed":  # the next count is unknown, so the last one stands in
        last = carried_forward(on_grid(panel.q, panel.unit, panel.time, layout.shape))[:, -1:]
        q = np.where(np.isnan(last), q, last)
    if len(lost := np.flatnonzero(np.isnan(q + x[..., 0]).any(axis=1))):
        notes.append(
            f"No forecast for {counted(len(lost), 'area')} with no population or covariates: "
            f"{listing(layout.units[i] for i in lost)}."
        )
    return Future(exposure, x, q, notes)
