"""The rows to predict: those of a user's table, or each unit's latest rows carried forward."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import formula_columns, read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import id_key_for
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.models.panel.data import PanelData, read_exposure
from zoo.models.panel.data.clusters import cluster_ids
from zoo.models.panel.data.starts import is_in_force, read_starts, with_indicator
from zoo.models.panel.data.timing import dates_of, first_treated_dates, nearest_dates
from zoo.models.panel.terms import PanelTerms

# A horizon that would give more forecasts than this is taken for a mistake.
MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Rows:
    """Rows to predict, with the attributes of `PanelData` that have these names.

    `units` and `times` begin with the fitted ones. Any that follow are new. New clusters too are numbered after
    the fitted ones.
    """

    units: list[str]
    times: list[object]
    unit: np.ndarray
    time: np.ndarray
    cluster: np.ndarray
    exposure: np.ndarray
    x: np.ndarray
    notes: list[str] = field(default_factory=list)

    @classmethod
    def fitted(cls, data: PanelData) -> Self:
        """Return the rows that were fitted."""
        return cls(data.units, data.times, data.unit, data.time, data.cluster, data.exposure, data.x)

    def calendar(self, data: PanelData) -> np.ndarray:
        """Return the date of each of `times` on the fitted calendar."""
        return dates_of(data.periods, self.times, "time")

    def dates(self, data: PanelData) -> np.ndarray:
        """Return each row's date on the fitted calendar."""
        return self.calendar(data)[self.time]

    def labels(self) -> pd.DataFrame:
        """Return each row's `unit` and `time`."""
        return pd.DataFrame({"unit": np.array(self.units)[self.unit], "time": np.array(self.times)[self.time]})


def rows_to_predict(terms: PanelTerms, dataset: Dataset, horizon: int | None, table: Table | None) -> Rows:
    """Return the rows of `table`, or else those of the next `horizon` periods, which is 1 by default.

    Raises
    ------
    InputError
        If both are given, or if the table lacks a value that a prediction needs.
    """
    if table is None:
        return _future_rows(terms, dataset, horizon or 1)
    if horizon is not None:
        raise InputError("Give --horizon or --data, not both: --data lists the rows to predict.")
    return _rows_of_table(terms, dataset, table)


def _note_on_new_periods(terms: PanelTerms) -> str:
    if not terms.has_period_walk:
        return "A new period's effect is drawn from the spread of the fitted ones, so no trend is continued."
    errors = ", and each unit's error continues from its last value" if terms.errors == "persistent" else ""
    return f"The period effects continue as a random walk with part of their recent drift{errors}."


def _future_rows(terms: PanelTerms, dataset: Dataset, horizon: int) -> Rows:
    data = terms.data
    latest = np.flatnonzero(data.is_latest)
    if horizon * len(latest) > MOST_ROWS:
        raise InputError(f"--horizon {horizon} would give more than {MOST_ROWS:,} forecasts.")

    periods = data.periods
    last_date = dates_of(periods, data.times, "time")[-1]
    new_times = [periods.label(last_date + 1 + step) for step in range(horizon)]
    source_row = np.repeat(latest, horizon)
    new_time = np.tile(np.arange(horizon), len(latest))

    # The time itself is the one covariate that is not carried forward.
    columns = data.columns.iloc[source_row].copy()
    for name in data.columns:
        if dataset.table.find(name) == dataset.roles["time"]:
            columns[name] = np.array(new_times, dtype=object if data.time_kind else float)[new_time]

    unit = data.unit[source_row]
    return Rows(
        units=data.units,
        times=data.times + new_times,
        unit=unit,
        time=len(data.times) + new_time,
        cluster=data.cluster[source_row],
        exposure=data.exposure[source_row],
        x=data.design.matrix(columns, lambda row: f"{data.units[unit[row]]} in {new_times[new_time[row]]}"),
        notes=[f"Each unit's latest exposure and covariates are carried forward. {_note_on_new_periods(terms)}"],
    )


def _rows_of_table(terms: PanelTerms, dataset: Dataset, table: Table) -> Rows:
    data = terms.data
    roles = dataset.roles
    ids = table.ids(table.require(roles["unit"], "the fit's --unit"))
    time_column = table.require(roles["time"], "the fit's --time")
    times = read_times(table, time_column)
    table.refuse(time_column, np.full(len(table), times.kind != data.time_kind), f"is not like {data.times[0]}.")
    if terms.has_period_walk:
        data.periods.index(table, time_column)  # This refuses a time that is not on the fitted calendar.

    exposure = read_exposure(table, roles.get("exposure"))
    columns = covariates_of(data, dataset, table)
    _refuse_missing_values(table, columns, roles.get("exposure"))

    # The fitted units and periods keep their numbers, and new ones come after them.
    key = id_key_for(data.units)
    fitted_spelling = {key(unit): unit for unit in data.units}
    respelled_ids = [fitted_spelling.get(key(unit), unit) for unit in ids]
    unit, units = pd.factorize(np.array([*data.units, *respelled_ids], dtype=object))
    time, time_keys = pd.factorize(np.concatenate([data.time_keys, times.values]))
    time_labels = [times.label(time_key) for time_key in time_keys]

    unit = unit[len(data.units) :]
    rows = Rows(
        units=list(units),
        times=time_labels,
        unit=unit,
        cluster=_clusters(data, table, unit),
        time=time[len(data.times) :],
        exposure=exposure,
        x=data.design.matrix(columns, lambda row: table.origins[time_column][row]),
        notes=_notes_on_new_labels(terms, list(units[len(data.units) :]), time_labels[len(data.times) :]),
    )
    return _with_anticipation(data, dataset, table, rows)


def _has_dated_policy(data: PanelData, dataset: Dataset) -> bool:
    """Whether the policy's covariate is not the user's, but was made from --policy-start."""
    return data.policy is not None and data.policy.column not in formula_columns(dataset.covariates)


def covariates_of(data: PanelData, dataset: Dataset, table: Table) -> pd.DataFrame:
    """Read the fit's covariates from a table of rows to predict."""
    if data.policy is not None and _has_dated_policy(data, dataset):
        table = with_indicator(table, data.policy.column, is_in_force(table, dataset.roles))
    return read_covariates(table, data.design.formula, data.columns)


def _clusters(data: PanelData, table: Table, unit: np.ndarray) -> np.ndarray:
    """Return each row's cluster. A fitted unit stays in its cluster, and the table must give that of a new unit."""
    clusters = data.clusters
    if clusters is None:
        return unit

    is_new = unit >= len(data.units)
    cluster = np.zeros_like(unit)
    cluster[~is_new] = clusters.of_unit[unit[~is_new]]
    if is_new.any():
        column = table.require(clusters.column, "the fit's --cluster, which a new unit needs")
        ids = cluster_ids(table.take(np.flatnonzero(is_new)), column, unit[is_new])
        key = id_key_for(clusters.labels)
        codes, _ = pd.factorize(np.array([key(label) for label in [*clusters.labels, *ids]], dtype=object))
        cluster[is_new] = codes[len(clusters.labels) :]
    return cluster


def scenario_starts(data: PanelData, rows: Rows, is_on: np.ndarray, lead: int = 0) -> np.ndarray:
    """Return the date at which the policy takes effect in each of `rows.units`, or a date after all others.

    A unit adopts the policy at its first row that has the policy: either among `rows`, or among the fitted rows whose
    unit and period are not being predicted.

    Parameters
    ----------
    data : PanelData
    rows : Rows
    is_on : (row,) array of bool
    lead : int
        0 if `is_on` includes the rows that anticipate the policy, and otherwise the periods of anticipation.
    """
    adoption = data.adoption
    assert adoption is not None
    period_count = len(rows.times)
    is_replaced = np.isin(data.unit * period_count + data.time, rows.unit * period_count + rows.time)
    was_on = adoption.since >= lead
    first_on = np.minimum(
        first_treated_dates(rows.unit, rows.dates(data), is_on, len(rows.units)),
        first_treated_dates(data.unit, data.date, was_on & ~is_replaced, len(rows.units)),
    )

    # A unit whose first such row is as it was fitted keeps its fitted date, which an unusable row may have given.
    fitted_first_on = first_treated_dates(data.unit, data.date, was_on, len(data.units))
    is_as_fitted = np.flatnonzero(first_on[: len(data.units)] == fitted_first_on)
    start = first_on - lead
    start[is_as_fitted] = adoption.start[is_as_fitted]
    return start


def _with_anticipation(data: PanelData, dataset: Dataset, table: Table, rows: Rows) -> Rows:
    """Turn the policy on in the rows that come shortly before their unit adopts it."""
    adoption = data.adoption
    if adoption is None or not adoption.anticipation:
        return rows

    switch = adoption.switch
    is_on = switch.dose(rows.x) != 0
    if _has_dated_policy(data, dataset):
        adoption_date = nearest_dates(read_starts(table, dataset.roles), data.time_keys, data.calendar)
        start = adoption_date - adoption.anticipation
    else:
        start = scenario_starts(data, rows, is_on, lead=adoption.anticipation)[rows.unit]

    periods_since = rows.dates(data) - start
    x = rows.x.copy()
    x[(periods_since >= 0) & (periods_since < adoption.anticipation), switch.column] = switch.on
    return replace(rows, x=x)


def _refuse_missing_values(table: Table, covariates: pd.DataFrame, exposure: str | None) -> None:
    exposure_columns = table.factors(exposure) if exposure else []
    for name in [*covariates.columns[covariates.isna().any()], *exposure_columns]:
        column = table.require(name, "--covariates")
        is_missing = covariates[name].isna().to_numpy() if name in covariates else table.missing(column)
        table.refuse(column, is_missing, "is missing, and a prediction needs it. Fill it in, or remove the row.")


def _notes_on_new_labels(terms: PanelTerms, new_units: list[str], new_times: list[object]) -> list[str]:
    drawn_afresh = "Not in the fit, so given a new random effect"
    notes = []
    if new_units:
        notes.append(f"{drawn_afresh}: {counted(len(new_units), 'unit')} ({listing(new_units)}).")
    if new_times and terms.has_period_walk:
        notes.append(_note_on_new_periods(terms))
    elif new_times:
        notes.append(f"{drawn_afresh}: {counted(len(new_times), 'period')} ({listing(new_times)}).")
    return notes
