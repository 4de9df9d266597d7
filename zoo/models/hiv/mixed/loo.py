"""Leave-one-out densities with an area's own phi and delta integrated out, given its neighbours'.

Given those effects, a large area's cell all but determines its own mean, and importance sampling fails.
Integrating them out gives the same leave-one-out distribution with far steadier weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from zoo.numerics.jit import kernel


class Area(NamedTuple):
    """The arguments of `leverage`."""

    excess: np.ndarray
    weight: np.ndarray
    sigma2: np.ndarray
    phi_variance: np.ndarray
    delta_variance: np.ndarray
    rho: np.ndarray
    stationary: bool


def left_out(area: Area, periods: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """With the area's noise variance multiplied by each period's `factor`: the error and the SD of predicting that
    period from the others, and the change in the log density of them all. Each is (draw, period)."""
    as_fitted = leverage(*area)
    found = np.zeros((3, len(area.sigma2), len(periods)))
    for log_factor, share in zip(*_nodes(np.log(factor)), strict=True):
        sigma2, wanted = area.sigma2 * np.exp(log_factor), np.flatnonzero(share)
        residual, hat, log_density = leverage(*area._replace(sigma2=sigma2)) if log_factor else as_fitted
        own, kept = periods[wanted], 1 - hat[:, periods[wanted]]
        found[0][:, wanted] += share[wanted] * residual[:, own] / kept
        found[1][:, wanted] += share[wanted] * np.sqrt(sigma2[:, None] / (area.weight[own] * kept))
        found[2][:, wanted] += share[wanted] * (log_density - as_fitted[2])[:, None]
    return found


def _nodes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where to evaluate a smooth function, and each value's share in that at each of the `points`. A long series
    has many points in a narrow range: interpolating keeps its cost from growing with the square of its length."""
    distinct, size = np.unique(points), 4 + int(8 * np.ptp(points))
    if len(distinct) <= size:
        return distinct, 1.0 * (distinct[:, None] == points)
    if np.ptp(points) < 1e-9:
        return distinct[:1], np.ones((1, len(points)))
    nodes = points.min() + np.ptp(points) * (1 + np.polynomial.chebyshev.chebpts1(size)) / 2
    return nodes, BarycentricInterpolator(nodes, np.eye(size), rng=0)(points).T


@kernel
def leverage(
    excess: np.ndarray,
    weight: np.ndarray,
    sigma2: np.ndarray,
    phi_variance: np.ndarray,
    delta_variance: np.ndarray,
    rho: np.ndarray,
    stationary: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One area's residuals and leverages, as (draw, period), when `excess` = phi + delta + noise; and the log
    density of `excess`, but for terms that do not depend on sigma2.

    phi is one normal and delta an AR(1), each of the variance given, which may be 0; a period with no data
    has weight 0. delta's posterior precision is tridiagonal, and phi joins it by the Sherman-Morrison formula.
    """
    draws, periods = excess.shape
    residual, hat = np.empty((draws, periods)), np.empty((draws, periods))
    pivot, fit, follow, variance = np.empty(periods), np.zeros(periods), np.zeros(periods), np.zeros(periods)
    log_density = -0.5 * np.count_nonzero(weight) * np.log(sigma2)
    for s in range(draws):
        if delta_variance[s] > 0:
            scale = 1.0 / (delta_variance[s] * (1.0 - rho[s] ** 2))
            for t in range(periods):
                w = weight[t] / sigma2[s]
                pivot[t] = w + scale * (1.0 + rho[s] ** 2 * ((t > 0 or not stationary) and t < periods - 1))
                fit[t], follow[t] = w * excess[s, t], w
                if t:
                    gain = rho[s] * scale / pivot[t - 1]
                    pivot[t] -= gain * rho[s] * scale
                    fit[t] += gain * fit[t - 1]
                    follow[t] += gain * follow[t - 1]
            for t in range(periods - 1, -1, -1):
                log_density[s] -= 0.5 * np.log(pivot[t])
                fit[t], follow[t], variance[t] = fit[t] / pivot[t], follow[t] / pivot[t], 1.0 / pivot[t]
                if t < periods - 1:
                    gain = rho[s] * scale / pivot[t]
                    fit[t] += gain * fit[t + 1]
                    follow[t] += gain * follow[t + 1]
                    variance[t] += gain**2 * variance[t + 1]
        precision, linear = 1.0 / phi_variance[s], 0.0
        for t in range(periods):
            precision += weight[t] / sigma2[s] * (1.0 - follow[t])
            linear += weight[t] / sigma2[s] * (excess[s, t] - fit[t])
        for t in range(periods):
            residual[s, t] = excess[s, t] - fit[t] - (1.0 - follow[t]) * linear / precision
            hat[s, t] = weight[t] / sigma2[s] * (variance[t] + (1.0 - follow[t]) ** 2 / precision)
            log_density[s] -= 0.5 * weight[t] / sigma2[s] * excess[s, t] * residual[s, t]
        if phi_variance[s] > 0:
            log_density[s] -= 0.5 * np.log(precision)
    return residual, hat, log_density
