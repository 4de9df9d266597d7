"""How each term of the formula reads its columns, in the fitted rows and in any others.

A layout's `arguments` are those that its term in `zoo.latent` takes, both to be made and to predict new rows.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from zoo.io.formulas.design import Design
from zoo.io.formulas.mixed import Grouped, MixedTerm, Seasonal, Smooth, Spatial, Temporal
from zoo.io.limits import MOST_STEPS_AHEAD, MOST_TIMES, require_at_most
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order
from zoo.io.times.periods import Periods, read_times
from zoo.models.glmm.data.rows import Factor, Rows, Variable

# The size of a spline's basis where the formula gives none, as in mgcv.
DEFAULT_BASIS = 10


@dataclass(frozen=True, eq=False)
class Calendar:
    """The even grid of periods from a column's first fitted time to its last."""

    column: str
    periods: Periods
    size: int

    @classmethod
    def learn(cls, name: str, rows: Rows) -> Self:
        """Find the grid, or raise `InputError` if the times are not on one."""
        column = rows.column(name)
        times = read_times(rows.table, column)
        times.require_even_scale(column)
        periods = Periods.behind(times)
        size = int(periods.index(rows.table, column).max()) + 1
        require_at_most(size, MOST_TIMES, "periods", f"'{column}'", f"Round the times, or use s({name}).")
        return cls(name, periods, size)

    @property
    def labels(self) -> list[Any]:
        """Each period, as the data spell it."""
        return [self.periods.label(index) for index in range(self.size)]

    def codes(self, rows: Rows) -> np.ndarray:
        """Return each row's period, which may lie before or after the fitted ones."""
        column = rows.column(self.column)
        codes = self.periods.index(rows.table, column)
        is_far = (codes < -MOST_STEPS_AHEAD) | (codes >= self.size + MOST_STEPS_AHEAD)
        rows.table.refuse(column, is_far, f"is more than {MOST_STEPS_AHEAD:,} periods from the fitted times.")
        return codes


@dataclass(frozen=True, eq=False)
class GroupedLayout:
    """The groups and the columns of ``(1 + x|a)``.

    Correlated effects are the same model wherever x has its zero. Their columns are therefore centred, which makes the
    prior the same too. `to_user_units` undoes the centring.
    """

    term: Grouped
    factor: Factor
    slopes: Design | None

    @property
    def is_centred(self) -> bool:
        """Whether the slopes' columns are centred."""
        return self.slopes is not None and self.term.has_intercept and self.term.is_correlated

    @property
    def column_names(self) -> list[str]:
        """The name of each effect of a group."""
        names = ["Intercept"] if self.slopes is None else self.slopes.names
        return names if self.term.has_intercept else names[1:]

    @property
    def sd_labels(self) -> list[str]:
        """The label of each effect's SD."""
        labels = [f"{name}|{self.factor.name}" for name in self.column_names]
        if self.term.has_intercept:
            labels[0] = self.factor.name
        return labels

    @property
    def pairs(self) -> dict[str, tuple[int, int]]:
        """The positions of each pair of effects that may be correlated, by the label of their correlation."""
        names = self.column_names
        pairs = combinations(range(len(names)), 2) if self.term.is_correlated else ()
        return {f"{names[i]}~{names[j]}|{self.factor.name}": (i, j) for i, j in pairs}

    @property
    def to_user_units(self) -> np.ndarray:
        """The square matrix that takes a group's effects to those of the user's columns."""
        matrix = np.eye(len(self.column_names))
        if self.slopes is not None and self.is_centred:
            matrix[0, 1:] = -self.slopes.centre[1:]
        return matrix

    def columns(self, rows: Rows) -> np.ndarray:
        """Return what each effect multiplies, as a (row, effect) array."""
        if self.slopes is None:
            return np.ones((len(rows), 1))
        columns = self.slopes.unstandardised(rows.covariates, rows.place)
        if self.is_centred:
            return columns - self.slopes.centre
        return columns if self.term.has_intercept else columns[:, 1:]

    def arguments(self, rows: Rows) -> dict[str, Any]:
        """Return each row's group, and any columns."""
        return {"group": self.factor.codes(rows), "x": None if self.slopes is None else self.columns(rows)}


@dataclass(frozen=True, eq=False)
class SmoothLayout:
    """The variable of ``s(x)``, and the size of its basis."""

    term: Smooth
    variable: Variable
    size: int

    @property
    def sd_labels(self) -> list[str]:
        """The label of the term's SD."""
        return [self.term.label]

    def arguments(self, rows: Rows) -> dict[str, Any]:
        """Return the variable's values."""
        return {"x": self.variable.values(rows)}


@dataclass(frozen=True, eq=False)
class TemporalLayout:
    """The periods of an autoregression, a random walk or a season, and any units that have a series each."""

    term: Temporal | Seasonal
    calendar: Calendar
    by: Factor | None

    @property
    def kind(self) -> str:
        """The term's function in the formula."""
        return self.term.kind if isinstance(self.term, Temporal) else "season"

    @property
    def is_autoregression(self) -> bool:
        """Whether the term is ``ar1()`` or ``ar2()``."""
        return self.kind in ("ar1", "ar2")

    @property
    def sd_labels(self) -> list[str]:
        """The label of the term's SD, and then that of the SD of the units' straight lines, if they have any."""
        if self.kind == "rw2" and self.by is not None:
            return [self.term.label, f"{self.calendar.column}|{self.by.name}"]
        return [self.term.label]

    def arguments(self, rows: Rows) -> dict[str, Any]:
        """Return each row's period, and any unit."""
        time = {"time": self.calendar.codes(rows)}
        return time if self.by is None else time | {"by": self.by.codes(rows)}


@dataclass(frozen=True, eq=False)
class SpatialLayout:
    """The areas of ``leroux()`` or ``bym2()``, with the (edge, 2) codes of neighbours, and any periods."""

    term: Spatial
    areas: Factor
    edges: np.ndarray
    calendar: Calendar | None

    @property
    def sd_labels(self) -> list[str]:
        """The label of the term's SD."""
        return [self.term.label]

    def arguments(self, rows: Rows) -> dict[str, Any]:
        """Return each row's area, and any period. Raise `InputError` for an area that is not on the fit's map."""
        area = self.areas.codes(rows)
        problem = "is not on the fit's map. To estimate a new area, add a row for it with no response and refit."
        rows.table.refuse(rows.column(self.term.area), area >= len(self.areas), problem)
        return {"area": area} if self.calendar is None else {"area": area, "time": self.calendar.codes(rows)}


type Layout = GroupedLayout | SmoothLayout | TemporalLayout | SpatialLayout


def lay_out(term: MixedTerm, rows: Rows, dataset: Dataset) -> Layout:
    """Learn a term's groups, periods or areas from the fitted rows."""
    match term:
        case Grouped():
            slopes = None
            if term.slopes != "1":
                slopes = Design.learn(term.slopes, rows.covariates, rows.place, table=rows.table)
            return GroupedLayout(term, Factor.learn(term.groups, rows), slopes)
        case Smooth():
            variable = Variable(term.variable)
            n_distinct = len(np.unique(variable.values(rows)))
            return SmoothLayout(term, variable, term.size or min(DEFAULT_BASIS, n_distinct))
        case Temporal():
            by = None if term.by is None else Factor.learn((term.by,), rows)
            return TemporalLayout(term, Calendar.learn(term.time, rows), by)
        case Seasonal():
            return TemporalLayout(term, Calendar.learn(term.time, rows), by=None)
        case Spatial():
            calendar = None if term.time is None else Calendar.learn(term.time, rows)
            return SpatialLayout(term, *read_map(term.area, dataset), calendar)


def read_map(name: str, dataset: Dataset) -> tuple[Factor, np.ndarray]:
    """Return every area, with or without a usable row, and the (edge, 2) codes of the neighbours."""
    on_edges = [area for edge in dataset.edges for area in edge]
    areas = in_order([*pd.unique(dataset.table.ids(dataset.roles["unit"])), *on_edges])
    edges = pd.Index(areas, dtype=object).get_indexer(on_edges).reshape(-1, 2)
    return Factor((name,), [(area,) for area in areas]), edges
