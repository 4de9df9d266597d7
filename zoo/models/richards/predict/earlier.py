"""How runs of --errors drift forecast before format 5, which such runs still do when they are opened."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.richards.departures import Departures
from zoo.models.richards.predict.drift import continue_knots, interpolate_columns

# In this share of the forecasts the curve and the departure go on. In the others, the latest slope does.
ON_CURVE_SHARE = 0.3


def future_log_rates(
    departures: Departures, draws: Draws, i: int, time_ahead: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the log rate of new counts of unit i at increasing times since its last report, as (draw, time)."""
    knots_ahead = time_ahead / departures.counts.knot_spacing
    on_curve = rng.random((len(draws["xi"]), 1)) < ON_CURVE_SHARE
    past = np.where(on_curve, departures.at_knots(draws, i), departures.levels(draws, i))
    future = continue_knots(departures, draws, i, past, int(knots_ahead[-1]) + 1, rng)
    trend = departures.trend(draws, i, departures.series.last_report_times[i] + time_ahead)
    return interpolate_columns(future, knots_ahead) + np.where(on_curve, trend, 0.0)
