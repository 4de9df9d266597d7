"""The linear map between the shocks of --errors drift and each unit's departures from its curve.

With u the departures at a unit's knots, their differences d_k = u_k - u_(k-1) are a stationary AR(1) with
autocorrelation rho. The shocks are its standardised innovations, after a first shock that ties the curve to the data:

    shock_0 = u_pin
    shock_1 = d_1 / c_1
    shock_k = (d_k - rho d_(k-1)) / (c_k sqrt(1 - rho^2))

The pin is the knot in the middle of the unit's growth, and c_k widens the shocks while most of the growth is recent.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from zoo.models.richards.curve import CURVE_PARAMETERS, log_growth
from zoo.models.richards.data.counts import NewCounts
from zoo.models.richards.data.series import Series
from zoo.steps.base import Values

# The SD of the departure at the pin.
PIN_SD = 0.1

# The dispersion of a backlog or a missed report, which is so large that the count has little weight.
OUTLIER_DISPERSION = 10.0

# The sporadic cases that are expected in the usual interval, however low the curve is.
BACKGROUND_CASES = 0.1

# A shock after the first depends on the departures at this many knots: its own knot and those before it.
FILTER_LENGTH = 3

# A final size follows the departure for this many knots. By then its slope has died away.
KNOTS_AHEAD = 40


class Departures:
    """The structure of the departures, and their values at given draws.

    Parameters
    ----------
    series : Series
    counts : NewCounts
    rho : float
        The autocorrelation of the departures' differences, from one knot to the next.
    early_volatility : float
        Where all of a unit's growth is recent, c_k is 1 plus this.

    Attributes
    ----------
    volatility : (knot,) array
        The multiple c_k of each shock's SD.
    filters : (knot, 3) array
        The coefficients of u_k, u_(k-1) and u_(k-2) in each shock but a unit's first.
    pin : (unit,) array
        The pinned knot, counted within its unit.
    log_background : float
        The log of the sporadic cases in one unit of time.
    """

    def __init__(self, series: Series, counts: NewCounts, rho: float, early_volatility: float) -> None:
        self.series = series
        self.counts = counts
        self.rho = rho
        self.innovation_sd = float(np.sqrt(1 - rho**2))
        self.n_knots = np.diff(counts.knot_starts)
        self.volatility = 1 + early_volatility * counts.recent_share
        self.log_background = float(np.log(BACKGROUND_CASES / series.spacing))

        difference = np.array([1.0, -1.0, 0.0])
        innovation = np.array([1, -1 - rho, rho]) / self.innovation_sd
        self.filters = np.where(counts.knot_number[:, None] == 1, difference, innovation) / self.volatility[:, None]

        self.pin = np.empty(len(series.units), dtype=np.int64)
        for i in range(len(series.units)):
            growth = np.exp(counts.rough_level[counts.knots_of(i)]).cumsum()
            self.pin[i] = np.searchsorted(growth, growth[-1] / 2)

    def shock_matrix(self, i: int) -> np.ndarray:
        """Return the matrix that turns the departures of unit i into its shocks."""
        filters = self.filters[self.counts.knots_of(i)]
        lags = range(FILTER_LENGTH)
        matrix = sparse.diags_array([filters[lag:, lag] for lag in lags], offsets=[-lag for lag in lags]).toarray()
        matrix[0] = 0.0
        matrix[0, self.pin[i]] = 1.0
        return matrix

    @cached_property
    def departure_matrices(self) -> list[np.ndarray]:
        """For each unit, the matrix that turns its shocks into its departures."""
        return [np.linalg.inv(self.shock_matrix(i)) for i in range(len(self.n_knots))]

    def padded_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return (knot, most knots) arrays for which the departures are `(weights * shock[index]).sum(axis=1)`.

        Returns
        -------
        weights : array
            The rows of `departure_matrices`, padded with zeros to one length.
        index : array
            The shocks of each knot's unit, padded by repeating the last.
        """
        most = self.n_knots.max()
        weights = np.vstack([np.pad(matrix, ((0, 0), (0, most - len(matrix)))) for matrix in self.departure_matrices])
        unit = self.counts.knot_unit[:, None]
        index = self.counts.knot_starts[unit] + np.minimum(np.arange(most), self.n_knots[unit] - 1)
        return weights, index

    @cached_property
    def future_knots(self) -> np.ndarray:
        """The times of each unit's last knot and of those after it, as (unit, KNOTS_AHEAD + 1)."""
        return self.series.last_report_times[:, None] + self.counts.knot_spacing * np.arange(KNOTS_AHEAD + 1)

    @cached_property
    def slope_multiples(self) -> np.ndarray:
        """How many of its last differences a departure is expected to gain, by the middle of each future interval."""
        differences = self.rho ** np.arange(1, KNOTS_AHEAD + 2)
        return differences.cumsum() - differences / 2

    def at_knots(self, values: Values, i: int) -> np.ndarray:
        """Return the departures of unit i as (..., knot), for one draw or for many."""
        return values["shock"][..., self.counts.knots_of(i)] @ self.departure_matrices[i].T

    def trend(self, values: Values, i: int, t: np.ndarray) -> np.ndarray:
        """Return the log of the curve's derivative plus the background, for unit i, as (..., time)."""
        parameters = [values[name][..., i, None] for name in CURVE_PARAMETERS]
        return np.logaddexp(log_growth(t, *parameters), self.log_background)

    def levels(self, values: Values, i: int) -> np.ndarray:
        """Return the trend plus the departures of unit i, as (..., knot)."""
        knots = self.counts.knots[self.counts.knots_of(i)]
        return self.trend(values, i, knots) + self.at_knots(values, i)

    def all_levels(self, values: Values) -> np.ndarray:
        """Return the levels at the knots of all the units, for one draw."""
        parameters = [values[name][self.counts.knot_unit] for name in CURVE_PARAMETERS]
        trend = np.logaddexp(log_growth(self.counts.knots, *parameters), self.log_background)
        return trend + np.concatenate([self.at_knots(values, i) for i in range(len(self.n_knots))])
