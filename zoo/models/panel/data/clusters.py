"""Reads --cluster, the level above the unit at which the policy is assigned."""

from typing import NamedTuple

import numpy as np

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import numbered
from zoo.io.tables.table import Table


class Clusters(NamedTuple):
    """The user's column, the clusters' labels, and each unit's index among those labels."""

    column: str
    labels: list[str]
    of_unit: np.ndarray


def cluster_ids(table: Table, column: str, unit: np.ndarray) -> np.ndarray:
    """Return each row's cluster, given its unit's index. Raise `InputError` if a row has none, or a unit has two."""
    ids = table.ids(column)
    _, first_row, position = np.unique(unit, return_index=True, return_inverse=True)
    table.refuse(
        column,
        ids != ids[first_row][position],
        "is a second cluster for that unit. A unit lies in one cluster: if the units' ids start again in each "
        "cluster, make them distinct.",
    )
    return ids


def read_clusters(dataset: Dataset, fitted: Table, unit: np.ndarray, notes: list[str]) -> Clusters | None:
    """Return the clusters of the `fitted` rows, or None if every unit stands alone.

    Raises
    ------
    InputError
        If the column does not put each unit into one of two or more clusters.
    """
    column = dataset.roles.get("cluster")
    if column is None:
        return None

    labels, cluster = numbered(cluster_ids(fitted, column, unit), dataset.id_order)
    _, first_row = np.unique(unit, return_index=True)
    of_unit = cluster[first_row]
    if len(labels) == 1:
        raise InputError(f"Every unit has the {column} {labels[0]}. --cluster needs two or more clusters.")
    if len(labels) == len(of_unit):
        notes.append(f"Each {column} has one unit, so --cluster adds nothing: errors are clustered by unit anyway.")
        return None
    return Clusters(column, labels, of_unit)
