"""What the compiled moves of --errors drift read and write, and the densities that they share.

The moves work with each knot's level, which is the log of its mean rate of new counts and which the data tell well.
The trend is the log of the curve's derivative plus the background, and a departure is a level less the trend. The
model's shocks are a linear function of the departures, so the change from shocks to levels has a constant Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.curve import RATE, SIZE, TIME
from zoo.models.richards.data.counts import CUBIC_KNOTS, NO_WEEKDAY
from zoo.models.richards.departures import OUTLIER_DISPERSION, PIN_SD, Departures
from zoo.models.richards.gibbs.drift.reference import fit_reference
from zoo.models.richards.gibbs.population import (
    Curve,
    Population,
    array_or_zeros,
    build_population,
    hyperparameter_arrays,
    softplus,
)
from zoo.models.richards.priors import CurvePriors
from zoo.models.richards.rough import RoughFit
from zoo.models.spec import Priors
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.records import by_reference
from zoo.steps.base import Values

# A level is only loosely tied to the data if fewer new cases than this lie between its knot and the next.
FEW_CASES = 30


@by_reference
class Data(NamedTuple):
    """The moves' data. Most fields have the names that they have in `NewCounts`, `Departures` and the priors."""

    population: Population

    y: Array
    starts: Array
    is_outlier: Array
    log_width: Array
    periods: Array
    weekday: Array
    first_knot: Array
    weights: Array

    knots: Array
    knot_starts: Array
    pin: Array
    filters: Array
    log_background: float

    drift_shape: float
    drift_scale: float
    weekday_shape: float
    weekday_scale: float
    dispersion_median: float
    dispersion_spread: float

    # These only shape the proposals.
    reference_level: Array
    reference_weekday: Array
    reference_mean: Array
    rough_log_rate: Array  # The log theta2 of each unit's rough fit
    rough_time: Array  # Its theta3
    has_few_cases: Array  # Whether some of the unit's levels rest on few cases


@by_reference
class State(NamedTuple):
    """The variables, the levels that every move keeps in step with the shocks, and work space."""

    theta: Array  # log theta1, log theta2 and theta3
    xi: Array
    alpha: Array
    sigma2_theta: Array
    beta: Array
    tau: Array
    lam: Array
    shock: Array
    sigma2_drift: Array
    weekday: Array  # (unit, 7), or (unit, 0) unless the counts are daily
    sigma2_weekday: Array
    dispersion: Array

    level: Array

    trend: Array  # At the knots of one unit at a time
    proposed_shock: Array  # Likewise

    @property
    def theta1(self) -> Array:
        return np.exp(self.theta[SIZE])

    @property
    def theta2(self) -> Array:
        return np.exp(self.theta[RATE])

    @property
    def theta3(self) -> Array:
        return self.theta[TIME]


def build_data(departures: Departures, rough: RoughFit, curve_priors: CurvePriors, priors: Priors) -> Data:
    """Return the moves' data, which share the array of counts with `departures.counts`."""
    counts = departures.counts
    rough_rates = np.exp(counts.rough_level)
    lowest_rate = np.minimum.reduceat(rough_rates, counts.knot_starts[:-1])
    reference = fit_reference(departures, rough)
    return Data(
        population=build_population(departures.series.x, curve_priors),
        y=counts.y,
        starts=counts.starts,
        is_outlier=counts.is_outlier,
        log_width=np.log(counts.width),
        periods=counts.periods,
        weekday=counts.weekday,
        first_knot=counts.first_knot,
        weights=counts.weights,
        knots=counts.knots,
        knot_starts=counts.knot_starts,
        pin=departures.pin,
        filters=departures.filters,
        log_background=departures.log_background,
        drift_shape=priors["drift_shape"],
        drift_scale=priors["drift_scale"],
        weekday_shape=priors["weekday_shape"],
        weekday_scale=priors["weekday_scale"],
        dispersion_median=priors["dispersion_median"],
        dispersion_spread=priors["dispersion_spread"],
        reference_level=reference.level,
        reference_weekday=reference.weekday,
        reference_mean=reference.mean,
        rough_log_rate=np.log(rough.theta[RATE]),
        rough_time=rough.theta[TIME],
        has_few_cases=lowest_rate * counts.knot_spacing < FEW_CASES,
    )


def build_state(departures: Departures, values: Values) -> State:
    """Return a new state that holds these values of the variables."""
    n_units = len(departures.n_knots)
    return State(
        theta=np.array([np.log(values["theta1"]), np.log(values["theta2"]), values["theta3"]], dtype=float),
        xi=np.array(values["xi"], dtype=float),
        **hyperparameter_arrays(values),
        shock=np.array(values["shock"], dtype=float),
        sigma2_drift=np.array(values["sigma2_drift"], dtype=float),
        weekday=array_or_zeros(values, "weekday", (n_units, 0)),
        sigma2_weekday=array_or_zeros(values, "sigma2_weekday", (n_units,)),
        dispersion=np.array(values["dispersion"], dtype=float),
        level=departures.all_levels(values),
        trend=np.empty(departures.n_knots.max()),
        proposed_shock=np.empty(departures.n_knots.max()),
    )


@inlined
def knots_of(data: Data, i: int) -> slice:
    """Return the positions of the knots of unit i."""
    return slice(data.knot_starts[i], data.knot_starts[i + 1])


@inlined
def n_knots_of(data: Data, i: int) -> int:
    """Return the number of knots of unit i."""
    return data.knot_starts[i + 1] - data.knot_starts[i]


@kernel
def fill_trend(data: Data, i: int, curve: Curve, trend: Array) -> None:
    """Write the trend that this curve gives at the knots of unit i into `trend`."""
    log_background = data.log_background
    theta2 = math.exp(curve.rate)
    power = 1.0 + math.exp(-curve.eta)
    log_factor = curve.size + curve.rate - curve.eta - log_background
    for k, t in enumerate(data.knots[knots_of(data, i)]):
        exponent = curve.eta - theta2 * (t - curve.time)
        # log(f' + background) = log background + softplus(log f' - log background)
        trend[k] = log_background + softplus(log_factor + exponent - power * softplus(exponent))


@kernel
def fill_shocks(data: Data, i: int, level: Array, trend: Array, shock: Array) -> tuple[float, float]:
    """Write the shocks that take the trend of unit i to its levels into `shock`.

    Returns
    -------
    pin_logp : float
        The log density of the first shock.
    squares : float
        The sum of the squares of the other shocks, whose variance is sigma2_drift.
    """
    filters = data.filters[knots_of(data, i)]
    pin = data.pin[i]
    shock[0] = level[pin] - trend[pin]

    squares = 0.0
    two_back = 0.0
    one_back = level[0] - trend[0]
    for k in range(1, len(filters)):
        departure = level[k] - trend[k]
        shock[k] = filters[k, 0] * departure + filters[k, 1] * one_back + filters[k, 2] * two_back
        squares += shock[k] ** 2
        two_back = one_back
        one_back = departure
    return -0.5 * (shock[0] / PIN_SD) ** 2, squares


@inlined
def log_mean(data: Data, j: int, level: Array, weekday: Array) -> float:
    """Return the log mean of count j, given the levels and the weekday effects of its unit."""
    total = data.log_width[j]
    day = data.weekday[j]
    if day != NO_WEEKDAY:
        total += weekday[day]

    first_knot = data.first_knot[j]
    weights = data.weights
    for k in range(CUBIC_KNOTS):
        total += weights[j, k] * level[first_knot + k]
    return total


@inlined
def dispersion_of(data: Data, j: int, unit_dispersion: float) -> float:
    """Return the dispersion of count j."""
    return OUTLIER_DISPERSION if data.is_outlier[j] else unit_dispersion / data.periods[j]
