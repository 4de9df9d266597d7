"""What --errors drift says of a unit's whole wave: its epidemic curve, its peak, its final size and its flat times."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.richards.curve import CURVE_PARAMETERS, log_growth, richards_curve
from zoo.models.richards.departures import KNOTS_AHEAD, Departures
from zoo.models.richards.exponential import exponential_phase
from zoo.models.richards.predict.drift import FutureRates, continue_knots, present_slope
from zoo.models.richards.results import Milestones

# The epidemic curve has this many points after a unit's last report.
FUTURE_POINTS = 30


def _weekday_factor(draws: Draws, i: int) -> np.ndarray:
    """The mean over the week of what the weekdays multiply the new counts by, as (draw, 1)."""
    if "weekday" not in draws:
        return np.ones((len(draws["xi"]), 1))
    return np.exp(draws["weekday"][:, i]).mean(axis=1, keepdims=True)


def _fitted_log_rates(departures: Departures, draws: Draws, i: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each count of unit i, and the (draw, count) log rate of new counts there, without weekdays."""
    counts = departures.counts
    rows = counts.counts_of(i)
    return counts.t[rows] - counts.width[rows] / 2, counts.interpolate(departures.levels(draws, i), rows)


def epidemic_curve(
    departures: Departures, draws: Draws, i: int, until: float, future_rates: FutureRates, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return times up to `until`, and the (draw, time) new counts that unit i expects in a period about each."""
    series = departures.series
    last_report = series.last_report_times[i]
    fitted_times, fitted = _fitted_log_rates(departures, draws, i)
    time_ahead = np.linspace(0, until - last_report, FUTURE_POINTS)

    log_rates = np.hstack([fitted, future_rates(departures, draws, i, time_ahead, rng)])
    expected = np.exp(log_rates) * _weekday_factor(draws, i) * series.spacing
    return np.concatenate([fitted_times, last_report + time_ahead]), expected


def peak_time(departures: Departures, draws: Draws, i: int, rng: np.random.Generator) -> np.ndarray:
    """Return when the rate of new counts of unit i is highest, if its curve and its departure go on."""
    fitted_times, fitted = _fitted_log_rates(departures, draws, i)
    knots = departures.future_knots[i]
    future_departures = continue_knots(departures, draws, i, departures.at_knots(draws, i), KNOTS_AHEAD, rng)

    # Once the curve has ended, a departure could only multiply the background of sporadic cases.
    parameters = [draws[name][:, i, None] for name in CURVE_PARAMETERS]
    future = log_growth(knots, *parameters) + future_departures
    return np.concatenate([fitted_times, knots])[np.hstack([fitted, future]).argmax(axis=1)]


def milestones(
    departures: Departures, draws: Draws, i: int, shares: np.ndarray, peak: np.ndarray, rng: np.random.Generator
) -> Milestones:
    """Return the milestones of unit i, given the draws of its `peak_time`.

    The final size is the model's variable of that name: the last total, and then the curve's later gains at their
    expected departures. The flat times are read from the same path.
    """
    t, y = departures.series.reports_of(i)
    knots = departures.future_knots[i]

    # There is a gain after each knot. The last gain is all that then remains of the curve.
    theta1, theta2, theta3, xi = (draws[name][:, i, None] for name in CURVE_PARAMETERS)
    gains = np.diff(richards_curve(knots, theta1, theta2, theta3, xi), append=theta1, axis=1)
    u = departures.at_knots(draws, i)
    expected_departures = u[:, -1:] + np.diff(u[:, -2:]) * departures.slope_multiples
    gains *= np.exp(expected_departures) * _weekday_factor(draws, i)

    # A downward correction lowers the totals before it, so that a path crosses each level once.
    corrected = np.minimum.accumulate(y[::-1])[::-1]
    paths = np.hstack([np.tile(corrected, (len(gains), 1)), y[-1] + gains.cumsum(axis=1)])
    path_times = np.concatenate([t, knots + departures.counts.knot_spacing])

    final_size = paths[:, -1:]
    baseline = draws["theta0"][:, i, None] if "theta0" in draws else np.zeros_like(final_size)
    targets = baseline + shares * (final_size - baseline)
    flat_times = np.column_stack([_crossing_time(path_times, paths, target) for target in targets.T])

    share_made = (corrected - baseline) / np.maximum(final_size - baseline, 1.0)
    phase = exponential_phase(t, y, share_made, is_blank_zero="theta0" not in draws, rng=rng)
    return Milestones(
        final_size=final_size[:, 0],
        inflection=peak,
        flat_times=flat_times,
        growth_rate=present_slope(departures.levels(draws, i)) / departures.counts.knot_spacing,
        area=np.trapezoid(y, t) - baseline[:, 0] * np.ptp(t),
        doubling_time=phase.doubling_time,
        lag_time=phase.lag_time,
    )


def _crossing_time(times: np.ndarray, paths: np.ndarray, target: np.ndarray) -> np.ndarray:
    """When each path reaches its target. The last step of a path has no end, so a crossing there is at inf."""
    draw = np.arange(len(paths))
    after = (paths >= target[:, None]).argmax(axis=1).clip(1)
    low = paths[draw, after - 1]
    high = paths[draw, after]
    fraction = ((target - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
    crossing = times[after - 1] + fraction * np.diff(times)[after - 1]
    return np.where(after == len(times) - 1, np.inf, crossing)
