"""The bundled US states, DC and territories, by FIPS code, postal code or name."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from zoo.io.bundled import bundled, county_names, stored_outlines
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table, id_key, name_key

ADJACENCY = "the bundled US state adjacency"
FEWEST_UNNAMED = 10  # postal codes that are taken for states under any heading
_OF_CODES = re.compile(r"fips|geoid|statefp|statecode|stateofresidencecode")


def _key(unit: str) -> str:
    return re.sub(r"[\s.,]", "", id_key(unit).casefold())


@cache
def _states() -> dict[str, dict[str, str]]:
    """Each state's row, under each of its spellings."""
    with bundled("us_states.csv").open(encoding="utf-8", newline="") as file:
        found = {_key(row[own]): row for row in csv.DictReader(file) for own in ("fips", "postal", "name")}
    return found | {"washingtondc": found["dc"], "usvirginislands": found["vi"], "virginislands": found["vi"]}


def _field(units: Iterable[str], field: str) -> list[str]:
    return [_states().get(_key(unit), {}).get(field, "") for unit in units]


def codes(units: Iterable[str]) -> list[str]:
    """Two digits, or nothing for what is no state."""
    return _field(units, "fips")


def postal_codes(units: Iterable[str]) -> list[str]:
    return _field(units, "postal")


def names(units: Iterable[str]) -> list[str]:
    return _field(units, "name")


def bundled_names(dataset: Dataset, units: list[str]) -> list[str]:
    """Counties' or states' names, or else the ids."""
    return county_names(units) if dataset.us_counties else names(units) if dataset.us_states else units


def two_digits(table: Table, column: str) -> np.ndarray:
    """A column of states' FIPS codes, with the zeros that a spreadsheet dropped."""
    return table.respelled(column, {v: id_key(v).zfill(2) for v in table.distinct(column) if id_key(v).isdecimal()})


def are_states(units: Sequence[str], column: str) -> bool:
    """Every id must be a state's. Small numbers and pairs of letters are ids of much else, so the heading counts."""
    if not all(codes(units)):
        return False
    if any(id_key(unit).isdecimal() for unit in units):
        return bool(_OF_CODES.search(name_key(column)))
    if all(len(unit) == 2 for unit in units):
        return "state" in column.casefold() or len(units) >= FEWEST_UNNAMED
    return len(units) > 1 or "state" in column.casefold()


def pairs(units: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs of neighbours, and each state paired with itself, spelled as `units` spell them."""
    spelled = dict(zip(codes(units), units, strict=True))
    rows = {row["fips"]: row["neighbours"].split() for row in _states().values()}
    return [(spelled.get(a, a), spelled.get(b, b)) for a, near in rows.items() for b in [a, *near]]


def others(units: Sequence[str]) -> list[str]:
    """The rest of the fifty and DC. None if they would be most of a map."""
    rest = sorted({row["fips"] for row in _states().values() if row["fips"] < "60"} - set(codes(units)))
    return rest if len(rest) <= len(units) else []


def outlines(units: Sequence[str]) -> dict[str, list[np.ndarray]]:
    """Each state's rings, as (longitude, latitude) rows."""
    return stored_outlines("us_state_outlines.json.gz", "states", dict(zip(units, codes(units), strict=True)))
