"""Reads a panel from a table, and refuses or remarks on what cannot be fitted as it stands."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import Design, read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order, numbered
from zoo.io.tables.table import Table
from zoo.io.times.periods import Times, read_times
from zoo.models.panel.data.clusters import read_clusters
from zoo.models.panel.data.panel import PanelData
from zoo.models.panel.data.policy import Policy, choose_policy
from zoo.models.panel.data.rough import rough_fit, separating_directions
from zoo.models.panel.data.starts import read_starts, with_dated_policy
from zoo.models.panel.data.timing import Adoption, NoAdoptionError, calendar_of, find_adoption, nearest_dates
from zoo.models.spec import Options, flag

# Every unit is linked to every period, so the periods form a dense block whose factorisation costs their cube.
MOST_PERIODS = 1000

# The convention of an event study of formats 2 to 4, which dated adoption from a unit's first fitted treated row, and
# kept the units that are treated throughout.
FITTED_ROWS_DATE_ADOPTION = "adoption"


def read_exposure(table: Table, role: str | None) -> np.ndarray:
    """Return the product of the columns that `role` names, or ones if it is None. A missing value gives nan."""
    exposure = np.ones(len(table))
    if not role:
        return exposure

    for name in table.factors(role):
        column = table.require(name, "--exposure")
        values = table.numbers(column)
        table.refuse(column, values < 0, "is negative. Leave an exposure empty where it is unknown.")
        exposure *= values
    return exposure


def read_response(table: Table, column: str, exposure: np.ndarray) -> np.ndarray:
    """Return the counts, with nan for a missing one. Raise `InputError` for a value that cannot be a count."""
    y = table.numbers(column)
    table.refuse(column, y < 0, "is a negative count. If it is a code for an unknown value, leave the cell empty.")
    table.refuse(
        column, y % 1 > 0, "is not a whole number. This model needs counts; give the denominator as --exposure."
    )
    table.refuse(
        column, (y > 0) & (exposure == 0), "is a positive count with zero exposure. Correct one, or remove the row."
    )
    return y


def prepare(dataset: Dataset, options: Options) -> PanelData:
    """Return the panel's arrays.

    Raises
    ------
    InputError
        If a value is impossible, too few rows are usable, or the options do not suit the data.
    """
    data = _arranged(dataset, options)
    if not options["event_study"] or FITTED_ROWS_DATE_ADOPTION in dataset.conventions:
        return data

    assert data.adoption is not None
    is_always_treated = np.bincount(data.unit, ~data.adoption.treated) == 0
    if not is_always_treated.any():
        return data
    names = [data.units[i] for i in np.flatnonzero(is_always_treated)]
    finding = f"The policy is on in every row of {listing(names)}, and such a unit cannot show an effect"
    if is_always_treated[data.unit[data.adoption.treated]].all():
        raise InputError(f"{finding}. --event-study needs a unit that has rows both before and after it adopts.")

    kept = np.flatnonzero(~np.isin(dataset.table.ids(dataset.roles["unit"]), names))
    data = _arranged(replace(dataset, table=dataset.table.take(kept)), options)
    data.warnings.append(f"{finding}, so the event study leaves out {counted(len(names), 'unit')}.")
    return data


def _arranged(dataset: Dataset, options: Options) -> PanelData:
    notes: list[str] = []
    warnings: list[str] = []
    if "policy_start" in dataset.roles:
        dataset, options = with_dated_policy(dataset, options, notes, warnings)

    table = dataset.table
    roles = dataset.roles
    if "exposure" not in roles:
        notes.append("There is no --exposure, so every row has exposure 1.")

    ids = table.ids(roles["unit"])
    times = read_times(table, roles["time"])
    exposure = read_exposure(table, roles.get("exposure"))
    y = read_response(table, roles["response"], exposure)
    all_covariates = read_covariates(table, dataset.covariates)
    if roles["response"] in map(table.find, all_covariates):
        raise InputError(f"--covariates uses the response, {roles['response']}, to predict itself. Remove it.")

    rows = _usable_rows(dataset, ids, times, y, exposure, all_covariates, notes)
    fitted_table = table.take(rows)
    y = y[rows]
    exposure = exposure[rows]
    columns = all_covariates.iloc[rows].reset_index(drop=True)
    units, unit = numbered(ids[rows], dataset.id_order)
    time_keys, time = np.unique(times.values[rows], return_inverse=True)
    if min(len(units), len(time_keys)) < 2 or len(time_keys) > MOST_PERIODS:
        raise InputError(
            f"The data have {counted(len(units), 'unit')} and {counted(len(time_keys), 'period')}. This model needs "
            f"two or more of each, and at most {MOST_PERIODS:,} periods. Check --unit and --time."
        )

    origins = table.origins[roles["response"]][rows]
    design = Design.learn(dataset.covariates, columns, lambda row: origins[row], table=table)
    x = np.ascontiguousarray(design.matrix(columns, lambda row: origins[row]))

    clusters = read_clusters(dataset, fitted_table, unit, notes)
    must_be_even = any([options["errors"] == "persistent", options["event_study"], options["anticipation"], clusters])
    calendar = calendar_of(Times(time_keys, times.kind), roles["time"], must_be_even)
    design.require_full_rank(x)
    policy = choose_policy(columns, unit, calendar[time], design, x, options, notes, warnings)

    stated_times = _stated_adoption_times(dataset, policy, all_covariates, times).reindex(units, fill_value=np.inf)
    stated_start = nearest_dates(stated_times.to_numpy(), time_keys, calendar)
    try:
        adoption = find_adoption(policy, x, unit, calendar[time], units, stated_start, options["anticipation"])
    except NoAdoptionError as reason:
        for name in ("event_study", "anticipation"):
            if options[name]:
                raise InputError(f"{flag(name)} needs a policy that is off and then stays on, but {reason}.") from None
        adoption = None

    if policy is not None and adoption is not None and adoption.anticipation:
        _anticipate(policy, adoption, columns, x)
        design.require_full_rank(x)
        notes.append(f"{policy.column} counts as on from {counted(adoption.anticipation, 'period')} before adoption.")

    data = PanelData(
        table=fitted_table,
        units=units,
        times=[times.label(key) for key in time_keys],
        time_keys=time_keys,
        time_kind=times.kind,
        calendar=calendar,
        unit=unit,
        time=time,
        clusters=clusters,
        y=y,
        exposure=exposure,
        columns=columns,
        design=design,
        x=x,
        rough=rough_fit(y, exposure, x, unit, time),
        separating_directions=separating_directions(x, y > 0),
        policy=policy,
        adoption=adoption,
        notes=notes,
        warnings=warnings,
    )
    notes += _notes_on_rows(data, options)
    warnings += _separation_warnings(data)
    if options["event_study"] and adoption is not None:
        warnings += _event_study_warnings(data, adoption)
    return data


def _stated_adoption_times(
    dataset: Dataset, policy: Policy | None, all_covariates: pd.DataFrame, times: Times
) -> pd.Series:
    """Return the time of each unit's adoption by its id, from every row of the table, whether usable or not."""
    if policy is None or FITTED_ROWS_DATE_ADOPTION in dataset.conventions:
        return pd.Series(dtype=float)

    if "policy_start" in dataset.roles:
        starts = read_starts(dataset.table, dataset.roles)
    else:
        values = all_covariates[policy.column]
        starts = np.where(values.notna() & (values != policy.without), times.values, np.inf)
    return pd.Series(starts).groupby(dataset.table.ids(dataset.roles["unit"])).min()


def _anticipate(policy: Policy, adoption: Adoption, columns: pd.DataFrame, x: np.ndarray) -> None:
    """Turn the policy on in the rows that anticipate it, in the covariates and in their design matrix."""
    value_when_on = columns.loc[adoption.switch.dose(x) == 1, policy.column].iloc[0]
    columns.loc[adoption.treated, policy.column] = value_when_on
    x[adoption.treated, adoption.switch.column] = adoption.switch.on


def _usable_rows(
    dataset: Dataset,
    ids: np.ndarray,
    times: Times,
    y: np.ndarray,
    exposure: np.ndarray,
    columns: pd.DataFrame,
    notes: list[str],
) -> np.ndarray:
    """Return the indices of the rows to fit, in an order that does not depend on the file's, and note the others."""
    reasons = {
        "no count": np.isnan(y),
        "zero exposure and a zero count": exposure == 0,
        "no exposure": np.isnan(exposure),
        "a missing covariate": columns.isna().any(axis=1).to_numpy(dtype=bool),
    }
    usable = dataset.table.usable(dataset.roles["response"], reasons, notes)
    if not y[usable].any():
        raise InputError(" ".join(["No usable row has a count above zero, so there is nothing to fit.", *notes]))

    lost_units = in_order(set(ids) - set(ids[usable]))
    if lost_units:
        notes.append(f"Left out the units that have no usable row: {listing(lost_units)}.")

    # These keys are labelled by numbers, which no covariate's name can equal.
    _, unit = numbered(ids, dataset.id_order)
    keys = pd.DataFrame(dict(enumerate([unit, times.values, y, exposure])))
    keys = pd.concat([keys, columns], axis=1)[usable]
    return keys.sort_values(list(keys.columns)).index.to_numpy()


def _notes_on_rows(data: PanelData, options: Options) -> list[str]:
    notes = []
    all_zero = np.flatnonzero(np.bincount(data.unit, data.y) == 0)
    if len(all_zero):
        names = listing(data.units[i] for i in all_zero)
        verb = "stays" if len(all_zero) == 1 else "stay"
        notes.append(f"Only zero counts in {counted(len(all_zero), 'unit')}, which {verb} in the fit: {names}.")

    repeats = len(data.y) - len(np.unique(data.unit * len(data.times) + data.time))
    if repeats:
        verb = "repeats" if repeats == 1 else "repeat"
        sharing = ", and the rows of a cell share an error" if options["errors"] == "persistent" else ""
        notes.append(f"{counted(repeats, 'row')} {verb} a unit and period. Each row is its own observation{sharing}.")

    in_clusters = f" in {len(data.clusters.labels):,} clusters" if data.clusters else ""
    notes.append(
        f"Fitted {counted(len(data.y), 'row')} from {len(data.units):,} units{in_clusters} and "
        f"{len(data.times):,} periods, {data.times[0]} to {data.times[-1]}."
    )
    return notes


def _separation_warnings(data: PanelData) -> list[str]:
    if len(data.separating_directions) == 0:
        return []
    names = listing(data.design.labels[j].text for j in np.flatnonzero(data.is_separating) if j > 0)
    return [
        f"Separation by {names}: all counts on one side of some value are zero. The data show the direction of the "
        "effect, but its size comes from the prior."
    ]


def _event_study_warnings(data: PanelData, adoption: Adoption) -> list[str]:
    """Warn of the units and the periods that have no untreated row."""
    warnings = []
    always_treated = np.flatnonzero(np.bincount(data.unit, ~adoption.treated) == 0)
    if len(always_treated):
        warnings.append(
            f"The policy is on in every row of {listing(data.units[i] for i in always_treated)}. Time since adoption "
            "is counted from the first row, and the size of the effect there is borrowed from other units."
        )

    without_controls = np.flatnonzero(np.bincount(data.time, ~adoption.treated) == 0)
    if len(without_controls):
        warnings.append(
            f"Every unit has the policy in {listing(data.times[t] for t in without_controls)}, so no untreated row "
            "shows what would have happened then. The effects in those periods assume that the adoption cohorts are "
            "alike. Use --to to leave those periods out."
        )
    return warnings
