"""From a file or a DataFrame to a long table whose numbers and times are spelled one way."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.errors import InputError
from zoo.io import containers, publishers, text
from zoo.io.dates import normalise_dates
from zoo.io.header import table_of
from zoo.io.numbers import normalise_numbers
from zoo.io.reading import Reading
from zoo.io.table import Table
from zoo.io.wide import lengthen


def read_tables(source: Any, how: Reading, notes: list[str]) -> list[Table]:
    """One table, or one for each chosen sheet of a workbook."""
    tables, delimiter = _as_written(source, how, notes)
    return [_tidied(table, delimiter, how, notes) for table in tables]


def _as_written(source: Any, how: Reading, notes: list[str]) -> tuple[list[Table], str | None]:
    """The tables and, for a text file, its delimiter."""
    if not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):  # Polars or Arrow
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        return [Table.of_frame(source)], None
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Data must be a file name or a DataFrame, not {type(source).__name__}.")
    name, raw = Path(source).name, text.read_bytes(Path(source))
    if raw.startswith(containers.PARQUET):
        return [containers.read_parquet(raw, name)], None
    if raw.startswith(containers.WORKBOOK):
        sheets = containers.read_sheets(raw, name, how, notes)
        return [table_of(rows, label, "row", how, notes) for label, rows in sheets.items()], None
    content = text.decode(raw, name, how.encoding, notes)
    if content.lstrip()[:1] in ("{", "<") and content.rstrip()[-1:] in ("}", ">"):
        raise InputError(f"{name} looks like JSON, XML or a web page. Give a table: CSV, .xlsx or Parquet.")
    delimiter = text.delimiter_of(content)
    return [table_of(text.split(content, name, delimiter, how, notes), name, "line", how, notes)], delimiter


def _tidied(table: Table, delimiter: str | None, how: Reading, notes: list[str]) -> Table:
    if publishers.is_jhu(table):
        table = publishers.jhu(table, how, notes)
        how = replace(how, values=("deaths",)) if "deaths" in table.name.casefold() and len(how.values) > 1 else how
    elif publishers.is_aidsvu(table):
        table = publishers.aidsvu(table, how, notes)
    elif publishers.is_atlasplus(table):
        table, how = publishers.atlasplus(table, how, notes), replace(how, decimal=how.decimal or ".")
    table = lengthen(table, how, notes)
    for column in dict.fromkeys(filter(None, map(table.find, how.times))):
        table = normalise_dates(table, column, how.date_order, notes)
    return normalise_numbers(table, how.decimal, None if delimiter == ";" else ".", delimiter is None, notes)
