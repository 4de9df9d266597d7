"""The report's sections that are figures: the covariates' effects, and each unit's new counts and curve."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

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
    compact_axis,
    quantiles,
    shortened,
)
from zoo.models.level import level_text
from zoo.models.richards.data.series import Series
from zoo.models.richards.predict.forecast import Simulate
from zoo.models.wording import readable

# From a unit and a last time to some times, and the (draw, time) new counts that are expected in a period about each.
type EpidemicCurve = Callable[[int, float], tuple[np.ndarray, np.ndarray]]

# More than these would make the report slow to write and hard to read.
MOST_CURVES = 96  # A standard plate has this many wells.
MOST_OUTBREAK_CURVES = 30  # Each unit of an outbreak has two plots.
MOST_COVARIATES = 10

# A curve is drawn over this many time spans of the data. A forecast's band soon widens, so it is drawn over fewer.
SPANS_OF_CURVE = 1.35
SPANS_OF_FORECAST = 1.2
POINTS_ON_CURVE = 70

# An epidemic curve goes on for this many weeks after the data, or periods if the data are not daily.
WEEKS_AHEAD = 2

MEANINGS = {"theta1": "final size", "theta2": "growth rate", "theta3": "inflection time"}


def covariates_section(series: Series, ranking: pd.DataFrame) -> Section:
    """Return the section that says and shows which covariates are related to each theta."""
    ranking = ranking.assign(
        covariate=[readable(name, series.design) for name in ranking["covariate"]],
        excludes_zero=ranking["beta_lower"] * ranking["beta_upper"] > 0,
    )
    sentences = []
    plots: list[Plot | AreaMap] = []
    for name, meaning in MEANINGS.items():
        effects = ranking[ranking["parameter"] == name]
        sentences.append(_sentence_on_effects(effects[effects["excludes_zero"]], meaning))
        plots.append(_effects_plot(effects.head(MOST_COVARIATES), meaning, len(series.units)))

    caption = (
        f"The largest effects, as posterior means with {level_text()} credible intervals. Orange intervals exclude "
        "zero. The effects are associations between units and need not be causal, and the model cannot separate "
        "strongly correlated covariates. ranking.csv lists every covariate."
    )
    return Section("Covariates", [*sentences, Gallery(plots, caption)])


def _sentence_on_effects(clear_effects: pd.DataFrame, meaning: str) -> str:
    if clear_effects.empty:
        return f"No covariate is clearly associated with the {meaning}."
    sentences = []
    for row in clear_effects.head(MOST_COVARIATES).itertuples():
        direction = "higher" if row.beta > 0 else "lower"
        sentences.append(f"The covariate '{row.covariate}' is associated with a {direction} {meaning}.")
    return " ".join(sentences)


def _effects_plot(effects: pd.DataFrame, meaning: str, n_units: int) -> Plot:
    # A covariate of unit length has an SD of 1 / sqrt(N).
    mean, lower, upper = bounds_of(effects, "beta") / np.sqrt(n_units)
    colours = np.where(effects["excludes_zero"], ORANGE, BLUE).tolist()
    position = -effects["rank"]

    figure, axes = canvas(meaning.capitalize(), height=1.0 + 0.19 * len(effects))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(position, lower, upper, colors=colours)
    axes.scatter(mean, position, s=14, color=colours)
    axes.set_yticks(position, [shortened(label, 28) for label in effects["covariate"]], fontsize=7.5)
    axes.set(xlabel="Effect of a 1 SD increase", ylim=(-len(effects) - 0.6, -0.4))
    compact_axis(axes.xaxis, 3)
    return Plot(figure, f"The covariates with the largest effects on the {meaning}")


def epidemic_curves(series: Series, response: str, milestones: pd.DataFrame, curve: EpidemicCurve) -> Gallery:
    """Return the plots of the new counts of the first units in `milestones`."""
    until = series.t.max() + WEEKS_AHEAD * series.week
    plots: list[Plot | AreaMap] = []
    for i in milestones.index[:MOST_OUTBREAK_CURVES]:
        plots.append(_epidemic_plot(series, i, response, *curve(i, until)))

    caption = (
        "Grey bars are the new counts in each period, and a batch is spread over the periods that it covers. The blue "
        f"line is the expected count, with its {level_text()} credible band. Beyond the dotted line it is a forecast."
    )
    if len(plots) < len(milestones):
        caption += f" These are the {len(plots)} largest of {len(milestones):,} units."
    return Gallery(plots, caption)


def _epidemic_plot(series: Series, i: int, response: str, t: np.ndarray, expected: np.ndarray) -> Plot:
    name = series.units[i]
    median, lower, upper = quantiles(expected)
    report_times, totals = series.reports_of(i)
    reported = (np.diff(totals) / np.diff(report_times) * series.spacing).clip(0)

    figure, axes = canvas(name, height=2.0, fixed=True)
    axes.stairs(reported, report_times, fill=True, color=GREY, alpha=0.55, linewidth=0)
    axes.fill_between(t, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(t, median, color=BLUE)
    axes.axvline(report_times[-1], color=INK, linewidth=0.8, linestyle=":")

    # A backlog, or a band that grows without bound, would flatten the rest.
    highest = max(upper.max(), reported.max(initial=0))
    axes.set_ylim(0, max(1.05 * min(highest, 2.5 * median.max()), 1))
    _label_axes(axes, series, f"New {response}")
    return Plot(figure, f"New counts and their fitted mean for {name}")


def _label_axes(axes: Axes, series: Series, label: str) -> None:
    axes.set_ylabel(shortened(label, 24))
    compact_axis(axes.yaxis, 4)
    if series.clock.kind:
        axes.xaxis.set_major_locator(MaxNLocator(3, integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: str(series.clock.label(value))))
    elif series.in_hours:
        axes.xaxis.set_major_formatter("{x:g} h")


def curves_section(
    series: Series, response: str, milestones: pd.DataFrame, simulate: Simulate, drifts: bool
) -> Section:
    """Return the section that shows the data and the curve of each of the first units in `milestones`."""
    spans = SPANS_OF_FORECAST if drifts else SPANS_OF_CURVE
    t = series.t.min() + np.ptp(series.t) * np.linspace(0, spans, POINTS_ON_CURVE)
    plots: list[Plot | AreaMap] = []
    for i, note in milestones["note"].head(MOST_OUTBREAK_CURVES if series.is_outbreak else MOST_CURVES).items():
        plots.append(_curve_plot(series, i, note, response, t, simulate(i, t), drifts))

    sentences = []
    if len(plots) < len(milestones):
        shown = f"first {len(plots)}" if series.is_laboratory else f"{len(plots)} largest"
        sentences.append(f"These are the {shown} of {len(milestones):,} {series.unit_noun}s.")
    sentences.append(f"Black dots are the {'readings' if series.is_laboratory else 'data'}.")
    if drifts:
        sentences.append(f"The blue line is the forecast, with its {level_text()} prediction band.")
    else:
        sentences.append(f"The blue line is the fitted curve, with its {level_text()} prediction band.")
    return Section("Curves", [" ".join(sentences), Gallery(plots, "")])


def _curve_plot(
    series: Series, i: int, note: str, response: str, t: np.ndarray, simulated: np.ndarray, drifts: bool
) -> Plot:
    name = series.units[i]
    median, lower, upper = quantiles(simulated)
    observed_t, observed_y = series.of(i)

    figure, axes = canvas(f"{name} ({note})" if note else name, height=2.0, fixed=True)
    axes.fill_between(t, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(t, median, color=BLUE)
    if drifts:
        # A band that grows without bound would flatten the data.
        axes.set_ylim(top=1.05 * min(upper.max(), 2 * median.max()))
    axes.plot(observed_t, observed_y, "o", color=INK, markersize=1.5 if len(observed_t) > 30 else 3)

    _label_axes(axes, series, response)
    return Plot(figure, f"Data and fitted curve for {name}")
