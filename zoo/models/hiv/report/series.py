"""A sample of the areas' series, with the fit and the forecast."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zoo.errors import counted
from zoo.io.times.periods import Periods
from zoo.models.base import Draws, thinned
from zoo.models.content import (
    BLUE,
    GREY,
    INK,
    LEVEL,
    ORANGE,
    AreaMap,
    Gallery,
    Plot,
    Section,
    bounds_of,
    canvas,
    log_axis,
    quantiles,
)
from zoo.models.hiv.model import LOG_RATE, AreaModel
from zoo.numerics.poisson import Counts

SERIES_SHOWN = 9


def period_axis(axes: Axes, periods: Periods) -> None:
    """Label an x axis that counts periods with the user's own times."""
    axes.xaxis.set_major_locator(MaxNLocator(3 if periods.kind else 5, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda t, _: str(periods.label(round(t)))))


def _band(axes: Axes, time: np.ndarray, log_draws: np.ndarray) -> None:
    median, lower, upper = np.exp(np.clip(quantiles(log_draws), -30, 30))
    axes.fill_between(time, lower, upper, color=BLUE, alpha=0.16, linewidth=0)
    axes.plot(time, median, color=BLUE)


def _counts(axes: Axes, time: np.ndarray, c: Counts, log_rates: np.ndarray) -> None:
    hidden = np.isnan(c.value)
    axes.vlines(time[hidden], c.low[hidden], c.high[hidden], color=GREY, linewidth=4, alpha=0.7)
    _band(axes, time, np.log(c.means(log_rates)))
    axes.plot(time, c.value, "o", color=INK, markersize=3.5, clip_on=False)


def series_section(
    model: AreaModel, draws: Draws, forecast: pd.DataFrame | None, band: str, rng: np.random.Generator
) -> Section:
    data, layout, c = model.panel, model.panel.layout, model.panel.counts
    size = np.bincount(
        data.unit, 1 / data.q if c is None else np.exp(data.crude_log_rates + c.offset), minlength=data.n_units
    )
    ranked = [int(i) for i in np.argsort(-size, kind="stable") if data.cells_per_unit[i] > 1]
    picks = np.unique(np.round(np.linspace(0, 1, SERIES_SHOWN) ** 2 * (len(ranked) - 1)).astype(int))
    shown = ranked if len(ranked) <= SERIES_SHOWN else [ranked[k] for k in picks]
    time, some, what = np.arange(layout.n_periods), thinned(draws, 1000), "rate" if c is None else "count"
    plots: list[Plot | AreaMap] = []
    for i in shown:
        figure, axes = canvas(layout.names[i], height=2.2, fixed=True)
        if forecast is not None:
            median, lower, upper = bounds_of(forecast.loc[i], what)
            axes.vlines(len(time), lower, upper, color=ORANGE, linewidth=2)
            axes.plot(len(time), median, "D", color=ORANGE, markersize=4.5, clip_on=c is None)
        if c is None:
            _band(axes, time, model.fitted(some, i, rng))
            axes.plot(time, np.exp(data.z_grid[i]), "o", color=INK, markersize=3.5)
            axes.set(yscale="log", ylabel=data.rate_name.capitalize())
            log_axis(axes.yaxis)
        else:
            own = np.flatnonzero(data.unit == i)
            _counts(axes, data.time[own], c.take(own), some[LOG_RATE][:, own])
            axes.set(ylabel="Count", ylim=(0, max(1.05 * axes.get_ylim()[1], 2)))
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set_xlim(-0.5, len(time) + 0.5)
        period_axis(axes, layout.periods)
        plots.append(Plot(figure, f"Observed, fitted and forecast {what}s in {layout.names[i]}"))
    band = band if c is None else "the underlying mean"
    caption = (
        f"{counted(len(shown), 'area')}, from the most cases to the fewest. Black dots are the data. The blue line and "
        f"band are {band}, with a {LEVEL:.0%} interval. Orange is the forecast. "
    )
    caption += "The scale is logarithmic." if c is None else "A grey bar is the range of a suppressed count."
    return Section("Fitted series", [Gallery(plots, caption)])
