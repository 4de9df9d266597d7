"""The results of `hiv-svar`, as the report tells them."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.content import Gallery, Listing, Section, estimate, number, quantiles
from zoo.models.hiv.model import AreaModel
from zoo.models.hiv.sections import area_map, forecast_sections, level_sections, noise_sentence, regression_blocks


def sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    noise = noise_sentence(model, draws, "From one period to the next")
    forecast, series = forecast_sections(model, draws, "each period as predicted from the ones before it", rng)
    return [
        Section("Estimates", [*regression_blocks(model, draws, draws["beta_std"][:, 0]), noise]),
        forecast,
        *level_sections(model, draws),
        _persistence(model, draws),
        series,
    ]


def _persistence(model: AreaModel, draws: Draws) -> Section:
    blocks: list[str | Listing | Gallery] = [
        "Persistence (rho) is the share of an area's departure from its expected rate that carries over to the "
        "next period. Near 1, a high area stays high; near 0, it returns at once to what its covariates predict."
    ]
    if model.options["rho"] == "common":
        return Section("Persistence", [*blocks, f"It is {estimate(draws['rho'][:, 0])}, the same for all areas."])
    bounds = quantiles(draws["rho"])
    low, middle, high = (number(v) for v in np.quantile(bounds[0, model.panel.cells_per_unit > 0], [0, 0.5, 1]))
    text = f"Among areas with data it runs from {low} to {high}, and is {middle} in the middle one."
    if "lam" in draws:
        text += f" From 0 (not at all) to 1, neighbours are alike by {estimate(draws['lam'])} (lam)."
    return Section(
        "Persistence", [*blocks, text, Gallery([area_map(model, "Persistence (rho)", bounds, "YlGnBu")], "")]
    )
