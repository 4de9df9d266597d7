"""The predictive distribution of --errors drift.

A simulated path starts from the unit's last report and adds new counts, so it never falls. Their log mean continues
the recent slope of the fitted levels, which dies away, and later takes up the slope of the curve. Some paths follow the
curve throughout. The constants of that rule were chosen by the backtests that docs/covid-richards.md describes.
"""

from collections.abc import Callable

import numpy as np

from zoo.errors import InputError
from zoo.models.base import Draws
from zoo.models.richards.data.batches import RECENT_WEEKS
from zoo.models.richards.data.counts import NO_WEEKDAY
from zoo.models.richards.data.series import Series
from zoo.models.richards.departures import OUTLIER_DISPERSION, Departures

# From draws, a unit and times since its last report to the log rate of new counts then, as (draw, time).
type FutureRates = Callable[[Departures, Draws, int, np.ndarray, np.random.Generator], np.ndarray]

# The present slope is this weighted mean of the last three changes from knot to knot, the latest last.
SLOPE_WEIGHTS = np.array([0.2, 0.2, 0.6])

# The share of a forecast's slope that lasts to the next knot.
FORECAST_PERSISTENCE = 0.55

# The slope's innovations are Student t, with this scale in SDs of the unit's drift.
INNOVATION_SCALE = 1.2
INNOVATION_DF = 4

# For this many knots the slope dies away towards zero, because the curve's tail pulls real forecasts too low.
KNOTS_OFF_CURVE = 2

# Some waves do turn as sharply as their curve, so this share of the paths follows the curve from the start.
ON_CURVE_SHARE = 0.2

# The share of future counts that are backlogs or missed reports.
OUTLIER_SHARE = 0.02

# A path may grow without bound, but a Poisson draw needs a mean that is not too large.
LARGEST_LOG_MEAN = 25.0

# A path with more periods than this would fill the memory.
MOST_PERIODS = 20_000


def negative_binomial(mean: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return counts with the variance mean + dispersion mean^2, as floats."""
    return rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, mean.shape)).astype(float)


def mean_and_dispersion(departures: Departures, draws: Draws, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the dispersion of the fitted counts `rows`, each as (draw, count)."""
    counts = departures.counts
    unit = counts.unit[rows]

    log_rate = np.empty((len(draws["xi"]), len(rows)))
    for i in np.unique(unit):
        log_rate[:, unit == i] = counts.interpolate(departures.levels(draws, i), rows[unit == i])
    if counts.daily:
        day = counts.weekday[rows]
        log_rate += np.where(day == NO_WEEKDAY, 0.0, draws["weekday"][:, unit, day])

    usual_dispersion = draws["dispersion"][:, unit] / counts.periods[rows]
    dispersion = np.where(counts.is_outlier[rows], OUTLIER_DISPERSION, usual_dispersion)
    return counts.width[rows] * np.exp(log_rate), dispersion


def present_slope(levels: np.ndarray) -> np.ndarray:
    """Return the present change in the log of new counts from one knot to the next, given (draw, knot) levels."""
    return np.diff(levels[:, -len(SLOPE_WEIGHTS) - 1 :]) @ SLOPE_WEIGHTS


def future_log_rates(
    departures: Departures, draws: Draws, i: int, time_ahead: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the log rate of new counts of unit i at increasing times since its last report, as (draw, time)."""
    knot_spacing = departures.counts.knot_spacing
    n_knots = int(time_ahead[-1] / knot_spacing) + 1
    knots = departures.series.last_report_times[i] + knot_spacing * np.arange(n_knots + 1)
    curve_slopes = np.diff(departures.trend(draws, i, knots))
    on_curve = rng.random((len(curve_slopes), 1)) < ON_CURVE_SHARE

    # A path on the curve is the curve plus a departure whose slope dies away. Any other path is all departure.
    is_early = np.arange(n_knots) < KNOTS_OFF_CURVE
    long_run_slopes = np.where(on_curve | is_early, 0.0, curve_slopes)
    levels = departures.levels(draws, i)
    slope = present_slope(np.where(on_curve, departures.at_knots(draws, i), levels))

    # One scale for a whole path makes its innovations multivariate t.
    variance = draws["sigma2_drift"][:, i]
    scale = INNOVATION_SCALE * np.sqrt(variance * INNOVATION_DF / rng.chisquare(INNOVATION_DF, len(variance)))

    slopes = np.where(on_curve, curve_slopes, 0.0)
    for k, long_run_slope in enumerate(long_run_slopes.T):
        slope = long_run_slope + FORECAST_PERSISTENCE * (slope - long_run_slope)
        slope += scale * rng.standard_normal(len(slope))
        slopes[:, k] += slope
    path = np.hstack([levels[:, -1:], slopes]).cumsum(axis=1)
    return interpolate_columns(path, time_ahead / knot_spacing)


def simulate_totals(
    departures: Departures, draws: Draws, i: int, t: np.ndarray, future_rates: FutureRates, rng: np.random.Generator
) -> np.ndarray:
    """Return the total that unit i reports at the times t, as (draw, time). Up to the unit's last time it is known.

    Raises
    ------
    InputError
        If a time is too far ahead.
    """
    series = departures.series
    last_report = series.last_report_times[i]

    periods_ahead = (t - last_report).clip(0) / series.spacing
    n_periods = int(np.ceil(periods_ahead.max())) + 1
    if n_periods > MOST_PERIODS:
        raise InputError(f"{series.clock.label(t.max())} is too far ahead; the limit is {MOST_PERIODS:,} periods.")
    time_ahead = series.spacing * (np.arange(n_periods) + 0.5)  # to the middle of each period

    log_mean = future_rates(departures, draws, i, time_ahead, rng) + np.log(series.spacing)
    if departures.counts.daily:
        log_mean += draws["weekday"][:, i, series.weekday(last_report + time_ahead + 0.5)]

    is_outlier = rng.random(log_mean.shape) < OUTLIER_SHARE
    dispersion = np.where(is_outlier, OUTLIER_DISPERSION, draws["dispersion"][:, i, None])
    new = negative_binomial(np.exp(log_mean.clip(max=LARGEST_LOG_MEAN)), dispersion, rng)

    is_reported = _reporting_periods(series, i, new.shape, rng)
    added = np.maximum.accumulate(np.where(is_reported, new.cumsum(axis=1), 0.0), axis=1)
    added_from_zero = np.pad(added, ((0, 0), (1, 0)))
    return np.interp(t, *series.of(i)) + interpolate_columns(added_from_zero, periods_ahead)


def _reporting_periods(series: Series, i: int, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Whether unit i updates its total in each period after its last report, as (draw, period).

    Each week after the data repeats the days of reporting of one of the last few weeks.
    """
    t, _ = series.of(i)
    periods_in_week = round(series.week / series.spacing)
    recent = t[-1] - series.spacing * np.arange(RECENT_WEEKS * periods_in_week)[::-1]
    was_stale = np.isin(recent, t[series.is_stale[series.rows_of(i)]])
    if not was_stale.any():
        return np.ones(shape, dtype=bool)

    n_draws, n_periods = shape
    copied_weeks = rng.integers(RECENT_WEEKS, size=(n_draws, n_periods // periods_in_week + 1))
    is_reported = ~was_stale.reshape(RECENT_WEEKS, periods_in_week)[copied_weeks].reshape(n_draws, -1)

    # Nothing was reported between the last report and the end of the data.
    n_awaited = round((t[-1] - series.last_report_times[i]) / series.spacing)
    return np.pad(is_reported, ((0, 0), (n_awaited, 0)))[:, :n_periods]


def continue_knots(
    departures: Departures, draws: Draws, i: int, past: np.ndarray, n_knots: int, rng: np.random.Generator
) -> np.ndarray:
    """Continue (draw, knot) values as the model's departures go on. The result starts with the last `past` value."""
    volatility = departures.volatility[departures.counts.knots_of(i)][-1]
    sd = np.sqrt(draws["sigma2_drift"][:, i]) * departures.innovation_sd * volatility

    difference = past[:, -1] - past[:, -2]
    values = [past[:, -1]]
    for _ in range(n_knots):
        difference = departures.rho * difference + sd * rng.standard_normal(len(difference))
        values.append(values[-1] + difference)
    return np.column_stack(values)


def interpolate_columns(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return the columns at fractional positions, by linear interpolation."""
    before = position.astype(np.int64).clip(max=values.shape[1] - 2)
    return values[:, before] + (position - before) * (values[:, before + 1] - values[:, before])
