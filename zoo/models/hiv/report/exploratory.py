"""The plots of section 1 of the paper's supplement: whether log rates are normal, and how the weights differ."""

import numpy as np
from scipy import stats

from zoo.models.content import BLUE, GREY, INK, AreaMap, Gallery, Plot, Section, canvas, log_axis, number, shortened
from zoo.models.hiv.data import Panel
from zoo.models.hiv.report.series import period_axis

# A density estimate needs at least this many log rates.
FEWEST_POINTS = 8

# These limits keep the plots legible and the report small.
AREAS_SHOWN = 10
MOST_POINTS = 1000


def exploratory_section(panel: Panel) -> Section:
    """Show the distribution of the log rates whose counts are printed and positive, and the weights."""
    title = "The data before fitting"
    z = panel.z[panel.printed_counts > 0]
    if len(z) < FEWEST_POINTS or np.ptp(z) < 1e-6:
        return Section(
            title, ["There are too few distinct counts above zero to plot the distribution of the log rates."]
        )

    text = (
        f"The {len(z):,} log rates with a published count above zero have a skewness of {number(stats.skew(z), 2)} "
        f"and an excess kurtosis of {number(stats.kurtosis(z), 2)}; both are 0 for a normal distribution. The model "
        "assumes only that its residuals are normal, and the checks below examine the residuals."
    )
    caption = (
        "The grey lines show a normal distribution. The weight 1/q of a log rate is its relative precision, which is "
        "about equal to its count."
    )
    if panel.counts is not None:
        caption += (
            " The Poisson likelihood uses no weights, so the plot shows the paper's weights, which are the counts."
        )
    plots: list[Plot | AreaMap] = [_density_plot(panel, z), _qq_plot(z), _weights_plot(panel)]
    return Section(title, [text, Gallery(plots, caption)])


def _density_plot(panel: Panel, z: np.ndarray) -> Plot:
    margin = 0.3 * z.std()
    grid = np.linspace(z.min() - margin, z.max() + margin, 120)

    figure, axes = canvas("Density of log rates")
    axes.plot(grid, stats.norm.pdf(grid, z.mean(), z.std()), color=GREY)
    axes.plot(grid, stats.gaussian_kde(z)(grid), color=BLUE)
    axes.set(xlabel=f"Log of the {panel.rate_name}", ylabel="Density", ylim=(0, None))
    return Plot(figure, "The density of the log rates, and a normal density")


def _qq_plot(z: np.ndarray) -> Plot:
    normal_quantiles = stats.norm.ppf((np.arange(len(z)) + 0.5) / len(z))
    ends = normal_quantiles[[0, -1]]

    # The points are thinned evenly along the axis, which keeps all of those in the tails.
    shown = np.unique(
        np.searchsorted(normal_quantiles, np.linspace(ends[0], ends[1], MOST_POINTS)).clip(max=len(z) - 1)
    )

    figure, axes = canvas("Normal QQ plot of log rates")
    axes.plot(ends, z.mean() + z.std() * ends, color=GREY)
    axes.plot(normal_quantiles[shown], np.sort(z)[shown], "o", color=BLUE, markersize=2)
    axes.set(xlabel="Normal quantile", ylabel="Log rate")
    return Plot(figure, "Normal QQ plot of the log rates")


def _weights_plot(panel: Panel) -> Plot:
    weights = 1 / panel.q if panel.counts is None else np.where(panel.printed_counts > 0, panel.printed_counts, np.nan)
    shown = _evenly_spread_areas(panel, weights)

    figure, axes = canvas("Weights by area")
    for rank, area in enumerate(shown):
        cells = panel.unit == area
        colour = INK if rank % 2 else BLUE
        axes.plot(panel.time[cells], weights[cells], ".-", color=colour, linewidth=0.9, markersize=3)
        axes.annotate(
            shortened(panel.layout.names[area], 20),
            (1.02, (rank + 0.5) / len(shown)),
            xycoords="axes fraction",
            va="center",
            color=colour,
            fontsize=6.5,
        )
    axes.set(yscale="log", ylabel="Weight")
    log_axis(axes.yaxis)
    period_axis(axes, panel.layout.periods)
    return Plot(figure, "The weights of some areas over time, from the largest to the smallest")


def _evenly_spread_areas(panel: Panel, weights: np.ndarray) -> list[int]:
    """Choose areas whose mean log weights are about evenly spaced, from the smallest to the largest."""
    has_weight = np.isfinite(weights)
    areas, area_of_cell = np.unique(panel.unit[has_weight], return_inverse=True)
    mean_log_weight = np.bincount(area_of_cell, np.log(weights[has_weight])) / np.bincount(area_of_cell)
    targets = np.linspace(mean_log_weight.min(), mean_log_weight.max(), AREAS_SHOWN)
    nearest = np.abs(mean_log_weight - targets[:, None]).argmin(axis=1)
    return list(dict.fromkeys(areas[nearest]))
