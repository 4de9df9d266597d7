"""Columns that a fit does not use and that put its units into groups, such as the state of each county."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from zoo.io.tables.table import Table

# By column, the number of each unit's group. The groups' labels are not kept.
type Groupings = dict[str, dict[str, int]]

# A column with fewer groups is a covariate that was left out, such as sex, and not a level of the design.
FEWEST_GROUPS = 4

# At least this share of the units must have another unit in their group.
LEAST_GROUPED_SHARE = 0.5

# A saved run keeps its groupings, so their number is limited.
MOST_GROUPINGS = 20


def find_groupings(table: Table, columns: Iterable[str], units: np.ndarray) -> dict[str, np.ndarray]:
    """Find the columns that have one value for each unit, which several units share.

    Parameters
    ----------
    table : Table
    columns : iterable of str
        The columns to try. Measurements, which have fractions, are passed over. Of columns that make the same groups,
        only one is returned, and a column of words is preferred.
    units : (row,) array
        Each row's unit. Where the rows are the units, give `np.arange(len(table))`.

    Returns
    -------
    dict of (unit,) arrays of int
        By column, each unit's group, in the order of `np.unique(units)`. A unit that has no value is a group by itself.
    """
    unit, labels = pd.factorize(units, sort=True)
    found: dict[bytes, tuple[str, np.ndarray]] = {}
    for column in sorted(columns, key=lambda column: not np.isnan(table.numbers_or_nan(column)).all()):
        group = _group_of_each_unit(table, column, unit, len(labels))
        if group is None:
            continue
        sizes = np.bincount(group)
        if np.count_nonzero(sizes > 1) >= FEWEST_GROUPS and np.mean(sizes[group] > 1) >= LEAST_GROUPED_SHARE:
            found.setdefault(group.tobytes(), (column, group))
        if len(found) == MOST_GROUPINGS:
            break
    return dict(found.values())


def _group_of_each_unit(table: Table, column: str, unit: np.ndarray, n_units: int) -> np.ndarray | None:
    """Number the groups in the order of their first units. Return None if the column does not group the units."""
    if (table.numbers_or_nan(column) % 1 > 0).any():
        return None

    is_present = ~table.missing(column)
    value, _ = pd.factorize(table.text(column)[is_present])
    value_of_unit = -1 - np.arange(n_units)
    value_of_unit[unit[is_present]] = value
    if (value_of_unit[unit[is_present]] != value).any():
        return None
    return pd.factorize(value_of_unit)[0]


def groupings_by_id(table: Table, columns: Iterable[str], ids: np.ndarray) -> Groupings:
    """Return what `find_groupings` finds, in the form that a `Dataset` keeps. `ids` has each row's unit."""
    units = sorted(set(ids))
    found = find_groupings(table, columns, ids)
    return {column: dict(zip(units, group.tolist(), strict=True)) for column, group in found.items()}


def groups_of(groupings: Groupings, units: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the group of each of these units, for each column that knows them all."""
    return {
        column: np.array([group_of[unit] for unit in units])
        for column, group_of in groupings.items()
        if group_of.keys() >= set(units)
    }
