"""The report and the methods paragraph of `hiv-svar`."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.content import Gallery, Listing, Section, estimate, number, quantiles
from zoo.models.hiv import report
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.report.variation import variation
from zoo.models.level import interval_level

_RHO_DESCRIPTIONS = {
    "spatial": "was 2 Phi(W) - 1, with W a Leroux conditional autoregression over neighbouring areas",
    "independent": "was 2 Phi(W) - 1, with W independent between areas and normal",
    "common": "was the same in all areas: 2 Phi(W) - 1, with W normal",
}


def methods(model: AreaModel) -> str:
    """Describe the model and its priors in a paragraph."""
    return (
        "We fitted the spatially varying autoregressive model of Shand et al. (2018), in which each area's "
        "weighted departure from a regression on the covariates is a stationary first-order autoregression. "
        f"Its coefficient {_RHO_DESCRIPTIONS[model.options['rho']]}. {model.methods_of_data()}"
    )


def sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    """Return the model's own sections of the report."""
    coefficients = report.regression_blocks(model, draws, report.typical_level(model, draws))
    noise = report.noise_sentences(model, draws, "From one period to the next", variation(model.panel))
    forecast, series = report.forecast_sections(model, draws, "each period as predicted from the ones before it", rng)
    return [
        Section("Estimates", [*coefficients, *noise]),
        forecast,
        *report.totals_sections(model, draws, rng),
        *report.rate_sections(model, draws),
        _persistence_section(model, draws),
        *report.change_sections(model, draws),
        series,
        report.exploratory_section(model.panel),
    ]


def _persistence_section(model: AreaModel, draws: Draws) -> Section:
    blocks: list[str | Listing | Gallery] = [
        "Persistence (rho) is the share of an area's departure from its expected rate that carries over to the "
        "next period. Near 1, a high area stays high; near 0, it returns at once to what its covariates predict."
    ]
    bounds = quantiles(draws["rho"])
    median, lower, upper = bounds[:, model.panel.cells_per_unit > 0]
    if np.median(upper - lower) > 1:
        blocks.append("These data say little about it: the figures below are mostly the prior's.")

    if model.options["rho"] == "common":
        blocks.append(f"It is {estimate(draws['rho'][:, 0])}, the same for all areas.")
        return Section("Persistence", blocks)

    lowest, middle, highest = np.quantile(median, [0, 0.5, 1])
    text = (
        f"Among areas with data it runs from {number(lowest)} to {number(highest)}, and is {number(middle)} in the "
        "middle one."
    )
    share_apart = np.mean((lower > middle) | (upper < middle))
    if share_apart <= 1 - interval_level():
        text += " Nearly every area's interval includes that, so the data do not show that it differs between areas."
    elif "lam" in draws:
        text += f" From 0 (not at all) to 1, neighbours' persistence is alike by {estimate(draws['lam'])} (lam)."
    blocks.append(text)
    blocks.append(Gallery([report.area_map(model.panel, "Persistence (rho)", bounds, "YlGnBu")], ""))
    return Section("Persistence", blocks)
