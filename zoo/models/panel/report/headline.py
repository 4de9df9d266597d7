"""The policy's effect, as an economist would quote it."""

import numpy as np
import pandas as pd

from zoo.io.tables.table import as_text
from zoo.models.base import Draws
from zoo.models.content import bounds_of, number, quantiles, span
from zoo.models.panel.data import PanelData
from zoo.models.panel.data.policy import Policy
from zoo.models.wording import contrast

# A policy with more coefficients than this has only its first ones quoted.
MOST_COEFFICIENTS = 3


def percent(log_ratios: np.ndarray) -> str:
    """Write a log rate ratio and the ends of its interval as changes, such as '-4.1% (-7.0% to +1.2%)'."""
    middle, lower, upper = (_signed_percent(percentage) for percentage in 100 * np.expm1(log_ratios))
    return f"{middle} ({lower} to {upper})"


def _signed_percent(percentage: float) -> str:
    sign = "+" if percentage > 0 else ""
    return f"{sign}{number(percentage)}%"


def answer(data: PanelData, response: str, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Return two paragraphs: the model's estimate of the policy's effect, and the fixed-effects estimate."""
    policy = data.policy
    assert policy is not None
    has_event_study = "event_effect" in draws
    averaged = " on average over the treated rows" if has_event_study else ""

    estimates = []
    comparisons = ["Ranges are 90% intervals."]
    for column in policy.changed_columns(data.x)[:MOST_COEFFICIENTS]:
        condition, covariate_change = _policy_contrast(data, policy, column)
        beta = draws["beta"][:, column - 1]
        effect = percent(quantiles(covariate_change * beta))
        estimates.append(f"{condition}, the rate of {response} changes by {effect}{averaged}.")

        classical = tables["fixed_effects"].iloc[column - 1]
        comparisons.append(_fixed_effects_sentence(classical, data.design.labels[column].text, covariate_change))
        if not has_event_study and _disagree(classical, beta):
            comparisons.append(_disagreement_sentence(has_persistent_errors="rho_cell" in draws))

    estimates.append(_total_sentence(policy, tables["counterfactual"].iloc[0]))
    return [" ".join(estimates), " ".join(comparisons)]


def _policy_contrast(data: PanelData, policy: Policy, column: int) -> tuple[str, float]:
    """Return the opening of a sentence about one coefficient, and the change in the covariate that it names."""
    if policy.binary_column(data.x) is None:
        return contrast(data.design, data.x, column)

    changes = data.x[:, column] - policy.x[:, column]
    change_when_on = changes[np.abs(changes).argmax()] * data.design.scale[column]
    return f"With {policy.column}, against {policy.column} = {as_text(policy.without)}", change_when_on


def _total_sentence(policy: Policy, total: pd.Series) -> str:
    """Say how many events the policy added or averted, given the counterfactual's row for all units."""
    difference = bounds_of(total, "difference").astype(float)
    verb = "gained"
    if difference[0] < 0:
        verb = "averted"
        difference = -difference

    median, *ends = difference
    lower, upper = sorted(ends)
    absent = f"{policy.column} = {as_text(policy.without)}"
    sentence = f"In all, {number(median)} were {verb} ({span(lower, upper)}), against {absent} throughout."
    if lower < 0 < upper:
        sentence += " The data do not settle the direction."
    return sentence


def _fixed_effects_sentence(classical: pd.Series, name: str, covariate_change: float) -> str:
    """Quote a row of the fixed-effects table, for the same change in the covariate as the model's estimate."""
    if np.isnan(classical["se"]):
        return f"Two-way fixed effects give no estimate for {name}."

    estimate, *ends = covariate_change * bounds_of(classical, "effect").astype(float)
    return (
        f"Two-way fixed effects, clustered by unit, give {percent(np.array([estimate, *sorted(ends)]))}: a coefficient "
        f"of {number(classical['effect'], 4)} for {name}, with standard error {number(classical['se'], 4)}."
    )


def _disagree(classical: pd.Series, beta: np.ndarray) -> bool:
    """Whether each method's estimate lies outside the other method's interval."""
    median, lower, upper = quantiles(beta)
    is_outside_classical = median < classical["effect_lower"] or median > classical["effect_upper"]
    return is_outside_classical and not lower <= classical["effect"] <= upper


def _disagreement_sentence(has_persistent_errors: bool) -> str:
    weighting = ", and weighs changes from one period to the next most" if has_persistent_errors else ""
    return (
        f"Neither interval holds the other's estimate. The model also compares units with one another{weighting}. "
        "Quote both."
    )
