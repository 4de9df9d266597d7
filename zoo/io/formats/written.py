"""From a file of any format, or a DataFrame, to tables of text as they were written."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from zoo.errors import InputError
from zoo.io import publishers
from zoo.io.formats import archives, arrow, kinds, r, records, statistical, text, workbooks
from zoo.io.formats.isolated import isolated
from zoo.io.formats.typed import Typed
from zoo.io.reading import Reading
from zoo.io.tables.coding import Coding
from zoo.io.tables.header import table_of, with_row_names
from zoo.io.tables.table import Table, as_text


class Written(NamedTuple):
    table: Table
    points_usual: bool  # a point before three digits is a decimal one
    texts: set[str] | None = None  # in a source with types, the values that were text


def as_written(source: Any, how: Reading, notes: list[str]) -> list[Written]:
    if not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):  # Polars or Arrow
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        ordered = {name: kind for name, kind in source.dtypes.items() if isinstance(kind, pd.CategoricalDtype)}
        codings = {name: Coding(list(map(as_text, kind.categories)), binding=False) for name, kind in ordered.items()}
        return [_of_frame(source, codings)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Data must be a file name or a DataFrame, not {type(source).__name__}.")
    files = archives.unpacked(archives.opened(Path(source), how), notes)
    return [written for file in files for written in _of_file(file, notes)]


def _of_frame(frame: pd.DataFrame, codings: dict[Any, Coding], *name: str) -> Written:
    table, wordy = Table.of_frame(frame, *name), frame.select_dtypes(exclude="number")
    table = replace(table, codings={" ".join(as_text(column).split()): own for column, own in codings.items()})
    return Written(table, True, {as_text(v) for v in wordy.to_numpy(dtype=object).flat if isinstance(v, str)})


def _of_typed(tables: list[Typed]) -> list[Written]:
    return [
        _of_frame(own.frame, {column.name: column.coding for column in own.columns if column.coding}, own.name)
        for own in tables
    ]


def _of_file(file: archives.File, notes: list[str]) -> list[Written]:
    name, raw, how, _ = file
    match kind := kinds.kind_of(raw):
        case "":
            return _of_text(text.decode(raw, name, how.encoding, notes), name, how, notes)
        case "zip" | "xls":
            sheets, texts = workbooks.read_sheets(raw, name, how, notes)
            return [Written(table_of(rows, label, "row", how, notes), False, texts) for label, rows in sheets.items()]
        case "Parquet":
            return _of_typed([arrow.read_parquet(raw, name)])
        case "Feather":
            return _of_typed([isolated(name, "Feather file", arrow.read_feather, raw, name)])
        case "R":
            return _of_typed(r.read(file, notes))
    return _of_typed(statistical.read(kind, file, notes))


def _of_text(content: str, name: str, how: Reading, notes: list[str]) -> list[Written]:
    if records.is_json(content):
        return _of_typed(records.read(content, name, how, notes))
    if content.lstrip().startswith("<") and content.rstrip().endswith(">"):
        raise kinds.not_read(name, "XML or a web page", "If a spreadsheet opens it, save it as .xlsx or CSV.")
    delimiter = publishers.delimiter_of(content) or text.delimiter_of(content, how)
    rows = with_row_names(text.split(content, name, delimiter, how, notes), content, delimiter, how)
    return [Written(table_of(rows, name, "line", how, notes), delimiter != ";")]
