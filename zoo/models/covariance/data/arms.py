"""The arms of a trial, and which arm each is compared with.

A group has a mean and a covariance of its own. An arm is a value of --group. The two are the same thing unless
--subgroup divides each arm into a group for each of its levels.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing, suggestion
from zoo.io.tables.coding import is_alphabetical
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import numbered
from zoo.io.tables.spelling import id_key, name_key
from zoo.models.covariance.data.subjects import group_labels

# A word by which a label says that its arm is the comparator.
COMPARATOR_WORD = re.compile(
    r"(?<![a-z])"
    r"(placebo|pbo|pla|control|ctrl|sham|vehicle|tau|usual|standard|soc|wait(ing)?[ _-]?list|untreated)"
    r"(?![a-z])",
    re.IGNORECASE,
)

# Names of an arm's column that are not certain enough for it to be taken as --group unasked.
TREATMENT_NAMES = ("treatment", "treat", "trt", "therapy", "intervention", "condition")

_ARM_NAMES = ("arm", "armcd", "trtp", "trta", "trt01p", "trt01a", *TREATMENT_NAMES)


class Contrast(NamedTuple):
    """An arm's mean less its reference's: over all subjects, in one `level`, or in one level less another."""

    arm: str
    reference: str
    weights: np.ndarray  # of each group's mean
    level: str = ""
    other_level: str = ""

    @property
    def name(self) -> str:
        name = f"{self.arm} v {self.reference}"
        if self.other_level:
            return f"{name}: {self.level} less {self.other_level}"
        return f"{name}: {self.level}" if self.level else name


class Control(NamedTuple):
    """The treatment that the others are compared with, and the columns of --group that a comparison holds equal."""

    label: str
    treatments: list[str]
    strata: list[str]


@dataclass(frozen=True)
class Arms:
    """The arms, their groups and their comparisons.

    Attributes
    ----------
    names : list of str
    control : Control
    reference : (arm,) array
        The arm that each is compared with. An arm that is compared with none is its own reference.
    levels : list of str
        The levels of --subgroup. Without that flag there is one level, which has no name.
    groups : (arm, level) array
        The group of each arm and level.
    shares : (level,) array
        Each level's share of all the subjects.
    sizes : (arm,) array
        The number of subjects in each arm.
    treatment_of, stratum_of : list of str
        Each arm's treatment and its stratum, such as 'Drug' and 'sex F'. Without strata, the arm's name and ''.
    """

    names: list[str]
    control: Control
    reference: np.ndarray
    levels: list[str]
    groups: np.ndarray
    shares: np.ndarray
    sizes: np.ndarray
    treatment_of: list[str]
    stratum_of: list[str]

    @property
    def compared(self) -> list[int]:
        """The arms that have a reference other than themselves."""
        return [arm for arm, reference in enumerate(self.reference) if arm != reference]

    @property
    def weights(self) -> np.ndarray:
        """The (arm, group) weights that average each arm's groups over the levels of all the subjects."""
        return self.shares @ np.eye(self.groups.size)[self.groups]

    @property
    def reference_group(self) -> np.ndarray:
        """Each group's counterpart in its reference arm."""
        counterpart = np.empty(self.groups.size, dtype=int)
        counterpart[self.groups] = self.groups[self.reference]
        return counterpart

    def totals(self, counts: np.ndarray) -> np.ndarray:
        """Add up (group, time) counts by arm."""
        return counts[self.groups].sum(axis=1).astype(int)

    @property
    def contrasts(self) -> list[Contrast]:
        """Each compared arm less its reference, over all the subjects."""
        differences = self.weights - self.weights[self.reference]
        return [Contrast(self.names[arm], self.names[self.reference[arm]], differences[arm]) for arm in self.compared]

    @property
    def overall_contrasts(self) -> list[Contrast]:
        """Each treatment less the control, averaged over the strata that have both, by their numbers of subjects."""
        if not self.control.strata:
            return []

        stratum_sizes = pd.Series(self.sizes).groupby(self.stratum_of).transform("sum").to_numpy()
        differences = self.weights - self.weights[self.reference]
        contrasts = []
        for treatment in self.control.treatments:
            arms = self.compared_with_treatment(treatment)
            if arms:
                weights = np.average(differences[arms], axis=0, weights=stratum_sizes[arms])
                contrasts.append(Contrast(treatment, self.control.label, weights))
        return contrasts

    def compared_with_treatment(self, treatment: str) -> list[int]:
        """Return the compared arms that have this treatment, of which each stratum has at most one."""
        return [arm for arm in self.compared if self.treatment_of[arm] == treatment]

    @property
    def subgroup_contrasts(self) -> list[Contrast]:
        """Each of the `contrasts` in each level of --subgroup, and then in each level less each earlier one."""
        levels = self.levels
        if len(levels) == 1:
            return []

        indicators = np.eye(self.groups.size)[self.groups]
        contrasts = []
        for arm in self.compared:
            name = self.names[arm]
            reference = self.names[self.reference[arm]]
            within = indicators[arm] - indicators[self.reference[arm]]
            for weights, level in zip(within, levels, strict=True):
                contrasts.append(Contrast(name, reference, weights, level))
            for earlier, later in itertools.combinations(range(len(levels)), 2):
                interaction = within[later] - within[earlier]
                contrasts.append(Contrast(name, reference, interaction, levels[later], levels[earlier]))
        return contrasts


def build_arms(dataset: Dataset, factors: pd.DataFrame, group: np.ndarray, named_reference: str) -> Arms:
    """Find the arms and their references.

    Parameters
    ----------
    dataset : Dataset
    factors : DataFrame
        Each subject's values of the columns of --group and --subgroup.
    group : (subject,) array
        Each subject's group.
    named_reference : str
        The value of --reference.

    Raises
    ------
    InputError
        If the reference is not there, or the levels of --subgroup do not divide every arm.
    """
    subgroup = dataset.roles.get("subgroup")
    arm_factors = factors.drop(columns=[subgroup] if subgroup else [])
    names, arm = numbered(group_labels(arm_factors), dataset.id_order)
    levels, level = numbered(factors[subgroup] if subgroup else [""] * len(group), dataset.id_order)

    groups = np.full((len(names), len(levels)), -1)
    groups[arm, level] = group
    if subgroup:
        _require_crossed(subgroup, names, levels, groups)

    _, first_subject = np.unique(arm, return_index=True)
    by_arm = arm_factors.iloc[first_subject]
    control, reference = _references(dataset, by_arm, names, named_reference)
    return Arms(
        names=names,
        control=control,
        reference=reference,
        levels=levels,
        groups=groups,
        shares=np.bincount(level) / len(level),
        sizes=np.bincount(arm),
        treatment_of=group_labels(by_arm.drop(columns=control.strata)).tolist(),
        stratum_of=[_stratum_name(row, control.strata) for _, row in by_arm.iterrows()],
    )


def _stratum_name(values: pd.Series, strata: list[str]) -> str:
    return ", ".join(f"{column} {values[column]}" for column in strata)


def _require_crossed(subgroup: str, arms: list[str], levels: list[str], groups: np.ndarray) -> None:
    if len(levels) == 1:
        raise InputError(f"Every measured subject has {subgroup} {levels[0]}, so there are no subgroups to compare.")
    if len(arms) == 1:
        raise InputError("--subgroup compares the arms within each subgroup, so --group must give two or more arms.")
    if (groups < 0).any():
        arm, level = np.argwhere(groups < 0)[0]
        raise InputError(
            f"Nobody in '{arms[arm]}' has {subgroup} {levels[level]}. --subgroup needs every arm in each of its levels "
            f"({listing(levels, 6)}): merge the rare levels, or leave them out with --where."
        )


def _references(dataset: Dataset, factors: pd.DataFrame, names: list[str], named: str) -> tuple[Control, np.ndarray]:
    """Return the control, and each arm's reference. `factors` has a row for each arm.

    Where --group has several columns, one is the treatment and the others are strata, within which arms are compared.
    """
    names_a_whole_arm = bool(named) and _find(names, named) is not None
    has_one_reference = names_a_whole_arm or dataset.conventions.get("references") == "one"
    if len(factors.columns) > 1 and not has_one_reference:
        column = _treatment_column(factors, names, named)
        treatments, treatment = numbered(factors[column], dataset.id_order)
        chosen = choose_reference(treatments, named, dataset.table.order(column))
        strata = factors.drop(columns=column)
        stratum = group_labels(strata)
        control_in = {stratum[arm]: arm for arm in np.flatnonzero(treatment == chosen)}
        reference = np.array([control_in.get(label, arm) for arm, label in enumerate(stratum)])

        if (reference != np.arange(len(names))).any():
            return Control(treatments[chosen], treatments, list(strata.columns)), reference
        # No stratum has a comparison, so the other columns only subdivide the treatments, as a dose does.
        named = names[min(control_in.values())]

    chosen = choose_reference(names, named, dataset.table.order(dataset.roles.get("group", "")))
    return Control(names[chosen], names, strata=[]), np.full(len(names), chosen)


def _treatment_column(factors: pd.DataFrame, arms: list[str], named: str) -> str:
    """Return the column that holds the `named` reference, or else the first that looks like the treatment."""
    values = {column: factors[column].unique().tolist() for column in factors}
    if named:
        holders = [column for column in values if _find(values[column], named) is not None]
        if not holders:
            raise _unknown_reference(named, [*itertools.chain(*values.values()), *arms])
        return holders[0]

    with_comparator = [column for column in values if any(map(COMPARATOR_WORD.search, values[column]))]
    named_like_an_arm = [column for column in values if name_key(column) in _ARM_NAMES]
    return (with_comparator or named_like_an_arm or list(values))[0]


def comparators(labels: Sequence[str]) -> list[str]:
    """Return the labels that name a comparator. 'Drug + placebo' is one only if no label without a plus sign is."""
    matches = [label for label in labels if COMPARATOR_WORD.search(label) or label.casefold() in ("none", "no")]
    single_treatments = [label for label in matches if "+" not in label]
    return single_treatments or matches


def choose_reference(labels: list[str], named: str, declared_order: Sequence[str]) -> int:
    """Return the index of the reference among `labels`.

    It is the `named` label. Failing that, it is the first level of a factor whose order was chosen on purpose, or else
    the first label that names a comparator, or else the first label.

    Raises
    ------
    InputError
        If `named` is not one of the labels.
    """
    if named:
        index = _find(labels, named)
        if index is None:
            raise _unknown_reference(named, labels)
        return index

    candidates = comparators(labels)
    levels = [level for level in declared_order if level in labels]
    if levels and not (candidates and is_alphabetical(levels)):
        return labels.index(levels[0])
    if candidates:
        return labels.index(candidates[0])
    return 0


def _find(labels: list[str], named: str) -> int | None:
    if named in labels:
        return labels.index(named)
    for index, label in enumerate(labels):
        if id_key(label).casefold() == id_key(named).casefold():
            return index
    return None


def _unknown_reference(named: str, labels: list[str]) -> InputError:
    return InputError(f"--reference {named} is not one of the groups. {suggestion(named, labels)}")
