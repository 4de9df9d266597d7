"""The target data of CDC's FluSight forecast hub, and the hub's `locations.csv`, which has the populations.

A target file has a row for each `date` and `location`, with the count in `value`. A location is a state's two-digit
FIPS code, or `US` for the national total.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from zoo.errors import InputError
from zoo.io.geography import states
from zoo.io.reading import Reading
from zoo.io.tables import combine
from zoo.io.tables.spelling import id_key, name_key
from zoo.io.tables.table import Published, Table

NAME = "FluSight"
NATION = "US"

_AREA = "location"
_DATE = "date"
_COUNT = "value"
_RATE = "weekly_rate"
_POPULATION = "population"
_POPULATION_ADVICE = (
    "The hub keeps them in auxiliary-data/locations.csv: give that file too, as in --data TARGET_FILE locations.csv."
)

# The counts at which the hub's categories of change begin, as the `name_key` of count_rate0p3.
_THRESHOLD = re.compile(r"countrate[0-9p]+")

# Fewer numbers than this may all be states' codes by chance.
_FEWEST_TELLING_CODES = 10


def recognises(table: Table) -> bool:
    """Return whether a table is a target file. Its column names are common ones, so its values must show that too."""
    if not _has_target_columns(table):
        return False

    locations = table.distinct(table.require(_AREA, NAME))
    codes = [id_key(location) for location in locations if location != NATION]
    if not (all(code.isdecimal() for code in codes) and all(states.codes(codes))):
        return False
    if NATION in locations or table.has(_RATE):
        return True

    numbers = sorted(set(map(int, codes)))
    is_numbering = numbers[-1] - numbers[0] < len(numbers)
    return len(numbers) >= _FEWEST_TELLING_CODES and not is_numbering


def _has_target_columns(table: Table) -> bool:
    return table.has(_DATE, _AREA, _COUNT)


def is_target(table: Table) -> bool:
    """Return whether a table has been read as a target file."""
    return table.published is not None and table.published.publisher == NAME


def is_locations(table: Table) -> bool:
    """Return whether a table has the layout of `locations.csv`."""
    has_names = table.has("location_name") or table.has("abbreviation")
    return has_names and table.has(_AREA, _POPULATION) and not table.find_all([_DATE, _COUNT])


def tidied(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Give a target file its roles and two-digit codes, and leave out its rates unless the user names them."""
    area = table.require(_AREA, NAME)
    roles = {"unit": area, "time": table.require(_DATE, NAME), "response": table.require(_COUNT, NAME)}

    # A column that was added under a role's usual name, such as `cases`, keeps that role.
    for role, usual_names in (("unit", reading.units), ("response", reading.values)):
        if role == "unit" and any(map(reading.names, usual_names)):
            continue
        if set(table.find_all(usual_names)) - {roles[role]}:
            del roles[role]

    notes.append(f"The layout is that of a {NAME} target file, with a count for each {area} and {roles['time']}.")
    table = _without(table, table.find_all([_RATE]), reading)
    if all(states.codes(set(table.distinct(area)) - {NATION})):
        table = table.with_text({area: states.padded_codes(table, area, n_digits=2)})
    return replace(table, published=Published(NAME, roles, state_column=area, population_advice=_POPULATION_ADVICE))


def without_thresholds(table: Table, reading: Reading) -> Table:
    """Leave out the thresholds of `locations.csv`, whose numbered names would be taken for periods."""
    return _without(table, [column for column in table.columns if _THRESHOLD.fullmatch(name_key(column))], reading)


def _without(table: Table, columns: Collection[str], reading: Reading) -> Table:
    return table.keep([column for column in table.columns if column not in columns or reading.names(column)])


def set_locations_apart(
    tables: Sequence[Table], reading: Reading, notes: list[str]
) -> tuple[list[Table], Table | None]:
    """Find a `locations.csv` among files that would otherwise be stacked.

    Returns
    -------
    tables : list of Table
        The tables to stack.
    locations : Table or None
        The table to join to them, if the others are all target files.

    Raises
    ------
    InputError
        If there are several tables of locations.
    """
    locations = [table for table in tables if is_locations(table)]
    targets = [table for table in tables if not is_locations(table)]
    if not (locations and targets and all(map(_has_target_columns, targets))):
        return list(tables), None
    if len(locations) > 1:
        raise InputError(f"{locations[0].name} and {locations[1].name} both list the locations. Give only one of them.")

    # Beside the hub's locations, the column names are evidence enough.
    return [table if is_target(table) else tidied(table, reading, notes) for table in targets], locations[0]


def with_locations(table: Table, locations: Table, notes: list[str]) -> Table:
    """Join `locations.csv` to the stacked target files."""
    area = table.require(_AREA, NAME)
    repeated_labels = [column for column in ("location_name", "simulated") if table.has(column)]
    locations = _without(locations, locations.find_all(repeated_labels), Reading())
    joined = combine.join(table, locations, {area: (_AREA,)}, time=None, notes=notes, named=[_POPULATION])
    return replace(joined, name=table.name)


def without_nation(table: Table, chosen: Collection[str], notes: list[str], warnings: list[str]) -> Table:
    """Leave out the national total, unless it is alone or `--where` names it. `chosen` has the columns of `--where`."""
    area = table.require(_AREA, NAME)
    is_nation = table.text(area) == NATION
    if is_nation.all() or not is_nation.any():
        return table

    if any(column in chosen for column in table.find_all([_AREA, "location_name", "abbreviation"])):
        warnings.append(f"{NATION} is the total of the other locations. It is fitted too, since --where names it.")
        return table
    notes.append(f"Left out the {is_nation.sum():,} rows of {NATION}, which is the national total and not an area.")
    return table.take(np.flatnonzero(~is_nation))
