"""The exact draw of the covariance under the flat priors.

With k = `flat_subjects`, the prior is inverse-Wishart(k - p, k I). In modified Cholesky form that is
gamma_t ~ IG((k - 2 p + t) / 2, k / 2) and phi_t ~ N(0, gamma_t / k), for t from 1 to p. The code counts t from 0.
"""

import math

import numpy as np

from zoo.models.covariance.gibbs.draws import draw_log_gamma
from zoo.models.covariance.gibbs.state import Data, State, first_garp, refresh_values, residual_squares
from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, kernel


@kernel
def wishart(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw each time's innovation variance with its GARPs integrated out, and then the GARPs.

    For complete data and k near 0, this is a draw from inverse-Wishart(n - p, Y'Y).
    """
    n_times = data.present.shape[1]
    # One row, indexed by `matrix`, for each covariance matrix: each group's, or the one that all groups have.
    log_variances = state.variances.candidate.reshape(-1, n_times)
    garps = state.garps.candidate.reshape(-1, first_garp(n_times))
    change = 0.0

    for matrix in range(len(log_variances)):
        for t in range(n_times):
            cross, degrees_of_freedom = _posterior_cross_products(data, state, matrix, t)
            change -= _log_density(cross, degrees_of_freedom, garps[matrix], log_variances[matrix, t])

            lower = dense.cholesky(cross)
            log_variance = math.log(0.5 * lower[t, t] ** 2) - draw_log_gamma(0.5 * degrees_of_freedom, rng)
            log_variances[matrix, t] = log_variance

            phi = garps[matrix, first_garp(t) : first_garp(t + 1)]
            for k in range(t):
                phi[k] = lower[t, k] + math.exp(0.5 * log_variance) * rng.standard_normal()
            dense.solve_transposed_in_place(lower, phi)
            change += _log_density(cross, degrees_of_freedom, garps[matrix], log_variance)

    refresh_values(state.garps)
    refresh_values(state.variances)
    return change


@kernel
def _posterior_cross_products(data: Data, state: State, matrix: int, t: int) -> tuple[Array, float]:
    """Pool the prior's cross-products up to time t with those of the groups that have this covariance matrix."""
    n_groups, n_times = data.present.shape
    group_cross = state.cross
    degrees_of_freedom = data.prior.flat_subjects - 2 * n_times + t + 1
    cross = np.zeros((t + 1, t + 1))
    for a in range(t + 1):
        cross[a, a] = data.prior.flat_subjects

    for m in range(n_groups):
        if state.variances.block[m, 0] == matrix * n_times:
            degrees_of_freedom += data.present[m, t]
            for a in range(t + 1):
                for b in range(t + 1):
                    cross[a, b] += group_cross[m, t, a, b]
    return cross, degrees_of_freedom


@kernel
def _log_density(cross: Array, degrees_of_freedom: float, garps: Array, log_variance: float) -> float:
    """Return the unnormalised normal-inverse-gamma density of one time's GARPs and innovation variance."""
    t = len(cross) - 1
    power = 0.5 * (degrees_of_freedom + t) + 1
    return -power * log_variance - 0.5 * residual_squares(cross, garps, t) * math.exp(-log_variance)
