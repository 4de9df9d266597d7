"""Fan charts for daily, weekly and monthly data: the recent counts, and the forecast of the next few periods."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zoo.errors import counted
from zoo.models.base import Draws, Question, thinned
from zoo.models.content import GREY, INK, ORANGE, AreaMap, Gallery, Plot, canvas, compact
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.calendar import periods_in_year
from zoo.models.hiv.data.layout import Layout
from zoo.models.level import interval_tails, level_text

FAN_DRAWS = 2000

# This is enough for every US state and territory. Beyond it, the areas with the most recent cases are drawn.
MOST_FANS = 60

# A wide band is cut off at this multiple of the largest count or median, so that the data stay legible.
TALLEST_BAND = 4


class Window(NamedTuple):
    """How many periods a fan chart shows before and after the end of the data."""

    recent: int
    ahead: int


# By the fewest periods in a year: days, weeks and months.
_WINDOWS = {365: Window(recent=56, ahead=14), 52: Window(recent=20, ahead=4), 12: Window(recent=24, ahead=3)}


def fan_window(layout: Layout) -> Window | None:
    """Return what the fan charts show, or None if the periods are longer than a month or have no calendar."""
    year = periods_in_year(layout.periods)
    for fewest_periods, window in _WINDOWS.items():
        if year >= fewest_periods:
            return window._replace(recent=min(window.recent, layout.n_periods))
    return None


def fan_galleries(model: AreaModel, draws: Draws, window: Window, rng: np.random.Generator) -> list[Gallery]:
    """Draw the fan chart of the total, and those of the areas.

    Raises
    ------
    InputError
        If the model cannot forecast that far.
    """
    panel = model.panel
    draws = thinned(draws, FAN_DRAWS)
    question = Question(horizon=window.ahead, quantiles=_fan_quantiles())
    area_fans = _fans(model.predict(draws, question, rng), window)
    (total_fan,) = _fans(model.predict(draws, question._replace(total_by="time"), rng), window)

    areas = np.flatnonzero(~np.isnan(area_fans).any(axis=(1, 2)))
    if not len(areas):
        return []
    counts = panel.to_grid(panel.midpoint_counts)[:, -window.recent :]
    is_printed = ~np.isnan(panel.to_grid(panel.printed_counts)[:, -window.recent :])
    return [
        _total_gallery(panel, counts[areas], is_printed[areas], total_fan),
        _area_gallery(panel, areas, counts, is_printed, area_fans),
    ]


def _fan_quantiles() -> tuple[float, ...]:
    """Return the ends of the run's interval and of the 50% interval, and the median, in increasing order."""
    return tuple(sorted([*interval_tails(), 0.25, 0.5, 0.75]))


def _fans(forecast: pd.DataFrame, window: Window) -> np.ndarray:
    """Return a table of quantiles as an (area, step, quantile) array of counts."""
    return forecast["count"].to_numpy(dtype=float).reshape(-1, window.ahead, len(_fan_quantiles()))


def _total_gallery(panel: Panel, counts: np.ndarray, is_printed: np.ndarray, fan: np.ndarray) -> Gallery:
    totals = np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))
    is_exact = is_printed.all(axis=0)
    title = f"Total of {counted(len(counts), 'area')}"
    figure, axes = canvas(title, width=5.2, height=2.9)
    _draw_fan(axes, panel.layout, totals, is_exact, fan)

    caption = (
        "Black dots are the latest counts. The orange line is the median forecast, and the bands are its 50% and "
        f"{level_text()} intervals. A very wide band is cut off at the top of the chart."
    )
    if not is_exact.all():
        caption += (
            " A hollow dot is a total that lacks some area's count, or takes a suppressed count at the middle of its "
            "range."
        )
    return Gallery([Plot(figure, f"{title}: recent counts and the forecast")], caption)


def _area_gallery(
    panel: Panel, areas: np.ndarray, counts: np.ndarray, is_printed: np.ndarray, fans: np.ndarray
) -> Gallery:
    names = panel.layout.names
    most_cases_first = areas[np.argsort(-np.nansum(counts[areas], axis=1), kind="stable")]
    shown = np.sort(most_cases_first[:MOST_FANS])

    plots: list[Plot | AreaMap] = []
    for area in shown:
        figure, axes = canvas(names[area], height=2.0, fixed=True)
        _draw_fan(axes, panel.layout, counts[area], is_printed[area], fans[area])
        plots.append(Plot(figure, f"{names[area]}: recent counts and the forecast"))

    if len(shown) == len(areas):
        caption = "Recent counts and forecasts for each area. Each chart has its own scale."
    else:
        caption = (
            f"Recent counts and forecasts for the {len(shown)} of {len(areas):,} areas with the highest recent counts."
        )
    if (~is_printed[shown] & ~np.isnan(counts[shown])).any():
        caption += " A hollow dot is the middle of a suppressed count's range."
    return Gallery(plots, f"{caption} zoo predict --quantiles gives the forecasts as a table.")


def _draw_fan(axes: Axes, layout: Layout, counts: np.ndarray, is_exact: np.ndarray, fan: np.ndarray) -> None:
    """Draw the recent `counts`, and a (step, quantile) forecast that opens from the last of them."""
    last = layout.n_periods - 1
    recent = np.arange(last + 1 - len(counts), last + 1)
    ahead = last + 1 + np.arange(len(fan))
    axes.axvline(last, color=GREY, linewidth=0.6, linestyle=":")
    axes.plot(recent, counts, color=INK, linewidth=0.7)
    for marked, fill in ((is_exact, INK), (~is_exact, "white")):
        axes.plot(recent[marked], counts[marked], "o", color=INK, markerfacecolor=fill, markersize=2.8, clip_on=False)

    if is_exact[-1]:
        ahead = np.append(last, ahead)
        fan = np.vstack([np.full(fan.shape[1], counts[-1]), fan])
    outer_lower, inner_lower, median, inner_upper, outer_upper = fan.T
    axes.fill_between(ahead, outer_lower, outer_upper, color=ORANGE, alpha=0.18, linewidth=0)
    axes.fill_between(ahead, inner_lower, inner_upper, color=ORANGE, alpha=0.3, linewidth=0)
    axes.plot(ahead, median, color=ORANGE, linewidth=1.5)

    largest = np.nanmax([*counts, *median, 2])
    top = np.clip(outer_upper.max(), largest, TALLEST_BAND * largest)
    axes.set(ylabel="Count", ylim=(0, 1.05 * top), xlim=(recent[0] - 0.5, ahead[-1] + 0.5))
    axes.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=FuncFormatter(compact))

    # The ticks count back from the end of the data, which is the date that a reader looks for.
    ticks = np.arange(last, recent[0] - 1, -max(2 * (len(recent) + len(fan)) // 5 - 1, 1))
    axes.set_xticks(ticks, [str(layout.periods.label(tick)) for tick in ticks])
