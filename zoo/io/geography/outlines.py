"""The polygons of the data's areas: their neighbours, and what a run keeps of them for its maps."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from zoo.errors import InputError, counted, listing
from zoo.io.geography import geometry
from zoo.io.geography.borders import bordering
from zoo.io.geography.graph import Areas, Edge
from zoo.io.geography.id_property import find_ids
from zoo.io.geography.layers import Layer
from zoo.io.tables.dataset import Geography, Outlines

_BAD_GEOMETRY = (KeyError, TypeError, ValueError, IndexError, AttributeError, shapely.errors.ShapelyError)
_NAME_PROPERTY = re.compile("name|nm$|^nom", re.IGNORECASE)
_MEASUREMENT = re.compile(r"-?[0-9]+\.[0-9]+(e[+-]?[0-9]+)?")


class Namesakes(NamedTuple):
    """Separate features that share an id, and may be different areas. If that `is_certain`, a graph would be wrong."""

    message: str
    is_certain: bool


class AreaShapes:
    """The shapes of the data's areas, and of the file's other areas that belong on their map.

    Features that share an id are merged.

    Parameters
    ----------
    layers : sequence of Layer
        The layers of the file.
    areas : Areas
        The ids to match.
    notes : list of str
        Receives a note on how the ids were matched.

    Attributes
    ----------
    name : str
        What messages call the chosen layer.
    shapes : dict
        The Shapely geometry of each area that has one.

    Raises
    ------
    InputError
        If the ids cannot be matched, or the features are not polygons.
    """

    def __init__(self, layers: Sequence[Layer], areas: Areas, notes: list[str]) -> None:
        polygon_layers = [layer for layer in layers if any(map(_is_polygon, layer.geometries))]
        match = find_ids(polygon_layers or layers, areas)
        self._match = match
        self._is_stated = areas.shape_id is not None
        self._layer = match.layer
        self.name = match.layer.name

        # With an alias, the file's labels are of another kind than the data's ids, and must not pass for them.
        suffix = f" ({match.property})" if match.alias else ""
        labels = match.layer.properties[match.property]
        self._labels = [unit or label + suffix for unit, label in zip(match.units, labels, strict=True)]
        self._data_features = [feature for feature, unit in enumerate(match.units) if unit is not None]
        self._other_features = [feature for feature, unit in enumerate(match.units) if unit is None]

        try:
            self.shapes = self._merged_shapes(self._data_features)
        except _BAD_GEOMETRY as error:
            raise InputError(f"{self.name} cannot be read as outlines: {error}.") from None
        if not self.shapes:
            raise InputError(f"{self.name} has no polygon for any of the areas.")

        to_alias = f", to the data's {match.alias}" if match.alias else ""
        notes.append(f"The polygons of {self.name} are matched by {match.property}{to_alias}.")

    def nodes(self) -> list[Edge]:
        """Return each area in the file paired with itself, which is a graph with no edges."""
        labels = [*self.shapes, *(self._labels[feature] for feature in self._other_features)]
        return [(label, label) for label in labels]

    def graph(self, notes: list[str], warnings: list[str]) -> list[Edge]:
        """Return the pairs of the data's areas whose borders touch, and the `nodes`."""
        notes.append("Two areas are neighbours if their borders touch.")
        return bordering(self.shapes, self.name, notes, warnings) + self.nodes()

    def graph_with_others(self) -> list[Edge]:
        """Return `graph`, with the borders of the file's other areas that lie among the data's."""
        return bordering(self.shapes | self._shapes_without_data(), self.name, notes=[], warnings=[]) + self.nodes()

    def for_run(self, units: Sequence[str], notes: list[str], warnings: list[str]) -> tuple[Outlines, Geography]:
        """Return the drawing for a run's maps, and the true shapes for its `areas.geojson`."""
        shapes = np.array(list(self.shapes.values()), dtype=object)
        in_degrees, were_degrees = geometry.located(shapes, self._layer.crs, self.name, notes, warnings)
        if absent := [unit for unit in units if unit not in self.shapes]:
            notes.append(f"{self.name} has no outline for {counted(len(absent), 'area')}: {listing(absent, 30)}.")

        drawing = geometry.drawing(self.shapes | self._shapes_without_data(), were_degrees)
        stored = shapes if in_degrees is None else in_degrees
        geography = Geography(
            shapes=dict(zip(self.shapes, map(geometry.packed, stored), strict=True)),
            degrees=in_degrees is not None,
            names={unit: name for unit, name in self._names().items() if name and unit in drawing},
        )
        return drawing, geography

    def namesakes(self) -> Namesakes | None:
        """Look for an id whose features do not touch each other, and differ in another property.

        Those may be an area and its islands. They are certainly different areas if each lies among other features
        and they differ in a coarser property than the id, such as a province.
        """
        features_of: dict[str, list[int]] = {}
        for feature in self._data_features:
            features_of.setdefault(self._labels[feature], []).append(feature)

        feature_counts = Counter(self._labels)
        ids_are_mostly_unique = sum(count == 1 for count in feature_counts.values()) > len(feature_counts) / 2
        doubt = None
        for unit, features in features_of.items():
            differing = self._differing_properties(features)
            if not differing or self._touch_each_other(features):
                continue

            coarser = [name for name in differing if len(set(self._layer.properties[name])) < len(feature_counts)]
            if coarser and not any(map(self._is_island, features)):
                return Namesakes(self._describe_namesakes(unit, features, coarser[0]), is_certain=not self._is_stated)
            if doubt is None and ids_are_mostly_unique and not self._is_stated:
                doubt = Namesakes(self._describe_namesakes(unit, features, differing[0]), is_certain=False)
        return doubt

    def _describe_namesakes(self, unit: str, features: list[int], differing: str) -> str:
        id_property = self._match.property
        values = dict.fromkeys(self._layer.properties[differing][feature] for feature in features)
        return (
            f"In {self.name}, {len(features)} separate features have the {id_property} of the area {unit}, but differ "
            f"in {differing} ({listing(values, 4)}). If they are different areas, give --shape-id "
            f'"{differing}*{id_property}" with the same columns in the data, or remove the features that are not in '
            f'your data. To merge them, give --shape-id "{id_property}".'
        )

    def _differing_properties(self, features: list[int]) -> list[str]:
        """Return the labels and codes in which some features differ. Measurements such as size always differ."""
        differing = []
        for name, column in self._layer.properties.items():
            values = {column[feature] for feature in features}
            is_row_number = name == "id" and self._layer.has_feature_ids
            if len(values) > 1 and not is_row_number and not any(map(_MEASUREMENT.fullmatch, values)):
                differing.append(name)
        return differing

    @cached_property
    def _feature_tree(self) -> shapely.STRtree:
        return shapely.STRtree([self._feature_shape(feature) for feature in range(len(self._labels))])

    def _features_touching(self, feature: int) -> set[int]:
        tree = self._feature_tree
        return set(tree.query(tree.geometries[feature], "intersects").tolist()) - {feature}

    def _touch_each_other(self, features: list[int]) -> bool:
        return any(self._features_touching(feature).intersection(features) for feature in features)

    def _is_island(self, feature: int) -> bool:
        return not self._features_touching(feature)

    def _merged_shapes(self, features: Sequence[int]) -> dict[str, shapely.Geometry]:
        polygons_of: dict[str, list[shapely.Polygon]] = {}
        for feature in features:
            polygons = geometry.polygons_of(self._layer.geometries[feature])
            polygons_of.setdefault(self._labels[feature], []).extend(polygons)
        return {label: geometry.merged(polygons) for label, polygons in polygons_of.items() if polygons}

    def _feature_shape(self, feature: int) -> shapely.Geometry | None:
        """Return the shape of one feature, or None if the feature is something else, such as a town's point."""
        try:
            return self._merged_shapes([feature]).get(self._labels[feature])
        except _BAD_GEOMETRY:
            return None

    def _shapes_without_data(self) -> dict[str, shapely.Geometry]:
        """Return the file's other areas that lie among the data's, which would otherwise be holes in the map."""
        data_shapes = shapely.GeometryCollection(list(self.shapes.values()))
        are_few = len(self._other_features) <= len(self.shapes)
        extent = data_shapes.envelope if are_few else data_shapes.convex_hull

        shapes: dict[str, shapely.Geometry] = {}
        for feature in self._other_features:
            shape = self._feature_shape(feature)
            if shape and extent.intersects(shape if are_few else shape.centroid):
                label = self._labels[feature]
                shapes[label] = shapely.union(shapes[label], shape) if label in shapes else shape
        return shapes

    def _names(self) -> dict[str, str]:
        """Return names from a property that is called a name and tells most areas apart, unless the ids are names."""
        candidates = [name for name in self._layer.properties if _NAME_PROPERTY.search(name)]
        if self._match.property in candidates and not self._match.alias:
            return {}

        for candidate in sorted(candidates, key=len):
            names = dict(zip(self._labels, self._layer.properties[candidate], strict=True))
            if len({name for name in names.values() if not name.isdecimal()}) > len(names) / 2:
                return names
        return {}


def _is_polygon(shape: object) -> bool:
    return "Polygon" in getattr(shape, "geom_type", "")
