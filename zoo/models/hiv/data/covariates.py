"""Covariates on the grid of areas and periods: lagged where they vary in time, and extended for forecasts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.io.formulas.design import Design

type Grids = dict[str, np.ndarray]  # by column, (area, period); nan where unknown


def on_grid(values: np.ndarray, unit: np.ndarray, time: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    grid = np.full(shape, np.nan, dtype=values.dtype)
    grid[unit, time] = values
    return grid


def carried_forward(grid: np.ndarray) -> np.ndarray:
    """Each unknown value replaced by the area's last known one."""
    last = np.maximum.accumulate(np.where(pd.isna(grid), 0, np.arange(grid.shape[1])), axis=1)
    return np.take_along_axis(grid, last, axis=1)


def constant_in_time(grid: np.ndarray) -> np.ndarray | None:
    """The grid with each area's one value in every period, or None if some area has two."""
    single = carried_forward(grid)[:, -1:]
    return np.broadcast_to(single, grid.shape).copy() if ((grid == single) | pd.isna(grid)).all() else None


@dataclass(frozen=True)
class Covariates:
    grids: Grids
    lags: dict[str, int]
    shape: tuple[int, int]

    def complete_rows(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The lagged values of the cells that have them all, and which cells those are."""
        columns = {}
        for name, grid in self.grids.items():
            lag = min(self.lags[name], grid.shape[1])
            shifted = np.full_like(grid, np.nan)
            shifted[:, lag:] = grid[:, : grid.shape[1] - lag]
            columns[name] = shifted.ravel()
        frame = pd.DataFrame(columns, index=range(self.shape[0] * self.shape[1]))
        complete = frame.notna().all(axis=1).to_numpy(dtype=bool)
        return frame[complete], complete.reshape(self.shape)

    def matrix(self, design: Design, place: Callable[[int, int], str], first: int = 0) -> np.ndarray:
        """The design from period `first` on, as (area, period, coefficient); nan where incomplete."""
        frame, complete = self.complete_rows()
        wanted = np.nonzero(complete)[1] >= first
        unit, time = (index[wanted] for index in np.nonzero(complete))
        x = np.full((self.shape[0], self.shape[1] - first, len(design.names)), np.nan)
        if wanted.any():
            x[unit, time - first] = design.matrix(frame[wanted], lambda row: place(unit[row], time[row]))
        return x
