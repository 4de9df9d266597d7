"""The distribution of the log rates of `hiv-svar` given draws of its parameters.

This covers leave-one-out, residuals, replicates and forecasts. Arrays are (draw, cell) unless a docstring says
otherwise, and r is the weighted residual of `zoo.models.hiv.svar.model`.
"""

from collections.abc import Iterator

import numpy as np

from zoo.models.base import Draws
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.predict import Future
from zoo.models.hiv.svar import autoregression

# Forecasts begin with this many areas at a time, to bound the size of the temporary arrays.
AREAS_AT_ONCE = 500


def given_others(model: AreaModel, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the SD of each cell's log rate given all the other cells."""
    panel = model.panel
    gap = autoregression.gaps(panel)
    chosen = np.arange(len(gap))[cells]
    following = (chosen + 1) % len(gap)
    unit = panel.unit[chosen]

    mean, variance = autoregression.given_adjacent(
        previous=_residuals(model, draws, chosen - 1),
        following=_residuals(model, draws, following),
        incoming=_transitions(model, draws, unit, gap[chosen]),
        outgoing=_transitions(model, draws, unit, gap[following]),
    )
    q = panel.q[chosen]
    return model.regression_mean(draws, unit, panel.time[chosen]) + np.sqrt(q) * mean, np.sqrt(q * variance)


def reweighted(
    model: AreaModel, draws: Draws, cells: slice, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `AreaModel.reweighted`. Multiplying all of an area's q is the same as multiplying its sigma2."""
    panel = model.panel
    mean, sd = given_others(model, draws, cells)

    areas, area_of_cell = np.unique(panel.unit[cells], return_inverse=True)
    area_cells = np.flatnonzero(np.isin(panel.unit, areas))
    area_starts = np.searchsorted(panel.unit[area_cells], areas)
    squares = np.add.reduceat(_innovations(model, draws, area_cells) ** 2, area_starts, axis=1)

    logdet_change = panel.cells_per_unit[panel.unit[cells]] * np.log(factor)
    squares_change = squares[:, area_of_cell] * (1 / factor - 1)
    return mean, sd * np.sqrt(factor), -0.5 * (logdet_change + squares_change)


def shocks(model: AreaModel, draws: Draws) -> np.ndarray:
    """Return the standardised innovations. An area's first cell holds its lasting level, so it gets nan."""
    gap = autoregression.gaps(model.panel)
    return np.where(gap > 0, _innovations(model, draws, np.arange(len(gap))), np.nan)


def replicate(model: AreaModel, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Simulate new log rates for all the usable cells."""
    panel = model.panel
    slope, variance = _transitions(model, draws, panel.unit, autoregression.gaps(panel))
    r = autoregression.accumulate(rng.standard_normal(slope.shape), slope, variance, panel.time)
    return model.regression_mean(draws, panel.unit, panel.time) + np.sqrt(panel.q) * r


def forecasts(model: AreaModel, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield (draw, area) log rates for one future period after another."""
    n_areas, n_periods = model.panel.layout.shape
    batches = np.array_split(np.arange(n_areas), 1 + n_areas // AREAS_AT_ONCE)
    r = np.hstack([_draw_residuals(model, draws, areas, np.full(len(areas), n_periods), rng) for areas in batches])

    sigma = np.sqrt(draws["sigma2"])[:, None]
    for step, mean in enumerate(model.future_regression_means(draws, future, rng)):
        if step > 0:
            r = draws["rho"] * r + sigma * rng.standard_normal(r.shape)
        yield mean + np.sqrt(future.q[:, step]) * r


def one_step_ahead(model: AreaModel, draws: Draws, area: int, rng: np.random.Generator) -> np.ndarray:
    """Simulate each period of an area given its earlier cells, as (draw, period). It is nan up to the first cell."""
    panel = model.panel
    time = np.arange(panel.layout.n_periods)
    unit = np.full(len(time), area)
    r = _draw_residuals(model, draws, unit, time, rng)
    z = model.regression_mean(draws, unit, time) + np.sqrt(panel.q_grid[area]) * r
    return np.where(time > panel.time[panel.unit == area].min(), z, np.nan)


def _transitions(model: AreaModel, draws: Draws, unit: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope and the variance of r across each gap. This variance includes sigma2."""
    n_draws = len(draws["W"])
    w = np.broadcast_to(draws["W"].reshape(n_draws, -1), (n_draws, model.panel.n_units))
    slope, variance = autoregression.transitions(w[:, unit], gap, autoregression.w_limit(model.panel))
    return slope, variance * draws["sigma2"][:, None]


def _residuals(model: AreaModel, draws: Draws, cells: np.ndarray) -> np.ndarray:
    panel = model.panel
    mean = model.regression_mean(draws, panel.unit[cells], panel.time[cells])
    return (model.log_rates(draws, cells) - mean) / np.sqrt(panel.q[cells])


def _innovations(model: AreaModel, draws: Draws, cells: np.ndarray) -> np.ndarray:
    """Return the standardised innovations of `cells`, which must be all the cells of some areas."""
    slope, variance = _transitions(model, draws, model.panel.unit[cells], autoregression.gaps(model.panel)[cells])
    return autoregression.whiten(_residuals(model, draws, cells), slope, variance)


def _draw_residuals(
    model: AreaModel, draws: Draws, unit: np.ndarray, time: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw r at (unit, time) given the area's latest earlier cell, or from the stationary distribution without one."""
    panel = model.panel
    width = panel.layout.n_periods + 1
    latest = np.searchsorted(panel.unit * width + panel.time, unit * width + time) - 1
    has_earlier_cell = (latest >= 0) & (panel.unit[latest] == unit)

    slope, variance = _transitions(model, draws, unit, np.where(has_earlier_cell, time - panel.time[latest], 0))
    return slope * _residuals(model, draws, latest) + np.sqrt(variance) * rng.standard_normal(slope.shape)
