"""AIDSVu's workbooks of new HIV diagnoses, by county or by state (Emory University)."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.geography.states import padded_codes
from zoo.io.publishers import hidden
from zoo.io.tables.table import Published, Table

NAME = "AIDSVu"
AREA = "GEO ID"
YEAR = "Year"
MAX_COLUMNS_OF_2017 = 20  # Later releases have columns for subgroups, and so far more than this.

_COUNTY_CASES = "New Diagnoses Cases"
_COUNTY_RATE = "New Diagnoses Rate"
_STATE_CASES = "New Diagnoses State Cases"
_STATE_RATE = "New Diagnoses State Rate"
_SUBGROUP_CASES = re.compile(r"New[ _]Diagnoses[ _](.+)[ _]Cases", re.IGNORECASE)
_MISSING_CODES = {"-2": "not released", "-4": "not available", "-8": "not available", "-9": "not available"}


def is_aidsvu(table: Table) -> bool:
    """Return whether a table has AIDSVu's layout, by county or by state."""
    return table.has(AREA, YEAR, _COUNTY_RATE) or _is_by_state(table)


def _is_by_state(table: Table) -> bool:
    return table.has(AREA, YEAR, _STATE_RATE)


def _total_name(table: Table) -> str:
    return _STATE_CASES if _is_by_state(table) else _COUNTY_CASES


def tidied(table: Table, notes: list[str]) -> Table:
    """Replace the negative codes by words and ranges, and copy the total count to a column `cases`."""
    area = table.require(AREA, NAME)
    total = table.find(_total_name(table))
    if _is_by_state(table):
        notes.append(
            f"The layout is AIDSVu's, by state. `cases` is {_STATE_CASES}. The state files print small counts, so -1 "
            "says nothing of a count's size. It is read as missing, like -2, -4, -8 and -9."
        )
        columns = _without_codes(table, suppressed=hidden.WITHHELD)
        columns[area] = padded_codes(table, area, n_digits=2)
        table = replace(table, published=Published(NAME, {"unit": area, "group": ""}))
    else:
        notes.append(
            f"The layout is AIDSVu's. `cases` is {_COUNTY_CASES}. The code -1 is read as a suppressed count under 5. "
            "The codes -2, -4, -8 and -9 are read as missing."
        )
        columns = _without_codes(table, suppressed="<5")
        if total:
            columns |= _with_implied_ranges(table, total, columns, notes)

    if total and not table.find("cases"):
        columns["cases"] = columns[total]
    return table.with_text(columns)


def _without_codes(table: Table, suppressed: str) -> dict[str, np.ndarray]:
    """Return the columns of counts with words for their codes, and the columns of rates with their codes empty."""
    words = {"-1": suppressed} | _MISSING_CODES
    words |= {f"{code}.0": word for code, word in words.items()}

    columns = {}
    for column in table.columns:
        if column.casefold().endswith("cases"):
            columns[column] = table.respelled(column, words)
        elif column.casefold().endswith("rate"):
            columns[column] = table.respelled(column, dict.fromkeys(words, ""))
    return columns


def _with_implied_ranges(
    table: Table, total: str, text: dict[str, np.ndarray], notes: list[str]
) -> dict[str, np.ndarray]:
    """Return the columns of counts, with each suppressed count that need not be under 5 as the file bounds it."""
    column_of = {hidden.TOTAL: total}
    for column in text:
        if subgroup := _SUBGROUP_CASES.fullmatch(column):
            column_of[subgroup[1].replace("_", " ")] = column
    counts = {name: pd.to_numeric(table.text(column), errors="coerce") for name, column in column_of.items()}

    is_hidden = counts[hidden.TOTAL] == hidden.SUPPRESSED_CODE
    keys = [table.require(YEAR, NAME)]
    is_withheld = hidden.complementary_pairs(table, table.require(AREA, NAME), keys, is_hidden, notes)
    columns = {total: np.where(is_withheld, hidden.WITHHELD, text[total])}
    for name, ranges in hidden.subgroup_ranges(counts, is_withheld).items():
        column = column_of[name]
        columns[column] = np.where(counts[name] == hidden.SUPPRESSED_CODE, ranges, text[column])

    if len(column_of) > 1:
        notes.append(
            "By sex, age, race or transmission, AIDSVu also hides large counts to protect small ones. In those "
            "columns, -1 is read as the range of counts that is consistent with the county's total and its other "
            "counts."
        )
    return columns


def require_one_release(tables: Sequence[Table]) -> None:
    """Raise an `InputError` if AIDSVu's workbooks among some tables are of different releases or kinds of area."""
    workbooks = [table for table in tables if is_aidsvu(table)]
    by_state = [table.name for table in workbooks if _is_by_state(table)]
    by_county = [table.name for table in workbooks if not _is_by_state(table)]
    if by_state and by_county:
        raise InputError(f"{by_state[0]} is by state and {by_county[0]} by county. Give workbooks of one kind.")

    older = [table.name for table in workbooks if len(table.columns) <= MAX_COLUMNS_OF_2017]
    newer = [table.name for table in workbooks if len(table.columns) > MAX_COLUMNS_OF_2017]
    if older and newer:
        raise InputError(
            f"{older[0]} and {newer[0]} come from different releases of AIDSVu, which revise each other and suppress "
            "different counts. Give the workbooks of one release."
        )


def rate_column(table: Table, response: str) -> str | None:
    """Return the column that prints the response per 100,000 people, if there is one."""
    counts = _total_name(table) if response == "cases" else response
    if not counts.casefold().endswith("cases"):
        return None
    return table.find(re.sub("cases$", "Rate", counts, flags=re.IGNORECASE))


def is_subgroup(table: Table, response: str) -> bool:
    """Return whether the response counts only one sex, age, race or route of transmission."""
    return response not in ("cases", table.find(_total_name(table)))
