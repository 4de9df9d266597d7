"""From a file or a DataFrame to a long table whose numbers and times are spelled one way."""

import gc
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from zoo.errors import InputError
from zoo.io import containers, hours, plates, publishers, text, weeks
from zoo.io.columns import by_area
from zoo.io.dates import normalise_dates, with_serial_stamps
from zoo.io.header import table_of
from zoo.io.numbers import normalise_numbers
from zoo.io.reading import Reading
from zoo.io.table import Table, as_text, name_key
from zoo.io.wide import lengthen


class _Written(NamedTuple):
    tables: list[Table]
    points_usual: bool  # a point before three digits is a decimal one
    texts: set[str] | None = None  # in a source with types, the values that were text


def read_tables(source: Any, how: Reading, notes: list[str]) -> list[Table]:
    """One table, or one for each chosen sheet of a workbook."""
    collecting = gc.isenabled()
    gc.disable()  # searching a growing heap of rows for cycles would make a large file cost more than its share
    try:
        written = _as_written(source, how, notes)
    finally:
        if collecting:
            gc.enable()
    return [_tidied(table, written, how, notes) for table in written.tables]


def _of_frame(frame: pd.DataFrame, *name: str) -> _Written:
    table, wordy = Table.of_frame(frame, *name), frame.select_dtypes(exclude="number")
    return _Written([table], True, {as_text(v) for v in wordy.to_numpy(dtype=object).flat if isinstance(v, str)})


def _as_written(source: Any, how: Reading, notes: list[str]) -> _Written:
    if not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):  # Polars or Arrow
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        return _of_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Data must be a file name or a DataFrame, not {type(source).__name__}.")
    name, raw = Path(source).name, text.read_bytes(Path(source))
    if raw.startswith(containers.PARQUET):
        return _of_frame(containers.read_parquet(raw, name), name)
    if raw.startswith(containers.WORKBOOK):
        sheets, texts = containers.read_sheets(raw, name, how, notes)
        return _Written([table_of(rows, label, "row", how, notes) for label, rows in sheets.items()], False, texts)
    content = text.decode(raw, name, how.encoding, notes)
    if content.lstrip()[:1] in ("{", "<") and content.rstrip()[-1:] in ("}", ">"):
        raise InputError(f"{name} looks like JSON, XML or a web page. Give a table: CSV, .xlsx or Parquet.")
    delimiter = publishers.delimiter_of(content) or text.delimiter_of(content, how)
    rows = text.split(content, name, delimiter, how, notes)
    return _Written([table_of(rows, name, "line", how, notes)], delimiter != ";")


def _tidied(table: Table, written: _Written, how: Reading, notes: list[str]) -> Table:
    table, how = publishers.interpreted(table, how, notes)
    if how.instruments:
        return _with_clock(table, written, how, notes)
    table = lengthen(by_area(table, how, notes), how, notes)
    for column in dict.fromkeys(filter(None, map(table.find, how.times))):
        table = _dated(table, column, how, notes)
    return normalise_numbers(table, how, written.points_usual, written.texts, notes)


def _dated(table: Table, column: str, how: Reading, notes: list[str]) -> Table:
    """Weeks are left until the files are stacked, since one file's week 53 may show the calendar of all."""
    if how.edition > 3 and weeks.weeks_in(table, column):
        return table
    return normalise_dates(table, column, how.date_order, notes)


def _with_clock(table: Table, written: _Written, how: Reading, notes: list[str]) -> Table:
    """Stamps are left for `hours.Scale`, since several files share one origin."""
    table, units = hours.with_plain_heading(table, how.times)
    how = replace(how, times=tuple(units) or how.times)
    table = lengthen(plates.by_unit(table, how, notes), how, notes)
    found = [*filter(None, map(table.find, how.times))] or map(table.find, how.with_fallbacks("time", ()))
    durations, columns = [], list(dict.fromkeys(filter(None, found)))
    for column in columns:
        if hours.has_durations(table, column):
            durations.append(column)
        elif not hours.has_stamps(table, column):
            table = _dated(table, column, how, notes)
    how = replace(how, labels=how.labels | set(map(name_key, durations)))
    table = normalise_numbers(table, how, written.points_usual, written.texts, notes)
    for column in columns:
        if column in durations:
            table = hours.from_durations(table, column, notes)
        elif column in units:
            table = hours.from_numbers(table, column, units[column], notes)
        else:
            table = with_serial_stamps(table, column, notes)
    return replace(table, in_hours=bool(durations or units))
