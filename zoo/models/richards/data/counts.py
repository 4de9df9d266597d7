"""The new counts that --errors drift observes, and the knots between which their log mean is interpolated."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from zoo.models.richards.data import shapes
from zoo.models.richards.data.series import Series

# Until a unit has made this share of its growth, its counts are sporadic cases and no part of the wave.
WAVE_START = 0.01

# However late the wave starts, this many of a unit's last values are kept.
FEWEST_KEPT = 8

# A backlog is more than this multiple of every count within BACKLOG_WINDOW counts of it.
BACKLOG_MULTIPLE = 3.0
BACKLOG_WINDOW = 7

# A missed report is under this share of the median of the counts within USUAL_WINDOW counts of it.
MISSED_SHARE = 0.2
USUAL_WINDOW = 3

# Smaller counts vary too much by chance for an outlier to be recognised.
SIZEABLE_COUNT = 20

# A count's log mean is a cubic through this many knots, so a unit has no fewer.
CUBIC_KNOTS = 4

# Each unit's update factorises a dense matrix with a row for each knot, so longer series get wider knots.
MOST_KNOTS = 120

# The weekday of a count whose interval is not one day.
NO_WEEKDAY = -1


@dataclass(frozen=True)
class NewCounts:
    """The increments of all the units' running totals. Counts and knots are listed by unit and then by time.

    Attributes
    ----------
    unit, t, width, y : (count,) arrays
        Each count's unit, the end and the length of its interval, and its value.
    periods : (count,) array
        How many of the usual periods each count adds up, and at least 1. Its dispersion is divided by this.
    starts : (unit + 1,) array
        Unit i has the counts from `starts[i]` up to `starts[i + 1]`.
    is_outlier : (count,) array
        Whether the count looks like a backlog or a missed report.
    weekday : (count,) array
        The day of the week, or `NO_WEEKDAY`.
    daily : bool
        Whether the model has weekday effects.
    knot_spacing : float
    knots : (knot,) array
        The time of each knot.
    knot_starts : (unit + 1,) array
        Unit i has the knots from `knot_starts[i]` up to `knot_starts[i + 1]`.
    first_knot : (count,) array
        The first of the four knots that give the count's log mean, counted within its unit.
    weights : (count, 4) array
        The interpolation weights of those four knots.
    rough_level : (knot,) array
        A rough estimate of the log of the new counts in one unit of time.
    recent_share : (knot,) array
        The share of the unit's growth so far that came since the previous knot.
    """

    unit: np.ndarray
    t: np.ndarray
    width: np.ndarray
    y: np.ndarray
    periods: np.ndarray
    starts: np.ndarray
    is_outlier: np.ndarray
    weekday: np.ndarray
    daily: bool
    knot_spacing: float
    knots: np.ndarray
    knot_starts: np.ndarray
    first_knot: np.ndarray
    weights: np.ndarray
    rough_level: np.ndarray
    recent_share: np.ndarray

    def counts_of(self, i: int) -> slice:
        """Return the positions of the counts of unit i."""
        return slice(self.starts[i], self.starts[i + 1])

    def knots_of(self, i: int) -> slice:
        """Return the positions of the knots of unit i."""
        return slice(self.knot_starts[i], self.knot_starts[i + 1])

    @cached_property
    def knot_unit(self) -> np.ndarray:
        """The unit of each knot."""
        return np.repeat(np.arange(len(self.knot_starts) - 1), np.diff(self.knot_starts))

    @cached_property
    def knot_number(self) -> np.ndarray:
        """The position of each knot within its unit, from 0."""
        return np.arange(len(self.knots)) - self.knot_starts[self.knot_unit]

    @cached_property
    def nearest_knots(self) -> np.ndarray:
        """The four knots of each count, among the knots of all the units, as (count, 4)."""
        return (self.knot_starts[self.unit] + self.first_knot)[:, None] + np.arange(CUBIC_KNOTS)

    def interpolate(self, levels: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """Interpolate one unit's (draw, knot) levels to those of its counts that are in `rows`, as (draw, count)."""
        nearest = self.first_knot[rows, None] + np.arange(CUBIC_KNOTS)
        return (levels[:, nearest] * self.weights[rows]).sum(axis=2)


class _UnitCounts(NamedTuple):
    midpoint: np.ndarray
    width: np.ndarray
    y: np.ndarray
    is_outlier: np.ndarray
    first_knot: np.ndarray
    weights: np.ndarray
    knots: np.ndarray
    rough_level: np.ndarray
    recent_share: np.ndarray


def new_counts(series: Series) -> NewCounts:
    """Return the new counts of running totals, without downward corrections and the counts before each wave.

    A batch is one count, whose interval covers all the periods since the previous report.
    """
    knot_spacing = max(series.week, np.ptp(series.t) / MOST_KNOTS)
    is_noisy = shapes.falls_too_often(series)
    by_unit = [
        _unit_counts(t, y, is_noisy[i], knot_spacing, series.spacing)
        for i, (t, y) in enumerate(series.reports_by_unit())
    ]
    joined = _UnitCounts(*(np.concatenate(arrays) for arrays in zip(*by_unit, strict=True)))

    lengths = [len(counts.y) for counts in by_unit]
    t = joined.midpoint + joined.width / 2
    return NewCounts(
        unit=np.repeat(np.arange(len(by_unit)), lengths),
        t=t,
        width=joined.width,
        y=joined.y,
        periods=np.maximum(joined.width / series.spacing, 1.0) if series.finds_batches else np.ones(len(t)),
        starts=np.cumsum([0, *lengths]),
        is_outlier=joined.is_outlier,
        weekday=np.where(series.is_daily & (joined.width == 1), series.weekday(t), NO_WEEKDAY),
        daily=series.is_daily,
        knot_spacing=float(knot_spacing),
        knots=joined.knots,
        knot_starts=np.cumsum([0, *(len(counts.knots) for counts in by_unit)]),
        first_knot=joined.first_knot,
        weights=joined.weights,
        rough_level=joined.rough_level,
        recent_share=joined.recent_share,
    )


def _unit_counts(t: np.ndarray, y: np.ndarray, is_noisy: bool, knot_spacing: float, spacing: float) -> _UnitCounts:
    monotone = isotonic_regression(y).x
    growth = monotone - monotone[0]
    new = np.diff(monotone if is_noisy else y).round()
    width = np.diff(t)

    last_before_wave = np.argmax(growth > WAVE_START * growth[-1]) - 1
    first = int(np.clip(last_before_wave, 0, max(len(t) - FEWEST_KEPT, 0)))
    kept = first + np.flatnonzero(new[first:] >= 0)
    midpoint = (t[kept] + t[kept + 1]) / 2

    # The knots run back from the last time. The cubic may extrapolate a quarter of a spacing before the first knot.
    intervals = int(np.ceil((t[-1] - t[first]) / knot_spacing - 0.25))
    knots = t[-1] - knot_spacing * np.arange(max(intervals + 1, CUBIC_KNOTS))[::-1]
    first_knot, weights = _cubic_weights((midpoint - knots[0]) / knot_spacing, len(knots))

    # Half a case is added so that a window without cases has a logarithm, and a knot without growth has a share.
    half_spacing = knot_spacing / 2
    window_start = (knots - half_spacing).clip(t[0], t[-1] - half_spacing)
    window_end = (knots + half_spacing).clip(t[0] + half_spacing, t[-1])
    in_window = np.interp(window_end, t, growth) - np.interp(window_start, t, growth) + 0.5
    earlier_share = np.interp(knots - knot_spacing, t, growth) / (np.interp(knots, t, growth) + 0.5)

    return _UnitCounts(
        midpoint=midpoint,
        width=width[kept],
        y=new[kept],
        is_outlier=_find_outliers(new, width)[kept],
        first_knot=first_knot,
        weights=weights,
        knots=knots,
        rough_level=np.log(in_window / np.maximum(window_end - window_start, spacing)),
        recent_share=1 - earlier_share,
    )


def _find_outliers(new: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Mark the backlogs, the missed reports, and the count that makes up for each missed report."""
    rate = new / width
    highest_nearby = _neighbours(rate, BACKLOG_WINDOW).max(axis=1).to_numpy()
    is_backlog = (rate > BACKLOG_MULTIPLE * highest_nearby) & (new >= SIZEABLE_COUNT)

    usual_rate = _neighbours(rate, USUAL_WINDOW).median(axis=1).to_numpy()
    is_missed = (rate < MISSED_SHARE * usual_rate) & (usual_rate * width >= SIZEABLE_COUNT)
    follows_missed = np.append(False, is_missed)[:-1]
    return is_backlog | is_missed | follows_missed


def _neighbours(values: np.ndarray, window: int) -> pd.DataFrame:
    """A row for each value, with the values up to `window` places on either side of it."""
    return pd.DataFrame({lag: pd.Series(values).shift(lag) for lag in range(-window, window + 1) if lag != 0})


def _cubic_weights(position: np.ndarray, n_knots: int) -> tuple[np.ndarray, np.ndarray]:
    """The first of the four nearest knots and Lagrange's weights, for positions that are measured in knots."""
    first_knot = (np.floor(position).astype(np.int64) - 1).clip(0, n_knots - CUBIC_KNOTS)
    nodes = np.arange(CUBIC_KNOTS)
    distance = (position - first_knot)[:, None] - nodes

    weights = np.empty((len(position), CUBIC_KNOTS))
    for node in nodes:
        others = nodes != node
        weights[:, node] = np.prod(distance[:, others] / (node - nodes[others]), axis=1)
    return first_knot, weights
