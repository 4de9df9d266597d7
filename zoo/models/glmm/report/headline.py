"""The headline quantities: each covariate's average effect, and the variance components."""

import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import bounds_of
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.report.sentences import SCALES, shown_step
from zoo.models.glmm.results import PER_UNIT, RATIO_NAMES
from zoo.models.headline import Result


def results(data: MixedData, draws: Draws, effects: pd.DataFrame | None) -> list[Result]:
    """List the effects, or the intercept if there are none, and then the SDs and the dispersion."""
    scale = f"on the {SCALES[data.outcome.likelihood]} scale"
    if effects is None:
        rows = [Result.of_draws(f"Intercept {scale}", data.outcome.label, draws["beta"][:, 0])]
    else:
        rows = [_effect(data, effect) for _, effect in effects.iterrows()]

    if "sd" in draws:
        for label, column in zip(data.labels["sd"], draws["sd"].T, strict=True):
            rows.append(Result.of_draws(f"Random-effect SD {scale}", label, column))
    for name, quantity in (("sigma", "Residual SD"), ("dispersion", "Dispersion (negative binomial shape)")):
        if name in draws:
            rows.append(Result.of_draws(quantity, data.outcome.label, draws[name]))
    return rows


def _effect(data: MixedData, effect: pd.Series) -> Result:
    step = shown_step(data, effect)
    contrast = f"per {step:,g}" if effect["contrast"] == PER_UNIT else effect["contrast"]
    term = f"{effect['covariate']}, {contrast}"

    likelihood = data.outcome.likelihood
    if likelihood == "gaussian":
        return Result.of_bounds("Change in the mean", term, step * bounds_of(effect, "effect").astype(float))
    ratio = RATIO_NAMES[likelihood]
    return Result.of_bounds(ratio.replace("_", " ").capitalize(), term, bounds_of(effect, ratio).astype(float) ** step)
