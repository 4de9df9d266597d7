"""Forecasts, which include the noise."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.tables.order import in_order
from zoo.io.tables.table import id_key
from zoo.models.base import Draws, Question
from zoo.models.content import quantiles
from zoo.models.richards.data.series import Series
from zoo.models.richards.numerics.curve import height

type Simulate = Callable[[Any, np.ndarray], np.ndarray]  # from a unit and times to (draw, time)

MOST_ROWS = 1_000_000
ONE_WAVE = (
    "One curve describes one wave. A final size is where this wave would level off if nothing changed; another "
    "wave, or a change in behaviour or testing, can pass it many times over."
)


def moments(draws: Draws, unit: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve and the noise's SD, as (draw, observation)."""
    sd = np.sqrt(draws["sigma2"][:, None] if draws["sigma2"].ndim == 1 else draws["sigma2"][:, unit])
    mean = height(t, *(draws[name][:, unit] for name in ("theta1", "theta2", "theta3", "xi")))
    return mean + (draws["theta0"][:, unit] if "theta0" in draws else 0.0), sd


def known_units(series: Series, ids: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """Each id's unit, or -1."""
    index = {id_key(unit): i for i, unit in enumerate(series.units)}
    unit = np.array([index.get(id_key(value), -1) for value in ids], dtype=np.int64)
    if (unit < 0).all():
        raise InputError(f"No row of {name} is about a fitted unit, such as {series.units[0]}.")
    if (unit < 0).any():
        notes.append(f"Left out, since they were not fitted: {listing(in_order(ids[unit < 0]))}.")
    return unit


def predict(
    series: Series, roles: dict[str, str], simulate: Simulate, question: Question, in_paths: bool
) -> pd.DataFrame:
    """At the units and times of the table, or for `horizon` usual spacings after the last time in the data.
    A unit's times are simulated together if they lie `in_paths`."""
    horizon, table, level = question.horizon, question.table, question.level
    notes = [f"Each forecast is a median with a central {100 * level:g}% interval, which includes the noise.", ONE_WAVE]
    if table is None:
        if (horizon or 1) * len(series.units) > MOST_ROWS:
            raise InputError(f"--horizon {horizon} would give more than {MOST_ROWS:,} forecasts.")
        unit, ahead = np.divmod(np.arange((horizon or 1) * len(series.units)), horizon or 1)
        t = series.later(horizon or 1)[ahead]
    elif horizon is not None:
        raise InputError("Give --horizon or --data, not both: --data lists the times to predict.")
    else:
        unit = known_units(series, table.ids(table.require(roles["unit"], "the fit's --unit")), table.name, notes)
        unit, t = unit[unit >= 0], series.clock.read(table, table.require(roles["time"], "the fit's --time"))[unit >= 0]
    median, lower, upper = bounds = np.empty((3, len(t)))
    some = np.array_split(np.arange(len(t)), 1 + len(t) // 500)
    for k in [np.flatnonzero(unit == i) for i in np.unique(unit)] if in_paths else some:
        bounds[:, k] = quantiles(simulate(unit[k[0]] if in_paths else unit[k], t[k]), level)
    names = np.array(series.units)[unit]
    where = {"unit": names, "time": [series.clock.label(value) for value in t]}
    last = series.starts[unit + 1] - 1
    if (behind := (t > series.t[last]) & (upper < series.y[last])).any():
        notes.append(
            f"The whole interval is below the last value for {listing(in_order(names[behind]))}: the "
            "curve has levelled off and the data have not. Do not use those forecasts."
        )
    note = np.select([behind, series.rising()[unit]], ["below the last value", "not yet bent"], "")
    frame = pd.DataFrame(where | {"forecast": median, "lower": lower, "upper": upper, "note": note})
    frame.attrs["notes"] = notes
    return frame
