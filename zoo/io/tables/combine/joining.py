"""Add the columns of one table to another, matched by unit, by time or by both."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io import limits
from zoo.io.tables import factors
from zoo.io.tables.labels import label_key
from zoo.io.tables.spelling import NUMBER, id_key, name_key
from zoo.io.tables.table import Table
from zoo.io.times.periods import holds_words, read_times

type Keys = dict[str, str]  # For each key column of the main table, the joined table's column.

_NO_MATCH = -1


def join(
    table: Table,
    other: Table,
    names: Mapping[str, Sequence[str]],
    time: str | None,
    notes: list[str],
    named: Collection[str] = (),
) -> Table:
    """Make a left join, in which rows are never added or lost.

    Parameters
    ----------
    table, other : Table
        The main table, and the table whose columns are added.
    names : mapping
        For each key column of `table`, the names that the key may have in `other`. Keys that `other` lacks are ignored.
    time : str or None
        The key that holds times. If `other` has years and `table` has dates, a year's row serves all its dates.
    notes : list of str
        A sentence is added that describes the join.
    named : collection of str
        The `name_key` of each column that the fit will use.

    Returns
    -------
    Table
        The joined table. The new columns are empty in rows with no match.

    Raises
    ------
    InputError
        If `other` has no key, repeats a key, or matches no row.
    """
    keys = _find_keys(table, other, names, time)
    by = " and ".join(key if column == key else f"{key} (its {column})" for key, column in keys.items())

    # One file may have a key's labels, and the other only its codes.
    labelled = table
    for key, column in keys.items():
        labelled = factors.labelled_like(labelled, key, other.codings.get(column), notes)
        other = factors.labelled_like(other, column, table.codings.get(key), notes)

    by_year = time in keys and _holds_years(other, keys[time]) and not table.matches(time, NUMBER).any()
    matches = _matching_rows(labelled, other, keys, time, by_year, by)
    unmatched = matches == _NO_MATCH

    others = [column for column in other.columns if column not in keys.values()]
    added = [column for column in others if not table.has(column)]
    clashing = [column for column in others if table.has(column)]
    limits.require_table(len(table), len(table.columns) + len(added), f"{table.name} with {other.name}")

    note = f"Joined {listing(added) or 'no new column'} from {other.name} by {by}."
    if by_year:
        note += " Each year's values are used for every period in that year."
    if clashing:
        note += f" Its {listing(clashing)} went unused: the data already have columns of those names."
    if unmatched.any():
        lacking = table.frame.loc[unmatched, list(keys)].drop_duplicates().agg(" ".join, axis=1)
        note += (
            f" {counted(int(unmatched.sum()), 'row')} found no match, so their joined columns are empty: "
            f"{listing(lacking)}."
        )
    unused = len(other) - len(np.unique(matches[~unmatched]))
    if unused:
        note += f" {unused:,} of its {len(other):,} rows matched nothing."
    notes.append(note)

    warnings = _near_misses(table, other, {key: keys[key] for key in keys if key != time}, unmatched)
    warnings += _disagreements(table, other, [column for column in clashing if name_key(column) in named], matches)
    joined = table.with_text({column: np.where(unmatched, "", other.text(column)[matches]) for column in added})
    origins = {column: np.where(unmatched, table.row_origins, other.origins[column][matches]) for column in added}
    return replace(
        joined,
        name=f"{table.name} or {other.name}",
        origins={**table.origins, **origins},
        doubts=table.doubts | {column: other.doubts[column] for column in added if column in other.doubts},
        codings=table.codings | {column: other.codings[column] for column in added if column in other.codings},
        warnings=(*table.warnings, *other.warnings, *warnings),
        footer=(),
    )


def _find_keys(table: Table, other: Table, names: Mapping[str, Sequence[str]], time: str | None) -> Keys:
    keys = {}
    for key, possible_names in names.items():
        columns = other.find_all(possible_names)
        if not columns:
            continue
        column = columns[0]
        # A file by state belongs with the main table's own column of states, and not with its counties.
        namesake = table.find(column)
        if key != time and namesake and namesake not in names and _matches_better(table, namesake, key, other, column):
            keys[namesake] = column
        else:
            keys[key] = column

    if not keys:
        raise InputError(
            f"{other.name} cannot be joined: it needs a column called {' or '.join(names)}, "
            f"and has {listing(other.columns)}."
        )
    return keys


def _matches_better(table: Table, namesake: str, key: str, other: Table, column: str) -> bool:
    """Return whether more rows of `table` find a value of the other table's `column` by `namesake` than by `key`."""
    available = set(map(id_key, other.distinct(column)))
    rows_matched = {name: table.frame[name].map(id_key).isin(available).sum() for name in (namesake, key)}
    return rows_matched[namesake] > rows_matched[key] and not table.matches(namesake, "").any()


def _holds_years(table: Table, column: str) -> bool:
    return bool(table.matches(column, r"(19|20)[0-9]{2}(\.0)?").all())


def _matching_rows(table: Table, other: Table, keys: Keys, time: str | None, by_year: bool, by: str) -> np.ndarray:
    """Return for each row of `table` the position of its row in `other`, or `_NO_MATCH`."""

    def key_values(source: Table, column: str, key: str) -> Sequence[object]:
        if key == time and not holds_words(source, column):
            times = read_times(source, column)
            return (times.years() if by_year else times.values).astype(float).tolist()
        if table.zeros_matter(key):
            return source.text(column).tolist()
        return [id_key(value) for value in source.ids(column)]

    left = pd.MultiIndex.from_arrays([key_values(table, key, key) for key in keys])
    right = pd.MultiIndex.from_arrays([key_values(other, column, key) for key, column in keys.items()])
    other.refuse(
        next(iter(keys.values())),
        right.duplicated(),
        f"repeats an earlier row's {by}, so the join is ambiguous. Keep one row for each {by}.",
    )

    matches = right.get_indexer(left)
    if (matches == _NO_MATCH).all():
        raise InputError(f"No {by} in {other.name} matches one in {table.name}. Check that they are spelled alike.")
    return matches


def _near_misses(table: Table, other: Table, keys: Keys, unmatched: np.ndarray) -> list[str]:
    """Warn of an id that found no match only because of its letter case or spaces."""
    for key, column in keys.items():
        spare = set(other.distinct(column)) - set(table.distinct(key))
        spelling = {label_key(value): value for value in sorted(spare)}
        for value in pd.unique(table.text(key)[unmatched]):
            if label_key(value) in spelling:
                return [
                    f"'{value}' in {key} found no match in {other.name}, which has '{spelling[label_key(value)]}'. If "
                    "they are the same, spell them alike."
                ]
    return []


def _disagreements(table: Table, other: Table, columns: list[str], matches: np.ndarray) -> list[str]:
    """Warn of each of the `columns` that both tables have, with different numbers."""
    matched = matches != _NO_MATCH
    warnings = []
    for column in columns:
        in_table = table.numbers_or_nan(str(table.find(column)))[matched]
        in_other = other.numbers_or_nan(column)[matches[matched]]
        if not (np.isclose(in_table, in_other) | np.isnan(in_other)).all():
            warnings.append(
                f"{table.name} and {other.name} have different values of {column}, and those of {table.name} are "
                "used. To use the column from --join, rename it. If several joined files each hold some periods, "
                "combine them into one file."
            )
    return warnings
