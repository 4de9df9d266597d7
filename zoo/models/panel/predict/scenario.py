"""The rows to predict: a user's own, or each unit's latest carried forward."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table, id_key
from zoo.io.times.periods import read_times
from zoo.latent import AR1Series
from zoo.models.panel.data import Counts, read_exposure
from zoo.models.panel.data.timing import places
from zoo.models.panel.study import Study

MOST_ROWS = 1_000_000
_AFRESH = "A new period's effect is drawn from the spread of the fitted ones, so no trend is continued."


class Parts(NamedTuple):
    """What a prediction needs of the model."""

    counts: Counts
    series: AR1Series | None  # the persistent errors
    study: Study | None

    @property
    def walks(self) -> bool:
        """Whether the period effects are a random walk."""
        return bool(self.series or self.study)


@dataclass(frozen=True)
class Rows:
    """`units` and `times` begin with the fitted ones; any after those are new."""

    units: list[str]
    times: list[object]
    unit: np.ndarray
    time: np.ndarray
    exposure: np.ndarray
    x: np.ndarray
    notes: list[str] = field(default_factory=list)

    @classmethod
    def fitted(cls, counts: Counts) -> "Rows":
        return cls(counts.units, counts.times, counts.unit, counts.time, counts.exposure, counts.x)

    def calendar(self, counts: Counts) -> np.ndarray:
        """The place of each of `times`."""
        return places(counts.periods, self.times, "time")


def _continued(model: Parts) -> str:
    errors = ", and each unit's error goes on from its last" * bool(model.series)
    return f"The period effects walk on with part of their recent drift{errors}."


def scenario(model: Parts, dataset: Dataset, horizon: int | None, table: Table | None) -> Rows:
    counts = model.counts
    if table is None:
        return _ahead(counts, dataset, horizon or 1, _continued(model) if model.walks else _AFRESH)
    if horizon is not None:
        raise InputError("Give --horizon or --data, not both: --data lists the rows to predict.")
    roles = dataset.roles
    ids, time_column = (
        table.ids(table.require(roles["unit"], "the fit's --unit")),
        table.require(roles["time"], "the fit's --time"),
    )
    times = read_times(table, time_column)
    table.refuse(time_column, np.full(len(table), times.kind != counts.time_kind), f"is not like {counts.times[0]}.")
    if model.walks:
        counts.periods.index(table, time_column)
    exposure, columns = (
        read_exposure(table, roles.get("exposure")),
        read_covariates(table, dataset.covariates, counts.columns),
    )
    for name in [*columns, *(table.factors(roles["exposure"]) if "exposure" in roles else [])]:
        column = table.require(name, "--covariates")
        lacking = columns[name].isna().to_numpy() if name in columns else table.missing(column)
        table.refuse(column, lacking, "is missing, and a prediction needs it. Fill it in, or remove the row.")

    known = {id_key(unit): unit for unit in counts.units}
    unit, units = pd.factorize(
        np.array([*counts.units, *(known.get(id_key(value), value) for value in ids)], dtype=object)
    )
    time, keys = pd.factorize(np.concatenate([counts.time_keys, times.values]))
    labels = [times.label(key) for key in keys]
    notes = [
        f"Not in the fit, so given an effect drawn like the others: {counted(len(new), kind)} ({listing(new)})."
        for kind, new in (("unit", units[len(counts.units) :]), ("period", labels[len(counts.times) :]))
        if len(new) and not (kind == "period" and model.walks)
    ]
    notes += [_continued(model)] * (model.walks and len(labels) > len(counts.times))
    x = counts.design.matrix(columns, table.origins[time_column].__getitem__)
    return Rows(list(units), labels, unit[len(counts.units) :], time[len(counts.times) :], exposure, x, notes)


def _ahead(counts: Counts, dataset: Dataset, horizon: int, how: str) -> Rows:
    latest = np.flatnonzero(counts.time == pd.Series(counts.time).groupby(counts.unit).transform("max").to_numpy())
    if horizon * len(latest) > MOST_ROWS:
        raise InputError(f"--horizon {horizon} would give more than {MOST_ROWS:,} forecasts.")
    periods = counts.periods
    last = places(periods, counts.times, "time")[-1]
    labels = [periods.label(last + 1 + h) for h in range(horizon)]
    rows, ahead = np.repeat(latest, horizon), np.tile(np.arange(horizon), len(latest))
    columns = counts.columns.iloc[rows].copy()
    for name in [name for name in columns if dataset.table.find(name) == dataset.roles["time"]]:
        columns[name] = np.array(labels, dtype=object if counts.time_kind else float)[ahead]
    x = counts.design.matrix(columns, lambda k: f"{counts.units[counts.unit[rows[k]]]} in {labels[ahead[k]]}")
    note = f"Each unit's latest exposure and covariates are carried forward. {how}"
    return Rows(
        counts.units,
        counts.times + labels,
        counts.unit[rows],
        len(counts.times) + ahead,
        counts.exposure[rows],
        x,
        [note],
    )
