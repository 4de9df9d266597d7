"""Tables in JSON: a list of records, one record on each line, or the layouts of pandas and the US Census Bureau."""

import json
import re
from typing import Any

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats import parts, signatures
from zoo.io.formats.typed import MILLISECOND, UNIX_EPOCH, Column, TypedTable, counts_since, map_present
from zoo.io.reading import Reading
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import require_distinct

type Columns = dict[str, list[Any]]

LEAST_TIMESTAMP = 1e11  # Milliseconds, or March 1973. No year, day number or date written as digits is this large.

_PADDING = re.compile(r"(?:\s|//[^\n]*|```[a-z]*)*+")  # Pasted JSON may have comments or a code fence around it.
_JSON_START = re.compile(_PADDING.pattern + r'(\{\s*["}]|\[\s*(\{|\[|\]\s*$))')


def is_json(text: str) -> bool:
    """Return whether the text starts as a JSON table does. A title such as `[Plate 1]` does not."""
    return _JSON_START.match(text) is not None


def read_json(text: str, name: str, reading: Reading, notes: list[str]) -> list[TypedTable]:
    """Read the table in a JSON text, or the chosen tables among the lists of its top-level object.

    Raises
    ------
    InputError
        If the text is not valid JSON, or holds no table.
    """
    limits.require_table(1, 1, name, values=text.count(",") + text.count("\n") // 2)
    documents = _parse_documents(text, name)
    if not text.lstrip().startswith(("[", "{")):
        notes.append(f"In {name}, left out the comments or code fence around the JSON.")

    root = documents[0] if len(documents) == 1 else documents
    if isinstance(root, dict) and root.get("type") in ("FeatureCollection", "Feature", "Topology"):
        raise signatures.unsupported(name, "GeoJSON or TopoJSON", "Give polygons to --adjacency or --outlines.")

    candidates = _find_tables(root, name)
    if not candidates:
        raise InputError(f'{name} is JSON, but has no table. Give a list of records, as [{{"id": "a", "y": 1}}, ...].')

    headers = {key: list(columns) for key, columns in candidates.items()}
    tables = []
    for key, title in parts.choose(headers, name, "list", reading, notes).items():
        columns = [_typed_column(column, values, reading, notes) for column, values in candidates[key].items()]
        tables.append(TypedTable(title, columns))
    return tables


def _parse_documents(text: str, name: str) -> list[Any]:
    """Parse one JSON document or several in a row, as in JSON Lines."""

    def record_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            require_distinct([key for key, _ in pairs], f"a record of {name}")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=record_without_repeats)
    documents = []
    position = 0
    try:
        while (padding := _PADDING.match(text, position)) and padding.end() < len(text):
            document, position = decoder.raw_decode(text, padding.end())
            documents.append(document)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise signatures.damaged(name, "JSON file", error) from None
    return documents


def _find_tables(root: Any, name: str) -> dict[str, Columns]:
    """Return the document itself if it is a table, or else each of its lists that is a table, by key."""
    if isinstance(root, list):
        tables = {"": _columns_of_list(root, name)}
    elif columns := _columns_of_object(root, name):
        tables = {"": columns}
    else:
        tables = {key: _columns_of_list(value, name) for key, value in root.items() if isinstance(value, list)}
    return {key: columns for key, columns in tables.items() if columns}


def _columns_of_object(document: dict[str, Any], name: str) -> Columns:
    """Read the `split`, `index`, `columns` and `list` orients of pandas. Any other object has no columns."""
    is_split = isinstance(document.get("columns"), list) and isinstance(document.get("data"), list)
    if is_split and (columns := _columns_of_list([document["columns"], *document["data"]], name)):
        return columns

    members = list(document.values())
    if len(members) > 1 and all(isinstance(member, dict) and member.keys() == members[0].keys() for member in members):
        if all(key.isdecimal() for key in document):  # The keys number the rows.
            return _columns_of_list(members, name)
        return {column: [cells[row] for row in members[0]] for column, cells in document.items()}

    if all(map(_is_list_of_scalars, members)) and len(set(map(len, members))) == 1:
        return document
    return {}


def _is_list_of_scalars(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], list | dict)


def _columns_of_list(rows: list[Any], name: str) -> Columns:
    """Read a list of records, or a list of rows under a header. Any other list has no columns."""
    if rows and all(isinstance(row, dict) for row in rows):
        header = list(dict.fromkeys(key for row in rows for key in row))
        limits.require_table(len(rows), len(header), name)
        return {column: [row.get(column) for row in rows] for column in header}

    if len(rows) < 2 or not all(isinstance(row, list) for row in rows):
        return {}
    header, *body = rows
    if not all(isinstance(column, str) for column in header):
        return {}

    require_distinct(header, name)
    for number, row in enumerate(body, start=1):
        if len(row) != len(header):
            raise InputError(f"{name}, row {number}: there are {len(row)} values for {len(header)} column names.")
    return {column: [row[position] for row in body] for position, column in enumerate(header)}


def _typed_column(name: str, values: list[Any], reading: Reading, notes: list[str]) -> Column:
    """Convert the time column if it holds milliseconds since 1970, which is how pandas writes dates."""
    if name_key(name) not in map(name_key, reading.times):
        return Column(name, values)

    present = [value for value in values if value is not None]
    are_whole_seconds = all(type(value) is int and value % 1000 == 0 for value in present)
    if are_whole_seconds and max(map(abs, present), default=0) > LEAST_TIMESTAMP:
        notes.append(f"Read the numbers of {name} as milliseconds since 1970.")
        return Column(name, map_present(values, counts_since(UNIX_EPOCH, MILLISECOND)))
    return Column(name, values)
