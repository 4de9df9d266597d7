"""Turning a long table into each unit's series and covariates, with what is refused and remarked on."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import Design, covariate_values, formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import numbered
from zoo.io.tables.plates import WELL
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.models.richards.data import shapes
from zoo.models.richards.data.counts import WAVE_START, NewCounts, new_counts
from zoo.models.richards.data.series import Clock, Series
from zoo.models.spec import Options

# Some unit must have this many values, or no curve can be seen.
FEWEST_VALUES = 3

# A curve has four parameters, so a unit that is fitted alone needs one value more.
FEWEST_VALUES_ALONE = 5

# A series whose net growth is under this share of all its rises and falls looks like new counts.
NET_GROWTH_OF_NEW_COUNTS = 0.3

# A time column with one of these words in its name does not count days.
OTHER_TIME_UNITS = re.compile("week|month|year|hour|min", re.IGNORECASE)

# The names of time and unit columns in a laboratory, where whole numbers are readings and not counts.
LABORATORY_NAME = re.compile(r"(?<![a-z])(wells?|hours?|minutes?|min)(?![a-z])", re.IGNORECASE)

# Units that all have names such as A1 are wells once there are this many. Fewer might be regions.
FEWEST_WELLS = 24

# The key in `Dataset.conventions` of a saved run of --errors drift that knew no batches, and forecast by another rule.
EARLIER_DRIFT = "earlier_drift"


class Prepared(NamedTuple):
    """The data of a model. `counts` is None unless the errors drift."""

    series: Series
    counts: NewCounts | None
    notes: list[str]
    warnings: list[str]

    @property
    def design(self) -> Design:
        return self.series.design


@dataclass
class _Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def prepare(dataset: Dataset, options: Options) -> Prepared:
    """Check the data and return the arrays that the model needs.

    Raises
    ------
    InputError
        If no curve can be fitted, or if the covariates or the groups do not describe whole units.
    """
    response = dataset.roles["response"]
    drifts = options["errors"] == "drift"
    remarks = _Remarks()

    series = _read_series(dataset, options, remarks)
    _refuse_unsuited_pooling(series, dataset, options)
    design, x, x_scale = _read_covariates(dataset, series.units)
    series = replace(series, design=design, x=x, x_scale=x_scale)
    _remark_on_series(series, response, drifts, remarks)
    if not drifts:
        return Prepared(series, None, remarks.notes, remarks.warnings)

    if not series.is_count:
        raise InputError(
            f"--errors drift needs a running count, but {response} has fractional values. Use --errors independent."
        )
    counts = new_counts(series)
    _remark_on_counts(series, counts, dataset.roles, remarks)
    return Prepared(series, counts, remarks.notes, remarks.warnings)


def robust_for(dataset: Dataset, options: Options) -> Options:
    """Return the options that --robust chooses from the data."""
    series = series_without_covariates(dataset, options)
    chosen: Options = {}
    if not series.is_count:
        # Measured sizes have no new counts that could drift.
        chosen["errors"] = "independent"
    if shapes.raised_start(series).mean() > shapes.MOST_RAISED:
        chosen["baseline"] = True
    return chosen


def series_without_covariates(dataset: Dataset, options: Options) -> Series:
    """Return the series that would be fitted, for a look at their shapes. How they are pooled is not checked."""
    return _read_series(dataset, options, _Remarks())


def read_rows(table: Table, roles: dict[str, str], clock: Clock, cumulate: bool) -> pd.DataFrame:
    """Return the columns unit, t and y, sorted by unit and time, and indexed by the table's rows.

    With `cumulate`, y is each unit's running total of the response.
    """
    response = roles["response"]
    rows = pd.DataFrame(
        {"unit": table.ids(roles["unit"]), "t": clock.read(table, roles["time"]), "y": table.numbers(response)}
    )
    table.refuse(
        roles["unit"],
        rows.duplicated(["unit", "t"]).to_numpy(),
        f"is duplicated: an earlier row has the same {roles['time']}. Add them up, or pick one with --where.",
    )
    if not cumulate:
        return rows.sort_values(["unit", "t"])

    is_missing = rows["y"].isna().to_numpy()
    table.refuse(response, is_missing, "cannot be added up by --cumulate. Write 0 if there were none.")
    rows = rows.sort_values(["unit", "t"])
    return rows.assign(y=rows.groupby("unit")["y"].cumsum())


def _read_series(dataset: Dataset, options: Options, remarks: _Remarks) -> Series:
    """Return the series, as yet without covariates."""
    roles = dataset.roles
    clock = _read_clock(dataset.table, roles["time"])
    rows = read_rows(dataset.table, roles, clock, options["cumulate"])
    if options["cumulate"]:
        remarks.notes.append(
            f"Added up {roles['response']} over time, from each unit's first fitted row. An absent row counts as 0."
        )
    rows = _usable_rows(rows, roles["response"], remarks)

    units, unit = numbered(rows["unit"], dataset.id_order)
    order = np.argsort(unit, kind="stable")
    rows = rows.iloc[order]
    unit = unit[order]

    design, x, x_scale = _read_covariates(replace(dataset, covariates="1"), units)
    has_other_unit = clock.kind or dataset.in_hours or dataset.time_origin or OTHER_TIME_UNITS.search(roles["time"])
    return Series(
        units=units,
        clock=clock,
        unit=unit,
        t=rows["t"].to_numpy(dtype=float, copy=True),
        y=rows["y"].to_numpy(dtype=float, copy=True),
        starts=np.searchsorted(unit, np.arange(len(units) + 1)),
        design=design,
        x=x,
        x_scale=x_scale,
        day_numbers=not has_other_unit,
        groups=_read_groups(dataset, units),
        in_hours=_is_known_to_be_hours(dataset),
        is_laboratory=_is_laboratory(dataset, units),
        finds_batches=EARLIER_DRIFT not in dataset.conventions,
    )


def _is_known_to_be_hours(dataset: Dataset) -> bool:
    """A plate's column `time` is taken for hours even if it has plain numbers, which may be seconds or minutes."""
    if dataset.hours_stated or dataset.time_origin:
        return True
    time = dataset.roles["time"].casefold()
    return "hour" in time or (dataset.in_hours and time != "time")


def _is_laboratory(dataset: Dataset, units: list[str]) -> bool:
    if dataset.in_hours or dataset.time_origin:
        return True
    if LABORATORY_NAME.search(dataset.roles["time"]) or LABORATORY_NAME.search(dataset.roles["unit"]):
        return True
    return len(units) >= FEWEST_WELLS and all(WELL.fullmatch(name) for name in units)


def _refuse_unsuited_pooling(series: Series, dataset: Dataset, options: Options) -> None:
    if options["pooling"] != "none":
        if len(series.units) < 2:
            raise InputError(f"There is one unit, {series.units[0]}, and nothing to pool it with. Use --pooling none.")
        return

    short_units = series.names_where(np.diff(series.starts) < FEWEST_VALUES_ALONE)
    if short_units:
        raise InputError(
            f"Under --pooling none each unit needs five values, but there are fewer for {listing(short_units)}. "
            "Drop --pooling none, or leave those units out with --where."
        )
    if formula_columns(dataset.covariates):
        raise InputError(
            "--covariates cannot be used with --pooling none, which fits each unit alone. Drop one of them."
        )


def _read_clock(table: Table, column: str) -> Clock:
    times = read_times(table, column)
    times.require_even_scale(column)
    origin = times.values.min() - 1 if times.kind else 0.0
    return Clock(times.kind, origin)


def _usable_rows(rows: pd.DataFrame, response: str, remarks: _Remarks) -> pd.DataFrame:
    """Leave out the missing values and the units that never rise above zero."""
    missing = int(rows["y"].isna().sum())
    if missing:
        remarks.notes.append(f"Left out {counted(missing, 'row')} with no {response}.")

    is_ever_positive = rows.groupby("unit")["y"].max() > 0
    empty_units = is_ever_positive.index[~is_ever_positive]
    if len(empty_units):
        remarks.warnings.append(f"Left out, since {response} is never above zero: {listing(empty_units, 100)}.")
    rows = rows[~rows["unit"].isin(empty_units)].dropna()

    lengths = rows.groupby("unit").size()
    if rows.empty or lengths.max() < FEWEST_VALUES:
        raise InputError(f"A curve needs at least three values of {response}, with one above zero. No unit has that.")
    return rows


def _read_covariates(dataset: Dataset, units: list[str]) -> tuple[Design, np.ndarray, np.ndarray]:
    """Return the design, its columns centred and scaled to unit length, and the lengths that the columns had."""
    columns = {name: _value_of_each_unit(dataset, name, units) for name in formula_columns(dataset.covariates)}
    frame = pd.DataFrame(columns, index=range(len(units)))
    design = Design.learn(dataset.covariates, frame, units.__getitem__, table=dataset.table)

    # The first column of a design is its intercept, for which the model has alpha.
    standardised = design.matrix(frame, units.__getitem__)[:, 1:]
    for label, column in zip(design.labels[1:], standardised.T, strict=True):
        if np.ptp(column) == 0:
            raise InputError(f"Covariate '{label.text}' is the same for every unit. Remove it from --covariates.")

    length = np.sqrt(len(units))
    return design, np.ascontiguousarray(standardised / length), design.scale[1:] * length


def _value_of_each_unit(dataset: Dataset, name: str, units: list[str]) -> np.ndarray:
    table = dataset.table
    values = covariate_values(table, table.require(name, "--covariates"), dataset.covariates)
    by_unit = pd.Series(values).groupby(table.ids(dataset.roles["unit"]))

    distinct = by_unit.nunique().loc[units]
    if (distinct > 1).any():
        raise InputError(
            f"Covariate '{name}' changes over time in {listing(distinct.index[distinct > 1], 3)}. This model's "
            "covariates describe whole units: give each unit one value, or remove it from --covariates."
        )
    if (distinct == 0).any():
        raise InputError(
            f"Covariate '{name}' is missing for {listing(distinct.index[distinct == 0])}. Fill it in, remove it "
            "from --covariates, or leave those units out with --where."
        )
    return by_unit.first().loc[units].to_numpy()


def _read_groups(dataset: Dataset, units: list[str]) -> list[str] | None:
    column = dataset.roles.get("group")
    if column is None:
        return None

    labels = pd.Series(dataset.table.text(column)).replace("", None)
    by_unit = labels.groupby(dataset.table.ids(dataset.roles["unit"]))
    distinct = by_unit.nunique().loc[units]
    if (distinct > 1).any():
        mixed_units = distinct.index[distinct > 1]
        raise InputError(f"--group {column} has two values for {listing(mixed_units, 3)}. Give each unit one.")

    groups = by_unit.first().loc[units].fillna("(none)").tolist()
    if len(set(groups)) < 2:
        raise InputError(f"--group {column} is {groups[0]} for every unit, so there is nothing to compare.")
    return groups


def looks_like_new_counts(series: Series) -> bool:
    """Return whether most of the units fall about as much as they rise. One fall may be a correction, however large."""
    falls_repeatedly = np.bincount(series.unit, series.changes < 0) > 1
    return bool(np.mean(falls_repeatedly & shapes.net_growth_below(series, NET_GROWTH_OF_NEW_COUNTS)) > 0.5)


def _remark_on_series(series: Series, response: str, drifts: bool, remarks: _Remarks) -> None:
    label = series.clock.label
    treatment = "" if drifts else ", and those values are fitted unchanged"

    falls = np.flatnonzero(series.changes < 0)
    if len(falls) and not series.is_laboratory:  # Noise makes an instrument's readings fall all the time.
        largest_first = falls[np.argsort(series.changes[falls], kind="stable")]
        places = (f"{series.units[series.unit[row]]} at {label(series.t[row])}" for row in largest_first)
        remarks.notes.append(
            f"{response} falls {counted(len(falls), 'time')}{treatment}. The largest falls are in {listing(places)}."
        )

    blanks = series.names_where(shapes.no_growth(series))
    if blanks:
        remarks.warnings.append(
            f"No growth beyond noise in {listing(blanks)}. Their growth rates and times are meaningless, and they "
            "distort the prior that all units share. If they are blanks, leave them out with --where."
        )

    negatives = int((series.y < 0).sum())
    if negatives:
        remarks.notes.append(f"{response} is negative in {counted(negatives, 'row')}{treatment}.")

    if looks_like_new_counts(series) and not series.is_laboratory:
        remarks.warnings.append(
            f"{response} falls about as much as it rises, so it looks like new counts for each time, not running "
            "totals. If so these results mean nothing: run again with --cumulate."
        )

    remarks.notes.append(
        f"Fitted {counted(len(series.y), series.value_noun)} from {counted(len(series.units), series.unit_noun)}, "
        f"{label(series.t.min())} to {label(series.t.max())}, with {counted(len(series.covariates), 'covariate')}."
    )


def _remark_on_counts(series: Series, counts: NewCounts, roles: dict[str, str], remarks: _Remarks) -> None:
    response = roles["response"]

    noisy_units = series.names_where(shapes.falls_too_often(series))
    if noisy_units:
        remarks.warnings.append(
            f"{response} falls too often for a running total in {listing(noisy_units)}. The new counts were taken "
            f"from the closest non-decreasing series. If {response} is itself new counts, add --cumulate. If it is "
            "measured with noise, --errors independent may suit better."
        )

    fractions = int((series.y % 1 > 0).sum())
    if fractions:
        remarks.notes.append(f"{response} is fractional in {counted(fractions, 'row')}. The new counts were rounded.")

    if series.day_numbers and series.is_daily and "day" not in roles["time"].casefold():
        remarks.notes.append(
            f"The numbers in {roles['time']} are taken to count days, so the new counts have a weekly pattern. If they "
            "count something else, name the column week, month, year or hour."
        )

    n_stale = int(series.is_stale.sum())
    if n_stale:
        batching_units = series.names_where(np.bincount(series.unit, series.is_stale) > 0)
        remarks.notes.append(
            f"{response} is reported in batches in {listing(batching_units)}: {counted(n_stale, 'row')} only repeat "
            "the last total. Each batch is fitted as the sum of the periods since the previous report."
        )
    awaited = np.flatnonzero(series.is_stale[series.last_rows])
    if len(awaited):
        places = series.labels(awaited, series.last_report_times[awaited])
        remarks.notes.append(
            f"Some totals have not been updated lately, so later cases are treated as not yet reported: "
            f"{listing(places)}."
        )

    remarks.notes.append(
        f"Fitted {len(counts.y):,} of the {len(series.y) - n_stale - len(series.units):,} new counts. The others are "
        f"downward corrections, or came before the first {WAVE_START:.0%} of their unit's growth. Totals and forecasts "
        f"still include them. Of the fitted counts, {counts.is_outlier.sum():,} look like backlogs or missed reports, "
        "and were given little weight."
    )
