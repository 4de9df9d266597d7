"""The report's sections on the trial: the contrasts between the arms, their means, and the covariates' effects."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zoo.models.base import Draws
from zoo.models.content import GREY, Gallery, Listing, Plot, Section, bounds_of, canvas, estimate, shortened
from zoo.models.covariance.data import Visits
from zoo.models.covariance.report.cells import Cells, difference_headings
from zoo.models.covariance.report.dropout import dropout_sections
from zoo.models.covariance.report.headline import main_contrasts
from zoo.models.level import level_text
from zoo.models.wording import chance_in_words

# What fits along the time axis: ticks, characters in all, and characters in one label.
_MOST_TICKS = 8
_AXIS_CHARACTERS = 44
_LABEL_CHARACTERS = 12

# A colour, after Okabe and Ito's palette for colour-blind readers, and a marker for each group that is drawn.
_COLOURS = ("#444444", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b98600", "#56b4e9", "#882255")
_MARKERS = "os^DvP<X"


def _at_last_time(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return table.dropna(subset="difference").groupby(keys, sort=False).tail(1)


def trial_sections(
    visits: Visits, roles: dict[str, str], draws: Draws, tables: dict[str, pd.DataFrame]
) -> list[Section]:
    """Return the sections on the means, the contrasts, the subgroups, the dropout and the covariates."""
    if not visits.has_mean:
        return []

    arms = visits.arms
    first = int(np.argwhere(arms.groups == visits.reference)[0, 0])
    largest_first = np.argsort(-arms.totals(visits.present)[:, 0], kind="stable").tolist()
    largest_first.remove(first)
    shown = [first, *sorted(largest_first[: len(_COLOURS) - 1])]
    omission = f" These are {len(shown)} of {len(arms.names)} groups." if len(shown) < len(arms.names) else ""
    adjustment = ", adjusted for the covariates," if visits.covariates.names else ""
    caption = (
        f"Each group's estimated mean{adjustment} if nobody had dropped out, with {level_text()} credible intervals. "
        f"The numbers beneath the axis are the subjects still in the study.{omission} See means.csv."
    )

    means_plot = _means_plot(visits, roles, tables["means"], shown)
    if visits.has_contrasts:
        gallery = Gallery([means_plot, _contrasts_plot(visits, roles, tables["contrasts"], shown)], caption)
        sections = [Section("Differences between the groups", [_study_listing(roles, tables["study_table"]), gallery])]
    else:
        sections = [Section("The mean", [Gallery([means_plot], caption)])]

    if "overall" in tables:
        sections.insert(0, _overall_section(visits, roles, main_contrasts(tables)))
    if "subgroups" in tables:
        sections.append(_subgroups_section(roles, tables["subgroups"]))
    sections += dropout_sections(visits, roles, tables)

    if visits.covariates.names:
        effects = {"Covariate": visits.covariates.readable, "Effect": [estimate(beta) for beta in draws["beta"].T]}
        caption = (
            f"The change in {roles['response']} for a one-unit increase in a numeric covariate, or for a category "
            f"compared with its reference category, with {level_text()} credible intervals."
        )
        sections.append(Section("Covariates", [Listing(pd.DataFrame(effects), caption)]))
    return sections


def _difference_headings() -> list[str]:
    return [*difference_headings(), "Probability above 0"]


def _difference_cells(cells: Cells, row: pd.Series, sd: float) -> list[str]:
    """Write the cells under `_difference_headings`, which are blank for a reference."""
    if not row["reference"]:
        return [""] * len(_difference_headings())
    chance = "" if np.isnan(sd) else chance_in_words(row["probability_positive"])
    return [*cells.difference(row, sd), chance]


def _study_listing(roles: dict[str, str], table: pd.DataFrame) -> Listing:
    references = table.loc[table["reference"] != "", "reference"].unique()
    cells = Cells.resolving(table["difference_sd"])
    rows = []
    for _, row in table.iterrows():
        mean = cells.with_sd(row["mean"], row["mean_sd"])
        reference = row["reference"] if len(references) > 1 else ""
        difference = _difference_cells(cells, row, row["difference_sd"])
        rows.append((str(row["time"]), row["group"], f"{row['subjects']:,}", mean, reference, *difference))

    columns = [roles["time"], "Group", "n", "Adjusted mean (SD)", "Reference", *_difference_headings()]
    comparator = references[0] if len(references) == 1 else "each group's reference"
    caption = (
        f"n is the number of subjects measured. Estimates are posterior medians, and differences are from "
        f"{comparator}. SD is the posterior standard deviation, which corresponds to a standard error. The intervals "
        "are not adjusted for multiple comparisons. See study_table.csv."
    )
    return Listing(pd.DataFrame(rows, columns=columns), caption)


def _overall_section(visits: Visits, roles: dict[str, str], overall: pd.DataFrame) -> Section:
    cells = Cells.resolving(overall["sd"])
    rows = []
    for _, row in overall.iterrows():
        comparison = f"{row['group']} v {row['reference']}"
        rows.append((comparison, str(row["time"]), *_difference_cells(cells, row, row["sd"])))

    columns = ["Treatments", roles["time"], *_difference_headings()]
    caption = (
        f"The differences within the strata of {' and '.join(visits.arms.control.strata)}, averaged with weights in "
        "proportion to the strata's numbers of subjects. overall.csv also has these differences under other "
        f"assumptions about dropout. Below, a group's label gives its values of {roles['group']}, in that order."
    )
    return Section("The overall difference", [Listing(pd.DataFrame(rows, columns=columns), caption)])


def _subgroups_section(roles: dict[str, str], subgroups: pd.DataFrame) -> Section:
    cells = Cells.resolving(subgroups["sd"])
    rows = []
    for _, row in _at_last_time(subgroups, ["group", "subgroup"]).iterrows():
        place = f"{row['group']} v {row['reference']}", str(row["time"]), row["subgroup"], f"{row['subjects']:,}"
        rows.append((*place, *_difference_cells(cells, row, row["sd"])))

    columns = ["Groups", roles["time"], roles["subgroup"], "n", *_difference_headings()]
    caption = (
        "The difference between the arms at the last visit, within each subgroup. A row such as 'M - F' is the "
        "interaction: the effect in one subgroup minus the effect in the other. Use the interaction to judge whether "
        "the effect varies, rather than which subgroups' intervals exclude zero. subgroups.csv has every visit."
    )
    return Section(f"Differences by {roles['subgroup']}", [Listing(pd.DataFrame(rows, columns=columns), caption)])


def _draw_over_time(axes: Axes, visits: Visits, table: pd.DataFrame, column: str, shown: list[int]) -> np.ndarray:
    """Draw one column and its intervals for each shown group that `table` has. Return the times that have a tick."""
    for place, m in enumerate(shown):
        rows = table[table["group"] == visits.arms.names[m]]
        if rows.empty:
            continue
        median, lower, upper = bounds_of(rows, column)
        dodge = 0.35 * (place - (len(shown) - 1) / 2) / len(shown)
        x = np.arange(len(rows)) + dodge
        axes.vlines(x, lower, upper, color=_COLOURS[place], linewidth=0.9)
        axes.plot(x, median, marker=_MARKERS[place], color=_COLOURS[place], markersize=3.5, label=visits.arms.names[m])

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
    present = visits.arms.totals(visits.present)
    for place, m in enumerate(shown):
        offset = (0, -26 - 11.5 * place)
        style: dict[str, Any] = {"xytext": offset, "textcoords": "offset points", "color": _COLOURS[place], "size": 8}
        axes.annotate(f"{shortened(visits.arms.names[m], 16)}  ", (0, 0), xycoords="axes fraction", ha="right", **style)
        for t in ticks:
            axes.annotate(f"{present[m, t]:.0f}", (t, 0), xycoords=("data", "axes fraction"), ha="center", **style)
    return Plot(figure, "Each group's mean over time, with the numbers still in the study")


def _contrasts_plot(visits: Visits, roles: dict[str, str], contrasts: pd.DataFrame, shown: list[int]) -> Plot:
    figure, axes = canvas(f"Difference from {visits.arms.control.label}", 4.6, 3.0 + 0.16 * len(shown))
    axes.axhline(0, color=GREY, linewidth=0.8)
    _draw_over_time(axes, visits, contrasts, "difference", shown)

    axes.set(xlabel=roles["time"], ylabel=f"Difference in mean {roles['response']}")

    _zero_line, *lines = axes.get_lines()
    names = [shortened(visits.arms.names[m], 24) for m in shown if m in visits.arms.compared]
    figure.legend(lines, names, loc="outside lower center", ncols=2)
    return Plot(figure, f"Each group's {roles['response']} less the reference's, over time")
