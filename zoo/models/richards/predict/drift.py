"""The predictive distribution and the milestones of --errors drift.

A simulated path starts from the unit's last total and adds new counts, so it never falls.
"""

import numpy as np

from zoo.errors import InputError
from zoo.models.base import Draws
from zoo.models.richards.curve import CURVE_PARAMETERS, richards_curve
from zoo.models.richards.data.counts import NO_WEEKDAY
from zoo.models.richards.departures import OUTLIER_DISPERSION, Departures
from zoo.models.richards.results import Milestones

# The share of forecasts in which the curve goes on. In the others, the latest growth rate goes on and dies away,
# because a curve's tail pulls real forecasts too low.
ON_CURVE_SHARE = 0.3

# The share of future counts that are backlogs or missed reports.
OUTLIER_SHARE = 0.02

# A path may grow without bound, but a Poisson draw needs a mean that is not too large.
LARGEST_LOG_MEAN = 25.0

# A path with more periods than this would fill the memory.
MOST_PERIODS = 20_000

# A final size simulates at least this many knots ahead, and at least twice as many as the unit has.
FEWEST_KNOTS_AHEAD = 40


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

    dispersion = np.where(counts.is_outlier[rows], OUTLIER_DISPERSION, draws["dispersion"][:, unit])
    return counts.width[rows] * np.exp(log_rate), dispersion


def simulate_totals(
    departures: Departures, draws: Draws, i: int, t: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the running total of unit i at the times t, as (draw, time). Up to the unit's last time it is known.

    Raises
    ------
    InputError
        If a time is too far ahead.
    """
    series = departures.series
    counts = departures.counts
    past_t, past_y = series.of(i)

    periods_ahead = (t - past_t[-1]).clip(0) / series.spacing
    n_periods = int(np.ceil(periods_ahead.max())) + 1
    if n_periods > MOST_PERIODS:
        raise InputError(f"{series.clock.label(t.max())} is too far ahead; the limit is {MOST_PERIODS:,} periods.")
    time_ahead = series.spacing * (np.arange(n_periods) + 0.5)  # to the middle of each period
    knots_ahead = time_ahead / counts.knot_spacing

    # A path on the curve continues the departures and adds the trend. Any other path continues the levels.
    on_curve = rng.random((len(draws["xi"]), 1)) < ON_CURVE_SHARE
    past = np.where(on_curve, departures.at_knots(draws, i), departures.levels(draws, i))
    future = _continue_knots(departures, draws, i, past, int(knots_ahead[-1]) + 1, rng)
    trend = np.where(on_curve, departures.trend(draws, i, past_t[-1] + time_ahead), 0.0)
    log_mean = _interpolate_columns(future, knots_ahead) + (trend + np.log(series.spacing))
    if counts.daily:
        log_mean += draws["weekday"][:, i, series.weekday(past_t[-1] + time_ahead + 0.5)]

    is_outlier = rng.random(log_mean.shape) < OUTLIER_SHARE
    dispersion = np.where(is_outlier, OUTLIER_DISPERSION, draws["dispersion"][:, i, None])
    new = negative_binomial(np.exp(log_mean.clip(max=LARGEST_LOG_MEAN)), dispersion, rng)
    added = np.pad(new, ((0, 0), (1, 0))).cumsum(axis=1)
    return np.interp(t, past_t, past_y) + _interpolate_columns(added, periods_ahead)


def milestones(
    departures: Departures, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator
) -> Milestones:
    """Return the milestones of unit i if its curve goes on.

    A path is the total so far, and then the curve's later increments, each multiplied by its simulated departure.
    """
    counts = departures.counts
    past_t, past_y = departures.series.of(i)
    n_knots = max(FEWEST_KNOTS_AHEAD, 2 * departures.n_knots[i])
    knots = past_t[-1] + counts.knot_spacing * np.arange(n_knots + 1)

    # There is a gain after each knot. The last gain is all that then remains of the curve.
    theta1, theta2, theta3, xi = (draws[name][:, i, None] for name in CURVE_PARAMETERS)
    gains = np.diff(richards_curve(knots, theta1, theta2, theta3, xi), append=theta1, axis=1)
    future = _continue_knots(departures, draws, i, departures.at_knots(draws, i), n_knots, rng)
    midpoints = (np.arange(n_knots + 1) + 0.5).clip(max=n_knots)
    gains *= np.exp(_interpolate_columns(future, midpoints).clip(max=LARGEST_LOG_MEAN))

    rows = counts.counts_of(i)
    fitted_rates = np.exp(counts.interpolate(departures.levels(draws, i), rows))
    rates = np.hstack([fitted_rates, gains[:, :-1] / counts.knot_spacing])
    rate_times = np.concatenate([counts.t[rows] - counts.width[rows] / 2, knots[:-1] + counts.knot_spacing / 2])

    if counts.daily:
        gains *= np.exp(draws["weekday"][:, i]).mean(axis=1, keepdims=True)
    # A downward correction lowers the totals before it, so that a path crosses each level once.
    corrected_past = np.minimum.accumulate(past_y[::-1])[::-1]
    paths = np.hstack([np.tile(corrected_past, (len(gains), 1)), past_y[-1] + gains.cumsum(axis=1)])
    path_times = np.concatenate([past_t, knots + counts.knot_spacing])

    final_size = paths[:, -1]
    baseline = draws["theta0"][:, i] if "theta0" in draws else 0.0
    flat_times = [_crossing_time(path_times, paths, baseline + share * (final_size - baseline)) for share in shares]
    return Milestones(
        final_size=final_size, inflection=rate_times[rates.argmax(axis=1)], flat_times=np.column_stack(flat_times)
    )


def _continue_knots(
    departures: Departures, draws: Draws, i: int, past: np.ndarray, n_knots: int, rng: np.random.Generator
) -> np.ndarray:
    """Continue (draw, knot) values with AR(1) differences. The result starts with the last of the `past` values."""
    volatility = departures.volatility[departures.counts.knots_of(i)][-1]
    sd = np.sqrt(draws["sigma2_drift"][:, i]) * departures.innovation_sd * volatility

    difference = past[:, -1] - past[:, -2]
    values = [past[:, -1]]
    for _ in range(n_knots):
        difference = departures.rho * difference + sd * rng.standard_normal(len(difference))
        values.append(values[-1] + difference)
    return np.column_stack(values)


def _interpolate_columns(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The columns at fractional positions, by linear interpolation."""
    before = position.astype(np.int64).clip(max=values.shape[1] - 2)
    return values[:, before] + (position - before) * (values[:, before + 1] - values[:, before])


def _crossing_time(times: np.ndarray, paths: np.ndarray, target: np.ndarray) -> np.ndarray:
    """When each path reaches its target. The last step of a path has no end, so a crossing there is at inf."""
    draw = np.arange(len(paths))
    after = (paths >= target[:, None]).argmax(axis=1).clip(1)
    low = paths[draw, after - 1]
    high = paths[draw, after]
    fraction = ((target - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
    crossing = times[after - 1] + fraction * np.diff(times)[after - 1]
    return np.where(after == len(times) - 1, np.inf, crossing)
