"""Which polygons are the data's areas, and what a run keeps of them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from zoo.errors import InputError, counted, listing
from zoo.io.geography import geometry
from zoo.io.geography.borders import bordering
from zoo.io.geography.graph import Areas, Edge
from zoo.io.geography.layers import Layer
from zoo.io.tables.dataset import Geography, Outlines
from zoo.io.tables.table import id_key


class _Match(NamedTuple):
    found: int
    layer: Layer
    key: str
    alias: str
    units: list[str | None]  # of each feature


def _serial(areas: Areas) -> set[str]:
    """The ids, if the data merely count their areas off. Some of those numbers are among any other codes."""
    ids = set(map(id_key, areas.every_id)) - {""}
    return ids if ids == set(map(str, range(1, len(ids) + 1))) else set()


def _matches(layer: Layer, areas: Areas, alias: str, ids: Sequence[str]) -> list[_Match]:
    by_key, found = dict(zip(map(id_key, ids), areas.units, strict=True)), []
    serial = set() if alias else _serial(areas)
    for key, values in layer.columns.items():
        keys = list(map(id_key, values))
        if not max(1, len(serial) / 10) < len(serial - set(keys)) <= len(set(keys) - serial):
            found.append(_Match(len(by_key.keys() & keys), layer, key, alias, [by_key.get(own) for own in keys]))
    return found


def _best(layers: Sequence[Layer], areas: Areas) -> _Match:
    """The property whose values match the most areas. Of several layers, the coarsest that has them."""
    tried = [match for layer in layers for match in _matches(layer, areas, "", areas.units)]
    if (most := max((match.found for match in tried), default=0)) < len(areas.units) or _serial(areas):
        others = [
            match for alias in areas.aliases().items() for layer in layers for match in _matches(layer, areas, *alias)
        ]
        # Names are surer than serial numbers, which the file may have in another order.
        tried = [match for match in others if match.found >= most + (not _serial(areas))] or tried
        most = max((match.found for match in tried), default=0)
    if 2 * most < len(areas.units):
        held = "; ".join(
            f"{layer.name} has {listing((f'{key} ({v[0]})' for key, v in layer.columns.items() if v), 20) or 'none'}"
            for layer in layers[:5]
        )
        raise InputError(f"No property holds the areas' ids, such as {areas.units[0]}: {held}.")
    best = [match for match in tried if match.found == most]
    best = [match for match in best if len(match.units) == min(len(other.units) for other in best)]
    best = [match for match in best if not (match.key == "id" and match.layer.own_ids)] or best
    if len(names := dict.fromkeys(match.layer.name for match in best)) > 1:
        raise InputError(f"The areas' ids are in each of {listing(names)}. Give a file with only one of them.")
    if len({tuple(match.units) for match in best}) > 1:
        keys = listing(dict.fromkeys(match.key for match in best))
        raise InputError(
            f"In {best[0].layer.name}, any of {keys} could hold the areas' ids, and they differ. Keep one."
        )
    return best[0]


class Matched:
    """The shapes of the data's areas, and of the file's others that belong on their map."""

    def __init__(self, layers: Sequence[Layer], areas: Areas, notes: list[str]) -> None:
        solid = [own for own in layers if any("Polygon" in getattr(g, "geom_type", "") for g in own.geometries)]
        match = _best(solid or layers, areas)
        self.layer, self.name, self._key = match.layer, match.layer.name, "" if match.alias else match.key
        own_ids = self.layer.columns[match.key]
        self._others = {k: own for k, own in enumerate(own_ids) if match.units[k] is None}
        if match.alias:  # their labels are of another kind, and must not pass for ids
            self._others = {k: f"{own} ({match.key})" for k, own in self._others.items()}
        self._ids = [unit or self._others[k] for k, unit in enumerate(match.units)]
        try:
            self.shapes = self._shapes([k for k, unit in enumerate(match.units) if unit is not None])
        except (KeyError, TypeError, ValueError, IndexError, AttributeError, shapely.errors.ShapelyError) as error:
            raise InputError(f"{self.name} cannot be read as outlines: {error}.") from None
        if not self.shapes:
            raise InputError(f"{self.name} has no polygon for any of the areas.")
        through = f", to the data's {match.alias}" if match.alias else ""
        notes.append(f"The polygons of {self.name} are matched by {match.key}{through}.")

    def _shapes(self, rows: Sequence[int]) -> dict[str, shapely.Geometry]:
        polygons = dict[str, list[shapely.Polygon]]()
        for k in rows:
            polygons.setdefault(self._ids[k], []).extend(geometry.polygons_of(self.layer.geometries[k]))
        return {unit: geometry.merged(own) for unit, own in polygons.items() if own}

    def listed(self) -> list[Edge]:
        """Each area in the file, paired with itself."""
        return [(own, own) for own in [*self.shapes, *self._others.values()]]

    def pairs(self, notes: list[str], warnings: list[str]) -> list[Edge]:
        notes.append("Two areas are neighbours if their borders touch.")
        return [*bordering(self.shapes, self.name, notes, warnings), *self.listed()]

    def _without_data(self) -> dict[str, shapely.Geometry]:
        """The file's other areas that lie within the data's extent, which would otherwise be holes in the map."""
        whole, few = shapely.GeometryCollection(list(self.shapes.values())), len(self._others) <= len(self.shapes)
        found, extent = dict[str, shapely.Geometry](), whole.envelope if few else whole.convex_hull
        for k, own in self._others.items():
            try:
                shape = self._shapes([k]).get(own)
            except (KeyError, TypeError, ValueError, IndexError, AttributeError):  # a town's point, say
                continue
            if shape and extent.intersects(shape if few else shape.centroid):
                found[own] = shapely.union(found[own], shape) if own in found else shape
        return found

    def _names(self) -> dict[str, str]:
        """From a property that is called a name and tells most areas apart, unless the ids are names already."""
        keys = [key for key in self.layer.columns if re.search("name|nm$|^nom", key, re.IGNORECASE)]
        for key in [] if self._key in keys else sorted(keys, key=len):
            names = dict(zip(self._ids, self.layer.columns[key], strict=True))
            if 2 * len({own for own in names.values() if not own.isdecimal()}) > len(names):
                return names
        return {}

    def kept(self, units: Sequence[str], notes: list[str], warnings: list[str]) -> tuple[Outlines, Geography]:
        """The drawing, and the true shapes."""
        own = np.array(list(self.shapes.values()), dtype=object)
        on_earth, degrees = geometry.located(own, self.layer.crs, self.name, notes, warnings)
        if absent := [unit for unit in units if unit not in self.shapes]:
            notes.append(f"{self.name} has no outline for {counted(len(absent), 'area')}: {listing(absent, 30)}.")
        drawing = geometry.flattened(self.shapes | self._without_data(), degrees)
        stored = dict(zip(self.shapes, map(geometry.packed, own if on_earth is None else on_earth), strict=True))
        names = {unit: name for unit, name in self._names().items() if name and unit in drawing}
        return drawing, Geography(shapes=stored, degrees=on_earth is not None, names=names)
