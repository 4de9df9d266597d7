"""The covariates of the mean, beside each group's own course over time."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.formulas.design import Design
from zoo.io.tables.table import Table

_ALIASED = 1e-7  # of a column's length


@dataclass(frozen=True)
class Rows:
    """The measured rows: their covariates, and each one's subject, group and time."""

    frame: pd.DataFrame
    origins: np.ndarray
    unit: np.ndarray
    group: np.ndarray
    time: np.ndarray


@dataclass(frozen=True)
class Covariates:
    """The standardised columns `kept` of a design. Without covariates there are none, and `design` is None."""

    x: np.ndarray  # (subject, time, column), with zeros where there is no measurement
    average: np.ndarray  # (group, time, column): over all subjects, were they in that group at that time
    design: Design | None
    kept: np.ndarray
    rows: Rows
    of_time: list[str]  # the formula's columns that the time settles

    @property
    def names(self) -> list[str]:
        return [] if self.design is None else [self.design.names[j] for j in self.kept]

    @property
    def readable(self) -> list[str]:
        return [] if self.design is None else [self.design.labels[j].text for j in self.kept]

    @property
    def scale(self) -> np.ndarray:
        return np.empty(0) if self.design is None else self.design.scale[self.kept]

    def everywhere(self, frame: pd.DataFrame, unit: np.ndarray, time: np.ndarray, units: list[str]) -> np.ndarray:
        """`x` at every time. Where a subject's value is not in `frame`, its last one stands in, or else its first."""
        size = self.x.shape[1]
        if self.design is None:
            return np.empty((len(units), size, 0))
        cells = pd.MultiIndex.from_product([range(len(units)), range(size)])
        grid = frame.set_axis(pd.MultiIndex.from_arrays([unit, time])).reindex(cells)
        grid = grid.groupby(level=0).ffill().groupby(level=0).bfill()
        for column in self.of_time:
            grid[column] = np.tile(_by(self.rows.frame[column], self.rows.time), len(units))
        for row, j in np.argwhere(grid.isna().to_numpy())[:1]:
            raise InputError(f"Subject '{units[row // size]}' has no {grid.columns[j]}, which the prediction needs.")
        x = self.design.matrix(grid, lambda row: f"subject '{units[row // size]}'")
        return x[:, self.kept].reshape(len(units), size, -1)

    @property
    def changing(self) -> list[str]:
        """The columns that change within a subject, and not with the time alone."""
        frame = self.rows.frame
        return [c for c in frame if c not in self.of_time and not _settled(frame[c], self.rows.unit)]


def _settled(values: pd.Series, by: np.ndarray) -> bool:
    return bool(values.groupby(by).nunique().max() == 1)


def _by(values: pd.Series, key: np.ndarray) -> np.ndarray:
    return values.groupby(key).first().to_numpy()


def about_means(values: np.ndarray, rows: Rows, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Least squares of each column on each group's own mean: what is left, the coefficients as
    (group, term, column), and how many of those the rows settle."""
    left, fitted, rank = values.copy(), np.zeros((rows.group.max() + 1, basis.shape[1], values.shape[1])), 0
    for m in range(len(fitted) if basis.size and values.size else 0):
        own = rows.group == m
        fitted[m], _, found, _ = np.linalg.lstsq(basis[rows.time[own]], values[own])
        left[own] -= basis[rows.time[own]] @ fitted[m]
        rank += int(found)
    return left, fitted, rank


def learn(
    formula: str, rows: Rows, basis: np.ndarray, factors: list[str], table: Table, notes: list[str]
) -> Covariates:
    """`factors` are the columns that make up the group."""
    frame, size, groups = rows.frame, len(basis), rows.group.max() + 1
    shape = rows.unit.max() + 1, size
    if not len(frame.columns):
        return Covariates(np.empty((*shape, 0)), np.empty((groups, size, 0)), None, np.empty(0, int), rows, [])
    if not basis.size:
        raise InputError("--covariates needs a mean to adjust. Use --mean constant in place of zero.")
    design = Design.learn(formula, frame, rows.origins.__getitem__, table=table)
    matrix = design.matrix(frame, rows.origins.__getitem__)
    kept = _identified(design, matrix, rows, basis, notes)
    limits.require_memory(24 * shape[0] * size * len(kept), "The covariates", "Use fewer of them.")
    x = np.zeros((*shape, len(kept)))
    x[rows.unit, rows.time] = matrix[:, kept]

    of_time = [column for column in frame if _settled(frame[column], rows.time)]
    of_group = [column for column in frame if table.find(column) in factors]
    weights, average = 1 / np.bincount(rows.unit)[rows.unit], np.empty((groups, size, len(kept)))
    for m, t in product(range(groups if of_group else 1), range(size if of_time else 1)):
        there = {column: _by(frame[column], rows.group)[m] for column in of_group}
        there |= {column: _by(frame[column], rows.time)[t] for column in of_time}
        moved = design.matrix(frame.assign(**there), rows.origins.__getitem__)[:, kept]
        average[m if of_group else slice(None), t if of_time else slice(None)] = np.average(moved, 0, weights)
    return Covariates(x, average, design, kept, rows, of_time)


def _identified(design: Design, matrix: np.ndarray, rows: Rows, basis: np.ndarray, notes: list[str]) -> np.ndarray:
    """The columns that the groups' means do not already hold, as they do those of `arm*visit`."""
    left, cell = about_means(matrix, rows, basis)[0], rows.group * len(basis) + rows.time
    kept, spanned = list[int](), np.empty((len(left), 0))
    for j in range(1, matrix.shape[1]):
        own = left[:, j] - spanned @ (spanned.T @ left[:, j])
        if (length := np.linalg.norm(own)) > _ALIASED * np.sqrt(len(own)):
            kept.append(j)
            spanned = np.column_stack([spanned, own / length])
        elif not _settled(pd.Series(matrix[:, j]), cell):
            weights = np.linalg.lstsq(left[:, kept], left[:, j])[0]
            partners = [
                f"'{design.labels[k].text}'" for k, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-4
            ]
            raise InputError(
                f"The covariates are collinear: '{design.labels[j].text}' follows from {listing(partners)} and the "
                "groups' means, so its effect cannot be told apart. Remove it from --covariates."
            )
    if held := [label.text for j, label in enumerate(design.labels) if j and j not in kept]:
        notes.append(f"The groups' means already hold {listing(held, 4)}, which get no coefficient of their own.")
    return np.array(kept, dtype=int)
