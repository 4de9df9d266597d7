"""Tables with a column for each unit, as plate readers write them, turned into a row for each reading."""

import re

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.reading import Reading
from zoo.io.tables.table import NO_NUMBER, Table, name_key
from zoo.io.tables.wide import stacked

_WELL = re.compile(r"[A-P](0?[1-9]|1[0-9]|2[0-4])", re.IGNORECASE)
_SATURATED = r"ovrflw|overflow|over|#?sat|saturated"
_READING = rf"[<>+\u2212-]? ?[.,]?\d[\d.,' ]*(e[+-]?\d+)?%?|{_SATURATED}"
_NO_UNIT = re.compile(
    r"(temp|temperature|t ?[\u00b0\u00ba]|cycles?|kinetic read|time|elapsed)(?![a-z]).*|.*[\u00b0\u00ba] ?c\b.*|"
    r"(read(ing)?|plate|run|row|index|nr|no|#|mean|average|sd|date|day|week|year|hours?|minutes?|seconds?)\.?|"
    r"column 1|unnamed: 0",
    re.IGNORECASE,
)
# A heading with one of these words names a quantity, so its table is a long one.
_QUANTITIES = {"id", "value", "size", "height", "weight", "mass", "length", "area", "total", "new", "population"}
_QUANTITIES |= {"infected", "recovered", "active", "tests", "dead", "hospitalised", "hospitalized", "cumulative"}


def _holds_readings(table: Table, column: str) -> bool:
    present = ~table.frame[column].str.casefold().isin(NO_NUMBER).to_numpy(dtype=bool)
    return bool(2 * table.matches(column, _READING).sum() >= present.sum())


def _look_like_units(table: Table, columns: list[str], how: Reading) -> bool:
    """Whether these are one quantity in several units, rather than several quantities in one. Curves rise together,
    and a column of ids does not rise with them."""
    if len(columns) < 2:
        return False
    if how.names(how.units[0]) and how.names(how.values[0]):
        return True
    words = {word for column in columns for word in re.findall("[a-z]+", column.casefold())}
    if words & {*_QUANTITIES, *how.with_fallbacks("response", how.values)}:
        return False
    values = table.frame[columns[:30]].apply(lambda own: pd.to_numeric(own.str.replace(",", "."), errors="coerce"))
    pairs = values.corr("spearman").to_numpy()[np.triu_indices(values.shape[1], 1)]
    return bool((pairs > 0.5).sum() > (pairs <= 0.5).sum())


def _new_name(role: str, names: tuple[str, ...], usual: str, wells: bool, how: Reading) -> str:
    """The name that the user gave, in the role's flag or in --where."""
    own = how.with_fallbacks(role, names)
    return next(filter(how.names, own), own[len(names)] if wells and len(own) > len(names) else usual)


def by_unit(table: Table, how: Reading, notes: list[str]) -> Table:
    """A table with a time column, none for the unit or the response, and readings in the others, made long."""
    roles = how.with_fallbacks("unit", how.units) + how.with_fallbacks("response", how.values)
    if how.joined or any(table.find(part) for name in roles for part in table.factors(name)):
        return table
    wells = [column for column in table.columns if _WELL.fullmatch(column)]
    times = set(map(table.find, how.times)) - {None} or set(map(table.find, how.with_fallbacks("time", how.times)))
    if len(times := times - {None}) != 1:
        if 2 * len(wells) > len(table.columns):
            others = [column for column in table.columns if column not in wells]
            raise InputError(
                f"{table.name} has a column for each well, but none that is clearly the time. "
                + (f"Name it with --time; the others are {listing(others)}." if others else "Add one.")
            )
        return table
    time = str(times.pop())
    rest = [column for column in table.columns if column != time and (column in wells or not how.names(column))]
    extras = [column for column in rest if _NO_UNIT.fullmatch(column)]
    units = [c for c in rest if c not in extras and (c in wells or _holds_readings(table, c))]
    fixed = [column for column in table.columns if column not in {*units, *extras}]
    if not (plate := 2 * len(wells) > len(units)) or len(wells) < len(units):
        labelled = any(len(table.distinct(column)) > 1 for column in fixed if column != time)
        repeats = table.frame[time].duplicated().mean() > 0.1
        if repeats or not (plate or (not labelled and _look_like_units(table, units, how))):
            return table
    unit, value = _new_name("unit", how.units, "unit", plate, how), _new_name("response", how.values, "y", plate, how)
    if name_key(unit) == name_key(value):
        raise InputError(f"Column '{unit}' cannot be both --unit and --response.")
    filled = table.frame[units].to_numpy() != ""
    filled |= not filled.any()  # a table to predict at has no readings
    empty = [column for column, used in zip(units, filled.any(axis=0), strict=True) if not used]
    units, blank = [column for column in units if column not in empty], int((~filled.any(axis=1)).sum())
    others = [column for column in units if plate and column not in wells]
    notes.append(
        f"{table.name} has a column for each {unit}: {listing(units, 4)}. They are read as {value} by {time}."
        + f" So are {listing(others)}, which are not named like wells." * bool(others)
        + f" Left out, as no {unit}: {listing(extras)}." * bool(extras)
        + f" Left out, as empty: {listing([*empty, *[counted(blank, 'row')] * bool(blank)])}." * bool(empty or blank)
    )
    read = table.take(np.flatnonzero(filled.any(axis=1)))
    long = stacked(read, fixed, unit, units, {value: {column: column for column in units}})
    return long.take(np.arange(len(long)).reshape(len(read), len(units)).ravel("F"))  # one unit after another


def without_saturated(table: Table, unit: str, response: str, warnings: list[str]) -> Table:
    """Readings that were beyond the instrument's range become missing."""
    if not (over := table.matches(response, _SATURATED)).any():
        return table
    warnings.append(
        f"'{table.text(response)[over][0]}' in {response} marks a saturated reading, and is read as missing in "
        f"{counted(int(over.sum()), 'row')}, of {listing(pd.unique(table.text(unit)[over]))}. Those are the highest "
        "readings, so the final sizes of these curves may be too low."
    )
    return table.with_text({response: np.where(over, "", table.text(response))})
