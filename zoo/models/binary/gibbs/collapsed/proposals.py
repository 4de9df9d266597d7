"""Proposals for the Metropolis chain on the surrogate.

Binary data pin down only a few combinations of the mixture's parameters. So the mixture moves by a random walk whose
precision is the local Fisher information, damped as in the Levenberg-Marquardt method. Its coordinates are the means,
then the log variances, and then the log of each weight's ratio to the last weight.
"""

import math

import numpy as np

from zoo.models.binary.gibbs.collapsed import surrogate
from zoo.models.binary.gibbs.collapsed.surrogate import Groups, Masses
from zoo.models.binary.gibbs.state import Data, State
from zoo.models.binary.quadrature import Grid
from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, kernel, vectorised
from zoo.numerics.vectors import standard_normals, sum_of


@vectorised
def _integrate_four(
    likelihood: Array, mixture: Array, component: Array, d_mean: Array, d_log_variance: Array
) -> tuple[float, float, float, float]:
    """Return the inner products of a likelihood with four vectors, in one pass over the nodes."""
    mixture_total = 0.0
    component_total = 0.0
    mean_total = 0.0
    variance_total = 0.0
    for node in range(len(mixture)):
        mixture_total += likelihood[node] * mixture[node]
        component_total += likelihood[node] * component[node]
        mean_total += likelihood[node] * d_mean[node]
        variance_total += likelihood[node] * d_log_variance[node]
    return mixture_total, component_total, mean_total, variance_total


@kernel
def mixture_information(grid: Grid, state: State, masses: Masses) -> Array:
    """Return the lower triangle of the Fisher information about the mixture, as if every cluster were a typical one.

    `masses` must be those of the state.
    """
    n_components = len(state.mean)
    typical_likelihoods = grid.typical_likelihoods
    n_outcomes = len(typical_likelihoods)
    first_column = grid.first_column
    spacing = grid.spacing
    overall = masses.overall

    # For each outcome of a typical cluster: the gradient of its probability, over the root of that probability.
    # `d_mean` and `d_log_variance` mark derivatives in a component's mean and log variance.
    scores = np.empty((3 * n_components, n_outcomes))
    masses_d_mean = np.empty(len(overall))
    masses_d_log_variance = np.empty(len(overall))
    for k in range(n_components):
        component = masses.by_component[k]
        first_deviation = grid.first_node - state.beta[0] - state.mean[k]
        precision = 1.0 / masses.variance[k]
        for node in range(len(overall)):
            deviation = first_deviation + node * spacing
            masses_d_mean[node] = component[node] * deviation * precision
            masses_d_log_variance[node] = component[node] * 0.5 * (deviation * deviation * precision - 1.0)

        # These are zero unless the component reaches beyond the grid.
        total_d_mean = sum_of(masses_d_mean)
        total_d_log_variance = sum_of(masses_d_log_variance)

        weight = state.weight[k]
        for outcome in range(n_outcomes):
            likelihood = typical_likelihoods[outcome, first_column : first_column + len(overall)]
            probability, in_component, d_mean, d_log_variance = _integrate_four(
                likelihood, overall, component, masses_d_mean, masses_d_log_variance
            )
            factor = weight / math.sqrt(probability)
            scores[k, outcome] = factor * (d_mean - in_component * total_d_mean)
            scores[n_components + k, outcome] = factor * (d_log_variance - in_component * total_d_log_variance)
            scores[2 * n_components + k, outcome] = factor * (in_component - probability)

    n_clusters = len(state.level)
    n_coordinates = 3 * n_components - 1
    information = np.empty((n_coordinates, n_coordinates))
    for i in range(n_coordinates):
        for j in range(i + 1):
            total = 0.0
            for outcome in range(n_outcomes):
                total += scores[i, outcome] * scores[j, outcome]
            information[i, j] = n_clusters * total
    return information


@kernel
def _damped_cholesky(information: Array, n_components: int, damping: float, mean_damping: float) -> Array:
    """Return the lower triangle of the Cholesky factor of the information, with damping added to its diagonal."""
    lower = information.copy()
    for j in range(len(lower)):
        lower[j, j] += mean_damping if j < n_components else damping
    dense.cholesky_into(lower, lower, len(lower))
    return lower


@kernel
def _jump_log_density(jump: Array, cholesky: Array, scale: float) -> float:
    """Return the log density, up to a constant, of a normal jump whose precision is L L' / scale^2."""
    total = 0.0
    for j in range(len(jump)):
        whitened = 0.0
        for i in range(j, len(jump)):
            whitened += cholesky[i, j] * jump[i]
        total += math.log(cholesky[j, j]) - 0.5 * (whitened / scale) ** 2
    return total


@kernel
def _move_mixture(state: State, jump: Array) -> None:
    weight = state.weight
    n_components = len(weight)
    for k in range(n_components):
        state.mean[k] += jump[k]
        state.variance[k] *= math.exp(jump[n_components + k])
    for k in range(n_components - 1):
        weight[k] *= math.exp(jump[2 * n_components + k])

    total = sum_of(weight)
    for k in range(n_components):
        weight[k] /= total


@kernel
def propose_mixture(
    data: Data, grid: Grid, state: State, groups: Groups, masses: Masses, information: Array, scale: float, rng: Rng
) -> tuple[float, float, Array]:
    """Move the state's mixture by a random jump that the state's `information` shapes.

    Returns
    -------
    logp : float
        The surrogate's log density after the jump.
    log_hastings : float
        The log density of the reverse jump, less that of this jump.
    information : array
        The Fisher information after the jump.
    """
    # The damping is random: with little the jump goes far, and with much it can follow a curved ridge.
    damping = 0.5 * len(state.level) ** (0.6 * rng.random())
    mean_prior_precision = 1.0 / (data.hyper.mean_variance * state.overall_sd[0] ** 2)
    mean_damping = damping * max(0.25, mean_prior_precision)

    forward = _damped_cholesky(information, len(state.mean), damping, mean_damping)
    jump = standard_normals(len(forward), rng)
    for j in range(len(jump)):
        jump[j] *= scale
    dense.solve_transposed_in_place(forward, jump)
    _move_mixture(state, jump)

    logp = surrogate.logp(data, grid, state, groups, masses)
    new_information = mixture_information(grid, state, masses)
    reverse = _damped_cholesky(new_information, len(state.mean), damping, mean_damping)
    log_hastings = _jump_log_density(jump, reverse, scale) - _jump_log_density(jump, forward, scale)
    return logp, log_hastings, new_information


@kernel
def rescale(data: Data, state: State, log_factor: float) -> float:
    """Multiply beta, the means, and each sqrt(component's variance + link's variance) by one factor.

    That nearly keeps every population probability. Return the log Jacobian, or nan if a variance becomes negative.
    """
    factor = math.exp(log_factor)
    link_variance = data.link.variance

    state.beta[0] += data.link.mean * (1.0 / factor - 1.0)
    for j in range(len(state.beta)):
        state.beta[j] *= factor

    log_jacobian = (len(state.beta) + 3 * len(state.mean)) * log_factor
    for k in range(len(state.mean)):
        old_variance = state.variance[k]
        state.mean[k] *= factor
        state.variance[k] = factor**2 * (old_variance + link_variance) - link_variance
        log_jacobian -= math.log(state.variance[k] / old_variance)
    return log_jacobian
