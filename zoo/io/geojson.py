"""Neighbours and outlines from GeoJSON polygons."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zoo.errors import InputError, listing
from zoo.io.table import as_text, id_key

type Outlines = dict[str, list[list[int]]]  # by unit, rings of x, y, x, y... with y downwards

WIDTH = 3000


def _polygons(geometry: Mapping[str, Any] | None) -> list[list[np.ndarray]]:
    if not geometry:
        return []
    if geometry["type"] == "GeometryCollection":
        return [own for part in geometry["geometries"] if "Polygon" in part["type"] for own in _polygons(part)]
    if geometry["type"] not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"it has a {geometry['type']}, and only polygons have neighbours")
    listed = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    polygons = [[np.array(ring, dtype=float)[:, :2] for ring in polygon if len(ring)] for polygon in listed]
    if not all(np.isfinite(ring).all() and ring.shape[1] == 2 for ring in itertools.chain(*polygons)):
        raise ValueError("a coordinate is not a pair of numbers")
    return [rings for rings in polygons if rings]


def _ids(features: Sequence[Any], units: Sequence[str], name: str) -> tuple[str, list[str]]:
    """The property whose values match the most areas, and those values."""
    own = [dict(feature.get("properties") or {}) for feature in features]
    columns = {key: [as_text(each.get(key)) for each in own] for key in dict.fromkeys(itertools.chain(*own))}
    columns.setdefault("id", [as_text(feature.get("id")) for feature in features])
    wanted = set(map(id_key, units))
    scores = {key: len(wanted.intersection(map(id_key, values))) for key, values in columns.items()}
    best = [key for key in scores if scores[key] == max(scores.values())]
    if 2 * scores[best[0]] < len(units):
        examples = listing(f"{key} ({values[0]})" for key, values in columns.items())
        raise InputError(f"No property in {name} holds the areas' ids, such as {units[0]}. It has {examples}.")
    named = [key for key in best if key in own[0]] or best  # an `id` of its own is often just the row's number
    if len({tuple(map(id_key, columns[key])) for key in named}) > 1:
        raise InputError(f"In {name}, any of {listing(named)} could hold the areas' ids, and they differ. Keep one.")
    return named[0], columns[named[0]]


def read_geojson(
    content: Mapping[str, Any], name: str, units: Sequence[str], notes: list[str], warnings: list[str]
) -> tuple[list[tuple[str, str]], Outlines]:
    """Areas are neighbours if their borders touch."""
    from zoo.io.borders import bordering  # Shapely is slow to import

    try:
        if content.get("type") != "FeatureCollection" or not content["features"]:
            raise ValueError(f"it must be a FeatureCollection with features, not a {content.get('type')}")
        key, ids = _ids(content["features"], units, name)
        spelled, polygons = {id_key(unit): unit for unit in units}, dict[str, list[list[np.ndarray]]]()
        for own, feature in zip(ids, content["features"], strict=True):
            if id_key(own) in spelled and (found := _polygons(feature["geometry"])):
                polygons.setdefault(spelled[id_key(own)], []).extend(found)
        rings = {unit: list(itertools.chain(*own)) for unit, own in polygons.items()}
        points = np.concatenate([ring for own in rings.values() for ring in own])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"{name} cannot be read as GeoJSON: {error}.") from None
    notes.append(f"The polygons of {name} are matched by {key}. Two are neighbours if their borders touch.")
    listed = [*polygons, *(own for own in ids if id_key(own) not in spelled)]
    return [*bordering(polygons, name, notes, warnings), *zip(listed, listed, strict=True)], _flattened(rings, points)


def _flattened(rings: dict[str, list[np.ndarray]], points: np.ndarray) -> Outlines:
    """On a grid of `WIDTH` steps. Degrees of longitude are shortened to their length at the middle latitude."""
    degrees = bool((np.abs(points) <= (180.001, 90.001)).all())
    wraps = degrees and np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1
    stretch = np.cos(np.radians((points[:, 1].min() + points[:, 1].max()) / 2)) if degrees else 1.0

    def flat(ring: np.ndarray) -> np.ndarray:
        return np.column_stack([stretch * (ring[:, 0] % 360 if wraps else ring[:, 0]), -ring[:, 1]])

    corner, scale = flat(points).min(axis=0), WIDTH / (np.ptp(flat(points), axis=0).max() or 1.0)

    def coarse(ring: np.ndarray) -> list[int]:
        grid = np.round((flat(ring) - corner) * scale).astype(int)
        return grid[np.append(True, np.diff(grid, axis=0).any(axis=1))].ravel().tolist()

    return {unit: [coarse(ring) for ring in own] for unit, own in rings.items()}
