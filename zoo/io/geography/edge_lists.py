"""Graphs with a pair of areas on each line: plain edge lists, and the US Census Bureau's county adjacency file."""

import re
from collections import Counter
from collections.abc import Sequence

from zoo.errors import InputError, listing
from zoo.io.geography.graph import Edge
from zoo.io.tables.header import Rows, count_filled
from zoo.io.tables.spelling import MISSING, id_key

_FALSE = MISSING | {"0", "0.0", "false", "no"}
_TRUE = {"1", "1.0", "true", "yes"}
_WEIGHT_HEADINGS = ("weight", "weights", "w")


def read_census_adjacency(rows: Rows) -> list[Edge] | None:
    """Read the Census Bureau's file, or return None if the rows are laid out otherwise.

    Each line has a county's name and code, which later lines may leave blank, and then a neighbour's name and code.
    """
    if not all(len(row) in (4, 5) for row in rows.values()):
        return None
    body = [row[:4] for row in rows.values() if "geoid" not in row[3].casefold()]

    pairs = []
    county = ""
    for _, code, neighbour_name, neighbour in body:
        if not re.fullmatch("[0-9]{4,5}", neighbour or code):
            return None
        if not county and not (code and re.search("[A-Za-z]", neighbour_name)):
            return None
        county = code or county
        pairs.append((county, neighbour or county))
    return pairs or None


def read_edge_list(rows: Rows, name: str, units: Sequence[str], notes: list[str]) -> list[Edge]:
    """Read lines that each have two ids, or an id alone, or an id and a list of its neighbours.

    With a header, the ids may be among other columns, and a weight of zero means that two areas are not neighbours.

    Raises
    ------
    InputError
        If a line has too many values, or no first id.
    """
    header, body = _header_and_body(rows, name, units, notes)
    area_keys = set(map(id_key, units))
    columns = _edge_columns(header, body, area_keys) if len(header) > 2 else []
    if columns:
        body = {line: [_cell(row, column) for column in columns] for line, row in body.items()}
        notes.append(f"The neighbours in {name} are read from its columns {listing(header[k] for k in columns)}.")

    # Each row now has two ids, and perhaps a weight.
    is_weighted = len(columns) == 3
    n_values = 3 if is_weighted else 2
    pairs = []
    for line, row in body.items():
        area = row[0]
        if not area or any(row[n_values:]):
            raise InputError(
                f"{name}, line {line}: an edge list has two ids on each line, but this line has "
                f"{listing(map(repr, row), 5)}. A matrix must be square, and have ids or a diagonal of zeros."
            )

        neighbour = _cell(row, 1)
        if not neighbour or (is_weighted and _is_zero(row[2])):
            neighbour = area
        pairs += [(area, other) for other in _ids_in_cell(neighbour, area_keys)]

    if is_weighted:
        notes.append(
            f"Every weight in {name} that is not zero makes a pair of neighbours. The sizes of the weights are ignored."
        )
    return pairs


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_zero(weight: str) -> bool:
    return weight.casefold() in _FALSE or re.fullmatch(r"0*[.,]?0*", weight) is not None


def _ids_in_cell(cell: str, area_keys: set[str]) -> list[str]:
    """Split a cell that lists several of the data's areas. Any other cell is one id."""
    if id_key(cell) in area_keys:
        return [cell]
    parts = [part for part in re.split("[,; ]+", cell) if part]
    return parts if area_keys.intersection(map(id_key, parts)) else [cell]


def _without_comments(rows: Rows, units: set[str]) -> Rows:
    """Drop comments and networkx's attributes, and split any line that is separated by spaces."""
    cleaned = {}
    for line, row in rows.items():
        if row[0] not in units:
            if row[0].startswith("#"):
                continue
            if len(row) == 1:
                row = row[0].split()
        cleaned[line] = row[:2] if _cell(row, 2).startswith("{") else row
    return cleaned


def _header_and_body(rows: Rows, name: str, units: Sequence[str], notes: list[str]) -> tuple[list[str], Rows]:
    """Find the lines of data, which run from the first to the last that has a known id or an id that recurs."""
    rows = _without_comments(rows, set(units))
    uses = Counter(id_key(value) for row in rows.values() for value in row[:3] if value)
    known = set(map(id_key, units)) | {key for key, count in uses.items() if count > 1}
    data_lines = [line for line, row in rows.items() if any(id_key(value) in known for value in row if value)]
    if not data_lines:
        return [], rows

    above = [line for line in rows if line < data_lines[0]]
    below = [line for line in rows if line > data_lines[-1]]
    header = rows[above.pop()] if above else []
    # A line with two values may be an edge between areas that are not in the data.
    remarks = [line for line in above + below if count_filled(rows[line]) != 2]
    if remarks:
        notes.append(f"In {name}, left out line {listing(remarks, 4)}, where no area of the data is named.")
    return header, {line: row for line, row in rows.items() if line >= data_lines[0] and line not in remarks}


def _edge_columns(header: list[str], body: Rows, area_keys: set[str]) -> list[int]:
    """Return the two columns that hold the areas' ids and then any column of weights, or none if that is unclear."""
    values = [{_cell(row, column) for row in body.values()} for column in range(len(header))]

    weights = [column for column, heading in enumerate(header) if heading.casefold() in _WEIGHT_HEADINGS]
    for column in range(2, len(header)):
        words = {value.casefold() for value in values[column]}
        if words <= _FALSE | _TRUE and words & _TRUE:
            weights.append(column)
    weights = weights[:1]

    ends = [
        column
        for column, heading in enumerate(header)
        if heading and column not in weights and area_keys.intersection(map(id_key, values[column]))
    ]
    return ends + weights if len(ends) == 2 else []
