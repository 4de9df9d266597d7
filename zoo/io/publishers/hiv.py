"""HIV diagnoses, as AIDSVu and CDC's AtlasPlus publish them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.bundled import county_states
from zoo.io.geography.states import two_digits
from zoo.io.publishers import hidden
from zoo.io.tables.table import Published, Table

_CASES, _RATE = "New Diagnoses Cases", "New Diagnoses Rate"
_STATE_CASES, _STATE_RATE = "New Diagnoses State Cases", "New Diagnoses State Rate"
_CODES = {"-1": "<5", "-2": "not released", "-4": "not available", "-8": "not available", "-9": "not available"}
_ATLASPLUS_RATE = "Rate per 100000"
_ATLASPLUS_STRATA = ("Indicator", "Year", "Age Group", "Race/Ethnicity", "Sex", "Transmission Category")


def is_aidsvu(table: Table) -> bool:
    return table.has("GEO ID", "Year", _RATE) or is_aidsvu_by_state(table)


def is_aidsvu_by_state(table: Table) -> bool:
    return table.has("GEO ID", "Year", _STATE_RATE)


def _total(table: Table) -> str:
    return _STATE_CASES if is_aidsvu_by_state(table) else _CASES


def is_atlasplus(table: Table) -> bool:
    return table.has("Indicator", "Year", "Geography", "FIPS", "Cases", _ATLASPLUS_RATE)


def aidsvu(table: Table, notes: list[str]) -> Table:
    """The negative codes as words, with the total count as `cases`."""
    changed, by_state = {}, is_aidsvu_by_state(table)
    words = _CODES | {"-1": hidden.WITHHELD} if by_state else _CODES
    for column in table.columns:
        if kind := re.search(r"(cases|rate)$", column, re.IGNORECASE):
            codes = words if kind[1].casefold() == "cases" else dict.fromkeys(_CODES, "")
            changed[column] = table.respelled(column, codes | {f"{code}.0": word for code, word in codes.items()})
    if by_state:
        notes.append(
            f"The layout is AIDSVu's, by state. `cases` is {_STATE_CASES}. Small counts are printed there, so -1 says "
            "nothing of a count's size. It is read as missing, like -2, -4, -8 and -9."
        )
        if (total := table.find(_STATE_CASES)) and not table.find("cases"):
            changed["cases"] = changed[total]
        area = table.require("GEO ID", "AIDSVu")
        changed[area] = two_digits(table, area)
        return replace(table.with_text(changed), published=Published("AIDSVu", {"unit": area, "group": ""}))
    notes.append(
        f"The layout is AIDSVu's. `cases` is {_CASES}. Its code -1 is read as suppressed, under 5, and -2, -4, -8 "
        "and -9 as missing."
    )
    if total := table.find(_CASES):
        changed |= _hidden_in_aidsvu(table, total, changed, notes)
        if not table.find("cases"):
            changed["cases"] = changed[total]
    return table.with_text(changed)


def _hidden_in_aidsvu(table: Table, total: str, text: dict[str, np.ndarray], notes: list[str]) -> dict[str, np.ndarray]:
    """The columns of counts, with each -1 that need not be under 5 as what the file implies of it."""
    columns = {"": total}
    for column in text:
        if group := re.fullmatch(r"New[ _]Diagnoses[ _](.+)[ _]Cases", column, re.IGNORECASE):
            columns[group[1].replace("_", " ")] = column
    codes = {name: pd.to_numeric(table.text(column), errors="coerce") for name, column in columns.items()}
    fips, year = table.require("GEO ID", "AIDSVu"), table.require("Year", "AIDSVu")
    withheld = _protecting(table, fips, [year], codes[""] == -1, notes)
    changed = {total: np.where(withheld, hidden.WITHHELD, text[total])}
    for name, marks in hidden.subgroup_marks(codes, withheld).items():
        changed[columns[name]] = np.where(codes[name] == -1, marks, text[columns[name]])
    if len(columns) > 1:
        notes.append(
            "By sex, age, race or transmission, AIDSVu also hides large counts to protect small ones. There -1 is read "
            "as the range that the county's total and its other counts leave."
        )
    return changed


def _protecting(table: Table, fips: str, keys: list[str], suppressed: np.ndarray, notes: list[str]) -> np.ndarray:
    if (rows := hidden.protecting(table, fips, keys, suppressed)).any():
        notes.append(
            "Where just two of a state's counties are suppressed, one may be a larger count that is hidden to protect "
            f"the other. Both are read as missing, in {listing(hidden.states_of(table, fips, rows))}."
        )
    return rows


def require_one_release(tables: Sequence[Table]) -> None:
    by_level = {is_aidsvu_by_state(table): table.name for table in tables if is_aidsvu(table)}
    if len(by_level) > 1:
        raise InputError(f"{by_level[True]} is by state and {by_level[False]} by county. Give workbooks of one kind.")
    by_size = {len(table.columns) > 20: table.name for table in tables if is_aidsvu(table)}
    if len(by_size) > 1:
        raise InputError(
            f"{by_size[False]} and {by_size[True]} come from different releases of AIDSVu, which revise each other and "
            "suppress different counts. Give the workbooks of one release."
        )


def rate_column(table: Table, response: str) -> str | None:
    """Where AIDSVu or AtlasPlus prints the response per 100,000 people."""
    if is_atlasplus(table):
        return table.find(_ATLASPLUS_RATE) if response == table.find("Cases") else None
    counts = _total(table) if response == "cases" else response
    rate = table.find(re.sub("(?i)cases$", "Rate", counts)) if is_aidsvu(table) else None
    return None if rate == counts else rate


def is_subgroup(table: Table, response: str) -> bool:
    """Whether AIDSVu's or AtlasPlus's counts are of one sex, age or race."""
    if is_aidsvu(table):
        return response not in ("cases", table.find(_total(table)))
    columns = filter(None, map(table.find, ("Age Group", "Race/Ethnicity", "Sex")))
    return not all(table.matches(column, "(all|both) .*|ages 13 years and older").all() for column in columns)


def area_and_year(table: Table) -> tuple[str, str] | None:
    """AIDSVu's or AtlasPlus's columns of FIPS codes and years."""
    area = "GEO ID" if is_aidsvu(table) else "FIPS" if is_atlasplus(table) else None
    return (table.require(area, "the publisher's"), table.require("Year", "the publisher's")) if area else None


def atlasplus(table: Table, notes: list[str]) -> Table:
    """Suppressed counts as their range, and a `State` in the layout that has none."""
    cases, year, fips = (table.require(name, "AtlasPlus") for name in ("Cases", "Year", "FIPS"))
    changed = {cases: table.respelled(cases, {"Data suppressed": "1-4"})}
    note = "The layout is that of CDC's AtlasPlus. 'Data suppressed' is read as a count from 1 to 4."
    if remarks := {value: value[:4] for value in table.distinct(year) if re.fullmatch(r"[0-9]{4}\s*\(.*\)", value)}:
        changed[year], note = table.respelled(year, remarks), f"{note} '{next(iter(remarks))}' is read as a year."
    if not table.find("State") and table.matches(fips, "[0-9]{4,5}").all():
        changed["State"] = np.array(county_states(table.text(fips).tolist()), dtype=object)
    notes.append(note)
    suppressed = table.text(cases) == "Data suppressed"
    keys = [column for column in map(table.find, _ATLASPLUS_STRATA) if column]
    if (unreleased := hidden.whole_states(table, fips, keys, suppressed)).any():
        notes.append(
            f"Every county of {listing(hidden.states_of(table, fips, unreleased))} is suppressed, whatever its count. "
            f"Those {counted(int(unreleased.sum()), 'row')} are read as missing."
        )
    withheld = unreleased | _protecting(table, fips, keys, suppressed, notes)
    changed[cases] = np.where(withheld, hidden.WITHHELD, changed[cases])
    return table.with_text(changed)
