"""The columns that identify a row: ids made of several columns, and strata that split a unit's rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.tables.spelling import NUMBER
from zoo.io.tables.table import Table

# A column with more values than these is not suggested as a stratum. Numbers are more often measurements.
_MOST_NUMBERED_STRATA = 6
_MOST_LABELLED_STRATA = 40


def with_joined_ids(table: Table, product: str) -> Table:
    """Add a column called "site*patient", of ids such as "A/12", if the table has each column of that product."""
    names = table.factors(product)
    if len(names) < 2 or not table.has(*names):
        return table

    # Slashes are escaped, so that ("a/b", "c") and ("a", "b/c") stay different units.
    parts = [pd.Series(table.ids(str(table.find(name)))).str.replace(r"([\\/])", r"\\\1", regex=True) for name in names]
    return table.with_text({product: parts[0].str.cat(parts[1:], sep="/").to_numpy(dtype=object)})


def refuse_strata(table: Table, roles: Mapping[str, str], times: np.ndarray, poolable: bool) -> None:
    """Refuse units that repeat at one time, if a few columns of categories tell the repeated rows apart.

    Parameters
    ----------
    table : Table
        The table to fit.
    roles : mapping
        The column of each role.
    times : ndarray of shape (rows,)
        Each row's time.
    poolable : bool
        Whether the model takes ``--strata``, so that the message may suggest that flag.

    Raises
    ------
    InputError
        If there are such columns. The message names them.
    """
    ids = table.ids(roles["unit"])
    keys = pd.DataFrame({0: ids, 1: times})
    is_repeat = keys.duplicated()
    if not is_repeat.any():
        return

    repeats = is_repeat.sum()
    strata = []
    for column in _possible_strata(table, roles):
        wider = keys.assign(**{column: table.text(column)})
        remaining = wider.duplicated().sum()
        if remaining < repeats:
            keys = wider
            repeats = remaining
            strata.append(column)
    if repeats:
        return

    row = int(np.argmax(is_repeat))
    levels = "; ".join(f"{column} is {listing(table.distinct(column), 6)}" for column in strata)
    flags = " ".join(f'--where "{column}={table.distinct(column)[0]}"' for column in strata)
    message = (
        f"{table.origins[roles['unit']][row]}: {ids[row]} is duplicated in {table.text(roles['time'])[row]}, because "
        f"the rows are split by {listing(strata)}. {levels}. Keep one stratum, as with {flags}."
    )
    if poolable:
        message += f' Or adjust for the strata, with --strata "{"*".join(strata)}".'
    raise InputError(message)


def _possible_strata(table: Table, roles: Mapping[str, str]) -> list[str]:
    """Return the columns that have no role and few values: labels before numbers, and the coarsest first."""
    ranks = {}
    for column in table.columns:
        if column in roles.values():
            continue
        is_number = table.matches(column, NUMBER)
        level_count = len(table.distinct(column))
        most = _MOST_NUMBERED_STRATA if is_number.mean() > 0.5 else _MOST_LABELLED_STRATA
        if 1 < level_count <= most:
            ranks[column] = (is_number.any(), level_count)
    return sorted(ranks, key=lambda column: ranks[column])
