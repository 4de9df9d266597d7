"""The report's section on how well the model fits: its checks, a posterior predictive plot, and leave-one-out."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from zoo.errors import counted
from zoo.models.base import HasCriteria, thinned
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
    canvas,
    compact,
    compact_axis,
)
from zoo.models.level import interval_level, level_text
from zoo.workflow.run import Run
from zoo.workflow.scoring.loo import Loo, TooFewDrawsError

_TITLE = "How well the model fits"

# The posterior predictive plot draws this many replicates, each at this many points.
_N_REPLICATES = 50
_GRID_SIZE = 200

# Data whose largest value is more than this many times their median get a logarithmic axis.
_SKEWED = 30

_N_PIT_BINS = 10


def fit_section(run: Run) -> Section:
    """Make the section. Its leave-one-out part is replaced by the reason if the run cannot be scored."""
    blocks: list[str | Listing | Gallery] = []
    if run.checks.made:
        caption = "A check fails only when the misfit is both too large to be chance and large enough to matter."
        blocks.append(Listing(run.checks.frame().rename(columns=str.capitalize), caption, prose=True))

    plots: list[Plot | AreaMap] = [_replicates_plot(run)]
    captions = ["In the posterior predictive check, simulated data (blue) should surround the observed data (black)."]

    obstacle = _loo_obstacle(run)
    if obstacle:
        blocks.append(f"Leave-one-out checks are not shown: {obstacle}")
    else:
        blocks += _loo_paragraphs(run)
        if run.loo.pit is not None:
            plots.append(_pit_plot(run.loo.pit))
            captions.append("If the model is well calibrated, the histogram's bars stay mostly within the grey band.")
        plots.append(_pareto_k_plot(run.loo))
        captions.append("An observation whose Pareto k is above the dashed line has a large influence on the fit.")
    return Section(_TITLE, [*blocks, Gallery(plots, " ".join(captions))])


def _loo_obstacle(run: Run) -> str | None:
    obstacle = run.model.loo_obstacle()
    if obstacle:
        return f"{obstacle}. Judge the fit with zoo backtest."
    try:
        _ = run.loo
    except TooFewDrawsError as reason:
        return f"{reason}."
    return None


def _loo_paragraphs(run: Run) -> list[str]:
    model = run.model
    loo = run.loo
    paragraphs = []
    if loo.elpd.n_data_points < len(model.observations):
        paragraphs.append(
            f"The leave-one-out figures are for {loo.elpd.n_data_points:,} of the {len(model.observations):,} "
            "observations, spread through the data. zoo compare uses them all."
        )
    if run.left_out:
        paragraphs.append(f"The leave-one-out figures use {loo.elpd.n_samples:,} of the draws. {run.left_out}")
    if loo.pit is not None:
        paragraphs.append(_describe_coverage(loo.pit))
    paragraphs.append(_describe_score(loo))

    if isinstance(model, HasCriteria):
        criteria = model.criteria(run.draws)
        paragraphs.append(
            f"DIC (lower is better) is {criteria['dic']:,.1f}, with {criteria['p_dic']:,.1f} effective parameters. On "
            f"that scale the leave-one-out score is {-2 * loo.elpd.elpd:,.1f}."
        )
    return paragraphs


def _describe_coverage(pit: np.ndarray) -> str:
    level = interval_level()
    coverage = np.mean(np.abs(pit - 0.5) < level / 2)
    standard_error = np.sqrt(level * (1 - level) / len(pit))
    if abs(coverage - level) <= 3 * standard_error:
        judgement = "as expected"
    elif coverage > level:
        judgement = "so the intervals are too wide"
    else:
        judgement = "so the intervals are too narrow"
    return (
        f"When each observation is left out and predicted from the rest, {coverage:.0%} fall inside their "
        f"{level_text()} interval, {judgement}. This does not test forecasts; zoo backtest does that."
    )


def _describe_score(loo: Loo) -> str:
    elpd = loo.elpd
    if loo.unreliable:
        unreliable = f"{counted(loo.unreliable, 'observation')} of {elpd.n_data_points:,}"
        reliability = f"The score is unreliable for {unreliable}, whose Pareto k is above {elpd.good_k:.2f}."
    else:
        reliability = f"The score is reliable: no observation's Pareto k is above {elpd.good_k:.2f}."
    return (
        f"The leave-one-out score (the expected log predictive density, elpd) is {elpd.elpd:,.1f}, with standard error "
        f"{elpd.se:,.1f}. Among models of the same data, a higher score is better. The model has {elpd.p:,.1f} "
        f"effective parameters. {reliability}"
    )


def _replicates_plot(run: Run) -> Plot:
    """Plot the empirical distribution function of the data among those of posterior predictive replicates."""
    model = run.model
    label, observed = model.checked(model.response)
    replicates = []
    for replicate in model.replicate(thinned(run.draws, _N_REPLICATES), run.rng()):
        _, values = model.checked(replicate)
        replicates.append(values)

    is_skewed = observed.min() >= 0 and observed.max() > _SKEWED * max(np.median(observed), 1)
    if is_skewed:
        grid = np.expm1(np.linspace(0, np.log1p(1.2 * observed.max()), _GRID_SIZE))
    else:
        grid = _linear_grid(observed, replicates)

    figure, axes = canvas("Posterior predictive check")
    replicate_curves = np.column_stack([_ecdf(values, grid) for values in replicates])
    axes.plot(grid, replicate_curves, color=BLUE, alpha=0.15, linewidth=0.8)
    axes.plot(grid, _ecdf(observed, grid), color=INK)

    axes.set(xlabel=label, ylabel="Cumulative share")
    compact_axis(axes.xaxis, 5)
    if is_skewed:
        _use_log_scale_from_zero(axes, grid[-1])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return Plot(figure, "Cumulative distributions of the data and of data simulated from the fit")


def _linear_grid(observed: np.ndarray, replicates: list[np.ndarray]) -> np.ndarray:
    """Span the data with a margin, which barely passes zero if nothing is negative."""
    margin = 0.2 * np.ptp(observed) or 1.0
    start = observed.min() - margin
    if not any((values < 0).any() for values in (observed, *replicates)):
        start = max(start, -margin / 10)
    return np.linspace(start, observed.max() + margin, _GRID_SIZE)


def _ecdf(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(values, axis=None), grid, side="right") / np.isfinite(values).sum()


def _use_log_scale_from_zero(axes: Axes, largest: float) -> None:
    axes.set_xscale("function", functions=(np.arcsinh, np.sinh))

    # Among many powers of ten, 1 would crowd 0, and only some of the others fit.
    powers = [10**exponent for exponent in range(int(np.log10(largest)) + 1)]
    first = 1 if len(powers) > 4 else 0
    step = 1 + len(powers) // 6
    axes.set(xticks=[0, *powers[first::step]], xlim=(0, largest))
    axes.xaxis.set_major_formatter(FuncFormatter(compact))


def _pit_plot(pit: np.ndarray) -> Plot:
    """Plot the histogram of leave-one-out probability integral transforms, with a 95% band for each bar."""
    expected = 1 / _N_PIT_BINS
    half_width = 1.96 * np.sqrt(expected * (1 - expected) / len(pit))
    weights = np.full(len(pit), 1 / len(pit))

    figure, axes = canvas("Leave-one-out calibration")
    axes.hist(pit, _N_PIT_BINS, range=(0, 1), weights=weights, color=BLUE, alpha=0.8, rwidth=0.92)
    axes.axhspan(max(expected - half_width, 0), expected + half_width, color=GREY, alpha=0.35, linewidth=0)
    axes.set(xlabel="Percentile within the predictive distribution", ylabel="Share of observations", xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set(major_locator=MaxNLocator(5, steps=[1, 2, 5]), major_formatter=PercentFormatter(1, decimals=0))
    return Plot(figure, "Histogram of leave-one-out probability integral transforms")


def _pareto_k_plot(loo: Loo) -> Plot:
    pareto_k = loo.elpd.pareto_k.values
    colours = np.where(pareto_k > loo.elpd.good_k, ORANGE, BLUE)

    figure, axes = canvas("Influence of each observation")
    axes.scatter(np.arange(len(pareto_k)), pareto_k, s=5, color=colours, alpha=0.7, linewidths=0)
    axes.axhline(loo.elpd.good_k, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="Observation", ylabel="Pareto k")
    return Plot(figure, "Pareto k of each observation")
