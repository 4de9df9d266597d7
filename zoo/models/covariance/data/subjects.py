"""Reading subjects, their groups and their measurements from a long table, for a fit or a prediction."""

import numpy as np

from zoo.errors import InputError
from zoo.io.tables.order import IdOrder, numbered
from zoo.io.tables.table import Table


def read_subjects(table: Table, roles: dict[str, str], id_order: IdOrder) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the subjects' ids, each row's subject, and each subject's group label.

    Raises
    ------
    InputError
        If a row has no group, or a subject has two.
    """
    units, row_unit = numbered(table.ids(roles["unit"]), id_order)
    first_row = np.unique(row_unit, return_index=True)[1]
    labels = _group_labels(table, roles.get("group"))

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
    return units, row_unit, labels[first_row]


def _group_labels(table: Table, group: str | None) -> np.ndarray:
    if group is None:
        return np.full(len(table), "all", dtype=object)

    columns = [table.require(column, "--group") for column in table.factors(group)]
    for column in columns:
        unknown = table.missing(column) & ~table.matches(column, "none")  # an arm may be called None
        table.refuse(column, unknown, "is not a group. Give the subject its group, or name such subjects 'unknown'.")

    levels = zip(*(table.ids(column) for column in columns), strict=True)
    return np.array(["/".join(row) for row in levels], dtype=object)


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
