"""The report's plots of a sample of the areas' series, with the fit and the forecast."""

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
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data import Panel
from zoo.models.level import level_text
from zoo.numerics.poisson import Counts

SERIES_SHOWN = 9
PLOTTED_DRAWS = 1000

# A band is clipped at this log value, which a logarithmic axis can still draw.
LARGEST_LOG = 30


def period_axis(axes: Axes, periods: Periods) -> None:
    """Label an x axis that counts periods with the user's own times."""
    axes.xaxis.set_major_locator(MaxNLocator(3 if periods.kind else 5, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda period, _: str(periods.label(round(period)))))


def series_section(
    model: AreaModel, draws: Draws, forecast: pd.DataFrame | None, band: str, rng: np.random.Generator
) -> Section:
    """Plot some areas' series. `forecast` is indexed by area, and `band` says what the model's `fitted` gives."""
    panel = model.panel
    layout = panel.layout
    counts = panel.counts
    quantity = "rate" if counts is None else "count"
    draws = thinned(draws, PLOTTED_DRAWS)

    plots: list[Plot | AreaMap] = []
    for area in _areas_to_show(panel):
        figure, axes = canvas(layout.names[area], height=2.2, fixed=True)
        if forecast is not None:
            median, lower, upper = bounds_of(forecast.loc[area], quantity)
            axes.vlines(layout.n_periods, lower, upper, color=ORANGE, linewidth=2)
            axes.plot(layout.n_periods, median, "D", color=ORANGE, markersize=4.5, clip_on=counts is None)

        if counts is None:
            _plot_rates(axes, panel, area, model.fitted(draws, area, rng))
        else:
            cells = np.flatnonzero(panel.unit == area)
            _plot_counts(axes, panel.time[cells], counts.take(cells), draws["log_rate"][:, cells])
        axes.set_xlim(-0.5, layout.n_periods + 0.5)
        period_axis(axes, layout.periods)
        plots.append(Plot(figure, f"Observed, fitted and forecast {quantity}s in {layout.names[area]}"))

    if counts is None:
        remark = "The scale is logarithmic."
    else:
        band = "the underlying mean"
        remark = "A grey bar is the range of a suppressed count."
    caption = (
        f"The plots show {counted(len(plots), 'area')}, ordered from the most cases to the fewest. Black dots are the "
        f"data. The blue line and band are {band}, with a {level_text()} interval. The forecast is in orange. "
        f"{remark}"
    )
    return Section("Fitted series", [Gallery(plots, caption)])


def _areas_to_show(panel: Panel) -> list[int]:
    """Choose among the areas with two or more cells, from the most cases to the fewest, favouring the large ones."""
    cases = 1 / panel.q if panel.counts is None else np.exp(panel.crude_log_rates + panel.counts.offset)
    area_cases = np.bincount(panel.unit, cases, minlength=panel.n_units)
    n_cells = panel.cells_per_unit
    ranked = [int(area) for area in np.argsort(-area_cases, kind="stable") if n_cells[area] > 1]
    if len(ranked) <= SERIES_SHOWN:
        return ranked
    ranks = np.round(np.linspace(0, 1, SERIES_SHOWN) ** 2 * (len(ranked) - 1)).astype(int)
    return [ranked[rank] for rank in np.unique(ranks)]


def _plot_band(axes: Axes, time: np.ndarray, log_draws: np.ndarray) -> None:
    median, lower, upper = np.exp(np.clip(quantiles(log_draws), -LARGEST_LOG, LARGEST_LOG))
    axes.fill_between(time, lower, upper, color=BLUE, alpha=0.16, linewidth=0)
    axes.plot(time, median, color=BLUE)


def _plot_rates(axes: Axes, panel: Panel, area: int, fitted: np.ndarray) -> None:
    time = np.arange(panel.layout.n_periods)
    _plot_band(axes, time, fitted)
    axes.plot(time, np.exp(panel.z_grid[area]), "o", color=INK, markersize=3.5)
    axes.set(yscale="log", ylabel=panel.rate_name.capitalize())
    log_axis(axes.yaxis)


def _plot_counts(axes: Axes, time: np.ndarray, counts: Counts, log_rates: np.ndarray) -> None:
    suppressed = np.isnan(counts.value)
    axes.vlines(time[suppressed], counts.low[suppressed], counts.high[suppressed], color=GREY, linewidth=4, alpha=0.7)
    _plot_band(axes, time, np.log(counts.means(log_rates)))
    axes.plot(time, counts.value, "o", color=INK, markersize=3.5, clip_on=False)

    _, top = axes.get_ylim()
    axes.set(ylabel="Count", ylim=(0, max(1.05 * top, 2)))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
