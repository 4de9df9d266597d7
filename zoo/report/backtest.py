"""The report of a backtest: the model's scores beside the baselines', coverage, and calibration."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter

from zoo.errors import counted, listing
from zoo.models.content import BLUE, GREY, INK, ORANGE, AreaMap, Gallery, Listing, Plot, Section, canvas, number
from zoo.models.level import at_level, interval_level, level_text
from zoo.report.page import render_page
from zoo.report.style import report_style
from zoo.workflow.scoring.backtest import Backtest
from zoo.workflow.scoring.forecasts import coverage_column

_METHOD_COLOURS = (BLUE, ORANGE, INK, GREY)

# Fewer forecasts than this cannot show coverage.
_FEWEST_FORECASTS = 10

# A smaller miss in coverage does not matter, however sure it is.
_NOTABLE_MISS = 0.05

# A smaller relative difference in a score would be printed as 0%.
_NOTABLE_CHANGE = 0.005


@report_style()
def render_backtest(backtest: Backtest) -> str:
    """Make a backtest's report, as one HTML page."""
    with at_level(backtest.scored.level):
        return _render(backtest)


def _render(backtest: Backtest) -> str:
    model = backtest.model
    origins = list(backtest.verdicts)
    forecasts = backtest.scored.forecasts
    failures = {origin: verdict for origin, verdict in backtest.verdicts.items() if not verdict.converged}
    fitting = f"The model was fitted at {counted(len(origins), 'origin')} with seed {backtest.sampling.seed}."
    return render_page(
        "backtest.html",
        model,
        [_section(backtest, name) for name in forecasts],
        backtest.sampling.cores,
        failures=failures,
        converged=not failures,
        lead=f"The model was fitted to the data up to {listing(origins)}, and scored on forecasts of later periods.",
        answer=[f"{model.spec.scored[name]}: {_judgement(backtest, name)}" for name in forecasts],
        notes=[*backtest.scored.notes, *model.notes],
        methods=f"{model.methods()} {fitting}",
    )


def _judgement(backtest: Backtest, name: str) -> str:
    scores = backtest.scored.means(name, ["method"]).set_index("method")
    coverage = scores.at["model", coverage_column(interval_level())]
    sentences = [_describe_coverage(coverage, int(scores.at["model", "n"]))]

    sentences += _compare_with_baselines("CRPS", scores["crps"])
    if "log_wis" in scores:
        sentences += _compare_with_baselines("WIS of the counts", scores["wis"])
    return " ".join(sentences)


def _compare_with_baselines(name: str, scores: pd.Series) -> list[str]:
    """Return a sentence on one score, which is indexed by method, or none if no baseline has that score."""
    baselines = scores.drop("model").dropna()
    if not (len(baselines) and baselines.min() > 0):
        return []

    change = scores["model"] / baselines.min() - 1
    if change > _NOTABLE_CHANGE:
        comparison = f"{change:.0%} worse than"
    elif change < -_NOTABLE_CHANGE:
        comparison = f"{-change:.0%} better than"
    else:
        comparison = "the same as"
    return [f"The {name} was {comparison} that of the best baseline, {baselines.idxmin()}."]


def _describe_coverage(coverage: float, n_forecasts: int) -> str:
    level = interval_level()
    statement = f"{coverage:.0%} of {counted(n_forecasts, 'forecast')} held the outcome in the {level_text()} interval"
    if n_forecasts < _FEWEST_FORECASTS:
        return f"{statement}, but these are too few forecasts to judge coverage."

    allowed = max(_NOTABLE_MISS, 2 * np.sqrt(level * (1 - level) / n_forecasts))
    if coverage - level < -allowed:
        return f"{statement}, so the intervals were too narrow."
    if coverage - level > allowed:
        return f"{statement}, so the intervals were wider than necessary."
    return f"{statement}."


def _section(backtest: Backtest, name: str) -> Section:
    forecasts = backtest.scored.forecasts[name]
    by_horizon = backtest.scored.by_horizon(name)
    explanation = (
        "CRPS is the continuous ranked probability score and MSE is the mean squared error; lower is better for both. "
        f"Coverage is the share of outcomes inside the {level_text()} interval."
    )
    if "log_wis" in by_horizon:
        explanation += (
            " WIS is the forecast hubs' weighted interval score of the counts, and log WIS is that of log(1 + count). "
            "Lower is better for both."
        )
    blocks: list[str | Listing | Gallery] = [Listing(_scores_table(by_horizon, "horizon"), explanation)]

    plots: list[Plot | AreaMap] = []
    caption = ""
    if by_horizon.loc[by_horizon["method"] == "model", "n"].sum() >= _FEWEST_FORECASTS:
        plots.append(_calibration_plot(forecasts.dropna(subset="pit")))
        caption = (
            "Well-calibrated intervals follow the diagonal. A curve below the diagonal means that the intervals are "
            "too narrow or biased. Errors within one period are correlated, so with few origins a curve can stray by "
            "chance."
        )
    if by_horizon["horizon"].nunique() > 1:
        plots.append(_horizon_plot(by_horizon))
    if plots:
        blocks.append(Gallery(plots, caption))

    if len(backtest.verdicts) > 1:
        by_origin = backtest.scored.means(name, ["origin", "method"])
        blocks.append(
            Listing(_scores_table(by_origin, "origin"), "The scores for each origin, which is the last period fitted.")
        )
    return Section(backtest.model.spec.scored[name], blocks)


def _scores_table(scores: pd.DataFrame, key: str) -> pd.DataFrame:
    columns = {
        "Method": scores["method"],
        key.capitalize(): scores[key].astype(str).str.removesuffix(".0"),
        "CRPS": scores["crps"].map(number),
        "Coverage": scores[coverage_column(interval_level())].map("{:.0%}".format),
    }
    if "log_wis" in scores:
        columns["WIS"] = scores["wis"].map(number)
        columns["Log WIS"] = scores["log_wis"].map(number)
    if "median_error" in scores:
        columns["Median error"] = scores["median_error"].map("{:.1%}".format)
    columns["MSE"] = scores["mse"].map(number)
    columns["Forecasts"] = scores["n"].map("{:,}".format)
    return pd.DataFrame(columns)


def _calibration_plot(forecasts: pd.DataFrame) -> Plot:
    figure, axes = canvas("Calibration", height=3)
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")

    levels = np.linspace(0, 1, 51)
    for (method, rows), colour in zip(forecasts.groupby("method", sort=False), _METHOD_COLOURS, strict=False):
        narrowest_covering_levels = np.sort(np.abs(2 * rows["pit"].to_numpy() - 1))
        coverage = np.searchsorted(narrowest_covering_levels, levels, side="right") / len(rows)
        axes.plot(levels, coverage, color=colour, label=method, linewidth=2 if method == "model" else 1)

    axes.set(
        xlabel="Probability of the central interval", ylabel="Outcomes inside the interval", xlim=(0, 1), ylim=(0, 1)
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
    return Plot(figure, "The share of outcomes inside each central interval, for each method")


def _horizon_plot(scores: pd.DataFrame) -> Plot:
    figure, axes = canvas("Score by horizon", height=3)
    for (method, rows), colour in zip(scores.groupby("method", sort=False), _METHOD_COLOURS, strict=False):
        axes.plot(rows["horizon"], rows["crps"], "o-", color=colour, label=method, markersize=3)

    axes.set(xlabel="Horizon", ylabel="CRPS (lower is better)", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.legend(loc="lower right")
    return Plot(figure, "Each method's CRPS at each horizon")
