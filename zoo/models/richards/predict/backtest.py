"""The backtest, which scores the totals and the log of what is new, beside continuing the last week's increase."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from zoo.errors import counted
from zoo.io.tables.table import Table
from zoo.models.level import level_text
from zoo.models.richards.data import read_rows
from zoo.models.richards.data.series import Series
from zoo.models.richards.predict.forecast import Simulate, fitted_units
from zoo.models.scores import score_draws, score_normal
from zoo.numerics.scores import WIS_LEVELS, weighted_interval_score

# The baseline's SD comes from its errors at this many of the last observations.
RECENT_OBSERVATIONS = 14

# An increase needs a logarithm, so it is taken as at least half a case, or as this share of the range of the sizes.
SMALLEST_COUNT = 0.5
SMALLEST_SHARE = 1e-3


def last_week(
    t: np.ndarray, y: np.ndarray, ahead: np.ndarray, week: float, smallest_increase: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Forecast one unit by continuing its increase over the last week.

    Parameters
    ----------
    t, y : (observation,) arrays
        The unit's past.
    ahead : (forecast,) array
        How far after the last time each forecast lies.
    week : float
        The length of a week, in the units of t.
    smallest_increase : float, optional
        If this is given, the forecasts are of the log of the increase, which is taken as at least this large.

    Returns
    -------
    mean, sd : (forecast,) arrays
        The SD is the root mean square of the errors that the same rule made at the last observations.
    """

    def level_and_increase(origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = np.interp(origin, t, y)
        window = np.clip(origin - t[0], 1e-9, week)
        return level, ahead * (level - np.interp(origin - week, t, y)) / window

    def on_scored_scale(level: np.ndarray, increase: np.ndarray) -> np.ndarray:
        if smallest_increase is None:
            return level + increase
        return _log_increase(increase, smallest_increase)

    level, forecast_increase = level_and_increase(t[-RECENT_OBSERVATIONS:, None] - ahead)
    actual_increase = y[-RECENT_OBSERVATIONS:, None] - level
    errors = on_scored_scale(level, forecast_increase) - on_scored_scale(level, actual_increase)
    return on_scored_scale(*level_and_increase(t[-1])), np.sqrt(np.mean(errors**2, axis=0))


def score(
    series: Series, roles: dict[str, str], cumulate: bool, simulate: Simulate, held_out: Table
) -> dict[str, pd.DataFrame]:
    """Return the scores of the totals under the key "", and those of the log increases under "new".

    Each table has a row for each method and held-out observation.
    """
    notes = [f"The baseline, last_week, extrapolates each unit's increase over its last {series.week:g} units of time."]
    rows = read_rows(held_out, roles, series.clock, cumulate).dropna()
    rows["unit_index"] = fitted_units(series, rows["unit"].to_numpy(), "the held-out periods", notes)
    rows = rows[rows["unit_index"] >= 0]
    smallest = SMALLEST_COUNT if series.is_count else SMALLEST_SHARE * np.ptp(series.y)

    total_scores = []
    increase_scores = []
    for i, unit_rows in rows.groupby("unit_index"):
        past_t, past_y = series.of(i)
        t = unit_rows["t"].to_numpy()
        ahead = t - past_t[-1]
        observed = unit_rows["y"].to_numpy()
        if cumulate:
            observed = observed + past_y[-1]
        paths = simulate(i, t)
        labels = {"unit": series.units[i], "time": [series.clock.label(time) for time in t], "horizon": ahead.round(6)}

        total_scores += _score_methods(labels, paths, last_week(past_t, past_y, ahead, series.week), observed)
        increase_scores += _score_methods(
            labels,
            _log_increase(paths - past_y[-1], smallest),
            last_week(past_t, past_y, ahead, series.week, smallest),
            _log_increase(observed - past_y[-1], smallest),
        )

    totals = pd.concat(total_scores, ignore_index=True)
    nonzero_observed = totals["observed"].where(totals["observed"] != 0)
    totals["relative_error"] = (totals["forecast"] / nonzero_observed - 1).abs()
    totals.attrs["notes"] = notes + _notes_on_last_time(totals, series.clock.label(rows["t"].max()))

    increases = pd.concat(increase_scores, ignore_index=True)
    increases.attrs["notes"] = [
        f"These scores are for the log of the increase since the last fitted value. An increase below "
        f"{smallest:.2g} is counted as {smallest:.2g}."
    ]
    return {"": totals, "new": increases}


def _log_increase(increase: np.ndarray, smallest: float) -> np.ndarray:
    return np.log(np.maximum(increase, smallest))


def _score_methods(
    labels: dict[str, object], draws: np.ndarray, baseline: tuple[np.ndarray, np.ndarray], observed: np.ndarray
) -> list[pd.DataFrame]:
    """The model's point forecast is the median, since a path may grow without bound."""
    mean, sd = baseline
    model_scores = score_draws(draws, observed) | {
        "forecast": np.median(draws, axis=0),
        "wis": weighted_interval_score(np.quantile(draws, WIS_LEVELS, axis=0), observed),
    }
    baseline_scores = score_normal(mean, sd, observed) | {
        "wis": weighted_interval_score(mean + sd * ndtri(WIS_LEVELS)[:, None], observed)
    }
    return [
        pd.DataFrame({"method": "model", **labels, **model_scores}),
        pd.DataFrame({"method": "last_week", **labels, **baseline_scores}),
    ]


def _notes_on_last_time(totals: pd.DataFrame, last_time: object) -> list[str]:
    notes = []
    for method, rows in totals[totals["time"] == last_time].groupby("method", sort=False):
        is_covered = rows["observed"].between(rows["lower"], rows["upper"])
        notes.append(
            f"At {last_time}, over {counted(len(rows), 'unit')}, {method} has a median error of "
            f"{rows['relative_error'].median():.1%} and its {level_text()} intervals cover {is_covered.mean():.0%} "
            "of the observed totals."
        )
    return notes
