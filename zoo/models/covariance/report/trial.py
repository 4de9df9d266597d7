"""The trial's answer: contrasts between the arms, their means over time, and the covariates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zoo.models.base import Draws
from zoo.models.content import (
    GREY,
    AreaMap,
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

MOST_SENTENCES, MOST_TICKS = 4, 8
_COLOURS = ("#444444", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b98600", "#56b4e9", "#882255")  # Okabe and Ito's
_MARKERS = "os^DvP<X"


def answer(v: Visits, roles: dict[str, str], contrasts: pd.DataFrame) -> list[str]:
    """Each group against the reference, at the last time when both were measured."""
    last = contrasts.dropna(subset="difference").groupby("group", sort=False).tail(1)
    adjusted = ", adjusted for the covariates," * bool(len(v.slopes))
    sentences = [
        f"At {_when(v, roles, row['time'])}, the mean {roles['response']} of {_name(roles, row['group'])} less that of "
        f"{_name(roles, v.groups[v.reference])}{adjusted} is {with_interval(*bounds_of(row, 'difference'))}. "
        f"The chance that it is above zero is {chance_in_words(row['probability_positive'])}."
        for _, row in last.head(MOST_SENTENCES).iterrows()
    ]
    return [*sentences[:-1], *(f"{sentence} Ranges are 90% intervals." for sentence in sentences[-1:])]


def _name(roles: dict[str, str], group: str) -> str:
    return f"{roles['group']} {group}" if group[0].isdecimal() else group


def _when(v: Visits, roles: dict[str, str], time: object) -> str:
    return str(time) if v.clock.kind else f"{roles['time']} {time}"


def sections(v: Visits, roles: dict[str, str], draws: Draws) -> list[Section]:
    if "mean" not in draws:
        return []
    order = np.argsort(-np.bincount(v.group), kind="stable").tolist()
    shown = [v.reference, *sorted([m for m in order if m != v.reference][: len(_COLOURS) - 1])]
    some = f" These are {len(shown)} of {len(v.groups)} groups." * (len(shown) < len(v.groups))
    means, contrasts = results.adjusted_means(v, draws), results.contrasts(v, draws)
    at = " at the covariates' average," * bool(len(v.slopes))
    caption = (
        f"Each group's mean{at} if nobody had dropped out, with 90% intervals. Beneath are the numbers still in the "
        f"study.{some} See means.csv."
    )
    plots: list[Plot | AreaMap] = [_means(v, roles, means, shown)]
    blocks: list[str | Listing | Gallery] = [Gallery(plots, caption)]
    if len(contrasts):
        plots.append(_contrasts(v, roles, contrasts, shown))
        blocks.insert(0, _listing(v, roles, contrasts))
    found = [Section("Differences between the groups" if len(contrasts) else "The mean", blocks)]
    if len(v.slopes):
        rows = {"Covariate": v.covariates.readable, "Effect": [estimate(own) for own in draws["beta"].T]}
        caption = f"The change in {roles['response']} for one unit more, or against the reference, with 90% intervals."
        found.append(Section("Covariates", [Listing(pd.DataFrame(rows), caption)]))
    return found


def _listing(v: Visits, roles: dict[str, str], contrasts: pd.DataFrame) -> Listing:
    rows = [
        (
            f"{row['group']} v {v.groups[v.reference]}",
            str(row["time"]),
            *(
                ("not measured", "")
                if np.isnan(row["difference"])
                else (with_interval(*bounds_of(row, "difference")), chance_in_words(row["probability_positive"]))
            ),
        )
        for _, row in contrasts.iterrows()
    ]
    caption = "Medians and 90% intervals, with no allowance for the number of comparisons. See contrasts.csv."
    return Listing(pd.DataFrame(rows, columns=["Groups", roles["time"], "Difference", "Chance above 0"]), caption)


def _courses(axes: Axes, v: Visits, table: pd.DataFrame, name: str, shown: list[int]) -> np.ndarray:
    """Draws each group that `table` has. Returns the times that have a tick."""
    for k, m in enumerate(shown):
        if len(own := table[table["group"] == v.groups[m]]):
            median, lower, upper = bounds_of(own, name)
            x = np.arange(len(own)) + 0.35 * (k - (len(shown) - 1) / 2) / len(shown)
            axes.vlines(x, lower, upper, color=_COLOURS[k], linewidth=0.9)
            axes.plot(x, median, marker=_MARKERS[k], color=_COLOURS[k], markersize=3.5, label=v.groups[m])
    longest = max(len(str(time)) for time in v.times)
    ticks = np.arange(len(v.times))[:: -(-len(v.times) // min(MOST_TICKS, max(44 // (min(longest, 12) + 1), 2)))]
    axes.set_xticks(ticks, [shortened(str(v.times[t]), 12) for t in ticks])
    axes.set_xlim(-0.5, len(v.times) - 0.5)
    return ticks


def _means(v: Visits, roles: dict[str, str], means: pd.DataFrame, shown: list[int]) -> Plot:
    figure, axes = canvas(f"Mean {roles['response']} by {roles['time']}", 4.6, 3.0 + 0.16 * len(shown))
    ticks = _courses(axes, v, means, "mean", shown)
    for k, m in enumerate(shown):
        below: dict[str, Any] = {
            "xytext": (0, -26 - 11.5 * k),
            "textcoords": "offset points",
            "color": _COLOURS[k],
            "size": 8,
        }
        axes.annotate(f"{shortened(v.groups[m], 16)}  ", (0, 0), xycoords="axes fraction", ha="right", **below)
        for t in ticks:
            axes.annotate(f"{v.present[m, t]:.0f}", (t, 0), xycoords=("data", "axes fraction"), ha="center", **below)
    return Plot(figure, "Each group's mean over time, with the numbers still in the study")


def _contrasts(v: Visits, roles: dict[str, str], contrasts: pd.DataFrame, shown: list[int]) -> Plot:
    figure, axes = canvas(f"Difference from {v.groups[v.reference]}", 4.6, 3.0 + 0.16 * len(shown))
    axes.axhline(0, color=GREY, linewidth=0.8)
    _courses(axes, v, contrasts, "difference", shown)
    lines = axes.get_lines()[1:]
    figure.legend(lines, [shortened(v.groups[m], 24) for m in shown[1:]], loc="outside lower center", ncols=2)
    return Plot(figure, f"Each group's {roles['response']} less the reference's, over time")
