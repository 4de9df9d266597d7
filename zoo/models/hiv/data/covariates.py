"""Covariates on the grid of areas and periods, lagged where they vary in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import Design, covariate_values, formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.models.hiv.data.layout import Layout, on_grid


@dataclass(frozen=True)
class Covariates:
    """The columns that a formula uses.

    Attributes
    ----------
    grids : dict of (area, period) arrays
        Each column's values before any lag, with nan where they are unknown.
    lags : dict of int
        The number of periods by which each column is lagged.
    shape : pair of int
        The numbers of areas and periods.
    """

    grids: dict[str, np.ndarray]
    lags: dict[str, int]
    shape: tuple[int, int]

    @property
    def longest_lag(self) -> int:
        return max(self.lags.values(), default=0)

    def complete_rows(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the lagged values of the cells that have every covariate, and a grid that marks those cells."""
        n_areas, n_periods = self.shape
        columns = {}
        for name, grid in self.grids.items():
            lag = min(self.lags[name], n_periods)
            lagged = np.full_like(grid, np.nan)
            lagged[:, lag:] = grid[:, : n_periods - lag]
            columns[name] = lagged.ravel()

        frame = pd.DataFrame(columns, index=range(n_areas * n_periods))
        complete = frame.notna().all(axis=1).to_numpy(dtype=bool)
        return frame[complete], complete.reshape(self.shape)

    def matrix(self, design: Design, describe_cell: Callable[[int, int], str], first_period: int = 0) -> np.ndarray:
        """Return the (area, period, coefficient) design from `first_period` on, with nan in incomplete cells."""
        frame, complete = self.complete_rows()
        unit, time = np.nonzero(complete)
        wanted = time >= first_period
        unit = unit[wanted]
        time = time[wanted]

        n_areas, n_periods = self.shape
        x = np.full((n_areas, n_periods - first_period, len(design.names)), np.nan)
        if wanted.any():
            x[unit, time - first_period] = design.matrix(frame[wanted], lambda row: describe_cell(unit[row], time[row]))
        return x


def read_covariates(
    dataset: Dataset, layout: Layout, row_unit: np.ndarray, row_time: np.ndarray, lag: int, notes: list[str]
) -> Covariates:
    """Put the formula's columns on the grid. Those that vary within an area are lagged, except the time itself."""
    table = dataset.table
    grids = {}
    lags = {}
    constant = []
    for name in formula_columns(dataset.covariates):
        column = table.require(name, "--covariates")
        lags[name] = 0
        if column == dataset.roles.get("time"):
            grids[name] = time_covariate(layout, layout.n_periods)
            continue

        grid = on_grid(covariate_values(table, column, dataset.covariates), row_unit, row_time, layout.shape)
        last_known = carried_forward(grid)[:, -1:]
        if ((grid == last_known) | pd.isna(grid)).all():
            grids[name] = np.broadcast_to(last_known, grid.shape).copy()
            constant.append(name)
        else:
            grids[name] = grid
            lags[name] = lag

        if column == dataset.roles["response"] and not lags[name]:
            raise InputError(f"--covariates uses the response, {column}, to predict itself. Remove it, or set --lag.")

    if constant and layout.n_periods > 1:
        notes.append(
            f"These covariates are constant in time, so each area's value is used in every period: {listing(constant)}."
        )
    lagged = [name for name in lags if lags[name]]
    if lagged:
        notes.append(f"These covariates are lagged by {counted(lag, 'period')}: {listing(lagged)}.")
    return Covariates(grids, lags, layout.shape)


def time_covariate(layout: Layout, n_periods: int) -> np.ndarray:
    """Return the grid of the time column as a covariate. Dates enter as the number of the period, counted from 0."""
    periods = range(n_periods)
    values = list(periods) if layout.periods.kind else [layout.periods.label(period) for period in periods]
    return np.tile(np.array(values, dtype=float), (len(layout.units), 1))


def carried_forward(grid: np.ndarray) -> np.ndarray:
    """Replace each unknown value of a grid by the last known value of its area."""
    known_periods = np.where(pd.isna(grid), 0, np.arange(grid.shape[1]))
    return np.take_along_axis(grid, np.maximum.accumulate(known_periods, axis=1), axis=1)
