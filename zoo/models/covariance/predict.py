"""Subjects' missing visits, given their observed ones."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io.table import Table
from zoo.io.times import read_times
from zoo.models.base import Draws
from zoo.models.content import quantiles
from zoo.models.covariance.data import Visits, grid, subjects
from zoo.models.covariance.results import means, patterns

_BLOCK = 200


def predict(
    v: Visits, roles: dict[str, str], draws: Draws, table: Table | None, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for every subject and time. One that was observed has its own value."""
    notes: list[str] = []
    units, group, y = (v.units, v.group, v.y) if table is None else _read(v, roles, table, notes)
    seen, mean = np.isfinite(y), means(draws)
    bounds = np.tile(y, (3, 1, 1))
    for m, known, own in patterns(group, seen):
        if known.all():
            continue
        order, size = np.argsort(~known, kind="stable"), int(known.sum())
        root, centre = np.linalg.cholesky(draws["covariance"][:, m][:, order][:, :, order]), mean[:, m, order, None]
        for block in np.split(own, range(_BLOCK, len(own), _BLOCK)):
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


def _read(
    v: Visits, fitted: dict[str, str], table: Table, notes: list[str]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    roles = {role: column if role == "group" else table.require(column, f"--{role}") for role, column in fitted.items()}
    units, unit, labels = subjects(table, roles)
    for label in sorted(set(labels) - set(v.groups)):
        raise InputError(f"{table.name} has the group '{label}', which the fit does not. {suggestion(label, v.groups)}")
    times = read_times(table, roles["time"])
    odd = ~np.isin(times.values, v.clock.values) | (times.kind != v.clock.kind)
    problem = f"is not one of the fitted times: {listing(v.times, 25)}."
    table.refuse(roles["time"], odd & (odd.all() | ~table.missing(roles["response"])), problem)
    if odd.any():
        notes.append(f"Left out {counted(int(odd.sum()), 'empty row')} at times that were not fitted.")
    rows, y = np.flatnonzero(~odd), np.full((len(units), len(v.times)), np.nan)
    given = grid(table.take(rows), roles, unit[rows], np.searchsorted(v.clock.values, times.values[rows]), y.shape[1])
    y[: len(given)] = given
    if again := sorted(set(units) & set(v.units)):
        notes.append(f"Only the visits in {table.name} are used, also for the fitted subjects {listing(again)}.")
    return units, np.array([v.groups.index(label) for label in labels]), y
