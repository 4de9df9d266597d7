"""The files that ship with the package: examples, and the US counties' names, neighbours, outlines and
populations."""

import csv
import gzip
import json
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from zoo.errors import listing
from zoo.io.tables.table import id_key

CENSUS_ADJACENCY = "the bundled US Census county adjacency"
ESTIMATED_YEARS = range(2010, 2020)
# Counties that were made or abolished since 1970, some of which the bundled list lacks.
_CHANGED = re.compile(
    r"02(010|063|066|140|158|201|231|232|280)|091[1-9]0|12025|29193|30113|32025|46102|46131|51123|51515|51560|51780"
)
_REDRAWN = re.compile(r"09...|02(105|195|198|230|261|270|275)|08014|12086|46113")  # and those that it has
# A state's total, an unknown county, or counties that a publisher merged.
_NO_COUNTY = re.compile(r"..(000|777|888|9..)")
_OTHER_CODES = {"ags", "kreis", "gemeinde", "plz", "insee", "commune", "ine", "cve", "dane", "zip", "zcta", "postcode"}


def bundled(name: str) -> Path:
    """A file of `data/`, which a wheel carries as `zoo/_data`."""
    package = Path(__file__).resolve().parents[1]
    return (package / "_data" if (package / "_data").is_dir() else package.parent / "data") / name


def example_files() -> list[Path]:
    """The examples' tables, and the page with their sources and terms."""
    return sorted(path for path in bundled("").iterdir() if path.is_file() and not path.name.startswith(("us_", ".")))


@cache
def _counties() -> dict[str, dict[str, str]]:
    with bundled("us_counties.csv").open(encoding="utf-8", newline="") as file:
        return {row["fips"]: row for row in csv.DictReader(file)}


def _counties_of_2010() -> list[str]:
    return [fips for fips, row in _counties().items() if not row["after_2010"]]


def _fips(unit: str) -> str:
    return id_key(unit).zfill(5)


def doubt_of_counties(units: Sequence[str], column: str) -> str | None:
    """Why these ids are not taken for US county FIPS codes, or None if they are. Many countries number districts
    within regions in five digits, so that half of their codes may be some county's. The other half tell them apart."""
    codes, words = [_fips(unit) for unit in units], set(re.findall("[a-z]+", column.casefold()))
    known = _counties()
    if 2 * sum(code in known for code in codes) <= len(codes):
        return f"most of the ids ({listing(units, 3)}) are not among the bundled US county FIPS codes"
    if "fips" in column.casefold():
        return None
    if words & _OTHER_CODES:
        return f"a column called {column} is not taken for US county FIPS codes, unless it is renamed fips"
    unknown = [code for code in codes if re.fullmatch("[0-9]{5}", code) and code not in known]
    strangers = [code for code in unknown if not _CHANGED.fullmatch(code) and not _NO_COUNTY.fullmatch(code)]
    if len(strangers) > max(1, len(codes) / 10):
        return f"the ids are not taken for US county FIPS codes, because no county has {listing(strangers, 3)}"
    return None


def county_pairs() -> list[tuple[str, str]]:
    """Pairs of neighbours, and each county paired with itself."""
    known = _counties()
    return [(fips, other) for fips in known for other in [fips, *known[fips]["neighbours"].split()] if other in known]


def county_names(units: Sequence[str]) -> list[str]:
    """'Alachua County, FL', or the id itself where it is not known."""
    return [_counties().get(_fips(unit), {"name": unit})["name"] for unit in units]


def county_states(units: Sequence[str]) -> list[str]:
    """'FL', by the first two digits, which a new county shares with the old ones."""
    states = {fips[:2]: row["name"].rpartition(", ")[2] for fips, row in _counties().items()}
    return [states.get(_fips(unit)[:2], "(none)") for unit in units]


def other_counties(units: Sequence[str]) -> list[str]:
    """The rest of the counties, as of 2010, in the states of these. None if they would be most of a map."""
    own = set(map(_fips, units))
    states = {fips[:2] for fips in own}
    others = [fips for fips in _counties_of_2010() if fips[:2] in states and fips not in own]
    return others if len(others) <= len(own) else []


def is_redrawn(fips: str) -> bool:
    """Whether this county is in some years' data and not in others'."""
    return bool(_CHANGED.fullmatch(fips) or _REDRAWN.fullmatch(fips))


def lasting_counties(states: Collection[str]) -> list[str]:
    """The others, in the states with these two digits."""
    return [fips for fips in _counties_of_2010() if fips[:2] in states and not is_redrawn(fips)]


def counties_by_state() -> dict[str, int]:
    """As of 2010, so that no land counts under both an old code and a new one."""
    return dict(Counter(county_states(_counties_of_2010())))


@cache
def _populations() -> dict[str, list[int]]:
    with gzip.open(bundled("us_county_populations.csv.gz"), "rt", encoding="utf-8") as file:
        return {fips: list(map(int, people)) for fips, *people in list(csv.reader(file))[1:]}


def county_populations(units: Sequence[str]) -> np.ndarray:
    """Residents of all ages, by unit and each of `ESTIMATED_YEARS`, with nan for a unit that is not known."""
    unknown = [np.nan] * len(ESTIMATED_YEARS)
    return np.array([_populations().get(_fips(unit), unknown) for unit in units], dtype=float)


def state_populations(codes: Sequence[str]) -> np.ndarray:
    """The same for the states with these two digits. Bedford city is counted in its county."""
    counties = [fips for fips in _counties_of_2010() if fips != "51515"]
    people, states = county_populations(counties), np.array([fips[:2] for fips in counties])
    return np.array([np.nansum(people[states == code], axis=0) for code in codes])


def county_outlines(units: Sequence[str]) -> dict[str, list[np.ndarray]]:
    """Each known county's rings, as (longitude, latitude) rows."""
    return stored_outlines("us_county_outlines.json.gz", "counties", {unit: _fips(unit) for unit in units})


def stored_outlines(file: str, kind: str, codes: dict[str, str]) -> dict[str, list[np.ndarray]]:
    stored = json.loads(gzip.decompress(bundled(file).read_bytes()))
    return {
        unit: [np.cumsum(np.reshape(ring, (-1, 2)), axis=0) / stored["per_degree"] for ring in rings]
        for unit, code in codes.items()
        if (rings := stored[kind].get(code))
    }
