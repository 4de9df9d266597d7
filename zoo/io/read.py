"""From a file or a DataFrame to a long table whose numbers and times are spelled one way."""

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
from zoo.io.tables.table import Table, name_key
from zoo.io.tables.wide import lengthen
from zoo.io.times import hours, weeks
from zoo.io.times.dates import normalise_dates, with_serial_stamps


def read_tables(source: Any, how: Reading, notes: list[str]) -> list[Table]:
    """One table, or one for each chosen part of a file that has several."""
    collecting = gc.isenabled()
    gc.disable()  # searching a growing heap of rows for cycles would make a large file cost more than its share
    try:
        written = as_written(source, how, notes)
    finally:
        if collecting:
            gc.enable()
    return [_tidied(own, how, notes) for own in written]


def _tidied(written: Written, how: Reading, notes: list[str]) -> Table:
    table = with_codes_where_meant(written.table, how)
    how = replace(how, labels=how.labels | {name_key(column) for column in table.codings if table.order(column)})
    units = (part for name in how.units for part in name.split("*"))
    for column in filter(None, map(table.find, units)):
        table = with_whole_ids(table, column, notes)
    table, how = publishers.interpreted(table, how, notes)
    if how.instruments:
        return _with_clock(table, written, how, notes)
    table = lengthen(by_area(table, how, notes), how, notes)
    for column in dict.fromkeys(filter(None, map(table.find, how.times))):
        table = _dated(table, column, how, notes)
    return normalise_numbers(table, how, written.points_usual, written.texts, notes)


def _dated(table: Table, column: str, how: Reading, notes: list[str]) -> Table:
    """Weeks are left until the files are stacked, since one file's week 53 may show the calendar of all."""
    if weeks.weeks_in(table, column):
        return table
    return normalise_dates(table, column, how.date_order, notes)


def _with_clock(table: Table, written: Written, how: Reading, notes: list[str]) -> Table:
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
