"""Leave-one-out in a panel, with all of a unit's random effects integrated out given its neighbours' effects.

The model must have a normal layer, z = the other terms + phi[unit] + delta[unit, period] + noise, where z is either
observed or the linear predictor of counts. A precise row all but determines its unit's phi as well as its own delta,
so integrating out only the row's own effects is not enough. What remains for one unit is a linear smoother, whose
leave-one-out errors follow from its residuals and leverages.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from zoo.latent.effects import RandomEffect
from zoo.latent.likelihoods import NormalLikelihood
from zoo.latent.model import LatentGaussianModel
from zoo.latent.prediction import FittedRows
from zoo.latent.products import Rows
from zoo.latent.structures import LerouxStructure
from zoo.numerics.jit import Array, kernel
from zoo.steps.base import Values

# Interpolation over log factors uses this many Chebyshev nodes, and more for each unit of their range.
FEWEST_NODES = 4
NODES_PER_UNIT = 8


class UnitSeries(NamedTuple):
    """One unit's model given its neighbours: excess = phi + delta + noise. The variance of an absent effect is 0."""

    excess: Array  # (draw, period): z, less the other terms and the prior means of phi and delta.
    weight: Array  # (period,): the noise has the variance sigma2 / weight. The weight is 0 where there is no row.
    sigma2: Array  # (draw,), as are the next three.
    phi_variance: Array
    delta_variance: Array
    rho: Array
    stationary: bool


class UnitSmoother:
    """The distribution of each row's z, given z in all the other rows.

    Parameters
    ----------
    latent : LatentGaussianModel
        A model with a normal likelihood or with observation noise. Its phi and delta are the `RandomEffect` terms that
        have a Leroux structure, without and with a structure in time. Either may be absent.
    unit, time : (row,) array of int
        Each row's unit and period. No two rows have the same pair.
    """

    def __init__(self, latent: LatentGaussianModel, unit: Array, time: Array) -> None:
        self.latent = latent
        self.unit = unit
        self.time = time
        self._fitted = FittedRows(latent)

        effects = [term for term in latent.terms if isinstance(term, RandomEffect)]
        effects = [effect for effect in effects if isinstance(effect.space, LerouxStructure)]
        self._phi = next((effect for effect in effects if effect.time is None), None)
        self._delta = next((effect for effect in effects if effect.time is not None), None)

        if latent.noise is not None:
            self._scale = latent.noise.scale
            self._weight = np.ones(len(unit))
        else:
            assert isinstance(latent.likelihood, NormalLikelihood)
            self._scale = latent.likelihood.scale
            self._weight = latent.likelihood.weight

    def given_others(self, draws: Values, rows: Rows, factor: Array) -> tuple[Array, Array, Array]:
        """Predict z in each of some rows, as if the noise variance of the row's unit were multiplied by a factor.

        Parameters
        ----------
        draws : dict
        rows : slice or array of int
        factor : (row,) array
            The factor for each of those rows. A factor of 1 gives the ordinary leave-one-out predictive distribution.
            Other factors serve weights that were estimated from the rows, and so change when a row is left out.

        Returns
        -------
        mean, sd : (draw, row) array
        logp_change : (draw, row) array
            The change that the factor makes in the log density of z in the whole unit.
        """
        units = np.unique(self.unit[rows])
        their_rows = np.flatnonzero(np.isin(self.unit, units))
        integrated = [effect for effect in (self._phi, self._delta) if effect is not None]
        other_terms = self._fitted.predictor(draws, their_rows, with_noise=False, without=integrated)
        excess = self._z(draws, their_rows) - other_terms

        error, sd, logp_change = np.empty((3, len(excess), len(factor)))
        for unit in units:
            in_unit = self.unit[their_rows] == unit
            series = self._series(draws, unit, their_rows[in_unit], excess[:, in_unit])
            columns = np.flatnonzero(self.unit[rows] == unit)
            periods = self.time[rows][columns]
            error[:, columns], sd[:, columns], logp_change[:, columns] = left_out(series, periods, factor[columns])
        return self._z(draws, rows) - error, sd, logp_change

    def _z(self, draws: Values, rows: Rows) -> Array:
        if self.latent.noise is not None:
            return self._fitted.predictor(draws, rows)
        return self.latent.likelihood.value[rows] - self.latent.likelihood.offset[rows]

    def _series(self, draws: Values, unit: int, rows: Array, excess_in_rows: Array) -> UnitSeries:
        """Lay one unit's rows out by period, and take off the prior means of the unit's effects."""
        n_draws = len(excess_in_rows)
        time = self.time[rows]
        autoregression = None if self._delta is None else self._delta.time
        n_periods = time.max() + 1 if autoregression is None else autoregression.size

        phi_mean, phi_variance = _given_neighbours(self._phi, draws, unit, n_draws)
        delta_mean, delta_variance = _given_neighbours(self._delta, draws, unit, n_draws)
        excess = np.zeros((n_draws, n_periods))
        excess[:, time] = excess_in_rows
        excess -= phi_mean + delta_mean

        return UnitSeries(
            excess=excess,
            weight=np.bincount(time, self._weight[rows], n_periods),
            sigma2=self._scale.variance(draws),
            phi_variance=phi_variance,
            delta_variance=delta_variance,
            rho=np.zeros(n_draws) if autoregression is None else np.ascontiguousarray(draws[autoregression.rho.name]),
            stationary=autoregression is None or autoregression.stationary,
        )


def _given_neighbours(effect: RandomEffect | None, draws: Values, unit: int, n_draws: int) -> tuple[Array, Array]:
    """Return the (draw, period) prior mean and the (draw,) variance of a unit's effect, given its neighbours'."""
    if effect is None:
        return np.zeros((n_draws, 1)), np.zeros(n_draws)

    assert isinstance(effect.space, LerouxStructure)
    adjacency = effect.space.graph.adjacency
    neighbours = adjacency.indices[adjacency.indptr[unit] : adjacency.indptr[unit + 1]]
    neighbour_sum = draws[effect.name][:, neighbours].sum(axis=1).reshape(n_draws, -1)

    lam = draws[effect.space.lam.name]
    precision = 1 - lam + lam * len(neighbours)
    return (lam / precision)[:, None] * neighbour_sum, effect.scale.variance(draws) / precision


def left_out(series: UnitSeries, periods: Array, factor: Array) -> tuple[Array, Array, Array]:
    """Predict each of some periods from the others, with the unit's noise variance multiplied by that period's factor.

    Returns
    -------
    error, sd : (draw, period) arrays
        The error of the prediction, and its SD.
    logp_change : (draw, period) array
        The change that the factor makes in the log density of the whole series.
    """
    as_fitted = _smooth(series)
    _, _, fitted_logp = as_fitted
    error, sd, logp_change = np.zeros((3, len(series.sigma2), len(periods)))

    for log_factor, shares in zip(*_interpolation_nodes(np.log(factor)), strict=True):
        sigma2 = series.sigma2 * np.exp(log_factor)
        residual, leverage, logp = _smooth(series._replace(sigma2=sigma2)) if log_factor else as_fitted

        columns = np.flatnonzero(shares)
        share = shares[columns]
        time = periods[columns]
        unexplained = 1 - leverage[:, time]
        error[:, columns] += share * residual[:, time] / unexplained
        sd[:, columns] += share * np.sqrt(sigma2[:, None] / (series.weight[time] * unexplained))
        logp_change[:, columns] += share * (logp - fitted_logp)[:, None]
    return error, sd, logp_change


def _interpolation_nodes(points: Array) -> tuple[Array, Array]:
    """Return where to evaluate a smooth function, and the (node, point) shares that give its values at the points.

    A long series has many points in a narrow range. Interpolating keeps its cost from growing with the square of its
    length.
    """
    distinct = np.unique(points)
    width = np.ptp(points)
    n_nodes = FEWEST_NODES + int(NODES_PER_UNIT * width)
    if len(distinct) <= n_nodes:
        return distinct, (distinct[:, None] == points).astype(float)
    if width < 1e-9:  # The points differ only by rounding.
        return distinct[:1], np.ones((1, len(points)))

    nodes = points.min() + width * (1 + np.polynomial.chebyshev.chebpts1(n_nodes)) / 2
    return nodes, BarycentricInterpolator(nodes, np.eye(n_nodes), rng=0)(points).T


@kernel
def _smooth(series: UnitSeries) -> tuple[Array, Array, Array]:
    """Return the (draw, period) residuals and leverages of a series, and each draw's log density.

    The log density lacks the terms that do not depend on sigma2. The posterior precision of delta is tridiagonal, and
    is solved by the Thomas algorithm. phi then joins it by the Sherman-Morrison formula.
    """
    excess = series.excess
    n_draws, n_periods = excess.shape
    n_cells = np.count_nonzero(series.weight)
    residual = np.empty((n_draws, n_periods))
    leverage = np.empty((n_draws, n_periods))
    logp = np.empty(n_draws)

    noise_precision = np.empty(n_periods)
    pivot = np.empty(n_periods)

    # What delta alone would fit to the excess and to a constant of 1, and delta's posterior variance.
    fit = np.zeros(n_periods)
    fit_of_one = np.zeros(n_periods)
    variance = np.zeros(n_periods)

    for draw in range(n_draws):
        logp[draw] = -0.5 * n_cells * np.log(series.sigma2[draw])
        for t in range(n_periods):
            noise_precision[t] = series.weight[t] / series.sigma2[draw]

        if series.delta_variance[draw] > 0:
            rho = series.rho[draw]
            innovation_precision = 1.0 / (series.delta_variance[draw] * (1.0 - rho**2))
            coupling = rho * innovation_precision

            for t in range(n_periods):
                pivot[t] = noise_precision[t] + innovation_precision
                if t < n_periods - 1 and (t > 0 or not series.stationary):
                    pivot[t] += rho * coupling
                fit[t] = noise_precision[t] * excess[draw, t]
                fit_of_one[t] = noise_precision[t]
                if t > 0:
                    gain = coupling / pivot[t - 1]
                    pivot[t] -= gain * coupling
                    fit[t] += gain * fit[t - 1]
                    fit_of_one[t] += gain * fit_of_one[t - 1]

            for t in range(n_periods - 1, -1, -1):
                logp[draw] -= 0.5 * np.log(pivot[t])
                fit[t] /= pivot[t]
                fit_of_one[t] /= pivot[t]
                variance[t] = 1.0 / pivot[t]
                if t < n_periods - 1:
                    gain = coupling / pivot[t]
                    fit[t] += gain * fit[t + 1]
                    fit_of_one[t] += gain * fit_of_one[t + 1]
                    variance[t] += gain**2 * variance[t + 1]

        # The posterior of phi with delta integrated out. Without phi, its precision is infinite.
        phi_precision = 1.0 / series.phi_variance[draw]
        phi_linear = 0.0
        for t in range(n_periods):
            phi_precision += noise_precision[t] * (1.0 - fit_of_one[t])
            phi_linear += noise_precision[t] * (excess[draw, t] - fit[t])
        if series.phi_variance[draw] > 0:
            logp[draw] -= 0.5 * np.log(phi_precision)

        for t in range(n_periods):
            phi_share = 1.0 - fit_of_one[t]
            residual[draw, t] = excess[draw, t] - fit[t] - phi_share * phi_linear / phi_precision
            leverage[draw, t] = noise_precision[t] * (variance[t] + phi_share**2 / phi_precision)
            logp[draw] -= 0.5 * noise_precision[t] * excess[draw, t] * residual[draw, t]
    return residual, leverage, logp
