"""The answer of `binary-mixture`, and its headline quantities: the covariates' effects, and how clusters differ."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.contrasts import PER_UNIT
from zoo.models.content import number, quantiles, span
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
        median, lower, upper = quantiles(100 * draws["risk_difference"][:, k])
        sentence = (
            f"{_comparison(outcomes, label)}, the probability of {outcomes.event} in the population is "
            f"{number(abs(median))} percentage points {_direction(median)} "
            f"({level_text()} credible interval: {_interval(lower, upper)})."
        )
        if lower <= 0 <= upper:
            sentence += " The data do not settle the direction."
        sentences.append(sentence)

    median, lower, upper = quantiles(draws["sd_unit"])
    spread = (
        f"The random intercepts of the {len(outcomes.units):,} clusters have an SD of {number(median)} on the "
        f"{_scale(is_logit)} scale ({level_text()} credible interval: {span(lower, upper)})."
    )
    return [*sentences, spread]


def _comparison(outcomes: Outcomes, label: str) -> str:
    """Turn a contrast's label, such as 'smoke, 1 against 0', into the start of a sentence."""
    name = max((name for name in outcomes.columns if label.startswith(f"{name}, ")), key=len)
    words = label.removeprefix(f"{name}, ")
    if words == PER_UNIT:
        return f"Where {name} is higher by 1"
    return f"Where {name} is {' rather than '.join(words.rsplit(' against ', 1))}"


def _direction(change: float) -> str:
    return "higher" if change >= 0 else "lower"


def _interval(lower: float, upper: float) -> str:
    if lower < 0 < upper:
        return f"{number(-lower)} lower to {number(upper)} higher"
    return span(lower, upper) if lower >= 0 else span(-upper, -lower)
