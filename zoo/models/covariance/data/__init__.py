"""Subjects' measurements on a shared schedule, and the least-squares fit that sets their scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import IdOrder, numbered
from zoo.io.tables.table import Table, as_text
from zoo.io.times.periods import Times
from zoo.io.times.visits import Labels, read_visits
from zoo.models.covariance.data.arms import reference_of
from zoo.models.covariance.data.covariates import Covariates, Rows, about_means, learn
from zoo.models.covariance.spec.settings import FLAT, VARIANCE_PRIORS
from zoo.models.spec import Options

MOST_TIMES, MOST_GROUPS = 60, 200
_SCHEDULE = "This model needs one schedule of visits for all subjects: give --time a visit number, or round the times."


@dataclass(frozen=True)
class Visits:
    units: list[str]
    groups: list[str]
    clock: Times  # the distinct times, in order
    group: np.ndarray
    y: np.ndarray  # (subject, time), with nan where there is no measurement
    seen: np.ndarray
    basis: np.ndarray  # (time, coefficient) of the mean
    centre: float
    scale: float
    fitted: np.ndarray  # (group, coefficient), by least squares on the centred and scaled data
    covariates: Covariates
    slopes: np.ndarray  # theirs, likewise
    reference: int  # the group that the others are compared with
    notes: list[str]
    warnings: list[str]

    @property
    def times(self) -> list[Any]:
        return [self.clock.label(value) for value in self.clock.values]

    @property
    def residuals(self) -> np.ndarray:
        """About the least-squares fit, on the scaled data."""
        fitted = (self.fitted @ self.basis.T)[self.group] + self.covariates.x @ self.slopes
        return (self.y - self.centre) / self.scale - fitted

    @property
    def last(self) -> np.ndarray:
        """The place of each subject's last measurement."""
        return (self.seen * np.arange(self.seen.shape[1])).max(axis=1)

    @property
    def present(self) -> np.ndarray:
        """How many subjects of each group have not dropped out by each time."""
        counts = np.zeros((len(self.groups), self.seen.shape[1]))
        np.add.at(counts, self.group, self.last[:, None] >= np.arange(counts.shape[1]))
        return counts

    @property
    def measured(self) -> np.ndarray:
        """How many subjects of each group were measured at each time."""
        return np.array([self.seen[self.group == m].sum(axis=0) for m in range(len(self.groups))])


def group_labels(table: Table, named: str | None) -> np.ndarray:
    if named is None:
        return np.full(len(table), "all", dtype=object)
    columns = [table.require(column, "--group") for column in table.factors(named)]
    for column in columns:
        unknown = table.missing(column) & ~table.matches(column, "none")
        table.refuse(column, unknown, "is not a group. Give the subject its group, or name such subjects 'unknown'.")
    parts = [table.ids(column) for column in columns]
    if len(columns) == 1:
        return parts[0]
    return np.array(["/".join(values) for values in zip(*parts, strict=True)], dtype=object)


def subjects(table: Table, roles: dict[str, str], id_order: IdOrder) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The subjects, each row's subject and each subject's group label."""
    units, unit = numbered(table.ids(roles["unit"]), id_order)
    first = np.unique(unit, return_index=True)[1]
    labels = group_labels(table, roles.get("group"))
    for row in np.flatnonzero(labels != labels[first][unit])[:1]:
        places = table.origins[roles["unit"]]
        raise InputError(
            f"Subject '{units[unit[row]]}' is in two groups: '{labels[first[unit[row]]]}' ({places[first[unit[row]]]}) "
            f"and '{labels[row]}' ({places[row]}). A subject has one group; if ids start again in each group, make "
            "them distinct."
        )
    return units, unit, labels[first]


def grid(table: Table, roles: dict[str, str], unit: np.ndarray, time: np.ndarray, size: int) -> np.ndarray:
    """The response as (subject, time)."""
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(unit * size + time, return_index=True)[1]] = False
    table.refuse(roles["time"], repeated, "repeats a visit of this subject. Keep one row for each subject and time.")
    y = np.full((unit.max() + 1, size), np.nan)
    y[unit, time] = table.numbers(roles["response"])
    return y


def prepare(dataset: Dataset, options: Options) -> Visits:
    table, roles, notes = dataset.table, dataset.roles, []
    if "group" not in roles:
        notes.append("There is no --group, so all the subjects are one group.")
    if options["garp_prior"] in FLAT and options["variance_prior"] != VARIANCE_PRIORS[0]:
        raise InputError(f"--garp-prior {options['garp_prior']} covers the variances too, so remove --variance-prior.")
    units, unit, labels = subjects(table, roles, dataset.id_order)
    times = read_visits(table, roles["time"], options["visits"])
    values, time = np.unique(times.values, return_inverse=True)
    if len(values) > MOST_TIMES:
        raise InputError(
            f"'{roles['time']}' has {len(values):,} different times; the limit is {MOST_TIMES}. {_SCHEDULE}"
        )
    y = grid(table, roles, unit, time, len(values))
    frame = read_covariates(table, dataset.covariates)
    used = np.isfinite(y[unit, time])
    lacking = {f"no {column}": used & frame[column].isna().to_numpy() for column in frame}
    used &= table.usable(roles["unit"], lacking, notes)
    y[unit[~used], time[~used]] = np.nan
    kept, measured = np.isfinite(y).any(axis=1), np.isfinite(y).any(axis=0)
    if not kept.all():
        notes.append(f"Left out the subjects with no measurement: {listing(np.array(units)[~kept])}.")
    if not measured.all():
        notes.append(f"Left out the times with no measurement: {listing(map(times.label, values[~measured]))}.")
    y, units, clock = y[kept][:, measured], np.array(units)[kept].tolist(), replace(times, values=values[measured])
    if min(y.shape) < 2:
        raise InputError(
            f"A covariance needs two or more subjects and times; there are {counted(len(y), 'subject')} and "
            f"{counted(y.shape[1], 'time')} with measurements."
        )
    groups, group = numbered(labels[kept], dataset.id_order)
    if len(groups) > MOST_GROUPS:
        raise InputError(f"--group makes {len(groups):,} groups; the limit is {MOST_GROUPS}. Merge some.")
    seen, basis = np.isfinite(y), _basis(options["mean"], clock.values)
    centre = float(np.nanmean(y)) if basis.size else 0.0
    _require_schedule(seen, units, [clock.label(value) for value in clock.values], roles["time"])
    unit, time = (np.cumsum(kept) - 1)[unit[used]], (np.cumsum(measured) - 1)[time[used]]
    rows = Rows(frame[used].reset_index(drop=True), table.origins[roles["unit"]][used], unit, group[unit], time)
    factors = table.factors(roles["group"]) if "group" in roles else []
    covariates = learn(dataset.covariates, rows, basis, factors, table, notes)
    fitted, slopes, scale = _least_squares(y - centre, covariates, basis, roles["response"])
    order = table.order(roles.get("group", ""))
    reference = reference_of(groups, options["reference"], notes if basis.size else [], order)
    visits = Visits(
        units, groups, clock, group, y, seen, basis, centre, scale, fitted, covariates, slopes, reference, notes, []
    )
    _require_variation(visits, roles["time"], options["mean"])
    _describe(visits, options["mean"])
    return visits


def _basis(mean: str, times: np.ndarray) -> np.ndarray:
    if not mean.startswith("poly:"):
        return np.eye(len(times))[:, : 0 if mean == "zero" else None].copy()
    degree = int(mean.removeprefix("poly:"))
    if degree >= len(times):
        raise InputError(f"--mean {mean} has more terms than the {len(times)} times. Use --mean group-time.")
    powers = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, degree)
    orthogonal, triangle = np.linalg.qr(powers)
    return orthogonal * np.sign(np.diag(triangle)) * np.sqrt(len(times))


def _least_squares(
    y: np.ndarray, covariates: Covariates, basis: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each group's coefficients and the covariates', in units of the pooled SD about them, and that SD."""
    rows = covariates.rows
    left, fitted, rank = about_means(np.dstack([y, covariates.x])[rows.unit, rows.time], rows, basis)
    slopes = np.linalg.lstsq(left[:, 1:], left[:, 0])[0]
    both = np.r_[1.0, -slopes]
    scale = np.sqrt(np.sum((left @ both) ** 2) / max(len(left) - rank - len(slopes), 1))
    if not scale > 1e-10 * np.nanmax(np.abs(y)):
        raise InputError(
            f"'{name}' does not vary about the groups' means{' and the covariates' * bool(len(slopes))}, so it has no "
            "covariance to estimate. If each group "
            "is one subject, check --group."
        )
    return fitted @ both / scale, slopes / scale, float(scale)


def _require_schedule(seen: np.ndarray, units: list[str], times: list[Any], column: str) -> None:
    present = np.maximum.accumulate(seen[:, ::-1], axis=1).sum(axis=0)[::-1]
    for t, count in enumerate(seen.sum(axis=0)):
        if count == 1 and present[t] > 2:
            raise InputError(
                f"Only subject '{units[seen[:, t].argmax()]}' has {column} {times[t]}, of the {present[t]:.0f} "
                f"still in the study. {_SCHEDULE}"
            )
        if t and not (seen[:, t - 1] & seen[:, t]).any():
            raise InputError(f"No subject was measured at both {column} {times[t - 1]} and {times[t]}. {_SCHEDULE}")


def _require_variation(v: Visits, column: str, mean: str) -> None:
    """Refuse what would leave an innovation variance at zero, or a mean with nothing to hold it."""
    for m, t in np.argwhere((v.measured == 0) & (v.present > 0))[: int(mean == "group-time")]:
        raise InputError(
            f"Nobody in group '{v.groups[m]}' was measured at {column} {as_text(v.times[t])}, though some were later, "
            "so it has no mean there. Leave that time out with --where, or give a --mean such as quadratic."
        )
    for m, name in enumerate(v.groups):
        own = (v.y[v.group == m] - v.centre) / v.scale
        for t in range(own.shape[1]):
            rows = own[np.isfinite(own[:, : t + 1]).all(axis=1), : t + 1]
            if len(rows) < t + 5:  # a few rounded values may fit exactly by chance
                continue
            past = np.column_stack([np.ones(len(rows)), rows[:, :t]])
            if np.abs(rows[:, t] - past @ np.linalg.lstsq(past, rows[:, t])[0]).max() < 1e-9:
                how = "is the same for everyone" if np.ptp(rows[:, t]) < 1e-9 else "follows exactly from earlier ones"
                raise InputError(
                    f"In group '{name}' the value at {column} {as_text(v.times[t])} {how}, as with a change from "
                    "baseline or a copied value, so the covariance is singular. Leave that time out, with --from or "
                    "--where."
                )
    _refuse_explained(v, column)
    about = v.scale * v.residuals
    still = (np.nanmax(np.abs(about), axis=0) < 1e-9 * v.scale) & (v.seen.sum(axis=0) > len(v.groups))
    for t in np.flatnonzero(still)[:1]:
        raise InputError(
            f"At {column} {as_text(v.times[t])} every subject is at its group's mean, as with changes from a baseline, "
            "so the covariance is singular. Leave that time out, with --from or --where."
        )


def _refuse_explained(v: Visits, column: str) -> None:
    for t in range(len(v.times) if len(v.slopes) else 0):
        own = v.seen[:, t]
        known = np.column_stack([np.eye(len(v.groups))[v.group[own]], v.covariates.x[own, t]])
        fitted, _, rank, _ = np.linalg.lstsq(known, y := (v.y[own, t] - v.centre) / v.scale)
        if own.sum() > rank + 3 and np.abs(y - known @ fitted).max() < 1e-3 * y.std():
            later = f'--from "{v.times[1]}"' if t == 0 else "--where"
            raise InputError(
                f"At {column} {as_text(v.times[t])} the response follows from the covariates, as a baseline does from "
                f"itself. Leave that time out with {later}, or take the baseline out of --covariates."
            )


def _describe(v: Visits, mean: str) -> None:
    if isinstance(v.clock, Labels):
        even = " The polynomial takes them as evenly spaced." * (mean.startswith("poly") and not v.clock.timed)
        v.notes.append(f"The visits are in the order {listing(v.times, 25)}.{even}")
    size, sizes = v.seen.shape[1], np.bincount(v.group)
    dropped = int((size - 1 - v.last).sum())
    note = f"There are {counted(len(v.units), 'subject')} at {size} times, in {counted(len(sizes), 'group')}: "
    v.notes.append(note + f"{listing((f'{name} ({n})' for name, n in zip(v.groups, sizes, strict=True)), 20)}.")
    if not v.seen.all():
        v.notes.append(
            f"Of {v.seen.size:,} visits, {dropped:,} are lost to dropout and {(~v.seen).sum() - dropped:,} are gaps. "
            "Both are taken as missing at random."
        )
    unseen = [
        f"{name} at {listing(np.array(v.times)[lacking], 4)}"
        for m, name in enumerate(v.groups)
        if (lacking := ~v.seen[v.group == m].any(axis=0)).any()
    ]
    if unseen:
        v.warnings.append(
            f"Nobody was measured in {'; '.join(unseen[:8])}. There, covariances come from the prior and the other "
            "groups, and the data do not settle the mean unless --mean is a polynomial."
        )
