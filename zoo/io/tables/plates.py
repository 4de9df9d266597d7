"""Reshape a table with a column for each unit, as plate readers write it, to have a row for each reading."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.reading import Reading
from zoo.io.tables.spelling import NO_NUMBER, name_key
from zoo.io.tables.table import Table
from zoo.io.tables.wide import stacked

WELL = re.compile(r"[A-P](0?[1-9]|1[0-9]|2[0-4])", re.IGNORECASE)  # On plates of up to 384 wells.
MAX_REPEATED_TIMES = 0.1  # If more of the rows than this repeat a time, the table is long already.
MIN_CORRELATION = 0.5  # Growth curves rise together, so most pairs of them have a higher rank correlation.
MAX_CORRELATED_COLUMNS = 30  # These are enough to judge by.

_SATURATED = r"ovrflw|overflow|over|#?sat|saturated"
_READING = rf"[<>+\u2212-]? ?[.,]?\d[\d.,' ]*(e[+-]?\d+)?%?|{_SATURATED}"
# Headings of what an instrument records beside the wells.
_INSTRUMENT_COLUMN = re.compile(
    r"(temp|temperature|t ?[^\x00-\x7f]|cycles?|kinetic read|time|elapsed)(?![a-z]).*|.*[\u00b0\u00ba] ?c\b.*|"
    r"(read(ing)?|plate|run|row|index|nr|no|#|mean|average|sd|date|day|week|year|hours?|minutes?|seconds?)\.?|"
    r"column 1|unnamed: 0",
    re.IGNORECASE,
)
# A heading with one of these words names a quantity and not a unit.
_QUANTITIES = {"id", "value", "size", "height", "weight", "mass", "length", "area", "total", "new", "population"}
_QUANTITIES |= {"infected", "recovered", "active", "tests", "dead", "hospitalised", "hospitalized", "cumulative"}


def by_unit(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Make a table long if it has a time column, no column for the unit or the response, and readings in the others.

    Any other table is returned unchanged. The rows of the result have one unit after another.

    Raises
    ------
    InputError
        If the columns are wells but the time column is unclear.
    """
    role_names = reading.with_fallbacks("unit", reading.units) + reading.with_fallbacks("response", reading.values)
    if reading.joined or any(table.find(part) for name in role_names for part in table.factors(name)):
        return table

    wells = [column for column in table.columns if WELL.fullmatch(column)]
    time = _time_column(table, wells, reading)
    if time is None:
        return table

    candidates = [column for column in table.columns if column in wells or not reading.names(column)]
    candidates = [column for column in candidates if column != time]
    extras = [column for column in candidates if _INSTRUMENT_COLUMN.fullmatch(column)]
    units = [
        column for column in candidates if column in wells or (column not in extras and _is_numeric(table, column))
    ]
    fixed = [column for column in table.columns if column not in units and column not in extras]

    is_plate = len(wells) > len(units) / 2
    are_all_wells = is_plate and len(wells) == len(units)
    if not are_all_wells and table.frame[time].duplicated().mean() > MAX_REPEATED_TIMES:
        return table
    if not is_plate:
        has_varying_labels = any(len(table.distinct(column)) > 1 for column in fixed if column != time)
        if has_varying_labels or not _look_like_units(table, units, reading):
            return table

    unit = _new_column_name("unit", reading, is_plate=is_plate)
    response = _new_column_name("response", reading, is_plate=is_plate)
    if name_key(unit) == name_key(response):
        raise InputError(f"Column '{unit}' cannot be both --unit and --response.")

    n_rows = len(table)
    table, units, empty = _without_empty(table, units)
    note = (
        f"{table.name} has a column for each {unit}: {listing(units, 4)}. These columns are read as {response} by "
        f"{time}."
    )
    if extras:
        note += f" Left out these columns, which are not a {unit}: {listing(extras)}."
    if empty:
        note += f" Left out these empty columns: {listing(empty)}."
    if len(table) < n_rows:
        note += f" Left out {counted(n_rows - len(table), 'row')} with no reading."
    notes.append(note)

    long = stacked(table, fixed, unit, units, {response: {column: column for column in units}})
    unit_by_unit = np.arange(len(long)).reshape(len(table), len(units)).ravel(order="F")
    long = long.take(unit_by_unit)

    not_wells = [column for column in units if column not in wells]
    if is_plate and not_wells:
        return long.with_warning(
            f"The columns {listing(not_wells)} are fitted as curves, although they are not named like wells. If they "
            "are not curves, remove them, or list the wells in --where."
        )
    return long


def with_plate_names(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Use the names `well` and `od` in a table with a row for each well and a column for each time.

    A name that the user gave is kept.
    """
    first = table.columns[0]
    is_wide = not reading.joined and not table.find_all(reading.times + reading.values)
    if not (is_wide and len(table) > 1 and table.matches(first, WELL.pattern).all()):
        return table, reading

    if first == "column 1" and not table.find_all(reading.with_fallbacks("unit", reading.units)):
        table = table.renamed(first, _new_column_name("unit", reading, is_plate=True))
    if table.find("well"):
        response = _new_column_name("response", reading, is_plate=True)
        reading = replace(reading, values=(response, *reading.values))
    return table, reading


def _time_column(table: Table, wells: list[str], reading: Reading) -> str | None:
    """Return the only column that is named like a time, trying the usual names before an instrument's."""
    columns = table.find_all(reading.times) or table.find_all(reading.with_fallbacks("time", reading.times))
    if len(columns) == 1:
        return columns[0]

    if len(wells) > len(table.columns) / 2:
        others = [column for column in table.columns if column not in wells]
        remedy = f"Name it with --time; the other columns are {listing(others)}." if others else "Add one."
        raise InputError(f"{table.name} has a column for each well, but none that is clearly the time. {remedy}")
    return None


def _is_numeric(table: Table, column: str) -> bool:
    """Return whether at least half of the values that are present look like readings."""
    is_missing = table.frame[column].str.casefold().isin(NO_NUMBER)
    return bool(table.matches(column, _READING).sum() >= (~is_missing).sum() / 2)


def _look_like_units(table: Table, columns: list[str], reading: Reading) -> bool:
    """Return whether columns hold one quantity in several units, and not several quantities in one unit."""
    if len(columns) < 2:
        return False
    if reading.names(reading.units[0]) and reading.names(reading.values[0]):
        return True

    words = {word for column in columns for word in re.findall("[a-z]+", column.casefold())}
    if words & {*_QUANTITIES, *reading.with_fallbacks("response", reading.values)}:
        return False

    sample = table.frame[columns[:MAX_CORRELATED_COLUMNS]]
    values = sample.apply(lambda text: pd.to_numeric(text.str.replace(",", "."), errors="coerce"))
    correlations = values.corr("spearman").to_numpy()[np.triu_indices(values.shape[1], 1)]
    return bool((correlations > MIN_CORRELATION).sum() > (correlations <= MIN_CORRELATION).sum())


def _new_column_name(role: str, reading: Reading, *, is_plate: bool) -> str:
    """Return the name that the user gave in the role's flag or in --where, or else `well` or `od` on a plate."""
    usual_names = reading.units if role == "unit" else reading.values
    for name in reading.with_fallbacks(role, usual_names):
        if reading.names(name):
            return name
    plate_names = reading.with_fallbacks(role, ())
    if is_plate and plate_names:
        return plate_names[0]
    return "unit" if role == "unit" else "y"


def _without_empty(table: Table, units: list[str]) -> tuple[Table, list[str], list[str]]:
    """Return the table of the rows that have a reading, the units that have one, and the units that have none."""
    has_reading = table.frame[units].to_numpy() != ""
    if not has_reading.any():  # A table to predict at has no readings.
        return table, units, []

    used = [column for column, is_used in zip(units, has_reading.any(axis=0), strict=True) if is_used]
    empty = [column for column in units if column not in used]
    return table.take(np.flatnonzero(has_reading.any(axis=1))), used, empty


def without_saturated(table: Table, unit: str, response: str, warnings: list[str]) -> Table:
    """Return the table with the readings that were beyond the instrument's range as missing, with a warning."""
    saturated = table.matches(response, _SATURATED)
    if not saturated.any():
        return table

    readings = table.text(response)
    warnings.append(
        f"'{readings[saturated][0]}' in {response} marks a saturated reading, and is read as missing in "
        f"{counted(int(saturated.sum()), 'row')}, of {listing(pd.unique(table.text(unit)[saturated]))}. Those are the "
        "highest readings, so the final sizes of these curves may be too low."
    )
    return table.with_text({response: np.where(saturated, "", readings)})
