"""Exports of CDC's NCHHSTP AtlasPlus, with counts of HIV and other infections by county or by state."""

import re

import numpy as np

from zoo.errors import counted, listing
from zoo.io.bundled import county_states, doubt_of_counties
from zoo.io.publishers import hidden
from zoo.io.tables.table import COUNTY_CODE, Table

NAME = "AtlasPlus"
AREA = "FIPS"
YEAR = "Year"

_CASES = "Cases"
_RATE = "Rate per 100000"
_SUPPRESSED = "Data suppressed"
_DEMOGRAPHICS = ("Age Group", "Race/Ethnicity", "Sex")
_STRATA = ("Indicator", YEAR, *_DEMOGRAPHICS, "Transmission Category")
_EVERYONE = "(all|both) .*|ages 13 years and older"
_YEAR_WITH_REMARK = re.compile(r"[0-9]{4}\s*\(.*\)")  # As in "2020 (COVID-19 Pandemic)".


def is_atlasplus(table: Table) -> bool:
    """Return whether a table has either of the layouts of AtlasPlus."""
    return table.has("Indicator", YEAR, "Geography", AREA, _CASES, _RATE)


def tidied(table: Table, notes: list[str]) -> Table:
    """Replace suppressed counts by their range or mark them as withheld, and give counties a column `State`."""
    cases = table.require(_CASES, NAME)
    year = table.require(YEAR, NAME)
    fips = table.require(AREA, NAME)
    is_county = _is_county(table, fips)
    columns = {}

    note = "The layout is that of CDC's AtlasPlus."
    if is_county.any():
        note += f" '{_SUPPRESSED}' is read as a count from 1 to {hidden.SMALL}."
    plain_years = {value: value[:4] for value in table.distinct(year) if _YEAR_WITH_REMARK.fullmatch(value)}
    if plain_years:
        columns[year] = table.respelled(year, plain_years)
        note += f" '{next(iter(plain_years))}' is read as a year."
    notes.append(note)

    if is_county.all() and not table.find("State"):
        columns["State"] = np.array(county_states(table.text(fips).tolist()), dtype=object)

    is_suppressed = table.text(cases) == _SUPPRESSED
    is_withheld = _withheld_counties(table, fips, is_suppressed & is_county, notes)
    # Above the county, counts in the thousands are suppressed too, so suppression says nothing of their size.
    is_larger_area = is_suppressed & ~is_county
    if is_larger_area.any():
        is_withheld |= is_larger_area
        notes.append(
            f"For a state or another area that is not a county, '{_SUPPRESSED}' may hide a count of any size. It is "
            f"read as missing in {counted(int(is_larger_area.sum()), 'row')}."
        )
    ranges = table.respelled(cases, {_SUPPRESSED: f"1-{hidden.SMALL}"})
    columns[cases] = np.where(is_withheld, hidden.WITHHELD, ranges)
    return table.with_text(columns)


def _is_county(table: Table, fips: str) -> np.ndarray:
    """Return which rows are counties'. Metropolitan areas have five-digit codes too, but few of those are counties'."""
    has_five_digits = table.matches(fips, COUNTY_CODE)
    codes = sorted(set(table.text(fips)[has_five_digits]))
    return has_five_digits & (doubt_of_counties(codes, AREA) is None)


def _withheld_counties(table: Table, fips: str, is_suppressed: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the rows of counties whose suppressed counts need not be small."""
    keys = table.find_all(_STRATA)
    is_unreleased = hidden.unreleased_states(table, fips, keys, is_suppressed)
    if is_unreleased.any():
        states = sorted(set(county_states(table.text(fips)[is_unreleased].tolist())))
        notes.append(
            f"Every county of {listing(states)} is suppressed, whatever its count. Those "
            f"{counted(int(is_unreleased.sum()), 'row')} are read as missing."
        )
    return is_unreleased | hidden.complementary_pairs(table, fips, keys, is_suppressed, notes)


def rate_column(table: Table, response: str) -> str | None:
    """Return the column that prints the response per 100,000 people, if there is one."""
    return table.find(_RATE) if response == table.find(_CASES) else None


def is_subgroup(table: Table, response: str) -> bool:
    """Return whether any of the rows count only one sex, age or race, whatever the `response`."""
    return not all(table.matches(column, _EVERYONE).all() for column in table.find_all(_DEMOGRAPHICS))
