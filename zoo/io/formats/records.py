"""Tables in JSON: a list of records, one record a line, or the layouts of pandas and the Census Bureau."""

import datetime
import json
import re
from typing import Any

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats import kinds, parts
from zoo.io.formats.typed import Column, Typed, mapped, moment
from zoo.io.reading import Reading
from zoo.io.tables.table import name_key, require_distinct

_SPACE = re.compile(r"(?:\s|//[^\n]*|```[a-z]*)*+")  # around a document there may be comments, or a code fence


def is_json(content: str) -> bool:
    """A title such as [Plate 1] is not."""
    return bool(re.match(_SPACE.pattern + r'(\{\s*["}]|\[\s*(\{|\[|\]\s*$))', content))


def read(content: str, name: str, how: Reading, notes: list[str]) -> list[Typed]:
    limits.require_table(1, 1, name, values=content.count(",") + content.count("\n") // 2)
    documents = _documents(content, name)
    if not content.lstrip().startswith(("[", "{")):
        notes.append(f"In {name}, left out the comments or code fence around the JSON.")
    whole = documents[0] if len(documents) == 1 else documents
    if isinstance(whole, dict) and whole.get("type") in ("FeatureCollection", "Feature", "Topology"):
        raise kinds.not_read(name, "GeoJSON or TopoJSON", "Polygons are for --adjacency or --outlines.")
    tables = {"": found} if (found := _columns(whole, name)) else {}
    if not tables and isinstance(whole, dict):
        tables = {key: found for key, own in whole.items() if isinstance(own, list) and (found := _columns(own, name))}
    if not tables:
        raise InputError(f'{name} is JSON, but has no table. Give a list of records, as [{{"id": "a", "y": 1}}, ...].')
    chosen = parts.choose({key: list(own) for key, own in tables.items()}, name, "list", how, notes)
    return [
        Typed(title, [_column(column, values, how, notes) for column, values in tables[key].items()])
        for key, title in chosen.items()
    ]


def _documents(content: str, name: str) -> list[Any]:
    def record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            require_distinct([key for key, _ in pairs], f"a record of {name}")
        return found

    decoder, documents, place = json.JSONDecoder(object_pairs_hook=record), [], 0
    try:
        while (space := _SPACE.match(content, place)) and space.end() < len(content):
            document, place = decoder.raw_decode(content, space.end())
            documents.append(document)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise kinds.damaged(name, "JSON file", error) from None
    return documents


def _columns(value: Any, name: str) -> dict[str, list[Any]]:
    """Empty unless `value` is a table."""
    if isinstance(value, dict):
        inner = list(value.values())
        split = isinstance(value.get("columns"), list) and isinstance(value.get("data"), list)
        if split and (found := _columns([value["columns"], *value["data"]], name)):
            return found
        if len(inner) > 1 and all(isinstance(own, dict) and own.keys() == inner[0].keys() for own in inner):
            if all(key.isdecimal() for key in value):  # by row, and not by column
                return _columns(inner, name)
            return {column: [own[row] for row in inner[0]] for column, own in value.items()}
        plain = all(isinstance(own, list) and own and not isinstance(own[0], list | dict) for own in inner)
        return value if plain and len(set(map(len, inner))) == 1 else {}
    if value and all(isinstance(row, dict) for row in value):
        columns = list(dict.fromkeys(key for row in value for key in row))
        limits.require_table(len(value), len(columns), name)
        return {column: [row.get(column) for row in value] for column in columns}
    if len(value) > 1 and all(isinstance(row, list) for row in value) and all(isinstance(v, str) for v in value[0]):
        require_distinct(value[0], name)
        for k in (k for k, row in enumerate(value) if len(row) != len(value[0])):
            raise InputError(f"{name}, row {k}: there are {len(value[k])} values for {len(value[0])} column names.")
        return {column: [row[j] for row in value[1:]] for j, column in enumerate(value[0])}
    return {}


def _column(name: str, values: list[Any], how: Reading, notes: list[str]) -> Column:
    """pandas writes dates as milliseconds since 1970."""
    if name_key(name) in map(name_key, how.times):
        present = [value for value in values if value is not None]
        if all(type(v) is int and v % 1000 == 0 for v in present) and max(map(abs, present), default=0) > 1e11:
            notes.append(f"Read the numbers of {name} as milliseconds since 1970.")
            return Column(name, mapped(values, moment(datetime.datetime(1970, 1, 1), 0.001)))
    return Column(name, values)
