"""The headline quantities: each covariate's average effect, the interactions, and the variance components."""

import pandas as pd

from zoo.errors import listing
from zoo.models.base import Draws
from zoo.models.content import bounds_of
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.report.interactions import interactions, measure, modifiers
from zoo.models.glmm.report.sentences import SCALES
from zoo.models.glmm.results import PER_UNIT, RATIO_NAMES, shown_step
from zoo.models.headline import Result


def results(data: MixedData, draws: Draws, effects: pd.DataFrame | None) -> list[Result]:
    """List the effects and interactions, or the intercept if there are none, and then the SDs and the dispersion."""
    scale = f"on the {SCALES[data.outcome.likelihood]} scale"
    if effects is None:
        rows = [Result.of_draws(f"Intercept {scale}", data.outcome.label, draws["beta"][:, 0])]
    else:
        rows = _fixed_effects(data, draws, effects)

    if "sd" in draws:
        for label, column in zip(data.labels["sd"], draws["sd"].T, strict=True):
            rows.append(Result.of_draws(f"Random-effect SD {scale}", label, column))
    for name, quantity in (("sigma", "Residual SD"), ("dispersion", "Dispersion (negative binomial shape)")):
        if name in draws:
            rows.append(Result.of_draws(quantity, data.outcome.label, draws[name]))
    return rows


def _fixed_effects(data: MixedData, draws: Draws, effects: pd.DataFrame) -> list[Result]:
    terms = interactions(data, draws, effects)
    rows = [_effect(data, effect, modifiers(terms, effect["covariate"])) for _, effect in effects.iterrows()]

    products = []
    for term in terms:
        for coefficient in term.coefficients:
            if coefficient.is_product:
                products.append(Result.of_bounds(measure(data).capitalize(), coefficient.label, coefficient.bounds))
            else:
                rows.append(Result.of_bounds(rows[0].quantity, coefficient.label, coefficient.bounds))
    return rows + products


def _effect(data: MixedData, effect: pd.Series, averaged_over: list[str]) -> Result:
    step = shown_step(data, effect)
    contrast = f"per {step:,g}" if effect["contrast"] == PER_UNIT else effect["contrast"]
    term = f"{effect['covariate']}, {contrast}"
    if averaged_over:
        term += f", averaged over {listing(averaged_over)}"

    likelihood = data.outcome.likelihood
    if likelihood == "gaussian":
        return Result.of_bounds("Change in the mean", term, step * bounds_of(effect, "effect").astype(float))
    ratio = RATIO_NAMES[likelihood]
    return Result.of_bounds(ratio.replace("_", " ").capitalize(), term, bounds_of(effect, ratio).astype(float) ** step)
