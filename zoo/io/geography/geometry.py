"""Areas' shapes: on the earth, as a run stores them, and on the page. Shapely makes this module slow to import."""

import base64
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import shapely

from zoo.errors import InputError
from zoo.io.tables.dataset import Outlines

WIDTH = 3000


def _polygons(shape: shapely.Geometry) -> list[shapely.Polygon]:
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in _polygons(part)]
    return [shape] if shape.geom_type == "Polygon" and not shape.is_empty else []


def _polygon(rings: Sequence[Any]) -> shapely.Polygon:
    closed = [np.pad(np.array(r, dtype=float)[:, :2], ((0, max(4 - len(r), 0)), (0, 0)), "edge") for r in rings]
    if not all(np.isfinite(ring).all() for ring in closed):
        raise ValueError("a coordinate is not a pair of numbers")
    return shapely.Polygon(closed[0], closed[1:])


def polygons_of(geometry: Any) -> list[shapely.Polygon]:
    """Those of a GeoJSON or Shapely geometry. Any other kind is a `ValueError`."""
    if not geometry:
        return []
    native = isinstance(geometry, shapely.Geometry)
    kind = geometry.geom_type if native else geometry["type"]
    if kind not in ("Polygon", "MultiPolygon", "GeometryCollection"):
        raise ValueError(f"it has a {kind}, and only polygons have neighbours")
    if native:
        if not np.isfinite(shapely.get_coordinates(geometry)).all():
            raise ValueError("a coordinate is not a pair of numbers")
        return _polygons(geometry)
    if kind == "GeometryCollection":
        return [own for part in geometry["geometries"] if "Polygon" in part["type"] for own in polygons_of(part)]
    listed = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    return [_polygon(rings) for polygon in listed if (rings := [ring for ring in polygon if len(ring)])]


def merged(polygons: Sequence[shapely.Polygon]) -> shapely.Geometry:
    """One valid shape."""
    valid = shapely.make_valid(polygons, method="structure")
    return valid[0] if len(valid) == 1 else shapely.union_all(valid)


def of_rings(rings: Sequence[np.ndarray]) -> shapely.Geometry:
    """A ring within another is a hole."""
    solid = shapely.make_valid([_polygon([ring]) for ring in rings], method="structure", keep_collapsed=False)
    return reduce(shapely.symmetric_difference, solid)


def _like_degrees(shapes: np.ndarray, east: float = 180) -> bool:
    return bool((np.abs(shapely.total_bounds(shapes)) <= np.array([east, 90, east, 90]) + 0.001).all())


def located(
    shapes: np.ndarray, crs: Any, name: str, notes: list[str], warnings: list[str]
) -> tuple[np.ndarray | None, bool]:
    """The shapes in WGS 84 degrees, or None if that cannot be known; and whether they came in degrees."""
    unplaced = "areas.geojson keeps its coordinates, and will not line up with other maps."
    if crs is not None:
        import pyproj  # slow to import

        try:
            system = pyproj.CRS.from_user_input(crs)
            if system.is_geographic and not _like_degrees(shapes, 360):
                warnings.append(f"{name} is marked as longitude and latitude, and its numbers are not. {unplaced}")
                return None, False
            if (system.is_geographic or system.is_projected) and not system.name.startswith("Undefined"):
                move = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform
                moved = shapely.transform(shapes, lambda x, y: move(x, y, errcheck=True), interleaved=False)
                notes.append(f"The coordinates of {name} are in {system.name}.")
                return moved, system.is_geographic
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"The projection of {name} ('{str(crs)[:40]}') cannot be read, or does not fit its coordinates. "
                "Export it again, or remove its projection (a shapefile's .prj)."
            ) from None
    if _like_degrees(shapes):
        notes.append(f"{name} names no projection, and its coordinates are taken for longitude and latitude.")
        return shapes, True
    notes.append(f"{name} names no projection, so {unplaced}")
    return None, False


def flattened(shapes: Mapping[str, shapely.Geometry], degrees: bool) -> Outlines:
    """On a grid of `WIDTH` steps. Degrees of longitude are shortened to their length at the middle latitude."""
    x, y = shapely.get_coordinates(list(shapes.values())).T
    wraps = degrees and np.ptp(x % 360) < np.ptp(x) - 1 and np.ptp(x % 360) < 300
    stretch = np.cos(np.radians((y.min() + y.max()) / 2)) if degrees else 1.0

    def flat(points: np.ndarray) -> np.ndarray:
        return np.column_stack([stretch * (points[:, 0] % 360 if wraps else points[:, 0]), -points[:, 1]])

    whole = flat(np.column_stack([x, y]))
    corner, scale = whole.min(axis=0), WIDTH / (np.ptp(whole, axis=0).max() or 1.0)

    def coarse(ring: shapely.Geometry) -> list[int]:
        grid = np.round(shapely.get_coordinates(ring)).astype(int)
        return grid[np.append(True, np.diff(grid, axis=0).any(axis=1))].ravel().tolist()

    on_page = shapely.simplify(shapely.transform(list(shapes.values()), lambda p: (flat(p) - corner) * scale), 0.5)
    return {
        unit: [coarse(ring) for ring in shapely.get_rings(_polygons(shape) or None)]
        for unit, shape in zip(shapes, on_page, strict=True)
    }


def packed(shape: shapely.Geometry) -> str:
    return base64.b64encode(shapely.to_wkb(shape)).decode()


def unpacked(text: str) -> shapely.Geometry:
    return shapely.from_wkb(base64.b64decode(text))


def _cut(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Within 180 degrees of Greenwich, in two parts if it crosses the date line."""
    steps = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0]))
    if ((steps > 180) & (steps < 360)).any():
        polygon = shapely.transform(polygon, lambda x, y: (x % 360, y), interleaved=False)
    if polygon.bounds[0] >= -180 and polygon.bounds[2] <= 180:
        return [polygon]
    copies = [shapely.transform(polygon, np.array([turn, 0]).__add__) for turn in (-360.0, 0.0, 360.0)]
    inside = shapely.intersection(shapely.make_valid(copies), shapely.box(-180, -90, 180, 90))
    return [part for own in inside for part in _polygons(own)]


def as_geojson(shape: shapely.Geometry, degrees: bool) -> str:
    """A valid MultiPolygon as RFC 7946 has it, with outer rings anticlockwise."""
    parts = [part for own in _polygons(shape) for part in (_cut(own) if degrees else [own])]
    whole = shapely.MultiPolygon(parts)
    if not whole.is_valid:
        whole = shapely.MultiPolygon(_polygons(merged(parts)))
    return "null" if whole.is_empty else shapely.to_geojson(shapely.orient_polygons(whole))
