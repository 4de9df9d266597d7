"""The trial's answer: the contrasts between the arms, their means over time, and the covariates' effects."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zoo.models.base import Draws
from zoo.models.content import (
    GREY,
    Gallery,
    Listing,
    Plot,
    Section,
    bounds_of,
    canvas,
    estimate,
    shortened,
    with_interval,
)
from zoo.models.covariance import results
from zoo.models.covariance.data import Visits
from zoo.models.wording import chance_in_words

# The answer names this many groups. The table of contrasts has them all.
MOST_SENTENCES = 4

# What fits along the time axis: ticks, characters in all, and characters in one label.
_MOST_TICKS = 8
_AXIS_CHARACTERS = 44
_LABEL_CHARACTERS = 12

# A colour, after Okabe and Ito's palette for colour-blind readers, and a marker for each group that is drawn.
_COLOURS = ("#444444", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b98600", "#56b4e9", "#882255")
_MARKERS = "os^DvP<X"


def answer(visits: Visits, roles: dict[str, str], contrasts: pd.DataFrame) -> list[str]:
    """Return sentences that set each group against the reference, at the last time when both were measured."""
    last_contrasts = contrasts.dropna(subset="difference").groupby("group", sort=False).tail(1)
    reference = _group_name(roles, visits.groups[visits.reference])
    adjustment = ", adjusted for the covariates," if visits.covariates.names else ""

    sentences = []
    for _, row in last_contrasts.head(MOST_SENTENCES).iterrows():
        when = row["time"] if visits.schedule.kind else f"{roles['time']} {row['time']}"
        sentences.append(
            f"At {when}, the mean {roles['response']} of {_group_name(roles, row['group'])} less that of {reference}"
            f"{adjustment} is {with_interval(*bounds_of(row, 'difference'))}. The chance that it is above zero is "
            f"{chance_in_words(row['probability_positive'])}."
        )
    if sentences:
        sentences[-1] += " Ranges are 90% intervals."
    return sentences


def _group_name(roles: dict[str, str], group: str) -> str:
    """Put the column's name before a numbered group, as in 'diet 2'."""
    return f"{roles['group']} {group}" if group[0].isdecimal() else group


def trial_sections(visits: Visits, roles: dict[str, str], draws: Draws) -> list[Section]:
    """Return the sections on the means, the contrasts and the covariates."""
    if not visits.has_mean:
        return []

    largest_first = np.argsort(-np.bincount(visits.group), kind="stable").tolist()
    largest_first.remove(visits.reference)
    shown = [visits.reference, *sorted(largest_first[: len(_COLOURS) - 1])]
    omission = f" These are {len(shown)} of {len(visits.groups)} groups." if len(shown) < len(visits.groups) else ""
    adjustment = " at the covariates' average," if visits.covariates.names else ""
    caption = (
        f"Each group's mean{adjustment} if nobody had dropped out, with 90% intervals. Beneath are the numbers still "
        f"in the study.{omission} See means.csv."
    )

    means_plot = _means_plot(visits, roles, results.adjusted_means(visits, draws), shown)
    if visits.has_contrasts:
        contrasts = results.contrasts(visits, draws)
        gallery = Gallery([means_plot, _contrasts_plot(visits, roles, contrasts, shown)], caption)
        sections = [Section("Differences between the groups", [_contrasts_listing(roles, contrasts), gallery])]
    else:
        sections = [Section("The mean", [Gallery([means_plot], caption)])]

    if visits.covariates.names:
        effects = {"Covariate": visits.covariates.readable, "Effect": [estimate(beta) for beta in draws["beta"].T]}
        caption = f"The change in {roles['response']} for one unit more, or against the reference, with 90% intervals."
        sections.append(Section("Covariates", [Listing(pd.DataFrame(effects), caption)]))
    return sections


def _contrasts_listing(roles: dict[str, str], contrasts: pd.DataFrame) -> Listing:
    rows = []
    for _, row in contrasts.iterrows():
        difference = "not measured"
        chance = ""
        if not np.isnan(row["difference"]):
            difference = with_interval(*bounds_of(row, "difference"))
            chance = chance_in_words(row["probability_positive"])
        rows.append((f"{row['group']} v {row['reference']}", str(row["time"]), difference, chance))

    caption = "Medians and 90% intervals, with no allowance for the number of comparisons. See contrasts.csv."
    return Listing(pd.DataFrame(rows, columns=["Groups", roles["time"], "Difference", "Chance above 0"]), caption)


def _draw_over_time(axes: Axes, visits: Visits, table: pd.DataFrame, column: str, shown: list[int]) -> np.ndarray:
    """Draw one column and its intervals for each shown group that `table` has. Return the times that have a tick."""
    for place, m in enumerate(shown):
        rows = table[table["group"] == visits.groups[m]]
        if rows.empty:
            continue
        median, lower, upper = bounds_of(rows, column)
        dodge = 0.35 * (place - (len(shown) - 1) / 2) / len(shown)
        x = np.arange(len(rows)) + dodge
        axes.vlines(x, lower, upper, color=_COLOURS[place], linewidth=0.9)
        axes.plot(x, median, marker=_MARKERS[place], color=_COLOURS[place], markersize=3.5, label=visits.groups[m])

    labels = [str(time) for time in visits.times]
    label_width = min(max(map(len, labels)), _LABEL_CHARACTERS) + 1
    n_ticks = min(_MOST_TICKS, _AXIS_CHARACTERS // label_width)
    ticks = np.arange(0, visits.n_times, math.ceil(visits.n_times / n_ticks))
    axes.set_xticks(ticks, [shortened(labels[t], _LABEL_CHARACTERS) for t in ticks])
    axes.set_xlim(-0.5, visits.n_times - 0.5)
    return ticks


def _means_plot(visits: Visits, roles: dict[str, str], means: pd.DataFrame, shown: list[int]) -> Plot:
    figure, axes = canvas(f"Mean {roles['response']} by {roles['time']}", 4.6, 3.0 + 0.16 * len(shown))
    ticks = _draw_over_time(axes, visits, means, "mean", shown)

    # Beneath the axis, one line for each group gives the numbers still in the study.
    present = visits.present
    for place, m in enumerate(shown):
        offset = (0, -26 - 11.5 * place)
        style: dict[str, Any] = {"xytext": offset, "textcoords": "offset points", "color": _COLOURS[place], "size": 8}
        axes.annotate(f"{shortened(visits.groups[m], 16)}  ", (0, 0), xycoords="axes fraction", ha="right", **style)
        for t in ticks:
            axes.annotate(f"{present[m, t]:.0f}", (t, 0), xycoords=("data", "axes fraction"), ha="center", **style)
    return Plot(figure, "Each group's mean over time, with the numbers still in the study")


def _contrasts_plot(visits: Visits, roles: dict[str, str], contrasts: pd.DataFrame, shown: list[int]) -> Plot:
    figure, axes = canvas(f"Difference from {visits.groups[visits.reference]}", 4.6, 3.0 + 0.16 * len(shown))
    axes.axhline(0, color=GREY, linewidth=0.8)
    _draw_over_time(axes, visits, contrasts, "difference", shown)

    _zero_line, *lines = axes.get_lines()
    names = [shortened(visits.groups[m], 24) for m in shown if m != visits.reference]
    figure.legend(lines, names, loc="outside lower center", ncols=2)
    return Plot(figure, f"Each group's {roles['response']} less the reference's, over time")
