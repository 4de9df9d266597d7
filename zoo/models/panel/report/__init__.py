"""The results of `poisson-panel`, as the report tells them."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zoo.io.tables.table import as_text
from zoo.models.base import Draws
from zoo.models.content import (
    BLUE,
    GREY,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    bounds_of,
    canvas,
    estimate,
    number,
    quantiles,
    with_interval,
)
from zoo.models.panel.data import Counts
from zoo.models.panel.report.answer import percent
from zoo.models.panel.report.variation import differ, unchanging
from zoo.models.wording import chance_positive, rate_effects

PRIOR_SHARE = 0.25  # of the rate of a precision's conditional, above which the SD is told another way


def sections(
    counts: Counts, response: str, draws: Draws, tables: dict[str, pd.DataFrame], prior_rate: float
) -> list[Section]:
    found = [_effects(counts, draws, tables["fixed_effects"])] if tables else []
    found += [_event_study(tables["event_study"])] if "event_study" in tables else []
    found += [_counterfactual(tables["counterfactual"], response)] if tables else []
    return [*found, _differences(counts, draws, prior_rate)]


def _effects(counts: Counts, draws: Draws, classical: pd.DataFrame) -> Section:
    rows = [
        (
            label.text,
            estimate(draws["rate_ratio"][:, j], int(np.clip(2 - np.log10(draws["beta"][:, j].std()), 3, 9))),
            estimate(draws["beta"][:, j]),
            chance_positive(draws["beta"][:, j]),
        )
        for j, label in enumerate(counts.design.labels[1:])
    ]
    table = pd.DataFrame(
        rows, columns=["Covariate", "Rate ratio for one more", "On the log scale", "Chance it raises the rate"]
    )
    table["Fixed effects, clustered"] = [
        "none" if np.isnan(bounds).any() else with_interval(*bounds) for bounds in bounds_of(classical, "effect").T
    ]
    caption = (
        "A figure is the posterior median, and the range is its 90% credible interval. Each effect allows for the "
        "unit, the period and the other covariates. It is causal only if nothing else changed along with it. The last "
        "column is the two-way fixed-effects Poisson estimate on the log scale, with errors clustered by unit."
    )
    sentences = rate_effects(counts.design, counts.x, draws["beta"])
    for j, column in enumerate(counts.x.T[1:]):
        if len(counts.separating) and abs(counts.separating[0, j + 1]) > 1e-6:
            sentences[j] += " Every count on one side of it is zero, so the size of this comes from the prior."
        for index, noun in ((counts.unit, "unit"), (counts.time, "period")):
            if unchanging(column, index):
                sentences[j] += f" It never changes within a {noun}, so this compares different {noun}s."
    return Section("Effects", [*sentences, Listing(table, caption)])


def _event_study(table: pd.DataFrame) -> Section:
    figure, axes = canvas("Effect by periods since adoption", width=6.4, height=3.2)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.axvline(-0.5, color=GREY, linewidth=0.8, linestyle="--")
    for own, colour in ((table[table["since"] < 0], GREY), (table[table["since"] >= 0], BLUE)):
        axes.vlines(own["since"], own["effect_lower"], own["effect_upper"], color=colour)
        axes.plot(own["since"], own["effect"], "o", color=colour, markersize=4)
    axes.set(xlabel="Periods since adoption", ylabel="Effect on the log rate")
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    caption = (
        "Blue: the effect, averaged over the cohorts seen that long after adoption, with 90% intervals. Grey: the "
        "periods before, estimated from untreated rows alone. They should lie about zero. A point with no interval is "
        "a reference."
    )
    after = table[table["since"] >= 0]
    rows = [
        (row["since"], percent(bounds_of(row, "effect").astype(float)), f"{row['rows']:,}")
        for _, row in after.astype(object).iterrows()
    ]
    listing = Listing(pd.DataFrame(rows, columns=["Periods since adoption", "Change in the rate", "Rows"]))
    return Section("Event study", [Gallery([Plot(figure, "The event study")], caption), listing])


def _counterfactual(table: pd.DataFrame, response: str) -> Section:
    def shown(row: pd.Series, name: str) -> str:
        return with_interval(*bounds_of(row, name))

    total, units = table.iloc[0], table.iloc[1:]
    policy, without = total["policy"], as_text(total["without"])
    touched = units[(units["difference_lower"] != 0) | (units["difference_upper"] != 0)]
    text = (
        f"With {policy} as it was ({total['as_observed']}), the expected total of {response} over all units and "
        f"periods is {shown(total, 'with_policy')}. Had {policy} been {without} throughout, it would have been "
        f"{shown(total, 'without_policy')}. The difference is {shown(total, 'difference')}."
    )
    if total["difference_lower"] < 0 < total["difference_upper"]:
        text += " The data do not settle its direction."
    rows = [
        (
            row["unit"],
            f"{row['observed']:,.0f}",
            *(shown(row, name) for name in ("with_policy", "without_policy", "difference")),
        )
        for _, row in touched.sort_values("difference", key=np.abs, ascending=False).iterrows()
    ]
    by_unit = pd.DataFrame(rows, columns=["Unit", "Observed", "Expected with", "Expected without", "Difference"])
    caption = (
        f"With is {policy} as it was, and without is {policy} = {without}. The two differ in {len(touched):,} of the "
        f"{len(units):,} units. counterfactual.csv has them all."
    )
    return Section("With and without the policy", [text, Listing(by_unit, caption)])


def _spread(counts: Counts, draws: Draws, kind: str, noun: str, prior_rate: float) -> str:
    """A gamma prior on a precision keeps the SD away from zero, so the SD's interval cannot say that there is any."""
    effects, sd = draws[f"{kind}_effect"], draws[f"sd_{kind}"]
    if kind == "time" and "sd_step" in draws and differ(counts, kind):
        return f"On the log scale, periods differ with an SD of {estimate(sd)}."
    if not differ(counts, kind):
        return (
            f"The {noun} do not differ by clearly more than chance. On the log scale their SD is probably under "
            f"{number(quantiles(sd)[2])}; it is the prior that keeps sd_{kind} away from zero."
        )
    if 2 * prior_rate > PRIOR_SHARE * (2 * prior_rate + np.median(np.sum(effects**2, axis=1))):
        return (
            f"On the log scale, these {noun} differ with an SD of {estimate(effects.std(axis=1, ddof=1))}. "
            f"sd_{kind}, {estimate(sd)}, is larger because the prior holds it up."
        )
    return f"On the log scale, {noun} differ with an SD of {estimate(sd)}."


def _differences(counts: Counts, draws: Draws, prior_rate: float) -> Section:
    kinds = (("unit", "units"), ("time", "periods"))
    text = " ".join(_spread(counts, draws, kind, noun, prior_rate) for kind, noun in kinds)
    if "rho_cell" in draws and counts.rough.overdispersed:
        text += (
            f" A unit departs further with an SD of {estimate(draws['sd_cell'])}, and with a correlation of "
            f"{estimate(draws['rho_cell'])} from one period to the next."
        )
    elif "sd_cell" in draws and counts.rough.overdispersed:
        text += f" Rows vary further with an SD of {estimate(draws['sd_cell'])}, which is the overdispersion."
    elif "sd_cell" in draws:
        text += (
            " Rows vary little, if at all, beyond Poisson noise. Their further SD is probably under "
            f"{number(quantiles(draws['sd_cell'])[2])}; it is the prior that keeps sd_cell away from zero."
        )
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
        centre=1,
    )
    plots: list[Plot | AreaMap] = [by_unit, Plot(figure, "Each period's effect")]
    return Section(
        "Units and periods", [text, Gallery(plots, "Medians and 90% intervals, with the covariates held fixed.")]
    )
