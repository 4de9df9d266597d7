"""From a long table to each unit's series and covariates. Every check of the data is here."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import Design, covariate_values, formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import numbered
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.models.richards.data.counts import NewCounts, new_counts
from zoo.models.richards.data.series import Clock, Series
from zoo.models.spec import Options

MOST_RAISED = 0.25  # of the units, before a fit needs --baseline


class Prepared(NamedTuple):
    series: Series
    counts: NewCounts | None  # under --errors drift
    notes: list[str]
    warnings: list[str]

    @property
    def design(self) -> Design:
        return self.series.design


def read_rows(table: Table, roles: dict[str, str], clock: Clock, cumulate: bool) -> pd.DataFrame:
    """Columns unit, t and y in order, indexed by the table's rows."""
    response = roles["response"]
    rows = pd.DataFrame(
        {"unit": table.ids(roles["unit"]), "t": clock.read(table, roles["time"]), "y": table.numbers(response)}
    )
    table.refuse(
        roles["unit"],
        rows.duplicated(["unit", "t"]).to_numpy(),
        f"is duplicated: an earlier row has the same {roles['time']}. Add them up, or pick one with --where.",
    )
    if cumulate:
        table.refuse(
            response, rows["y"].isna().to_numpy(), "cannot be added up by --cumulate. Write 0 if there were none."
        )
    rows = rows.sort_values(["unit", "t"])
    return rows.assign(y=rows.groupby("unit")["y"].cumsum()) if cumulate else rows


def prepare(dataset: Dataset, options: Options) -> Prepared:
    series = _series(dataset, options)
    counts = new_counts(series, dataset.roles["response"]) if options["errors"] == "drift" else None
    return Prepared(series, counts, series.notes, series.warnings)


def robust_for(dataset: Dataset, options: Options) -> Options:
    """Sizes that are measured have no new counts to drift."""
    series = _series(replace(dataset, covariates="1"), options)
    errors = {} if series.whole else {"errors": "independent"}
    return errors | ({"baseline": True} if series.raised().mean() > MOST_RAISED else {})


def _series(dataset: Dataset, options: Options) -> Series:
    table, roles = dataset.table, dataset.roles
    notes: list[str] = []
    warnings: list[str] = []
    times = read_times(table, roles["time"])
    times.require_even_scale(roles["time"])
    clock = Clock(times.kind, times.values.min() - 1 if times.kind else 0.0)
    rows = read_rows(table, roles, clock, options["cumulate"])
    if options["cumulate"]:
        changes = rows.groupby("unit")["y"].diff().groupby(rows["unit"]).diff().dropna()
        if (changes < 0).mean() < 0.02:
            warnings.append(
                f"{roles['response']} hardly ever falls. If it is already a running total, drop --cumulate."
            )
        notes.append(
            f"Added up {roles['response']} over each unit's rows, from its first here. An absent row adds nothing."
        )
    rows = _usable(rows, roles["response"], options["pooling"], notes, warnings)
    units, unit = numbered(rows["unit"], dataset.id_order)
    rows, unit = rows.iloc[np.argsort(unit, kind="stable")], np.sort(unit)
    if options["pooling"] == "none" and formula_columns(dataset.covariates):
        raise InputError("--covariates explain differences between units, which --pooling none leaves alone. Drop one.")
    if options["pooling"] != "none" and len(units) < 2:
        raise InputError(f"There is one unit, {units[0]}, and nothing to pool it with. Use --pooling none.")
    hours = dataset.in_hours or dataset.time_origin
    series = Series(
        units,
        clock,
        unit,
        np.searchsorted(unit, np.arange(len(units) + 1)),
        rows["t"].to_numpy(dtype=float, copy=True),
        rows["y"].to_numpy(dtype=float, copy=True),
        *_covariates(dataset, units),
        not (clock.kind or hours or re.search("(?i)week|month|year|hour|min", roles["time"])),
        _groups(dataset, units),
        notes,
        warnings,
    )
    _remark(series, roles["response"], options["errors"])
    return series


def _usable(rows: pd.DataFrame, response: str, pooling: str, notes: list[str], warnings: list[str]) -> pd.DataFrame:
    if missing := int(rows["y"].isna().sum()):
        notes.append(f"Left out {counted(missing, 'row')} with no {response}.")
    by_unit = rows.groupby("unit")["y"]
    empty = by_unit.max().loc[lambda top: ~(top > 0)].index
    if len(empty):
        warnings.append(f"Left out, since {response} is never above zero: {listing(empty, 100)}.")
    rows = rows[~rows["unit"].isin(empty)].dropna()
    counts = rows.groupby("unit").size()
    if rows.empty or counts.max() < 3:
        raise InputError(f"No unit has three values of {response} with one above zero, so there is no curve to fit.")
    if pooling == "none" and len(short := counts.index[counts < 5]):
        raise InputError(
            f"A curve fitted alone needs five values, which {listing(short)} lack. Pool the units, or use --where."
        )
    return rows


def _covariates(dataset: Dataset, units: list[str]) -> tuple[Design, np.ndarray, np.ndarray]:
    table, columns = dataset.table, {}
    ids = table.ids(dataset.roles["unit"])
    for name in formula_columns(dataset.covariates):
        values = pd.Series(covariate_values(table, table.require(name, "--covariates"), dataset.covariates)).groupby(
            ids
        )
        distinct = values.nunique().loc[units]
        if (distinct > 1).any():
            raise InputError(
                f"Covariate '{name}' changes over time in {listing(distinct.index[distinct > 1], 3)}. This model's "
                "covariates describe whole units: give each unit one value, or remove it from --covariates."
            )
        if (distinct == 0).any():
            raise InputError(
                f"Covariate '{name}' is missing for {listing(distinct.index[distinct == 0])}. Fill it in, remove it "
                "from --covariates, or leave those units out with --where."
            )
        columns[name] = values.first().loc[units].to_numpy()
    frame = pd.DataFrame(columns, index=range(len(units)))
    design = Design.learn(dataset.covariates, frame, units.__getitem__, table=table)
    x, root = design.matrix(frame, units.__getitem__)[:, 1:], np.sqrt(len(units))
    for j in np.flatnonzero(np.ptp(x, axis=0) == 0):
        name = design.labels[j + 1].text
        raise InputError(f"Covariate '{name}' is the same for every unit. Remove it from --covariates.")
    return design, np.ascontiguousarray(x / root), design.scale[1:] * root


def _groups(dataset: Dataset, units: list[str]) -> list[str] | None:
    if (column := dataset.roles.get("group")) is None:
        return None
    labels = pd.Series(dataset.table.text(column)).replace("", None).groupby(dataset.table.ids(dataset.roles["unit"]))
    if len(mixed := labels.nunique().loc[units].loc[lambda count: count > 1]):
        raise InputError(f"--group {column} has two values for {listing(mixed.index, 3)}. Give each unit one.")
    groups = labels.first().loc[units].fillna("(none)").tolist()
    if len(set(groups)) < 2:
        raise InputError(f"--group {column} is {groups[0]} for every unit, so there is nothing to compare.")
    return groups


def _remark(series: Series, response: str, errors: str) -> None:
    """Add the notes and warnings about the shapes of the series."""
    units, label, steps = series.units, series.clock.label, series.steps
    kept = ", and is fitted as it is" * (errors != "drift")
    if len(falls := np.flatnonzero(steps < 0)):
        places = (
            f"{units[series.unit[k]]} at {label(series.t[k])}" for k in falls[np.argsort(steps[falls], kind="stable")]
        )
        series.notes.append(f"{response} falls {counted(len(falls), 'time')}{kept}. Largest first: {listing(places)}.")
    if len(level := np.array(units)[series.level()]):
        series.warnings.append(
            f"No growth beyond noise in {listing(level)}. Their rates and times mean nothing, and they widen what is "
            "pooled. If they are blanks, leave them out with --where."
        )
    if negative := int((series.y < 0).sum()):
        series.notes.append(f"{response} is negative in {counted(negative, 'row')}{kept}.")
    if np.mean(np.bincount(series.unit, steps) < 0.3 * np.bincount(series.unit, np.abs(steps))) > 0.5:
        series.warnings.append(
            f"{response} falls about as much as it rises, so it looks like new counts for each time, not running "
            "totals. If so these results mean nothing: run again with --cumulate."
        )
    series.notes.append(
        f"Fitted {counted(len(series.y), 'value')} from {counted(len(units), 'unit')}, {label(series.t.min())} to "
        f"{label(series.t.max())}, with {counted(len(series.covariates), 'covariate')}."
    )
