"""The rows merged into cells, and the clusters sorted into patterns, so that no likelihood is computed twice.

A cell is all the rows of one cluster that have the same covariates. A pattern is a set of clusters that have the same
cells with the same outcomes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.models.binary.data import Outcomes
from zoo.numerics.jit import Array, kernel
from zoo.numerics.records import by_reference


@by_reference
class Cells(NamedTuple):
    """The cells' covariates, in order of cluster."""

    distinct_x: Array  # (design row, coefficient): the distinct rows of the design matrix
    design_row: Array  # (cell,): each cell's row of `distinct_x`
    starts: Array  # (cluster + 1,): each cluster's first cell
    cell_of_row: Array  # (row,)


@by_reference
class Counts(NamedTuple):
    """The cells' outcomes, and the patterns that they make."""

    events: Array  # (cell,)
    non_events: Array  # (cell,)
    members: Array  # (cluster,): the clusters in order of pattern
    pattern_starts: Array  # (pattern + 1,): each pattern's first place in `members`


def merge_rows(outcomes: Outcomes) -> Cells:
    """Return the cells that the rows fall into."""
    n_design_rows = len(outcomes.distinct_x)
    keys, cell_of_row = np.unique(outcomes.unit * n_design_rows + outcomes.design_row, return_inverse=True)
    cluster, design_row = np.divmod(keys, n_design_rows)

    # The design's rows are renumbered as the cells first use them, so that a pass over the cells reads memory in order.
    renumbered, order = pd.factorize(design_row)
    return Cells(
        distinct_x=outcomes.distinct_x[order],
        design_row=renumbered,
        starts=np.searchsorted(cluster, np.arange(len(outcomes.units) + 1)),
        cell_of_row=cell_of_row,
    )


def count_outcomes(outcomes: Outcomes, cells: Cells) -> Counts:
    """Return each cell's events and non-events, and the clusters' patterns."""
    events = np.bincount(cells.cell_of_row, outcomes.y)
    trials = np.bincount(cells.cell_of_row, outcomes.trials)

    patterns: dict[bytes, list[int]] = {}
    contents = np.column_stack([cells.design_row, events, trials])
    for cluster, cluster_contents in enumerate(np.split(contents, cells.starts[1:-1])):
        patterns.setdefault(cluster_contents.tobytes(), []).append(cluster)

    return Counts(
        events=events,
        non_events=trials - events,
        members=np.concatenate(list(patterns.values())),
        pattern_starts=np.cumsum([0, *map(len, patterns.values())]),
    )


@kernel
def fixed_predictors(cells: Cells, beta: Array) -> Array:
    """Return x' beta for each distinct row of the design."""
    x = cells.distinct_x
    eta = np.zeros(len(x))
    for j in range(len(beta)):
        coefficient = beta[j]
        for row in range(len(eta)):
            eta[row] += x[row, j] * coefficient
    return eta


@kernel
def gradient_in_beta(cells: Cells, cell_gradient: Array) -> Array:
    """Return a function's gradient in beta, given its gradient in the cells' linear predictors."""
    x = cells.distinct_x
    design_row = cells.design_row

    row_gradient = np.zeros(len(x))
    for c in range(len(design_row)):
        row_gradient[np.uint64(design_row[c])] += cell_gradient[c]

    gradient = np.empty(x.shape[1])
    for j in range(len(gradient)):
        total = 0.0
        for row in range(len(x)):
            total += row_gradient[row] * x[row, j]
        gradient[j] = total
    return gradient
