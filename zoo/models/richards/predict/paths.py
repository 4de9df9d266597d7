"""The future under --errors drift. A path starts from the last count, and never falls."""

import numpy as np

from zoo.errors import InputError
from zoo.models.base import Draws
from zoo.models.richards.data.counts import weekday_of
from zoo.models.richards.numerics import curve
from zoo.models.richards.numerics.departures import Departures
from zoo.models.richards.numerics.drift import STRAY
from zoo.models.richards.results import Ends

LARGEST_LOG, MOST_STEPS, FEWEST_KNOTS = 25.0, 20_000, 40  # of a count; in a path; and on the way to a final size
STRAY_SHARE = 0.02  # of later counts
ON_CURVE = 0.3  # the share of forecasts in which the curve goes on. In the rest, the latest slope does, and dies away.


def counted(means: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(means * rng.gamma(1 / dispersion, dispersion, means.shape)).astype(float)


def _onwards(
    own: Departures, draws: Draws, i: int, past: np.ndarray, knots: int, rng: np.random.Generator
) -> np.ndarray:
    """A series at the unit's last knot and those after it, as (draw, knot), with its slope as an AR(1)."""
    sd = np.sqrt(draws["sigma2_drift"][:, i]) * own.root * own.spread[own.counts.knots_of(i)][-1]
    slope, found = past[:, -1] - past[:, -2], [past[:, -1]]
    for _ in range(knots):
        slope = own.rho * slope + sd * rng.standard_normal(len(slope))
        found.append(found[-1] + slope)
    return np.column_stack(found)


def _between(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Columns at fractional places."""
    below = place.astype(np.int64).clip(max=values.shape[1] - 2)
    return values[:, below] + (place - below) * (values[:, below + 1] - values[:, below])


def totals(own: Departures, draws: Draws, i: int, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The running total at the times t, as (draw, time). Up to the unit's last time it is known."""
    series, c, size = own.arrays.series, own.counts, len(draws["xi"])
    past_t, past_y = series.of(i)
    ahead = (t - past_t[-1]).clip(0) / series.spacing
    if (steps := int(np.ceil(ahead.max())) + 1) > MOST_STEPS:
        raise InputError(f"{series.clock.label(t.max())} is too far ahead; the limit is {MOST_STEPS:,} periods.")
    on_curve, middle = (rng.random((size, 1)) < ON_CURVE), series.spacing * (np.arange(steps) + 0.5)
    past = np.where(on_curve, own.departures(draws, i), own.levels(draws, i))
    log_means = _between(_onwards(own, draws, i, past, int(middle[-1] / c.step) + 1, rng), middle / c.step)
    log_means += on_curve * own.curve(draws, i, past_t[-1] + middle) + np.log(series.spacing)
    if c.daily:
        log_means += draws["weekday"][:, i, weekday_of(series, past_t[-1] + middle + 0.5)]
    dispersion = np.where(rng.random(log_means.shape) < STRAY_SHARE, STRAY, draws["dispersion"][:, i, None])
    new = counted(np.exp(log_means.clip(max=LARGEST_LOG)), dispersion, rng)
    return np.interp(t, past_t, past_y) + _between(np.pad(new, ((0, 0), (1, 0))).cumsum(axis=1), ahead)


def ends(own: Departures, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator) -> Ends:
    """If the curve goes on: what is counted so far, and its later increments times the departures."""
    (past_t, past_y), c, size = own.arrays.series.of(i), own.counts, len(draws["xi"])
    knots = max(FEWEST_KNOTS, 2 * own.sizes[i])
    t, departures = (
        past_t[-1] + c.step * np.arange(knots + 1),
        _onwards(own, draws, i, own.departures(draws, i), knots, rng),
    )
    thetas = [draws[name][:, i, None] for name in ("theta1", "theta2", "theta3", "xi")]
    gains = np.diff(curve.height(t, *thetas), append=thetas[0], axis=1)  # the last is all that then remains
    gains *= np.exp(_between(departures, np.arange(knots + 1).clip(max=knots - 0.5) + 0.5).clip(max=LARGEST_LOG))
    seen = slice(c.starts[i], c.starts[i + 1])
    fitted = (own.levels(draws, i)[:, own.columns[seen] - c.knot_starts[i]] * c.weights[seen]).sum(axis=2)
    middles = np.concatenate([c.t[seen] - c.width[seen] / 2, t[:-1] + c.step / 2])
    fastest = middles[np.hstack([np.exp(fitted), gains[:, :-1] / c.step]).argmax(axis=1)]
    gains *= np.exp(draws["weekday"][:, i]).mean(axis=1, keepdims=True) if c.daily else 1.0
    so_far = np.minimum.accumulate(past_y[::-1])[::-1]
    path = np.hstack([np.tile(so_far, (size, 1)), past_y[-1] + gains.cumsum(axis=1)])
    times, base = np.concatenate([past_t, t + c.step]), draws["theta0"][:, i] if "theta0" in draws else 0.0
    flat, rows = [], np.arange(size)
    for share in shares:
        target = base + share * (path[:, -1] - base)
        after = (path >= target[:, None]).argmax(axis=1).clip(1)
        low, high = path[rows, after - 1], path[rows, after]
        part = ((target - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        flat.append(np.where(after == len(times) - 1, np.inf, times[after - 1] + part * np.diff(times)[after - 1]))
    return Ends(path[:, -1], fastest, np.column_stack(flat))
