"""Leaving out the rows and units that are sums of others, which a fit would count twice."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.io import limits
from zoo.io.tables.sums import find_sums
from zoo.io.tables.table import NUMBER, Table
from zoo.io.times.periods import read_times

MOST_STRATA, MOST_KINSHIPS, LONGEST_PREFIX = 150, 20, 12
_RANK = ""  # no column has this name. It stands for the order by size of rows that nothing else tells apart.


def without_totals(
    table: Table, roles: Mapping[str, str], chosen: Collection[str], notes: list[str], warnings: list[str]
) -> Table:
    """The values of the `chosen` columns were listed by the user, so a total among those stays, with a warning."""
    counts = _counts(table, roles["response"])
    if counts is None or not (counts > 1).any():
        return table
    size_column = table.find(roles.get("exposure") or roles.get("trials") or "")
    sizes = _counts(table, size_column) if size_column else None
    keys, kept = _keys(table, roles, counts), np.arange(len(table))
    for column in [*keys.columns.drop([roles["unit"], roles.get("time")], errors="ignore"), roles["unit"]]:
        level, labels = pd.factorize(keys[column].to_numpy()[kept])
        others = list(keys.columns.drop(column))
        cell = keys.iloc[kept].groupby(others).ngroup().to_numpy() if others else np.zeros(len(kept), dtype=int)
        if len(labels) < 3 or len(labels) * (cell.max() + 1) > limits.MOST_VALUES:
            continue
        grid = _grid(counts[kept], level, cell)
        kinships = [] if column == _RANK else _kinships(table, kept, level, labels)
        sums = find_sums(grid, None if sizes is None else _grid(sizes[kept], level, cell), kinships)
        if not sums:
            continue
        found = _described(sums, labels, column)
        if column in chosen:
            warnings.append(f"{found}. They are fitted beside their parts, since --where names them.")
            continue
        doubled = np.zeros(grid.shape, dtype=bool)
        for total, parts in sums.items():  # where a total has no parts, it is all that is known
            doubled[total] = True if column == roles["unit"] else ~np.isnan(grid[parts]).all(axis=0)
        lost = doubled[level, cell]
        alone = int(np.isin(level[~lost], list(sums)).sum())
        notes.append(
            f"Left out {counted(int(lost.sum()), 'row')} that would be counted twice. {found}."
            + f" Kept {counted(alone, 'total')} whose parts are not given." * (alone > 0)
            + f" To fit a total, name it in --where {column}=..." * (column != _RANK)
        )
        kept = kept[~lost]
    return table if len(kept) == len(table) else table.take(kept)


def _counts(table: Table, column: str) -> np.ndarray | None:
    """The column, if its numbers are whole, with nan for all else. The model says what it makes of that."""
    values = np.where(table.matches(column, NUMBER), table.text(column), np.nan).astype(float)
    values[(values < 0) | (values > 1e12)] = np.nan
    return None if (values % 1 > 0).any() else values


def _keys(table: Table, roles: Mapping[str, str], counts: np.ndarray) -> pd.DataFrame:
    """What tells the rows apart: the unit, any columns of strata, and lastly the time."""
    keys = pd.DataFrame({roles["unit"]: table.ids(roles["unit"])})
    if "time" in roles:
        keys[roles["time"]] = read_times(table, roles["time"]).values
    fixed, repeats = list(keys.columns), keys.duplicated().sum()
    taken = [column for role, column in roles.items() if role != "strata"]
    sizes = {column: len(table.distinct(column)) for column in table.columns if repeats and column not in taken}
    few = [column for column, size in sizes.items() if 1 < size <= MOST_STRATA]
    for column in sorted(few, key=lambda column: (table.matches(column, NUMBER).all(), sizes[column])):
        if repeats and (fewer := (wider := keys.assign(**{column: table.text(column)})).duplicated().sum()) < repeats:
            keys, repeats = wider, fewer
    for column in keys.columns.drop(fixed):  # a column of flags may have seemed to help
        if keys.drop(columns=column).duplicated().sum() == repeats:
            keys = keys.drop(columns=column)
    if repeats:
        ranks = pd.Series(counts).groupby([keys[column] for column in keys]).rank("first", False, "bottom")
        keys.insert(0, _RANK, ranks.astype(int))
    return keys[[*keys.columns.drop(fixed), *fixed]]


def _grid(values: np.ndarray, level: np.ndarray, cell: np.ndarray) -> np.ndarray:
    grid = np.full((level.max() + 1, cell.max() + 1), np.nan)
    grid[level, cell] = values
    return grid


def _kinships(table: Table, kept: np.ndarray, level: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Ways to group the labels: by how they begin, as AT1 and AT11 do, and by any column that describes them."""
    found = [[label[:size] for label in labels] for size in range(1, min(max(map(len, labels)), LONGEST_PREFIX + 1))]
    first = np.unique(level, return_index=True)[1]
    for column in table.columns[:MOST_KINSHIPS]:
        text = table.text(column)[kept]
        if (text[first][level] == text).all():
            found.append(text[first])
    codes = {tuple(pd.factorize(np.array(own, dtype=object))[0]) for own in found}
    return [np.array(own) for own in sorted(codes, key=lambda own: (-max(own), own)) if 0 < max(own) < len(own) - 1]


def _described(sums: Mapping[int, np.ndarray], labels: np.ndarray, column: str) -> str:
    if column == _RANK:
        return "Among rows of one unit and period, the largest count is the sum of others"
    each = (f"'{labels[total]}' is the sum of ({listing(labels[parts], 3)})" for total, parts in sums.items())
    return f"In {column}, {listing(each, 6)}"
