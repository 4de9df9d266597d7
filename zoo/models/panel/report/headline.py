"""The policy's effect, as an economist would quote it."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.io.tables.spelling import as_text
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

# A percentage has no more decimals than this, however narrow its interval is.
MOST_DECIMALS = 6

# With errors more persistent than this, generalised least squares is closer to first differences than to levels.
SHORT_RUN_CORRELATION = 0.5

# With fewer treated clusters, a cluster-robust standard error is far too small.
FEWEST_FOR_CLUSTERED_ERRORS = 10


def percent(log_ratios: np.ndarray) -> str:
    """Write a log rate ratio and the ends of its interval as changes, such as '-4.1% (-7.0% to +1.2%)'.

    All three have the same decimals, which the interval's width sets, so an estimate near zero gets no false precision.
    """
    percentages = 100 * np.expm1(log_ratios)
    width = np.ptp(percentages)
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 1, MOST_DECIMALS)) if width > 0 else 1
    middle, lower, upper = (_signed_percent(percentage, decimals) for percentage in percentages)
    return f"{middle} ({lower} to {upper})"


def _signed_percent(percentage: float, decimals: int) -> str:
    if percentage >= 100:
        return f"+{number(percentage)}%"
    if round(percentage, decimals) == 0:
        return f"{0:.{decimals}f}%"
    return f"{percentage:+.{decimals}f}%"


def answer(
    terms: PanelTerms, response: str, draws: Draws, tables: dict[str, pd.DataFrame], objections: list[Check]
) -> list[str]:
    """Return paragraphs on the policy's effect on the rate, on the total count, and on the fixed-effects estimate.

    If there are `objections`, which are failed checks that call for another fit, a paragraph on those comes first.
    """
    data = terms.data
    policy = data.policy
    assert policy is not None
    is_short_run = _is_short_run(terms, draws)

    estimates = []
    comparisons = []
    disagree = False
    for column in policy.changed_columns(data.x)[:MOST_COEFFICIENTS]:
        beta = draws["beta"][:, column - 1]
        estimates.append(effect_sentences(data, column, beta, response, is_average="event_effect" in draws))

        classical = tables["fixed_effects"].iloc[column - 1]
        _, covariate_change = _contrast(data, column)
        comparisons.append(_fixed_effects_sentence(data, classical, column, covariate_change))
        disagree |= _disagree(classical, beta)

    if is_short_run:
        estimates.append("This is a short-run effect, estimated mainly from changes between one period and the next.")
    estimates.append(f"Ranges are {level_text()} intervals.")
    total = _total_sentence(policy, response, tables["counterfactual"].iloc[0], is_short_run)

    if objections:
        remedies = " ".join(check.remedy for check in objections)
        advice = f"Do not quote an effect from this fit. {remedies}"
        return [advice, " ".join(["The following estimates are in doubt.", *estimates, total]), " ".join(comparisons)]

    if disagree:
        comparisons.append(_disagreement_sentences(terms, is_short_run))
    if data.adoption is not None and data.adoption.is_before(data.unit).any():
        estimates.append(_parallel_trends_sentences(tables.get("event_study"), data.adoption.anticipation))
    return [" ".join(estimates), total, " ".join(comparisons)]


def _parallel_trends_sentences(event_study: pd.DataFrame | None, anticipation: int) -> str:
    """State the limit of the check of parallel trends, and count the event study's departures before adoption."""
    limit = "The check of the trend before adoption tests only a straight line"
    if event_study is None:
        return f"{limit}. Add --event-study to see each period before adoption."

    # A reference period has an interval of no width, and a period that cannot be estimated has none.
    before = event_study[event_study["since"] < -anticipation]
    estimated = before[before["effect_lower"] < before["effect_upper"]]
    if estimated.empty:
        return "There are too few periods before adoption to check that trends were parallel."

    excludes_zero = (estimated["effect_lower"] > 0) | (estimated["effect_upper"] < 0)
    return (
        f"The event study's interval excludes zero in {excludes_zero.sum()} of {counted(len(estimated), 'period')} "
        f"before adoption. {limit}, so look at the event-study plot before you read the effect as causal."
    )


def _is_short_run(terms: PanelTerms, draws: Draws) -> bool:
    """Whether the errors persist so much that one coefficient is estimated mostly from successive periods."""
    if terms.errors != "persistent" or terms.event_study is not None or not terms.data.rough.overdispersed:
        return False
    return bool(np.median(draws["rho_cell"]) > SHORT_RUN_CORRELATION)


def effect_sentences(data: PanelData, column: int, beta: np.ndarray, response: str, is_average: bool) -> str:
    """Describe one column's effect on the rate. `is_average` says that `beta` is an event study's mean effect."""
    condition, covariate_change = _contrast(data, column)
    bounds = quantiles(covariate_change * beta)
    averaged = " on average over the treated units and periods" if is_average else ""
    text = f"{condition}, the rate of {response} changes by {percent(bounds)}{averaged}."

    _, lower, upper = bounds
    if lower <= 0 <= upper:
        text += " The interval includes zero, so the direction of the effect is uncertain."
    return text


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
            condition, covariate_change = _contrast(data, column)
            term = condition.removeprefix("With ")

        log_ratios = quantiles(covariate_change * draws["beta"][:, column - 1])
        effects.append(Result.of_bounds(f"Change in the rate of {response}, %", term, 100 * np.expm1(log_ratios)))

        row = tables["fixed_effects"].iloc[column - 1]
        if column in of_policy and not np.isnan(row["se"]):
            changes = 100 * np.expm1(covariate_change * bounds_of(row, "effect").astype(float))
            classical.append(Result.of_bounds("Fixed-effects estimate (confidence interval), %", term, changes))

    total = Result.of_bounds(
        f"Change in the total of {response}",
        f"{policy.column} as observed v always {as_text(policy.without)}",
        bounds_of(tables["counterfactual"].iloc[0], "difference"),
    )
    return [*effects, *classical, total]


def _contrast(data: PanelData, column: int) -> tuple[str, float]:
    """Return the opening of a sentence about one coefficient, and the change in the covariate that it names."""
    policy = data.policy
    if policy is None or policy.switch is None or policy.switch.column != column:
        return contrast(data.design, data.x, column)

    switch = policy.switch
    change_when_on = (switch.on - switch.off) * data.design.scale[column]
    in_force = "= 1" if switch.is_share else "in force"
    return f"With {policy.column} {in_force}, compared with {policy.column} = {as_text(policy.without)}", change_when_on


def _total_sentence(policy: Policy, response: str, total: pd.Series, is_short_run: bool) -> str:
    """Say how many events the policy added or averted, given the counterfactual's row for all units."""
    median, lower, upper = bounds_of(total, "difference").astype(float)
    change = f"differs by {number(median)} ({span(lower, upper)}) from what"
    if upper <= 0:
        change = f"is lower by {number(-median)} ({span(-upper, -lower)}) than"
    elif lower >= 0:
        change = f"is higher by {number(median)} ({span(lower, upper)}) than"

    opening = "If the long-run effect is the same, the" if is_short_run else "The"
    return (
        f"{opening} total of {response} over all units and periods {change} it would have been if {policy.column} had "
        f"always been {as_text(policy.without)}."
    )


def _fixed_effects_sentence(data: PanelData, classical: pd.Series, column: int, covariate_change: float) -> str:
    """Quote a row of the fixed-effects table, for the same change in the covariate as the model's estimate."""
    name = data.design.labels[column].text
    if np.isnan(classical["se"]):
        return f"Two-way fixed effects give no estimate for {name}."

    estimate, *ends = covariate_change * bounds_of(classical, "effect").astype(float)
    level = "unit" if data.clusters is None else data.clusters.column
    sentence = (
        "For comparison, a two-way fixed-effects Poisson regression gives "
        f"{percent(np.array([estimate, *sorted(ends)]))}, a point estimate with a {level_text()} confidence "
        f"interval. Its coefficient of {name} is "
        f"{number(classical['effect'], 4)}, with standard error {number(classical['se'], 4)}, clustered by {level}."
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


def _disagreement_sentences(terms: PanelTerms, is_short_run: bool) -> str:
    """Give the possible reasons for a disagreement, none of which the data establish, and say what to report."""
    finding = "The two methods disagree."
    if not (terms.within and terms.errors == "persistent"):
        return f"{finding} Fit again with --robust, and report that estimate."

    if terms.event_study is not None:
        return (
            f"{finding} Fixed effects use earlier adopters as controls, which biases them if the effect changes over "
            "time. Report the model's estimate."
        )

    later = " --event-study estimates the effect at each horizon." if terms.data.adoption is not None else ""
    if not is_short_run:
        return f"{finding} They weight the units and periods differently. Report both estimates.{later}"
    return (
        f"{finding} Fixed effects also compare distant periods, so the gap could come from an effect that changes over "
        f"time, or from unrelated trends that differ between units. This fit cannot tell which, so report both.{later}"
    )
