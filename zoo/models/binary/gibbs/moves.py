"""The moves of the levels and of beta that evaluate the likelihood, for a model without random slopes."""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.models.binary.cells import gradient_in_beta
from zoo.models.binary.gibbs.state import (
    Data,
    State,
    beta_log_prior,
    cluster_densities,
    copy_global_parameters,
    copy_state,
    global_log_prior,
    level_sd,
    stretch_mixture,
)
from zoo.numerics import dense, hmc, integrators, metropolis, slices
from zoo.numerics.jit import FIRST, Array, Rng, kernel
from zoo.numerics.vectors import add_scaled, copy_into, standard_normals, sum_of

# The whitened target is nearly a standard normal, so two steps give a nearly independent draw.
LEAPFROG_STEPS = 2

# The value of `is_last` that asks for the log density as well as its gradient. For a literal True, Numba would compile
# the function a second time.
WITH_LOGP: Any = np.True_


@kernel
def _mean_precision(state: State) -> float:
    """Return the weighted mean of the components' precisions."""
    total = 0.0
    for k in range(len(state.weight)):
        total += state.weight[k] / state.variance[k]
    return total


@kernel
def update_levels(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """In some sweeps, make a random-walk Metropolis step for each cluster's level."""
    if rng.random() >= state.tuning.local_move_rate:
        return 0.0

    level = state.level
    information = state.tuning.cluster_information
    prior_precision = _mean_precision(state)
    proposal = standard_normals(len(level), rng)
    for i in range(len(level)):
        proposal[i] = level[i] + scales[0] * proposal[i] / math.sqrt(information[i] + prior_precision)

    logp = cluster_densities(data, state, level).logp
    proposal_logp = cluster_densities(data, state, proposal).logp
    change = 0.0
    n_accepted = 0
    for i in range(len(level)):
        log_ratio = proposal_logp[i] - logp[i]
        if metropolis.accept(log_ratio, rng):
            level[i] = proposal[i]
            change += log_ratio
            n_accepted += 1
    accepted[0] = n_accepted / len(level)
    return change


@kernel
def stretch_levels(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make a random walk for the levels' SD that takes the levels with it, and may pass through zero and mirror them.

    The move leaves the neck of the funnel in one step. It keeps to SDs at which the prior says more about a level than
    the cluster's outcomes do, because elsewhere it would gain little.
    """
    information = sum_of(state.tuning.cluster_information)
    largest_sd = math.sqrt(len(state.level) / information)
    sd = level_sd(state)
    if sd > largest_sd:
        return 0.0

    factor = 1.0 + scales[0] * rng.standard_normal() / (sd * math.sqrt(information))
    proposal = copy_state(state)
    stretch_mixture(proposal, factor)
    for i in range(len(state.level)):
        proposal.level[i] *= factor

    change = sum_of(cluster_densities(data, proposal, proposal.level).logp) + global_log_prior(data.hyper, proposal)
    change -= sum_of(cluster_densities(data, state, state.level).logp) + global_log_prior(data.hyper, state)

    # Each level and each mean is multiplied by the factor, and each variance by its square.
    log_jacobian = (len(state.level) + 3 * len(state.mean)) * math.log(abs(factor))
    log_ratio = change + log_jacobian if abs(factor) * sd <= largest_sd else -np.inf
    if not metropolis.accept_and_record(log_ratio, accepted, FIRST, rng):
        return 0.0

    copy_global_parameters(state, proposal)
    copy_into(state.level, proposal.level)
    return change


class _Trajectory(NamedTuple):
    """The context of a Hamiltonian move of beta, whose position is the whitened change in beta since `start`."""

    data: Data
    start: State
    proposal: State  # The state at the last position that was evaluated.
    cholesky: Array  # The Cholesky factor of the approximate posterior precision of beta.
    shrinkage: Array  # (cluster,): the share of a change in the cluster's mean predictor that its level takes back


@kernel
def _coefficients_logp(position: Array, grad: Array, is_last: bool, trajectory: _Trajectory) -> float:
    """Move the proposal to a position, write the gradient there into `grad`, and return the log density."""
    data, start, proposal, cholesky, shrinkage = trajectory
    mean_x = start.tuning.cluster_mean_x
    beta = proposal.beta
    level = proposal.level

    jump = dense.solve_transposed(cholesky, position)
    copy_into(beta, start.beta)
    add_scaled(beta, 1.0, jump)
    copy_into(level, start.level)
    for j in range(len(jump)):
        for i in range(len(level)):
            level[i] -= jump[j] * shrinkage[i] * mean_x[i, j]

    logp, level_gradient, cell_gradient = cluster_densities(data, proposal, level)
    copy_into(grad, gradient_in_beta(data.cells, cell_gradient))
    add_scaled(grad, -1.0 / data.hyper.beta_variance, beta)
    for j in range(len(grad)):
        through_levels = 0.0
        for i in range(len(level)):
            through_levels += level_gradient[i] * shrinkage[i] * mean_x[i, j]
        grad[j] -= through_levels
    dense.solve_lower_in_place(cholesky, grad)
    return sum_of(logp) + beta_log_prior(data.hyper, beta)


_coefficients_transition = hmc.build_transition(_coefficients_logp)


@kernel
def _normal_approximation(state: State) -> tuple[Array, Array]:
    """Return the precision of beta with the levels integrated out, and the levels' shrinkage, as in a linear model.

    A shrinkage factor is near 1 if the cluster's outcomes decide its level, and near 0 if the prior does.
    """
    information = state.tuning.cluster_information
    mean_x = state.tuning.cluster_mean_x
    prior_precision = _mean_precision(state)

    precision = state.tuning.within_information.copy()
    shrinkage = np.empty(len(information))
    for i in range(len(information)):
        shrinkage[i] = information[i] / (information[i] + prior_precision)
        for j in range(len(precision)):
            for k in range(j + 1):
                precision[j, k] += shrinkage[i] * prior_precision * mean_x[i, j] * mean_x[i, k]
    return precision, shrinkage


@kernel
def update_coefficients(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make a short Hamiltonian move of beta, in which each level takes back a share of its cluster's change.

    In a linear mixed model, that share would make the move a draw of beta with the levels integrated out.
    """
    step_size = scales[0] * (0.7 + 0.3 * rng.random())
    precision, shrinkage = _normal_approximation(state)
    proposal = copy_state(state)
    trajectory = _Trajectory(data, state, proposal, dense.cholesky(precision), shrinkage)

    position = np.zeros(len(precision))
    grad = np.empty(len(precision))
    logp = _coefficients_logp(position, grad, WITH_LOGP, trajectory)
    integrator = integrators.leapfrog(step_size, LEAPFROG_STEPS)
    info = _coefficients_transition(position, logp, grad, integrator, trajectory, rng)

    accepted[0] = hmc.outcome(info)
    if info.is_accepted:
        copy_into(state.beta, proposal.beta)
        copy_into(state.level, proposal.level)
    return info.logp - logp


@kernel
def _logp_along(distance: float, context: tuple[Data, State, Array]) -> float:
    data, state, direction = context
    moved = copy_state(state)
    add_scaled(moved.beta, distance, direction)
    return sum_of(cluster_densities(data, moved, moved.level).logp) + beta_log_prior(data.hyper, moved.beta)


_slice_along = kernel(slices.stepping_out(_logp_along))


@kernel
def slice_along_separation(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make a slice step along each direction of separation, where the posterior is as wide as the prior."""
    width = math.sqrt(data.hyper.beta_variance)
    total_change = 0.0
    for direction in data.separating:
        distance, change = _slice_along(0.0, width, (data, state, direction), rng)
        add_scaled(state.beta, distance, direction)
        total_change += change
    return total_change
