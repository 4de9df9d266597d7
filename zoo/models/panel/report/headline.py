"""The policy's effect, as an economist would quote it."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.io.tables.table import as_text
from zoo.models.base import Check, Draws
from zoo.models.content import bounds_of, number, quantiles, span
from zoo.models.headline import Result
from zoo.models.level import level_text
from zoo.models.panel.data import PanelData
from zoo.models.panel.data.policy import Policy
from zoo.models.panel.terms import PanelTerms
from zoo.models.wording import compared, contrast

# A policy with more coefficients than this has only its first ones quoted.
MOST_COEFFICIENTS = 3

# With fewer treated clusters, a cluster-robust standard error is far too small.
FEWEST_FOR_CLUSTERED_ERRORS = 10


def percent(log_ratios: np.ndarray) -> str:
    """Write a log rate ratio and the ends of its interval as changes, such as '-4.1% (-7.0% to +1.2%)'."""
    middle, lower, upper = (_signed_percent(percentage) for percentage in 100 * np.expm1(log_ratios))
    return f"{middle} ({lower} to {upper})"


def _signed_percent(percentage: float) -> str:
    sign = "+" if percentage > 0 else ""
    return f"{sign}{number(percentage)}%"


def answer(
    terms: PanelTerms, response: str, draws: Draws, tables: dict[str, pd.DataFrame], objections: list[Check]
) -> list[str]:
    """Return a paragraph on the model's estimate of the policy's effect, and one on the fixed-effects estimate.

    If there are `objections`, which are failed checks that call for another fit, a paragraph on those comes first.
    """
    data = terms.data
    policy = data.policy
    assert policy is not None
    has_event_study = "event_effect" in draws
    averaged = " on average over the treated rows" if has_event_study else ""

    estimates = []
    disagree = False
    comparisons = [f"Ranges are {level_text()} intervals."]
    for column in policy.changed_columns(data.x)[:MOST_COEFFICIENTS]:
        condition, covariate_change = _policy_contrast(data, policy, column)
        beta = draws["beta"][:, column - 1]
        effect = percent(quantiles(covariate_change * beta))
        estimates.append(f"{condition}, the rate of {response} changes by {effect}{averaged}.")

        classical = tables["fixed_effects"].iloc[column - 1]
        comparisons.append(_fixed_effects_sentence(data, classical, column, covariate_change))
        disagree |= _disagree(classical, beta)

    estimates.append(_total_sentence(policy, response, tables["counterfactual"].iloc[0]))
    if objections:
        remedies = " ".join(check.remedy for check in objections)
        advice = f"Do not quote an effect from this fit, but fit again. {remedies}"
        return [advice, " ".join(["What this fit gives is in doubt:", *estimates]), " ".join(comparisons)]

    if disagree:
        comparisons.append(_disagreement_sentence(terms))
    return [" ".join(estimates), " ".join(comparisons)]


def results(data: PanelData, response: str, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[Result]:
    """List the covariates' effects with the policy's first, the fixed-effects estimates, and the policy's total."""
    policy = data.policy
    if policy is None:
        return []

    of_policy = list(policy.changed_columns(data.x))
    others = [column for column in range(1, data.x.shape[1]) if column not in of_policy]
    effects = []
    classical = []
    for column in [*of_policy, *others]:
        term, covariate_change = compared(data.design, data.x, column)
        if column in of_policy and policy.switch is not None:
            condition, covariate_change = _policy_contrast(data, policy, column)
            term = condition.removeprefix("With ")

        log_ratios = quantiles(covariate_change * draws["beta"][:, column - 1])
        effects.append(Result.of_bounds(f"Change in the rate of {response}, %", term, 100 * np.expm1(log_ratios)))

        row = tables["fixed_effects"].iloc[column - 1]
        if column in of_policy and not np.isnan(row["se"]):
            changes = 100 * np.expm1(covariate_change * bounds_of(row, "effect").astype(float))
            classical.append(Result.of_bounds("Two-way fixed-effects estimate, %", term, changes))

    total = Result.of_bounds(
        f"Change in the total of {response}",
        f"{policy.column} as it was, against {as_text(policy.without)} throughout",
        bounds_of(tables["counterfactual"].iloc[0], "difference"),
    )
    return [*effects, *classical, total]


def _policy_contrast(data: PanelData, policy: Policy, column: int) -> tuple[str, float]:
    """Return the opening of a sentence about one coefficient, and the change in the covariate that it names."""
    switch = policy.switch
    if switch is None:
        return contrast(data.design, data.x, column)

    change_when_on = (switch.on - switch.off) * data.design.scale[column]
    in_full = " = 1" if switch.is_share else ""
    return f"With {policy.column}{in_full}, against {policy.column} = {as_text(policy.without)}", change_when_on


def _total_sentence(policy: Policy, response: str, total: pd.Series) -> str:
    """Say how many events the policy added or averted, given the counterfactual's row for all units."""
    median, lower, upper = bounds_of(total, "difference").astype(float)
    change = f"changes by {number(median)} ({span(lower, upper)}), against what"
    if upper <= 0:
        change = f"is lower by {number(-median)} ({span(-upper, -lower)}) than"
    elif lower >= 0:
        change = f"is higher by {number(median)} ({span(lower, upper)}) than"

    absent = f"{policy.column} = {as_text(policy.without)}"
    sentence = f"Over all units and periods, the total of {response} {change} it would be with {absent} throughout."
    if lower < 0 < upper:
        sentence += " The data do not settle the direction."
    return sentence


def _fixed_effects_sentence(data: PanelData, classical: pd.Series, column: int, covariate_change: float) -> str:
    """Quote a row of the fixed-effects table, for the same change in the covariate as the model's estimate."""
    name = data.design.labels[column].text
    if np.isnan(classical["se"]):
        return f"Two-way fixed effects give no estimate for {name}."

    estimate, *ends = covariate_change * bounds_of(classical, "effect").astype(float)
    level = "unit" if data.clusters is None else data.clusters.column
    sentence = (
        f"For comparison, two-way fixed effects, clustered by {level}, give "
        f"{percent(np.array([estimate, *sorted(ends)]))}: a coefficient of {number(classical['effect'], 4)} for "
        f"{name}, with standard error {number(classical['se'], 4)}."
    )
    if classical["treated_clusters"] < FEWEST_FOR_CLUSTERED_ERRORS:
        few = counted(classical["treated_clusters"], f"treated {data.cluster_noun}")
        sentence += f" With only {few}, that clustered interval is too narrow, so do not rely on it."
    return sentence


def _disagree(classical: pd.Series, beta: np.ndarray) -> bool:
    """Whether each method's estimate lies outside the other method's interval."""
    median, lower, upper = quantiles(beta)
    is_outside_classical = median < classical["effect_lower"] or median > classical["effect_upper"]
    return bool(is_outside_classical and not lower <= classical["effect"] <= upper)


def _disagreement_sentence(terms: PanelTerms) -> str:
    finding = "The two methods disagree."
    if not (terms.within and terms.errors == "persistent"):
        return f"{finding} The estimate to quote is that of a fit with --robust."

    if terms.event_study is not None:
        return (
            f"{finding} Fixed effects take earlier adopters as controls, which misleads if the effect changes with "
            "time. Quote the model's estimate."
        )

    later = " --event-study follows the effect further." if terms.data.adoption is not None else ""
    return (
        f"{finding} Fixed effects compare distant periods, between which units drift apart for other reasons too. "
        f"Quote the model's estimate, as the effect soon after a change in the policy.{later}"
    )
