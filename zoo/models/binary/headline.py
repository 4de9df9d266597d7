"""The answer of `binary-mixture`, and its headline quantities: the covariates' effects, and how clusters differ."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.binary.data import Outcomes
from zoo.models.content import estimate, quantiles
from zoo.models.headline import Result
from zoo.models.level import level_text

# The answer describes this many risk differences.
MOST_EFFECTS = 2


def _scale(is_logit: bool) -> str:
    return "log-odds" if is_logit else "link's"


def results(outcomes: Outcomes, draws: Draws, contrasts: list[str], is_logit: bool) -> list[Result]:
    """List the risk differences, which `contrasts` labels, the coefficients or odds ratios, and the clusters' SD."""
    rows = [
        Result.of_draws("Risk difference, in percentage points", label, 100 * draws["risk_difference"][:, k])
        for k, label in enumerate(contrasts)
    ]

    measure = "Odds ratio" if is_logit else "Coefficient"
    for name, where in (("beta_marginal", "in the population"), ("beta", "within a cluster")):
        for j, label in enumerate(outcomes.design.labels[1:], start=1):
            bounds = quantiles(draws[name][:, j])
            with np.errstate(over="ignore"):
                rows.append(Result.of_bounds(f"{measure} {where}", label.text, np.exp(bounds) if is_logit else bounds))
    return [*rows, Result.of_draws("SD of the clusters' intercepts", f"the {_scale(is_logit)} scale", draws["sd_unit"])]


def answer(outcomes: Outcomes, draws: Draws, contrasts: list[str], is_logit: bool) -> list[str]:
    """State the first risk differences in the population, and the SD of the clusters."""
    sentences = []
    for k, label in enumerate(contrasts[:MOST_EFFECTS]):
        points = 100 * draws["risk_difference"][:, k]
        sentence = (
            f"For {label}, the population's probability of {outcomes.event} changes by {estimate(points)} percentage "
            "points."
        )
        _, lower, upper = quantiles(points)
        if lower <= 0 <= upper:
            sentence += " The data do not settle the direction."
        sentences.append(sentence)

    spread = (
        f"The intercepts of the {len(outcomes.units):,} clusters have an SD of {estimate(draws['sd_unit'])} on the "
        f"{_scale(is_logit)} scale. Ranges are {level_text()} intervals."
    )
    return [*sentences, spread]
