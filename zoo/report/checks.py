"""The checks that every model gets: posterior predictive, leave-one-out and convergence."""

import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from zoo.errors import counted
from zoo.models.base import HasCriteria, thinned
from zoo.models.content import (
    BLUE,
    GREY,
    INK,
    LEVEL,
    ORANGE,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    canvas,
    compact,
    compact_axis,
    number,
    shortened,
    span,
)
from zoo.workflow.run import Run
from zoo.workflow.sampling.diagnostics import INTERVAL, labels, varying, worst_first
from zoo.workflow.scoring.loo import Loo, TooFewDrawsError

RANK_PLOTS, ROWS_PER_VARIABLE = 6, 12


def verdicts(run: Run) -> Listing:
    rows = run.checks.frame().rename(columns=str.capitalize)
    return Listing(
        rows, "A check fails only when the misfit is both beyond chance and large enough to matter.", prose=True
    )


def fit_checks(run: Run) -> Section:
    model = run.model
    plots: list[Plot | AreaMap] = [_replicates(run)]
    caption = "Data simulated from the fit (blue) should surround the data that were fitted (black)."
    blocks: list[str | Listing | Gallery] = [verdicts(run)] if run.checks.made else []
    if obstacle := model.loo_obstacle():
        text = f"Leave-one-out checks are not shown: {obstacle}. Judge the fit with zoo backtest."
        return Section("How well the model fits", [*blocks, text, Gallery(plots, caption)])
    try:
        loo = run.loo
    except TooFewDrawsError as reason:
        text = f"Leave-one-out checks are not shown: {reason}."
        return Section("How well the model fits", [*blocks, text, Gallery(plots, caption)])
    if loo.elpd.n_data_points < len(model.observations):
        blocks.append(
            f"The leave-one-out figures are for {loo.elpd.n_data_points:,} of the {len(model.observations):,} "
            "observations, spread through the data. zoo compare uses them all."
        )
    if loo.pit is not None:
        covered = np.mean(np.abs(loo.pit - 0.5) < 0.45)
        allowed = 3 * np.sqrt(0.9 * 0.1 / len(loo.pit))
        judgement = (
            "as it should be"
            if abs(covered - 0.9) <= allowed
            else f"so they are too {'wide' if covered > 0.9 else 'narrow'}"
        )
        blocks.append(
            f"When each observation is left out and predicted from the rest, {covered:.0%} fall inside their 90% "
            f"interval, {judgement}. This is about filling in a value; zoo backtest tests forecasts."
        )
        plots.append(_calibration(loo.pit))
        caption += " If the intervals are honest, the bars are level and stay mostly within the grey band."
    reliability = (
        f"It is unreliable for {counted(loo.unreliable, 'observation')} of {loo.elpd.n_data_points:,}, whose"
        if loo.unreliable
        else "It is reliable: no observation's"
    )
    blocks.append(
        f"The leave-one-out score (elpd; higher is better between models of the same data) is {loo.elpd.elpd:,.1f} "
        f"with standard error {loo.elpd.se:,.1f}, and {loo.elpd.p:,.1f} effective parameters. {reliability} Pareto k "
        f"is above {loo.elpd.good_k:.2f}."
    )
    if isinstance(model, HasCriteria):
        criteria = model.criteria(run.draws)
        blocks.append(
            f"DIC (lower is better) is {criteria['dic']:,.1f}, with {criteria['p_dic']:,.1f} effective parameters. On "
            f"that scale the leave-one-out score is {-2 * loo.elpd.elpd:,.1f}."
        )
    caption += " An observation above the dashed line has a large influence on the fit."
    return Section("How well the model fits", [*blocks, Gallery([*plots, _pareto(loo)], caption)])


def _replicates(run: Run) -> Plot:
    label, observed = run.model.checked(run.model.response)
    copies = [run.model.checked(copy)[1] for copy in run.model.replicate(thinned(run.draws, 50), run.rng())]
    margin = 0.2 * np.ptp(observed) or 1.0
    least = -np.inf if any((own < 0).any() for own in (observed, *copies)) else -margin / 10
    grid = np.linspace(max(observed.min() - margin, least), observed.max() + margin, 200)
    skewed = observed.min() >= 0 and observed.max() > 30 * max(np.median(observed), 1)
    if skewed:
        grid = np.expm1(np.linspace(0, np.log1p(1.2 * observed.max()), 200))
    figure, axes = canvas("The data and replicates")

    def cumulative(values: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(values, axis=None), grid, side="right") / np.isfinite(values).sum()

    axes.plot(grid, np.transpose([cumulative(copy) for copy in copies]), color=BLUE, alpha=0.15, linewidth=0.8)
    axes.plot(grid, cumulative(observed), color=INK)
    axes.set(xlabel=label, ylabel="Share at or below")
    compact_axis(axes.xaxis, 5)
    if skewed:
        axes.set_xscale("function", functions=(np.arcsinh, np.sinh))
        powers = [10**k for k in range(int(np.log10(grid[-1])) + 1)]
        axes.set(xticks=[0, *powers[len(powers) > 4 :: 1 + len(powers) // 6]], xlim=(0, grid[-1]))
        axes.xaxis.set_major_formatter(FuncFormatter(compact))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return Plot(figure, "Cumulative distributions of the data and of data simulated from the fit")


def _calibration(pit: np.ndarray) -> Plot:
    figure, axes = canvas("Where left-out values fall")
    half = 1.96 * np.sqrt(0.1 * 0.9 / len(pit))
    axes.hist(pit, 10, range=(0, 1), weights=np.full(len(pit), 1 / len(pit)), color=BLUE, alpha=0.8, rwidth=0.92)
    axes.axhspan(max(0.1 - half, 0), 0.1 + half, color=GREY, alpha=0.35, linewidth=0)
    axes.set(xlabel="Percentile of its own prediction", ylabel="Share of observations", xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set(major_locator=MaxNLocator(5, steps=[1, 2, 5]), major_formatter=PercentFormatter(1, decimals=0))
    return Plot(figure, "Histogram of leave-one-out probability integral transforms")


def _pareto(loo: Loo) -> Plot:
    figure, axes = canvas("Influence of each observation")
    k = loo.elpd.pareto_k.values
    axes.scatter(np.arange(len(k)), k, s=5, color=np.where(k > loo.elpd.good_k, ORANGE, BLUE), alpha=0.7, linewidths=0)
    axes.axhline(loo.elpd.good_k, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="Observation", ylabel="Pareto k")
    return Plot(figure, "Pareto k of each observation")


def _by_variable(run: Run) -> list[tuple[str, pd.DataFrame]]:
    """The summary of each reported variable that is not constant."""
    parts = [(name, run.summary.loc[labels(run.idata["posterior"][name])]) for name in run.model.reported]
    return [(name, own) for name, own in parts if not varying(own).empty]


def estimates(run: Run) -> Listing:
    """A row for each quantity of a short variable, and for the worst of a long one."""
    rows = []
    for _, own in _by_variable(run):
        short = len(own) <= ROWS_PER_VARIABLE
        for quantity, row in (varying(own) if short else worst_first(own).head(1)).iterrows():
            shown = run.model.readable(quantity) + f", the slowest of {len(own):,}" * (not short)
            ends = span(*row[INTERVAL])
            rows.append(
                (shown, number(row["mean"]), number(row["sd"]), ends, f"{row.r_hat:.3f}", f"{row.ess_bulk:,.0f}")
            )
    table = pd.DataFrame(rows, columns=["Quantity", "Mean", "SD", f"{LEVEL:.0%} interval", "R-hat", "Effective draws"])
    glossary = " ".join(f"{name}: {run.model.spec.variables[name]}." for name in run.model.reported)
    return Listing(table, glossary)


def convergence(run: Run) -> Section:
    """The estimates with their diagnostics, and ArviZ's rank plots."""
    posterior, worst = run.idata["posterior"], {}
    for name, own in _by_variable(run):
        label = worst_first(own).index[0]
        worst[label] = posterior[name].values.reshape(*posterior[name].shape[:2], -1)[:, :, own.index.get_loc(label)]
    blocks: list[str | Listing | Gallery] = [
        "The results come from independent chains of random draws. R-hat is near 1 when the chains agree. The "
        "effective number of draws says how precisely they pin each quantity down.",
        estimates(run),
    ]
    if posterior.sizes["chain"] > 1:
        slowest = worst_first(run.summary.loc[list(worst)]).index[:RANK_PLOTS]
        caption = (
            "Rank plots of the slowest quantities, one line for each chain. When the chains agree, the lines wander "
            "about zero. A p-value under 0.01, with black marks, flags a departure that chance seldom makes."
        )
        plots: list[Plot | AreaMap] = [
            _rank_plot(run.model.readable(label), worst[label], run.summary.at[label, "ess_bulk"]) for label in slowest
        ]
        blocks.append(Gallery(plots, caption))
    return Section("Convergence in detail", blocks)


def _untied(values: np.ndarray) -> np.ndarray:
    """Ranks, with ties in random order. ArviZ's test would take those of a yes/no quantity for chains that disagree."""
    order = np.lexsort((np.random.default_rng(0).random(values.size), values.ravel()))
    return order.argsort().reshape(values.shape).astype(float)


def _rank_plot(label: str, values: np.ndarray, ess: float) -> Plot:
    # Its test is for independent draws, so keep about as many as are effectively independent, and at most 200 a chain.
    kept = int(np.clip(np.nan_to_num(ess) / len(values), 10, 200))
    tree = az.from_dict({"posterior": {"x": _untied(values[:, :: -(-values.shape[1] // kept)])}})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array", FutureWarning)  # ArviZ's own use of xarray
        collection = az.plot_rank(
            tree,
            backend="matplotlib",
            visuals={"title": False, "xlabel": False, "remove_axis": False},
            figure_kwargs={"figsize": (3.6, 2.0), "layout": "constrained"},
        )
    figure = collection.viz["figure"].item()
    plt.close(figure)
    figure.axes[0].set(title=shortened(label, 38), xlabel="Rank among all draws", ylabel="Excess share")
    return Plot(figure, f"Rank plot of {label}")
