"""Everyone whose missing visits are imputed: the fitted subjects, and those who left before any measurement."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.models.covariance.data.subjects import group_labels, read_subjects, without_unassigned
from zoo.models.covariance.data.visits import Visits


class Cohort(NamedTuple):
    """Subjects, with their covariates at every time.

    Attributes
    ----------
    group : (subject,) array
    y : (subject, time) array
        It has nan where there is no measurement.
    x : (subject, time, column) array
        At a missed visit, the covariates of the subject's last measured visit stand in.
    x_in_reference : (subject, time, column) array
        The same, were the subject in its reference arm. They differ if the formula has the arm in it.
    """

    group: np.ndarray
    y: np.ndarray
    x: np.ndarray
    x_in_reference: np.ndarray

    @property
    def n_attended(self) -> np.ndarray:
        """How many visits had passed when each subject dropped out, whether or not it missed some of them."""
        return np.where(np.isfinite(self.y), np.arange(self.y.shape[1]) + 1, 0).max(axis=1)


def read_cohort(visits: Visits, dataset: Dataset) -> Cohort:
    """Return the fitted subjects, and after them any others whose group and covariates the fit can use."""
    rows = visits.covariates.rows
    x, x_in_reference = _designs(visits, rows.frame, rows.unit, rows.time, visits.group)
    parts = [Cohort(visits.group, visits.y, x, x_in_reference), *_never_measured(visits, dataset)]
    return Cohort(*map(np.concatenate, zip(*parts, strict=True)))


def _never_measured(visits: Visits, dataset: Dataset) -> list[Cohort]:
    table = without_unassigned(dataset.table, dataset.roles, notes=[])
    units, row_unit, factors = read_subjects(table, dataset.roles, dataset.id_order)
    group = pd.Index(visits.groups).get_indexer(group_labels(factors))
    subjects = np.flatnonzero(~pd.Index(units).isin(visits.units) & (group >= 0))
    if not len(subjects):
        return []
    frame = read_covariates(table, dataset.covariates, visits.covariates.rows.frame).groupby(row_unit).first()

    def cohort_of(members: np.ndarray) -> list[Cohort]:
        """Bisect the members until those who lack a covariate, or have a level that was not fitted, are left out."""
        with suppress(InputError):
            unit = np.arange(len(members))
            x, x_in_reference = _designs(visits, frame.iloc[members], unit, np.zeros_like(unit), group[members])
            return [Cohort(group[members], np.full(x.shape[:2], np.nan), x, x_in_reference)]
        if len(members) == 1:
            return []
        first_half, second_half = np.array_split(members, 2)
        return cohort_of(first_half) + cohort_of(second_half)

    return cohort_of(subjects)


def _designs(
    visits: Visits, frame: pd.DataFrame, unit: np.ndarray, time: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return x and x_in_reference from rows of covariates. `unit` and `time` are by row, and `group` by subject."""
    covariates = visits.covariates
    names = [str(subject) for subject in range(len(group))]
    x = covariates.at_every_time(frame, unit, time, names)
    if not covariates.group_columns:
        return x, x
    in_reference = covariates.as_if_in(frame, visits.arms.reference_group[group][unit])
    return x, covariates.at_every_time(in_reference, unit, time, names)
