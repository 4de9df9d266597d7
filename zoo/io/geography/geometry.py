"""The shapes of areas: reading, projecting, storing and drawing them. Shapely makes this module slow to import."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from zoo.errors import InputError
from zoo.io.tables.dataset import Outlines

GRID_STEPS = 3000  # A drawing is this many steps across, which is finer than a screen.
MIN_RING_POINTS = 4  # GEOS requires this many, counting the closing point.
DEGREE_SLACK = 0.001  # Rounding can put a coordinate just beyond a pole or the date line.
MAX_WRAPPED_SPAN = 300  # Degrees. A wider map is of the world, and stays centred on Greenwich.

_UNPLACED = "areas.geojson keeps the file's coordinates, and will not line up with other maps."


def _polygon_parts(shape: shapely.Geometry) -> list[shapely.Polygon]:
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in _polygon_parts(part)]
    return [shape] if shape.geom_type == "Polygon" and not shape.is_empty else []


def _require_finite(coordinates: np.ndarray) -> None:
    if not np.isfinite(coordinates).all():
        raise ValueError("a coordinate is not a pair of numbers")


def _polygon(rings: Sequence[Any]) -> shapely.Polygon:
    """Make a polygon from an outer ring and its holes, repeating the last point of a ring that is too short."""
    padded = []
    for ring in rings:
        points = np.array(ring, dtype=float)[:, :2]
        _require_finite(points)
        n_lacking = max(MIN_RING_POINTS - len(points), 0)
        padded.append(np.pad(points, ((0, n_lacking), (0, 0)), "edge"))
    shell, *holes = padded
    return shapely.Polygon(shell, holes)


def polygons_of(geometry: Any) -> list[shapely.Polygon]:
    """Return the polygons of a GeoJSON or Shapely geometry. A point or a line raises a `ValueError`."""
    if not geometry:
        return []

    is_shapely = isinstance(geometry, shapely.Geometry)
    geometry_type = geometry.geom_type if is_shapely else geometry["type"]
    if geometry_type not in ("Polygon", "MultiPolygon", "GeometryCollection"):
        raise ValueError(f"it has a {geometry_type}, and only polygons have neighbours")

    if is_shapely:
        _require_finite(shapely.get_coordinates(geometry))
        return _polygon_parts(geometry)
    if geometry_type == "GeometryCollection":
        parts = [part for part in geometry["geometries"] if "Polygon" in part["type"]]
        return [polygon for part in parts for polygon in polygons_of(part)]

    rings_by_polygon = [geometry["coordinates"]] if geometry_type == "Polygon" else geometry["coordinates"]
    polygons = []
    for rings in rings_by_polygon:
        if nonempty_rings := [ring for ring in rings if len(ring)]:
            polygons.append(_polygon(nonempty_rings))
    return polygons


def merged(polygons: Sequence[shapely.Polygon]) -> shapely.Geometry:
    """Return the union of some polygons, after repairing any rings that cross themselves."""
    valid = shapely.make_valid(polygons, method="structure")
    return valid[0] if len(valid) == 1 else shapely.union_all(valid)


def of_rings(rings: Sequence[np.ndarray]) -> shapely.Geometry:
    """Make a shape from rings by the even-odd rule, so that a ring within another is a hole."""
    shape, *others = shapely.make_valid([_polygon([ring]) for ring in rings], method="structure", keep_collapsed=False)
    for other in others:
        shape = shapely.symmetric_difference(shape, other)
    return shape


def _could_be_degrees(shapes: np.ndarray, max_longitude: float) -> bool:
    bounds = np.array([max_longitude, 90, max_longitude, 90]) + DEGREE_SLACK
    return bool((np.abs(shapely.total_bounds(shapes)) <= bounds).all())


def located(
    shapes: np.ndarray, crs: Any, name: str, notes: list[str], warnings: list[str]
) -> tuple[np.ndarray | None, bool]:
    """Convert shapes to longitude and latitude.

    Parameters
    ----------
    shapes : ndarray of Shapely geometries
        The shapes, in the file's own coordinates.
    crs : object or None
        The file's coordinate reference system, in any form that PROJ reads.
    name : str
        What messages call the file.
    notes, warnings : list of str
        These receive what is known or assumed about the projection.

    Returns
    -------
    shapes : ndarray or None
        The shapes in degrees of WGS 84, or None if their place on the earth cannot be known.
    were_degrees : bool
        Whether the file's own coordinates are degrees.

    Raises
    ------
    InputError
        If the projection cannot be read, or does not fit the coordinates.
    """
    if crs is not None:
        import pyproj  # This is slow to import.

        try:
            system = pyproj.CRS.from_user_input(crs)
            if system.is_geographic and not _could_be_degrees(shapes, max_longitude=360):
                warnings.append(
                    f"{name} is marked as longitude and latitude, but its coordinates are out of range. {_UNPLACED}"
                )
                return None, False
            if (system.is_geographic or system.is_projected) and not system.name.startswith("Undefined"):
                transform = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform
                in_degrees = shapely.transform(shapes, lambda x, y: transform(x, y, errcheck=True), interleaved=False)
                notes.append(f"The coordinates of {name} are in {system.name}.")
                return in_degrees, system.is_geographic
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"The projection of {name} ('{str(crs)[:40]}') cannot be read, or does not fit its coordinates. "
                "Export it again, or remove its projection (a shapefile's .prj)."
            ) from None

    if _could_be_degrees(shapes, max_longitude=180):
        notes.append(f"{name} names no projection, and its coordinates are taken for longitude and latitude.")
        return shapes, True
    notes.append(f"{name} names no projection, so {_UNPLACED}")
    return None, False


def drawing(shapes: Mapping[str, shapely.Geometry], in_degrees: bool) -> Outlines:
    """Return each area's rings on a grid of `GRID_STEPS`, with y downwards.

    Degrees are drawn in the equirectangular projection about the middle latitude.
    """
    coordinates = shapely.get_coordinates(list(shapes.values()))
    x, y = coordinates.T
    crosses_date_line = in_degrees and np.ptp(x % 360) < min(np.ptp(x) - 1, MAX_WRAPPED_SPAN)
    x_scale = np.cos(np.radians((y.min() + y.max()) / 2)) if in_degrees else 1.0

    def project(points: np.ndarray) -> np.ndarray:
        east, north = points.T
        if crosses_date_line:
            east = east % 360
        return np.column_stack([x_scale * east, -north])

    projected = project(coordinates)
    corner = projected.min(axis=0)
    scale = GRID_STEPS / (np.ptp(projected, axis=0).max() or 1.0)
    on_grid = shapely.transform(list(shapes.values()), lambda points: (project(points) - corner) * scale)
    return {
        unit: [_grid_points(ring) for ring in shapely.get_rings(_polygon_parts(shape) or None)]
        for unit, shape in zip(shapes, shapely.simplify(on_grid, tolerance=0.5), strict=True)
    }


def _grid_points(ring: shapely.Geometry) -> list[int]:
    """Round a ring to whole steps and return it as x, y, x, y and so on, without repeated points."""
    points = np.round(shapely.get_coordinates(ring)).astype(int)
    has_moved = np.append(True, np.diff(points, axis=0).any(axis=1))
    return points[has_moved].ravel().tolist()


def packed(shape: shapely.Geometry) -> str:
    """Return a shape as a run stores it, which is well-known binary in base 64."""
    return base64.b64encode(shapely.to_wkb(shape)).decode()


def unpacked(text: str) -> shapely.Geometry:
    """Return the shape that `packed` stored."""
    return shapely.from_wkb(base64.b64decode(text))


def _cut_at_date_line(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Move a polygon to within 180 degrees of Greenwich, in two parts if it crosses the date line."""
    longitudes, _ = shapely.get_coordinates(polygon.exterior).T
    jumps = np.abs(np.diff(longitudes))
    if ((jumps > 180) & (jumps < 360)).any():
        polygon = shapely.transform(polygon, lambda x, y: (x % 360, y), interleaved=False)

    west, _, east, _ = polygon.bounds
    if west >= -180 and east <= 180:
        return [polygon]
    copies = [translate(polygon, xoff=turn) for turn in (-360.0, 0.0, 360.0)]
    clipped = shapely.intersection(shapely.make_valid(copies), shapely.box(-180, -90, 180, 90))
    return [part for shape in clipped for part in _polygon_parts(shape)]


def as_geojson(shape: shapely.Geometry, degrees: bool) -> str:
    """Return a valid MultiPolygon as RFC 7946 requires, with outer rings anticlockwise, or `null` if it is empty."""
    parts = _polygon_parts(shape)
    if degrees:
        parts = [piece for part in parts for piece in _cut_at_date_line(part)]

    multipolygon = shapely.MultiPolygon(parts)
    if not multipolygon.is_valid:
        multipolygon = shapely.MultiPolygon(_polygon_parts(merged(parts)))
    return "null" if multipolygon.is_empty else shapely.to_geojson(shapely.orient_polygons(multipolygon))
