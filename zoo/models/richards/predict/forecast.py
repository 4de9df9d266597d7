"""The table of forecasts, whose intervals include the noise."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.tables.order import in_order
from zoo.io.tables.spelling import id_key_for
from zoo.io.tables.table import Table
from zoo.models.base import Question
from zoo.models.content import named, quantiles
from zoo.models.richards.data.series import Series

# From a unit's index and some times to simulated totals, as (draw, time).
type Simulate = Callable[[Any, np.ndarray], np.ndarray]

# From a unit's index, and the starts and the ends of some intervals, to what is new in each, as (draw, interval).
type SimulateNew = Callable[[Any, np.ndarray, np.ndarray], np.ndarray]

# A longer table is surely a mistake in --horizon.
MOST_ROWS = 1_000_000

# Independent forecasts are simulated about this many at a time, which bounds the memory.
BATCH_SIZE = 500

ONE_WAVE = (
    "One curve describes one wave. The final size is the total that this wave would reach if nothing changed. "
    "After another wave, or a change in behaviour or testing, the true total can be many times larger."
)
ONE_PHASE = (
    "One curve describes one phase of growth. A final size is where that phase levels off, and says nothing of a "
    "second phase or a decline."
)


def limit_of_one_curve(series: Series) -> str:
    """Return the caution that goes with any final size or forecast."""
    return ONE_WAVE if series.is_outbreak else ONE_PHASE


def fitted_units(series: Series, ids: np.ndarray, source: str, notes: list[str]) -> np.ndarray:
    """Return the index of the unit of each id, or -1 for an id that was not fitted, which a note then names.

    Raises
    ------
    InputError
        If no id was fitted. `source` names the table in the message.
    """
    key = id_key_for(series.units)
    index = {key(name): i for i, name in enumerate(series.units)}
    unit = np.array([index.get(key(value), -1) for value in ids], dtype=np.int64)
    is_unknown = unit < 0
    if is_unknown.all():
        raise InputError(f"No row of {source} is about a fitted unit, such as {series.units[0]}.")
    if is_unknown.any():
        notes.append(f"These units were not fitted, and are left out: {listing(in_order(ids[is_unknown]))}.")
    return unit


def predict(
    series: Series,
    roles: dict[str, str],
    simulate: Simulate,
    simulate_new: SimulateNew,
    is_unbent: np.ndarray,
    question: Question,
    by_path: bool,
) -> pd.DataFrame:
    """Return forecasts for the rows of the question's table, or for its horizon after the last time in the data.

    Parameters
    ----------
    series : Series
    roles : dict
        The fitted columns, by role.
    simulate, simulate_new : callable
    is_unbent : (unit,) array
        Whether each unit's curve has yet to bend.
    question : Question
    by_path : bool
        Whether each unit's times must be simulated together. If not, the callables are given a unit for each time.
    """
    notes = [
        f"Each forecast is a median with a central {100 * question.level:g}% prediction interval for the total.",
        _note_on_new(series, by_path),
        limit_of_one_curve(series),
    ]
    if question.table is None:
        unit, previous, t = _rows_of_horizon(series, question.horizon or 1)
    elif question.horizon is None:
        unit, t = _rows_of_table(series, roles, question.table, notes)
        previous = t - series.spacing
    else:
        raise InputError("Give --horizon or --data, not both: --data lists the times to predict.")

    median, lower, upper = _forecast_quantiles(simulate, unit, [t], question.level, by_path)
    new = _forecast_quantiles(simulate_new, unit, [previous, t], question.level, by_path)

    names = np.array(series.units)[unit]
    last_row = series.last_rows[unit]
    is_overtaken = (t > series.t[last_row]) & (upper < series.y[last_row])
    if is_overtaken.any():
        notes.append(
            f"The whole interval is below the last value for {listing(in_order(names[is_overtaken]))}: the "
            "curve has levelled off and the data have not. Do not use those forecasts."
        )
    caution = np.select([is_overtaken, is_unbent[unit]], ["below the last value", "not yet bent"], "")

    times = [series.clock.label(time) for time in t]
    forecasts = pd.DataFrame(
        {"unit": names, "time": times, "forecast": median, "lower": lower, "upper": upper, "note": caution}
        | named("new", new)
    )
    forecasts.attrs["notes"] = notes
    return forecasts


def _forecast_quantiles(
    simulate: Callable[..., np.ndarray], unit: np.ndarray, times: list[np.ndarray], level: float, by_path: bool
) -> np.ndarray:
    """Simulate the forecasts in batches, and return their medians and the ends of their intervals as (3, forecast).

    `times` holds the arguments that `simulate` takes after the unit, each with a value for each forecast.
    """
    if by_path:
        batches = [np.flatnonzero(unit == i) for i in np.unique(unit)]
    else:
        batches = np.array_split(np.arange(len(unit)), 1 + len(unit) // BATCH_SIZE)

    bounds = np.empty((3, len(unit)))
    for rows in batches:
        batch_unit = unit[rows[0]] if by_path else unit[rows]
        batch_times = [values[rows] for values in times]
        bounds[:, rows] = quantiles(simulate(batch_unit, *batch_times), level)
    return bounds


def _note_on_new(series: Series, by_path: bool) -> str:
    if not by_path:
        return "The column 'new' is the curve's increase in the period that ends at each time, without noise."
    note = "The column 'new' is the forecast of the count reported in the period that ends at each time."
    if series.is_stale.any():
        note += " A unit that reports in batches is assumed to keep reporting on the same days of the week."
    return note


def _rows_of_horizon(series: Series, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unit, the previous time and the time of each forecast."""
    n_units = len(series.units)
    if horizon * n_units > MOST_ROWS:
        raise InputError(f"--horizon {horizon} would give more than {MOST_ROWS:,} forecasts.")
    times = np.append(series.t.max(), series.future_times(horizon))
    return np.repeat(np.arange(n_units), horizon), np.tile(times[:-1], n_units), np.tile(times[1:], n_units)


def _rows_of_table(
    series: Series, roles: dict[str, str], table: Table, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    ids = table.ids(table.require(roles["unit"], "the fit's --unit"))
    unit = fitted_units(series, ids, table.name, notes)
    t = series.clock.read(table, table.require(roles["time"], "the fit's --time"))
    return unit[unit >= 0], t[unit >= 0]
