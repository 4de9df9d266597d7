"""Open whatever `--adjacency` or `--outlines` was given, and convert any form of graph to pairs of ids."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.formats import arrow, delimited, files, signatures, workbooks
from zoo.io.formats.encodings import decode
from zoo.io.geography import edge_lists, graph_files, layers, matrices
from zoo.io.geography.graph import Areas, Edge
from zoo.io.geography.positions import NumberedGraph
from zoo.io.reading import Reading
from zoo.io.tables.header import Rows
from zoo.io.tables.spelling import as_text, id_key

if TYPE_CHECKING:
    from zoo.io.geography.outlines import AreaShapes


class Neighbours(NamedTuple):
    """A graph as its source has it, before it is matched to the data.

    Attributes
    ----------
    name : str
        What messages call the graph.
    pairs : list of (str, str)
        Pairs of neighbours. An area that is paired with itself is merely in the graph.
    shapes : AreaShapes or None
        The polygons, if the graph was made from them.
    warnings : sequence of str
        Doubts that matter only if the fit uses the graph.
    n_positions : int
        The number of areas if the graph has positions in place of ids, and otherwise 0.
    """

    name: str
    pairs: list[Edge]
    shapes: "AreaShapes | None" = None
    warnings: Sequence[str] = ()
    n_positions: int = 0


@dataclass(eq=False)
class ReadOnce:
    """A source of neighbours or outlines that serves many fits. Each fit gets the notes of the one reading."""

    source: Any
    notes: list[str] = field(default_factory=list)
    opened: tuple[str, Any] | None = None


class _FileRows(NamedTuple):
    rows: Rows


class _Polygons(NamedTuple):
    layers: list[layers.Layer]


def read_neighbours(source: Any, areas: Areas, reading: Reading, notes: list[str]) -> Neighbours:
    """Read a graph.

    Parameters
    ----------
    source : object
        A file name, or any of the Python objects that `docs/graphs.md` lists, or a `ReadOnce` of either.
    areas : Areas
        The data's ids, by which columns and properties are recognised.
    reading : Reading
        The user's settings for files.
    notes : list of str
        Receives a note on each choice that is made.

    Raises
    ------
    InputError
        If the source is not a graph in any of these forms.
    """
    name, content = _open(source, "the adjacency", reading, notes)
    if isinstance(content, _Polygons):
        shapes = _match_shapes(content, areas, notes)
        warnings: list[str] = []
        return Neighbours(shapes.name, shapes.graph(notes, warnings), shapes=shapes, warnings=warnings)

    graph: matrices.Graph
    if isinstance(content, NumberedGraph):
        graph = content
    elif hasattr(content, "tocoo"):
        graph = matrices.read_sparse(content, name, notes)
    else:
        rows = content.rows if isinstance(content, _FileRows) else _rows_of_object(content)
        graph = (
            edge_lists.read_census_adjacency(rows)
            or matrices.read_matrix(rows, name, areas.units, notes)
            or edge_lists.read_edge_list(rows, name, areas.units, notes)
        )

    if isinstance(graph, NumberedGraph):
        return Neighbours(name, graph.edges(), n_positions=graph.size)
    return Neighbours(name, graph)


def read_outlines(source: Any, areas: Areas, reading: Reading, notes: list[str]) -> "AreaShapes":
    """Read polygons and match them to the areas. The parameters are those of `read_neighbours`."""
    name, content = _open(source, "the outlines", reading, notes)
    if not isinstance(content, _Polygons):
        raise InputError(
            f"There are no polygons in {name}. Give --outlines a shapefile, a GeoPackage, GeoJSON or a GeoDataFrame."
        )
    return _match_shapes(content, areas, notes)


def _match_shapes(polygons: _Polygons, areas: Areas, notes: list[str]) -> "AreaShapes":
    from zoo.io.geography.outlines import AreaShapes  # Shapely is slow to import.

    return AreaShapes(polygons.layers, areas, notes)


def _open(source: Any, name: str, reading: Reading, notes: list[str]) -> tuple[str, Any]:
    """Return what to call a source, and its content. `name` serves for an object that is not a file."""
    if isinstance(source, ReadOnce):
        if source.opened is None:
            source.opened = _open(source.source, name, reading, source.notes)
        notes += source.notes
        return source.opened

    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        source = _read_file(Path(source), reading, notes)

    geojson = getattr(source, "__geo_interface__", source)
    if isinstance(geojson, Mapping) and isinstance(geojson.get("type"), str):
        return name, _Polygons([layers.geojson_layer(geojson, name, getattr(source, "crs", None))])
    return name, source


def _read_file(path: Path, reading: Reading, notes: list[str]) -> Any:
    name = path.name
    raw = files.read_bytes(path)
    if polygon_layers := layers.read_layers(path, raw, reading.encoding, notes):
        return _Polygons(polygon_layers)

    file_format = signatures.binary_format(raw)
    if file_format == "Parquet":
        return arrow.read_parquet(raw, name).frame
    if file_format in ("zip", "xls"):
        first_sheet, *_ = workbooks.read_sheets(raw, name, reading, notes).rows.values()
        return _FileRows(first_sheet)

    text = decode(raw, name, reading.encoding, notes)
    if text.lstrip().startswith("{"):
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not valid JSON: {error}.") from None

    for read_graph in (graph_files.read_gal, graph_files.read_inla, graph_files.read_winbugs):
        if (graph := read_graph(text, name)) is not None:
            return graph

    is_printed_by_r = text.lstrip().startswith("[,1]")
    delimiter = " " if is_printed_by_r else delimited.find_delimiter(text)
    return _FileRows(delimited.split_rows(text, name, delimiter, None, notes))


def _rows_of_object(source: Any) -> Rows:
    """Lay out a graph that is a Python object as the rows of an edge list or of a matrix."""
    if isinstance(source, pd.DataFrame):
        entries = _rows_of_frame(source)
    else:
        for attribute in ("adj", "neighbors"):  # These are the adjacency lists of networkx and of libpysal.
            if isinstance(getattr(source, attribute, None), Mapping):
                source = getattr(source, attribute)
        if isinstance(source, Mapping) and all(map(_is_collection, source.values())):
            source = [(area, _neighbour_ids(neighbours)) for area, neighbours in source.items()]
        entries = list(source) if isinstance(source, Iterable) else [source]

    rows = []
    for entry in entries:
        if not isinstance(entry, list | tuple | np.ndarray) or getattr(entry, "ndim", 1) == 0 or len(entry) == 0:
            raise InputError(
                "The adjacency must be an edge list, a matrix, a file of outlines or of a graph, a dict, a "
                "GeoDataFrame, or a libpysal or networkx graph."
            )
        if len(entry) == 2 and isinstance(entry[1], list | tuple | set | np.ndarray):
            area, neighbours = entry
            rows += [[as_text(area), as_text(other)] for other in [area, *neighbours]]
        else:
            rows.append([as_text(value) for value in entry])
    return dict(enumerate(rows, start=1))


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _neighbour_ids(neighbours: Iterable[Any]) -> list[Any]:
    if isinstance(neighbours, Mapping):
        return [other for other, weight in neighbours.items() if weight != 0]
    return list(neighbours)


def _rows_of_frame(frame: pd.DataFrame) -> list[Any]:
    row_keys = {id_key(as_text(label)) for label in frame.index}
    column_keys = {id_key(as_text(label)) for label in frame.columns}
    if row_keys == column_keys and frame.shape != (2, 2):  # The frame is a matrix, and its index has the ids.
        frame = frame.reset_index(names="")

    rows = list(frame.to_numpy(dtype=object))
    is_plain_edge_list = frame.shape[1] == 2
    return rows if is_plain_edge_list else [list(frame.columns), *rows]
