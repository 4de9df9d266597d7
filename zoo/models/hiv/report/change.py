"""The report's section on what the areas do together over time: their trend and their season."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.content import BLUE, GREY, AreaMap, Gallery, Plot, Section, canvas, estimate, quantiles
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data import Panel
from zoo.models.hiv.report.series import period_axis
from zoo.models.level import level_text


def change_sections(model: AreaModel, draws: Draws) -> list[Section]:
    """Show the common trend and the season, if the model has any terms of time."""
    panel = model.panel
    times = panel.layout.times
    quantity = "odds" if panel.binomial else "rate"
    sentences = []
    plots: list[Plot | AreaMap] = []

    trend = _average_trend(model, draws)
    if trend is not None:
        first = int(panel.time.min())
        ratio = np.exp(trend - trend[:, first, None])
        plots.append(
            _ratio_plot(panel, "The common trend", f"{quantity.capitalize()} relative to {times[first]}", ratio)
        )
        sentences.append(
            f"The average area's {quantity} in {times[-1]} stood at {estimate(ratio[:, -1])} times its {quantity} in "
            f"{times[first]}."
        )
        held_fixed = ["the covariates"] if panel.x.shape[1] > 1 else []
        if "season" in draws:
            held_fixed.append("the season")
        if held_fixed:
            sentences.append(f"This comparison holds {' and '.join(held_fixed)} fixed.")

    if "season" in draws:
        ratio = np.exp(draws["season"])
        median = np.median(draws["season"], axis=0)
        peak = median.argmax()
        trough = median.argmin()
        label = f"{quantity.capitalize()} relative to the cycle's middle"
        plots.append(_ratio_plot(panel, "The season, over the first cycle", label, ratio))
        sentences.append(
            f"The seasonal cycle has {len(median)} periods. In the first cycle, the peak is in {times[peak]} and the "
            f"trough in {times[trough]}. The peak is {estimate(ratio[:, peak] / ratio[:, trough])} times the trough."
        )

    if "holiday_effect" in draws:
        ratio = np.exp(draws["holiday_effect"][:, 0])
        sentences.append(f"At New Year the {quantity} is {estimate(ratio)} times what it would otherwise be.")

    if not sentences:
        return []
    galleries = [Gallery(plots, f"The shaded band is a {level_text()} credible interval.")] if plots else []
    return [Section("Change over time", [*sentences, *galleries])]


def _average_trend(model: AreaModel, draws: Draws) -> np.ndarray | None:
    """Return the (draw, period) sum of the terms of time in the average area. The data barely tell them apart."""
    has_data = model.panel.cells_per_unit > 0
    area_weights = has_data / has_data.sum()

    shared = model.shared_terms
    terms = [draws[term.name] for term in shared.common]
    terms += [np.bincount(shared.group, area_weights) @ draws[term.name] for term in shared.by_group]
    if "alpha" in draws:
        terms.append(draws["alpha"])
    if "delta" in draws:
        terms.append(area_weights @ draws["delta"])
    return np.sum(terms, axis=0) if terms else None


def _ratio_plot(panel: Panel, title: str, label: str, ratios: np.ndarray) -> Plot:
    median, lower, upper = quantiles(ratios)
    figure, axes = canvas(title, width=4.2)
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.fill_between(range(len(median)), lower, upper, color=BLUE, alpha=0.16, linewidth=0)
    axes.plot(median, color=BLUE)
    axes.set_ylabel(label)
    period_axis(axes, panel.layout.periods)
    return Plot(figure, title)
