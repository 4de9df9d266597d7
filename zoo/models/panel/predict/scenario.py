"""The rows to predict: those of a user's table, or each unit's latest rows carried forward."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table, id_key_for
from zoo.io.times.periods import read_times
from zoo.models.panel.data import PanelData, read_exposure
from zoo.models.panel.data.timing import dates_of
from zoo.models.panel.terms import PanelTerms

# A horizon that would give more forecasts than this is taken for a mistake.
MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Rows:
    """Rows to predict, with the attributes of `PanelData` that have these names.

    `units` and `times` begin with the fitted ones. Any that follow are new.
    """

    units: list[str]
    times: list[object]
    unit: np.ndarray
    time: np.ndarray
    exposure: np.ndarray
    x: np.ndarray
    notes: list[str] = field(default_factory=list)

    @classmethod
    def fitted(cls, data: PanelData) -> Self:
        """Return the rows that were fitted."""
        return cls(data.units, data.times, data.unit, data.time, data.exposure, data.x)

    def calendar(self, data: PanelData) -> np.ndarray:
        """Return the date of each of `times` on the fitted calendar."""
        return dates_of(data.periods, self.times, "time")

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
    errors = ", and each unit's error goes on from its last" if terms.errors == "persistent" else ""
    return f"The period effects walk on with part of their recent drift{errors}."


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
    columns = read_covariates(table, dataset.covariates, data.columns)
    _refuse_missing_values(table, columns, roles.get("exposure"))

    # The fitted units and periods keep their numbers, and new ones come after them.
    key = id_key_for(data.units)
    fitted_spelling = {key(unit): unit for unit in data.units}
    respelled_ids = [fitted_spelling.get(key(unit), unit) for unit in ids]
    unit, units = pd.factorize(np.array([*data.units, *respelled_ids], dtype=object))
    time, time_keys = pd.factorize(np.concatenate([data.time_keys, times.values]))
    time_labels = [times.label(time_key) for time_key in time_keys]

    return Rows(
        units=list(units),
        times=time_labels,
        unit=unit[len(data.units) :],
        time=time[len(data.times) :],
        exposure=exposure,
        x=data.design.matrix(columns, table.origins[time_column].__getitem__),
        notes=_notes_on_new_labels(terms, list(units[len(data.units) :]), time_labels[len(data.times) :]),
    )


def _refuse_missing_values(table: Table, covariates: pd.DataFrame, exposure: str | None) -> None:
    exposure_columns = table.factors(exposure) if exposure else []
    for name in [*covariates, *exposure_columns]:
        column = table.require(name, "--covariates")
        is_missing = covariates[name].isna().to_numpy() if name in covariates else table.missing(column)
        table.refuse(column, is_missing, "is missing, and a prediction needs it. Fill it in, or remove the row.")


def _notes_on_new_labels(terms: PanelTerms, new_units: list[str], new_times: list[object]) -> list[str]:
    drawn_afresh = "Not in the fit, so given an effect drawn like the others"
    notes = []
    if new_units:
        notes.append(f"{drawn_afresh}: {counted(len(new_units), 'unit')} ({listing(new_units)}).")
    if new_times and terms.has_period_walk:
        notes.append(_note_on_new_periods(terms))
    elif new_times:
        notes.append(f"{drawn_afresh}: {counted(len(new_times), 'period')} ({listing(new_times)}).")
    return notes
