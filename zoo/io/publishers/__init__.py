"""Publishers' layouts, recognised by their column names."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.publishers import eurostat, hiv, jhu, wonder, world_bank
from zoo.io.publishers.hiv import (
    area_and_year,
    is_aidsvu,
    is_aidsvu_by_state,
    is_atlasplus,
    is_subgroup,
    rate_column,
    require_one_release,
)
from zoo.io.reading import Reading
from zoo.io.tables.table import Published, Table, name_key

__all__ = [
    "area_and_year",
    "columns",
    "delimiter_of",
    "interpreted",
    "is_aidsvu",
    "is_aidsvu_by_state",
    "is_atlasplus",
    "is_subgroup",
    "join_keys",
    "rate_column",
    "require_one_release",
    "reviewed",
    "shared",
]

_AGGREGATES = {eurostat.NAME: eurostat.aggregates, world_bank.NAME: world_bank.aggregates}


def delimiter_of(content: str) -> str:
    """That of a layout in which it cannot be found by counting fields. Otherwise nothing."""
    return eurostat.delimiter_of(content) or wonder.delimiter_of(content)


def interpreted(table: Table, how: Reading, notes: list[str]) -> tuple[Table, Reading]:
    """The table with its publisher's codes as plain values, and how to read the rest of it."""
    if jhu.is_jhu(table):
        deaths = "deaths" in table.name.casefold() and len(how.values) > 1
        return jhu.by_country(table, how, notes), replace(how, values=("deaths",)) if deaths else how
    if is_aidsvu(table):
        return hiv.aidsvu(table, notes), how
    if is_atlasplus(table):
        return hiv.atlasplus(table, notes), replace(how, decimal=how.decimal or ".")
    for layout in (wonder, eurostat, world_bank):
        if layout.recognises(table) and (table := layout.tidied(table, how, notes)).published:
            named = [name for name in how.times if all(map(how.names, table.factors(name)))]
            labels = how.labels | {
                name_key(own) for own in (*columns(table.published, "unit"), *table.published.strata)
            }
            times = (*named, *columns(table.published, "time"))
            return table, replace(how, labels=labels, times=times, instruments=False)
    return table, how


def columns(published: Published | None, role: str) -> list[str]:
    """The publisher's column for a role, if it has one."""
    return [published.roles[role]] if published and published.roles.get(role) else []


def shared(tables: Sequence[Table]) -> Published | None:
    """What is known of these tables once they are stacked."""
    known = [(table.name, table.published) for table in tables if table.published]
    if len(known) < len(tables):
        return None
    name, first = known[0]
    for other, own in known:
        for role in ("unit", "time"):
            if own.roles.get(role) != first.roles.get(role):
                kinds = " and ".join(each.roles.get(role) or "no period" for each in (first, own))
                raise InputError(f"{name} and {other} cannot be stacked: they are by {kinds}.")
    return replace(first, warnings=tuple(dict.fromkeys(warning for _, own in known for warning in own.warnings)))


def join_keys(
    table: Table, other: Table, keys: Mapping[str, tuple[str, ...]], roles: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """`keys`, with the columns by which the publisher of `other` tells its rows apart."""
    found = dict(keys)
    for role in ("unit", "time"):
        if role in roles:
            found[roles[role]] = (roles[role], *columns(other.published, role), *keys[roles[role]])
    for column in other.published.strata if other.published else ():
        if (own := table.find(column)) and own not in found and len(other.distinct(column)) > 1:
            found[own] = (column,)
    return found


def reviewed(
    table: Table, roles: Mapping[str, str], chosen: Collection[str], ranges: bool, notes: list[str], warnings: list[str]
) -> Table:
    """The rows that the user kept, as a model can fit them. --where lists the values of the `chosen` columns, and
    `ranges` says whether the model reads a range of counts."""
    if (published := table.published) is None:
        return table
    warnings += published.warnings
    if published.publisher == wonder.NAME:
        return wonder.reviewed(table, published, ranges, warnings)
    if published.publisher not in _AGGREGATES:
        return table
    unit = published.roles["unit"]
    sums = np.isin(table.text(unit), _AGGREGATES[published.publisher](table.distinct(unit)))
    if sums.any() and not sums.all():
        found = listing(dict.fromkeys(table.text(unit)[sums]), 6)
        if {unit, roles["unit"]} & set(chosen):
            warnings.append(f"{found} may overlap other areas. They are fitted, since --where names them.")
            return table
        notes.append(
            f"Left out {counted(int(sums.sum()), 'row')} of aggregates, which overlap other areas: {found}. To fit "
            f'one, name it in --where "{unit}=...".'
        )
        return table.take(np.flatnonzero(~sums))
    return table
