"""From a table to the rows of the panel. Every check of the data is here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import Design, read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order, numbered
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, Times, read_times
from zoo.models.panel.data.policy import Policy, choose_policy
from zoo.models.panel.data.rough import RoughFit, rough_fit, separating_directions
from zoo.models.panel.data.timing import Adoption, adoption, calendar
from zoo.models.spec import Options

MOST_PERIODS = 1000


@dataclass(frozen=True)
class Counts:
    """The usable rows, by unit and then period. A cell may have any number of them."""

    units: list[str]
    times: list[object]
    time_keys: np.ndarray  # `Times.values` of each period
    time_kind: str
    calendar: np.ndarray  # each period's place on it
    unit: np.ndarray
    time: np.ndarray
    y: np.ndarray
    exposure: np.ndarray
    columns: pd.DataFrame  # the covariates as the user gave them
    design: Design
    x: np.ndarray
    rough: RoughFit
    separating: np.ndarray  # directions of the coefficients along which the likelihood has no maximum
    policy: Policy | None
    adoption: Adoption | None
    notes: list[str]
    warnings: list[str]

    @property
    def periods(self) -> Periods:
        return Periods.behind(Times(self.time_keys, self.time_kind))

    @property
    def place(self) -> np.ndarray:
        """Each row's, on the calendar."""
        return self.calendar[self.time]

    def labels(self) -> list[str]:
        cells = pd.Series([f"{self.units[i]} {self.times[t]}" for i, t in zip(self.unit, self.time, strict=True)])
        return [
            f"{cell} #{k + 1}" if k else cell for cell, k in zip(cells, cells.groupby(cells).cumcount(), strict=True)
        ]


def read_exposure(table: Table, role: str | None) -> np.ndarray:
    """The product of the exposure's columns, or 1."""
    exposure = np.ones(len(table))
    for name in table.factors(role) if role else []:
        column = table.require(name, "--exposure")
        values = table.numbers(column)
        table.refuse(column, values < 0, "is negative. Leave an exposure empty where it is unknown.")
        exposure *= values
    return exposure


def read_response(table: Table, column: str, exposure: np.ndarray) -> np.ndarray:
    y = table.numbers(column)
    table.refuse(column, y < 0, "is a negative count. If it is a code for an unknown value, leave the cell empty.")
    table.refuse(
        column, y % 1 > 0, "is not a whole number. This model needs counts; give the denominator as --exposure."
    )
    table.refuse(
        column, (y > 0) & (exposure == 0), "is a positive count with zero exposure. Correct one, or remove the row."
    )
    return y


def prepare(dataset: Dataset, options: Options) -> Counts:
    table, roles = dataset.table, dataset.roles
    notes = [] if "exposure" in roles else ["There is no --exposure, so every row has exposure 1."]
    warnings: list[str] = []
    ids, times = table.ids(roles["unit"]), read_times(table, roles["time"])
    exposure = read_exposure(table, roles.get("exposure"))
    y, columns = read_response(table, roles["response"], exposure), read_covariates(table, dataset.covariates)
    if roles["response"] in map(table.find, columns):
        raise InputError(f"--covariates uses the response, {roles['response']}, to predict itself. Remove it.")
    reasons = {
        "no count": np.isnan(y),
        "zero exposure and a zero count": exposure == 0,
        "no exposure": np.isnan(exposure),
        "a missing covariate": columns.isna().any(axis=1).to_numpy(dtype=bool),
    }
    usable, origins = table.usable(roles["response"], reasons, notes), table.origins[roles["response"]]
    if not y[usable].any():
        raise InputError(" ".join(["No usable row has a count above zero, so there is nothing to fit.", *notes]))
    if gone := in_order(set(ids) - set(ids[usable])):
        notes.append(f"No usable row, so not fitted: {listing(gone)}.")

    keys = pd.concat(
        [pd.DataFrame({0: numbered(ids, dataset.id_order)[1], 1: times.values, 2: y, 3: exposure}), columns], axis=1
    )[usable]
    rows = keys.sort_values(list(keys.columns)).index.to_numpy()  # so that the order of the file does not matter
    units, unit = numbered(ids[rows], dataset.id_order)
    time_keys, time = np.unique(times.values[rows], return_inverse=True)
    if min(len(units), len(time_keys)) < 2 or len(time_keys) > MOST_PERIODS:
        raise InputError(
            f"The data have {counted(len(units), 'unit')} and {counted(len(time_keys), 'period')}. This model needs "
            f"two or more of each, and at most {MOST_PERIODS:,} periods. Check --unit and --time."
        )
    y, exposure, columns = y[rows], exposure[rows], columns.iloc[rows].reset_index(drop=True)
    design = Design.learn(dataset.covariates, columns, origins[rows].__getitem__, table=table)
    x = np.ascontiguousarray(design.matrix(columns, origins[rows].__getitem__))
    design.require_full_rank(x)
    timed = options["errors"] == "persistent" or options["event_study"]
    places = calendar(Times(time_keys, times.kind), roles["time"], needed=timed)
    policy = choose_policy(columns, time == 0, design, options, notes, warnings)
    adopted = adoption(policy, x, unit, places[time], units)
    if options["event_study"] and isinstance(adopted, str):
        raise InputError(f"--event-study needs a policy that is off and then stays on, but {adopted}.")
    counts = Counts(
        units,
        [times.label(key) for key in time_keys],
        time_keys,
        times.kind,
        places,
        unit,
        time,
        y,
        exposure,
        columns,
        design,
        x,
        rough_fit(y, exposure, x, unit, time),
        separating_directions(x, y > 0),
        policy,
        None if isinstance(adopted, str) else adopted,
        notes,
        warnings,
    )
    _remark(counts, options)
    return counts


def _remark(counts: Counts, options: Options) -> None:
    """Add the notes and warnings about what the counts can show."""
    if len(silent := np.flatnonzero(np.bincount(counts.unit, counts.y) == 0)):
        names = listing(counts.units[i] for i in silent)
        counts.notes.append(f"Only zero counts in {counted(len(silent), 'unit')}, which stay in the fit: {names}.")
    if repeats := len(counts.y) - len(np.unique(counts.unit * len(counts.times) + counts.time)):
        shared = ", and they share an error" * (options["errors"] == "persistent")
        counts.notes.append(
            f"{counted(repeats, 'row')} repeat a unit and period. Each is an observation of its own{shared}."
        )
    if len(counts.separating):
        names = listing(
            np.array([own.text for own in counts.design.labels[1:]])[np.abs(counts.separating[0, 1:]) > 1e-6]
        )
        counts.warnings.append(
            f"Separation by {names}: every count on one side of it is zero. The data show the direction of that "
            "effect, but its size comes from the prior."
        )
    if options["event_study"] and counts.adoption is not None:
        if len(always := np.flatnonzero(np.bincount(counts.unit, ~counts.adoption.treated) == 0)):
            counts.warnings.append(
                f"The policy is on in every row of {listing(counts.units[i] for i in always)}. Time since adoption is "
                "counted from the first row, and the size of the effect there is borrowed from other units."
            )
        if len(blind := np.flatnonzero(np.bincount(counts.time, ~counts.adoption.treated) == 0)):
            counts.warnings.append(
                f"Every unit has the policy in {listing(counts.times[t] for t in blind)}, so no untreated row shows "
                "what would have happened then. Those effects rest on the cohorts being alike; --to leaves them out."
            )
    counts.notes.append(
        f"Fitted {counted(len(counts.y), 'row')} from {len(counts.units):,} units and {len(counts.times):,} periods, "
        f"{counts.times[0]} to {counts.times[-1]}."
    )
