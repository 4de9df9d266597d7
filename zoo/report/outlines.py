"""The outlines that a map draws, in the page's coordinates: the user's own, or the bundled US counties or states."""

from typing import NamedTuple, Self

import numpy as np

from zoo.io.bundled import county_names, county_outlines, other_counties
from zoo.io.geography import states
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import id_key

type Rings = dict[str, list[np.ndarray]]  # by area, arrays of shape (point, 2)

# The longer side of a map, in the units of its SVG.
WIDTH = 3000

# FIPS codes of states. The territories follow the last state.
_ALASKA = 2
_HAWAII = 15
_PUERTO_RICO = 72
_LAST_STATE = 56

# The left edge and the width of each inset, as shares of the map's width.
_INSETS = {_ALASKA: (0.0, 0.24), _HAWAII: (0.27, 0.12), _PUERTO_RICO: (0.72, 0.1)}
_MAINLAND = 0

# A map of more counties than this is the whole nation, where the insets can rise by this much into the room by Texas.
_WHOLE_NATION = 3000
_ROOM_BESIDE_TEXAS = 0.07 * WIDTH

# For this many counties the bundled outlines are preferred to the user's, because they have insets.
_NATIONAL_SCALE = 1000


class Basemap(NamedTuple):
    """What a dataset has for drawing its maps."""

    us_counties: bool
    outlines: dict[str, list[list[int]]]  # the user's, already in the page's coordinates
    names: dict[str, str]
    us_states: bool = False

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        names = dataset.geography["names"] if dataset.geography else {}
        return cls(dataset.us_counties, dataset.outlines, names, dataset.us_states)


def placed_outlines(units: list[str], basemap: Basemap) -> tuple[Rings, dict[str, str]]:
    """Give the outlines of the units and of the areas among them that have no data, and names for those areas."""
    if basemap.us_states and not basemap.outlines:
        others = states.others(units)
        rings = _with_insets(states.outlines([*others, *units]))
        return rings, dict(zip(others, states.names(others), strict=True))

    others = other_counties(units) if basemap.us_counties else []
    counties = _with_insets(county_outlines([*others, *units])) if basemap.us_counties else {}
    n_given = len(basemap.outlines.keys() & units)
    n_bundled = len(counties.keys() & units)
    if n_given == 0 or n_bundled >= max(n_given, _NATIONAL_SCALE):
        names = dict(zip(others, county_names(others), strict=True)) if others else {}
        return counties, names

    given = {unit: [np.reshape(ring, (-1, 2)) for ring in rings] for unit, rings in basemap.outlines.items() if rings}
    return given, basemap.names


def all_points(outlines: Rings) -> np.ndarray:
    """Stack every point of every ring."""
    return np.concatenate([ring for rings in outlines.values() for ring in rings])


def _with_insets(outlines: Rings) -> Rings:
    """Project US areas, with Alaska, Hawaii and Puerto Rico below the mainland and without the other territories."""
    regions: dict[int, Rings] = {}
    for unit, rings in outlines.items():
        state = _state_of(unit)
        region = state if state in _INSETS or state > _LAST_STATE else _MAINLAND
        regions.setdefault(region, {})[unit] = rings
    if not regions:
        return {}

    # With no mainland, the first of the other regions fills the map.
    placed = _albers(regions.pop(min(regions)), left=0, size=WIDTH)
    top = all_points(placed)[:, 1].max()
    if len(placed) > _WHOLE_NATION:
        top -= _ROOM_BESIDE_TEXAS

    for state in sorted(regions.keys() & _INSETS.keys()):
        left, size = _INSETS[state]
        drop = top + _ROOM_BESIDE_TEXAS if state == _PUERTO_RICO else top  # Puerto Rico must clear Florida.
        for unit, rings in _albers(regions[state], WIDTH * left, WIDTH * size).items():
            placed[unit] = [ring + np.array([0, drop]) for ring in rings]
    return placed


def _state_of(unit: str) -> int:
    (code,) = states.codes([unit])
    if code:
        return int(code)
    return int(id_key(unit)) // 1000  # A county's code is its state's, and then three digits.


def _albers(outlines: Rings, left: float, size: float) -> Rings:
    """Project by Albers' equal-area conic, fitted to the region, into a square of side `size` with y downwards."""
    degrees = all_points(outlines)
    west, south = np.radians(degrees.min(axis=0))
    east, north = np.radians(degrees.max(axis=0))

    # By the usual rule, the standard parallels are a sixth of the way in from each edge.
    sin_lower = np.sin(south + (north - south) / 6)
    sin_upper = np.sin(north - (north - south) / 6)
    cone_constant = (sin_lower + sin_upper) / 2

    def project(ring: np.ndarray) -> np.ndarray:
        longitude, latitude = np.radians(ring).T
        radius = np.sqrt(1 + sin_lower * sin_upper - 2 * cone_constant * np.sin(latitude)) / cone_constant
        angle = cone_constant * (longitude - (west + east) / 2)
        return np.column_stack([radius * np.sin(angle), radius * np.cos(angle)])

    extent = project(degrees)
    corner = extent.min(axis=0)
    scale = size / np.ptp(extent, axis=0).max()
    offset = np.array([left, 0])
    return {unit: [(project(ring) - corner) * scale + offset for ring in rings] for unit, rings in outlines.items()}
