"""The plots of section 1 of the paper's supplement: whether log rates are normal, and how the weights differ."""

import numpy as np
from scipy import stats

from zoo.models.content import BLUE, GREY, INK, AreaMap, Gallery, Plot, Section, canvas, log_axis, number, shortened
from zoo.models.hiv.data import Panel
from zoo.models.hiv.report.series import period_axis

AREAS_SHOWN, MOST_POINTS = 10, 1000


def exploratory_section(panel: Panel) -> Section:
    z, title = panel.z[panel.printed_counts > 0], "The data before fitting"
    if len(z) < 8 or np.ptp(z) < 1e-6:
        return Section(title, ["Too few counts are above zero, and differ, to plot their log rates."])
    text = (
        f"The {len(z):,} log rates with a printed count above zero have a skewness of {number(stats.skew(z), 2)} and "
        f"an excess kurtosis of {number(stats.kurtosis(z), 2)}; both are 0 for a normal distribution. The model needs "
        "only what it leaves unexplained to be normal, which the checks below test."
    )
    caption = "Grey is a normal distribution. A log rate is as precise as its weight 1/q, which is about its count. "
    caption += (
        "" if panel.counts is None else "The Poisson level needs no weights, so these are the paper's: the counts."
    )
    plots: list[Plot | AreaMap] = [_density(panel, z), _quantiles(z), _weights(panel)]
    return Section(title, [text, Gallery(plots, caption.strip())])


def _density(panel: Panel, z: np.ndarray) -> Plot:
    figure, axes = canvas("Density of log rates")
    grid = np.linspace(z.min() - 0.3 * z.std(), z.max() + 0.3 * z.std(), 120)
    axes.plot(grid, stats.norm.pdf(grid, z.mean(), z.std()), color=GREY)
    axes.plot(grid, stats.gaussian_kde(z)(grid), color=BLUE)
    axes.set(xlabel=f"Log of the {panel.rate_name}", ylabel="Density", ylim=(0, None))
    return Plot(figure, "The density of the log rates, beside a normal one")


def _quantiles(z: np.ndarray) -> Plot:
    figure, axes = canvas("Normal QQ plot of log rates")
    normal = stats.norm.ppf((np.arange(len(z)) + 0.5) / len(z))
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], MOST_POINTS)).clip(max=len(z) - 1))
    axes.plot(normal[[0, -1]], z.mean() + z.std() * normal[[0, -1]], color=GREY)
    axes.plot(normal[shown], np.sort(z)[shown], "o", color=BLUE, markersize=2)
    axes.set(xlabel="Normal quantile", ylabel="Log rate")
    return Plot(figure, "The quantiles of the log rates against a normal distribution's")


def _weights(panel: Panel) -> Plot:
    weights = 1 / panel.q if panel.counts is None else np.where(panel.printed_counts > 0, panel.printed_counts, np.nan)
    seen = np.isfinite(weights)
    areas, place = np.unique(panel.unit[seen], return_inverse=True)
    level = np.bincount(place, np.log(weights[seen])) / np.bincount(place)
    targets = np.linspace(level.min(), level.max(), AREAS_SHOWN)
    chosen = [*dict.fromkeys(np.abs(level - targets[:, None]).argmin(axis=1))]
    figure, axes = canvas("Weights by area")
    for rank, k in enumerate(chosen):
        own, colour = panel.unit == areas[k], (BLUE, INK)[rank % 2]
        axes.plot(panel.time[own], weights[own], ".-", color=colour, linewidth=0.9, markersize=3)
        axes.annotate(
            shortened(panel.layout.names[areas[k]], 20),
            (1.02, (rank + 0.5) / len(chosen)),
            xycoords="axes fraction",
            va="center",
            color=colour,
            fontsize=6.5,
        )
    axes.set(yscale="log", ylabel="Weight")
    log_axis(axes.yaxis)
    period_axis(axes, panel.layout.periods)
    return Plot(figure, "The weights of some areas over time, from the largest to the smallest")
