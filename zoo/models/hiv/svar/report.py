"""The results of `hiv-svar`, as the report tells them."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.content import LEVEL, Gallery, Listing, Section, estimate, number, quantiles
from zoo.models.hiv.model import AreaModel
from zoo.models.hiv.report import (
    area_map,
    forecast_sections,
    level_sections,
    noise_sentences,
    regression_blocks,
    typical_level,
)
from zoo.models.hiv.report.common import change_sections, totals_sections
from zoo.models.hiv.report.exploratory import exploratory_section
from zoo.models.hiv.report.variation import variation


def sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    noise = noise_sentences(model, draws, "From one period to the next", variation(model.panel))
    forecast, series = forecast_sections(model, draws, "each period as predicted from the ones before it", rng)
    return [
        Section("Estimates", [*regression_blocks(model, draws, typical_level(model, draws)), *noise]),
        forecast,
        *totals_sections(model, draws, rng),
        *level_sections(model, draws),
        _persistence(model, draws),
        *change_sections(model, draws),
        series,
        exploratory_section(model.panel),
    ]


def _persistence(model: AreaModel, draws: Draws) -> Section:
    blocks: list[str | Listing | Gallery] = [
        "Persistence (rho) is the share of an area's departure from its expected rate that carries over to the "
        "next period. Near 1, a high area stays high; near 0, it returns at once to what its covariates predict."
    ]
    bounds = quantiles(draws["rho"])
    median, lower, upper = bounds[:, model.panel.cells_per_unit > 0]
    if np.median(upper - lower) > 1:
        blocks.append("These data say little about it: the figures below are mostly the prior's.")
    if model.options["rho"] == "common":
        return Section("Persistence", [*blocks, f"It is {estimate(draws['rho'][:, 0])}, the same for all areas."])
    low, middle, high = np.quantile(median, [0, 0.5, 1])
    text = f"Among areas with data it runs from {number(low)} to {number(high)}, "
    text += f"and is {number(middle)} in the middle one."
    if np.mean((lower > middle) | (upper < middle)) <= 1 - LEVEL:
        text += " Nearly every area's interval includes that, so the data do not show that it differs between areas."
    elif "lam" in draws:
        text += f" From 0 (not at all) to 1, neighbours' persistence is alike by {estimate(draws['lam'])} (lam)."
    return Section(
        "Persistence", [*blocks, text, Gallery([area_map(model, "Persistence (rho)", bounds, "YlGnBu")], "")]
    )
