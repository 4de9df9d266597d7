"""The report of a backtest: scores beside the baselines, coverage, and calibration."""

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.ticker import MaxNLocator, PercentFormatter

from zoo.errors import counted, listing
from zoo.models.content import BLUE, GREY, INK, LEVEL, ORANGE, AreaMap, Gallery, Listing, Plot, Section, canvas, number
from zoo.report.page import STYLE, page
from zoo.workflow.scoring.backtest import Backtest
from zoo.workflow.scoring.forecasts import means

COLOURS = BLUE, ORANGE, INK, GREY
FEWEST, WORTH_NOTING = 10, 0.05  # forecasts that can show coverage; and a miss in it that matters


def render_backtest(found: Backtest) -> str:
    model, origins = found.model, list(found.verdicts)
    seed = found.sampling.seed
    with style.context(STYLE, after_reset=True):
        sections = [_section(found, name) for name in found.scored.forecasts]
        return page(
            "backtest.html",
            model,
            sections,
            found.sampling.cores,
            failures={origin: verdict for origin, verdict in found.verdicts.items() if not verdict.converged},
            lead=f"Fitted up to {listing(origins)}, and scored on what came after, which the fits did not see.",
            answer=[f"{model.spec.scored[name]}: {_judgement(own)}" for name, own in found.scored.forecasts.items()],
            notes=[*found.scored.notes, *model.notes],
            converged=all(verdict.converged for verdict in found.verdicts.values()),
            methods=f"{model.methods()} It was fitted at {counted(len(origins), 'origin')} with seed {seed}.",
        )


def _judgement(forecasts: pd.DataFrame) -> str:
    scores = means(forecasts, ["method"]).set_index("method")
    own, others = scores.loc["model"], scores.drop(index="model")["crps"].dropna()
    said = f"{own['coverage90']:.0%} of {counted(int(own['n']), 'forecast')} held the outcome in the 90% interval"
    miss = own["coverage90"] - LEVEL
    if own["n"] < FEWEST:
        said += ", which is too few to judge by"
    elif abs(miss) > max(WORTH_NOTING, 2 * np.sqrt(LEVEL * (1 - LEVEL) / own["n"])):
        said += ", so the intervals were too narrow" if miss < 0 else ", which is more than they need"
    if len(others) and others.min() > 0:
        change = own["crps"] / others.min() - 1
        gap = f"{abs(change):.0%} {'worse' if change > 0 else 'better'} than" if abs(change) > 0.005 else "the same as"
        said += f". The CRPS was {gap} that of the best baseline, {others.idxmin()}"
    return f"{said}."


def _table(scores: pd.DataFrame, key: str) -> pd.DataFrame:
    columns = {"Method": scores["method"], key.capitalize(): scores[key].astype(str).str.removesuffix(".0")}
    columns |= {"CRPS": scores["crps"].map(number), "Coverage": scores["coverage90"].map("{:.0%}".format)}
    columns |= {"Median error": scores["median_error"].map("{:.1%}".format)} if "median_error" in scores else {}
    return pd.DataFrame(columns | {"MSE": scores["mse"].map(number), "Forecasts": scores["n"].map("{:,}".format)})


def _section(found: Backtest, name: str) -> Section:
    forecasts, by_horizon = found.scored.forecasts[name], found.scored.by_horizon(name)
    caption = "Lower CRPS and MSE are better. Coverage is the share of outcomes inside the 90% interval."
    blocks: list[str | Listing | Gallery] = [Listing(_table(by_horizon, "horizon"), caption)]
    plots: list[Plot | AreaMap] = [_by_horizon(by_horizon)] if by_horizon["horizon"].nunique() > 1 else []
    caption = ""
    if by_horizon.loc[by_horizon["method"] == "model", "n"].sum() >= FEWEST:
        plots.insert(0, _calibration(forecasts.dropna(subset="pit")))
        caption = (
            "Honest intervals follow the diagonal. Below it they are too narrow, or off centre. Forecasts of one "
            "period share their luck, so a few origins can stray by chance."
        )
    blocks += [Gallery(plots, caption)] if plots else []
    if len(found.verdicts) > 1:
        blocks.append(Listing(_table(means(forecasts, ["origin", "method"]), "origin"), "The same for each origin."))
    return Section(found.model.spec.scored[name], blocks)


def _calibration(forecasts: pd.DataFrame) -> Plot:
    figure, axes = canvas("Calibration", height=3)
    levels = np.linspace(0, 1, 51)
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
    for (method, own), colour in zip(forecasts.groupby("method", sort=False), COLOURS, strict=False):
        needed = np.sort(np.abs(2 * own["pit"].to_numpy() - 1))
        covered = np.searchsorted(needed, levels, side="right") / len(needed)
        axes.plot(levels, covered, color=colour, label=method, linewidth=2 if method == "model" else 1)
    axes.set(xlabel="Probability of the central interval", ylabel="Outcomes inside it", xlim=(0, 1), ylim=(0, 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
    return Plot(figure, "The share of outcomes inside each central interval, for each method")


def _by_horizon(scores: pd.DataFrame) -> Plot:
    figure, axes = canvas("Score by horizon", height=3)
    for (method, own), colour in zip(scores.groupby("method", sort=False), COLOURS, strict=False):
        axes.plot(own["horizon"], own["crps"], "o-", color=colour, label=method, markersize=3)
    axes.set(xlabel="Horizon", ylabel="CRPS (lower is better)", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.legend(loc="lower right")
    return Plot(figure, "Each method's CRPS at each horizon")
