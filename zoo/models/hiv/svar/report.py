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
        f"The autoregressive coefficient {_RHO_DESCRIPTIONS[model.options['rho']]}. {model.methods_of_data()}"
    )


def sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    """Return the model's own sections of the report."""
    coefficients = report.regression_blocks(model, draws, report.typical_level(model, draws))
    noise = report.noise_sentences(model, draws, "From one period to the next", variation(model.panel))
    forecast, series = report.forecast_sections(
        model, draws, "the prediction of each period from the earlier periods", rng
    )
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
        "Persistence (rho) is an area's autoregressive coefficient: the share of its deviation from the regression "
        "that carries over to the next period. Near 1, an area with a high rate stays high. Near 0, the area returns "
        "at once to the rate that its covariates predict."
    ]
    bounds = quantiles(draws["rho"])
    median, lower, upper = bounds[:, model.panel.cells_per_unit > 0]
    if np.median(upper - lower) > 1:
        blocks.append("These data say little about persistence, so the estimates below mostly reflect the prior.")

    if model.options["rho"] == "common":
        blocks.append(f"The persistence is {estimate(draws['rho'][:, 0])} in all areas.")
        return Section("Persistence", blocks)

    lowest, middle, highest = np.quantile(median, [0, 0.5, 1])
    text = (
        f"Among areas with data, the persistence ranges from {number(lowest)} to {number(highest)}, with a median of "
        f"{number(middle)}."
    )
    share_apart = np.mean((lower > middle) | (upper < middle))
    if share_apart <= 1 - interval_level():
        text += (
            " Nearly every area's interval includes this median, so the data do not show that persistence differs "
            "between areas."
        )
    elif "lam" in draws:
        text += (
            f" The spatial dependence parameter, lam, is {estimate(draws['lam'])}, where 0 means independent areas "
            "and 1 an intrinsic CAR model."
        )
    blocks.append(text)
    blocks.append(Gallery([report.area_map(model.panel, "Persistence (rho)", bounds, "YlGnBu")], ""))
    return Section("Persistence", blocks)
