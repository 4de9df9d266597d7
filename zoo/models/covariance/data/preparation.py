"""Turning a fit's table into `Visits`."""

from dataclasses import replace

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import numbered
from zoo.io.times.visits import Labels, read_visits
from zoo.models.covariance.data import refusals
from zoo.models.covariance.data.arms import build_arms
from zoo.models.covariance.data.covariates import Covariates, MeasuredRows, build_covariates, regress_on_group_means
from zoo.models.covariance.data.subjects import group_labels, read_response, read_subjects, without_unassigned
from zoo.models.covariance.data.visits import Visits
from zoo.models.covariance.settings import FLAT, VARIANCE_PRIORS, polynomial_degree
from zoo.models.spec import Options

# A pooled SD below this share of the response's size is rounding error.
_NEGLIGIBLE = 1e-10


def prepare(dataset: Dataset, options: Options) -> Visits:
    """Check a table and return the model's arrays.

    Raises
    ------
    InputError
        If the subjects share no schedule, or the options or the data leave a covariance that cannot be estimated.
    """
    roles = dataset.roles
    notes: list[str] = []
    table = without_unassigned(dataset.table, roles, notes)
    if "group" not in roles:
        notes.append("There is no --group, so all the subjects are one group.")
    if options["garp_prior"] in FLAT and options["variance_prior"] != VARIANCE_PRIORS[0]:
        raise InputError(
            f"--garp-prior {options['garp_prior']} sets the variances' prior too, so remove --variance-prior."
        )

    if "subgroup" in roles and options["mean"] == "zero":
        raise InputError("--subgroup compares means, which --mean zero leaves out. Choose another --mean.")

    units, row_unit, factors = read_subjects(table, roles, dataset.id_order)
    times = read_visits(table, roles["time"], options["visits"])
    time_values, row_time = np.unique(times.values, return_inverse=True)
    refusals.require_few_times(len(time_values), roles["time"])
    y = read_response(table, roles, row_unit, row_time, (len(units), len(time_values)))

    # A measurement with a missing covariate counts as missing.
    frame = read_covariates(table, dataset.covariates)
    is_used = np.isfinite(y[row_unit, row_time])
    lacking = {f"no {column}": is_used & frame[column].isna().to_numpy() for column in frame}
    is_used &= table.usable(roles["unit"], lacking, notes)
    y[row_unit[~is_used], row_time[~is_used]] = np.nan

    # Subjects and times with no measurement are left out.
    kept_units = np.isfinite(y).any(axis=1)
    kept_times = np.isfinite(y).any(axis=0)
    if not kept_units.all():
        notes.append(f"Left out the subjects with no measurement: {listing(np.array(units)[~kept_units])}.")
    if not kept_times.all():
        notes.append(f"Left out the times with no measurement: {listing(map(times.label, time_values[~kept_times]))}.")
    y = y[kept_units][:, kept_times]
    seen = np.isfinite(y)
    units = np.array(units)[kept_units].tolist()
    schedule = replace(times, values=time_values[kept_times])
    refusals.require_two_of_each(*y.shape)

    groups, group = numbered(group_labels(factors[kept_units]), dataset.id_order)
    arms = build_arms(dataset, factors[kept_units], group, options["reference"])
    refusals.require_few_groups(len(groups))
    basis = _mean_basis(options["mean"], schedule.values)
    refusals.require_shared_schedule(seen, units, schedule, roles["time"])

    used_unit = (np.cumsum(kept_units) - 1)[row_unit[is_used]]
    rows = MeasuredRows(
        frame=frame[is_used].reset_index(drop=True),
        origins=table.origins[roles["unit"]][is_used],
        unit=used_unit,
        group=group[used_unit],
        time=(np.cumsum(kept_times) - 1)[row_time[is_used]],
    )
    covariates = build_covariates(dataset, rows, basis, notes)
    centre = float(np.nanmean(y)) if basis.size else 0.0
    mean_estimate, covariate_estimate, scale = _least_squares(y - centre, covariates, basis, roles["response"])

    visits = Visits(
        units=units,
        groups=groups,
        schedule=schedule,
        group=group,
        y=y,
        seen=seen,
        basis=basis,
        covariates=covariates,
        centre=centre,
        scale=scale,
        mean_estimate=mean_estimate,
        covariate_estimate=covariate_estimate,
        arms=arms,
        notes=notes,
        warnings=[],
    )
    if options["mean"] == "group-time":
        refusals.require_every_mean(visits, roles["time"])
    refusals.require_variation(visits, roles["time"])
    if visits.has_contrasts and not kept_units.all():
        notes.append(
            "In dropout.csv, a subject with no measurement is a dropout if its group and covariates are known."
        )
    return replace(visits, notes=notes + _describe(visits, options), warnings=_unmeasured_warnings(visits))


def _mean_basis(mean: str, times: np.ndarray) -> np.ndarray:
    """Return the (time, term) design of a group's mean. A polynomial's columns are orthogonal, with mean square 1."""
    if mean == "zero":
        return np.empty((len(times), 0))
    degree = polynomial_degree(mean)
    if degree is None:
        return np.eye(len(times))
    if degree >= len(times):
        raise InputError(f"--mean {mean} has more terms than the {len(times)} times. Use --mean group-time.")

    powers = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, degree)
    orthogonal, triangle = np.linalg.qr(powers)
    return orthogonal * np.sign(np.diag(triangle)) * np.sqrt(len(times))


def _least_squares(
    y: np.ndarray, covariates: Covariates, basis: np.ndarray, response: str
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the groups' coefficients and the covariates', in units of the pooled SD about the fit, and that SD."""
    rows = covariates.rows
    y_and_x = np.dstack([y, covariates.x])[rows.unit, rows.time]
    residuals, group_coefficients, rank = regress_on_group_means(y_and_x, rows, basis)
    beta = np.linalg.lstsq(residuals[:, 1:], residuals[:, 0])[0]

    residual_weights = np.r_[1.0, -beta]  # these combine the columns (y, x) into y - x beta
    degrees_of_freedom = max(len(residuals) - rank - len(beta), 1)
    scale = np.sqrt(np.sum((residuals @ residual_weights) ** 2) / degrees_of_freedom)
    if not scale > _NEGLIGIBLE * np.nanmax(np.abs(y)):
        fit = "the groups' means and the covariates" if len(beta) else "the groups' means"
        raise InputError(
            f"'{response}' does not vary about {fit}, so it has no covariance to estimate. If each group is one "
            "subject, check --group."
        )
    return group_coefficients @ residual_weights / scale, beta / scale, float(scale)


def _describe(visits: Visits, options: Options) -> list[str]:
    notes = []
    control = visits.arms.control
    if visits.has_contrasts and control.strata:
        notes.append(
            f"The groups are compared with {control.label} at the same {listing(control.strata)}; --reference changes "
            "that."
        )
    elif visits.has_contrasts and not options["reference"]:
        notes.append(f"The groups are compared with {control.label}; --reference changes that.")

    if isinstance(visits.schedule, Labels):
        order = f"The visits are in the order {listing(visits.times, 25)}."
        if polynomial_degree(options["mean"]) is not None and not visits.schedule.timed:
            order += " The polynomial takes them as evenly spaced."
        notes.append(order)

    sizes = [f"{name} ({size})" for name, size in zip(visits.groups, np.bincount(visits.group), strict=True)]
    notes.append(
        f"There are {counted(len(visits.units), 'subject')} at {visits.n_times} times, in "
        f"{counted(len(sizes), 'group')}: {listing(sizes, 20)}."
    )

    if not visits.seen.all():
        gaps = visits.is_gap.sum()
        dropped = (~visits.seen).sum() - gaps
        notes.append(
            f"Of {visits.seen.size:,} visits, {dropped:,} are lost to dropout and {gaps:,} are gaps. Both are taken as "
            "missing at random."
        )
    return notes


def _unmeasured_warnings(visits: Visits) -> list[str]:
    places = []
    for name, counts in zip(visits.groups, visits.measured, strict=True):
        if not counts.all():
            places.append(f"{name} at {listing(np.array(visits.times)[counts == 0], 4)}")
    if not places:
        return []
    return [
        f"Nobody was measured in {'; '.join(places[:8])}. At those visits, the covariances come from the prior and "
        "the other groups, and the mean cannot be estimated unless --mean is a polynomial."
    ]
