"""A rough logistic fit to each unit, from which the priors take their scales and the chains start."""

from dataclasses import dataclass

import numpy as np

from zoo.models.richards.curve import SIZE, richards_curve
from zoo.models.richards.data.series import Series
from zoo.models.spec import Options

# The grid of the fit: growth rates times the time span, and inflections in spans before the last time.
GRID_RATES = np.geomspace(2, 60, 12)
GRID_LAGS = np.linspace(-0.05, 1, 30)

# A size or a range is at least this share of the largest value, so that a constant series still has a scale.
SMALLEST_SHARE = 1e-6

# Under --errors drift the size has a logarithm, so it is at least half a case.
SMALLEST_COUNT = 0.5


@dataclass(frozen=True)
class RoughFit:
    """Summaries of each unit's data.

    Attributes
    ----------
    largest, first_time, span : (unit,) arrays
        The largest value, the first time and the time span. Pooled units all have those of the whole data.
    floor : (unit,) array
        The level from which the curve rises: the unit's lowest value under --baseline or --errors drift, or else 0.
    theta : (3, unit) array
        The final size, growth rate and inflection time of the best logistic curve on a grid.
    pivot : (unit,) array
        The time at which the data say most about the unit's growth.
    """

    largest: np.ndarray
    first_time: np.ndarray
    span: np.ndarray
    floor: np.ndarray
    theta: np.ndarray
    pivot: np.ndarray


def rough_fit(series: Series, options: Options) -> RoughFit:
    """Return the rough fit to each unit's series."""
    n_units = len(series.units)
    drifts = options["errors"] == "drift"

    largest = np.maximum.reduceat(series.y, series.first_rows)
    first_time = series.t[series.first_rows]
    last_time = series.t[series.last_rows]
    if options["pooling"] != "none":
        largest = np.full(n_units, largest.max())
        first_time = np.full(n_units, first_time.min())
        last_time = np.full(n_units, last_time.max())
    span = last_time - first_time

    floor = np.zeros(n_units)
    if drifts or options["baseline"]:
        floor = np.minimum.reduceat(series.y, series.first_rows)

    theta = np.empty((3, n_units))
    pivot = np.empty(n_units)
    for i, (t, y) in enumerate(series.by_unit()):
        theta[:, i] = _best_logistic(t, y - floor[i], span[i])
        pivot[i] = _pivot_time(t, y - floor[i])
    theta[SIZE] = np.maximum(theta[SIZE], SMALLEST_COUNT if drifts else SMALLEST_SHARE * largest)

    return RoughFit(largest=largest, first_time=first_time, span=span, floor=floor, theta=theta, pivot=pivot)


def _best_logistic(t: np.ndarray, y: np.ndarray, span: float) -> tuple[float, float, float]:
    """The least-squares logistic curve on the grid, with a size between a tenth and four times the largest value."""
    rate_grid, time_grid = np.meshgrid(GRID_RATES / span, t[-1] - span * GRID_LAGS)
    rates = rate_grid.ravel()
    times = time_grid.ravel()

    h = richards_curve(t, 1.0, rates[:, None], times[:, None], 1.0)
    sizes = np.clip(h @ y / (h**2).sum(axis=1), 0.1 * y.max(), 4 * y.max())
    best = np.argmin(((y - sizes[:, None] * h) ** 2).sum(axis=1))
    return sizes[best], rates[best], times[best]


def _pivot_time(t: np.ndarray, y: np.ndarray) -> float:
    """The mean time of a series' growth, weighted by the level at which the growth happens."""
    weights = np.diff(np.maximum.accumulate(np.maximum(y, 0)) ** 2)
    if not weights.any():
        return float(t.mean())
    return float(weights @ (t[1:] + t[:-1]) / (2 * weights.sum()))
