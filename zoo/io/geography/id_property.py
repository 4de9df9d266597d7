"""Find the layer, and the property of its features, that hold the ids of the data's areas."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from zoo.errors import InputError, listing, suggestion
from zoo.io.geography.graph import Areas
from zoo.io.geography.layers import Layer
from zoo.io.tables.spelling import id_key, id_key_for, name_key

MAX_ABSENT_SHARE = 0.1  # A property that lacks more of the ids 1 to n, and has as many others, is another numbering.


class IdMatch(NamedTuple):
    """A match between one property of a layer and one column of the data.

    Attributes
    ----------
    layer : Layer
        The layer that has the property.
    property : str
        The name of the property.
    alias : str
        The column of the data, or "" for the unit's own column.
    units : list of str or None
        The area that each feature belongs to, or None if the feature is not in the data.
    """

    layer: Layer
    property: str
    alias: str
    units: list[str | None]

    def n_areas(self) -> int:
        """Return the number of areas that have a feature."""
        return len(set(self.units) - {None})


def joined_id(parts: Iterable[str]) -> str:
    """Join several values into one id such as `North/12`, escaping any slash within a value."""
    return "/".join(re.sub(r"([\\/])", r"\\\1", part) for part in parts)


def find_ids(layers: Sequence[Layer], areas: Areas) -> IdMatch:
    """Return the property that `--shape-id` names, or else the one whose values match the most areas.

    Of several layers that have the ids, the one with the fewest features is taken.

    Raises
    ------
    InputError
        If no property matches half of the areas, or if several match equally well but differently.
    """
    if areas.shape_id is None:
        matches = _candidate_matches(layers, areas)
    else:
        matches = _stated_matches(layers, areas, areas.shape_id)

    most = _most_areas(matches)
    if most < len(areas.units) / 2:
        contents = "; ".join(map(_describe, layers[:5]))
        if areas.shape_id is not None:
            raise InputError(f"--shape-id {areas.shape_id} lacks the areas' ids, such as {areas.units[0]}: {contents}.")
        raise InputError(
            f"No property holds the areas' ids, such as {areas.units[0]}: {contents}. If an id is made of two "
            'properties, give --shape-id "A*B".'
        )

    best = [match for match in matches if match.n_areas() == most]
    fewest_features = min(len(match.units) for match in best)
    best = [match for match in best if len(match.units) == fewest_features]
    best = [match for match in best if not (match.property == "id" and match.layer.has_feature_ids)] or best

    layer_names = dict.fromkeys(match.layer.name for match in best)
    if len(layer_names) > 1:
        raise InputError(f"The areas' ids are in each of {listing(layer_names)}. Give a file with only one of them.")
    if len({tuple(match.units) for match in best}) > 1:
        properties = listing(dict.fromkeys(match.property for match in best))
        raise InputError(
            f"In {best[0].layer.name}, any of {properties} could hold the areas' ids, and they would match the "
            "polygons differently. Choose with --shape-id."
        )
    return best[0]


def _describe(layer: Layer) -> str:
    examples = (f"{name} ({values[0]})" for name, values in layer.properties.items() if values)
    return f"{layer.name} has {listing(examples, 20) or 'none'}"


def _most_areas(matches: Sequence[IdMatch]) -> int:
    return max((match.n_areas() for match in matches), default=0)


def _match_all(layers: Sequence[Layer], areas: Areas, alias: str, ids: Sequence[str]) -> list[IdMatch]:
    """Match every property of every layer to one column of the data, which has these `ids` for the units."""
    key_of = id_key_for(ids)
    unit_of = dict(zip(map(key_of, ids), areas.units, strict=True))
    return [
        IdMatch(layer, name, alias, [unit_of.get(key_of(value)) for value in values])
        for layer in layers
        for name, values in layer.properties.items()
    ]


def _match_aliases(layers: Sequence[Layer], areas: Areas) -> list[IdMatch]:
    return [match for alias, ids in areas.aliases().items() for match in _match_all(layers, areas, alias, ids)]


def _candidate_matches(layers: Sequence[Layer], areas: Areas) -> list[IdMatch]:
    """Match the unit's column, or else the data's other identifying columns if they do better."""
    matches = _match_all(layers, areas, "", areas.units)
    ids = set(map(id_key, areas.every_id)) - {""}
    if ids and ids == {str(number + 1) for number in range(len(ids))}:
        # The data merely count their areas off. Names are surer, since the file may count in another order.
        matches = [match for match in matches if not _is_other_numbering(match, ids)]
        to_beat = _most_areas(matches) - 1
    else:
        to_beat = _most_areas(matches)

    if to_beat >= len(areas.units):
        return matches
    return [match for match in _match_aliases(layers, areas) if match.n_areas() > to_beat] or matches


def _is_other_numbering(match: IdMatch, serial_ids: set[str]) -> bool:
    values = set(map(id_key, match.layer.properties[match.property]))
    n_absent = len(serial_ids - values)
    return max(1, MAX_ABSENT_SHARE * len(serial_ids)) < n_absent <= len(values - serial_ids)


def _stated_matches(layers: Sequence[Layer], areas: Areas, shape_id: str) -> list[IdMatch]:
    """Match the stated property to the unit's column, or else to the data's other identifying columns."""
    with_property = [stated for layer in layers if (stated := _with_property(layer, shape_id))]
    if not with_property:
        known = [name for layer in layers for name in layer.properties]
        raise InputError(f"--shape-id: {layers[0].name} has no property '{shape_id}'. {suggestion(shape_id, known)}")

    def only_stated(matches: list[IdMatch]) -> list[IdMatch]:
        return [match for match in matches if match.property == shape_id]

    by_unit = only_stated(_match_all(with_property, areas, "", areas.units))
    if _most_areas(by_unit) == len(areas.units):
        return by_unit

    if areas.shape_id_values:
        by_alias = only_stated(_match_all(with_property, areas, shape_id, areas.shape_id_values))
    else:
        by_alias = only_stated(_match_aliases(with_property, areas))
    return by_alias if _most_areas(by_alias) > _most_areas(by_unit) else by_unit


def _with_property(layer: Layer, shape_id: str) -> Layer | None:
    """Return the layer with a property spelled as `shape_id`, which may join several. None if it lacks one of them."""
    if shape_id in layer.properties:
        return layer

    by_key = {name_key(name): values for name, values in layer.properties.items()}
    keys = [name_key(name) for name in shape_id.split("*")]
    if not all(key in by_key for key in keys):
        return None

    values = by_key[keys[0]]
    if len(keys) > 1:
        values = [joined_id(parts) for parts in zip(*(by_key[key] for key in keys), strict=True)]
    return layer._replace(properties=layer.properties | {shape_id: values})
