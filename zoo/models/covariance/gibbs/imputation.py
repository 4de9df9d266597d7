"""Imputing the gaps, and the cross-products through which the completed data enter the other moves."""

import math

import numpy as np

from zoo.models.covariance.gibbs.draws import DRAW, KEEP, draw_normal, normal_log_density
from zoo.models.covariance.gibbs.state import Data, State, first_garp, refresh_values
from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.vectors import dot


@kernel
def impute_gaps(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Begin a sweep by imputing the gaps, so that the other moves work with completed data."""
    refresh_values(state.garps)
    refresh_values(state.variances)
    refresh_cross_products(data, state)

    logp = _gaps_given_observed(data, state, DRAW, rng)
    if len(data.is_gap):
        refresh_cross_products(data, state)
    return logp


@kernel
def forget_gaps(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """End a sweep by taking the gaps' density out of the change, since the `pm.Model` has only the observed values."""
    return -_gaps_given_observed(data, state, KEEP, rng)


@inlined
def innovation(garps: Array, t: int, series: Array) -> float:
    """Return what the regression on the earlier times leaves of `series[t]`."""
    first = first_garp(t)
    total = series[t]
    for k in range(t):
        total -= garps[first + k] * series[k]
    return total


@kernel
def refresh_cross_products(data: Data, state: State) -> None:
    """Bring each row's mean, and the cross-products about it, up to date."""
    rows = state.rows
    row_mean = state.row_mean
    cross = state.cross
    n_groups, n_times = data.present.shape

    group_mean = np.empty((n_groups, n_times))
    for m in range(n_groups):
        for t in range(n_times):
            group_mean[m, t] = dot(data.basis[t], state.mean_coefficient[m])

    flat_cross = cross.reshape(-1)
    for i in range(len(flat_cross)):
        flat_cross[i] = 0.0

    # A row is added at its last time only. The backward sums below carry it to the earlier times.
    y = rows.y
    x = rows.x
    beta = state.covariate_coefficient
    residual = np.empty(n_times)
    for i, m in enumerate(rows.group):
        last = rows.last[i]
        intercept = rows.intercept[i]
        for t in range(last + 1):
            row_mean[i, t] = intercept * group_mean[m, t]
            for c in range(len(beta)):
                row_mean[i, t] += x[i, t, c] * beta[c]
            residual[t] = y[i, t] - row_mean[i, t]
        for a in range(last + 1):
            for b in range(last + 1):
                cross[m, last, a, b] += residual[a] * residual[b]

    # Whoever is present at a time was present at the time before.
    for m in range(n_groups):
        for t in range(n_times - 2, -1, -1):
            for a in range(t + 1):
                for b in range(t + 1):
                    cross[m, t, a, b] += cross[m, t + 1, a, b]


@kernel
def _gaps_given_observed(data: Data, state: State, draw: bool, rng: Rng) -> float:
    """Return the log density of the gaps given the observed values, after drawing the gaps if `draw`."""
    is_gap = data.is_gap
    y = state.rows.y
    row_mean = state.row_mean
    n_times = y.shape[1]
    gap_times = np.empty(n_times, dtype=np.int64)
    gap_residual = np.empty(n_times)
    known_residual = np.empty(n_times)
    logp = 0.0

    for i in range(len(is_gap)):
        n_gaps = 0
        for t in range(n_times):
            known_residual[t] = y[i, t] - row_mean[i, t]
            if is_gap[i, t]:
                gap_times[n_gaps] = t
                gap_residual[n_gaps] = known_residual[t]
                known_residual[t] = 0.0
                n_gaps += 1

        lower, whitened = _gap_conditional(state, i, gap_times[:n_gaps], known_residual)
        if draw:
            drawn = draw_normal(lower, whitened, rng)
            for a in range(n_gaps):
                gap_residual[a] = drawn[a]
                y[i, gap_times[a]] = row_mean[i, gap_times[a]] + drawn[a]
        logp += normal_log_density(lower, whitened, gap_residual[:n_gaps])
    return logp


@kernel
def _gap_conditional(state: State, i: int, gap_times: Array, known_residual: Array) -> tuple[Array, Array]:
    """Return the normal conditional of row i's residuals at its gaps, in which each innovation is linear."""
    m = state.rows.group[i]
    garps = state.garps.value[m]
    log_variances = state.variances.value[m]
    n_gaps = len(gap_times)
    precision = np.zeros((n_gaps, n_gaps))
    linear = np.zeros(n_gaps)
    coefficient = np.zeros(n_gaps)  # of each gap in the innovation at t: zero until t reaches the gap

    for t in range(gap_times[0], state.rows.last[i] + 1):
        weight = math.exp(-log_variances[t])
        known_innovation = innovation(garps, t, known_residual)
        for a, k in enumerate(gap_times):
            if k < t:
                coefficient[a] = -garps[first_garp(t) + k]
            elif k == t:
                coefficient[a] = 1.0
            linear[a] -= weight * known_innovation * coefficient[a]
            for b in range(a + 1):
                precision[a, b] += weight * coefficient[a] * coefficient[b]

    dense.cholesky_into(precision, precision, n_gaps)
    dense.solve_lower_in_place(precision, linear)
    return precision, linear
