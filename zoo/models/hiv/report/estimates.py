"""The report's account of the coefficients and of the noise."""

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import Gallery, Listing, estimate, with_interval
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data import Panel
from zoo.models.hiv.report.variation import Variation
from zoo.models.level import level_text
from zoo.models.wording import chance_positive, rate_effects

# Below this count, the mean of a log count is 5% or more too low.
SMALL_COUNT = 10


def typical_level(model: AreaModel, draws: Draws) -> np.ndarray:
    """Return draws of the intercept plus the means of the trends and the season, with which it trades off."""
    level = draws["beta_std"][:, 0].copy()
    for term in model.shared_terms.terms:
        for name in term.shapes:
            level += draws[name].reshape(-1, term.size) @ term.design.mean(axis=0)
    return level


def regression_blocks(model: AreaModel, draws: Draws, typical: np.ndarray) -> list[str | Listing | Gallery]:
    """Describe the coefficients in words and in a table. `typical` has draws of the log rate at average covariates."""
    panel = model.panel
    area = "A typical area with average covariates" if panel.x.shape[1] > 1 else "A typical area"
    blocks: list[str | Listing | Gallery] = [
        f"{area} has a {panel.rate_name} of {estimate(panel.rate(typical))}. Here "
        f"and below, each estimate is a posterior median, followed by its {level_text()} credible interval."
    ]
    if panel.counts is None and np.median(panel.printed_counts) < SMALL_COUNT:
        blocks.append(
            f"Most counts are under {SMALL_COUNT}. Taking logs of such small counts biases this estimate by more than "
            "its interval allows for. --likelihood poisson avoids the bias."
        )

    slopes = draws["beta"][:, 1:]
    blocks += rate_effects(panel.design, panel.x, slopes, "the odds are" if panel.binomial else "the rate is")
    rows = [
        (label.text, estimate(slope), chance_positive(slope))
        for label, slope in zip(panel.design.labels[1:], slopes.T, strict=True)
    ]
    if rows:
        columns = ["Covariate", f"Change in {panel.scale_name} per unit", "Probability of a positive effect"]
        caption = (
            "Each effect holds the other covariates fixed. The effects are associations between areas, and need not "
            "be causal."
        )
        blocks.append(Listing(pd.DataFrame(rows, columns=columns), caption))
    return blocks


def noise_sentences(model: AreaModel, draws: Draws, opening: str, variation: Variation | None) -> list[str]:
    """Say how far the counts vary beyond chance, and what sigma2 does and does not show of that.

    `opening` begins the sentence about sigma2, and says what its noise is relative to.
    """
    panel = model.panel
    sd = estimate(np.sqrt(draws["sigma2"]))
    if panel.binomial:
        return [f"{opening}, the underlying logits vary with an SD of {sd}."]

    if panel.counts is None:
        about_sigma2 = (
            f"The model's sigma2 is {estimate(draws['sigma2'])}. It does not measure overdispersion, because it also "
            "depends on the prior and on how much the model's other terms explain."
        )
    elif variation is not None and variation.within.beyond_chance:
        about_sigma2 = (
            f"{opening}, the underlying log rates vary with an SD of {sd}, which is the square root of sigma2."
        )
    else:
        about_sigma2 = (
            f"{opening}, the underlying log rates have an estimated SD of {sd}, which is the square root of sigma2. "
            "The prior keeps this SD above zero, so rely only on the upper end of the interval."
        )
    return [_dispersion_sentence(panel, variation), about_sigma2]


def _dispersion_sentence(panel: Panel, variation: Variation | None) -> str:
    if variation is None:
        return "Too few counts are known, or large enough, to test for overdispersion."

    source = "the counts"
    if variation.areas != np.count_nonzero(panel.cells_per_unit):
        source += f" of the {variation.areas:,} areas with enough cases"
    ratio = variation.within
    verdict = "" if ratio.beyond_chance else ", which is not significant overdispersion at the 1% level"
    return (
        "After allowing for the area, the period and the covariates, the counts have "
        f"{with_interval(ratio.value, ratio.lower, ratio.upper)} times the variance of Poisson counts{verdict}. This "
        f"dispersion ratio comes from {source}, without any prior, and its range is a confidence interval."
    )
