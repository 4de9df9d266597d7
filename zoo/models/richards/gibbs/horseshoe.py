"""The horseshoe's scales tau and lam, updated with beta and sigma2_l integrated out.

Without beta, the residual r = theta_l - alpha_l is N(0, sigma2_l M), with M = I + tau^2 X Lambda X'. Without sigma2_l
too, whose prior is IG(a, b), the density of the scales is proportional to

    p(tau) p(lam) |M|^(-1/2) (b + r'M^-1 r / 2)^-(a + N / 2)

M is the identity outside the column space of X, so M is held in an orthonormal basis B of that space. Each scale is
slice sampled on its logarithm (Neal 2003, "Slice sampling"). The model's logp is a density of the scale itself, so the
change that a move returns has the Jacobian log(old scale) - log(new scale) added.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.gibbs import regression
from zoo.models.richards.gibbs.population import ModelData, ModelState, Population
from zoo.numerics import dense, slices, variance
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.metropolis import accept_and_record
from zoo.numerics.vectors import add_scaled, dot

# The widths of the first slices, on the log scale.
TAU_WIDTH = 1.5
LAM_WIDTH = 3.0

# From a poor start a slice reaches scales so vast that M loses all its digits, so it may grow only to this many widths.
TAU_MOST_WIDTHS = 3
LAM_MOST_WIDTHS = 2


class _TauTarget(NamedTuple):
    signal: Array  # B'X Lambda X'B
    residual: Array  # B'r
    outside_scale: float  # b plus half the squares of r outside the basis
    shape: float  # a + N / 2
    df: float


class _LamTarget(NamedTuple):
    """The terms for one covariate x, with that covariate left out of M."""

    x_dot_x: float  # x'M^-1 x
    x_dot_r: float  # x'M^-1 r
    scale: float  # b + r'M^-1 r / 2
    shape: float
    tau: float
    df: float


@kernel
def _log_scale_prior(log_scale: float, df: float) -> float:
    """The half-Student-t prior of a scale, as a log density of its logarithm."""
    return log_scale - 0.5 * (df + 1.0) * math.log1p(math.exp(2.0 * log_scale) / df)


@kernel
def signal_covariance(population: Population, lam: Array) -> Array:
    """Return X Lambda X' in the basis."""
    loadings = population.loadings
    rank = loadings.shape[1]
    scaled = np.empty((rank, len(lam)))
    signal = np.empty((rank, rank))
    for a in range(rank):
        for j in range(len(lam)):
            scaled[a, j] = loadings[j, a] * lam[j]
        for b in range(a + 1):
            signal[a, b] = signal[b, a] = dot(scaled[a], scaled[b])
    return signal


@kernel
def marginal_cholesky(signal: Array, tau: float) -> Array:
    """Return the Cholesky factor of M in the basis, given the `signal_covariance`."""
    lower = np.zeros(signal.shape)
    for a in range(len(signal)):
        for b in range(a + 1):
            lower[a, b] = tau * tau * signal[a, b]
        lower[a, a] += 1.0
    dense.cholesky_into(lower, lower, len(lower))
    return lower


@kernel
def project_residual(population: Population, state: ModelState, row: int) -> tuple[Array, float]:
    """Return r = theta_l - alpha_l in the basis, and the sum of the squares of r outside the basis."""
    basis = population.basis
    theta = state.theta[row]
    alpha = state.alpha[row]

    projection = np.zeros(basis.shape[1])
    for i in range(len(theta)):
        add_scaled(projection, theta[i] - alpha, basis[i])

    outside_squares = 0.0
    for i in range(len(theta)):
        outside_squares += (theta[i] - alpha - dot(basis[i], projection)) ** 2
    return projection, outside_squares


@kernel
def _inverse_gamma_scale(target: _TauTarget, lower: Array) -> float:
    """b + r'M^-1 r / 2, given the Cholesky factor of M."""
    whitened = dense.solve_lower(lower, target.residual)
    return target.outside_scale + dot(whitened, whitened) / 2


@kernel
def _tau_log_density(log_tau: float, target: _TauTarget) -> float:
    lower = marginal_cholesky(target.signal, math.exp(log_tau))
    logp = _log_scale_prior(log_tau, target.df) - target.shape * np.log(_inverse_gamma_scale(target, lower))
    for a in range(len(lower)):
        logp -= np.log(lower[a, a])
    return logp


@kernel
def _lam_log_density(log_lam: float, target: _LamTarget) -> float:
    prior_variance = (target.tau * math.exp(log_lam)) ** 2
    explained = target.x_dot_r**2 * prior_variance / (1.0 + prior_variance * target.x_dot_x)
    log_determinant = math.log1p(prior_variance * target.x_dot_x)
    log_likelihood = -0.5 * log_determinant - target.shape * np.log(target.scale - 0.5 * explained)
    return _log_scale_prior(log_lam, target.df) + log_likelihood


_slice_tau = kernel(slices.stepping_out(_tau_log_density, TAU_MOST_WIDTHS))
_slice_lam = kernel(slices.stepping_out(_lam_log_density, LAM_MOST_WIDTHS))


@kernel
def _update_lam(loadings: Array, target: _TauTarget, tau: float, lam: Array, rng: Rng) -> tuple[float, float]:
    """Slice sample each lam in turn. Return the change in the log density, and the new b + r'M^-1 r / 2.

    Each lam changes M by a matrix of rank one, so M^-1 is kept up to date by the Sherman-Morrison formula.
    """
    lower = marginal_cholesky(target.signal, tau)
    scale = _inverse_gamma_scale(target, lower)
    inverse = dense.inverse(lower)
    solved = np.empty(len(inverse))  # M^-1 x

    change = 0.0
    for j in range(len(lam)):
        x = loadings[j]
        for a in range(len(solved)):
            solved[a] = dot(inverse[a], x)
        x_dot_x = dot(solved, x)
        x_dot_r = dot(solved, target.residual)

        # Take covariate j out of M.
        old_variance = (tau * lam[j]) ** 2
        inflation = 1.0 / (1.0 - old_variance * x_dot_x)
        scale_without = scale + 0.5 * old_variance * inflation * x_dot_r**2
        without = _LamTarget(x_dot_x * inflation, x_dot_r * inflation, scale_without, target.shape, tau, target.df)

        old_log_lam = math.log(lam[j])
        log_lam, logp_change = _slice_lam(old_log_lam, LAM_WIDTH, without, rng)
        lam[j] = math.exp(log_lam)
        change += logp_change + old_log_lam - log_lam

        # Bring M^-1 and the inverse-gamma scale up to date with the new lam.
        added_variance = (tau * lam[j]) ** 2 - old_variance
        gain = added_variance / (1.0 + added_variance * x_dot_x)
        scale -= 0.5 * gain * x_dot_r**2
        for a in range(len(solved)):
            add_scaled(inverse[a], -gain * solved[a], solved)
    return change, scale


@kernel
def update_shrinkage(data: ModelData, state: ModelState, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update tau and each lam with beta and sigma2_l integrated out, and then draw sigma2_l and beta."""
    population = data.population
    change = -regression.beta_log_density(population, state)

    for row in range(3):
        residual, outside_squares = project_residual(population, state, row)
        signal = signal_covariance(population, state.lam[row])
        shape = population.variance_shape[row] + len(state.xi) / 2
        outside_scale = population.variance_scale[row] + outside_squares / 2
        target = _TauTarget(signal, residual, outside_scale, shape, population.horseshoe_df)

        old_scale = _inverse_gamma_scale(target, marginal_cholesky(signal, state.tau[row]))
        change -= variance.log_density(state.sigma2_theta[row], shape, old_scale)

        old_log_tau = math.log(state.tau[row])
        log_tau, tau_change = _slice_tau(old_log_tau, TAU_WIDTH, target, rng)
        state.tau[row] = math.exp(log_tau)
        change += tau_change + old_log_tau - log_tau

        lam_change, scale = _update_lam(population.loadings, target, state.tau[row], state.lam[row], rng)
        change += lam_change

        state.sigma2_theta[row] = scale / rng.standard_gamma(shape)
        change += variance.log_density(state.sigma2_theta[row], shape, scale)

    return change + regression.draw_beta(population, state, rng)


@kernel
def trade_scales(data: ModelData, state: ModelState, scales: Array, accepted: Array, rng: Rng) -> float:
    """Propose to multiply tau by a factor and to divide every lam by it, which changes only their priors."""
    df = data.population.horseshoe_df
    change = 0.0
    for row in range(3):
        lam = state.lam[row]
        log_tau = math.log(state.tau[row])
        log_factor = scales[row] * rng.standard_normal()

        log_ratio = _log_scale_prior(log_tau + log_factor, df) - _log_scale_prior(log_tau, df)
        for j in range(len(lam)):
            log_lam = math.log(lam[j])
            log_ratio += _log_scale_prior(log_lam - log_factor, df) - _log_scale_prior(log_lam, df)

        if accept_and_record(log_ratio, accepted, row, rng):
            # The ratio is that of the logarithms' densities, and the model's logp has no Jacobians.
            change += log_ratio + (len(lam) - 1) * log_factor
            state.tau[row] *= math.exp(log_factor)
            for j in range(len(lam)):
                lam[j] *= math.exp(-log_factor)
    return change
