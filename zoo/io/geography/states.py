"""The bundled US states, DC and territories. A state may be given by its FIPS code, its postal code or its name."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from zoo.io.bundled import bundled, county_names, stored_outlines
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import id_key, name_key
from zoo.io.tables.table import Table

ADJACENCY = "the bundled US state adjacency"
FEWEST_POSTAL_CODES = 10  # With fewer, the heading must say that pairs of letters are states.
FIRST_TERRITORY = "60"  # The FIPS codes of the fifty states and DC are lower.

_FIPS_HEADING = re.compile(r"fips|geoid|statefp|statecode|stateofresidencecode")
_OTHER_AREA_HEADING = re.compile(r"countr|nation|member|county|city|canton|(?<![a-z])iso(?![a-z])", re.IGNORECASE)
_STATE_HEADING = re.compile(r"(?<!member)(?<!member[ _])state", re.IGNORECASE)
# The other postal codes are also countries' codes in ISO 3166, as AL is Albania's and DE is Germany's.
_ONLY_POSTAL_CODE = re.compile("AK|CT|DC|FL|HI|IA|KS|MI|N[DHJMVY]|O[HKR]|RI|TX|UT|VT|W[AIVY]", re.IGNORECASE)


class _State(NamedTuple):
    fips: str = ""
    postal: str = ""
    name: str = ""
    neighbours: tuple[str, ...] = ()


def _spelling_key(unit: str) -> str:
    return re.sub(r"[\s.,]", "", id_key(unit).casefold())


@cache
def _states() -> dict[str, _State]:
    """Return each state under each of its spellings."""
    states = {}
    with bundled("us_states.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            state = _State(row["fips"], row["postal"], row["name"], tuple(row["neighbours"].split()))
            for spelling in (state.fips, state.postal, state.name):
                states[_spelling_key(spelling)] = state
    return states | {"washingtondc": states["dc"], "usvirginislands": states["vi"], "virginislands": states["vi"]}


def _state(unit: str) -> _State:
    return _states().get(_spelling_key(unit), _State())


def codes(units: Iterable[str]) -> list[str]:
    """Return two-digit FIPS codes, with "" for an id that is not a state's."""
    return [_state(unit).fips for unit in units]


def postal_codes(units: Iterable[str]) -> list[str]:
    """Return two-letter postal codes, with "" for an id that is not a state's."""
    return [_state(unit).postal for unit in units]


def names(units: Iterable[str]) -> list[str]:
    """Return the states' names, with "" for an id that is not a state's."""
    return [_state(unit).name for unit in units]


def bundled_names(dataset: Dataset, units: list[str]) -> list[str]:
    """Return the names of a dataset's units if they are US counties or states, and otherwise their ids."""
    if dataset.us_counties:
        return county_names(units)
    return names(units) if dataset.us_states else units


def padded_codes(table: Table, column: str, n_digits: int) -> np.ndarray:
    """Return a column of FIPS codes with the leading zeros that a spreadsheet dropped."""
    numbers = [value for value in table.distinct(column) if id_key(value).isdecimal()]
    return table.respelled(column, {value: id_key(value).zfill(n_digits) for value in numbers})


def are_states(units: Sequence[str], column: str) -> bool:
    """Return whether ids are taken for US states.

    Every id must be a state's. Small numbers, pairs of letters and names such as Washington also identify other
    things, so the heading of the `column` counts too.
    """
    if not all(codes(units)):
        return False

    is_headed_state = _STATE_HEADING.search(column) is not None
    if _OTHER_AREA_HEADING.search(column) and not is_headed_state:
        return False
    if any(id_key(unit).isdecimal() for unit in units):
        return _FIPS_HEADING.search(name_key(column)) is not None
    if is_headed_state:
        return True
    if all(len(unit) == 2 for unit in units):
        return len(units) >= FEWEST_POSTAL_CODES and any(map(_ONLY_POSTAL_CODE.fullmatch, units))
    return len(units) > 1


def pairs(units: Sequence[str]) -> list[tuple[str, str]]:
    """Return all pairs of neighbouring states, and each state paired with itself, spelled as in `units`."""
    spelling = dict(zip(codes(units), units, strict=True))
    return [
        (spelling.get(state.fips, state.fips), spelling.get(other, other))
        for state in dict.fromkeys(_states().values())
        for other in (state.fips, *state.neighbours)
    ]


def others(units: Sequence[str]) -> list[str]:
    """Return the codes of the rest of the fifty states and DC, or none if they would be most of a map."""
    rest = sorted({state.fips for state in _states().values() if state.fips < FIRST_TERRITORY} - set(codes(units)))
    return rest if len(rest) <= len(units) else []


def outlines(units: Sequence[str]) -> dict[str, list[np.ndarray]]:
    """Return the rings of each state, as rows of (longitude, latitude)."""
    return stored_outlines("us_state_outlines.json.gz", "states", dict(zip(units, codes(units), strict=True)))
