"""Counts with a row for each period and a column for each area, as R's time series are, turned into a row for each."""

import re

import numpy as np

from zoo.errors import listing
from zoo.io.reading import Reading
from zoo.io.tables.table import Table
from zoo.io.tables.wide import stacked
from zoo.io.times import dates

FEWEST_AREAS = 3
_ROW_NAMES = "column 1"  # what a column with no heading is called


def _may_be_periods(headings: list[str]) -> bool:
    """Periods come in order, and are dates, years or numbers that count up from near zero."""
    digits = [found[0] for heading in headings if (found := re.search("[0-9]+", heading))]
    if 2 * len(next(iter(dates.readings(headings, None).values()), {})) > len(headings):
        return True
    numbers = np.array([float(own) for own in digits])
    years = ((numbers > 1800) & (numbers < 2200)).all()
    return 2 * len(numbers) > len(headings) and bool(years or ((np.diff(numbers) > 0).all() and numbers[0] < 1000))


def by_area(table: Table, how: Reading, notes: list[str]) -> Table:
    """The time is a column of that name or, if the headings cannot be periods, the rows' numbers."""
    if how.joined or not (how.times and how.units and how.values):
        return table
    if any(table.find(part) for name in how.units + how.values for part in table.factors(name)):
        return table
    times = [column for name in how.times for column in map(table.find, table.factors(name)) if column]
    areas = [column for column in table.columns if column not in (*times, _ROW_NAMES)]
    if len(areas) < FEWEST_AREAS or any(map(how.names, areas)):
        return table
    if not all(re.fullmatch("X?[0-9]+", area) for area in areas) and not how.names(how.units[0]):
        return table
    if not all(table.matches(area, r"[0-9]+(\.0)?|NA|").all() for area in areas):
        return table
    if not times:
        counting = _ROW_NAMES in table.columns and table.text(_ROW_NAMES).tolist() == _one_to(len(table))
        if not counting or _may_be_periods(areas):
            return table
        times = ["time" if "time" in how.times else how.times[0]]
        table = table.renamed(_ROW_NAMES, times[0])
    elif table.frame.duplicated(times).any():
        return table
    unit = "unit" if "unit" in how.units else how.units[0]
    ids = [area[1:] for area in areas] if all(re.fullmatch("X[0-9]+", area) for area in areas) else areas
    notes.append(
        f"{table.name} has a column for each {unit}: {listing(ids, 4)}. They are read as {how.values[0]} by "
        f"{' and '.join(times)}, a row for each period."
    )
    return stacked(table, list(dict.fromkeys(times)), unit, ids, {how.values[0]: dict(zip(ids, areas, strict=True))})


def _one_to(last: int) -> list[str]:
    return [str(k + 1) for k in range(last)]
