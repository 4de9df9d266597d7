"""Read a file of any format, or a data frame, into tables of text whose values are spelled as in the source."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from zoo.errors import InputError
from zoo.io.formats import archives, arrow, delimited, json_tables, plate_exports, signatures, workbooks
from zoo.io.formats.encodings import decode
from zoo.io.formats.files import File, open_file
from zoo.io.formats.isolation import run_isolated
from zoo.io.formats.r_data import read_r
from zoo.io.formats.statistical import read_statistical
from zoo.io.formats.typed import TypedTable
from zoo.io.reading import Reading
from zoo.io.tables.coding import Coding
from zoo.io.tables.header import Rows, table_of, with_row_names
from zoo.io.tables.spelling import as_text
from zoo.io.tables.table import Table


class Written(NamedTuple):
    """A table as its source spells it, with what the format says about its numbers.

    Attributes
    ----------
    table : Table
        The values, as text.
    points_usual : bool
        Whether a point before three digits, as in 1.234, is normally a decimal point in this format.
    texts : set of str or None
        In a source with types, the values that were text and not numbers. None if everything was text.
    """

    table: Table
    points_usual: bool
    texts: set[str] | None = None


def as_written(source: Any, reading: Reading, notes: list[str]) -> list[Written]:
    """Read one source.

    Parameters
    ----------
    source : str, path or data frame
        A file name, `-` for standard input, a DataFrame of pandas or Polars, or an Arrow table.
    reading : Reading
        The user's settings, and the column names to expect.
    notes : list of str
        Receives a note on each choice that is made.

    Returns
    -------
    list of Written
        One table, or one for each part of the file that `--sheet` names.

    Raises
    ------
    InputError
        If the source cannot be read as a table.
    """
    if not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        codings = {
            column: Coding(labels=list(map(as_text, dtype.categories)), binding=False)
            for column, dtype in source.dtypes.items()
            if isinstance(dtype, pd.CategoricalDtype)
        }
        return [_from_frame(source, codings, "the DataFrame")]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Data must be a file name or a DataFrame, not {type(source).__name__}.")

    tables: list[Written] = []
    for file in archives.unpack(open_file(Path(source), reading), notes):
        tables += _read_file(file, notes)
    return tables


def _read_file(file: File, notes: list[str]) -> list[Written]:
    match signatures.binary_format(file.raw):
        case None:
            return _read_text(file, notes)
        case "zip" | "xls":
            return _read_workbook(file, notes)
        case "Parquet":
            tables = [arrow.read_parquet(file.raw, file.name)]
        case "Feather":
            tables = [run_isolated(file.name, "Feather file", arrow.read_feather, file.raw, file.name)]
        case "R":
            tables = read_r(file, notes)
        case file_format:
            tables = read_statistical(file_format, file, notes)
    return [_from_typed(table) for table in tables]


def _read_text(file: File, notes: list[str]) -> list[Written]:
    text = decode(file.raw, file.name, file.reading.encoding, notes)
    if json_tables.is_json(text):
        return [_from_typed(table) for table in json_tables.read_json(text, file.name, file.reading, notes)]
    if text.lstrip().startswith("<") and text.rstrip().endswith(">"):
        remedy = "If a spreadsheet opens it, save it as .xlsx or CSV."
        raise signatures.unsupported(file.name, "XML or a web page", remedy)

    delimiter = delimited.find_delimiter(text, file.reading)
    table = delimited.read_plain(text, file.name, delimiter, file.reading)
    if table is None:
        rows = delimited.split_rows(text, file.name, delimiter, file.reading, notes)
        rows = with_row_names(rows, text, delimiter, file.reading)
        table = _from_rows(rows, file.name, "line", file.reading, notes)
    # Spreadsheets write semicolons where the decimal mark is a comma.
    return [Written(table, points_usual=delimiter != ";")]


def _read_workbook(file: File, notes: list[str]) -> list[Written]:
    sheets = workbooks.read_sheets(file.raw, file.name, file.reading, notes)
    tables = [_from_rows(rows, title, "row", file.reading, notes) for title, rows in sheets.rows.items()]
    return [Written(table, points_usual=False, texts=sheets.text_values) for table in tables]


def _from_rows(rows: Rows, name: str, noun: str, reading: Reading, notes: list[str]) -> Table:
    rows, noun = plate_exports.first_block(rows, name, noun, reading, notes)
    return table_of(rows, name, noun, reading, notes)


def _from_typed(table: TypedTable) -> Written:
    codings = {column.name: column.coding for column in table.columns if column.coding}
    return _from_frame(table.frame, codings, table.name)


def _from_frame(frame: pd.DataFrame, codings: dict[Any, Coding], name: str) -> Written:
    table = Table.of_frame(frame, name)
    codings = {" ".join(as_text(column).split()): coding for column, coding in codings.items()}
    non_numeric = frame.select_dtypes(exclude="number").to_numpy(dtype=object)
    texts = {as_text(value) for value in non_numeric.flat if isinstance(value, str)}
    return Written(replace(table, codings=codings), points_usual=True, texts=texts)
