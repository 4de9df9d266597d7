"""Plots of the terms' values."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zoo.models.content import BLUE, GREY, INK, ORANGE, Plot, bounds_of, canvas, quantiles, shortened
from zoo.models.glmm.data.layouts import Calendar, SmoothLayout, TemporalLayout
from zoo.models.glmm.data.rows import Factor
from zoo.models.level import level_text

WIDTH = 4.2

# The most ticks in a rug, series in grey, and groups that are named or drawn at all.
MOST_RUG_TICKS = 300
MOST_SERIES = 60
MOST_NAMED = 30
MOST_GROUPS = 400


def _band(axes: Axes, x: Any, bounds: np.ndarray, colour: str = BLUE, label: str | None = None) -> None:
    median, lower, upper = bounds
    axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, median, color=colour, label=label)


def _effect_canvas(title: str, x_label: str, y_label: str) -> tuple[Any, Axes]:
    figure, axes = canvas(title, width=WIDTH, height=2.8)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel=shortened(x_label, 40), ylabel=shortened(y_label, 30))
    return figure, axes


def _period_axis(axes: Axes, calendar: Calendar) -> None:
    # Dates and weeks have longer labels than numbers do.
    axes.xaxis.set_major_locator(MaxNLocator(3 if calendar.periods.kind else 6, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda position, _: str(calendar.periods.label(round(position)))))
    axes.margins(x=0)


def smooth_plot(layout: SmoothLayout, curve: pd.DataFrame, values: np.ndarray, y_label: str) -> Plot:
    """Plot a smooth with its band, above a rug of the covariate's values."""
    figure, axes = _effect_canvas(layout.term.label, layout.term.variable.label, y_label)
    _band(axes, curve["at"].astype(float), bounds_of(curve, "effect"))
    rug = np.unique(np.quantile(values, np.linspace(0, 1, MOST_RUG_TICKS), method="nearest"))
    axes.vlines(rug, 0, 0.03, transform=axes.get_xaxis_transform(), color=INK, linewidth=0.5)
    return Plot(figure, f"The smooth {layout.term.label}, with its band")


def time_plot(layout: TemporalLayout, curve: pd.DataFrame, y_label: str) -> Plot:
    """Plot a term of time with its band."""
    figure, axes = _effect_canvas(layout.term.label, layout.calendar.column, y_label)
    _band(axes, np.arange(len(curve)), bounds_of(curve, "effect"))
    _period_axis(axes, layout.calendar)
    return Plot(figure, f"The term {layout.term.label}, with its band")


def series_plot(title: str, calendar: Calendar, units: Factor, draws: np.ndarray, y_label: str) -> Plot:
    """Plot the medians of (draw, unit, period) series, with bands for the series that rise and fall most."""
    figure, axes = _effect_canvas(title, calendar.column, y_label)
    medians = np.median(draws, axis=0)
    by_change = np.argsort(medians[:, -1] - medians[:, 0])
    axes.plot(medians[by_change[_evenly(len(units), MOST_SERIES)]].T, color=GREY, linewidth=0.6, alpha=0.6)
    for unit, colour in ((by_change[-1], ORANGE), (by_change[0], BLUE)):
        label = shortened(f"{units.name} {units.labels[unit]}", 24)
        _band(axes, np.arange(calendar.size), quantiles(draws[:, unit]), colour, label)
    axes.legend(fontsize=7, frameon=False)
    _period_axis(axes, calendar)
    return Plot(figure, f"The series of {title}, with bands for those that rise and fall most")


def caterpillar_plot(title: str, labels: list[str], bounds: np.ndarray) -> Plot:
    """Plot the groups' medians and intervals in order, given their (3, group) bounds."""
    shown = np.argsort(bounds[0])[_evenly(len(labels), MOST_GROUPS)]
    median, lower, upper = bounds[:, shown]
    rank = np.arange(len(shown))
    is_named = len(labels) <= MOST_NAMED

    figure, axes = canvas(title, width=WIDTH, height=max(1 + 0.125 * len(labels), 2.0) if is_named else 3.5)
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    axes.hlines(rank, lower, upper, color=GREY, linewidth=0.9, alpha=1 if is_named else 0.4)
    axes.plot(median, rank, "o", color=BLUE, markersize=3 if is_named else 1.2)
    axes.set(xlabel=f"Median and {level_text()} interval", ylim=(-1, len(shown)))
    if is_named:
        axes.set_yticks(rank, [shortened(labels[group], 20) for group in shown], fontsize=7)
    else:
        some = "All" if len(shown) == len(labels) else f"{len(shown)} of"
        axes.set(yticks=[], ylabel=f"{some} {len(labels):,} groups, in order")
    return Plot(figure, f"{title}, in order")


def _evenly(size: int, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced positions, with the first and the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
