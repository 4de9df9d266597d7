"""Warnings about fresh input that need the columns which are not fitted.

The main fault sought is ids that restart in each site, so that one id stands for several clusters. Counting rows cannot
tell a site from a visit or a treatment, because each is crossed with the ids. The column's name can, and so can the
outcomes: those of a real cluster are correlated across its visits, and those of strangers are not.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.io.formulas.design import formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.models.events import Response, read_response
from zoo.models.spec import Options

PLACE_NAME = re.compile(
    r"(site|cent(re|er)|hospital|clinic|practice|ward|school|village|farm|herd|lab|study|country|region|district)"
    r"(id|no|number|code|name)?\d*"
)
TIME_NAME = re.compile(
    r"time|visit|date|day|week|month|year|wave|period|session|occasion|phase|block|round|(?<!vill)age"
)
FREQUENCY_NAME = re.compile(r"n|count|freq|frequency")

# A column that splits the ids in a smaller share of the rows is more likely a few clusters that moved.
LEAST_SPLIT_SHARE = 0.25

# A covariance is clearly positive if it is this many standard errors above zero.
CLEAR_Z = 3.0


class _Covariance(NamedTuple):
    estimate: float
    z: float


def review(dataset: Dataset, options: Options) -> list[str]:
    """Return warnings about columns that suggest that the rows are not what they are fitted as."""
    response = read_response(dataset, options["event"])
    role_columns = {*dataset.roles.values(), *dataset.roles["unit"].split("*")}
    name_keys = {
        column: re.sub(r"[\W_]", "", column.casefold())
        for column in dataset.table.columns
        if column not in role_columns
    }
    return [*_restarting_ids(dataset, response, name_keys), *_ignored_frequencies(dataset, name_keys)]


def _ignored_frequencies(dataset: Dataset, name_keys: dict[str, str]) -> list[str]:
    """Warn if each row is fitted as one trial, while an unused column seems to count the rows' trials."""
    if "trials" in dataset.roles:
        return []

    table = dataset.table
    covariates = {table.find(name) for name in formula_columns(dataset.covariates or "1")}
    for column, key in name_keys.items():
        if column in covariates or not FREQUENCY_NAME.fullmatch(key):
            continue
        counts = pd.Series(table.numbers_or_nan(column))
        if not ((counts >= 0) & (counts % 1 == 0)).all() or counts.max() <= 1:
            continue

        # A column that gives each cluster's number of rows, or numbers those rows, is no frequency.
        by_cluster = counts.groupby(table.ids(dataset.roles["unit"]))
        is_cluster_size = (counts == by_cluster.transform("size")).all()
        is_row_number = (by_cluster.diff().dropna() == 1).all()
        if is_cluster_size or is_row_number:
            continue
        return [
            f"Each row is fitted as one trial, and the column {column} is not used. If a row stands for {column} "
            f"trials, give the number of events in each row as --response, with --trials {column}."
        ]
    return []


def _restarting_ids(dataset: Dataset, response: Response, name_keys: dict[str, str]) -> list[str]:
    """Warn if some column, fitted or not, seems to split the ids."""
    table = dataset.table
    id_column = dataset.roles["unit"]
    ids = table.ids(id_column)
    places = [column for column, key in name_keys.items() if PLACE_NAME.fullmatch(key)]
    others = [column for column, key in name_keys.items() if column not in places and not TIME_NAME.search(key)]

    for column in [*places, *others]:
        rows = ~np.isnan(response.y) & (response.trials > 0) & (table.text(column) != "")
        if not rows.any():
            continue

        unit, _ = pd.factorize(ids[rows])
        value, _ = pd.factorize(table.text(column)[rows])
        if _splits_ids(unit, value, response.y[rows], response.trials[rows], is_place=column in places):
            n_clusters = len(np.unique(unit * len(value) + value))
            return [
                f"{column} splits the ids: the same {id_column} comes under several values of {column}, and is fitted "
                f"as one cluster. If the ids restart in each {column}, there are {n_clusters:,} clusters and not "
                f'{unit.max() + 1:,}: give --unit "{column}*{id_column}".'
            ]
    return []


def _splits_ids(unit: np.ndarray, value: np.ndarray, y: np.ndarray, trials: np.ndarray, is_place: bool) -> bool:
    """Return whether the rows of one id under different values of a column seem to come from different clusters."""
    # A cell is the rows with one id and one value.
    cell_keys, cell = np.unique(unit * len(value) + value, return_inverse=True)
    cell_unit, cell_value = np.divmod(cell_keys, len(value))
    is_crossed = (np.bincount(cell_unit)[unit] > 1) & (np.bincount(cell_value)[value] > 1)
    if is_crossed.mean() < LEAST_SPLIT_SHARE:
        return False

    rate = np.bincount(value, y) / np.bincount(value, trials)
    residual = (y - trials * rate[value]) / np.sqrt(trials)
    cell_sums = np.bincount(cell, residual)

    # These counts of ordered pairs include each row's pair with itself.
    pairs_in_cells = float(np.sum(np.bincount(cell) ** 2))
    pairs_in_units = float(np.sum(np.bincount(unit) ** 2))
    products_within = cell_sums**2 - np.bincount(cell, residual**2)
    products_across = np.bincount(cell_unit, cell_sums) ** 2 - np.bincount(cell_unit, cell_sums**2)
    within_cells = _covariance(products_within, pairs_in_cells - len(y))
    across_cells = _covariance(products_across, pairs_in_units - pairs_in_cells)

    if across_cells.z > CLEAR_Z:
        return False
    return is_place or (within_cells.z > CLEAR_Z and across_cells.estimate < within_cells.estimate / 5)


def _covariance(products: np.ndarray, n_pairs: float) -> _Covariance:
    """Estimate a covariance from each independent group's sum of products of residuals, over `n_pairs` in all."""
    standard_error = max(float(np.linalg.norm(products)), 1e-6)
    return _Covariance(estimate=products.sum() / max(n_pairs, 1), z=products.sum() / standard_error)
