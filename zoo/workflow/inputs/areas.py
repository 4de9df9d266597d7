"""Give a dataset its neighbours and outlines, from `--adjacency`, `--outlines` or the bundled US areas."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.errors import InputError, listing, suggestion
from zoo.io import bundled
from zoo.io.formats.encodings import decode
from zoo.io.formats.files import read_bytes
from zoo.io.geography import states
from zoo.io.geography.graph import Areas, Edge, match_edges, refuse_positions
from zoo.io.geography.id_property import joined_id
from zoo.io.geography.neighbours import Neighbours, read_neighbours, read_outlines
from zoo.io.geography.positions import Order, in_stated_order, require_one_to_n
from zoo.io.reading import Reading
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import as_text, id_key, id_key_for
from zoo.io.tables.table import Table
from zoo.models.spec import ModelSpec, Options
from zoo.workflow.inputs.keywords import DataSettings

if TYPE_CHECKING:
    from zoo.io.geography.outlines import AreaShapes


def with_areas(
    spec: ModelSpec, options: Options, dataset: Dataset, whole: Table, settings: DataSettings, every_id: list[str]
) -> Dataset:
    """Return the dataset with its edges and outlines, and add to its notes and warnings.

    Parameters
    ----------
    spec, options
        The model and its options, which decide whether the fit has a spatial part.
    dataset : Dataset
        The rows and columns to fit.
    whole : Table
        The selected rows with every column, among which may be other ids of the areas.
    settings : DataSettings
        The user's sources and settings.
    every_id : list of str
        The ids of the units before any rows were left out.

    Raises
    ------
    InputError
        If the fit needs neighbours and has none, or if a graph or polygons cannot be matched to the areas.
    """
    if settings.adjacency is None and settings.adjacency_order is not None:
        raise InputError("--adjacency-order gives the order of the areas in --adjacency. Give --adjacency too.")

    if "unit" not in dataset.roles:
        if settings.adjacency is not None or settings.outlines is not None or settings.shape_id is not None:
            raise InputError("Neighbours and outlines need the column of the areas' ids. Name it with --unit.")
        return dataset

    areas = _areas(dataset, whole, settings, every_id)
    reading = replace(settings.reading(), joined=True)  # Any --sheet may be meant for --data alone.
    if spec.needs_graph is not None:
        dataset = _with_us_areas(dataset, areas)
    is_spatial = spec.needs_graph is not None and spec.needs_graph(options)

    shapes = None
    if settings.outlines is not None:
        shapes = read_outlines(settings.outlines, areas, reading, dataset.notes)
        refuse_positions(shapes.name, shapes.nodes(), areas.every_id, dataset.warnings)
        _review_namesakes(shapes, dataset.warnings, decide_neighbours=False)

    graph = None
    if settings.adjacency is not None:
        graph = _users_graph(dataset, whole, settings, areas, reading, is_spatial)
        shapes = shapes or graph.shapes
    elif is_spatial:
        graph = _bundled_graph(dataset, areas, has_outlines=shapes is not None)
    if settings.shape_id is not None and shapes is None:
        raise InputError("--shape-id names a property of polygons. Give the polygons in --adjacency or --outlines.")

    if graph is not None and is_spatial:
        dataset.warnings.extend(graph.warnings)
        pairs: Sequence[Edge] = graph.pairs
        units = list(areas.units)
        if spec.keeps_empty_areas:
            pairs, units = _with_empty_areas(graph, units, dataset.notes)
        edges = match_edges(graph.name, pairs, units, dataset.notes, dataset.warnings)
        dataset = replace(dataset, edges=edges)
    elif graph is not None:
        dataset.notes.append("The neighbours went unused in the fit: with these options the model has no spatial part.")
        dataset = replace(dataset, edges=_edges_for_checks(graph, areas))

    if shapes is None:
        return dataset
    outlines, geography = shapes.for_run(areas.units, dataset.notes, dataset.warnings)
    return replace(dataset, outlines=outlines, geography=geography)


def _with_empty_areas(graph: Neighbours, units: list[str], notes: list[str]) -> tuple[Sequence[Edge], list[str]]:
    """Return the graph's pairs and the areas to fit, among which are the graph's areas that have no row.

    If some of the data's areas are not in the graph, its other areas may be misspellings of them, and are not added.
    """
    key_of = id_key_for(units)
    keys = set(map(key_of, units))
    nodes = {key_of(node) for pair in graph.pairs for node in pair}
    if not keys <= nodes or keys == nodes:
        return graph.pairs, units

    pairs = graph.shapes.graph_with_others() if graph.shapes else graph.pairs
    linked = {key_of(node): node for pair in sorted(pairs) for node in pair if pair[0] != pair[1]}
    if graph.name == bundled.CENSUS_ADJACENCY:
        linked = {key_of(county): county for county in bundled.other_counties(units)}
    others = sorted(node for key, node in linked.items() if key not in keys)
    if not 0 < len(others) <= len(units):
        return graph.pairs, units

    notes.append(
        f"These areas of {graph.name} have no row in the data, and are estimated from their neighbours: "
        f"{listing(others)}."
    )
    return pairs, sorted([*units, *others])


def _areas(dataset: Dataset, whole: Table, settings: DataSettings, every_id: list[str]) -> Areas:
    unit_column = dataset.roles["unit"]
    units = sorted(set(dataset.table.ids(unit_column)))
    shape_id = None if settings.shape_id is None else str(settings.shape_id)
    return Areas(
        units=units,
        every_id=every_id or units,
        aliases=partial(_aliases, whole, unit_column, units),
        shape_id=shape_id,
        shape_id_values=_joined_ids(whole, unit_column, units, shape_id) if shape_id else (),
    )


def _with_us_areas(dataset: Dataset, areas: Areas) -> Dataset:
    """Mark a dataset whose units are US counties or states, which have bundled names, neighbours and outlines."""
    column = dataset.roles["unit"]
    if bundled.doubt_of_counties(areas.units, column) is None:
        example = bundled.county_names(areas.units)[0]
        dataset.notes.append(f"The ids are read as US county FIPS codes: {example} and so on.")
        return replace(dataset, us_counties=True)
    if states.are_states(areas.units, column) or (_is_published_by_state(dataset) and all(states.codes(areas.units))):
        dataset.notes.append(f"The ids are read as US states: {states.names(areas.units)[0]} and so on.")
        return replace(dataset, us_states=True)
    return dataset


def _is_published_by_state(dataset: Dataset) -> bool:
    published = dataset.table.published
    return published is not None and published.state_column == dataset.roles["unit"]


def _bundled_graph(dataset: Dataset, areas: Areas, has_outlines: bool) -> Neighbours:
    if dataset.us_states:
        return Neighbours(states.ADJACENCY, states.pairs(areas.units))
    if dataset.us_counties:
        graph = Neighbours(bundled.CENSUS_ADJACENCY, bundled.county_pairs())
        refuse_positions(graph.name, graph.pairs, areas.every_id, dataset.warnings)
        return graph

    column = dataset.roles["unit"]
    doubt = bundled.doubt_of_counties(areas.units, column)
    if all(states.codes(areas.units)):
        doubt = f"the ids in {column} are not taken for US states, unless the column is renamed state (or state_fips)"
    elif _is_published_by_state(dataset):
        strays = [unit for unit, code in zip(areas.units, states.codes(areas.units), strict=True) if not code]
        doubt = f"no US state has the code {listing(map(repr, strays), 3)}"
    remedy = "the file of --outlines too" if has_outlines else "a shapefile, GeoJSON, a graph file or a matrix"
    raise InputError(
        f"The model needs to know which areas are neighbours, and {doubt}. Give --adjacency {remedy}, or choose "
        "options with no spatial part."
    )


def _users_graph(
    dataset: Dataset, whole: Table, settings: DataSettings, areas: Areas, reading: Reading, is_spatial: bool
) -> Neighbours:
    """Read `--adjacency`, and make sure that its nodes are the data's ids and not positions or namesakes."""
    graph = read_neighbours(settings.adjacency, areas, reading, dataset.notes)
    if settings.adjacency_order is not None:
        if graph.shapes:
            raise InputError(f"The polygons of {graph.name} are matched by their ids. Leave out --adjacency-order.")
        order = _stated_order(settings.adjacency_order, whole, dataset.roles["unit"], reading, dataset.notes)
        return graph._replace(pairs=in_stated_order(graph.name, graph.pairs, order, dataset.notes))

    if is_spatial and graph.n_positions:
        require_one_to_n(graph.name, graph.n_positions, areas.every_id)
    elif is_spatial or graph.shapes:
        refuse_positions(graph.name, graph.pairs, areas.every_id, dataset.warnings)
    if graph.shapes:
        _review_namesakes(graph.shapes, dataset.warnings, decide_neighbours=is_spatial)
    return graph


def _review_namesakes(shapes: "AreaShapes", warnings: list[str], decide_neighbours: bool) -> None:
    namesakes = shapes.namesakes()
    if namesakes is None or namesakes.message in warnings:
        return
    if namesakes.is_certain and decide_neighbours:
        raise InputError(namesakes.message)
    warnings.append(namesakes.message)


def _edges_for_checks(graph: Neighbours, areas: Areas) -> list[Edge]:
    """Return the edges if they clearly match the areas, and otherwise none, since the fit does not need them."""
    doubts: list[str] = []
    try:
        refuse_positions(graph.name, graph.pairs, areas.every_id, doubts)
        return [] if doubts else match_edges(graph.name, graph.pairs, areas.units, notes=[], warnings=[])
    except InputError:
        return []


def _identifying_values(units: Iterable[str], values: Iterable[str]) -> dict[str, str]:
    """Return each unit's value if every unit has just one and shares it with no other, and otherwise nothing."""
    pairs = set(zip(units, values, strict=True))
    value_of = dict(pairs)
    n_distinct = len(set(map(id_key, value_of.values())) - {""})
    return value_of if len(pairs) == len(value_of) == n_distinct else {}


def _aliases(table: Table, unit_column: str, units: list[str]) -> dict[str, list[str]]:
    """Return the other columns of names or codes. Short numbers are left out, since any two numberings overlap."""
    ids = table.ids(unit_column)
    aliases = {}
    for column in table.columns:
        value_of = _identifying_values(ids, table.text(column))
        short = len(str(len(value_of))) + 1
        has_short_numbers = any(value.isdecimal() and len(value) <= short for value in value_of.values())
        if column != unit_column and value_of and not has_short_numbers:
            aliases[column] = [value_of[unit] for unit in units]
    return aliases


def _joined_ids(table: Table, unit_column: str, units: list[str], shape_id: str) -> list[str]:
    """Return each unit's values in the data's columns that are named like `--shape-id`, if those identify it."""
    names = [name.strip() for name in shape_id.split("*")]
    if not table.has(*names):
        return []

    columns = [table.text(table.require(name, "--shape-id")) for name in names]
    values = columns[0] if len(columns) == 1 else map(joined_id, zip(*columns, strict=True))
    value_of = _identifying_values(table.ids(unit_column), values)
    return [value_of[unit] for unit in units] if value_of else []


def _stated_order(stated: Any, table: Table, unit_column: str, reading: Reading, notes: list[str]) -> Order:
    """Read `--adjacency-order`, which is a column of positions, or a file or list of ids."""
    if isinstance(stated, str) and (column := table.find(stated)):
        return _order_from_column(table, unit_column, column)

    source = "--adjacency-order"
    if isinstance(stated, str | os.PathLike):
        source = Path(stated).name
        stated = _ids_in_file(Path(stated), table, reading, notes)
    ids = [as_text(area) for area in stated] if isinstance(stated, Iterable) else []
    if not ids:
        raise InputError("--adjacency-order must be a column, or a file or list of the ids in the graph's order.")

    uses = Counter(map(id_key, ids))
    if repeated := [key for key, count in uses.items() if count > 1]:
        raise InputError(f"{source} lists {listing(repeated)} more than once.")
    if lacking := sorted({unit for unit in table.ids(unit_column) if id_key(unit) not in uses}):
        raise InputError(f"{source} lacks {listing(lacking)}. It must have every area's id, one on each line.")
    return Order(ids=dict(enumerate(ids, start=1)), source=source, is_complete=True)


def _order_from_column(table: Table, unit_column: str, column: str) -> Order:
    position_of = _identifying_values(table.ids(unit_column), table.text(column))
    unit_at = {id_key(position): unit for unit, position in position_of.items()}
    if not unit_at or not all(position.isascii() and position.isdecimal() for position in unit_at):
        raise InputError(f"For --adjacency-order, {column} must give each area one whole number of its own.")

    shift = 1 if "0" in unit_at else 0
    ids = {int(position) + shift: unit for position, unit in unit_at.items()}
    return Order(ids=ids, source=f"the column {column}", is_complete=False)


def _ids_in_file(path: Path, table: Table, reading: Reading, notes: list[str]) -> list[str]:
    if not os.path.exists(path):
        hint = suggestion(str(path), table.columns)
        raise InputError(f"--adjacency-order {path} is neither a column of the data nor a file. {hint}")

    lines = decode(read_bytes(path), path.name, reading.encoding, notes).splitlines()
    ids = [line.strip().strip('"') for line in lines if line.strip()]
    has_heading = bool(ids) and (table.has(ids[0]) or ids[0] == "x")  # R's write.csv heads a vector with x.
    return ids[1:] if has_heading else ids
