"""Compare the columns that were chosen for the roles with the table's values, before a new fit.

A guess from a column's name needs only a note if nothing in the table speaks against it. If the values or another
column do, the user gets a warning that names the flag which settles the matter, or an error if the fit could only be
wrong. Nothing here changes a guess.
"""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.reading import Reading
from zoo.io.tables.labels import in_formula
from zoo.io.tables.order import in_order
from zoo.io.tables.spelling import NUMBER, name_key
from zoo.io.tables.table import Table
from zoo.io.times import split_times
from zoo.models.spec import ModelSpec

_FRACTION = r"[+-]?[0-9]*[.,][0-9]*[1-9][0-9]*"
_ID_NAME = re.compile(r"id$|code|fips|(?<![a-z])(id|no|nr)(?![a-z])|county|district|tract|site", re.IGNORECASE)
_LOG_NAME = re.compile(r"^(log(?!g|in|s$)|ln)|(?<![a-z])(log|ln|lg|offset)(?![a-z])|^l_?pop", re.IGNORECASE)
_POPULATION_NAME = re.compile(r"popul|^pop(?![a-z])|person.?(years|time)|at.?risk|offset", re.IGNORECASE)
_PER_HEAD_NAME = re.compile(r"dens|rate|share|pct|percent|(?<![a-z])per(?![a-z])", re.IGNORECASE)

# The logarithm of any real exposure is below this.
_LARGEST_LOGARITHM = 30

# A column's values recur over time if they have at least this many periods each, on average.
_RECURRING = 1.5

# Counties are nested in states although a name such as Washington recurs. A stratum is in nearly every unit.
_MOST_UNITS_PER_NAME = 2

# A column with more values than this is not a stratum, such as single years of age.
_MOST_STRATA = 120

# Regressed on an offset, the log of a count has a slope of 1. On a true exposure of size E, the slope is about 1 / E.
# So the two can be told apart if the values are this large, and the regression is this clear.
_SMALLEST_TELLING_LOGARITHM = 4
_SLOPES_OF_AN_OFFSET = (0.7, 1.4)
_LEAST_CORRELATION = 0.7
_FEWEST_ROWS_FOR_A_SLOPE = 20

# A few counts may repeat by chance, so an exact repeat of a period needs at least this many different ones.
_FEWEST_REPEATED_COUNTS = 3


def review_roles(
    spec: ModelSpec,
    table: Table,
    roles: Mapping[str, str],
    guessed: Collection[str],
    reading: Reading,
    warnings: list[str],
) -> None:
    """Warn of, or refuse, each role whose column the table speaks against.

    Parameters
    ----------
    spec : ModelSpec
        The model.
    table : Table
        The rows to fit, with all their columns.
    roles : mapping
        The column of each role.
    guessed : collection of str
        The roles that were guessed from the columns' names.
    reading : Reading
        The columns that the user named.
    warnings : list of str
        The warnings are added here.

    Raises
    ------
    InputError
        If a guess could only give a wrong fit.
    """
    in_roles = table.find_all(name for column in roles.values() for name in table.factors(column))
    unused = [column for column in table.columns if column not in in_roles and not reading.names(column)]

    messages = []
    doubt_of_unit = _unit_is_a_measurement(table, roles["unit"], unused, reading) if "unit" in guessed else ""
    if doubt_of_unit:
        messages.append(doubt_of_unit)
        guessed = set(guessed) - {"unit"}  # One warning about the unit is enough.
    if "time" in roles and "unit" in roles:
        messages += _doubts_over_time(spec, table, roles, guessed, unused)
    if "exposure" in roles:
        messages.append(_exposure_is_a_logarithm(table, roles["exposure"], roles["response"]))
    elif any(role.name == "exposure" for role in spec.roles):
        messages.append(_unused_population(table, unused))
    warnings += [message for message in messages if message]


def _doubts_over_time(
    spec: ModelSpec, table: Table, roles: Mapping[str, str], guessed: Collection[str], unused: list[str]
) -> list[str]:
    """Run the checks that follow units through time. Each gives a warning, or "" if it has none."""
    cells = pd.DataFrame(
        {"unit": pd.factorize(table.ids(roles["unit"]))[0], "time": table.encoded(roles["time"]).codes}
    )
    messages = []
    if not spec.visits:
        messages.append(split_times.past_new_year(table, roles["time"]))
    if spec.repeats:  # The other models refuse a unit that repeats at one time.
        if "time" in guessed:
            messages.append(split_times.half_a_time(table, roles))
        messages.append(_repeated_periods(table, roles))
    if cells["time"].nunique() < 2:
        return messages

    if not cells.drop_duplicates().duplicated("unit").any():
        messages.append(_no_unit_has_two_times(roles, guessed))
        return messages
    if "unit" in guessed and cells.duplicated().any():
        pools_repeats = spec.repeats or "strata" in roles
        messages.append(_unit_has_smaller_units(table, cells, roles["unit"], unused, pools_repeats))
    if "response" in guessed:
        messages.append(_response_is_constant(table, cells, roles))
    return messages


def _is_constant_within(groups: pd.Series | np.ndarray, values: np.ndarray) -> bool:
    pairs = pd.DataFrame({"group": np.asarray(groups), "value": values}).drop_duplicates()
    return bool(pairs["group"].is_unique)


def _may_hold_ids(table: Table, column: str) -> bool:
    """Return whether a column has a label in every row, or whole numbers under a name such as "site_id"."""
    if table.matches(column, f"{_FRACTION}|").any():
        return False
    return bool(_ID_NAME.search(column)) or not table.matches(column, NUMBER).any()


def _unit_is_a_measurement(table: Table, unit: str, unused: list[str], reading: Reading) -> str:
    """Question a unit such as "area" that holds square kilometres."""
    fractions = table.text(unit)[table.matches(unit, _FRACTION)]
    if len(fractions):
        evidence = f"it has fractions, such as {fractions[0]}"
    elif name_key(unit) in reading.computed:
        evidence = "--covariates uses it as a number"
    else:
        return ""

    candidates = [column for column in unused if _may_hold_ids(table, column)]
    finer = [column for column in candidates if _is_constant_within(table.text(column), table.text(unit))]
    remedy = f'If {finer[0]} is the unit, give --unit "{finer[0]}".' if finer else "Name the ids with --unit."
    return f"{unit} is taken for the unit because of its name, but {evidence}, so it may be a measurement. {remedy}"


def _no_unit_has_two_times(roles: Mapping[str, str], guessed: Collection[str]) -> str:
    """Question a unit that is a row's number, or a time that is a year of birth."""
    flags = [f"--{role}" for role in ("unit", "time") if role in guessed]
    if not flags:
        return ""
    return (
        f"No {roles['unit']} has more than one {roles['time']}, so one of those columns may not be what its name "
        f"suggests. Confirm or correct that with {' and '.join(flags)}."
    )


def _unit_has_smaller_units(
    table: Table, cells: pd.DataFrame, unit: str, unused: list[str], pools_repeats: bool
) -> str:
    """Question a unit such as "state" whose rows at one time belong to several counties."""
    unit_count = cells["unit"].nunique()
    cell_count = len(cells.drop_duplicates())
    if unit_count < 2:
        return ""

    candidates = [column for column in unused if _may_hold_ids(table, column)]
    if not _is_split_by_strata(table, cells, unused):
        # Whole numbers may be ids under any name. Beside strata, they are more likely each stratum's size.
        candidates += [column for column in unused if table.matches(column, "[0-9]+").all()]
    for column in candidates:
        finer_cells = cells.assign(part=table.text(column)).drop_duplicates()
        parts = finer_cells[["unit", "part"]].drop_duplicates()
        units_per_name = len(parts) / parts["part"].nunique()

        is_nested = units_per_name <= min(_MOST_UNITS_PER_NAME, (1 + unit_count) / 2)
        is_followed = len(finer_cells) >= _RECURRING * len(parts)
        # Counties may be split further, by sex or age, but only where the model takes several rows for one cell.
        explains_repeats = len(finer_cells) == len(cells) or (pools_repeats and len(finer_cells) >= 2 * cell_count)
        if not (is_nested and is_followed and explains_repeats):
            continue

        message = (
            f"{unit} is taken for the unit because of its name, but it is duplicated in one period, with a row for "
            f'each {column} within it. If {column} is the unit, give --unit "{column}".'
        )
        if units_per_name > 1:
            message += f" First make the values of {column} unique, since some are in more than one {unit}."
        if not pools_repeats:
            raise InputError(message)
        return f'{message} Otherwise confirm with --unit "{unit}".'
    return ""


def _is_split_by_strata(table: Table, cells: pd.DataFrame, unused: list[str]) -> bool:
    """Return whether the columns with few values, each of which is in most units, tell all the rows apart."""
    strata = {}
    for column in unused:
        if len(table.distinct(column)) <= _MOST_STRATA:
            units_with_level = cells["unit"].groupby(table.text(column)).nunique()
            if units_with_level.mean() > (1 + cells["unit"].nunique()) / 2:
                strata[f"stratum {column}"] = table.text(column)
    return not cells.assign(**strata).duplicated().any()


def _response_is_constant(table: Table, cells: pd.DataFrame, roles: Mapping[str, str]) -> str:
    """Question a response that differs between units but never changes, as a map coordinate called "y" does."""
    response = roles["response"]
    is_number = table.matches(response, NUMBER)
    values = table.encoded(response).codes[is_number]
    units = cells["unit"][is_number]
    if len(np.unique(values)) < 2 or units.is_unique or not _is_constant_within(units, values):
        return ""

    problem = f"{response} is taken for the response by its name, but it never changes within one {roles['unit']}"
    x = table.find("x")
    if name_key(response) == "y" and x and _is_constant_within(cells["unit"], table.text(x)):
        raise InputError(
            f"{problem}, and nor does {x}, so they are probably map coordinates. Name the response with --response; "
            f"the columns are {listing(table.columns, 25)}."
        )
    return f"{problem}. Confirm or correct that with --response."


def _repeated_periods(table: Table, roles: Mapping[str, str]) -> str:
    """Question periods in which every row has an exact copy, as when overlapping exports are pasted into one file."""
    codes = pd.DataFrame({column: table.encoded(column).codes for column in table.columns})
    if not codes.duplicated([roles["unit"], roles["time"]]).any():
        return ""

    all_copied = codes.duplicated(keep=False).groupby(codes[roles["time"]]).transform("all").to_numpy(dtype=bool)
    if len(set(table.text(roles["response"])[all_copied])) < _FEWEST_REPEATED_COUNTS:
        return ""
    return (
        f"Every row of {roles['time']} {listing(in_order(table.text(roles['time'])[all_copied]), 4)} is in the data "
        "more than once, and each copy is fitted. If they come from overlapping exports, remove the copies, or give "
        "each export to --data as its own file."
    )


def _exposure_is_a_logarithm(table: Table, exposure: str, response: str) -> str:
    """Question an exposure that is an offset, on the log scale, as R's glm takes it."""
    for column in table.find_all(table.factors(exposure)):
        values = table.numbers_or_nan(column)
        known = values[~np.isnan(values)]
        if "exp(" in column or not (known % 1 > 0).any() or known.max() > _LARGEST_LOGARITHM:
            continue

        source = _antilogarithm(table, values)
        if _LOG_NAME.search(column):
            evidence = "its name and its values suggest a logarithm"
        elif source:
            evidence = f"it is the logarithm of {source}"
        elif _grow_exponentially(table.numbers_or_nan(response), values):
            evidence = "the counts grow in proportion to its exponential"
        else:
            continue
        undone = f"10**{in_formula(column)}" if "log10" in name_key(column) else f"exp({in_formula(column)})"
        undone = exposure.replace(column, undone)
        message = (
            f"The counts are taken to be proportional to {column}, but {evidence}. The model takes the log of the "
            f'exposure itself, so for an offset give --exposure "{undone}".'
        )
        if (known < 0).any():
            raise InputError(message)
        return message
    return ""


def _antilogarithm(table: Table, values: np.ndarray) -> str | None:
    """Return a column of which `values` are the natural logarithm, to within rounding."""
    known = ~np.isnan(values)
    for column in table.columns:
        if np.allclose(table.numbers_or_nan(column)[known], np.exp(values[known]), rtol=0.01, atol=0):
            return column
    return None


def _grow_exponentially(counts: np.ndarray, exposure: np.ndarray) -> bool:
    """Return whether the counts are nearly proportional to exp(exposure), which is far from `exposure` itself."""
    usable = (counts > 0) & ~np.isnan(exposure)
    log_counts = np.log(counts[usable])
    exposure = exposure[usable]
    if usable.sum() < _FEWEST_ROWS_FOR_A_SLOPE or exposure.mean() < _SMALLEST_TELLING_LOGARITHM:
        return False
    if np.ptp(exposure) == 0 or np.ptp(log_counts) == 0:
        return False

    correlation = np.corrcoef(exposure, log_counts)[0, 1]
    slope = correlation * log_counts.std() / exposure.std()
    lowest, highest = _SLOPES_OF_AN_OFFSET
    return bool(correlation > _LEAST_CORRELATION and lowest < slope < highest)


def _unused_population(table: Table, unused: list[str]) -> str:
    """Question a fit with no exposure, of a table that has a column such as "person_years"."""
    for column in unused:
        is_size = _POPULATION_NAME.search(column) and not _PER_HEAD_NAME.search(column)
        if is_size and table.matches(column, NUMBER).mean() > 0.5:
            exposure = f"exp({in_formula(column)})" if _LOG_NAME.search(column) else column
            return (
                f"No exposure is used, although the table has {column}. If the counts are proportional to that "
                f'column, give --exposure "{exposure}". Otherwise confirm with --exposure 1.'
            )
    return ""
