"""The covariates of the mean, which stand beside each group's own course over time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.formulas.design import Design
from zoo.io.tables.dataset import Dataset

# A column is aliased if the columns before it leave less than this root mean square of it. Its own SD is 1.
_ALIASED = 1e-7

# An aliased column's coefficient on another is rounding error below this.
_NEGLIGIBLE_COEFFICIENT = 1e-4

# The design is held about three times over, in 8-byte floats.
_BYTES_PER_VALUE = 24


@dataclass(frozen=True)
class MeasuredRows:
    """The rows that are fitted: their covariate columns, their places in the file, and their indices."""

    frame: pd.DataFrame
    origins: np.ndarray
    unit: np.ndarray
    group: np.ndarray
    time: np.ndarray


@dataclass(frozen=True)
class Covariates:
    """The standardised columns of a design, without those that are aliased with the groups' means.

    Attributes
    ----------
    x : (subject, time, column) array
        It has zeros where there is no measurement.
    average : (group, time, column) array
        The average of x over all subjects, were they in that group at that time. Adjusted means are taken there.
    design : Design or None
        None if there are no covariates.
    kept : array
        Which columns of the design are in `x`.
    rows : MeasuredRows
    time_columns, group_columns : list of str
        The table's columns that are functions of the time, and those that are functions of the group.
    """

    x: np.ndarray
    average: np.ndarray
    design: Design | None
    kept: np.ndarray
    rows: MeasuredRows
    time_columns: list[str]
    group_columns: list[str]

    @property
    def names(self) -> list[str]:
        """The columns' names, as they are stored."""
        if self.design is None:
            return []
        return [self.design.names[j] for j in self.kept]

    @property
    def readable(self) -> list[str]:
        """The columns' names, as they are shown."""
        if self.design is None:
            return []
        return [self.design.labels[j].text for j in self.kept]

    @property
    def scale(self) -> np.ndarray:
        """The SD by which each column was divided."""
        if self.design is None:
            return np.empty(0)
        return self.design.scale[self.kept]

    @property
    def time_varying(self) -> list[str]:
        """The table's columns that change within a subject, and not with the time alone."""
        frame = self.rows.frame
        others = [column for column in frame if column not in self.time_columns]
        return [column for column in others if not is_constant_within(frame[column], self.rows.unit)]

    def as_if_in(self, frame: pd.DataFrame, group: np.ndarray) -> pd.DataFrame:
        """Return rows of covariates as they would be in these groups, one group for each row."""
        rows = self.rows
        return frame.assign(**{name: _value_by(rows.frame[name], rows.group)[group] for name in self.group_columns})

    def at_every_time(self, frame: pd.DataFrame, unit: np.ndarray, time: np.ndarray, units: list[str]) -> np.ndarray:
        """Return x for a prediction, as (subject, time, column), from rows of these subjects and times.

        Where a subject has no value at a time, its last value stands in, or else its first.

        Raises
        ------
        InputError
            If a subject has no value of a covariate at any time.
        """
        n_times = self.x.shape[1]
        if self.design is None:
            return np.empty((len(units), n_times, 0))

        cells = pd.MultiIndex.from_product([range(len(units)), range(n_times)])
        grid = frame.set_axis(pd.MultiIndex.from_arrays([unit, time])).reindex(cells)
        grid = grid.groupby(level=0).ffill().groupby(level=0).bfill()
        for column in self.time_columns:
            grid[column] = np.tile(_value_by(self.rows.frame[column], self.rows.time), len(units))

        missing = np.argwhere(grid.isna().to_numpy())
        if len(missing):
            row, j = missing[0]
            raise InputError(f"Subject '{units[row // n_times]}' has no {grid.columns[j]}, which the prediction needs.")
        x = self.design.matrix(grid, lambda row: f"subject '{units[row // n_times]}'")
        return x[:, self.kept].reshape(len(units), n_times, -1)


def is_constant_within(values: pd.Series, key: np.ndarray) -> bool:
    """Return whether the rows with the same key always have the same value."""
    return bool(values.groupby(key).nunique().max() == 1)


def _value_by(values: pd.Series, key: np.ndarray) -> np.ndarray:
    return values.groupby(key).first().to_numpy()


def regress_on_group_means(
    values: np.ndarray, rows: MeasuredRows, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Regress each column of the (row, column) `values` on the mean's basis, within each group.

    Returns
    -------
    residuals : (row, column) array
    coefficients : (group, term, column) array
    rank : int
        How many of a column's coefficients the rows determine.
    """
    n_groups = rows.group.max() + 1
    residuals = values.copy()
    coefficients = np.zeros((n_groups, basis.shape[1], values.shape[1]))
    if not basis.size:
        return residuals, coefficients, 0

    rank = 0
    for m in range(n_groups):
        members = rows.group == m
        design = basis[rows.time[members]]
        coefficients[m], _, group_rank, _ = np.linalg.lstsq(design, values[members])
        residuals[members] -= design @ coefficients[m]
        rank += int(group_rank)
    return residuals, coefficients, rank


def build_covariates(dataset: Dataset, rows: MeasuredRows, basis: np.ndarray, notes: list[str]) -> Covariates:
    """Expand the data set's formula on the measured rows. A note names the columns that the groups' means hold.

    Raises
    ------
    InputError
        If there is no mean to adjust, or the covariates are collinear or too many.
    """
    frame = rows.frame
    n_subjects = rows.unit.max() + 1
    n_groups = rows.group.max() + 1
    n_times = len(basis)
    if not len(frame.columns):
        return Covariates(
            x=np.empty((n_subjects, n_times, 0)),
            average=np.empty((n_groups, n_times, 0)),
            design=None,
            kept=np.empty(0, dtype=int),
            rows=rows,
            time_columns=[],
            group_columns=[],
        )
    if not basis.size:
        raise InputError("--covariates needs a mean to adjust. Use --mean constant in place of zero.")

    design = Design.learn(dataset.covariates, frame, rows.origins.__getitem__, table=dataset.table)
    matrix = design.matrix(frame, rows.origins.__getitem__)
    kept = _identified_columns(design, matrix, rows, basis, notes)
    limits.require_memory(_BYTES_PER_VALUE * n_subjects * n_times * len(kept), "The covariates", "Use fewer of them.")
    x = np.zeros((n_subjects, n_times, len(kept)))
    x[rows.unit, rows.time] = matrix[:, kept]

    time_columns = [column for column in frame if is_constant_within(frame[column], rows.time)]
    group_columns = _group_columns(dataset, rows)
    average = _counterfactual_average(design, rows, group_columns, time_columns)[..., kept]
    average = np.broadcast_to(average, (n_groups, n_times, len(kept))).copy()
    return Covariates(
        x=x,
        average=average,
        design=design,
        kept=kept,
        rows=rows,
        time_columns=time_columns,
        group_columns=group_columns,
    )


def _group_columns(dataset: Dataset, rows: MeasuredRows) -> list[str]:
    """Return the covariates' columns that are functions of the group, such as the arm itself, its code or its dose."""
    if dataset.conventions.get("group_columns") == "named":
        factors = dataset.table.factors(dataset.roles["group"]) if "group" in dataset.roles else []
        return [column for column in rows.frame if dataset.table.find(column) in factors]
    return [column for column in rows.frame if is_constant_within(rows.frame[column], rows.group)]


def _counterfactual_average(
    design: Design, rows: MeasuredRows, group_columns: list[str], time_columns: list[str]
) -> np.ndarray:
    """Average the design over subjects, as if all were in one group at one time (regression standardisation).

    The result is (group, time, column), with an axis of length 1 where no column depends on the group or the time.
    """
    frame = rows.frame
    by_group = {column: _value_by(frame[column], rows.group) for column in group_columns}
    by_time = {column: _value_by(frame[column], rows.time) for column in time_columns}
    n_groups = rows.group.max() + 1 if group_columns else 1
    n_times = rows.time.max() + 1 if time_columns else 1
    weights = 1 / np.bincount(rows.unit)[rows.unit]  # each subject counts once

    average = np.empty((n_groups, n_times, len(design.names)))
    for m, t in np.ndindex(n_groups, n_times):
        fixed = {column: values[m] for column, values in by_group.items()}
        fixed |= {column: values[t] for column, values in by_time.items()}
        matrix = design.matrix(frame.assign(**fixed), rows.origins.__getitem__)
        average[m, t] = np.average(matrix, axis=0, weights=weights)
    return average


def _identified_columns(
    design: Design, matrix: np.ndarray, rows: MeasuredRows, basis: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Return the columns that are not aliased with the groups' means, found by Gram-Schmidt orthogonalisation."""
    residuals, _, _ = regress_on_group_means(matrix, rows, basis)
    cell = rows.group * len(basis) + rows.time
    orthonormal = np.empty((len(residuals), 0))
    kept: list[int] = []
    absorbed = []

    for j in range(1, matrix.shape[1]):  # column 0 is the intercept
        remainder = residuals[:, j] - orthonormal @ (orthonormal.T @ residuals[:, j])
        length = np.linalg.norm(remainder)
        if length > _ALIASED * np.sqrt(len(remainder)):
            kept.append(j)
            orthonormal = np.column_stack([orthonormal, remainder / length])
        elif is_constant_within(pd.Series(matrix[:, j]), cell):
            absorbed.append(design.labels[j].text)
        else:
            coefficients = np.linalg.lstsq(residuals[:, kept], residuals[:, j])[0]
            partners = np.array(kept, dtype=int)[np.abs(coefficients) > _NEGLIGIBLE_COEFFICIENT]
            names = [f"'{design.labels[k].text}'" for k in partners]
            raise InputError(
                f"The covariates are collinear: '{design.labels[j].text}' follows from {listing(names)} and the "
                "groups' means, so its effect cannot be estimated. Remove it from --covariates."
            )

    if absorbed:
        notes.append(f"Left out terms that the groups' means at each visit already include: {listing(absorbed, 4)}.")
    return np.array(kept, dtype=int)
