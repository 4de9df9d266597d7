"""Subjects' missing visits, given their observed ones."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.io.times.visits import Labels
from zoo.models.base import Draws
from zoo.models.content import quantiles
from zoo.models.covariance.data import Visits, grid, subjects
from zoo.models.covariance.results import expected, patterns

_BLOCK = 200
type Subjects = tuple[list[str], np.ndarray, np.ndarray, np.ndarray]  # their ids, groups, values and covariates


def predict(
    v: Visits, fitted: Dataset, draws: Draws, table: Table | None, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for every subject and time. One that was observed has its own value."""
    notes: list[str] = []
    units, group, y, x = _own(v, fitted) if table is None else _read(v, fitted, table, notes)
    seen = np.isfinite(y)
    if changing := v.covariates.changing:
        notes.append(
            f"Where a visit has no {listing(changing)}, the subject's last value stands in, or else its first."
        )
    bounds = np.tile(y, (3, 1, 1))
    for m, known, own in patterns(group, seen):
        if known.all():
            continue
        order, size = np.argsort(~known, kind="stable"), int(known.sum())
        root = np.linalg.cholesky(draws["covariance"][:, m][:, order][:, :, order])
        for block in np.split(own, range(_BLOCK, len(own), _BLOCK)):
            centre = expected(v, draws, group[block], x[block]).mT[:, order]
            past = np.linalg.solve(root[:, :size, :size], y[block][:, known].T - centre[:, :size])
            noise = np.concatenate([past, rng.standard_normal((len(root), len(order) - size, len(block)))], axis=1)
            filled = quantiles(centre[:, size:] + root[:, size:] @ noise, level)
            bounds[:, block[:, None], order[size:]] = filled.swapaxes(1, 2)
    frame = pd.DataFrame(
        {
            "unit": np.repeat(units, y.shape[1]),
            "group": np.array(v.groups)[group].repeat(y.shape[1]),
            "time": v.times * len(y),
            "status": np.where(seen, "observed", "predicted").ravel(),
            **dict(zip(("value", "lower", "upper"), bounds.reshape(3, -1), strict=True)),
        }
    )
    frame.attrs["notes"] = [
        *notes,
        f"{(~seen).sum():,} of {seen.size:,} visits are predicted, from the subject's observed ones, as if missing at "
        "random. The value is the median.",
        *["To predict other visits, give --data with subjects whose values are left empty."] * bool(seen.all()),
    ]
    if v.basis.shape[1] == len(v.times) and (blind := ~seen & (v.measured[group] == 0)).any():
        frame["status"] = np.where(blind.ravel(), "no data in group", frame["status"])
        frame.attrs["notes"].append("Where nobody in the group was measured, a prediction rests on the prior alone.")
    return frame


def _times(v: Visits, table: Table, column: str) -> np.ndarray:
    """Each row's place among the fitted times, or -1."""
    if isinstance(v.clock, Labels):
        return pd.Index(v.clock.values).get_indexer(v.clock.of(table, column))
    times = read_times(table, column)
    return pd.Index(v.clock.values if times.kind == v.clock.kind else []).get_indexer(times.values)


def _covariates(
    v: Visits, fitted: Dataset, table: Table, unit: np.ndarray, time: np.ndarray, units: list[str]
) -> np.ndarray:
    """From the rows whose subject and time are both known."""
    rows = (unit >= 0) & (time >= 0)
    frame = read_covariates(table, fitted.covariates, v.covariates.rows.frame)[rows]
    return v.covariates.everywhere(frame, unit[rows], time[rows], units)


def _own(v: Visits, fitted: Dataset) -> Subjects:
    table, roles = fitted.table, fitted.roles
    unit = pd.Index(v.units).get_indexer(table.ids(roles["unit"]))
    return v.units, v.group, v.y, _covariates(v, fitted, table, unit, _times(v, table, roles["time"]), v.units)


def _read(v: Visits, fitted: Dataset, table: Table, notes: list[str]) -> Subjects:
    roles = {role: own if role == "group" else table.require(own, f"--{role}") for role, own in fitted.roles.items()}
    units, unit, labels = subjects(table, roles, fitted.id_order)
    for label in sorted(set(labels) - set(v.groups)):
        raise InputError(f"{table.name} has the group '{label}', which the fit does not. {suggestion(label, v.groups)}")
    odd = (time := _times(v, table, roles["time"])) < 0
    problem = f"is not one of the fitted times: {listing(v.times, 25)}."
    table.refuse(roles["time"], odd & (odd.all() | ~table.missing(roles["response"])), problem)
    if odd.any():
        notes.append(f"Left out {counted(int(odd.sum()), 'empty row')} at times that were not fitted.")
    rows, y = np.flatnonzero(~odd), np.full((len(units), len(v.times)), np.nan)
    given = grid(table.take(rows), roles, unit[rows], time[rows], y.shape[1])
    y[: len(given)] = given
    if again := sorted(set(units) & set(v.units)):
        notes.append(f"Only the visits in {table.name} are used, also for the fitted subjects {listing(again)}.")
    group = np.array([v.groups.index(label) for label in labels])
    return units, group, y, _covariates(v, fitted, table, unit, time, units)
