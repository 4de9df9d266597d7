"""Rows to fit or to predict, and the readers that turn their columns into numbers and codes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.design import computed_columns, read_covariates
from zoo.io.formulas.expressions import EVALUATION_ERRORS, State, evaluate
from zoo.io.formulas.mixed import Expression
from zoo.io.formulas.terms import first_line, parse
from zoo.io.tables.order import in_order
from zoo.io.tables.spelling import MISSING_LABEL, id_key_for
from zoo.io.tables.table import Table
from zoo.models.glmm.spec import EACH_ROW


@dataclass(frozen=True, eq=False)
class Rows:
    """A table, with its covariates read as numbers or labels.

    Attributes
    ----------
    table : Table
    covariates : pd.DataFrame
    numbers : (row,) array of int
        Each row's position in the table that was read, from 1.
    """

    table: Table
    covariates: pd.DataFrame
    numbers: np.ndarray

    @classmethod
    def read(cls, table: Table, formula: str, fitted: pd.DataFrame | None = None) -> Self:
        """Read the columns of a formula of covariates, with the types of the `fitted` ones if those are given."""
        covariates = read_covariates(table, formula, fitted)
        for name in computed_columns(formula):
            if not pd.api.types.is_float_dtype(covariates[name]):
                covariates[name] = table.numbers(table.require(name, "--formula"))
        return cls(table, covariates, np.arange(1, len(table) + 1))

    def __len__(self) -> int:
        return len(self.table)

    def take(self, positions: np.ndarray) -> "Rows":
        """Return some of the rows."""
        covariates = self.covariates.iloc[positions].reset_index(drop=True)
        return Rows(self.table.take(positions), covariates, self.numbers[positions])

    def place(self, position: int) -> str:
        """Say where a row came from."""
        return str(self.table.row_origins[position])

    def column(self, name: str) -> str:
        """Return the table's spelling of a column that the formula names."""
        return self.table.require(name, "--formula")

    def ids(self, name: str) -> np.ndarray:
        """Read a column as ids."""
        if name == EACH_ROW:
            return self.numbers.astype(str).astype(object)
        return self.table.ids(self.column(name))

    def lacks_id(self, name: str) -> np.ndarray:
        """Return whether each row's id or time is missing. "None" is an ordinary id."""
        encoded = self.table.encoded(self.column(name))
        return encoded.is_among(MISSING_LABEL)[encoded.codes]


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression of the formula, with what its transforms learned from the first rows that it was given."""

    expression: Expression
    state: State = field(default_factory=dict)

    def values(self, rows: Rows) -> np.ndarray:
        """Return the expression's value in each row, or raise `InputError` if one is not a finite number."""
        label = self.expression.label
        (tree,) = parse(self.expression.formula).factors.values()
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(evaluate(tree, rows.covariates, self.state), dtype=float).reshape(len(rows))
        except EVALUATION_ERRORS as error:
            raise InputError(f"--formula: '{label}' is not one number for each row: {first_line(error)}") from None

        failed = np.flatnonzero(~np.isfinite(values))
        if len(failed):
            raise InputError(
                f"--formula: '{label}' is not a finite number for {rows.place(failed[0])} (the log of zero, perhaps). "
                "Change the term or the value."
            )
        return values


@dataclass(frozen=True, eq=False)
class Factor:
    """The groups that the ids in one or more columns make.

    Attributes
    ----------
    columns : tuple of str
    levels : list of tuple of str
        Each fitted group's ids, in the order of the groups' codes.
    """

    columns: tuple[str, ...]
    levels: list[tuple[str, ...]]

    @classmethod
    def learn(cls, columns: tuple[str, ...], rows: Rows) -> Self:
        """Find the groups in some rows."""
        ids = pd.DataFrame({name: rows.ids(name) for name in columns}, dtype=object).drop_duplicates()
        ranks = {name: pd.Index(in_order(ids[name]), dtype=object) for name in columns}
        ids = ids.sort_values(list(columns), key=lambda column: ranks[column.name].get_indexer(column))
        return cls(columns, list(ids.itertuples(index=False, name=None)))

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def name(self) -> str:
        """The factor as the formula spells it."""
        return ":".join(self.columns)

    @cached_property
    def labels(self) -> list[str]:
        """A distinct label for each group."""
        if len(self.columns) == 1:
            return [label for (label,) in self.levels]
        return [":".join(part.replace(":", r"\:") for part in level) for level in self.levels]

    def codes(self, rows: Rows) -> np.ndarray:
        """Return each row's group. Groups that were not fitted are numbered on from the last fitted group."""
        keys = []
        for name, fitted_ids in zip(self.columns, zip(*self.levels, strict=True), strict=True):
            key_of = id_key_for(fitted_ids)
            ids = np.concatenate([np.array(fitted_ids, dtype=object), rows.ids(name)])
            positions, distinct_ids = pd.factorize(ids)
            key_numbers, _ = pd.factorize(np.array([key_of(label) for label in distinct_ids], dtype=object))
            keys.append(key_numbers[positions])

        # The fitted groups are listed before the rows, so numbering by first appearance keeps their codes.
        frame = pd.DataFrame(dict(enumerate(keys)))
        codes = frame.groupby(list(frame.columns), sort=False).ngroup()
        return codes.to_numpy(dtype=np.int64)[len(self) :]
