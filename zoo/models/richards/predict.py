"""Forecasts, which include the noise, and their backtest beside continuing the last week's increase."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.table import Table, id_key
from zoo.models.base import Draws, Question
from zoo.models.content import quantiles
from zoo.models.richards.data import Series, read_rows
from zoo.models.richards.numerics.curve import height
from zoo.numerics.scores import score_draws, score_normal

MOST_ROWS = 1_000_000
ONE_WAVE = (
    "One curve describes one wave. A final size is where this wave would level off if nothing changed; another "
    "wave, or a change in behaviour or testing, can pass it many times over."
)


def moments(draws: Draws, unit: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve and the noise's SD, as (draw, observation)."""
    sd = np.sqrt(draws["sigma2"][:, None] if draws["sigma2"].ndim == 1 else draws["sigma2"][:, unit])
    return height(t, *(draws[name][:, unit] for name in ("theta1", "theta2", "theta3", "xi"))), sd


def _known(series: Series, ids: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """Each id's unit, or -1."""
    index = {id_key(unit): i for i, unit in enumerate(series.units)}
    unit = np.array([index.get(id_key(value), -1) for value in ids], dtype=np.int64)
    if (unit < 0).all():
        raise InputError(f"No row of {name} is about a fitted unit, such as {series.units[0]}.")
    if (unit < 0).any():
        notes.append(f"Left out, since they were not fitted: {listing(sorted(set(ids[unit < 0])))}.")
    return unit


def predict(
    series: Series, roles: dict[str, str], draws: Draws, question: Question, rng: np.random.Generator
) -> pd.DataFrame:
    """At the units and times of the table, or for `horizon` usual spacings after the last time in the data."""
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
        unit = _known(series, table.ids(table.require(roles["unit"], "the fit's --unit")), table.name, notes)
        unit, t = unit[unit >= 0], series.clock.read(table, table.require(roles["time"], "the fit's --time"))[unit >= 0]
    parts = np.array_split(np.arange(len(t)), 1 + len(t) // 500)
    median, lower, upper = np.hstack([quantiles(rng.normal(*moments(draws, unit[k], t[k])), level) for k in parts])
    names = np.array(series.units)[unit]
    where = {"unit": names, "time": [series.clock.label(value) for value in t]}
    last = series.starts[unit + 1] - 1
    if (behind := (t > series.t[last]) & (upper < series.y[last])).any():
        notes.append(
            f"The whole interval is below the last value for {listing(sorted(set(names[behind])))}: the "
            "curve has levelled off and the data have not. Do not use those forecasts."
        )
    note = np.select([behind, series.rising()[unit]], ["below the last value", "not yet bent"], "")
    frame = pd.DataFrame(where | {"forecast": median, "lower": lower, "upper": upper, "note": note})
    frame.attrs["notes"] = notes
    return frame


def last_week(t: np.ndarray, y: np.ndarray, ahead: np.ndarray, week: float) -> tuple[np.ndarray, np.ndarray]:
    """One unit's last value plus its increase over the last `week`, continued. The SD is the root mean
    square of the errors that the same rule made in the unit's last 14 observations."""

    def continued(origin: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        level = np.interp(origin, t, y)
        return level + ahead * (level - np.interp(origin - week, t, y)) / np.clip(origin - t[0], 1e-9, week)

    errors = continued(t[-14:, None] - ahead, ahead) - y[-14:, None]
    return continued(t[-1], ahead), np.sqrt(np.mean(errors**2, axis=0))


def backtest(
    series: Series, roles: dict[str, str], cumulate: bool, draws: Draws, held_out: Table, rng: np.random.Generator
) -> pd.DataFrame:
    notes = [f"last_week continues each unit's increase over its last {series.week:g} units of time."]
    rows = read_rows(held_out, roles, series.clock, cumulate).dropna()
    rows["i"] = _known(series, rows["unit"].to_numpy(), "the held-out periods", notes)
    parts = []
    for i, own in rows[rows["i"] >= 0].groupby("i"):
        (past_t, past_y), t = series.of(i), own["t"].to_numpy()
        y = own["y"].to_numpy() + (past_y[-1] if cumulate else 0.0)
        scores = {
            "model": score_draws(rng.normal(*moments(draws, np.full(len(t), i), t)), y),
            "last_week": score_normal(*last_week(past_t, past_y, t - past_t[-1], series.week), y),
        }
        where = {"unit": series.units[i], "time": [series.clock.label(value) for value in t], "horizon": t - past_t[-1]}
        parts += [pd.DataFrame({"method": method} | where | score) for method, score in scores.items()]
    frame = pd.concat(parts, ignore_index=True)
    end = series.clock.label(rows.loc[rows["i"] >= 0, "t"].max())
    for method, last in frame[frame["time"] == end].groupby("method", sort=False):
        error = (last["forecast"] / last["observed"] - 1).abs()
        inside = last["observed"].between(last["lower"], last["upper"])
        notes.append(
            f"At {end}, over {counted(len(last), 'unit')}, {method} has a median error of {error.median():.1%} and "
            f"its 90% intervals cover {inside.mean():.0%}."
        )
    frame.attrs["notes"] = notes
    return frame
