"""Leave out the rows and units that are sums of others, which a fit would count twice."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.io import limits
from zoo.io.tables.spelling import NUMBER
from zoo.io.tables.sums import find_sums
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times

# A column with more values than this is a measurement, and not a stratum such as single years of age.
MOST_STRATA = 150

# These bound the search for related units: the columns that may describe them, and the prefixes of their ids.
MOST_DESCRIBING_COLUMNS = 20
LONGEST_PREFIX = 12

# Sums of larger numbers could overflow the integers in which they are compared.
_LARGEST_COUNT = 1e12

# No column has this name. It stands for the rank by size of rows that nothing else tells apart.
_RANK = ""


def without_totals(
    table: Table, roles: Mapping[str, str], chosen: Collection[str], notes: list[str], warnings: list[str]
) -> Table:
    """Leave out totals over each column of strata in turn, and then totals over units.

    Parameters
    ----------
    table : Table
        A long table whose response is a count.
    roles : mapping
        The column of each role.
    chosen : collection of str
        The columns whose values ``--where`` lists. A total among those values stays, with a warning.
    notes, warnings : list of str
        Each total that is found is named in one of these.
    """
    counts = _whole_numbers(table, roles["response"])
    if counts is None or not (counts > 1).any():
        return table
    size_column = table.find(roles.get("exposure") or roles.get("trials") or "")
    sizes = _whole_numbers(table, size_column) if size_column else None

    keys = _row_keys(table, roles, counts)
    strata = [column for column in keys if column not in (roles["unit"], roles.get("time"))]
    kept = np.arange(len(table))
    for column in [*strata, roles["unit"]]:
        # Each level of this column is a series, over the cells that the other keys define.
        level, labels = pd.factorize(keys[column].to_numpy()[kept])
        other_keys = list(keys.columns.drop(column))
        cell = keys.iloc[kept].groupby(other_keys).ngroup().to_numpy() if other_keys else np.zeros(len(kept), dtype=int)
        if len(labels) < 3 or len(labels) * (cell.max() + 1) > limits.MOST_VALUES:
            continue

        count_grid = _grid(counts[kept], level, cell)
        size_grid = None if sizes is None else _grid(sizes[kept], level, cell)
        groupings = [] if column == _RANK else _groupings(table, kept, level, labels)
        sums = find_sums(count_grid, size_grid, groupings)
        if not sums:
            continue

        description = _describe(sums, labels, column)
        if column in chosen:
            warnings.append(f"{description}. These totals are fitted beside their parts, since --where names them.")
            continue

        is_double = np.zeros(count_grid.shape, dtype=bool)
        for total, parts in sums.items():
            # Where a stratum's total has no parts, the total is all that is known.
            is_double[total] = True if column == roles["unit"] else ~np.isnan(count_grid[parts]).all(axis=0)
        dropped = is_double[level, cell]

        note = f"Left out {counted(int(dropped.sum()), 'row')} that would be counted twice. {description}."
        totals_kept = int(np.isin(level[~dropped], list(sums)).sum())
        if totals_kept:
            note += f" Kept {counted(totals_kept, 'total')} whose parts are not given."
        if column != _RANK:
            note += f" To fit a total, name it in --where {column}=..."
        notes.append(note)
        kept = kept[~dropped]
    return table if len(kept) == len(table) else table.take(kept)


def _whole_numbers(table: Table, column: str) -> np.ndarray | None:
    """Return a column's counts, with nan for anything else, or None if the column has fractions."""
    values = table.numbers_or_nan(column)
    values[(values < 0) | (values > _LARGEST_COUNT)] = np.nan
    return None if (values % 1 > 0).any() else values


def _row_keys(table: Table, roles: Mapping[str, str], counts: np.ndarray) -> pd.DataFrame:
    """Return the columns that tell the rows apart: any strata, then the unit, and lastly the time."""
    keys = pd.DataFrame({roles["unit"]: table.ids(roles["unit"])})
    if "time" in roles:
        keys[roles["time"]] = read_times(table, roles["time"]).values
    unit_and_time = list(keys.columns)
    repeats = keys.duplicated().sum()
    if not repeats:
        return keys

    in_roles = [column for role, column in roles.items() if role != "strata"]
    level_counts = {column: len(table.distinct(column)) for column in table.columns if column not in in_roles}
    candidates = [column for column, count in level_counts.items() if 1 < count <= MOST_STRATA]
    candidates.sort(key=lambda column: (table.matches(column, NUMBER).all(), level_counts[column]))
    for column in candidates:
        wider = keys.assign(**{column: table.text(column)})
        remaining = wider.duplicated().sum()
        if remaining < repeats:
            keys = wider
            repeats = remaining
        if not repeats:
            break

    # A column of flags may have seemed to help before the true strata were added.
    for column in keys.columns.drop(unit_and_time):
        if keys.drop(columns=column).duplicated().sum() == repeats:
            keys = keys.drop(columns=column)

    if repeats:
        alike = pd.Series(counts).groupby([keys[column] for column in keys])
        keys.insert(0, _RANK, alike.rank(method="first", ascending=False, na_option="bottom").astype(int))
    return keys[[*keys.columns.drop(unit_and_time), *unit_and_time]]


def _grid(values: np.ndarray, level: np.ndarray, cell: np.ndarray) -> np.ndarray:
    grid = np.full((level.max() + 1, cell.max() + 1), np.nan)
    grid[level, cell] = values
    return grid


def _groupings(table: Table, kept: np.ndarray, level: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Group the labels by how they begin, as AT1 and AT11 do, and by each column that describes them."""
    longest = min(max(map(len, labels)) - 1, LONGEST_PREFIX)
    descriptions = [np.array([label[:size] for label in labels], dtype=object) for size in range(1, longest + 1)]

    _, first_rows = np.unique(level, return_index=True)
    for column in table.columns[:MOST_DESCRIBING_COLUMNS]:
        text = table.text(column)[kept]
        is_constant_within_level = (text[first_rows][level] == text).all()
        if is_constant_within_level:
            descriptions.append(text[first_rows])

    distinct = {tuple(pd.factorize(description)[0]) for description in descriptions}
    finest_first = sorted(distinct, key=lambda groups: (-max(groups), groups))
    return [np.array(groups) for groups in finest_first if 1 < len(set(groups)) < len(labels)]


def _describe(sums: Mapping[int, np.ndarray], labels: np.ndarray, column: str) -> str:
    if column == _RANK:
        return "Among rows of one unit and period, the largest count is the sum of others"
    clauses = (f"'{labels[total]}' is the sum of ({listing(labels[parts], 3)})" for total, parts in sums.items())
    return f"In {column}, {listing(clauses, 6)}"
