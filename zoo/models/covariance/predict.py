"""Subjects' missing visits, drawn from their normal distribution given the observed visits."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.io.times.visits import Labels
from zoo.models.base import Draws
from zoo.models.content import quantiles
from zoo.models.covariance.data import Visits
from zoo.models.covariance.data.subjects import group_labels, read_response, read_subjects
from zoo.models.covariance.likelihood import missingness_patterns, subject_means

# Draws are made for this many subjects at a time, to bound their memory.
_SUBJECTS_AT_ONCE = 200


class Subjects(NamedTuple):
    """The subjects whose visits are predicted."""

    units: list[str]
    group: np.ndarray
    y: np.ndarray  # (subject, time), with nan at the visits to predict
    x: np.ndarray  # (subject, time, covariate)


def predict(
    visits: Visits, dataset: Dataset, draws: Draws, table: Table | None, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Predict the missing visits of the subjects in `table`, or else of the fitted subjects.

    Returns
    -------
    DataFrame
        A row for every subject and time, with the median and a central interval of this `level`. An observed visit has
        its own value. `attrs["notes"]` lists the assumptions.
    """
    notes: list[str] = []
    subjects = _fitted_subjects(visits, dataset) if table is None else _new_subjects(visits, dataset, table, notes)
    seen = np.isfinite(subjects.y)
    median, lower, upper = _predictive_quantiles(visits, draws, subjects, level, rng).reshape(3, -1)

    if visits.covariates.time_varying:
        columns = listing(visits.covariates.time_varying)
        notes.append(f"Where a visit has no {columns}, the subject's previous value is used, or else the next.")
    notes.append(
        f"{(~seen).sum():,} of {seen.size:,} visits are predicted, from the subject's observed ones, as if missing at "
        "random. The value is the median."
    )
    if seen.all():
        notes.append("To predict other visits, give --data with subjects whose values are left empty.")

    status = np.where(seen, "observed", "predicted")
    has_free_means = visits.basis.shape[1] == visits.n_times
    rests_on_prior = ~seen & (visits.measured[subjects.group] == 0)
    if has_free_means and rests_on_prior.any():
        status = np.where(rests_on_prior, "no data in group", status)
        notes.append("Where nobody in the group was measured, the prediction comes from the prior alone.")

    frame = pd.DataFrame(
        {
            "unit": np.repeat(subjects.units, visits.n_times),
            "group": np.array(visits.groups)[subjects.group].repeat(visits.n_times),
            "time": visits.times * len(subjects.units),
            "status": status.ravel(),
            "value": median,
            "lower": lower,
            "upper": upper,
        }
    )
    frame.attrs["notes"] = notes
    return frame


def _predictive_quantiles(
    visits: Visits, draws: Draws, subjects: Subjects, level: float, rng: np.random.Generator
) -> np.ndarray:
    """Return each visit's median, lower bound and upper bound, as (3, subject, time)."""
    bounds = np.tile(subjects.y, (3, 1, 1))
    for m, seen, members in missingness_patterns(subjects.group, np.isfinite(subjects.y)):
        if seen.all():
            continue

        # With the observed times first, they fix the first innovations, and the other innovations are drawn.
        order = np.argsort(~seen, kind="stable")
        n_seen = int(seen.sum())
        cholesky = np.linalg.cholesky(draws["covariance"][:, m][:, order][:, :, order])
        for start in range(0, len(members), _SUBJECTS_AT_ONCE):
            batch = members[start : start + _SUBJECTS_AT_ONCE]
            mean = subject_means(visits, draws, subjects.group[batch], subjects.x[batch]).mT[:, order]
            residuals = subjects.y[batch][:, seen].T - mean[:, :n_seen]
            fixed = np.linalg.solve(cholesky[:, :n_seen, :n_seen], residuals)
            drawn = rng.standard_normal((len(cholesky), visits.n_times - n_seen, len(batch)))
            predicted = mean[:, n_seen:] + cholesky[:, n_seen:] @ np.concatenate([fixed, drawn], axis=1)
            bounds[:, batch[:, None], order[n_seen:]] = quantiles(predicted, level).swapaxes(1, 2)
    return bounds


def _time_indices(visits: Visits, table: Table, column: str) -> np.ndarray:
    """Return each row's place among the fitted times, or -1."""
    schedule = visits.schedule
    if isinstance(schedule, Labels):
        return pd.Index(schedule.values).get_indexer(schedule.of(table, column))
    times = read_times(table, column)
    if times.kind != schedule.kind:
        return np.full(len(table), -1)
    return pd.Index(schedule.values).get_indexer(times.values)


def _covariates(
    visits: Visits, dataset: Dataset, table: Table, row_unit: np.ndarray, row_time: np.ndarray, units: list[str]
) -> np.ndarray:
    """Return x at every time, from the rows whose subject and time are both known."""
    is_known = (row_unit >= 0) & (row_time >= 0)
    frame = read_covariates(table, dataset.covariates, visits.covariates.rows.frame)[is_known]
    return visits.covariates.at_every_time(frame, row_unit[is_known], row_time[is_known], units)


def _fitted_subjects(visits: Visits, dataset: Dataset) -> Subjects:
    table = dataset.table
    row_unit = pd.Index(visits.units).get_indexer(table.ids(dataset.roles["unit"]))
    row_time = _time_indices(visits, table, dataset.roles["time"])
    x = _covariates(visits, dataset, table, row_unit, row_time, visits.units)
    return Subjects(visits.units, visits.group, visits.y, x)


def _new_subjects(visits: Visits, dataset: Dataset, table: Table, notes: list[str]) -> Subjects:
    roles = dict(dataset.roles)
    for role in roles:
        if role != "group":  # the group may be a product of columns
            roles[role] = table.require(roles[role], f"--{role}")

    units, row_unit, factors = read_subjects(table, roles, dataset.id_order)
    labels = group_labels(factors)
    unknown_groups = sorted(set(labels) - set(visits.groups))
    if unknown_groups:
        label = unknown_groups[0]
        raise InputError(
            f"{table.name} has the group '{label}', which the fit does not. {suggestion(label, visits.groups)}"
        )

    # A row at another time is left out if it is empty, unless no row is at a fitted time.
    row_time = _time_indices(visits, table, roles["time"])
    is_other_time = row_time < 0
    is_refused = is_other_time if is_other_time.all() else is_other_time & ~table.missing(roles["response"])
    table.refuse(roles["time"], is_refused, f"is not one of the fitted times: {listing(visits.times, 25)}.")
    if is_other_time.any():
        notes.append(f"Left out {counted(int(is_other_time.sum()), 'empty row')} at times that were not fitted.")

    rows = np.flatnonzero(~is_other_time)
    y = read_response(table.take(rows), roles, row_unit[rows], row_time[rows], (len(units), visits.n_times))
    also_fitted = sorted(set(units) & set(visits.units))
    if also_fitted:
        notes.append(f"Only the visits in {table.name} are used, also for the fitted subjects {listing(also_fitted)}.")

    group = np.array([visits.groups.index(label) for label in labels])
    return Subjects(units, group, y, _covariates(visits, dataset, table, row_unit, row_time, units))
