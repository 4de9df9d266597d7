"""Checks for residuals that are alike within an unused grouping column, in time, or among neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from zoo.errors import InputError
from zoo.io.formulas.mixed import Spatial
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.groupings import find_groupings
from zoo.io.tables.labels import in_formula
from zoo.models.base import Check
from zoo.models.clustering import check_clustering, random_intercepts
from zoo.models.glmm.checks.residuals import Level, Residuals
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.data.columns import TIME_NAME
from zoo.models.glmm.data.layouts import Calendar, read_map
from zoo.models.glmm.data.rows import Factor
from zoo.models.glmm.spec import EACH_ROW

# The probability of a false alarm in each of the checks in time and among neighbours.
FALSE_ALARM = 0.02

# A correlation of this size widens the interval of a slowly changing covariate by about a sixth.
LEAST_CORRELATION = 0.15

FEWEST_PAIRS = 8

# Within groups, a correlation of this size matters even if no covariate is alike within them, because the intercept,
# the predictions and any odds ratios then change.
STRONG_CORRELATION = 0.04

# The check of groups looks at no more rows than this.
MOST_ROWS = 100_000


def within_groups(residuals: Residuals, dataset: Dataset, rng: np.random.Generator) -> Check | None:
    """Try each column that has no term, as groups of the rows and as groups of each term's groups."""
    data = residuals.data
    table = data.rows.table
    roles = [dataset.roles[role] for role in ("trials", "status") if role in dataset.roles]
    used = table.find_all([*data.formula.response.columns, *roles, *data.rows.covariates, data.formula.area or ""])
    fitted_groups = [pd.factorize(level.member)[0] for level in residuals.levels]

    unused = []
    for column in table.columns:
        groups, _ = pd.factorize(table.text(column))
        if column not in used and not any(np.array_equal(groups, fitted) for fitted in fitted_groups):
            unused.append(column)
    if not unused:
        return None

    def remedy(column: str) -> str:
        term = random_intercepts(column)
        if np.isnan(table.numbers_or_nan(column)).all():
            return f"Add {term} to the formula."
        return f"Add {term} to the formula, or add {in_formula(column)} as a covariate if it is a measurement."

    results = []
    for level in residuals.levels:
        kept = slice(MOST_ROWS)
        groupings = {name: group[kept] for name, group in find_groupings(table, unused, level.member).items()}
        regressors = [column[kept] for column in map(level.by_member, data.x.T[1:]) if column is not None]
        values = level.values[:, kept].mean(axis=0)
        results += check_clustering(values, groupings, regressors, remedy, rng, STRONG_CORRELATION)
    return min(results, key=lambda check: check.passed, default=None)


class _Correlation(NamedTuple):
    """The correlation of the residuals in pairs of cells."""

    size: float
    p_value: float
    subject: str
    remedy: str


def _morans_i(level: Level, cell: np.ndarray, pairs: np.ndarray, subject: str, remedy: str) -> list[_Correlation]:
    """Measure Moran's I of the cells' standardised sums, given each row's cell and the (pair, 2) adjacent cells.

    The list has one correlation, or none if a member spans several cells or there are too few pairs.
    """
    cell_of_member = level.by_member(cell)
    if cell_of_member is None:
        return []
    cells, position = np.unique(cell_of_member, return_inverse=True)
    pairs = pd.Index(cells).get_indexer(pairs.ravel()).reshape(-1, 2)
    pairs = pairs[(pairs >= 0).all(axis=1)]
    if len(pairs) < FEWEST_PAIRS:
        return []

    weight = level.weight / np.sqrt(np.bincount(position, level.weight**2))[position]
    sums = level.values @ sparse.csr_array((weight, (np.arange(len(position)), position)))
    products = np.mean(sums[:, pairs[:, 0]] * sums[:, pairs[:, 1]], axis=1)
    correlation = float(np.mean(products / np.maximum(np.mean(sums**2, axis=1), 1.0)))
    return [_Correlation(correlation, stats.norm.sf(correlation * np.sqrt(len(pairs))), subject, remedy)]


def _judge(name: str, correlations: list[_Correlation]) -> Check | None:
    """Report the most significant correlation, with Bonferroni's correction for the number that were measured."""
    if not correlations:
        return None
    significance = FALSE_ALARM / len(correlations)
    failures = [each for each in correlations if each.size > LEAST_CORRELATION and each.p_value < significance]
    worst = min(failures or correlations, key=lambda each: each.p_value)
    finding = f"{worst.subject} have a correlation of {worst.size:.2f}"
    if failures:
        return Check(name, False, f"{finding}, so the intervals are too narrow.", worst.remedy)
    reason = "which may be chance" if worst.size > LEAST_CORRELATION else "which is too little to matter"
    return Check(name, True, f"{finding}, {reason}.")


def _remedy(data: MixedData, term: str) -> str:
    if term.replace("`", "") in [each.label for each in data.formula.terms]:
        return (
            f"The formula has {term} already, and no other term removes the correlation. Do not rely on the intervals."
        )
    return f"Add {term} to the formula."


def in_time(residuals: Residuals, dataset: Dataset) -> Check | None:
    """Correlate successive periods' residuals, over all the rows and within each column of ids."""
    data = residuals.data
    unit_names = [*data.formula.id_columns, *([dataset.roles["unit"]] if "unit" in dataset.roles else [])]
    units = data.rows.table.find_all(name for name in unit_names if name != EACH_ROW)

    correlations = []
    for column, time in _times(data, dataset):
        n_periods = time.max() + 1
        series = {"": np.zeros_like(time)}
        series |= {unit: Factor.learn((unit,), data.rows).codes(data.rows) for unit in units if unit != column}
        for unit, code in series.items():
            cell = code * n_periods + time
            cells = np.unique(cell)
            is_same_series = np.diff(cells // n_periods) == 0
            pairs = np.column_stack([cells[:-1], cells[1:]])[is_same_series]

            by = f", by={in_formula(unit)}" if unit else ""
            subject = f"From one {column} to the next, the residuals" + (f" of the same {unit}" if unit else "")
            remedy = _remedy(data, f"ar1({in_formula(column)}{by})")
            correlations += _morans_i(residuals.rows, cell, pairs, subject, remedy)
    return _judge("correlation in time", correlations)


def _times(data: MixedData, dataset: Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each column that holds evenly spaced times, with each row's period."""
    table = data.rows.table
    named = [dataset.roles["time"]] if "time" in dataset.roles else filter(TIME_NAME.fullmatch, table.columns)
    responses = table.find_all(data.formula.response.columns)
    for column in table.find_all([*named, *data.formula.time_columns]):
        try:
            if column not in responses:
                yield column, Calendar.learn(column, data.rows).codes(data.rows)
        except InputError:  # The column is only named like a time, and ar1() could not take it.
            continue


def _spatial_remedy(data: MixedData, column: str) -> str:
    """Say what to do about a correlation between neighbours that lasts through all the periods."""
    if any(isinstance(term, Spatial) and term.time is None for term in data.formula.terms):
        return "The formula has a spatial term already, and no other term removes the correlation. Check --adjacency."

    name = in_formula(column)
    function = "leroux" if data.outcome.likelihood == "gaussian" else "bym2"
    if column in data.rows.table.find_all(layout.factor.name for layout in data.intercepts):
        return f"Add {function}({name}) to the formula, in place of (1|{name})."
    return f"Add {function}({name}) to the formula."


def among_neighbours(residuals: Residuals, dataset: Dataset) -> Check | None:
    """Correlate neighbours' residuals, over all the periods and within each, and any intercepts of the areas."""
    if not dataset.edges:
        return None
    data = residuals.data
    column = dataset.roles["unit"]
    areas, edges = read_map(column, dataset)
    area = areas.codes(data.rows)
    name = in_formula(column)

    remedy = _spatial_remedy(data, column)

    correlations = []
    for level in residuals.levels:
        whose = "residuals" if level.factor is None else f"effects of {level.factor.name}"
        correlations += _morans_i(level, area, edges, f"The {whose} in neighbouring areas", remedy)
    for time_column, time in _times(data, dataset):
        pairs = (np.unique(time)[:, None, None] * len(areas) + edges).reshape(-1, 2)
        subject = f"In the same {time_column}, the residuals in neighbouring areas"
        in_each_period = _remedy(data, f"leroux({name}):ar1({in_formula(time_column)})")
        correlations += _morans_i(residuals.rows, time * len(areas) + area, pairs, subject, in_each_period)

    # What neighbours share in every period shows in each period too, and the simpler term comes first.
    overall = _judge("neighbours", [each for each in correlations if each.remedy == remedy])
    if overall is not None and not overall.passed:
        return overall
    return _judge("neighbours", correlations)
