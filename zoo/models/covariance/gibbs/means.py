"""A joint draw of the mean's coefficients, by generalised least squares on the innovations.

The groups' coefficients are coupled only through the covariates' coefficients, beta. So beta is drawn with the groups'
coefficients integrated out (a Schur complement), and then each group's coefficients are drawn given beta.
"""

import math

import numpy as np

from zoo.models.covariance.gibbs.draws import draw_normal, normal_log_density
from zoo.models.covariance.gibbs.imputation import innovation, refresh_cross_products
from zoo.models.covariance.gibbs.state import Data, State, first_garp
from zoo.numerics import dense, normal
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import add_scaled, copy_into, dot


@kernel
def mean(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw every group's coefficients and the covariates' from their joint normal conditional."""
    coefficients = state.mean_coefficient
    beta = state.covariate_coefficient
    n_groups, n_terms = coefficients.shape
    n_covariates = len(beta)
    prior_precision = 1 / data.prior.mean_sd**2

    lower = np.zeros((n_groups, n_terms, n_terms))
    whitened = np.zeros((n_groups, n_terms))
    coupling = np.zeros((n_groups, n_covariates, n_terms))
    beta_precision = np.zeros((n_covariates, n_covariates))
    beta_linear = np.zeros(n_covariates)
    change = 0.0

    for m in range(n_groups):
        for a in range(n_terms):
            lower[m, a, a] = prior_precision
        _add_group(data, state, m, lower[m], whitened[m], coupling[m], beta_precision, beta_linear)
        dense.cholesky_into(lower[m], lower[m], n_terms)
        dense.solve_lower_in_place(lower[m], whitened[m])

        for c in range(n_covariates):
            dense.solve_lower_in_place(lower[m], coupling[m, c])
            beta_linear[c] -= dot(coupling[m, c], whitened[m])
            for other in range(c + 1):
                beta_precision[c, other] -= dot(coupling[m, c], coupling[m, other])
        change -= normal_log_density(lower[m], _given_beta(whitened[m], coupling[m], beta), coefficients[m])

    for c in range(n_covariates):
        beta_precision[c, c] += prior_precision
    change += normal.redraw(beta_precision, beta_linear, beta, rng)

    for m in range(n_groups):
        shifted = _given_beta(whitened[m], coupling[m], beta)
        copy_into(coefficients[m], draw_normal(lower[m], shifted, rng))
        change += normal_log_density(lower[m], shifted, coefficients[m])

    refresh_cross_products(data, state)
    return change


@kernel
def _given_beta(whitened: Array, coupling: Array, beta: Array) -> Array:
    """Return the whitened linear term of a group's coefficients, given beta."""
    shifted = np.empty(len(whitened))
    for a in range(len(whitened)):
        shifted[a] = whitened[a]
        for c in range(len(beta)):
            shifted[a] -= beta[c] * coupling[c, a]
    return shifted


@kernel
def _add_group(
    data: Data,
    state: State,
    m: int,
    precision: Array,
    linear: Array,
    coupling: Array,
    beta_precision: Array,
    beta_linear: Array,
) -> None:
    """Add group m's normal equations for its coefficients and beta. `coupling` is the precision between the two."""
    group = state.rows.group
    last = state.rows.last
    intercept = state.rows.intercept
    y = state.rows.y
    x = state.rows.x
    garps = state.garps.value[m]
    n_covariates, n_terms = coupling.shape
    term_innovation = np.empty(n_terms)
    x_innovation = np.empty(n_covariates)
    x_total = np.empty(n_covariates)

    for t in range(y.shape[1]):
        weight = math.exp(-state.variances.value[m, t])
        y_total = 0.0
        for c in range(n_covariates):
            x_total[c] = 0.0

        for i in range(len(group)):
            if group[i] != m or last[i] < t:
                continue
            y_innovation = innovation(garps, t, y[i])
            y_total += intercept[i] * y_innovation
            if n_covariates:
                _column_innovations(garps, t, x[i], x_innovation)
                for c in range(n_covariates):
                    x_total[c] += intercept[i] * x_innovation[c]
                    beta_linear[c] += weight * y_innovation * x_innovation[c]
                    for other in range(c + 1):
                        beta_precision[c, other] += weight * x_innovation[c] * x_innovation[other]

        _column_innovations(garps, t, data.basis, term_innovation)
        add_scaled(linear, weight * y_total, term_innovation)
        total_weight = weight * data.present[m, t]
        for a in range(n_terms):
            for b in range(a + 1):
                precision[a, b] += total_weight * term_innovation[a] * term_innovation[b]
            for c in range(n_covariates):
                coupling[c, a] += weight * x_total[c] * term_innovation[a]


@kernel
def _column_innovations(garps: Array, t: int, columns: Array, out: Array) -> None:
    """Set `out` to the innovation at time t of each column of a (time, column) array."""
    for c in range(len(out)):
        out[c] = columns[t, c]
    for k in range(t):
        garp = garps[first_garp(t) + k]
        for c in range(len(out)):
            out[c] -= garp * columns[k, c]
