"""The trial's answer in words: the last contrasts, their strata or subgroups, and their sensitivity to dropout."""

import pandas as pd

from zoo.errors import counted, listing
from zoo.models.content import bounds_of, number, with_interval
from zoo.models.covariance.data import Visits
from zoo.models.covariance.report.dropout import last_contrasts, tipping_curve
from zoo.models.covariance.report.headline import main_contrasts, visit_name
from zoo.models.covariance.results.imputation import JUMP_TO_REFERENCE, MAR
from zoo.models.level import level_text
from zoo.models.wording import chance_in_words

# The answer names this many arms, and this many subgroups. The tables have them all.
MOST_NAMED = 4


def answer(visits: Visits, roles: dict[str, str], tables: dict[str, pd.DataFrame]) -> list[str]:
    """Return up to three paragraphs, each of which covers every arm at the last time when it can be compared."""
    last = main_contrasts(tables).dropna(subset="difference").groupby("group", sort=False).tail(1)
    contrasts = [row for _, row in last.head(MOST_NAMED).iterrows()]
    if not contrasts:
        return []

    effects = [_effect(visits, roles, contrast) for contrast in contrasts]
    effects.append(f"Ranges are {level_text()} credible intervals.")
    if len(last) > len(contrasts):
        effects.append(f"The tables have {counted(len(last) - len(contrasts), 'more comparison')}.")

    breakdown = []
    if "overall" in tables:
        breakdown += _strata(visits, contrasts)
    elif "subgroups" in tables:
        breakdown += [_subgroups(roles, tables["subgroups"], contrast) for contrast in contrasts]

    dropout = []
    for contrast in contrasts:
        dropout += _dropout(tables, contrast["group"], _arm_name(visits, roles, contrast["group"]))
    if dropout:
        dropout.insert(0, "These estimates assume that dropout is missing at random.")
    return [" ".join(sentences) for sentences in (effects, breakdown, dropout) if sentences]


def _arm_name(visits: Visits, roles: dict[str, str], label: str) -> str:
    """Put the column's name before a numbered arm, as in 'diet 2'."""
    if not label[0].isdecimal():
        return label
    strata = visits.arms.control.strata
    columns = [column.strip() for column in roles["group"].split("*") if column.strip() not in strata]
    return f"{'*'.join(columns)} {label}"


def _effect(visits: Visits, roles: dict[str, str], contrast: pd.Series) -> str:
    """Give one contrast, and say what its interval shows about the direction of the effect."""
    arm = _arm_name(visits, roles, contrast["group"])
    reference = _arm_name(visits, roles, contrast["reference"])
    kind = "adjusted mean" if visits.covariates.names else "mean"
    median, lower, upper = bounds_of(contrast, "difference")
    estimate = (
        f"At {visit_name(visits, roles, contrast['time'])}, the difference in {kind} {roles['response']}, {arm} minus "
        f"{reference}, is {with_interval(median, lower, upper)}."
    )

    direction = "higher" if median > 0 else "lower"
    probability = contrast["probability_positive"] if median > 0 else 1 - contrast["probability_positive"]
    evidence = f"probability that {arm} has the {direction} mean is {chance_in_words(probability)}."
    if lower <= 0 <= upper:
        return f"{estimate} The interval includes zero, so the direction is uncertain: the {evidence}"
    return f"{estimate} The {evidence}"


def _strata(visits: Visits, contrasts: list[pd.Series]) -> list[str]:
    """Say what the overall contrasts average over."""
    arms = visits.arms
    n_strata = len(set(arms.stratum_of))
    sentences = [
        f"The arms are compared within each stratum of {' and '.join(arms.control.strata)}, and the difference above "
        "is the average of those comparisons, weighted by the strata's numbers of subjects."
    ]
    for contrast in contrasts:
        n_compared = len(arms.compared_with_treatment(contrast["group"]))
        if n_compared < n_strata:
            sentences.append(
                f"For {contrast['group']}, the average covers only the {n_compared} of the {n_strata} strata that "
                f"have both {contrast['group']} and {contrast['reference']}."
            )
    return sentences


def _subgroups(roles: dict[str, str], subgroups: pd.DataFrame, contrast: pd.Series) -> str:
    """Give one contrast in each level of --subgroup and, if there are two levels, the difference between them."""
    rows = subgroups[(subgroups["group"] == contrast["group"]) & (subgroups["time"] == contrast["time"])]
    phrases: dict[str, list[str]] = {"within": [], "between": []}
    for _, row in rows.iterrows():
        phrases[row["comparison"]].append(f"{with_interval(*bounds_of(row, 'difference'))} for {row['subgroup']}")

    sentence = (
        f"By {roles['subgroup']}, {contrast['group']} minus {contrast['reference']} is "
        f"{listing(phrases['within'], MOST_NAMED)}."
    )
    if len(phrases["between"]) == 1:
        sentence += f" The interaction is {phrases['between'][0]}."
    return sentence


def _dropout(tables: dict[str, pd.DataFrame], group: str, name: str) -> list[str]:
    """Say how the last contrast of `group`, which is called `name`, stands if its dropout is not at random."""
    is_overall = "overall" in tables
    last = last_contrasts(tables["overall" if is_overall else "dropout"])
    row = last[(last["group"] == group) & (last["assumption"] == JUMP_TO_REFERENCE)].iloc[0]
    if not row["dropouts"]:
        return []

    sentences = [
        f"In the {name} arm, {row['dropouts']:,} of {counted(row['subjects'], 'subject')} dropped out. If those "
        "dropouts lose the treatment's effect (jump to reference), the difference is "
        f"{with_interval(*bounds_of(row, 'difference'))}."
    ]
    tipping_point = 0 if is_overall else tipping_curve(tables["tipping"], group, MAR)["tipping_point"].iloc[0]
    if tipping_point:
        direction = "higher" if tipping_point > 0 else "lower"
        sentences.append(
            "The interval of the main estimate would reach zero if those dropouts' missing values were "
            f"{number(abs(tipping_point))} {direction} than predicted under missing at random (the tipping point)."
        )
    return sentences
