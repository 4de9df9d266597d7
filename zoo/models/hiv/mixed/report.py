"""The results of `hiv-mixed`, as the report tells them."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.content import Gallery, Listing, Section, estimate, number, quantiles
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
from zoo.models.hiv.report.variation import Variation, variation


def sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    shown = variation(model.panel)
    noise = noise_sentences(model, draws, "Beyond its other terms", shown)
    # The intercept alone trades off with the effects' means, so add them.
    seen, typical = model.panel.cells_per_unit > 0, typical_level(model, draws)
    for name in draws.keys() & {"alpha", "phi", "delta"}:
        values = draws[name].mean(axis=2) if name == "delta" else draws[name]
        typical += (values if name == "alpha" else values[:, seen]).mean(axis=1)
    forecast, series = forecast_sections(model, draws, "what the fit expects of each period", rng)
    places = [_places(model, draws, shown)] if "phi" in draws or "delta" in draws else []
    return [
        Section("Estimates", [*regression_blocks(model, draws, typical), *noise]),
        forecast,
        *totals_sections(model, draws, rng),
        *level_sections(model, draws),
        *places,
        *change_sections(model, draws),
        series,
        *([] if model.panel.binomial else [exploratory_section(model.panel)]),
    ]


def _places(model: AreaModel, draws: Draws, shown: Variation | None) -> Section:
    """The data tell phi from delta's mean only weakly, and either from the intercept, so show their centred sum."""
    seen = model.panel.cells_per_unit > 0
    level = np.add(draws.get("phi", 0.0), draws["delta"].mean(axis=2) if "delta" in draws else 0.0)
    bounds = np.exp(quantiles(level - level[:, seen].mean(axis=1, keepdims=True)))
    what = "odds" if model.panel.binomial else "rate"
    blocks: list[str | Listing | Gallery] = [
        f"The map has each area's {what} over all periods as a multiple of a typical area's with the same covariates. "
        f"Among areas with data it runs from {number(bounds[0, seen].min())} to {number(bounds[0, seen].max())}."
    ]
    if shown is not None and shown.areas < seen.sum():
        blocks.append(f"What follows was checked in the {shown.areas:,} areas with enough cases.")
    blocks += [] if model.panel.binomial else _patterns(draws, shown)
    title = f"{what.capitalize()} relative to a similar, typical area"
    return Section(
        "Differences between areas", [*blocks, Gallery([area_map(model, title, bounds, "PuRd", True, centre=1.0)], "")]
    )


def _patterns(draws: Draws, shown: Variation | None) -> list[str]:
    """A parameter describes a pattern only if the counts show one. Otherwise it takes whatever value best hides a
    variance that its prior will not let be zero, which is often near 1."""
    if shown is None:
        return [
            "Too many counts are small or hidden to check, apart from the prior, whether neighbours are alike or "
            "departures last. Read the lam and rho of the summary with that in mind."
        ]
    said = []
    if not shown.areas_differ:
        said.append("The counts do not show that areas differ by more than chance, so that spread may be the prior's.")
    elif not shown.levels_alike:
        said.append("The counts show that areas differ, but not that neighbours are more alike than any others.")
    else:
        lam = f" From 0 (not at all) to 1, by {estimate(draws['lam_space'])} (lam_space)." if "phi" in draws else ""
        said.append(f"The counts show that areas differ, and that neighbours' lasting differences are alike.{lam}")
    if "delta" not in draws:
        return said
    rho, lam = estimate(draws["rho_interaction"]), estimate(draws["lam_interaction"])
    lasting = (
        f"Departures from an area's own level carry over to the next period. The model's correlation, {rho}, "
        "overstates that if it also carries some of the lasting differences."
        if shown.departures_last
        else "The counts do not show that departures from an area's own level carry over to the next period, whatever "
        "rho_interaction is."
    )
    alike = (
        f"Neighbours' departures are alike: from 0 to 1, by {lam} (lam_interaction)."
        if shown.departures_alike
        else "The counts do not show that neighbours' departures are alike, whatever lam_interaction is."
    )
    return [*said, f"{lasting} {alike}"]
