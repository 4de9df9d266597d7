"""Leave-one-out densities of `hiv-mixed`, with an area's own phi and delta integrated out given its neighbours'.

A cell with many cases all but determines its own effects, so importance sampling fails if it conditions on them.
Integrating them out gives the same leave-one-out distribution with far steadier weights. What remains for one area is
a linear smoother, whose leave-one-out errors follow from its residuals and leverages.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from zoo.models.base import Draws
from zoo.models.hiv.base import AreaModel
from zoo.numerics.jit import Array, kernel

# Interpolation over log factors uses this many Chebyshev nodes, and more for each unit of their range.
FEWEST_NODES = 4
NODES_PER_UNIT = 8


class AreaSeries(NamedTuple):
    """One area's model given its neighbours: excess = phi + delta + noise. The variance of an absent effect is 0."""

    excess: Array  # (draw, period): the log rates, less the other terms and the prior means of phi and delta.
    weight: Array  # (period,): 1 / q, or 0 where there is no cell.
    sigma2: Array  # (draw,), as are the next three.
    phi_variance: Array
    delta_variance: Array
    rho: Array
    stationary: bool


def reweighted(model: AreaModel, draws: Draws, cells: slice, factor: Array) -> tuple[Array, Array, Array]:
    """See `AreaModel.reweighted`."""
    panel = model.panel
    chosen = np.arange(len(panel.z))[cells]
    mean, sd, logp_change = np.empty((3, len(draws["sigma2"]), len(chosen)))
    for area in np.unique(panel.unit[chosen]):
        columns = np.flatnonzero(panel.unit[chosen] == area)
        series = _area_series(model, draws, area)
        error, sd[:, columns], logp_change[:, columns] = left_out(series, panel.time[chosen[columns]], factor[columns])
        mean[:, columns] = model.log_rates(draws, chosen[columns]) - error
    return mean, sd, logp_change


def _area_series(model: AreaModel, draws: Draws, area: int) -> AreaSeries:
    panel = model.panel
    n_draws = len(draws["sigma2"])
    cells = np.flatnonzero(panel.unit == area)
    time = panel.time[cells]
    adjacency = model.graph.adjacency
    neighbours = adjacency.indices[adjacency.indptr[area] : adjacency.indptr[area + 1]]

    excess = np.zeros((n_draws, panel.layout.n_periods))
    excess[:, time] = model.log_rates(draws, cells) - model.regression_mean(draws, panel.unit[cells], time)
    excess -= draws.get("alpha", 0.0)

    # Under a Leroux prior, an area's effect given its neighbours' is normal about a shrunken mean of theirs.
    variances = {"phi": np.zeros(n_draws), "delta": np.zeros(n_draws)}
    for effect, kind in (("phi", "space"), ("delta", "interaction")):
        if kind in model.options["effects"]:
            lam = draws[f"lam_{kind}"]
            precision = 1 - lam + lam * len(neighbours)
            neighbour_sum = draws[effect][:, neighbours].sum(axis=1).reshape(n_draws, -1)
            excess -= (lam / precision)[:, None] * neighbour_sum
            variances[effect] = draws[f"tau2_{kind}"] / precision

    return AreaSeries(
        excess=excess,
        weight=np.bincount(time, 1 / panel.q[cells], panel.layout.n_periods),
        sigma2=draws["sigma2"],
        phi_variance=variances["phi"],
        delta_variance=variances["delta"],
        rho=draws.get("rho_interaction", np.zeros(n_draws)),
        stationary=model.options["first_period"] == "stationary",
    )


def left_out(series: AreaSeries, periods: Array, factor: Array) -> tuple[Array, Array, Array]:
    """Predict each of some periods from the others, with the area's noise variance multiplied by that period's factor.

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
def _smooth(series: AreaSeries) -> tuple[Array, Array, Array]:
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
