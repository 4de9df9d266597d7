"""The backtest, of the total and of the log of what is new, beside continuing the last week's increase."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.io.tables.table import Table
from zoo.models.richards.data import read_rows
from zoo.models.richards.data.series import Series
from zoo.models.richards.predict import Simulate, known_units
from zoo.numerics.scores import score_draws, score_normal

RECENT = 14  # observations, over which the baseline's errors give its SD


def last_week(
    t: np.ndarray, y: np.ndarray, ahead: np.ndarray, week: float, least: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """One unit's last value plus its increase over the last `week`, continued. The SD is the root mean square of
    the errors that the same rule made in its last observations. With `least`, both are for the log of the increase."""

    def continued(origin: np.ndarray, ahead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = np.interp(origin, t, y)
        return level, ahead * (level - np.interp(origin - week, t, y)) / np.clip(origin - t[0], 1e-9, week)

    def scaled(level: np.ndarray, new: np.ndarray) -> np.ndarray:
        return level + new if least is None else np.log(np.maximum(new, least))

    level, new = continued(t[-RECENT:, None] - ahead, ahead)
    errors = scaled(level, new) - scaled(level, y[-RECENT:, None] - level)
    return scaled(*continued(t[-1], ahead)), np.sqrt(np.mean(errors**2, axis=0))


def score(
    series: Series, roles: dict[str, str], cumulate: bool, simulate: Simulate, held_out: Table
) -> dict[str, pd.DataFrame]:
    """The point forecast is the median, since a path may grow without bound."""
    notes = [f"last_week continues each unit's increase over its last {series.week:g} units of time."]
    rows = read_rows(held_out, roles, series.clock, cumulate).dropna()
    rows["i"] = known_units(series, rows["unit"].to_numpy(), "the held-out periods", notes)
    parts, least = {"": list[pd.DataFrame](), "new": []}, 0.5 if series.whole else 1e-3 * np.ptp(series.y)
    for i, own in rows[rows["i"] >= 0].groupby("i"):
        (past_t, past_y), t = series.of(i), own["t"].to_numpy()
        y, paths = own["y"].to_numpy() + (past_y[-1] if cumulate else 0.0), simulate(i, t)
        where = {"unit": series.units[i], "time": [*map(series.clock.label, t)], "horizon": (t - past_t[-1]).round(6)}
        for name, floor in (("", None), ("new", least)):
            drawn, seen = (v if floor is None else np.log(np.maximum(v - past_y[-1], floor)) for v in (paths, y))
            scores = {
                "model": score_draws(drawn, seen) | {"forecast": np.median(drawn, axis=0)},
                "last_week": score_normal(*last_week(past_t, past_y, t - past_t[-1], series.week, floor), seen),
            }
            parts[name] += [pd.DataFrame({"method": method} | where | found) for method, found in scores.items()]
    frame, new = (pd.concat(own, ignore_index=True) for own in parts.values())
    frame["relative_error"] = (frame["forecast"] / frame["observed"].where(frame["observed"] != 0) - 1).abs()
    end = series.clock.label(rows.loc[rows["i"] >= 0, "t"].max())
    for method, last in frame[frame["time"] == end].groupby("method", sort=False):
        inside = last["observed"].between(last["lower"], last["upper"])
        notes.append(
            f"At {end}, over {counted(len(last), 'unit')}, {method} has a median error of "
            f"{last['relative_error'].median():.1%} and its 90% intervals cover {inside.mean():.0%}."
        )
    frame.attrs["notes"] = notes
    new.attrs["notes"] = [f"What is new is the increase since the last fitted value, taken as at least {least:.2g}."]
    return {"": frame, "new": new}
