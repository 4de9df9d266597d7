"""The areas' neighbours and outlines, from --adjacency, --outlines or the bundled US counties."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from zoo.errors import InputError, listing, suggestion
from zoo.io import bundled
from zoo.io.formats import text
from zoo.io.geography import states
from zoo.io.geography.graph import Areas, Edge, match_edges, refuse_positions
from zoo.io.geography.neighbours import Neighbours, read_neighbours, read_outlines
from zoo.io.geography.positions import Order, in_stated_order, require_one_to_n
from zoo.io.reading import Reading
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table, as_text, id_key
from zoo.models.spec import ModelSpec, Options
from zoo.workflow.inputs.keywords import DataSettings


def with_areas(
    spec: ModelSpec, options: Options, dataset: Dataset, whole: Table, given: DataSettings, every_id: list[str]
) -> Dataset:
    """`whole` still has every column, and `every_id` has the units from before any rows were left out."""
    if given.adjacency is None and given.adjacency_order is not None:
        raise InputError("--adjacency-order gives the order of the areas in --adjacency. Give that too.")
    if spec.needs_graph is None and given.outlines is None:
        return dataset
    column, notes, warnings = dataset.roles["unit"], dataset.notes, dataset.warnings
    units, how = sorted(set(dataset.table.ids(column))), replace(given.reading(), joined=True)
    areas = Areas(units, every_id or units, lambda: _aliases(whole, column, units))
    doubt = bundled.doubt_of_counties(units, column)
    if doubt is None and spec.needs_graph:
        notes.append(f"The ids are read as US county FIPS codes: {bundled.county_names(units)[0]} and so on.")
        dataset = replace(dataset, us_counties=True)
    elif spec.needs_graph and states.are_states(units, column):
        notes.append(f"The ids are read as US states: {states.names(units)[0]} and so on.")
        dataset = replace(dataset, us_states=True)
    spatial, drawn = bool(spec.needs_graph and spec.needs_graph(options)), None
    if given.outlines is not None:
        drawn = read_outlines(given.outlines, areas, how, notes)
        refuse_positions(drawn.name, drawn.listed(), areas.every_id, warnings)
    if given.adjacency is not None:
        graph = read_neighbours(given.adjacency, areas, how, notes)
        if given.adjacency_order is not None:
            graph = _ordered(graph, _order(given.adjacency_order, whole, column, how, notes), notes)
        elif spatial and graph.size:
            require_one_to_n(graph.name, graph.size, areas.every_id)
        elif spatial or graph.outlines:
            refuse_positions(graph.name, graph.pairs, areas.every_id, warnings)
        drawn = drawn or graph.outlines
        if not spatial:
            notes.append("The neighbours went unused in the fit: with these options the model has no spatial part.")
            dataset = replace(dataset, edges=_for_checks(graph, areas))
    elif spatial and dataset.us_states:
        graph = Neighbours(states.ADJACENCY, states.pairs(units))
    elif spatial:
        graph = _of_counties(doubt, given.outlines is not None)
        refuse_positions(graph.name, graph.pairs, areas.every_id, warnings)
    if spatial:
        warnings += graph.warnings
        dataset = replace(dataset, edges=match_edges(graph.name, graph.pairs, units, notes, warnings))
    if drawn is None:
        return dataset
    outlines, geography = drawn.kept(units, notes, warnings)
    return replace(dataset, outlines=outlines, geography=geography)


def _for_checks(graph: Neighbours, areas: Areas) -> list[Edge]:
    """None if they do not match the areas, since the fit does not need them."""
    try:
        refuse_positions(graph.name, graph.pairs, areas.every_id, doubts := list[str]())
        return [] if doubts else match_edges(graph.name, graph.pairs, areas.units, [], [])
    except InputError:
        return []


def _of_counties(doubt: str | None, has_outlines: bool) -> Neighbours:
    if doubt:
        remedy = "the file of --outlines too" if has_outlines else "a shapefile, GeoJSON, a graph file or a matrix"
        raise InputError(
            f"The model needs to know which areas are neighbours, and {doubt}. Give --adjacency {remedy}, or choose "
            "options with no spatial part."
        )
    return Neighbours(bundled.CENSUS_ADJACENCY, bundled.county_pairs())


def _one_for_each(table: Table, unit: str, column: str) -> dict[str, str]:
    """Each unit's value, if it has just one and shares it with no other."""
    pairs = set(zip(table.ids(unit), table.text(column), strict=True))
    found = dict(pairs)
    return found if len(pairs) == len(found) == len(set(map(id_key, found.values())) - {""}) else {}


def _aliases(table: Table, unit: str, units: list[str]) -> dict[str, list[str]]:
    """Columns of names or codes. Numbers are left out unless they are long, since any two numberings overlap."""
    found = {column: _one_for_each(table, unit, column) for column in table.columns if column != unit}
    return {
        column: [own[key] for key in units]
        for column, own in found.items()
        if own and all(len(value) > len(str(len(own))) + 1 or not value.isdecimal() for value in own.values())
    }


def _ordered(graph: Neighbours, order: Order, notes: list[str]) -> Neighbours:
    if graph.outlines:
        raise InputError(f"The polygons of {graph.name} are matched by their ids. Leave out --adjacency-order.")
    return graph._replace(pairs=in_stated_order(graph.name, graph.pairs, order, notes))


def _order(stated: Any, table: Table, unit: str, how: Reading, notes: list[str]) -> Order:
    if isinstance(stated, str) and (column := table.find(stated)):
        keys = {id_key(value): own for own, value in _one_for_each(table, unit, column).items()}
        if not keys or not all(key.isascii() and key.isdecimal() for key in keys):
            raise InputError(f"For --adjacency-order, {column} must give each area one whole number of its own.")
        return Order({int(key) + ("0" in keys): own for key, own in keys.items()}, f"the column {column}", False)
    source = "--adjacency-order"
    if isinstance(stated, str | os.PathLike):
        if not os.path.exists(stated):
            hint = suggestion(str(stated), table.columns)
            raise InputError(f"--adjacency-order {stated} is neither a column of the data nor a file. {hint}")
        source = Path(stated).name
        lines = text.decode(text.read_bytes(Path(stated)), source, how.encoding, notes).splitlines()
        stated = [line.strip().strip('"') for line in lines if line.strip()]
        stated = stated[1:] if stated and (table.find(stated[0]) or stated[0] == "x") else stated  # a heading
    ids = [as_text(own) for own in stated] if isinstance(stated, Iterable) else []
    if not ids:
        raise InputError("--adjacency-order must be a column, or a file or list of the ids in the graph's order.")
    if twice := [own for own, count in Counter(map(id_key, ids)).items() if count > 1]:
        raise InputError(f"{source} lists {listing(twice)} more than once.")
    listed = set(map(id_key, ids))
    if lacking := sorted({own for own in table.ids(unit) if id_key(own) not in listed}):
        raise InputError(f"{source} lacks {listing(lacking)}. It must have every area's id, one on each line.")
    return Order(dict(enumerate(ids, start=1)), source, True)
