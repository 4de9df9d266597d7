"""The report's section on how units, periods and rows differ.

A gamma prior on a precision keeps the SD away from zero, so an SD's interval cannot show that there is any variation.
The text therefore claims a difference only where a test of the counts alone agrees.
"""

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import chdtrc

from zoo.models.base import Draws
from zoo.models.content import BLUE, GREY, AreaMap, Gallery, Plot, Section, canvas, estimate, number, quantiles
from zoo.models.level import level_text
from zoo.models.panel.data import PanelData
from zoo.models.panel.data.rough import rough_fit

# The level of that test.
SIGNIFICANCE = 0.01

# If the prior supplies more than this share of the rate in a precision's conditional, the prior inflates the SD.
LARGEST_PRIOR_SHARE = 0.25

NOUNS = {"unit": "units", "time": "periods"}


def variation_section(data: PanelData, draws: Draws, prior_rate: float) -> Section:
    """Return the section, given the rate of the precisions' gamma prior."""
    sentences = [_spread_of_effects(data, draws, kind, prior_rate) for kind in NOUNS]
    if "sd_cell" in draws:
        sentences.append(_spread_of_errors(data, draws))

    if "between_coefficient" in draws:
        sentences.append("The SD between units is adjusted for each unit's mean of the covariates.")
    if data.clusters is not None:
        sentences.append(
            f"Units are compared within each {data.clusters.column}. The clusters' effects have an SD of "
            f"{estimate(draws['sd_cluster'])}, and a cluster's units share an error with an SD of "
            f"{estimate(draws['sd_cluster_error'])} and a correlation of {estimate(draws['rho_cluster'])} from one "
            "period to the next."
        )

    unit_ratios = np.exp(quantiles(draws["unit_effect"]))
    title = "Rate relative to the average unit"
    by_unit = AreaMap.of(title, data.units, data.units, unit_ratios, "PuRd", log=True, centre=1)
    figures: list[Plot | AreaMap] = [by_unit, _period_plot(data, draws)]
    gallery = Gallery(figures, f"Medians and {level_text()} intervals, with the covariates held fixed.")
    return Section("Units and periods", [" ".join(sentences), gallery])


def differ(data: PanelData, kind: str) -> bool:
    """Return whether the units, or for the kind "time" the periods, differ by more than chance.

    This is a chi-squared test of homogeneity (Cochran's Q), on each unit's or period's mean relative residual in a fit
    without effects of that kind.
    """
    pooled = np.zeros_like(data.unit)
    if kind == "unit":
        group = data.unit
        mean = rough_fit(data.y, data.exposure, data.x, pooled, data.time).mean
    else:
        group = data.time
        mean = rough_fit(data.y, data.exposure, data.x, data.unit, pooled).mean

    # A row's relative residual, y / mean - 1, has the Poisson variance, plus any excess that the full rough fit shows.
    excess_variance = max(data.rough.dispersion - 1, 0) / data.rough.mean.mean()
    row_precision = 1 / (1 / mean + excess_variance)
    group_precision = np.bincount(group, row_precision)
    group_residual = np.bincount(group, row_precision * (data.y / mean - 1)) / group_precision

    statistic = group_precision @ (group_residual - np.average(group_residual, weights=group_precision)) ** 2
    return bool(chdtrc(len(group_precision) - 1, statistic) < SIGNIFICANCE)


def _spread_of_effects(data: PanelData, draws: Draws, kind: str, prior_rate: float) -> str:
    noun = NOUNS[kind]
    effects = draws[f"{kind}_effect"]
    sd = draws[f"sd_{kind}"]
    if not differ(data, kind):
        _, _, upper = quantiles(sd)
        return (
            f"The {noun} do not differ by clearly more than chance. On the log scale their SD is probably under "
            f"{number(upper)}. The prior, rather than the data, keeps sd_{kind} away from zero."
        )

    # For a random walk, sd_time is already the SD of the fitted effects.
    is_walk = kind == "time" and "sd_step" in draws

    # The rate of the precision's gamma conditional (G.12, G.13) is the prior's rate plus half the sum of squares.
    conditional_rate = prior_rate + np.median(np.sum(effects**2, axis=1)) / 2
    if not is_walk and prior_rate > LARGEST_PRIOR_SHARE * conditional_rate:
        return (
            f"On the log scale, these {noun} differ with an SD of {estimate(effects.std(axis=1, ddof=1))}. "
            f"The parameter sd_{kind}, {estimate(sd)}, is larger because its prior inflates it."
        )
    return f"On the log scale, {noun} differ with an SD of {estimate(sd)}."


def _spread_of_errors(data: PanelData, draws: Draws) -> str:
    sd = draws["sd_cell"]
    if not data.rough.overdispersed:
        _, _, upper = quantiles(sd)
        return (
            "Rows vary little, if at all, beyond Poisson noise. The SD of the extra variation is probably under "
            f"{number(upper)}. The prior, rather than the data, keeps sd_cell away from zero."
        )
    if "rho_cell" in draws:
        return (
            f"Each unit also has a persistent error, with an SD of {estimate(sd)} and a correlation of "
            f"{estimate(draws['rho_cell'])} from one period to the next."
        )
    return f"The overdispersion, which is each row's own error, has an SD of {estimate(sd)}."


def _period_plot(data: PanelData, draws: Draws) -> Plot:
    median, lower, upper = np.exp(quantiles(draws["time_effect"]))
    figure, axes = canvas("Rate relative to the average period", width=4.2)
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.vlines(range(len(median)), lower, upper, color=GREY)
    axes.plot(median, "o", color=BLUE, markersize=3)

    def label(position: float, _: int) -> str:
        return str(data.times[int(position)]) if 0 <= position < len(data.times) else ""

    # Dates and weeks have longer labels than numbers do.
    axes.xaxis.set_major_locator(MaxNLocator(3 if data.time_kind else 6, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    return Plot(figure, "Each period's effect")
