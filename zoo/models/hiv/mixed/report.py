"""The report and the methods paragraph of `hiv-mixed` over several periods. `maps` has those of a single period."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.content import Gallery, Listing, Section, estimate, number, quantiles
from zoo.models.hiv import report
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.mixed.spec import fitted_effects
from zoo.models.hiv.report.variation import Variation, variation


def methods(model: AreaModel) -> str:
    """Describe the model and its priors in a paragraph."""
    descriptions = {
        "time": "a first-order autoregressive effect of the period",
        "space": "a Leroux conditional autoregressive effect of the area",
        "interaction": "an interaction that is Leroux in space and first-order autoregressive in time",
    }
    if model.options["first_period"] == "innovation":
        descriptions["interaction"] += ", starting from an innovation"
    effects = "; ".join(descriptions[kind] for kind in fitted_effects(model.options)) or "none"

    spacing = model.panel.layout.spacing
    rho_range = "(-1, 1)" if spacing == 1 else f"(0, 1) over {spacing:g} periods, the typical distance between times"
    return (
        "We fitted a space-time mixed model from Shand et al. (2018): a regression on the covariates with "
        f"these random effects: {effects}. {model.methods_of_data()} Any correlation of an effect in time was "
        f"uniform on {rho_range}."
    )


def sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    """Return the model's own sections of the report."""
    evidence = variation(model.panel)
    coefficients = report.regression_blocks(model, draws, _typical_level(model, draws))
    noise = report.noise_sentences(model, draws, "Apart from the model's other terms", evidence)
    forecast, series = report.forecast_sections(model, draws, "the fitted rate in each period", rng)

    result = [
        Section("Estimates", [*coefficients, *noise]),
        forecast,
        *report.totals_sections(model, draws, rng),
        *report.rate_sections(model, draws),
    ]
    if "phi" in draws or "delta" in draws:
        result.append(_differences_section(model, draws, evidence))
    result += [*report.change_sections(model, draws), series]
    if not model.panel.binomial:
        result.append(report.exploratory_section(model.panel))
    return result


def _area_levels(model: AreaModel, draws: Draws) -> np.ndarray:
    """Return the (draw, area) sum of phi and of delta's mean over time. The data barely tell the two apart."""
    levels = np.zeros((len(draws["beta_std"]), model.panel.n_units))
    if "phi" in draws:
        levels += draws["phi"]
    if "delta" in draws:
        levels += draws["delta"].mean(axis=2)
    return levels


def _typical_level(model: AreaModel, draws: Draws) -> np.ndarray:
    """Return the intercept plus the means of all the effects, with which it trades off."""
    has_data = model.panel.cells_per_unit > 0
    level = report.typical_level(model, draws) + _area_levels(model, draws)[:, has_data].mean(axis=1)
    if "alpha" in draws:
        level += draws["alpha"].mean(axis=1)
    return level


def _differences_section(model: AreaModel, draws: Draws, evidence: Variation | None) -> Section:
    panel = model.panel
    has_data = panel.cells_per_unit > 0
    levels = _area_levels(model, draws)
    bounds = np.exp(quantiles(levels - levels[:, has_data].mean(axis=1, keepdims=True)))
    medians, _, _ = bounds[:, has_data]

    quantity = "odds" if panel.binomial else "rate"
    blocks: list[str | Listing | Gallery] = [
        f"The map shows each area's {quantity} over all periods, relative to a typical area with the same covariates. "
        f"Among areas with data, this ratio ranges from {number(medians.min())} to {number(medians.max())}."
    ]
    if evidence is not None:
        if evidence.areas < has_data.sum():
            blocks.append(f"The following tests use the {evidence.areas:,} areas with enough cases.")
        blocks.append(_describe_levels(draws, evidence))
        if "delta" in draws:
            blocks.append(_describe_departures(draws, evidence))
    elif not panel.binomial:
        blocks.append(
            "Too many counts are small or suppressed to test for spatial or temporal correlation without the model. "
            "The estimates of lam and rho in the summary may therefore reflect their priors."
        )

    title = f"{quantity.capitalize()} relative to a similar, typical area"
    blocks.append(Gallery([report.area_map(panel, title, bounds, "PuRd", log=True, centre=1.0)], ""))
    return Section("Differences between areas", blocks)


def _describe_levels(draws: Draws, evidence: Variation) -> str:
    """Quote lam only if the counts show the pattern.

    Otherwise a lam or a rho takes whatever value best hides a variance that its prior keeps above zero, which is often
    near 1.
    """
    if not evidence.areas_differ:
        return (
            "The counts do not show that areas differ by more than chance, so the differences on the map may come "
            "from the prior."
        )
    if not evidence.levels_alike:
        return "The counts show that areas differ, but not that neighbouring areas are more alike than other areas."

    text = "The counts show that areas differ, and that neighbouring areas have similar long-run levels."
    if "phi" in draws:
        text += (
            f" The spatial dependence parameter, lam_space, is {estimate(draws['lam_space'])}, where 0 means "
            "independent areas and 1 an intrinsic CAR model."
        )
    return text


def _describe_departures(draws: Draws, evidence: Variation) -> str:
    if evidence.departures_last:
        in_time = (
            "An area's deviations from its long-run level carry over to the next period. The model's "
            f"autocorrelation, rho_interaction, is {estimate(draws['rho_interaction'])}. This estimate is too high if "
            "the interaction has also absorbed some of the long-run differences between areas."
        )
    else:
        in_time = (
            "The counts do not show that an area's deviations from its long-run level carry over to the next period, "
            "so do not interpret rho_interaction."
        )

    if evidence.departures_alike:
        lam = estimate(draws["lam_interaction"])
        in_space = (
            "Neighbouring areas have similar deviations. Their spatial dependence parameter, lam_interaction, is "
            f"{lam}, on a scale from 0 to 1."
        )
    else:
        in_space = (
            "The counts do not show that neighbouring areas have similar deviations, so do not interpret "
            "lam_interaction."
        )
    return f"{in_time} {in_space}"
