"""Keep the rows that ``--where``, ``--from`` and ``--to`` choose."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from zoo.errors import InputError, listing, suggestion
from zoo.io.tables.spelling import id_key
from zoo.io.tables.table import Table
from zoo.io.times.hours import Scale
from zoo.io.times.periods import Times

# A value may have commas in it, as "Korea, South" does. Up to this many pieces are tried together.
_MOST_PIECES = 5


def where(table: Table, column: str, wanted: Sequence[str], notes: list[str]) -> Table:
    """Keep the rows in which a column has one of the wanted values.

    Parameters
    ----------
    table, column : Table, str
        The table, and the user's name for the column.
    wanted : sequence of str
        The user's list, split at its commas. Letter case and leading zeros need not match, and a factor's code stands
        for its label.
    notes : list of str
        A sentence is added that counts the rows.

    Raises
    ------
    InputError
        If no row has one of the values, or if a value could mean either of two spellings.
    """
    column = table.require(column, "--where")
    key_of: Callable[[str], str] = str if table.zeros_matter(column) else id_key
    keys = table.frame[column].map(key_of)
    present = set(keys)

    values = _rejoin(wanted, present, key_of)
    if column in table.codings:
        label_of = table.codings[column].label_of
        values = [value if key_of(value) in present else label_of.get(value, value) for value in values]
    for value in values:
        if key_of(value) not in present:
            known = sorted(set(table.text(column)) - {""})
            raise InputError(f"--where: no row of {table.name} has {column}={value}. {suggestion(value, known)}")

    folded = {value.casefold() for value in values}
    other_spellings = sorted(value for value in present - set(values) if value.casefold() in folded)
    if other_spellings:
        raise InputError(
            f"--where: {column} also has '{other_spellings[0]}', which differs only in letter case. List both values "
            "in --where, or spell them alike in the data."
        )

    kept = np.flatnonzero(keys.isin([key_of(value) for value in values]))
    notes.append(f"Kept the {len(kept):,} of {len(table):,} rows where {column} is {listing(values)}.")
    return table.take(kept)


def _rejoin(pieces: Sequence[str], present: set[str], key_of: Callable[[str], str]) -> list[str]:
    """Join the longest runs of pieces that make a value of the column, and give each value the column's case."""
    spelling = {value.casefold(): value for value in present}
    values = []
    start = 0
    while start < len(pieces):
        for size in range(min(len(pieces) - start, _MOST_PIECES), 0, -1):
            value = ",".join(pieces[start : start + size]).strip()
            if key_of(value).casefold() in spelling:
                break
        values.append(value if key_of(value) in present else spelling.get(value.casefold(), value))
        start += size
    return values


def between(
    table: Table, column: str, times: Times, first: object, last: object, notes: list[str], scale: Scale | None = None
) -> Table:
    """Keep the rows from one time to another, inclusive.

    Parameters
    ----------
    table, column : Table, str
        The table, and its time column.
    times : Times
        The column's times.
    first, last : object
        The values of ``--from`` and ``--to``. Either may be None.
    notes : list of str
        A sentence is added that counts the rows.
    scale : Scale, optional
        For an instrument's log, the scale that lets the bounds be durations or stamps.

    Raises
    ------
    InputError
        If a bound is not a time like those in the data, or if no row is left.
    """
    bound = times.bound if scale is None else partial(scale.bound, times, column)
    is_kept = np.ones(len(table), dtype=bool)
    phrases = []
    if first is not None:
        is_kept &= times.values >= bound(first, "--from", end=False)
        phrases.append(f"from {first}")
    if last is not None:
        is_kept &= times.values <= bound(last, "--to", end=True)
        phrases.append(f"up to {last}")

    span = " ".join(phrases)
    if not is_kept.any():
        text = table.text(column)
        raise InputError(
            f"No row has {column} {span}: the data run from {text[times.values.argmin()]} "
            f"to {text[times.values.argmax()]}. Change --from or --to."
        )
    notes.append(f"Kept the {is_kept.sum():,} of {len(table):,} rows with {column} {span}.")
    return table.take(np.flatnonzero(is_kept))
