"""Compare stacked files that cover the same units and periods, so that no observation is counted twice.

Two files may share cells because they are exports of overlapping periods, or because each holds one stratum, such as
one sex. Exports repeat each other's values, apart from revisions. Strata have different values.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.tables.order import in_order
from zoo.io.tables.table import Table

# Two independent Poisson counts of this size or more are equal less than one time in five.
_SMALLEST_TELLING_COUNT = 5

# So this many different counts of that size are not equal in two files by chance.
_FEWEST_TELLING_COUNTS = 5

# A column with more values than this does not name a file's stratum.
_MOST_STRATA = 20


def without_overlap(
    table: Table, unit: str, time: str, response: str | None, by: str | None, pools_repeats: bool, notes: list[str]
) -> Table:
    """Leave out the rows of each stacked file that only repeat an earlier file.

    Parameters
    ----------
    table : Table
        The stacked files, with `Table.file_of_row`.
    unit, time : str
        The columns that define a cell.
    response : str or None
        The response, if it is known. Otherwise rows are compared in all columns.
    by : str or None
        The column of ``--by``. Rows with different values of it are never in one fit, so they do not overlap.
    pools_repeats : bool
        Whether the model would fit several rows of one cell. If not, the model itself refuses those that remain.
    notes : list of str
        A sentence is added for each file that loses rows.

    Returns
    -------
    Table
        The table without the repeated rows, and with a warning if the files share cells for no visible reason.

    Raises
    ------
    InputError
        If two files look like overlapping exports, but disagree about the periods that they share.
    """
    file_of_row = table.file_of_row
    if file_of_row is None:
        return table

    keys = pd.DataFrame({"unit": table.ids(unit), "time": table.text(time), "fit": table.text(by) if by else ""})
    cell = keys.groupby(list(keys)).ngroup()
    values = table.frame.drop(columns=[unit, time])
    kept = np.ones(len(table), dtype=bool)
    for file in np.unique(file_of_row)[1:]:
        in_earlier_files = kept & (file_of_row < file)
        later = np.flatnonzero((file_of_row == file) & cell.isin(cell[in_earlier_files]))
        if len(later) == 0:
            continue
        earlier = np.flatnonzero(in_earlier_files & cell.isin(cell.iloc[later]))

        is_stratum = _tells_files_apart(values, response, earlier, later)
        if is_stratum and not pools_repeats:
            continue

        is_copy = _repeated_rows(cell, values, earlier, later)
        is_revision = False
        if response is not None:
            same_response = _repeated_rows(cell, values[[response]], earlier, later)
            is_revision = _agree_beyond_chance(table.numbers_or_nan(response)[later], same_response)
            if is_revision and same_response.all():
                is_copy = same_response

        shared = f"{time} {listing(in_order(table.text(time)[later]), 4)}"
        places = f"{table.origins[unit][later[0]]} and {table.origins[unit][earlier[0]]}"
        if is_copy.all():
            kept[later] = False
            notes.append(
                f"Left out {counted(len(later), 'row')} that would be counted twice: the files overlap in {shared}, "
                f"and agree there (from {places})."
            )
            continue
        if not pools_repeats or (is_stratum and not is_revision):
            continue

        problem = f"The files overlap in {shared}, and have different values there (from {places})."
        remedy = "Remove the common periods from one file or, if the files are strata, add a column that names them."
        spans = [_span(table.text(time)[rows]) for rows in (in_earlier_files, file_of_row == file)]
        if is_revision or spans[0] != spans[1]:
            raise InputError(f"{problem} Both would be counted. {remedy}")
        table = table.with_warning(f"{problem} Both are fitted. {remedy}")

    return replace(table if kept.all() else table.take(np.flatnonzero(kept)), file_of_row=None)


def _repeated_rows(cell: pd.Series, values: pd.DataFrame, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Return whether each of the `later` rows has the cell and the values of one of the `earlier` rows."""

    def as_tuples(rows: np.ndarray) -> list[tuple[object, ...]]:
        return list(zip(cell.iloc[rows], *(values[column].iloc[rows] for column in values), strict=True))

    seen = set(as_tuples(earlier))
    return np.array([row in seen for row in as_tuples(later)], dtype=bool)


def _agree_beyond_chance(counts: np.ndarray, agrees: np.ndarray) -> bool:
    """Return whether most of the counts that are too large to agree by chance do agree."""
    is_telling = counts >= _SMALLEST_TELLING_COUNT
    return len(set(counts[is_telling & agrees])) >= _FEWEST_TELLING_COUNTS and agrees[is_telling].mean() > 0.5


def _tells_files_apart(values: pd.DataFrame, response: str | None, earlier: np.ndarray, later: np.ndarray) -> bool:
    """Return whether a column of categories, such as sex, has no level in both sets of rows."""
    for column in values.columns.drop(response, errors="ignore"):
        earlier_levels = set(values[column].iloc[earlier])
        later_levels = set(values[column].iloc[later])
        is_categorical = len(later_levels) <= min(_MOST_STRATA, max(len(later) / 2, 1))
        if is_categorical and earlier_levels.isdisjoint(later_levels):
            return True
    return False


def _span(times: np.ndarray) -> tuple[str, str]:
    ordered = in_order(pd.unique(times))
    return ordered[0], ordered[-1]
