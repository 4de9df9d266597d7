"""Reading subjects, their groups and their measurements from a long table, for a fit or a prediction."""

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.order import IdOrder, numbered
from zoo.io.tables.table import Table


def read_subjects(table: Table, roles: dict[str, str], id_order: IdOrder) -> tuple[list[str], np.ndarray, pd.DataFrame]:
    """Return the subjects' ids, each row's subject, and each subject's values of the columns that make its group.

    Raises
    ------
    InputError
        If a row has no group, or a subject has two.
    """
    units, row_unit = numbered(table.ids(roles["unit"]), id_order)
    first_row = np.unique(row_unit, return_index=True)[1]

    factors = pd.DataFrame(index=range(len(table)))
    for column in _grouping_columns(table, roles):
        problem = "is not a group. Give the subject its group, or name such subjects 'unknown'."
        table.refuse(column, _lacks_label(table, column), problem)
        factors[column] = table.ids(column)
    labels = group_labels(factors)

    conflicts = np.flatnonzero(labels != labels[first_row][row_unit])
    if len(conflicts):
        row = conflicts[0]
        first = first_row[row_unit[row]]
        origins = table.origins[roles["unit"]]
        raise InputError(
            f"Subject '{units[row_unit[row]]}' is in two groups: '{labels[first]}' ({origins[first]}) and "
            f"'{labels[row]}' ({origins[row]}). A subject has one group; if ids start again in each group, make "
            "them distinct."
        )
    return units, row_unit, factors.iloc[first_row]


def group_labels(factors: pd.DataFrame) -> np.ndarray:
    """Join each row's values into one label, such as 'Placebo/F'. With no columns the label is 'all'."""
    return np.array(["/".join(row) or "all" for row in factors.to_numpy()], dtype=object)


def without_unassigned(table: Table, roles: dict[str, str], notes: list[str]) -> Table:
    """Leave out the subjects who have neither a group nor a measurement, such as those who failed screening."""
    lacks_group = np.zeros(len(table), dtype=bool)
    for column in _grouping_columns(table, roles):
        lacks_group |= _lacks_label(table, column)

    is_empty = pd.Series(lacks_group & table.missing_as_number(roles["response"]))
    is_unassigned = is_empty.groupby(table.ids(roles["unit"])).transform("all").to_numpy(dtype=bool)
    is_kept = table.usable(roles["unit"], {"no group and no measurement": is_unassigned}, notes)
    return table.take(np.flatnonzero(is_kept))


def _grouping_columns(table: Table, roles: dict[str, str]) -> list[str]:
    columns = []
    if "group" in roles:
        columns += [table.require(column, "--group") for column in table.factors(roles["group"])]
    if "subgroup" in roles:
        subgroup = table.require(roles["subgroup"], "--subgroup")
        if subgroup in columns:
            raise InputError(f"Column '{subgroup}' cannot be in both --group and --subgroup. Take it out of --group.")
        columns.append(subgroup)
    return columns


def _lacks_label(table: Table, column: str) -> np.ndarray:
    return table.missing(column) & ~table.matches(column, "none")  # an arm may be called None


def read_response(
    table: Table, roles: dict[str, str], row_unit: np.ndarray, row_time: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Return the response as a (subject, time) array of this shape, with nan where there is no measurement.

    Raises
    ------
    InputError
        If a subject has two rows at one time.
    """
    is_repeat = np.ones(len(table), dtype=bool)
    is_repeat[np.unique(row_unit * shape[1] + row_time, return_index=True)[1]] = False
    table.refuse(roles["time"], is_repeat, "repeats a visit of this subject. Keep one row for each subject and time.")

    y = np.full(shape, np.nan)
    y[row_unit, row_time] = table.numbers(roles["response"])
    return y
