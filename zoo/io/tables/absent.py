"""Rows that a table of counts leaves out, and ``--absent zero``, which puts them back as zeros.

A tally of case records has no row where nothing happened. If those rows are taken for gaps, a model sees only the
positive counts and overstates every rate. A series here is one unit, or one stratum of a unit.

The rows are added to fresh input before any join, so that a joined table supplies their populations and covariates,
and a saved run holds them like any others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io import limits
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, read_times

# This ends the origin of an added row, where other rows have a line number.
ADDED_ROW = "a row added by --absent zero"

# A series that prints a count this small would have zeros too, so its absent rows look like zeros.
SMALL_COUNT = 2

# One absent row is too weak a sign, and matters too little, to warn of.
FEWEST_SUSPECT_ROWS = 2

# A zero is implausible beside counts above this: a Poisson count of that mean is zero once in 22,000.
LARGE_COUNT = 10

# Times are uneven, and the periods between them are not absent, if the grid has more periods than this for each time.
UNEVEN_RATIO = 3

# The names of the keys of a row. Each key is coded as whole numbers.
_UNIT = "unit"
_STRATUM = "stratum"
_PERIOD = "period"

# An added row takes a column's value from the first of these sets of keys that determines the column.
_DETERMINING_KEYS = ([_UNIT], [_UNIT, _STRATUM], [_PERIOD], [_STRATUM], [_UNIT, _PERIOD])


def with_zero_rows(
    table: Table, roles: Mapping[str, str], strata: Sequence[str], unfiltered: Table, notes: list[str]
) -> Table:
    """Add a row with a count of zero for each unit, stratum and period that has no row.

    Nothing else is invented. Another column is filled in only if the table shows that the unit, the stratum or the
    period determines it. Otherwise it is left empty, for `review_zero_rows` to refuse if the model needs it.

    Parameters
    ----------
    table : Table
    roles : mapping
        The columns of the unit, the response and any time.
    strata : sequence of str
        The columns that split a unit's rows.
    unfiltered : Table
        The table before --where. A row that --where removed is not absent.
    notes : list of str
        What was added is described here.

    Raises
    ------
    InputError
        If a unit has several rows in one period and stratum, so that it is unclear which rows are absent.
    """
    keys, period_labels = _keys(table, roles, strata)
    table.refuse(
        roles["unit"],
        keys.duplicated().to_numpy(),
        "has several rows in one period, so --absent zero cannot tell which rows are absent. Add the rows up, or pick "
        "one stratum with --where.",
    )

    periods = _periods_to_fill(keys, _counts(table, roles), len(period_labels))
    n_rows = keys[_UNIT].nunique() * keys[_STRATUM].nunique() * len(periods)
    limits.require_table(n_rows, len(table.columns), f"{table.name}, with its absent rows,")
    grid = pd.MultiIndex.from_product([keys[_UNIT].unique(), keys[_STRATUM].unique(), periods], names=keys.columns)
    absent = grid.difference(pd.MultiIndex.from_frame(keys)).to_frame(index=False)

    added = pd.DataFrame({column: _filled(table.text(column), keys, absent) for column in table.columns}, dtype=object)
    for column in strata:
        added[column] = _first_values(table.text(column), keys, absent, [_STRATUM])
    added[roles["unit"]] = _first_values(table.text(roles["unit"]), keys, absent, [_UNIT])
    if "time" in roles:
        added[roles["time"]] = period_labels[absent[_PERIOD].to_numpy(dtype=int)]
    added[roles["response"]] = "0"
    if "status" in roles:
        added[roles["status"]] = ""

    was_filtered_out = _was_filtered_out(added, table, unfiltered, [roles["unit"], roles.get("time"), *strata])
    added = added[~was_filtered_out]
    note = f"--absent zero added {counted(len(added), 'row')} with a count of zero."
    if was_filtered_out.any():
        note += f" It did not put back the {counted(int(was_filtered_out.sum()), 'row')} that --where removed."
    notes.append(f"{note} A {roles['unit']} with no row at all is not added: give it one row with a count of 0.")

    frame = pd.concat([table.frame, added], ignore_index=True).astype(object)
    added_origins = np.full(len(added), f"{table.name}, {ADDED_ROW}", dtype=object)
    origins = {column: np.concatenate([places, added_origins]) for column, places in table.origins.items()}
    return replace(table, frame=frame, origins=origins)


def review_zero_rows(table: Table, roles: Mapping[str, str], strata: Sequence[str], needed: Sequence[str]) -> list[str]:
    """Check the rows that `with_zero_rows` added, once the joins have been made, and return warnings.

    Raises
    ------
    InputError
        If an added row lacks one of the `needed` columns, which its unit and its period otherwise have. The model
        would drop just the zeros.
    """
    is_added = np.array([origin.endswith(ADDED_ROW) for origin in table.origins[roles["response"]]])
    keys, period_labels = _keys(table, roles, strata)

    for column in needed:
        is_known = table.text(column) != ""
        unit_has_value = keys[_UNIT].isin(keys[_UNIT][is_known])
        period_lacks_value = keys[_PERIOD].isin(keys[_PERIOD][~is_added]) & ~keys[_PERIOD].isin(keys[_PERIOD][is_known])
        lacking = is_added & ~is_known & (unit_has_value & ~period_lacks_value).to_numpy()
        if lacking.any():
            raise InputError(
                f"--absent zero needs the {column} of {counted(int(lacking.sum()), 'added row')} "
                f"({_places(table, roles, lacking)}), and that column is not constant within each {roles['unit']}. "
                "Move the column to a file that has every unit and period, and give that file with --join. Or write "
                "the rows with zeros into the data."
            )

    warnings = []
    printed = pd.Series(np.where(is_added, np.nan, _counts(table, roles)))
    smallest = printed.groupby([keys[_UNIT], keys[_STRATUM]]).transform("min").to_numpy()
    doubtful = is_added & (smallest > LARGE_COUNT)
    if doubtful.any():
        warnings.append(
            f"--absent zero put {counted(int(doubtful.sum()), 'zero')} among counts that are all above {LARGE_COUNT}: "
            f"{_places(table, roles, doubtful)}. If those counts were not reported, give each of them a row with an "
            "empty count."
        )

    gaps = np.delete(period_labels, keys[_PERIOD].unique())
    if len(gaps):
        warnings.append(
            f"No row has {roles['time']} {listing(gaps)}. --absent zero leaves a whole period as a gap if the counts "
            "around it are large, or if --where removed it. If the period had no cases, give it one row with a count "
            "of 0."
        )
    return warnings


def review_gaps(table: Table, roles: Mapping[str, str], strata: Sequence[str]) -> list[str]:
    """Return a warning if the absent rows look like zeros: no zero is printed, and series of small counts have gaps."""
    counts = _counts(table, roles)
    if (counts == 0).any() or not (counts == 1).any() or (counts % 1 > 0).any():
        return []

    keys, period_labels = _keys(table, roles, strata)
    n_periods = len(_periods_to_fill(keys, counts, len(period_labels)))
    series = keys.assign(count=counts).groupby([_UNIT, _STRATUM])
    is_small = series["count"].min() <= SMALL_COUNT
    n_absent = n_periods - series[_PERIOD].nunique()
    n_absent_series = keys[_UNIT].nunique() * keys[_STRATUM].nunique() - series.ngroups
    n_suspect = int(n_absent[is_small].sum()) + n_absent_series * n_periods
    if n_suspect < FEWEST_SUSPECT_ROWS:
        return []
    return [
        f"No count is zero, and {counted(n_suspect, 'row')} are absent where the counts are small. Absent rows are "
        "treated as unknown, which overstates the rates if the file leaves out its zeros. If an absent row means a "
        "count of zero, add --absent zero."
    ]


def _counts(table: Table, roles: Mapping[str, str]) -> np.ndarray:
    """Return the printed counts, with nan for marks and negative codes."""
    counts = table.numbers_or_nan(roles["response"])
    return np.where(counts >= 0, counts, np.nan)


def _keys(table: Table, roles: Mapping[str, str], strata: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """Return each row's unit, stratum and period as whole numbers, and the label of every period."""
    unit, _ = pd.factorize(table.ids(roles["unit"]))
    stratum = table.frame.groupby(list(strata)).ngroup().to_numpy() if strata else 0
    if "time" in roles:
        period, labels = _number_periods(table, roles["time"])
    else:
        period = np.zeros(len(table), dtype=int)
        labels = np.array([""], dtype=object)
    return pd.DataFrame({_UNIT: unit, _STRATUM: stratum, _PERIOD: period}), labels


def _number_periods(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's period and the periods' labels. Even times include the empty periods between them."""
    times = read_times(table, column)
    distinct, first_rows, rank = np.unique(times.values, return_index=True, return_inverse=True)
    printed_labels = table.text(column)[first_rows]
    if not times.kind and (distinct % 1 > 0).any():  # Rounded fractions of a year lie on no exact grid.
        return rank, printed_labels

    periods = Periods.behind(times)
    period = periods.index(table, column)
    if period.max() + 1 > UNEVEN_RATIO * len(distinct):
        return rank, printed_labels

    labels = np.array([str(periods.label(index)) for index in range(period.max() + 1)], dtype=object)
    labels[period[first_rows]] = printed_labels
    return period, labels


def _periods_to_fill(keys: pd.DataFrame, counts: np.ndarray, n_periods: int) -> np.ndarray:
    """Return the periods that have a row, and the empty periods beside which the total count is small.

    An empty period among large totals was not reported, whatever the user says of single rows.
    """
    totals = pd.Series(counts).groupby(keys[_PERIOD]).sum().reindex(range(n_periods))
    nearby_total = np.minimum(totals.ffill(), totals.bfill())
    return np.flatnonzero(totals.notna() | (nearby_total <= LARGE_COUNT))


def _filled(values: np.ndarray, keys: pd.DataFrame, absent: pd.DataFrame) -> np.ndarray:
    """Return a column's values in the absent rows, or empty text if no set of keys determines the column."""
    known = keys.assign(value=values)[values != ""]
    for names in _DETERMINING_KEYS:
        by_key = known.groupby(names)["value"]
        is_shown_constant = by_key.size().max() > 1 and by_key.nunique().max() == 1
        if is_shown_constant:
            return _first_values(values, keys, absent, names)
    return np.full(len(absent), "", dtype=object)


def _first_values(values: np.ndarray, keys: pd.DataFrame, absent: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Return, for each absent row, the first value among the rows that have the same keys of these names."""
    first = keys[names].assign(value=values)[values != ""].drop_duplicates(names)
    return absent.merge(first, on=names, how="left")["value"].fillna("").to_numpy(dtype=object)


def _was_filtered_out(
    added: pd.DataFrame, table: Table, unfiltered: Table, key_columns: Sequence[str | None]
) -> np.ndarray:
    """Mark the added rows that the file does have, and that --where removed.

    If the file has several rows for one set of keys, then --where picked a stratum, such as one disease. Another
    stratum's row says nothing about the stratum that was picked.
    """
    columns = [column for column in key_columns if column is not None]
    if len(unfiltered) == len(table) or unfiltered.frame.duplicated(columns).any():
        return np.zeros(len(added), dtype=bool)
    return pd.MultiIndex.from_frame(added[columns]).isin(pd.MultiIndex.from_frame(unfiltered.frame[columns]))


def _places(table: Table, roles: Mapping[str, str], rows: np.ndarray) -> str:
    columns = [roles[role] for role in ("unit", "time") if role in roles]
    return listing(table.frame.loc[rows, columns].drop_duplicates().agg(" in ".join, axis=1), 3)
