"""Prepare a publisher's table for `--join`, whose rows may be split by strata that the data have or lack."""

from collections.abc import Mapping

import numpy as np

from zoo.errors import listing
from zoo.io.publishers import eurostat
from zoo.io.publishers.layouts import columns
from zoo.io.tables import combine
from zoo.io.tables.table import Table


def ready_to_join(table: Table, joined: Table, filters: dict[str, list[str]], notes: list[str]) -> Table:
    """Reduce a publisher's table to one value of each stratum that the data lack.

    The value is the one that `--where` gives, or else Eurostat's total. For example, a population by age is reduced
    to all ages if the deaths are not by age.

    Parameters
    ----------
    table, joined : Table
        The data, and the table to join to them.
    filters : dict
        The values of `--where` that have not been applied yet, by column. Those that are applied here are removed.
    notes : list of str
        Receives a note on each choice.

    Returns
    -------
    Table
        The rows to join, with a warning if they are of another stratum than the data.
    """
    published = joined.published
    for column in published.strata if published else ():
        if data_column := table.find(column):
            joined = _with_stratum_warning(table, data_column, joined, column)
            continue

        totals = eurostat.totals(joined, column) if published and published.publisher == eurostat.NAME else []
        stated = [name for name in filters if joined.find(name) == column]
        for name in stated:
            joined = combine.where(joined, column, filters.pop(name), notes)
        if not stated and len(totals) == 1 and len(joined.distinct(column)) > 1:
            joined = joined.take(np.flatnonzero(joined.text(column) == totals[0]))
            notes.append(
                f"The data are not split by {column}, so only the rows of {joined.name} where {column} is {totals[0]} "
                f'are joined. To join other rows, give --where "{column}=...".'
            )
    return joined


def _with_stratum_warning(table: Table, data_column: str, joined: Table, column: str) -> Table:
    """Add a warning if the joined table has a single stratum, which serves for all rows, and the data have others."""
    joined_values = joined.distinct(column)
    other_values = [value for value in table.distinct(data_column) if value not in joined_values]
    if len(joined_values) == 1 and other_values:
        return joined.with_warning(
            f"{joined.name} is only for {column} {joined_values[0]}, and is joined to rows where {data_column} is "
            f"{listing(other_values, 4)}. If its values differ by {column}, give --join a file that has a row for "
            f"each {column}."
        )
    return joined


def join_keys(
    table: Table, joined: Table, keys: Mapping[str, tuple[str, ...]], roles: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """Add to `keys` the columns by which the publisher of the joined table tells its rows apart.

    `keys` and the result give, for each key column of the data, the names that it may have in the joined table.
    """
    extended = dict(keys)
    for role in ("unit", "time"):
        if column := roles.get(role):
            extended[column] = (column, *columns(joined.published, role), *keys[column])

    for stratum in joined.published.strata if joined.published else ():
        column = table.find(stratum)
        if column and column not in extended and len(joined.distinct(stratum)) > 1:
            extended[column] = (stratum,)
    return extended
