"""The files that ship with the package: examples, and US counties' names, neighbours, outlines and populations.

Counties are given by their FIPS codes, with or without the leading zero. `data/README.md` lists the sources.
"""

import csv
import gzip
import json
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zoo.errors import listing
from zoo.io.tables.spelling import id_key

CENSUS_ADJACENCY = "the bundled US Census county adjacency"
ESTIMATED_YEARS = range(2010, 2020)
MAX_UNKNOWN_SHARE = 0.1  # If more of the ids than this were never a county's, they are another country's codes.
BEDFORD_CITY = "51515"  # It joined Bedford County in 2013, and the county's estimates include it in every year.

# Counties that were created or abolished since 1970, apart from those below.
_CREATED_OR_ABOLISHED = re.compile(
    r"02(010|063|066|140|158|201|231|232|280)|091[1-9]0|12025|29193|30113|32025|46102|46131|51123|51515|51560|51780"
)
# Counties of 2010 that were redrawn or renumbered before or after that year.
_REDRAWN = re.compile(r"09...|02(105|195|198|230|261|270|275)|08014|12086|46113")
# A state's total, an unknown county, or counties that a publisher has merged.
_PLACEHOLDER = re.compile(r"..(000|777|888|9..)")
# Words in the names of other five-digit codes.
_OTHER_CODES = {"ags", "kreis", "gemeinde", "plz", "insee", "commune", "ine", "cve", "dane", "zip", "zcta", "postcode"}


class _County(NamedTuple):
    name: str
    neighbours: list[str]
    existed_in_2010: bool


def bundled(name: str) -> Path:
    """Return the path of a file in `data/`, which a wheel carries as `zoo/_data`."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data"
    folder = installed if installed.is_dir() else package.parent / "data"
    return folder / name


def example_files() -> list[Path]:
    """Return the examples' tables, and the page with their sources and terms."""
    return sorted(path for path in bundled("").iterdir() if path.is_file() and not path.name.startswith(("us_", ".")))


@cache
def _counties() -> dict[str, _County]:
    with bundled("us_counties.csv").open(encoding="utf-8", newline="") as file:
        return {
            row["fips"]: _County(row["name"], row["neighbours"].split(), existed_in_2010=not row["after_2010"])
            for row in csv.DictReader(file)
        }


def _counties_of_2010() -> list[str]:
    """Return the codes of 2010, among which no land counts under both an old code and a new one."""
    return [fips for fips, county in _counties().items() if county.existed_in_2010]


def _fips(unit: str) -> str:
    return id_key(unit).zfill(5)


def doubt_of_counties(units: Sequence[str], column: str) -> str | None:
    """Return the reason why some ids are not taken for US county FIPS codes, or None if they are.

    Many countries number districts within regions in five digits, so half of their codes may also be some county's.
    The other half tell them apart, as may the name of the `column`.
    """
    codes = [_fips(unit) for unit in units]
    unknown = [code for code in codes if code not in _counties()]
    if len(unknown) >= len(codes) / 2:
        return f"most of the ids ({listing(units, 3)}) are not among the bundled US county FIPS codes"
    if "fips" in column.casefold():
        return None
    if _OTHER_CODES.intersection(re.findall("[a-z]+", column.casefold())):
        return f"a column called {column} is not taken for US county FIPS codes, unless the column is renamed fips"

    never_counties = [
        code
        for code in unknown
        if re.fullmatch("[0-9]{5}", code)
        and not _CREATED_OR_ABOLISHED.fullmatch(code)
        and not _PLACEHOLDER.fullmatch(code)
    ]
    if len(never_counties) > max(1, MAX_UNKNOWN_SHARE * len(codes)):
        return f"the ids are not taken for US county FIPS codes, because no county has {listing(never_counties, 3)}"
    return None


def county_pairs() -> list[tuple[str, str]]:
    """Return every pair of neighbouring counties, and each county paired with itself."""
    counties = _counties()
    return [
        (fips, other) for fips, county in counties.items() for other in [fips, *county.neighbours] if other in counties
    ]


def county_names(units: Sequence[str]) -> list[str]:
    """Return names such as 'Alachua County, FL'. An unknown county keeps its id."""
    counties = _counties()
    return [counties[_fips(unit)].name if _fips(unit) in counties else unit for unit in units]


def county_states(units: Sequence[str]) -> list[str]:
    """Return postal codes such as 'FL', by the first two digits, which a new county shares with the old ones."""
    postal_codes = {fips[:2]: county.name.rpartition(", ")[2] for fips, county in _counties().items()}
    return [postal_codes.get(_fips(unit)[:2], "(none)") for unit in units]


def other_counties(units: Sequence[str]) -> list[str]:
    """Return the remaining counties of 2010 in the same states, or none if they would be most of a map."""
    given = set(map(_fips, units))
    states = {fips[:2] for fips in given}
    others = [fips for fips in _counties_of_2010() if fips[:2] in states and fips not in given]
    return others if len(others) <= len(given) else []


def is_redrawn(fips: str) -> bool:
    """Return whether a county is in the data of some years and not of others."""
    return bool(_CREATED_OR_ABOLISHED.fullmatch(fips) or _REDRAWN.fullmatch(fips))


def lasting_counties(states: Collection[str]) -> list[str]:
    """Return the counties that were never redrawn, in the states with these two-digit codes."""
    return [fips for fips in _counties_of_2010() if fips[:2] in states and not is_redrawn(fips)]


def counties_by_state() -> dict[str, int]:
    """Return the number of counties in 2010, by postal code."""
    return dict(Counter(county_states(_counties_of_2010())))


@cache
def _populations() -> dict[str, list[int]]:
    with gzip.open(bundled("us_county_populations.csv.gz"), "rt", encoding="utf-8") as file:
        _header, *rows = csv.reader(file)
    return {fips: list(map(int, estimates)) for fips, *estimates in rows}


def county_populations(units: Sequence[str]) -> np.ndarray:
    """Return the residents of all ages, with shape (county, len(ESTIMATED_YEARS)) and NaN for an unknown county."""
    unknown = [np.nan] * len(ESTIMATED_YEARS)
    return np.array([_populations().get(_fips(unit), unknown) for unit in units], dtype=float)


def state_populations(codes: Sequence[str]) -> np.ndarray:
    """Return the residents of the states with these two-digit codes, with shape (state, len(ESTIMATED_YEARS))."""
    counties = [fips for fips in _counties_of_2010() if fips != BEDFORD_CITY]
    populations = county_populations(counties)
    states = np.array([fips[:2] for fips in counties])
    return np.array([np.nansum(populations[states == code], axis=0) for code in codes])


def county_outlines(units: Sequence[str]) -> dict[str, list[np.ndarray]]:
    """Return the rings of each known county, as rows of (longitude, latitude)."""
    return stored_outlines("us_county_outlines.json.gz", "counties", {unit: _fips(unit) for unit in units})


def stored_outlines(file: str, level: str, codes: dict[str, str]) -> dict[str, list[np.ndarray]]:
    """Return rings by unit from a bundled file, which stores each ring as steps on a grid.

    Parameters
    ----------
    file : str
        The name of the bundled file.
    level : {"counties", "states"}
        The key under which the file has its outlines.
    codes : dict
        The FIPS code of each unit. Units that the file lacks are left out.
    """
    stored = json.loads(gzip.decompress(bundled(file).read_bytes()))
    outlines = {}
    for unit, code in codes.items():
        if rings := stored[level].get(code):
            outlines[unit] = [np.cumsum(np.reshape(steps, (-1, 2)), axis=0) / stored["per_degree"] for steps in rings]
    return outlines
