"""Indirect standardisation.

Rows that are split by strata, such as age and sex, are pooled into one row for each area and period. The exposure of
the pooled row is the count that it would expect if each stratum had its rate in the whole of the data.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.publishers.hidden import WIDEST
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import as_text, id_key
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.models.hiv.data.counts import read_counts, read_exposure
from zoo.models.spec import Options
from zoo.models.suppression import drop_implausible, read_ranges, screens_ranges


@dataclass(frozen=True)
class Standardisation:
    """The rate of each stratum, and how to read a table that is split by the strata.

    Attributes
    ----------
    roles, options : dict
        Those of the fit.
    screens_ranges : bool
        Whether a suppressed count that cannot lie in its range is treated as missing.
    rates : Series
        Cases per head, by stratum.
    """

    roles: dict[str, str]
    options: Options
    screens_ranges: bool
    rates: pd.Series

    @classmethod
    def learn(cls, dataset: Dataset, options: Options, notes: list[str], warnings: list[str]) -> Self:
        """Estimate the strata's rates. A suppressed count enters them as the middle of its range."""
        table = dataset.table
        roles = dataset.roles
        screens = screens_ranges(dataset)
        strata = _stratum_labels(table, roles["strata"])
        low, high = _count_bounds(table, roles, options, strata, screens, notes, warnings)

        columns = {"counts": (low + high) / 2, "people": read_exposure(table, roles["exposure"])}
        known = pd.DataFrame(columns, index=strata).dropna()
        if not known["counts"].any():
            raise InputError("No count is known to be above zero, so there is no rate to estimate.")

        totals = known.groupby(level=0).sum()
        notes.append(
            f"Expected counts come from indirect standardisation on {len(totals):,} strata of {roles['strata']}, "
            "using the rates in all areas and periods together. Each rate is therefore a relative risk."
        )
        return cls(roles=roles, options=options, screens_ranges=screens, rates=totals["counts"] / totals["people"])

    def pool(self, table: Table, notes: list[str]) -> Table:
        """Add up the strata of each area and period.

        A stratum with no count is left out of its cell's count and of its expected count alike. A table of future
        populations gives expected counts alone, and a table without populations is returned as it is.
        """
        roles = self._roles_in(table)
        if "exposure" not in roles:
            return table

        strata = _stratum_labels(table, self.roles["strata"])
        cell = cell_numbers(table, roles)
        problem = (
            f"has two rows for the same {self.roles['strata']}. Name every column that splits the rows in --strata, "
            "as a*b."
        )
        if "time" not in roles:
            problem += " Or name the period with --time."
        table.refuse(roles["unit"], pd.MultiIndex.from_arrays([cell, strata]).duplicated(), problem)

        people = read_exposure(table, roles["exposure"])
        used = np.isfinite(people)
        columns = _cell_level_columns(table, roles, self.roles["strata"], cell)

        if "response" in roles and roles["response"] != roles["exposure"]:
            low, high = _count_bounds(table, roles, self.options, strata, self.screens_ranges, [], [])
            reasons = {"no count": used & np.isnan(low), "no population": ~used & (low > 0)}
            used &= table.usable(roles["unit"], reasons, notes)
            columns[roles["response"]] = _pooled_counts(low, high, used, cell)
            self._note_absent_strata(cell, notes)

        rates = self.rates.reindex(strata).to_numpy()
        table.refuse(roles["unit"], used & np.isnan(rates), "has a stratum that the fit has no rate for.")
        expected = np.bincount(cell, np.where(used, people * rates, 0))
        expected_text = [as_text(float(count)) if count else "" for count in expected]
        columns[roles["exposure"]] = np.array(expected_text, dtype=object)
        if "status" in roles:
            columns[roles["status"]] = np.full(len(expected), "", dtype=object)

        _, first_rows = np.unique(cell, return_index=True)
        return table.take(first_rows).with_text(columns)

    def _roles_in(self, table: Table) -> dict[str, str]:
        """Return the roles that this table has, in its own spelling."""
        roles = {}
        for role, name in self.roles.items():
            column = table.find(name)
            if role in ("unit", "time") and table.find(self.roles["exposure"]):
                roles[role] = table.require(name, f"--{role}")
            elif column:
                roles[role] = column
        return roles

    def _note_absent_strata(self, cell: np.ndarray, notes: list[str]) -> None:
        n_incomplete = int((np.bincount(cell) < len(self.rates)).sum())
        if n_incomplete:
            notes.append(
                f"In {counted(n_incomplete, 'cell')} some strata have no row, and add nothing to the expected count. "
                "If those rows were left out because they had no cases, add --absent zero. Otherwise the relative "
                "risks of those cells will be too high."
            )


def cell_numbers(table: Table, roles: dict[str, str]) -> np.ndarray:
    """Number the combinations of area and period, and return each row's number."""
    cell, _ = pd.MultiIndex.from_arrays([table.ids(roles["unit"]), _period_numbers(table, roles)]).factorize()
    return cell


def _period_numbers(table: Table, roles: dict[str, str]) -> np.ndarray:
    if "time" not in roles:
        return np.zeros(len(table), dtype=np.int64)
    _, numbers = np.unique(read_times(table, roles["time"]).values, return_inverse=True)
    return numbers


def _stratum_labels(table: Table, product: str) -> np.ndarray:
    """Return each row's stratum, such as "F, old" for the product "sex*age"."""
    parts = []
    for name in table.factors(product):
        column = table.require(name, "--strata")
        table.refuse(column, table.text(column) == "", "is not a stratum. Name it, even as 'unknown'.")
        parts.append([id_key(value) for value in table.text(column)])
    return np.array([", ".join(labels) for labels in zip(*parts, strict=True)], dtype=object)


def _count_bounds(
    table: Table,
    roles: dict[str, str],
    options: Options,
    strata: np.ndarray,
    screens: bool,
    notes: list[str],
    warnings: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most that each row's count can be, with nan where the count is unknown."""
    rows = read_counts(table, roles, options, notes)
    if not rows.suppressed.any():
        return rows.counts, rows.counts
    if options["likelihood"] == "gaussian":
        table.refuse(
            roles["response"],
            rows.suppressed,
            "is suppressed, and the Gaussian likelihood cannot add up suppressed strata. Add --robust.",
        )

    ranges = read_ranges(table, roles, options["suppressed"], rows, notes, warnings)
    if screens and "time" in roles:
        series, _ = pd.MultiIndex.from_arrays([table.ids(roles["unit"]), strata]).factorize()
        rows = drop_implausible(table, roles, rows, ranges, series, _period_numbers(table, roles), warnings)
    return np.where(rows.suppressed, ranges.low, rows.counts), np.where(rows.suppressed, ranges.high, rows.counts)


def _pooled_counts(low: np.ndarray, high: np.ndarray, used: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Spell each cell's total as a file would: as a number, as a range, or as nothing if too little is known."""
    least_totals = np.bincount(cell, np.where(used, low, 0))
    greatest_totals = np.bincount(cell, np.where(used, high, 0))
    spelled = []
    for least, greatest, n_used in zip(least_totals, greatest_totals, np.bincount(cell, used), strict=True):
        if n_used == 0 or greatest - least > WIDEST:
            spelled.append("")
        elif least == greatest:
            spelled.append(as_text(float(least)))
        else:
            spelled.append(f">={least:.0f} <={greatest:.0f}")
    return np.array(spelled, dtype=object)


def _cell_level_columns(table: Table, roles: dict[str, str], strata: str, cell: np.ndarray) -> dict[str, np.ndarray]:
    """Return each cell's value of the covariates and other columns, on which the rows of a cell must agree."""
    pooled_otherwise = {roles.get(role) for role in ("unit", "time", "response", "exposure", "status")}
    pooled_otherwise.update(table.find(name) for name in table.factors(strata))

    columns = {}
    varying = []
    for column in table.columns:
        if column in pooled_otherwise:
            continue
        text = table.text(column)
        by_cell = pd.Series(text).mask(text == "").groupby(cell)
        columns[column] = by_cell.first().fillna("").to_numpy(dtype=object)
        if by_cell.nunique().max() > 1:
            varying.append(column)

    if varying:
        raise InputError(
            f"{listing(varying)} differs between the strata of one area and period, but the strata are added up into "
            "one row. Give the column one value for each area and period, or name the column in --strata."
        )
    return columns
