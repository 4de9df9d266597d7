"""The report's sections on the covariances: correlations, GARPs, innovation variances and shared values."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from zoo.errors import listing
from zoo.models.base import Draws
from zoo.models.content import (
    BLUE,
    GREY,
    Gallery,
    Listing,
    Plot,
    Section,
    canvas,
    estimate,
    log_axis,
    quantiles,
    shortened,
)
from zoo.models.covariance.data import Visits
from zoo.models.covariance.results import probability_equal
from zoo.models.level import level_text

# More groups than this would make a gallery too long to read, so only the largest are shown.
MOST_PANELS = 12

# How many characters of tick labels fit along a small panel.
_AXIS_CHARACTERS = 28

# Up to this many times, a correlation matrix has its values written in it, and so needs no colour bar.
_MOST_WRITTEN_TIMES = 6

# A tick label of this many characters fits in a fixed left margin.
_LONGEST_FIXED_LABEL = 8

# The chance of wrongly calling any difference clear in one direction, which a Bonferroni correction shares out.
_FAMILYWISE_ERROR = 0.025

# A few thousand draws cannot show a smaller tail probability than this.
_SMALLEST_TAIL = 0.001


def covariance_sections(visits: Visits, roles: dict[str, str], draws: Draws) -> list[Section]:
    """Return the sections on the covariances."""
    largest_first = np.argsort(-np.bincount(visits.group), kind="stable")
    shown = sorted(largest_first[:MOST_PANELS].tolist())
    omission = ""
    if len(shown) < len(visits.groups):
        omission = f" These are the {len(shown)} largest of {len(visits.groups)} groups."

    correlations = Gallery(
        [_correlation_plot(visits, draws, m, roles["time"]) for m in shown],
        f"The posterior median of the correlation between each pair of visits. Red is positive.{omission}",
    )
    garp_bounds = quantiles(draws["garp"])
    garps = Gallery(
        [_garp_plot(visits, draws, garp_bounds, m) for m in shown],
        f"GARPs with {level_text()} credible intervals. The lag is the number of visits between the two measurements, "
        "and within a lag the later visits are to the right. A hollow point has a probability above 50% of being "
        f"exactly zero.{omission}",
    )
    variance_bounds = quantiles(draws["innovation_variance"])
    variances = Gallery(
        [_variance_plot(visits, variance_bounds, m, roles["time"]) for m in shown],
        f"Innovation variances, with {level_text()} intervals. Grey lines are the other groups.",
    )
    explanation = (
        "The measurement at each visit is regressed on the subject's measurements at all earlier visits. The "
        "coefficients are called generalised autoregressive parameters (GARPs). The residual variance of each "
        "regression is called the innovation variance."
    )

    sections = [
        Section("Correlations", [_overview(visits, draws), correlations]),
        Section("How each time depends on the earlier ones", [explanation, garps, variances]),
    ]
    if len(visits.groups) > 1:
        sections.append(_sharing_section(visits, draws))
    return sections


def _overview(visits: Visits, draws: Draws) -> Listing:
    sd = np.sqrt(np.diagonal(draws["covariance"], axis1=2, axis2=3))
    adjacent = np.diagonal(draws["correlation"], offset=1, axis1=2, axis2=3).mean(axis=2)
    rows = []
    for m, name in enumerate(visits.groups):
        subjects = f"{visits.present[m, 0]:.0f} ({visits.present[m, -1]:.0f})"
        rows.append((name, subjects, estimate(sd[:, m, 0]), estimate(sd[:, m, -1]), estimate(adjacent[:, m], 2)))

    times = visits.times
    columns = ["Group", "Subjects (at the end)", f"SD at {times[0]}", f"SD at {times[-1]}", "Adjacent correlation"]
    caption = (
        f"Medians and {level_text()} credible intervals. The last column is the average correlation between "
        "consecutive visits. See also estimates.csv."
    )
    return Listing(pd.DataFrame(rows, columns=columns), caption)


def _times_that_fit(visits: Visits, most: int) -> int:
    """Return how many times can be named along a small panel."""
    longest = max(len(str(time)) for time in visits.times)
    return min(most, max(2, _AXIS_CHARACTERS // (longest + 1)))


def _set_ticks(axis: Any, labels: list[Any], most: int) -> None:
    stride = math.ceil(len(labels) / most)
    axis.set_ticks(range(0, len(labels), stride), [shortened(str(label), 18) for label in labels[::stride]])


def _write_cells(axes: Axes, matrix: np.ndarray, number_format: str, most_rows: int) -> None:
    """Print the values off the diagonal of a heat map, unless it has too many rows for them to be read."""
    if len(matrix) > most_rows:
        return
    font_size = 6.5 if len(matrix) > 4 else 10
    for (row, column), value in np.ndenumerate(matrix):
        if row != column:
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, format(value, number_format), ha="center", va="center", size=font_size, color=colour)


def _correlation_plot(visits: Visits, draws: Draws, m: int, time_name: str) -> Plot:
    matrix = np.median(draws["correlation"][:, m], axis=0)
    needs_colour_bar = len(matrix) > _MOST_WRITTEN_TIMES
    if needs_colour_bar or max(len(str(time)) for time in visits.times) > _LONGEST_FIXED_LABEL:
        figure, axes = canvas(visits.groups[m], 3.2, 2.7)
    else:
        figure, axes = _small_canvas(visits.groups[m], height=2.7)

    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    if needs_colour_bar:
        figure.colorbar(image, ticks=[-1, 0, 1])
    _set_ticks(axes.xaxis, visits.times, _times_that_fit(visits, 6))
    _set_ticks(axes.yaxis, visits.times, 8)
    axes.set_xlabel(time_name)
    _write_cells(axes, matrix, ".2f", most_rows=_MOST_WRITTEN_TIMES)
    return Plot(figure, f"Correlations in {visits.groups[m]}")


def _small_canvas(title: str, height: float = 2.3) -> tuple[Figure, Axes]:
    """Make a panel with fixed margins, which is drawn in half the time, and with room for an x label."""
    figure, axes = canvas(title, 3.2, height, fixed=True)
    figure.subplots_adjust(left=0.25, bottom=0.21, right=0.92)
    return figure, axes


def _garp_plot(visits: Visits, draws: Draws, bounds: np.ndarray, m: int) -> Plot:
    median, lower, upper = bounds[:, m]
    probability_zero = (draws["garp"][:, m] == 0).mean(axis=0)
    later, earlier = np.tril_indices(visits.n_times, -1)
    lag = later - earlier
    x = lag + 0.7 * (later - (lag + lag.max()) / 2) / lag.max()  # the GARPs at one lag are spread out by time

    figure, axes = _small_canvas(visits.groups[m])
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.vlines(x, lower, upper, color=GREY, linewidth=0.7)
    point_size = 14 if len(x) < 40 else 6
    fill = np.where(probability_zero > 0.5, "white", BLUE)
    axes.scatter(x, median, s=point_size, c=fill, edgecolors=BLUE, linewidths=0.6, zorder=3)
    axes.set(xlabel="Lag", ylabel="GARP", ylim=(min(bounds.min(), 0) - 0.05, max(bounds.max(), 0) + 0.05))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    return Plot(figure, f"GARPs against lag in {visits.groups[m]}")


def _variance_plot(visits: Visits, bounds: np.ndarray, m: int, time_name: str) -> Plot:
    median, lower, upper = bounds
    with_data = bounds[:, visits.present > 0]
    x = np.arange(visits.n_times)

    figure, axes = _small_canvas(visits.groups[m])
    axes.plot(x, median.T, color=GREY, linewidth=0.6, alpha=0.6)
    axes.fill_between(x, lower[m], upper[m], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(x, median[m], "o-", color=BLUE, markersize=3)
    axes.set(xlabel=time_name, ylabel="Innovation variance", yscale="log", ylim=(with_data.min(), with_data.max()))
    _set_ticks(axes.xaxis, visits.times, _times_that_fit(visits, 7))
    log_axis(axes.yaxis)
    return Plot(figure, f"Innovation variance against time in {visits.groups[m]}")


def _sharing_section(visits: Visits, draws: Draws) -> Section:
    parts = {"GARPs": draws["garp"], "Innovation variances": draws["innovation_variance"]}
    text = " ".join(_describe_differences(visits.groups, values, title) for title, values in parts.items())
    gallery = Gallery(
        [_sharing_plot(visits.groups, values, title) for title, values in parts.items()],
        "The expected percentage of parameters that are exactly equal in two groups. Two GARPs that are both zero "
        "count as equal. These percentages depend on the prior, because data cannot distinguish equal values from "
        "close ones: groups with identical variances may score far below 50%. sharing.csv has the probability for "
        "each parameter.",
    )
    return Section("Which groups share values", [text, gallery])


def _describe_differences(groups: list[str], values: np.ndarray, title: str) -> str:
    """Name the pairs of groups in which one of the (draw, group, entry) values is almost surely the greater."""
    if (values == values[:, :1]).all():
        return f"{title} are the same in all the groups, in every draw."

    pairs = list(combinations(range(len(groups)), 2))
    tail = max(_FAMILYWISE_ERROR / (len(pairs) * values.shape[2]), _SMALLEST_TAIL)
    clear = []
    for first, second in pairs:
        difference = values[:, first] - values[:, second]
        certainty = np.maximum((difference > 0).mean(axis=0), (difference < 0).mean(axis=0))
        if certainty.max() > 1 - tail:
            clear.append(f"between {groups[first]} and {groups[second]}")

    if not clear:
        return f"{title} do not clearly differ between any two groups, though small groups can hide a difference."
    return f"{title} clearly differ {listing(clear)}, at one or more visits."


def _sharing_plot(groups: list[str], values: np.ndarray, title: str) -> Plot:
    shares = probability_equal(values).mean(axis=2)
    np.fill_diagonal(shares, np.nan)

    figure, axes = canvas(title, 4.8, 4.0)
    figure.colorbar(axes.imshow(shares, cmap="Blues", vmin=0, vmax=1), format=PercentFormatter(1), shrink=0.8)
    _set_ticks(axes.xaxis, groups, 20)
    _set_ticks(axes.yaxis, groups, 20)
    axes.tick_params(axis="x", labelrotation=90 if max(map(len, groups)) > 3 else 0)
    _write_cells(axes, shares, ".0%", most_rows=10)
    return Plot(figure, f"{title} that each two groups share")
