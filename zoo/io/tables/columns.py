"""Make a table long if it has a row for each period and a column for each area, as R's time series do."""

import re

import numpy as np

from zoo.errors import listing
from zoo.io.reading import Reading
from zoo.io.tables.table import Table
from zoo.io.tables.wide import stacked
from zoo.io.times import dates

# Two columns of counts are as likely to be two quantities as two areas.
FEWEST_AREAS = 3

# What a first column with no heading is called.
_ROW_NAMES = "column 1"

# Numbered periods start near zero, and the codes of areas seldom do.
_LARGEST_FIRST_PERIOD = 1000


def by_area(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Turn a column of counts for each area into a row for each area and period.

    The time is a column with one of the time's names. If there is none, and the headings cannot be periods, the rows'
    numbers are the time.

    Returns
    -------
    Table
        The long table, or `table` itself if it does not have that layout.
    """
    if reading.joined or not (reading.times and reading.units and reading.values):
        return table
    if table.find_all(part for name in reading.units + reading.values for part in table.factors(name)):
        return table

    times = table.find_all(part for name in reading.times for part in table.factors(name))
    areas = [column for column in table.columns if column not in (*times, _ROW_NAMES)]
    if not _are_counts_by_area(table, areas, reading):
        return table

    if times:
        if table.frame.duplicated(times).any():
            return table
    elif _has_numbered_rows(table) and not _may_be_periods(areas):
        times = ["time" if "time" in reading.times else reading.times[0]]
        table = table.renamed(_ROW_NAMES, times[0])
    else:
        return table

    unit = "unit" if "unit" in reading.units else reading.units[0]
    response = reading.values[0]
    # R puts an X before a column name that starts with a digit.
    prefixed_by_r = all(re.fullmatch("X[0-9]+", area) for area in areas)
    ids = [area[1:] for area in areas] if prefixed_by_r else areas
    notes.append(
        f"{table.name} has a column for each {unit}: {listing(ids, 4)}. These columns are read as {response} by "
        f"{' and '.join(times)}, with a row for each period."
    )
    return stacked(table, times, unit, ids, {response: dict(zip(ids, areas, strict=True))})


def _are_counts_by_area(table: Table, columns: list[str], reading: Reading) -> bool:
    if len(columns) < FEWEST_AREAS or any(map(reading.names, columns)):
        return False
    headings_are_codes = all(re.fullmatch("X?[0-9]+", column) for column in columns)
    if not headings_are_codes and not reading.names(reading.units[0]):
        return False
    return all(table.matches(column, r"[0-9]+(\.0)?|NA|").all() for column in columns)


def _has_numbered_rows(table: Table) -> bool:
    one_to_last = [str(number) for number in range(1, len(table) + 1)]
    return _ROW_NAMES in table.columns and table.text(_ROW_NAMES).tolist() == one_to_last


def _may_be_periods(headings: list[str]) -> bool:
    """Return whether most headings are dates, years, or numbers that count up from near zero."""
    as_dates = next(iter(dates.readings(headings, None).values()), {})
    if len(as_dates) > len(headings) / 2:
        return True

    matches = [re.search("[0-9]+", heading) for heading in headings]
    numbers = np.array([float(match[0]) for match in matches if match])
    if len(numbers) <= len(headings) / 2:
        return False
    counts_up = (np.diff(numbers) > 0).all() and numbers[0] < _LARGEST_FIRST_PERIOD
    return bool(dates.are_years(numbers) or counts_up)
