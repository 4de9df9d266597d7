"""Every form in which a graph comes, as pairs of ids. An area paired with itself is merely in the graph."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.formats import arrow, kinds, text, workbooks
from zoo.io.geography import layers, positions
from zoo.io.geography.graph import Areas, Edge
from zoo.io.geography.matrices import of_sparse, read_matrix
from zoo.io.reading import Reading
from zoo.io.tables.header import Rows
from zoo.io.tables.table import MISSING, as_text, id_key

if TYPE_CHECKING:
    from zoo.io.geography.outlines import Matched

_GIVEN = "the adjacency"
_NO = MISSING | {"0", "0.0", "false", "no"}
_FORMS = (
    "an edge list, a matrix, a file of outlines or of a graph, a dict, a GeoDataFrame, or a libpysal or networkx graph"
)


class Neighbours(NamedTuple):
    name: str
    pairs: list[Edge]
    outlines: "Matched | None" = None
    warnings: Sequence[str] = ()
    size: int = 0  # of a graph that has positions in place of ids


class _Sheet(NamedTuple):
    rows: Rows


class _Layers(NamedTuple):
    layers: list[layers.Layer]


def read_neighbours(source: Any, areas: Areas, how: Reading, notes: list[str]) -> Neighbours:
    name, source = _opened(source, _GIVEN, how, notes)
    if isinstance(source, _Layers):
        outlines, warnings = _matched(source, areas, notes), list[str]()
        return Neighbours(outlines.name, outlines.pairs(notes, warnings), outlines, warnings)
    if hasattr(source, "tocoo"):
        source = of_sparse(source, name, notes)
    if not isinstance(source, positions.Numbered):
        rows = source.rows if isinstance(source, _Sheet) else _rows_of(source)
        source = _census(rows) or read_matrix(rows, name, areas.units, notes)
        source = source or _edge_list(rows, name, areas.units, notes)
    if isinstance(source, positions.Numbered):
        return Neighbours(name, source.edges(), size=source.size)
    return Neighbours(name, source)


def read_outlines(source: Any, areas: Areas, how: Reading, notes: list[str]) -> "Matched":
    name, source = _opened(source, "the outlines", how, notes)
    if not isinstance(source, _Layers):
        raise InputError(
            f"There are no polygons in {name}. Give --outlines a shapefile, a GeoPackage, GeoJSON or a GeoDataFrame."
        )
    return _matched(source, areas, notes)


def _matched(source: _Layers, areas: Areas, notes: list[str]) -> "Matched":
    from zoo.io.geography.outlines import Matched  # Shapely is slow to import

    return Matched(source.layers, areas, notes)


class ReadOnce:
    """A source of neighbours or outlines for many fits. Each gets the notes of the one reading."""

    def __init__(self, source: Any) -> None:
        self.source, self.notes, self.opened = source, list[str](), list[tuple[str, Any]]()


def _opened(source: Any, name: str, how: Reading, notes: list[str]) -> tuple[str, Any]:
    if isinstance(source, ReadOnce):
        source.opened = source.opened or [_opened(source.source, name, how, source.notes)]
        notes += source.notes
        return source.opened[0]
    if isinstance(source, str | os.PathLike):
        name, source = Path(source).name, _open(Path(source), how, notes)
    content = getattr(source, "__geo_interface__", source)
    if isinstance(content, Mapping) and isinstance(content.get("type"), str):
        return name, _Layers([layers.of_geojson(content, name, getattr(source, "crs", None))])
    return name, source


def _open(path: Path, how: Reading, notes: list[str]) -> Any:
    raw, name = text.read_bytes(path), path.name
    if found := layers.read_layers(path, raw, how.encoding):
        return _Layers(found)
    if kinds.kind_of(raw) == "Parquet":
        return arrow.read_parquet(raw, name).frame
    if kinds.kind_of(raw) in ("zip", "xls"):
        return _Sheet(next(iter(workbooks.read_sheets(raw, name, how, notes)[0].values())))
    content = text.decode(raw, name, how.encoding, notes)
    if content.lstrip().startswith("{"):
        try:
            return json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not valid JSON: {error}.") from None
    if path.suffix.casefold() == ".gal" or re.match(
        r"\s*(0 +[0-9]+ +\S+ +\S*[A-Za-z]\S*) *\n\s*\S+ +[0-9]+ *\n", content
    ):
        return _gal(content, name)
    if numbered := positions.inla(content, name) or positions.winbugs(content, name):
        return numbered
    delimiter = " " if content.lstrip().startswith("[,1]") else text.delimiter_of(content)  # as R prints a matrix
    return _Sheet(text.split(content, name, delimiter, None, notes))


def _gal(content: str, name: str) -> dict[str, list[str]]:
    """A header with the number of areas; then each one's id, how many neighbours it has, and their ids."""
    header, _, rest = content.strip().partition("\n")
    found = positions.counted_lists(rest.split(), name, "GAL")
    if str(len(found)) not in header.split()[:2]:
        raise InputError(f"{name} lists {len(found):,} areas, which its first line ('{header[:40]}') does not say.")
    return found


def _rows_of(source: Any) -> Rows:
    for attribute in ("adj", "neighbors"):  # networkx, libpysal
        if not isinstance(source, pd.DataFrame) and isinstance(getattr(source, attribute, None), Mapping):
            source = getattr(source, attribute)
    if isinstance(source, Mapping) and all(isinstance(v, Iterable) and not isinstance(v, str) for v in source.values()):
        source = [
            (area, [k for k in own if not isinstance(own, Mapping) or own[k] != 0]) for area, own in source.items()
        ]
    elif isinstance(source, pd.DataFrame):
        square = {id_key(as_text(v)) for v in source.index} == {id_key(as_text(v)) for v in source.columns}
        frame = source.reset_index(names="") if square and source.shape != (2, 2) else source
        header = [] if frame.shape[1] == 2 else [list(frame.columns)]
        source = [*header, *frame.to_numpy(dtype=object)]
    pairs: list[Any] = list(source) if isinstance(source, Iterable) else [None]
    if not all(
        isinstance(pair, list | tuple | np.ndarray) and getattr(pair, "ndim", 1) and len(pair) for pair in pairs
    ):
        raise InputError(f"The adjacency must be {_FORMS}.")
    listed = [len(pair) == 2 and isinstance(pair[1], list | tuple | set | np.ndarray) for pair in pairs]
    pairs = [
        one
        for pair, many in zip(pairs, listed, strict=True)
        for one in ([(pair[0], b) for b in [pair[0], *pair[1]]] if many else [pair])
    ]
    return {k: [as_text(value) for value in pair] for k, pair in enumerate(pairs, start=1)}


def _census(rows: Rows) -> list[Edge]:
    """A county's name and code, which later lines may leave blank, then a neighbour's name and code."""
    body = [row for row in rows.values() if len(row) < 4 or "geoid" not in row[3].casefold()]
    if not body or not all(len(row) in (4, 5) and re.fullmatch("[0-9]{4,5}", row[3] or row[1]) for row in body):
        return []
    pairs, county = [], ""
    for row in body:
        county = row[1] or county
        pairs.append((county, row[3] or county))
    return pairs if re.search("[A-Za-z]", body[0][2]) and body[0][1] else []


def _header_and_body(rows: Rows, name: str, units: Sequence[str], notes: list[str]) -> tuple[list[str], Rows]:
    """An edge list's lines of data run from the first to the last that has a known id, or an id that recurs."""
    rows = {line: row for line, row in rows.items() if not row[0].startswith("#") or row[0] in units}
    rows = {line: row[0].split() if len(row) == 1 and row[0] not in units else row for line, row in rows.items()}
    rows = {line: row[:2] if _cell(row, 2).startswith("{") else row for line, row in rows.items()}  # networkx's
    tally = pd.Series([id_key(value) for row in rows.values() for value in row[:3] if value]).value_counts()
    known, lines = set(map(id_key, units)) | set(tally.index[tally > 1]), list(rows)
    is_data = [any(id_key(value) in known for value in rows[line] if value) for line in lines]
    first, last = (is_data.index(True), len(lines) - is_data[::-1].index(True)) if any(is_data) else (0, len(lines))
    around = [line for line in lines[: max(first - 1, 0)] + lines[last:] if len(list(filter(None, rows[line]))) != 2]
    if around:
        notes.append(f"In {name}, left out line {listing(around, 4)}: no area of the data is there.")
    return rows[lines[first - 1]] if first else [], {line: rows[line] for line in lines[first:] if line not in around}


def _cell(row: list[str], j: int) -> str:
    return row[j] if j < len(row) else ""


def _edge_columns(header: list[str], body: Rows, areas: set[str]) -> list[int]:
    """Among three or more columns: the two that hold the areas' ids, and then any weight. None if that is unclear."""
    names = [value.casefold() for value in header]
    columns = [{_cell(row, j) for row in body.values()} for j in range(len(names))]
    values = [{value.casefold() for value in column} for column in columns]
    flags = [j for j in range(2, len(names)) if values[j] <= _NO | {"1", "1.0", "true", "yes"} and values[j] - _NO]
    weight = [*(j for j, own in enumerate(names) if own in ("weight", "weights", "w")), *flags][:1]
    ends = [j for j, own in enumerate(names) if own and j not in weight and areas & set(map(id_key, columns[j]))]
    return ends + weight if len(ends) == 2 else []


def _edge_list(rows: Rows, name: str, units: Sequence[str], notes: list[str]) -> list[Edge]:
    (header, body), areas, pairs = _header_and_body(rows, name, units, notes), set(map(id_key, units)), []
    if chosen := _edge_columns(header, body, areas) if len(header) > 2 else []:
        body = {line: [_cell(row, j) for j in chosen] for line, row in body.items()}
        notes.append(f"The neighbours in {name} are read from its columns {listing(header[j] for j in chosen)}.")
    weighted = len(chosen) == 3
    for line, row in body.items():
        if any(row[3 if weighted else 2 :]) or not row[0]:
            raise InputError(
                f"{name}, line {line}: an edge list has two ids on each line, and this has "
                f"{listing(map(repr, row), 5)}. A matrix must be square, and have ids or a diagonal of zeros."
            )
        joined = (
            len(row) > 1
            and row[1]
            and not (weighted and (row[2].casefold() in _NO or re.fullmatch(r"0*[.,]?0*", row[2])))
        )
        others = [row[1] if joined else row[0]]
        if id_key(others[0]) not in areas and areas.intersection(map(id_key, parts := re.split("[,; ]+", others[0]))):
            others = parts  # all of an area's neighbours in one cell
        pairs += [(row[0], other) for other in others if other]
    if weighted:
        notes.append(f"Every weight in {name} that is not zero makes a pair of neighbours. Their sizes go unused.")
    return pairs
