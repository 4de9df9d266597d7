"""The ids of units: mend what spreadsheets do to them, and say when two spellings may be one unit."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.io import limits
from zoo.io.tables.coding import Coding
from zoo.io.tables.spelling import id_key
from zoo.io.tables.table import Table

# An id in scientific notation. The plus sign is required, since 1E5 may be a plate and a well.
POWER = r"[1-9](?:[.,](?P<decimals>[0-9]+))?[eE]\+(?P<exponent>[0-9]{2,3})"

# A spreadsheet keeps no more significant digits than this.
_SPREADSHEET_DIGITS = 15

# Ids this short, such as "a" and "A", often differ by their case on purpose.
_SHORT_ID = 2


def with_whole_ids(table: Table, column: str, notes: list[str]) -> Table:
    """Respell ids such as 1.2001E+04 as whole numbers. An id that may have lost digits, such as 1.20E+04, stays."""
    ids = table.distinct(column)
    candidates = {value: re.fullmatch(POWER, value) for value in ids if "+" in value}
    powers = {value: match for value, match in candidates.items() if match}
    decimals = max((len(match["decimals"] or "") for match in powers.values()), default=0)

    new = {}
    for value, match in powers.items():
        number = Decimal(value.replace(",", "."))
        exponent = int(match["exponent"])
        # R writes a small e, and shortens only those numbers that lose nothing by it.
        written_by_r = "e" in value and len(powers) < len(ids)
        if (decimals >= exponent or written_by_r) and exponent < _SPREADSHEET_DIGITS and number % 1 == 0:
            new[value] = str(int(number))
    if not new:
        return table

    example = next(iter(new))
    notes.append(f"In {table.name}, read the ids of {column} as whole numbers: {example} is {new[example]}.")
    return table.with_respelling(column, new)


def with_significant_zeros(table: Table, column: str, time: str | None, strata: list[str]) -> Table:
    """Keep ids such as 01 and 001 apart, if one file shows that they are different units.

    Two spellings of a number are usually one id that lost its leading zeros in a spreadsheet. They are different
    units if one file has both at the same time. A table with no times can show less: the ids are different if both
    have leading zeros, since a spreadsheet would have dropped them all.

    Parameters
    ----------
    table : Table
        The stacked files.
    column : str
        The column of ids.
    time : str or None
        The column of times, if there is one.
    strata : list of str
        The columns that split a unit's rows at one time.

    Returns
    -------
    Table
        The table, with `Coding.zeros_matter` set if the ids are different units.
    """
    ambiguous = [value for spellings in _spellings_of_one_number(table.distinct(column)) for value in spellings]
    if not ambiguous or table.has_county_codes(column):
        return table

    rows = table.take(np.flatnonzero(table.frame[column].isin(ambiguous)))
    cells = pd.DataFrame({"id": rows.text(column), "file": 0 if rows.file_of_row is None else rows.file_of_row})
    cells["number"] = cells["id"].map(id_key)
    for position, name in enumerate([time, *strata] if time else []):
        cells[f"key {position}"] = rows.text(name)

    cells = cells.drop_duplicates()
    keys = list(cells.columns.drop("id"))
    together = cells[cells.duplicated(keys, keep=False)]
    if together.empty:
        return table

    padded = together[together["id"].str.fullmatch("0[0-9]+")]
    padded = padded[padded.duplicated(keys, keep=False)]
    examples = together if padded.empty else padded
    first, second, *_ = _spellings_of_one_number(pd.unique(examples["id"]))[0]
    pair = f"'{first}' and '{second}' in {column}"
    if padded.empty and time is None:
        return table.with_warning(
            f"{pair} are read as one id. If they are different units, put a letter before every id."
        )
    if padded.empty:
        table = table.with_warning(f"{pair} are fitted as two units. If they are the same unit, spell them alike.")

    note = f"ids that differ only by leading zeros, such as {first} and {second}, are different units."
    coding = replace(table.codings.get(column, Coding()), zeros_matter=True, note=note)
    return replace(table, codings=table.codings | {column: coding})


def _spellings_of_one_number(ids: Iterable[str]) -> list[list[str]]:
    """Group the distinct `ids` by their `id_key`, and return the groups that have more than one."""
    spellings = defaultdict(list)
    for value in ids:
        spellings[id_key(value)].append(value)
    return [group for group in spellings.values() if len(group) > 1]


def review_ids(table: Table, column: str, notes: list[str], warnings: list[str]) -> None:
    """Say how the ids in `column` were read, and warn of ids that may be damaged or misspelled.

    Raises
    ------
    InputError
        If an id is empty, or if there are too many units.
    """
    ids = table.ids(column)
    limits.require_at_most(len(set(ids)), limits.MOST_UNITS, "different values", f"'{column}'", "Check --unit.")
    if (ids != table.text(column)).any():
        notes.append(f"Restored the leading zeros of ids in {column}.")

    like_missing = ids[table.missing(column)]
    if len(like_missing):
        rows = int((like_missing == like_missing[0]).sum())
        notes.append(
            f"'{like_missing[0]}' in {column} is taken as an id like any other. If it means unknown, remove its "
            f"{counted(rows, 'row')}."
        )

    rounded = ids[table.matches(column, POWER)]
    if len(rounded):
        warnings.append(
            f"'{rounded[0]}' in {column} looks like an id that a spreadsheet has rounded, so several units may now "
            "share one id. Save that column as text."
        )

    first_spelling: dict[str, str] = {}
    for value in sorted(set(ids)):
        other = first_spelling.setdefault(" ".join(value.casefold().split()), value)
        if other != value and len(value) > _SHORT_ID:
            warnings.append(
                f"'{other}' and '{value}' in {column} are fitted as two units. If they are the same unit, spell them "
                "alike."
            )
            break
