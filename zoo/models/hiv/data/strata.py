"""Indirect standardisation: rows that are split by strata become one for each area and period, whose exposure is the
count that it would expect at each stratum's rate in all the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.publishers.hidden import WIDEST
from zoo.io.tables.table import Table, as_text, id_key
from zoo.io.times.periods import read_times
from zoo.models.hiv.data.counts import read_counts, read_exposure, read_ranges
from zoo.models.spec import Options


def _strata(table: Table, roles: dict[str, str]) -> np.ndarray:
    columns = [table.require(column, "--strata") for column in table.factors(roles["strata"])]
    for column in columns:
        table.refuse(column, table.text(column) == "", "is not a stratum. Name it, even as 'unknown'.")
    parts = [pd.Series(table.text(column)).map(id_key) for column in columns]
    return parts[0].str.cat(parts[1:], sep=", ").to_numpy(dtype=object) if parts[1:] else parts[0].to_numpy()


def _ends(table: Table, roles: dict[str, str], options: Options, notes: list[str], warnings: list[str]) -> np.ndarray:
    """The least and the most that each row's count can be, as (row, 2), with nan where it is unknown."""
    counts, _, suppressed = read_counts(table, roles, options, notes)
    ends = np.column_stack([counts, counts])
    if suppressed.any() and options["likelihood"] == "gaussian":
        table.refuse(roles["response"], suppressed, "is suppressed, and --strata must add it up. Add --robust.")
    if suppressed.any():
        ranges = read_ranges(table, roles, options["suppressed"], counts, suppressed, notes, warnings)[0]
        ends[suppressed] = ranges[suppressed]
    return ends


@dataclass(frozen=True)
class Standard:
    roles: dict[str, str]
    options: Options
    rates: pd.Series  # by stratum

    @classmethod
    def of(
        cls, table: Table, roles: dict[str, str], options: Options, notes: list[str], warnings: list[str]
    ) -> "Standard":
        """A suppressed count enters the rates as the middle of its range."""
        counts, people = (
            _ends(table, roles, options, notes, warnings).mean(axis=1),
            read_exposure(table, roles["exposure"]),
        )
        known = pd.DataFrame({"counts": counts, "people": people}, _strata(table, roles)).dropna()
        if not known["counts"].any():
            raise InputError("No count is known to be above zero, so there is no rate to estimate.")
        totals = known.groupby(level=0).sum()
        notes.append(
            f"Expected counts come from the rates of {len(totals):,} strata of {roles['strata']} in all areas and "
            "periods, so a rate is a relative risk."
        )
        return cls(roles, options, totals["counts"] / totals["people"])

    def pooled(self, table: Table, notes: list[str]) -> Table:
        """A stratum with no count is left out of its cell's count and of its expected count alike. A table with no
        counts gives the expected ones alone."""
        roles = {role: own for role, name in self.roles.items() if (own := table.find(name))}
        if "exposure" not in roles:
            return table
        for role in ("unit", "time"):
            roles |= {role: table.require(self.roles[role], f"--{role}")} if role in self.roles else {}
        stratum, cell = _strata(table, self.roles), _cells(table, roles)
        repeated = pd.MultiIndex.from_arrays([cell, stratum]).duplicated()
        problem = f"repeats a row's {self.roles['strata']}. Name every column that splits the rows in --strata, as a*b."
        table.refuse(roles["unit"], repeated, problem + " Or name the period with --time." * ("time" not in roles))
        people, rates = read_exposure(table, roles["exposure"]), self.rates.reindex(stratum).to_numpy()
        used, columns = np.isfinite(people), _shared(table, roles, self.roles["strata"], cell)
        if "response" in roles and roles["response"] != roles["exposure"]:
            ends = _ends(table, roles, self.options, [], [])
            lacking = {"no count": used & np.isnan(ends[:, 0]), "no population": ~used & (ends[:, 0] > 0)}
            used &= table.usable(roles["unit"], lacking, notes)
            columns[roles["response"]] = _counts(*(np.bincount(cell, np.where(used, end, 0)) for end in ends.T))
            columns[roles["response"]][np.bincount(cell, used) == 0] = ""
            self._remark_on_gaps(table, cell, notes)
        table.refuse(roles["unit"], used & np.isnan(rates), "has a stratum that the fit has no rate for.")
        expected = np.bincount(cell, np.where(used, people * rates, 0))
        columns[roles["exposure"]] = np.array([as_text(float(own)) if own else "" for own in expected], dtype=object)
        if "status" in roles:
            columns[roles["status"]] = np.full(len(expected), "", dtype=object)
        return table.take(np.unique(cell, return_index=True)[1]).with_text(columns)

    def _remark_on_gaps(self, table: Table, cell: np.ndarray, notes: list[str]) -> None:
        if short := int((np.bincount(cell) < len(self.rates)).sum()):
            notes.append(
                f"In {counted(short, 'cell')} some strata have no row, and add nothing to the expected count. If they "
                "were left out for having no cases, put them back, or those risks are overstated."
            )


def _cells(table: Table, roles: dict[str, str]) -> np.ndarray:
    times = read_times(table, roles["time"]).values if "time" in roles else np.zeros(len(table))
    return pd.MultiIndex.from_arrays([table.ids(roles["unit"]), times]).factorize()[0]


def _counts(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """As a file would have them. A range that is too wide to use is no count at all."""
    spelled = (
        as_text(float(a)) if a == b else f">={a:.0f} <={b:.0f}" * bool(b - a <= WIDEST)
        for a, b in zip(low, high, strict=True)
    )
    return np.array(list(spelled), dtype=object)


def _shared(table: Table, roles: dict[str, str], strata: str, cell: np.ndarray) -> dict[str, np.ndarray]:
    """The other columns, in which a cell's rows that have a value agree."""
    apart = {*(roles.get(role) for role in ("unit", "time", "response", "exposure", "status"))}
    columns, varying = {}, []
    for column in (own for own in table.columns if own not in apart | {*map(table.find, table.factors(strata))}):
        values = pd.Series(table.text(column)).mask(table.text(column) == "").groupby(cell)
        columns[column] = values.first().fillna("").to_numpy(dtype=object)
        varying += [column] * bool(values.nunique().max() > 1)
    if varying:
        raise InputError(
            f"{listing(varying)} differs between the strata of one area and period, which are added up. Give each area "
            "one value, or name it in --strata."
        )
    return columns
