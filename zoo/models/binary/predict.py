"""Predicting the probability of an event, in a fitted cluster or in the population."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.combine import with_joined_ids
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order
from zoo.io.tables.spelling import id_key_for
from zoo.io.tables.table import Table
from zoo.models.base import Draws, Question, thinned
from zoo.models.binary.data import Outcomes
from zoo.models.binary.link_function import Link, probabilities
from zoo.models.binary.results import cluster_predictors, population_probabilities
from zoo.models.content import beside, intervals
from zoo.numerics.jit import Array

# These limit the memory that a prediction takes.
MOST_DRAWS = 2000
ROWS_PER_BLOCK = 2000

NOT_FITTED = -1


class _Rows(NamedTuple):
    """The rows to predict."""

    ids: Array
    covariates: pd.DataFrame
    x: Array


def predict(outcomes: Outcomes, dataset: Dataset, link: Link, draws: Draws, question: Question) -> pd.DataFrame:
    """Return the probability of an event for the question's rows, or else for the distinct fitted rows.

    Raises
    ------
    InputError
        If the question has a horizon, or a row lacks a covariate.
    """
    if question.horizon is not None:
        raise InputError("binary-mixture has no time, so it takes no --horizon. Give the rows to predict with --data.")

    rows = _fitted_rows(outcomes) if question.table is None else _new_rows(outcomes, dataset, question.table)
    unit = _find_clusters(outcomes, rows.ids, is_joined="*" in dataset.roles["unit"])
    is_new = unit == NOT_FITTED
    draws = thinned(draws, MOST_DRAWS)

    blocks = []
    for first in range(0, len(unit), ROWS_PER_BLOCK):
        block = slice(first, first + ROWS_PER_BLOCK)
        in_population = population_probabilities(outcomes, link, draws, rows.x[block])
        in_cluster = probabilities(link, cluster_predictors(outcomes, draws, rows.x[block], unit[block]))
        probability = np.where(is_new[block], in_population, in_cluster)
        columns = intervals("probability", probability, question.level)
        columns |= intervals("population", in_population, question.level)
        blocks.append(pd.DataFrame(columns))

    frame = pd.DataFrame({"unit": rows.ids, "prediction_for": np.where(is_new, "population", "cluster")})
    frame = beside(frame, rows.covariates, ("", "_covariate"))
    frame = beside(frame, pd.concat(blocks, ignore_index=True), ("_covariate", ""))
    frame.attrs["notes"] = _notes(outcomes, question.level, new_ids=in_order(set(rows.ids[is_new]) - {""}))
    return frame


def _fitted_rows(outcomes: Outcomes) -> _Rows:
    """Return one fitted row for each cluster and set of covariates."""
    cluster_and_profile = outcomes.unit * len(outcomes.y) + outcomes.profile
    _, rows = np.unique(cluster_and_profile, return_index=True)
    return _Rows(
        ids=np.array(outcomes.units)[outcomes.unit[rows]],
        covariates=outcomes.columns.iloc[rows].reset_index(drop=True),
        x=outcomes.distinct_x[outcomes.design_row[rows]],
    )


def _new_rows(outcomes: Outcomes, dataset: Dataset, table: Table) -> _Rows:
    """Read the user's rows. Without a column of ids, every row is for the population."""
    covariates = read_covariates(table, dataset.covariates, outcomes.columns)
    for name in covariates:
        problem = "is missing, and a prediction needs it. Fill it in, or remove the row."
        table.refuse(table.require(name, "--covariates"), covariates[name].isna().to_numpy(), problem)

    table = with_joined_ids(table, dataset.roles["unit"])
    id_column = table.find(dataset.roles["unit"])
    ids = table.text(id_column) if id_column else np.full(len(table), "")
    origins = table.row_origins
    return _Rows(ids, covariates, outcomes.design.matrix(covariates, lambda row: origins[row]))


def _find_clusters(outcomes: Outcomes, ids: Array, is_joined: bool) -> Array:
    """Return the number of each id's fitted cluster, or `NOT_FITTED`."""

    def parts(cluster_id: str) -> list[str]:
        return cluster_id.split("/") if is_joined else [cluster_id]

    # Each column of a joined id has its own rule for whether leading zeros matter.
    fitted_columns = zip(*map(parts, outcomes.units), strict=False)
    column_keys = [id_key_for(column) for column in fitted_columns]

    def key(cluster_id: str) -> tuple[str, ...]:
        values = parts(cluster_id)
        keys = [column_key(value) for column_key, value in zip(column_keys, values, strict=False)]
        return (*keys, *values[len(keys) :])  # A value with a slash in it makes extra parts.

    numbers = {key(cluster_id): number for number, cluster_id in enumerate(outcomes.units)}
    return np.array([numbers.get(key(cluster_id), NOT_FITTED) for cluster_id in ids])


def _notes(outcomes: Outcomes, level: float, new_ids: list[str]) -> list[str]:
    notes = [
        f"Each figure is the probability of {outcomes.event} in one trial, as a posterior median with a central "
        f"{100 * level:g}% credible interval. The column `population` averages over all clusters. The column "
        "`probability` is for the row's own cluster if that cluster was fitted, and otherwise for the population; "
        "`prediction_for` says which."
    ]
    if new_ids:
        notes.append(
            f"The fit does not include {counted(len(new_ids), 'cluster')} ({listing(new_ids)}), so those rows get the "
            "population's probability."
        )
    return notes
