"""Which group the others are compared with."""

import re
from collections.abc import Sequence

from zoo.errors import InputError, suggestion
from zoo.io.tables.coding import is_alphabetical
from zoo.io.tables.table import id_key

_COMPARATOR = re.compile(
    r"(?<![a-z])(placebo|pbo|pla|control|ctrl|sham|vehicle|tau|usual|standard|soc|wait(ing)?[ _-]?list|untreated)"
    r"(?![a-z])|^(none|no)$",
    re.IGNORECASE,
)


def reference_of(groups: list[str], named: str, notes: list[str], order: Sequence[str] = ()) -> int:
    """The one that is named; or else the first of a factor's `order`, if that is more than alphabetical; or else the
    first whose label says that it is a comparator; or else the first."""
    if named:
        found = [m for m, group in enumerate(groups) if id_key(group).casefold() == id_key(named).casefold()]
        if not found:
            raise InputError(f"--reference {named} is not one of the groups. {suggestion(named, groups)}")
        return groups.index(named) if named in groups else found[0]
    plain = [m for m, group in enumerate(groups) if _COMPARATOR.search(group)]
    chosen = min(plain, key=lambda m: "+" in groups[m], default=0)
    if (levels := [level for level in order if level in groups]) and not (plain and is_alphabetical(levels)):
        chosen = groups.index(levels[0])
    if len(groups) > 1:
        notes.append(f"The groups are compared with {groups[chosen]}; --reference changes that.")
    return chosen
