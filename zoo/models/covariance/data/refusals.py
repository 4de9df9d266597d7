"""Data from which a covariance cannot be estimated. Each function raises `InputError` with what to do instead."""

import numpy as np

from zoo.errors import InputError, counted
from zoo.io.tables.spelling import as_text
from zoo.io.times.periods import Times
from zoo.models.covariance.data.visits import Visits

# The sampler keeps groups * times^3 cross-products.
MOST_TIMES = 60
MOST_GROUPS = 200

# A residual below this, on the scaled data, is rounding error.
_EXACT = 1e-9

# A baseline that was rounded differently in two columns still agrees to this share of its SD.
_NEARLY_EXACT = 1e-3

# With fewer residual degrees of freedom than this, a few rounded values may fit exactly by chance.
_FEWEST_SPARE = 4

_ONE_SCHEDULE = (
    "This model needs one schedule of visits for all subjects: give --time a visit number, or round the times."
)


def require_few_times(n_times: int, column: str) -> None:
    """Refuse more times than a schedule of visits would have."""
    if n_times > MOST_TIMES:
        raise InputError(f"'{column}' has {n_times:,} different times; the limit is {MOST_TIMES}. {_ONE_SCHEDULE}")


def require_few_groups(n_groups: int) -> None:
    """Refuse more groups than can be fitted."""
    if n_groups > MOST_GROUPS:
        raise InputError(f"--group makes {n_groups:,} groups; the limit is {MOST_GROUPS}. Merge some.")


def require_two_of_each(n_subjects: int, n_times: int) -> None:
    """Refuse a single subject or a single time."""
    if min(n_subjects, n_times) < 2:
        raise InputError(
            f"A covariance needs two or more subjects and times; there are {counted(n_subjects, 'subject')} and "
            f"{counted(n_times, 'time')} with measurements."
        )


def require_shared_schedule(seen: np.ndarray, units: list[str], schedule: Times, column: str) -> None:
    """Refuse a time that only one of several subjects has, and consecutive times that no subject has both of."""
    times = [schedule.label(value) for value in schedule.values]
    for t, time in enumerate(times):
        present = seen[:, t:].any(axis=1).sum()
        if seen[:, t].sum() == 1 and present > 2:
            raise InputError(
                f"Only subject '{units[seen[:, t].argmax()]}' has {column} {time}, of the {present} still in the "
                f"study. {_ONE_SCHEDULE}"
            )
        if t > 0 and not (seen[:, t - 1] & seen[:, t]).any():
            raise InputError(f"No subject was measured at both {column} {times[t - 1]} and {time}. {_ONE_SCHEDULE}")


def require_every_mean(visits: Visits, column: str) -> None:
    """Refuse a time that a whole group skipped, since nothing would hold a free mean there."""
    skipped = np.argwhere((visits.measured == 0) & (visits.present > 0))
    if len(skipped):
        m, t = skipped[0]
        raise InputError(
            f"Nobody in group '{visits.groups[m]}' was measured at {column} {as_text(visits.times[t])}, though some "
            "were later, so it has no mean there. Leave that time out with --where, or give a --mean such as quadratic."
        )


def require_variation(visits: Visits, column: str) -> None:
    """Refuse a time whose innovation variance would be zero."""
    _refuse_fixed_by_the_past(visits, column)
    if visits.covariates.names:
        _refuse_fixed_by_covariates(visits, column)

    at_the_mean = np.nanmax(np.abs(visits.residuals), axis=0) < _EXACT
    constant_times = np.flatnonzero(at_the_mean & (visits.seen.sum(axis=0) > len(visits.groups)))
    if len(constant_times):
        raise InputError(
            f"At {column} {as_text(visits.times[constant_times[0]])} every subject is at its group's mean, as with "
            "changes from a baseline, so the covariance is singular. Leave that time out, with --from or --where."
        )


def _refuse_fixed_by_the_past(visits: Visits, column: str) -> None:
    y = visits.scaled_y
    for m, name in enumerate(visits.groups):
        for t in range(visits.n_times):
            is_complete = (visits.group == m) & visits.seen[:, : t + 1].all(axis=1)
            now = y[is_complete, t]
            past = np.column_stack([np.ones(len(now)), y[is_complete, :t]])
            if len(now) - past.shape[1] < _FEWEST_SPARE:
                continue

            if np.abs(now - past @ np.linalg.lstsq(past, now)[0]).max() < _EXACT:
                fault = "is the same for everyone" if np.ptp(now) < _EXACT else "follows exactly from earlier ones"
                raise InputError(
                    f"In group '{name}' the value at {column} {as_text(visits.times[t])} {fault}, as with a change "
                    "from baseline or a copied value, so the covariance is singular. Leave that time out, with --from "
                    "or --where."
                )


def _refuse_fixed_by_covariates(visits: Visits, column: str) -> None:
    for t, time in enumerate(visits.times):
        measured = visits.seen[:, t]
        y = visits.scaled_y[measured, t]
        indicators = np.eye(len(visits.groups))[visits.group[measured]]
        design = np.column_stack([indicators, visits.covariates.x[measured, t]])
        coefficients, _, rank, _ = np.linalg.lstsq(design, y)

        if len(y) - rank >= _FEWEST_SPARE and np.abs(y - design @ coefficients).max() < _NEARLY_EXACT * y.std():
            flag = f'--from "{visits.times[1]}"' if t == 0 else "--where"
            raise InputError(
                f"At {column} {as_text(time)} the response follows from the covariates, as happens when the baseline "
                f"is both a visit and a covariate. Leave that time out with {flag}, or take the baseline out of "
                "--covariates."
            )
