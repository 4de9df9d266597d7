"""The conjugate conditionals of the regressions theta_l ~ N(alpha_l + X beta_l, sigma2_l), and their non-centred move.

These are steps 5 and 6 of `paper.py`, and step 9 without covariates, compiled. The columns of X are centred, so alpha
and beta are independent given the thetas.

Every move returns its change in the joint log density. A move that integrates alpha and beta out starts from its change
in the marginal log density, subtracts the conditional log density of their old values, and adds that of their new draw.
"""

import math

import numpy as np

from zoo.models.richards.gibbs.population import (
    Gaussian,
    ModelData,
    ModelState,
    Population,
    copy_matrix,
    draw_normal,
    log_normal,
)
from zoo.numerics import dense, variance
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import copy_into, dot, sum_of


@kernel
def _alpha_conditional(population: Population, state: ModelState, row: int) -> Gaussian:
    sigma2 = state.sigma2_theta[row]
    prior_variance = population.alpha_variance[row]
    precision = len(state.xi) / sigma2 + 1.0 / prior_variance
    linear = sum_of(state.theta[row]) / sigma2 + population.alpha_mean[row] / prior_variance
    return Gaussian(linear / precision, 1.0 / precision)


@kernel
def alpha_log_density(population: Population, state: ModelState) -> float:
    """Return the normalised conditional log density of alpha, without its term in pi."""
    logp = 0.0
    for row in range(3):
        logp += log_normal(state.alpha[row], _alpha_conditional(population, state, row))
    return logp


@kernel
def draw_alpha(population: Population, state: ModelState, rng: Rng) -> float:
    """Draw alpha from its conditional, and return the `alpha_log_density` of the draw."""
    for row in range(3):
        state.alpha[row] = draw_normal(_alpha_conditional(population, state, row), rng)
    return alpha_log_density(population, state)


@kernel
def _beta_conditional(population: Population, state: ModelState, row: int) -> tuple[Array, Array]:
    """The Cholesky factor L of the precision of beta_l, and L' times the mean of beta_l."""
    covariates = population.covariates
    gram = population.gram
    n_covariates = len(covariates)
    weight = 1.0 / state.sigma2_theta[row]

    lower = np.empty((n_covariates, n_covariates))
    whitened_mean = np.empty(n_covariates)
    for j in range(n_covariates):
        whitened_mean[j] = weight * dot(covariates[j], state.theta[row])
        for k in range(j + 1):
            lower[j, k] = weight * gram[j, k]
        lower[j, j] += weight / (state.tau[row] * state.lam[row, j]) ** 2

    dense.cholesky_into(lower, lower, n_covariates)
    dense.solve_lower_in_place(lower, whitened_mean)
    return lower, whitened_mean


@kernel
def beta_log_density(population: Population, state: ModelState) -> float:
    """Return the normalised conditional log density of beta, without its term in pi."""
    beta = state.beta
    logp = 0.0
    for row in range(3):
        lower, whitened_mean = _beta_conditional(population, state, row)
        for j in range(len(lower)):
            residual = whitened_mean[j]
            for k in range(j, len(lower)):
                residual -= lower[k, j] * beta[row, k]
            logp += math.log(lower[j, j]) - 0.5 * residual**2
    return logp


@kernel
def draw_beta(population: Population, state: ModelState, rng: Rng) -> float:
    """Draw beta from its conditional, and return the `beta_log_density` of the draw."""
    logp = 0.0
    for row in range(3):
        lower, draw = _beta_conditional(population, state, row)
        for j in range(len(draw)):
            noise = rng.standard_normal()
            draw[j] += noise
            logp += math.log(lower[j, j]) - 0.5 * noise**2
        dense.solve_transposed_in_place(lower, draw)
        copy_into(state.beta[row], draw)
    return logp


@kernel
def draw_sigma2_theta(data: ModelData, state: ModelState, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw each sigma2_l from its inverse-gamma conditional, in a model without covariates."""
    population = data.population
    change = 0.0
    for row in range(3):
        squares = 0.0
        for theta in state.theta[row]:
            squares += (theta - state.alpha[row]) ** 2
        shape = population.variance_shape[row] + len(state.xi) / 2
        scale = population.variance_scale[row] + squares / 2
        change += variance.redraw(shape, scale, state.sigma2_theta, row, rng)
    return change


@kernel
def theta_prior(population: Population, state: ModelState, row: int, i: int) -> Gaussian:
    """Return N(alpha_l + x_i'beta_l, sigma2_l), the prior of one theta of a pooled unit."""
    mean = state.alpha[row]
    for j in range(len(population.covariates)):
        mean += population.covariates[j, i] * state.beta[row, j]
    return Gaussian(mean, state.sigma2_theta[row])


@kernel
def draw_shift_or_stretch(index: int, scale: float, rng: Rng) -> tuple[float, float]:
    """Return the `shift` and the `log_stretch` of a non-centred move. An even `index` stretches; an odd one shifts."""
    jump = scale * rng.standard_normal()
    if index % 2 == 0:
        return 0.0, jump
    return jump, 0.0


@kernel
def propose_noncentred(
    population: Population, state: ModelState, row: int, shift: float, log_stretch: float, proposed_theta: Array
) -> tuple[float, float]:
    """Propose to shift theta_l with alpha_l, and to stretch theta_l - alpha_l with beta_l and the SD sigma_l.

    The proposal's thetas are written into `proposed_theta`.

    Returns
    -------
    prior_change : float
        The change in the log densities of theta_l, alpha_l, beta_l and sigma2_l.
    log_jacobian : float
    """
    stretch = math.exp(log_stretch)
    alpha = state.alpha[row]
    sigma2 = state.sigma2_theta[row]

    copy_matrix(proposed_theta, state.theta)
    for i in range(len(state.xi)):
        proposed_theta[row, i] = alpha + shift + stretch * (proposed_theta[row, i] - alpha)

    alpha_prior = Gaussian(population.alpha_mean[row], population.alpha_variance[row])
    prior_change = log_normal(alpha + shift, alpha_prior) - log_normal(alpha, alpha_prior)

    shape = population.variance_shape[row]
    scale = population.variance_scale[row]
    prior_change += variance.log_density(stretch**2 * sigma2, shape, scale) - variance.log_density(sigma2, shape, scale)

    # The thetas and the betas keep their standardised values, so only their normalising constants change.
    n_normals = len(state.xi) + len(population.covariates)
    prior_change -= n_normals * log_stretch

    # Each theta and each beta is multiplied by the stretch, and sigma2_l by its square.
    log_jacobian = (n_normals + 2) * log_stretch
    return prior_change, log_jacobian


@kernel
def accept_noncentred(state: ModelState, row: int, shift: float, log_stretch: float, proposed_theta: Array) -> None:
    """Put the proposal of `propose_noncentred` into the state."""
    copy_matrix(state.theta, proposed_theta)
    state.alpha[row] += shift
    state.sigma2_theta[row] *= math.exp(2 * log_stretch)
    for j in range(state.beta.shape[1]):
        state.beta[row, j] *= math.exp(log_stretch)
