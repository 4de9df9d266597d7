"""Warnings about fresh input, where something in the table speaks against what `prepare` assumed."""

import re

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from zoo.errors import listing
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import name_key
from zoo.io.times.visits import Labels
from zoo.models.covariance.data.arms import COMPARATOR_WORD, TREATMENT_NAMES, comparators
from zoo.models.covariance.data.covariates import is_constant_within
from zoo.models.covariance.data.preparation import prepare
from zoo.models.covariance.data.visits import Visits
from zoo.models.covariance.settings import polynomial_degree
from zoo.models.spec import Options

# A covariate is taken for the baseline if it equals the first measurement for this share of the subjects.
_MOSTLY = 0.9

# A covariate differs between the groups if a one-way analysis of variance has a p-value below this.
_CLEAR_DIFFERENCE = 1e-3


def review(dataset: Dataset, options: Options) -> list[str]:
    """Return the warnings for a new fit, each of which names the flag that settles it."""
    visits = prepare(dataset, options)
    warnings = []
    if "group" not in dataset.roles:
        warnings += _unused_arm(dataset, visits)
    if visits.has_contrasts and not options["reference"]:
        warnings += _doubtful_reference(visits)
    if visits.has_contrasts:
        warnings += _comparisons_across_strata(dataset, visits)
        warnings += _covariates_that_follow_the_arm(visits)
    warnings += _baseline_fitted_twice(visits)
    warnings += _uneven_labels(visits, options["mean"])
    return warnings


def _unused_arm(dataset: Dataset, visits: Visits) -> list[str]:
    """Warn if the subjects are pooled although a column that is not fitted looks like their arm."""
    table = dataset.table
    fitted = {table.find(column) for column in [*dataset.roles.values(), *visits.covariates.rows.frame]}
    subjects = table.ids(dataset.roles["unit"])

    for column in table.columns:
        levels = table.distinct(column)
        if column in fitted or not 1 < len(levels) <= len(visits.units) / 2:
            continue
        looks_like_an_arm = name_key(column) in TREATMENT_NAMES or any(map(COMPARATOR_WORD.search, levels))
        if looks_like_an_arm and is_constant_within(pd.Series(table.text(column)), subjects):
            return [
                f"All the subjects are fitted as one group, but '{column}' looks like their arm ({listing(levels, 4)})."
                f' To compare the arms, add --group "{column}".'
            ]
    return []


def _doubtful_reference(visits: Visits) -> list[str]:
    """Warn if another arm than the guessed reference is labelled as a comparator."""
    reference, treatments, _ = visits.arms.control
    rivals = [group for group in comparators(treatments) if _without_strata(group) != _without_strata(reference)]
    if not rivals:
        return []
    return [
        f"The groups are compared with '{reference}', but '{rivals[0]}' looks like a control arm. Name the comparator, "
        f'as --reference "{rivals[0]}" or --reference "{reference}".'
    ]


def _comparisons_across_strata(dataset: Dataset, visits: Visits) -> list[str]:
    """Warn if --group has several columns, and its arms are not all compared with a control of their own stratum."""
    arms = visits.arms
    control = arms.control
    if control.strata:
        paired = {*arms.compared, *arms.reference[arms.compared]}
        alone = [name for arm, name in enumerate(arms.names) if arm not in paired]
        if not alone:
            return []
        return [
            f"There is no contrast for {listing(alone)}, since no group with the same {listing(control.strata)} is "
            "there to compare with. To compare every group with one, give --reference its whole label."
        ]

    table = dataset.table
    columns = table.factors(dataset.roles["group"])
    are_crossed = all(len(table.distinct(column)) < len(arms.names) for column in columns)
    if len(columns) == 1 or not are_crossed:
        return []
    return [
        f"Every group is compared with '{control.label}', so a contrast may mix the effects of {listing(columns)}. To "
        "compare within strata, give --reference the control's label in one of those columns alone."
    ]


def _without_strata(group: str) -> list[str]:
    """Blank the parts of a label that name no comparator, so that Placebo/F and Placebo/M are the same arm."""
    if not COMPARATOR_WORD.search(group):
        return [group]
    return [part if COMPARATOR_WORD.search(part) else "" for part in re.split(r"[/_:|,]", group)]


def _covariates_that_follow_the_arm(visits: Visits) -> list[str]:
    """Warn of a time-varying covariate whose change differs between the arms, since it may mediate their effect."""
    rows = visits.covariates.rows
    order = np.argsort(rows.time, kind="stable")
    warnings = []
    for column in visits.covariates.time_varying:
        if is_constant_within(rows.frame[column], rows.group * visits.n_times + rows.time):
            continue  # it is the arms' schedule, which their means hold
        by_subject = pd.get_dummies(rows.frame[[column]]).astype(float).iloc[order].groupby(rows.unit[order])
        change = (by_subject.mean() - by_subject.first()).to_numpy()
        if _differs_between_groups(change, visits.group):
            warnings.append(
                f"'{column}' changes during the study, and differently in each group. Adjusting for it removes any "
                "part of the treatment's effect that acts through it. To estimate the total effect, take it out of "
                "--covariates, or use its value at baseline."
            )
    return warnings


def _differs_between_groups(values: np.ndarray, group: np.ndarray) -> bool:
    """Return whether a one-way analysis of variance finds a clear difference in any (subject, column) of `values`."""
    fitted = pd.DataFrame(values).groupby(group).transform("mean").to_numpy()
    between_df = group.max()
    within_df = len(group) - between_df - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        between = ((fitted - values.mean(axis=0)) ** 2).sum(axis=0) / between_df
        within = ((values - fitted) ** 2).sum(axis=0) / within_df
        p_values = fdtrc(between_df, within_df, between / within)
    return bool((p_values < _CLEAR_DIFFERENCE / values.shape[1]).any())


def _baseline_fitted_twice(visits: Visits) -> list[str]:
    """Warn of a covariate that is the first visit's response for most subjects. If it is for all, `prepare` refuses."""
    rows = visits.covariates.rows
    is_first = rows.time == 0
    first_y = visits.y[rows.unit[is_first], 0]
    for column, values in rows.frame.select_dtypes("number").items():
        if np.mean(values.to_numpy()[is_first] == first_y) >= _MOSTLY:
            return [
                f"At {visits.times[0]} the response equals '{column}' for nearly every subject, so the baseline is "
                f'fitted as its own predictor. Leave that time out with --from "{visits.times[1]}".'
            ]
    return []


def _uneven_labels(visits: Visits, mean: str) -> list[str]:
    """Warn if a polynomial takes visits as evenly spaced although the numbers in their labels are not."""
    schedule = visits.schedule
    if not polynomial_degree(mean) or not isinstance(schedule, Labels) or schedule.timed:
        return []
    numbers = [float(number) for label in visits.times for number in re.findall(r"[0-9]+", label)[:1]]
    if len(set(np.diff(numbers))) < 2:
        return []
    return [
        f"The polynomial mean takes the visits as evenly spaced, but their labels ({listing(visits.times, 6)}) suggest "
        "otherwise. Give --time a column of numbers, or use --mean group-time."
    ]
