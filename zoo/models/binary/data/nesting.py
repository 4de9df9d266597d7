"""Finding ids that restart in each site, so that one id stands for several clusters.

Counting rows cannot tell a site from a visit or a treatment: each is crossed with the ids. The column's name can,
and so can the outcomes. Those of a real cluster are alike across its visits, and those of strangers are not.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.io.tables.dataset import Dataset
from zoo.models.binary.data.events import read_response
from zoo.models.spec import Options

_PLACE = re.compile(
    r"(site|cent(re|er)|hospital|clinic|practice|ward|school|village|farm|herd|lab|study|country|region|district)"
    r"(id|no|number|code|name)?\d*"
)
_TIME = re.compile(r"time|visit|date|day|week|month|year|wave|period|session|occasion|phase|block|round|(?<!vill)age")
LEAST_SPLIT = 0.25  # of the rows
CLEAR = 3.0  # standard errors


class Likeness(NamedTuple):
    covariance: float
    z: float


def _likeness(products: np.ndarray, pairs: float) -> Likeness:
    """From each independent group's sum of products of residuals, over so many pairs in all."""
    return Likeness(products.sum() / max(pairs, 1), products.sum() / max(np.linalg.norm(products), 1e-6))


def _splits(unit: np.ndarray, value: np.ndarray, y: np.ndarray, trials: np.ndarray, is_place: bool) -> bool:
    cells, cell = np.unique(unit * len(value) + value, return_inverse=True)
    cell_unit, cell_value = np.divmod(cells, len(value))
    crossed = (np.bincount(cell_unit)[unit] > 1) & (np.bincount(cell_value)[value] > 1)
    if crossed.mean() < LEAST_SPLIT:
        return False
    share = np.bincount(value, y) / np.bincount(value, trials)
    residual = (y - trials * share[value]) / np.sqrt(trials)
    sums, sizes = np.bincount(cell, residual), np.bincount(cell)
    pairs = float(sizes @ sizes)  # within cells, with each row's pair with itself
    within = _likeness(sums**2 - np.bincount(cell, residual**2), pairs - len(y))
    apart = np.bincount(cell_unit, sums) ** 2 - np.bincount(cell_unit, sums**2)
    across = _likeness(apart, float((np.bincount(unit) ** 2).sum()) - pairs)
    if across.z > CLEAR:
        return False
    return is_place or (within.z > CLEAR and across.covariance < within.covariance / 5)


def split_ids(dataset: Dataset, options: Options) -> list[str]:
    """A warning if some column, fitted or not, seems to split the ids."""
    table, name = dataset.table, dataset.roles["unit"]
    y, trials, _ = read_response(dataset, options["event"], [], [])
    ids, used = table.ids(name), {*dataset.roles.values(), *name.split("*")}
    keys = {column: re.sub(r"[\W_]", "", column.casefold()) for column in table.columns if column not in used}
    places = [column for column, key in keys.items() if _PLACE.fullmatch(key)]
    others = [column for column, key in keys.items() if column not in places and not _TIME.search(key)]
    for column in [*places, *others]:
        rows = ~np.isnan(y) & (trials > 0) & (table.text(column) != "")
        unit, value = pd.factorize(ids[rows])[0], pd.factorize(table.text(column)[rows])[0]
        if rows.any() and _splits(unit, value, y[rows], trials[rows], column in places):
            clusters = len(np.unique(unit * len(value) + value))
            return [
                f"{column} splits the ids: the same {name} comes under several values of {column}, and is fitted as "
                f"one cluster. If the ids restart in each {column}, there are {clusters:,} clusters and not "
                f'{unit.max() + 1:,}: give --unit "{column}*{name}".'
            ]
    return []
