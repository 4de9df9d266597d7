"""Read a file or a DataFrame as long tables whose numbers and times are spelled in one way.

The steps, in order: parse the format, choose codes or labels for factors, interpret a publisher's layout, make a wide
table long, and respell its dates and numbers.
"""

import gc
from dataclasses import replace
from typing import Any

from zoo.io import publishers
from zoo.io.formats.written import Written, as_written
from zoo.io.reading import Reading
from zoo.io.tables import plates
from zoo.io.tables.columns import by_area
from zoo.io.tables.factors import with_codes_where_meant
from zoo.io.tables.ids import with_whole_ids
from zoo.io.tables.numbers import normalise_numbers
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import Table
from zoo.io.tables.wide import lengthen
from zoo.io.times import hours, weeks
from zoo.io.times.dates import normalise_dates, with_serial_stamps


def read_tables(source: Any, reading: Reading, notes: list[str]) -> list[Table]:
    """Read the tables of one source.

    Parameters
    ----------
    source : path or data frame
        A file of any supported format, or a data frame of pandas, Polars or Arrow.
    reading : Reading
        The user's flags, and the columns to look for.
    notes : list of str
        A sentence is added for everything that is converted or left out.

    Returns
    -------
    list of Table
        One table, or one for each chosen sheet or member of a file that has several.

    Raises
    ------
    InputError
        If the source cannot be read as a table.
    """
    # Searching a growing heap of rows for cycles would make the time for a large file grow faster than its size.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        parts = as_written(source, reading, notes)
    finally:
        if was_collecting:
            gc.enable()
    return [_tidy(written, reading, notes) for written in parts]


def _tidy(written: Written, reading: Reading, notes: list[str]) -> Table:
    table = with_codes_where_meant(written.table, reading)
    factors = {name_key(column) for column in table.codings if table.order(column)}
    reading = replace(reading, labels=reading.labels | factors)

    for column in table.find_all(part for name in reading.units for part in name.split("*")):
        table = with_whole_ids(table, column, notes)

    table, reading = publishers.interpreted(table, reading, notes)
    if reading.instruments:
        return _tidy_instrument_log(table, written, reading, notes)

    table = by_area(table, reading, notes)
    table = lengthen(table, reading, notes)
    for column in table.find_all(reading.times):
        table = _with_iso_dates(table, column, reading, notes)
    return normalise_numbers(table, reading, written.points_usual, written.texts, notes)


def _with_iso_dates(table: Table, column: str, reading: Reading, notes: list[str]) -> Table:
    # Weeks are left until the files are stacked, since a week 53 in one file may show the calendar of all.
    if weeks.weeks_in(table, column):
        return table
    return normalise_dates(table, column, reading.date_order, notes)


def _tidy_instrument_log(table: Table, written: Written, reading: Reading, notes: list[str]) -> Table:
    """Tidy a table that may have a column for each unit, and times by the clock.

    Time stamps are left for `hours.Scale`, since several files share one origin.
    """
    table, seconds_per_unit = hours.with_plain_heading(table, reading.times)
    if seconds_per_unit:
        reading = replace(reading, times=tuple(seconds_per_unit))
    table = plates.by_unit(table, reading, notes)
    table, reading = plates.with_plate_names(table, reading)
    table = lengthen(table, reading, notes)

    time_columns = table.find_all(reading.times) or table.find_all(reading.with_fallbacks("time", ()))
    duration_columns = []
    for column in time_columns:
        if hours.has_durations(table, column):
            duration_columns.append(column)
        elif not hours.has_stamps(table, column):
            table = _with_iso_dates(table, column, reading, notes)

    reading = replace(reading, labels=reading.labels | set(map(name_key, duration_columns)))
    table = normalise_numbers(table, reading, written.points_usual, written.texts, notes)

    for column in time_columns:
        if column in duration_columns:
            table = hours.from_durations(table, column, notes)
        elif column in seconds_per_unit:
            table = hours.from_numbers(table, column, seconds_per_unit[column], notes)
        else:
            table = with_serial_stamps(table, column, notes)
    return replace(table, in_hours=bool(duration_columns or seconds_per_unit))
