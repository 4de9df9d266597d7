"""Which group the others are compared with."""

import re
from collections.abc import Sequence

from zoo.errors import InputError, suggestion
from zoo.io.tables.coding import is_alphabetical
from zoo.io.tables.table import id_key

# A word by which a label says that its arm is the comparator.
COMPARATOR_WORD = re.compile(
    r"(?<![a-z])"
    r"(placebo|pbo|pla|control|ctrl|sham|vehicle|tau|usual|standard|soc|wait(ing)?[ _-]?list|untreated)"
    r"(?![a-z])",
    re.IGNORECASE,
)


def comparators(labels: Sequence[str]) -> list[str]:
    """Return the labels that name a comparator. 'Drug + placebo' is one only if no label without a plus sign is."""
    matches = [label for label in labels if COMPARATOR_WORD.search(label) or label.casefold() in ("none", "no")]
    single_treatments = [label for label in matches if "+" not in label]
    return single_treatments or matches


def choose_reference(groups: list[str], named: str, declared_order: Sequence[str]) -> int:
    """Return the index of the reference group.

    It is the `named` group. Failing that, it is the first level of a factor whose order was chosen on purpose, or else
    the first group whose label names a comparator, or else the first group.

    Raises
    ------
    InputError
        If `named` is not one of the groups.
    """
    if named:
        return _find_named(groups, named)

    candidates = comparators(groups)
    levels = [level for level in declared_order if level in groups]
    if levels and not (candidates and is_alphabetical(levels)):
        return groups.index(levels[0])
    if candidates:
        return groups.index(candidates[0])
    return 0


def _find_named(groups: list[str], named: str) -> int:
    if named in groups:
        return groups.index(named)
    for m, group in enumerate(groups):
        if id_key(group).casefold() == id_key(named).casefold():
            return m
    raise InputError(f"--reference {named} is not one of the groups. {suggestion(named, groups)}")
