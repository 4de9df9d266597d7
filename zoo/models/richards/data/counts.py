"""The new counts that --errors drift observes, and the knots at which their log mean is known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from zoo.errors import InputError, counted, listing
from zoo.models.richards.data.series import RARE_FALLS, Series

START = 0.01  # of a unit's growth: until then, its counts are stray cases and no part of the wave
BACKLOG, MISSED, SIZEABLE = 3.0, 0.2, 20  # multiples of the counts around it, where those or it are this large
FEWEST_KNOTS, MOST_KNOTS, NEAREST = 4, 120, 4  # the nearest give a count's log mean, by a cubic


class _Unit(NamedTuple):
    middle: np.ndarray
    width: np.ndarray
    y: np.ndarray
    stray: np.ndarray
    knots: np.ndarray
    rate: np.ndarray  # roughly, at the knots
    share: np.ndarray


@dataclass(frozen=True)
class NewCounts:
    """Counts are listed by unit and then time, and so are knots."""

    unit: np.ndarray
    starts: np.ndarray
    t: np.ndarray  # the end of each count's interval
    width: np.ndarray
    y: np.ndarray
    stray: np.ndarray  # whether it is a backlog or a missed report
    weekday: np.ndarray  # -1 unless the interval is one day
    daily: bool
    step: float  # the time between knots
    knots: np.ndarray
    knot_starts: np.ndarray
    nearest: np.ndarray  # the first of each count's nearest knots, among its unit's
    weights: np.ndarray  # (count, NEAREST)
    rough: np.ndarray  # the log of each knot's rate
    young: np.ndarray  # the share of its unit's growth so far that came since the knot before

    def knots_of(self, i: int) -> slice:
        return slice(self.knot_starts[i], self.knot_starts[i + 1])


def weekday_of(series: Series, t: np.ndarray) -> np.ndarray:
    """With dates, 0 is Monday."""
    return (np.round(t + series.clock.origin).astype(np.int64) + 3) % 7


def _stray(new: np.ndarray, width: np.ndarray) -> np.ndarray:
    """A backlog is far above all the counts within seven of it. A missed report is far below the usual one, and the
    next makes up for it."""
    rate = new / width
    around = pd.DataFrame({k: pd.Series(rate).shift(k) for k in range(-7, 8) if k})
    usual = around[[-3, -2, -1, 1, 2, 3]].median(axis=1).to_numpy()
    missed = (rate < MISSED * usual) & (usual * width >= SIZEABLE)
    backlog = (rate > BACKLOG * around.max(axis=1).to_numpy()) & (new >= SIZEABLE)
    return backlog | missed | np.append(False, missed)[:-1]


def _falls_too_often(y: np.ndarray) -> bool:
    """For a running total, which has only a few corrections."""
    return bool(np.sum(np.diff(y) < 0) > RARE_FALLS * len(y) + 2)


def _unit(t: np.ndarray, y: np.ndarray, step: float, spacing: float) -> _Unit:
    level = isotonic_regression(y).x
    new, grown = np.diff(level if _falls_too_often(y) else y).round(), level - level[0]
    first = int(np.clip(np.argmax(grown > START * grown[-1]) - 1, 0, max(len(t) - 8, 0)))
    kept = first + np.flatnonzero(new[first:] >= 0)
    knots = t[-1] - step * np.arange(max(int(np.ceil((t[-1] - t[first]) / step - 0.25)) + 1, FEWEST_KNOTS))[::-1]
    low, high = (knots - step / 2).clip(t[0], t[-1] - step / 2), (knots + step / 2).clip(t[0] + step / 2, t[-1])
    rate = (np.interp(high, t, grown) - np.interp(low, t, grown) + 0.5) / np.maximum(high - low, spacing)
    share = 1 - np.interp(knots - step, t, grown) / (np.interp(knots, t, grown) + 0.5)
    stray = _stray(new, np.diff(t))
    return _Unit((t[kept] + t[kept + 1]) / 2, np.diff(t)[kept], new[kept], stray[kept], knots, rate, share)


def _cubic(place: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Lagrange's weights, for places counted in knots."""
    first, nodes = (np.floor(place).astype(np.int64) - 1).clip(0, size - NEAREST), np.arange(NEAREST)
    away = (place - first)[:, None] - nodes
    return first, np.column_stack([np.prod(away[:, nodes != k] / (k - nodes[nodes != k]), axis=1) for k in nodes])


def new_counts(series: Series, response: str) -> NewCounts:
    if not series.whole:
        raise InputError(
            f"--errors drift needs a running count, and {response} is not whole. Use --errors independent."
        )
    step, daily = max(series.week, np.ptp(series.t) / MOST_KNOTS), series.week == 7 * series.spacing
    each = [_unit(*series.of(i), step, series.spacing) for i in range(len(series.units))]
    middle, width, y, stray, knots, rate, share = map(np.concatenate, zip(*each, strict=True))
    cubics = [_cubic((own.middle - own.knots[0]) / step, len(own.knots)) for own in each]
    nearest, weights = map(np.concatenate, zip(*cubics, strict=True))
    sizes, t = [len(own.y) for own in each], middle + width / 2
    _remark(series, response, len(y), int(stray.sum()))
    return NewCounts(
        np.repeat(np.arange(len(each)), sizes),
        np.cumsum([0, *sizes]),
        t,
        width,
        y,
        stray,
        np.where(daily & (width == 1), weekday_of(series, t), -1),
        daily,
        float(step),
        knots,
        np.cumsum([0, *(len(own.knots) for own in each)]),
        nearest,
        weights,
        np.log(rate),
        share,
    )


def _remark(series: Series, response: str, fitted: int, strays: int) -> None:
    if noisy := [unit for i, unit in enumerate(series.units) if _falls_too_often(series.of(i)[1])]:
        series.warnings.append(
            f"{response} falls too often for a running total in {listing(noisy)}. "
            "Their new counts are those of the nearest series that never falls. --errors independent may suit better."
        )
    if fractions := int((series.y % 1 > 0).sum()):
        series.notes.append(f"{response} is not whole in {counted(fractions, 'row')}, where new counts are rounded.")
    series.notes.append(
        f"Fitted {fitted:,} of the {len(series.y) - len(series.units):,} new counts. The others are corrections "
        f"downwards, or came before their unit had made {START:.1%} of its growth. Totals and forecasts include them "
        f"all. {strays:,} of those fitted look like backlogs or missed reports, and have little weight."
    )
