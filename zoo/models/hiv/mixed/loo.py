"""Leave-one-out densities with an area's own phi and delta integrated out, given its neighbours'.

Given those effects, a large area's cell all but determines its own mean, and importance sampling fails.
Integrating them out gives the same leave-one-out distribution with far steadier weights.
"""

import numpy as np

from zoo.numerics.jit import kernel


@kernel
def leverage(
    excess: np.ndarray,
    weight: np.ndarray,
    sigma2: np.ndarray,
    phi_variance: np.ndarray,
    delta_variance: np.ndarray,
    rho: np.ndarray,
    stationary: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """One area's residuals and leverages, as (draw, period), when `excess` = phi + delta + noise.

    phi is one normal and delta an AR(1), each of the variance given, which may be 0; a period with no data
    has weight 0. delta's posterior precision is tridiagonal, and phi joins it by the Sherman-Morrison formula.
    """
    draws, periods = excess.shape
    residual, hat = np.empty((draws, periods)), np.empty((draws, periods))
    pivot, fit, follow, variance = np.empty(periods), np.zeros(periods), np.zeros(periods), np.zeros(periods)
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
    return residual, hat
