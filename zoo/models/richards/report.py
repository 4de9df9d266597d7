"""The results of `covid-richards`, as the report tells them."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zoo.errors import counted, listing
from zoo.models.base import Check, Draws
from zoo.models.content import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    bounds_of,
    canvas,
    compact_axis,
    number,
    quantiles,
    shortened,
    span,
)
from zoo.models.richards.data.series import RARE_FALLS, Series
from zoo.models.richards.predict import ONE_WAVE, Simulate
from zoo.models.richards.results import WIDEST
from zoo.models.wording import readable

CURVES_SHOWN, COVARIATES_SHOWN = 60, 10
MEANING = {"theta1": "final size", "theta2": "growth rate", "theta3": "inflection time"}


def sections(
    series: Series, response: str, draws: Draws, tables: dict[str, pd.DataFrame], simulate: Simulate, runs: Check | None
) -> list[Section]:
    milestones = tables["milestones"].sort_values("final_size", ascending=False)
    effects = [_covariates(tables["ranking"], series)] if "ranking" in tables else []
    return [
        _sizes(series, milestones, draws, runs),
        *([] if runs is None else [_growth(milestones)]),
        *([_differences(tables["differences"])] if "differences" in tables else []),
        _flat_times(milestones),
        *effects,
        _curves(series, response, milestones, simulate, runs is None),
    ]


def _when(row: pd.Series, name: str) -> str:
    median, lower, upper = bounds_of(row, name)
    if isinstance(median, str):
        ends = [end[5:] if len(end) == 10 and end[:5] == median[:5] else end for end in (lower, upper)]  # a day's year
        return f"{median or 'far off'}\n{ends[0] or 'long ago'} to {ends[1] or 'far off'}"
    if not np.isfinite(upper):
        return "" if np.isnan(median) else f"after {number(lower)}" if np.isfinite(lower) else "far off"
    places = int(np.clip(1.5 - np.log10(upper - lower + 1e-6), 1, 6))
    return f"{median:.{places}f}\n{lower:.{places}f} to {upper:.{places}f}"


def _already_passed(series: Series, milestones: pd.DataFrame, draws: Draws) -> pd.Series:
    """A running total never comes back down. Any other series may end above its final size by its noise."""
    if "sigma2" not in draws:
        return milestones["last_value"] > milestones["final_size_upper"]
    steps = np.diff(series.y)[np.diff(series.unit) == 0]
    noise = np.sqrt(np.median(draws["sigma2"], axis=0)) * np.ones(len(series.units))
    allowance = 0.0 if np.mean(steps < 0) < RARE_FALLS else 3 * noise[milestones.index]
    return milestones["last_value"] > milestones["final_size_upper"] + allowance


def _on_errors(runs: Check | None) -> str:
    if runs is None:
        return "Each is the last count and what the curve would still add, with the drift that the counts have shown."
    said = "The intervals also take the errors to be independent"
    return (
        f"{said}, and the residuals show no runs that deny it."
        if runs.passed
        else f"{said}, so they are too narrow. {runs.detail}"
    )


def _sizes(series: Series, milestones: pd.DataFrame, draws: Draws, runs: Check | None) -> Section:
    passed, determined = _already_passed(series, milestones, draws), (milestones["determined"] == "yes").sum()
    rows = [
        {
            "Unit": row["unit"],
            "Last value": f"{row['last_value']:,.10g}",
            "Final size": number(row["final_size"]) if row["determined"] == "yes" else "not determined",
            "Interval": span(row["final_size_lower"], row["final_size_upper"]),
            "Fastest growth": _when(row, "inflection"),
            "Caution": row["note"] or ("already passed" if passed[i] else ""),
        }
        for i, row in milestones.iterrows()
    ]
    blocks: list[str | Listing | Gallery] = [
        f"The final size is determined, to within a factor of {WIDEST:g}, for {determined:,} "
        f"of {counted(len(rows), 'unit')}. Here and below, a figure is the posterior median and the range is its 90% "
        "credible interval.",
        f"{ONE_WAVE} {_on_errors(runs)} Check forecasts with zoo backtest before relying on them.",
    ]
    if "sigma2" in draws and draws["sigma2"].ndim == 1:
        noise = float(np.sqrt(np.median(draws["sigma2"])))
        if small := int((milestones["last_value"] < 5 * noise).sum()):
            blocks.append(
                f"All units share one noise level, with an SD of {number(noise)}. That is large beside the data of "
                f"{counted(small, 'unit')}, whose curves therefore lean on the others'; --pooling none avoids this."
            )
    caption = "Fastest growth is the inflection time."
    if any(row["Caution"] == "already passed" for row in rows):
        caption += " 'Already passed' means that the last value is above the final size's interval."
    return Section("Final size", [*blocks, Listing(pd.DataFrame(rows), caption)])


def _growth(milestones: pd.DataFrame) -> Section:
    names = {"steepest_slope": "Steepest slope", "doubling_time": "Doubling time", "baseline": "Baseline"}
    rows = [
        {"Unit": row["unit"]}
        | ({"Group": row["group"]} if "group" in row else {})
        | {"Lag time": _when(row, "lag_time")}
        | {title: _stacked(*bounds_of(row, name)) for name, title in names.items() if name in row}
        for _, row in milestones.iterrows()
    ]
    caption = (
        "The tangent at the steepest point leaves the baseline at the lag time. The doubling time is that of the "
        "earliest growth, so it rests on the curve's shape. Slopes are for one unit of time."
    )
    return Section("Growth", [Listing(pd.DataFrame(rows), caption)])


def _stacked(median: float, lower: float, upper: float) -> str:
    return f"{number(median)}\n{span(lower, upper)}"


def _differences(differences: pd.DataFrame) -> Section:
    rows = [
        {"Groups": f"{group} less {against}"}
        | {
            row["quantity"].replace("_", " ").capitalize(): _stacked(*bounds_of(row, "difference"))
            for _, row in own.iterrows()
        }
        for (group, against), own in differences.groupby(["group", "against"], sort=False)
    ]
    caption = "Differences between the groups' means, with intervals that allow for how much their units differ."
    if (differences[["units", "units_against"]] == 1).any(axis=None):
        caption += " A group of one unit cannot show that, so its intervals are too narrow."
    return Section("Differences between groups", [Listing(pd.DataFrame(rows), caption)])


def _flat_times(milestones: pd.DataFrame) -> Section:
    names = [name for name in milestones if name.startswith("flat_") and not name.endswith(("_lower", "_upper"))]
    never = bool(milestones["share_not_rising"].any())
    rows = [
        {"Unit": row["unit"]}
        | {
            f"Reaches {100 * float(name[5:]):g}%": _when(row, name) if row["determined"] == "yes" else "not determined"
            for name in names
        }
        | ({"Never": f"{row['share_not_rising']:.1%}"} if never else {})
        for _, row in milestones.iterrows()
    ]
    caption = "When each curve reaches that share of its final size, with the interval underneath." + never * (
        " Never is the share of draws in which the growth rate is not positive, so that there is no such time; the "
        "times are over the other draws."
    )
    return Section("When it flattens", [Listing(pd.DataFrame(rows), caption)])


def _covariates(ranking: pd.DataFrame, series: Series) -> Section:
    ranking = ranking.assign(covariate=[readable(name, series.design) for name in ranking["covariate"]])
    blocks: list[str | Listing | Gallery] = []
    plots: list[Plot | AreaMap] = []
    for name, meaning in MEANING.items():
        own = ranking[ranking["parameter"] == name]
        clear = own["beta_lower"] * own["beta_upper"] > 0
        found = [f"{row.covariate} ({'higher' if row.beta > 0 else 'lower'})" for row in own[clear].itertuples()]
        blocks.append(
            f"Clearly related to the {meaning}: {listing(found)}."
            if found
            else f"No covariate is clearly related to the {meaning}."
        )
        top, colours = own.head(COVARIATES_SHOWN), np.where(clear, ORANGE, BLUE)[:COVARIATES_SHOWN].tolist()
        mean, lower, upper = bounds_of(top, "beta") / np.sqrt(len(series.units))
        figure, axes = canvas(meaning.capitalize(), height=1.0 + 0.19 * len(top))
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.hlines(-top["rank"], lower, upper, colors=colours)
        axes.scatter(mean, -top["rank"], s=14, color=colours)
        axes.set_yticks(-top["rank"], [shortened(label, 28) for label in top["covariate"]], fontsize=7.5)
        axes.set(xlabel="Change for one SD more", ylim=(-len(top) - 0.6, -0.4))
        compact_axis(axes.xaxis, 3)
        plots.append(Plot(figure, f"The covariates with the largest effects on the {meaning}"))
    caption = (
        "The largest mean effects, with 90% intervals; orange ones exclude zero. These are associations between units, "
        "not causes, and related covariates can stand in for each other. ranking.csv has them all, with their ranks."
    )
    return Section("Covariates", [*blocks, Gallery(plots, caption)])


def _curves(series: Series, response: str, milestones: pd.DataFrame, simulate: Simulate, drift: bool) -> Section:
    clock, t = series.clock, series.t.min() + np.ptp(series.t) * np.linspace(0, 1.2 if drift else 1.35, 70)
    plots: list[Plot | AreaMap] = []
    for i, row in milestones.head(CURVES_SHOWN).iterrows():
        median, lower, upper = quantiles(simulate(i, t))
        figure, axes = canvas(row["unit"] + (f" ({row['note']})" if row["note"] else ""), height=2.0, fixed=True)
        axes.fill_between(t, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(t, median, color=BLUE)
        if drift:
            axes.set_ylim(top=1.05 * min(upper.max(), 2 * median.max()))
        axes.plot(*series.of(i), "o", color=INK, markersize=1.5 if len(series.of(i)[0]) > 30 else 3)
        axes.set_ylabel(shortened(response, 24))
        compact_axis(axes.yaxis, 4)
        if clock.kind:
            axes.xaxis.set_major_locator(MaxNLocator(3, integer=True))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: str(clock.label(value))))
        plots.append(Plot(figure, f"Data and fitted curve for {row['unit']}"))
    which = "" if len(plots) == len(milestones) else f"The {len(plots)} largest of {len(milestones):,} units. "
    blue = (
        "the forecast from the last count, with its 90% band"
        if drift
        else "the curve, with a 90% band for an observation"
    )
    return Section("Curves", [f"{which}Black dots are the data. Blue is {blue}.", Gallery(plots, "")])
