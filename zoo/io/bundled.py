"""The files that ship with the package: examples, and the US counties' names, neighbours and outlines."""

import csv
import gzip
import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from zoo.io.table import id_key

CENSUS_ADJACENCY = "the bundled US Census county adjacency"


def bundled(name: str) -> Path:
    """A file of `data/`, which a wheel carries as `zoo/_data`."""
    package = Path(__file__).resolve().parents[1]
    return (package / "_data" if (package / "_data").is_dir() else package.parent / "data") / name


@cache
def _counties() -> dict[str, dict[str, str]]:
    with bundled("us_counties.csv").open(encoding="utf-8", newline="") as file:
        return {row["fips"]: row for row in csv.DictReader(file)}


def _fips(unit: str) -> str:
    return id_key(unit).zfill(5)


def are_counties(units: Sequence[str]) -> bool:
    """Whether most ids are US county FIPS codes."""
    return 2 * sum(_fips(unit) in _counties() for unit in units) > len(units)


def county_pairs() -> list[tuple[str, str]]:
    """Pairs of neighbours, and each county paired with itself."""
    return [(fips, other) for fips, row in _counties().items() for other in [fips, *row["neighbours"].split()]]


def county_names(units: Sequence[str]) -> list[str]:
    """'Alachua County, FL', or the id itself where it is not known."""
    return [_counties().get(_fips(unit), {"name": unit})["name"] for unit in units]


def county_states(units: Sequence[str]) -> list[str]:
    """'FL', by the first two digits, which a new county shares with the old ones."""
    states = {fips[:2]: row["name"].rpartition(", ")[2] for fips, row in _counties().items()}
    return [states.get(_fips(unit)[:2], "(none)") for unit in units]


def county_outlines(units: Sequence[str]) -> dict[str, list[np.ndarray]]:
    """Each known county's rings, as (longitude, latitude) rows."""
    stored = json.loads(gzip.decompress(bundled("us_county_outlines.json.gz").read_bytes()))
    return {
        unit: [np.cumsum(np.reshape(ring, (-1, 2)), axis=0) / stored["per_degree"] for ring in rings]
        for unit in units
        if (rings := stored["counties"].get(_fips(unit)))
    }
