"""The results of `poisson-panel`, as the report tells them."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zoo.io.table import as_text
from zoo.models.base import Draws
from zoo.models.content import (
    BLUE,
    ENDS,
    GREY,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    canvas,
    estimate,
    quantiles,
    with_interval,
)
from zoo.models.panel.counts import Counts
from zoo.models.wording import chance_positive, rate_effects


def sections(counts: Counts, response: str, draws: Draws, counterfactual: pd.DataFrame | None) -> list[Section]:
    policy = [] if counterfactual is None else [_effects(counts, draws), _counterfactual(counterfactual, response)]
    return [*policy, _differences(counts, draws)]


def _effects(counts: Counts, draws: Draws) -> Section:
    rows = [
        (
            name,
            estimate(draws["rate_ratio"][:, j], int(np.clip(2 - np.log10(draws["beta"][:, j].std()), 3, 9))),
            estimate(draws["beta"][:, j]),
            chance_positive(draws["beta"][:, j]),
        )
        for j, name in enumerate(counts.design.names[1:])
    ]
    table = pd.DataFrame(
        rows, columns=["Covariate", "Rate ratio for one more", "On the log scale", "Chance it raises the rate"]
    )
    caption = (
        "A figure is the posterior median, and the range is its 90% credible interval. Each effect holds fixed the "
        "unit, the period and the other covariates. It is causal only if nothing else changed along with it."
    )
    return Section("Effects", [*rate_effects(counts.design, counts.x, draws["beta"]), Listing(table, caption)])


def _counterfactual(table: pd.DataFrame, response: str) -> Section:
    def shown(row: pd.Series, name: str) -> str:
        return with_interval(*(row[name + end] for end in ENDS))

    total, units = table.iloc[0], table.iloc[1:]
    touched = units[(units["difference_lower"] != 0) | (units["difference_upper"] != 0)]
    text = (
        f"Over all units and periods, the expected total of {response} is {shown(total, 'with_policy')}. Had "
        f"{total['policy']} been {as_text(total['without'])} throughout, it would have been "
        f"{shown(total, 'without_policy')}. The policy's contribution is the difference, {shown(total, 'difference')}."
    )
    rows = [
        (
            row["unit"],
            f"{row['observed']:,.0f}",
            *(shown(row, name) for name in ("with_policy", "without_policy", "difference")),
        )
        for _, row in touched.sort_values("difference", key=np.abs, ascending=False).iterrows()
    ]
    by_unit = pd.DataFrame(rows, columns=["Unit", "Observed", "Expected with", "Expected without", "Difference"])
    caption = f"It makes a difference in {len(touched):,} of the {len(units):,} units. counterfactual.csv has them all."
    return Section("With and without the policy", [text, Listing(by_unit, caption)])


def _differences(counts: Counts, draws: Draws) -> Section:
    text = f"On the log scale, units differ with an SD of {estimate(draws['sd_unit'])}"
    text += f" and periods with one of {estimate(draws['sd_time'])}."
    if "sd_cell" in draws:
        text += f" Rows vary further with an SD of {estimate(draws['sd_cell'])}, which is the overdispersion."
    median, lower, upper = np.exp(quantiles(draws["time_effect"]))
    figure, axes = canvas("Rate relative to the average period", width=4.2)
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.vlines(range(len(median)), lower, upper, color=GREY)
    axes.plot(median, "o", color=BLUE, markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(3 if counts.time_kind else 6, integer=True))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda t, _: str(counts.times[int(t)]) if 0 <= t < len(median) else "")
    )
    by_unit = AreaMap.of(
        "Rate relative to the average unit",
        counts.units,
        counts.units,
        np.exp(quantiles(draws["unit_effect"])),
        "PuRd",
        log=True,
    )
    plots: list[Plot | AreaMap] = [by_unit, Plot(figure, "Each period's effect")]
    return Section(
        "Units and periods", [text, Gallery(plots, "Medians and 90% intervals, with the covariates held fixed.")]
    )
