"""The probability of an event, in a fitted cluster or in the population."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.combine import with_joined_ids
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order
from zoo.io.tables.table import Table, id_key
from zoo.models.base import Draws, Question, thinned
from zoo.models.binary.data import Outcomes
from zoo.models.binary.numerics.link import Link, probabilities
from zoo.models.binary.results import known_predictors, population_chances
from zoo.models.content import beside, intervals
from zoo.numerics.jit import Array

BLOCK = 2000


def _key(unit: str, role: str) -> tuple[str, ...]:
    return tuple(map(id_key, unit.split("/") if "*" in role else [unit]))


def _rows(o: Outcomes, dataset: Dataset, table: Table | None) -> tuple[Array, pd.DataFrame, Array]:
    """The ids, covariates and design of the rows to predict: a user's, or the distinct fitted ones."""
    if table is None:
        rows = np.unique(o.unit * len(o.y) + o.profile, return_index=True)[1]
        return np.array(o.units)[o.unit[rows]], o.columns.iloc[rows].reset_index(drop=True), o.distinct[o.kind[rows]]
    columns = read_covariates(table, dataset.covariates, o.columns)
    for name in columns:
        problem = "is missing, and a prediction needs it. Fill it in, or remove the row."
        table.refuse(table.require(name, "--covariates"), columns[name].isna().to_numpy(), problem)
    unit = (table := with_joined_ids(table, dataset.roles["unit"])).find(dataset.roles["unit"])
    x = o.design.matrix(columns, table.origins[table.columns[0]].__getitem__)
    return table.text(unit) if unit else np.full(len(table), ""), columns, x


def predict(o: Outcomes, dataset: Dataset, link: Link, draws: Draws, question: Question) -> pd.DataFrame:
    if question.horizon is not None:
        raise InputError("binary-mixture has no time, so it takes no --horizon. Give the rows to predict with --data.")
    ids, columns, x = _rows(o, dataset, question.table)
    role, level = dataset.roles["unit"], question.level
    index = {_key(unit, role): i for i, unit in enumerate(o.units)}
    unit, parts = np.array([index.get(_key(value, role), -1) for value in ids]), []
    draws = thinned(draws, 2000)
    for first in range(0, len(x), BLOCK):
        rows, own = x[first : first + BLOCK], unit[first : first + BLOCK]
        overall = population_chances(o, link, draws, rows)
        known = probabilities(link, known_predictors(o, draws, rows, own).ravel()).reshape(overall.shape)
        chosen = np.where(own < 0, overall, known)
        parts.append(pd.DataFrame(intervals("probability", chosen, level) | intervals("population", overall, level)))
    where = pd.DataFrame({"unit": ids, "prediction_for": np.where(unit < 0, "population", "cluster")})
    frame = beside(beside(where, columns, ("", "_covariate")), pd.concat(parts, ignore_index=True), ("_covariate", ""))
    frame.attrs["notes"] = [
        f"Each figure is the probability of {o.event} in one trial: a median with a central {100 * level:g}% interval. "
        "`probability` is for the row's own cluster if it was fitted, and otherwise for the population, as "
        "`prediction_for` says. `population` averages over all clusters."
    ]
    if new := in_order(set(ids[unit < 0]) - {""}):
        frame.attrs["notes"].append(
            f"Not in the fit, so taken from the population: {counted(len(new), 'cluster')} ({listing(new)})."
        )
    return frame
