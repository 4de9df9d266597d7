"""One Hamiltonian move of everything but the weights, given the labels, for clusters with random slopes.

The move is non-centred, which suits clusters whose outcomes say little. `Coordinates` lists what it moves. Each
coordinate is divided by an adapted scale, which amounts to a diagonal mass matrix. The gradient is computed by hand in
reverse mode, and `grad_x` stands for the derivative of the log density in x.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.cells import gradient_in_beta
from zoo.models.binary.gibbs.components import draw_labels, labels_log_probability
from zoo.models.binary.gibbs.moves import WITH_LOGP
from zoo.models.binary.gibbs.slopes.effects import (
    SlopeData,
    cell_log_likelihoods,
    covariance_log_jacobian,
    covariance_log_prior,
    make_factor,
    partial_index,
    partial_shape,
    whole_beta,
)
from zoo.models.binary.gibbs.state import State, beta_log_prior, level_mean, level_sd
from zoo.models.binary.mixture import mixture_sd
from zoo.numerics import dense, hmc, integrators
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.records import as_record, by_reference
from zoo.numerics.vectors import add_scaled, copy_into, dot, sum_of

# The step size is steered to this acceptance rate.
TARGET_RATE = 0.8

# A standard normal is smaller than this in size with probability `TARGET_RATE`. Each coordinate's scale is steered
# until the same holds for the coordinate's scaled gradient, so `accepted` records whether that gradient was smaller.
GRADIENT_QUANTILE = 1.28

# The number of leapfrog steps is random, so that no direction returns to its start in every trajectory.
FEWEST_STEPS = 20
MOST_STEPS = 110


@by_reference
class Coordinates(NamedTuple):
    """Named views of a position, or of a gradient, in their order there."""

    whitened_beta: Array  # L' beta for L = `beta_cholesky`, with the mixture's mean in the intercept
    log_level_sd: Array  # (1,)
    mean: Array  # (component,), relative to the overall SD
    log_component_sd: Array  # (component,), relative to the overall SD
    log_slope_scale: Array  # (slope,)
    logit_partial: Array  # (partial correlation,)
    clusters: Array  # (cluster, effect): the level, standardised within its component, and then the slopes' scores


class _Trajectory(NamedTuple):
    """The context of one Hamiltonian move."""

    data: SlopeData
    state: State
    labels: Array
    coordinate_scales: Array


@kernel
def _coordinates(state: State, vector: Array) -> Coordinates:
    n_components = len(state.mean)
    sd_start = len(state.beta)
    mean_start = sd_start + 1
    component_sd_start = mean_start + n_components
    scale_start = component_sd_start + n_components
    partial_start = scale_start + len(state.slope_scale)
    clusters_start = partial_start + len(state.slope_partial)

    views = Coordinates(
        whitened_beta=vector[:sd_start],
        log_level_sd=vector[sd_start:mean_start],
        mean=vector[mean_start:component_sd_start],
        log_component_sd=vector[component_sd_start:scale_start],
        log_slope_scale=vector[scale_start:partial_start],
        logit_partial=vector[partial_start:clusters_start],
        clusters=vector[clusters_start:].reshape(len(state.level), len(state.slope_scale) + 1),
    )
    return as_record(views)


@kernel
def _exp(values: Array, multiple: float) -> Array:
    """Return exp(multiple * values)."""
    result = np.empty(len(values))
    for k in range(len(values)):
        result[k] = math.exp(multiple * values[k])
    return result


@kernel
def _expit(values: Array) -> Array:
    result = np.empty(len(values))
    for k in range(len(values)):
        result[k] = 1.0 / (1.0 + math.exp(-values[k]))
    return result


@kernel
def _multiply(target: Array, factors: Array) -> None:
    for k in range(len(target)):
        target[k] *= factors[k]


@kernel
def _read_state(position: Coordinates, data: SlopeData, state: State, labels: Array) -> None:
    """Set the position from the state."""
    beta = whole_beta(state)
    for j in range(len(beta)):
        position.whitened_beta[j] = 0.0
        for k in range(j, len(beta)):
            position.whitened_beta[j] += data.beta_cholesky[k, j] * beta[k]

    position.log_level_sd[0] = math.log(level_sd(state))
    mean = state.mean
    variance = state.variance
    for k in range(len(mean)):
        position.mean[k] = mean[k] / state.overall_sd[0]
        position.log_component_sd[k] = 0.5 * math.log(variance[k] / state.overall_sd[0] ** 2)

    for j, scale in enumerate(state.slope_scale):
        position.log_slope_scale[j] = math.log(scale)
    for j, partial in enumerate(state.slope_partial):
        position.logit_partial[j] = math.log(partial / (1.0 - partial))

    clusters = position.clusters
    for i, k in enumerate(labels):
        clusters[i, 0] = (state.level[i] - mean[k]) / math.sqrt(variance[k])
        copy_into(clusters[i, 1:], state.slope_score[i])


@kernel
def _write_state(position: Coordinates, data: SlopeData, state: State, labels: Array) -> None:
    """Set the state from the position."""
    relative_variance = _exp(position.log_component_sd, 2.0)
    if data.base.hyper.sd_scale:
        relative_sd = mixture_sd(state.weight, position.mean, relative_variance)
        state.overall_sd[0] = math.exp(position.log_level_sd[0]) / relative_sd

    mean = state.mean
    variance = state.variance
    for k in range(len(mean)):
        mean[k] = state.overall_sd[0] * position.mean[k]
        variance[k] = state.overall_sd[0] ** 2 * relative_variance[k]

    copy_into(state.beta, dense.solve_transposed(data.beta_cholesky, position.whitened_beta))
    state.beta[0] -= level_mean(state)
    copy_into(state.slope_scale, _exp(position.log_slope_scale, 1.0))
    copy_into(state.slope_partial, _expit(position.logit_partial))

    clusters = position.clusters
    for i, k in enumerate(labels):
        state.level[i] = mean[k] + math.sqrt(variance[k]) * clusters[i, 0]
        copy_into(state.slope_score[i], clusters[i, 1:])


@kernel
def _logp_beyond_state(state: State, labels: Array) -> float:
    """Return what the position's log density has beyond the state's: the labels' probability and the log Jacobian."""
    log_variance = state.variance.copy()
    for k in range(len(log_variance)):
        log_variance[k] = math.log(log_variance[k])

    log_jacobian = covariance_log_jacobian(state.slope_scale, state.slope_partial)
    log_jacobian += sum_of(log_variance) + (1 + len(log_variance)) * math.log(state.overall_sd[0])
    for k in labels:
        log_jacobian += 0.5 * log_variance[k]
    return labels_log_probability(state, labels) + log_jacobian


@kernel
def _backpropagate_effects(data: SlopeData, grad_eta: Array, factor: Array, scores: Array) -> tuple[Array, Array]:
    """Return the log likelihood's gradients in F and in the scores, given its gradient in the cells' predictors."""
    starts = data.base.cells.starts
    z = data.z
    grad_factor = np.zeros(factor.shape)
    grad_scores = np.zeros(scores.shape)
    for j in range(len(factor)):
        for i in range(len(scores)):
            grad_effect = 0.0
            for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                grad_effect += z[c, j] * grad_eta[c]
            for k in range(j + 1):
                grad_factor[j, k] += grad_effect * scores[i, k]
                grad_scores[i, k] += grad_effect * factor[j, k]
    return grad_factor, grad_scores


@kernel
def _set_covariance_gradient(
    grad: Coordinates, data: SlopeData, scale: Array, partial: Array, factor: Array, grad_factor: Array
) -> None:
    """Set the gradient in the slopes' log SDs and logit partial correlations, including their priors and Jacobians."""
    for row in range(1, len(factor)):
        # The derivative in the log of a multiplier of the row's entries right of `column`.
        grad_log_rest = factor[row, row] * grad_factor[row, row]
        remaining_sd = factor[row, row]
        for column in range(row - 1, -1, -1):
            remaining_sd = math.hypot(remaining_sd, factor[row, column])
            k = partial_index(row, column)
            correlation = 2.0 * partial[k] - 1.0
            through_entry = (1.0 - correlation * correlation) * remaining_sd * grad_factor[row, column]
            through_prior = -partial_shape(data.lkj, len(scale), column) * correlation
            grad.logit_partial[k] = 0.5 * (through_entry - correlation * grad_log_rest) + through_prior
            grad_log_rest += factor[row, column] * grad_factor[row, column]
        grad.log_slope_scale[row - 1] = grad_log_rest + 1.0 - (scale[row - 1] / data.sd_scale) ** 2


@kernel
def _set_cluster_gradient(
    grad_clusters: Array, clusters: Array, labels: Array, score_sd: Array, grad_scores: Array
) -> tuple[Array, Array]:
    """Set the gradient in the clusters' coordinates, including their standard normal priors.

    A cluster's first score is `score_mean[k] + score_sd[k] * clusters[i, 0]` for its component k. The gradients in
    `score_mean` and in `score_sd` are returned.
    """
    grad_score_mean = np.zeros(len(score_sd))
    grad_score_sd = np.zeros(len(score_sd))
    for i, k in enumerate(labels):
        grad_score_mean[k] += grad_scores[i, 0]
        grad_score_sd[k] += grad_scores[i, 0] * clusters[i, 0]
        grad_clusters[i, 0] = grad_scores[i, 0] * score_sd[k] - clusters[i, 0]
        for j in range(1, clusters.shape[1]):
            grad_clusters[i, j] = grad_scores[i, j] - clusters[i, j]
    return grad_score_mean, grad_score_sd


@kernel
def _logp_and_grad(scaled_position: Array, scaled_grad: Array, is_last: bool, trajectory: _Trajectory) -> float:
    """Write the gradient at a scaled position into `scaled_grad`, and return the log density there."""
    data, state, labels, coordinate_scales = trajectory
    hyper = data.base.hyper
    weight = state.weight
    unscaled = scaled_position.copy()
    _multiply(unscaled, coordinate_scales)
    position = _coordinates(state, unscaled)
    grad = _coordinates(state, scaled_grad)

    # The mixture, relative to the overall SD.
    mean = position.mean
    variance = _exp(position.log_component_sd, 2.0)
    centre = dot(weight, mean)
    relative_sd = mixture_sd(weight, mean, variance)
    overall_sd = math.exp(position.log_level_sd[0]) / relative_sd if hyper.sd_scale else 1.0

    # The clusters' effects, and the likelihood.
    scale = _exp(position.log_slope_scale, 1.0)
    partial = _expit(position.logit_partial)
    factor = make_factor(overall_sd * relative_sd, scale, partial)
    score_mean = np.empty(len(mean))
    score_sd = np.empty(len(mean))
    for k in range(len(mean)):
        score_mean[k] = (mean[k] - centre) / relative_sd
        score_sd[k] = math.sqrt(variance[k]) / relative_sd
    clusters = position.clusters
    scores = clusters.copy()
    for i, k in enumerate(labels):
        scores[i, 0] = score_mean[k] + score_sd[k] * clusters[i, 0]
    beta = dense.solve_transposed(data.beta_cholesky, position.whitened_beta)
    cell_logp, grad_eta = cell_log_likelihoods(data, state, beta, factor, scores)

    # The priors, with their Jacobians. The prior of the intercept leaves out the mixture's mean.
    beta[0] -= overall_sd * centre
    flat_clusters = clusters.reshape(clusters.size)
    logp = sum_of(cell_logp) - 0.5 * dot(flat_clusters, flat_clusters) + beta_log_prior(hyper, beta)
    logp += covariance_log_prior(data, scale, partial) + covariance_log_jacobian(scale, partial)
    if hyper.sd_scale:
        logp += math.log(overall_sd) - 0.5 * (overall_sd / hyper.sd_scale) ** 2
    for k in range(len(mean)):
        logp -= 0.5 * mean[k] ** 2 / hyper.mean_variance
        logp -= 2.0 * hyper.variance_shape * position.log_component_sd[k] + hyper.variance_scale / variance[k]

    # The gradient in beta, the covariance and the clusters.
    grad_beta = gradient_in_beta(data.base.cells, grad_eta)
    add_scaled(grad_beta, -1.0 / hyper.beta_variance, beta)
    dense.solve_lower_in_place(data.beta_cholesky, grad_beta)
    copy_into(grad.whitened_beta, grad_beta)
    grad_factor, grad_scores = _backpropagate_effects(data, grad_eta, factor, scores)
    _set_covariance_gradient(grad, data, scale, partial, factor, grad_factor)
    grad_score_mean, grad_score_sd = _set_cluster_gradient(grad.clusters, clusters, labels, score_sd, grad_scores)

    # The gradient in the mixture's mean and SD. Without an overall SD, the components alone set the levels' SD.
    grad_centre = overall_sd * beta[0] / hyper.beta_variance - sum_of(grad_score_mean) / relative_sd
    grad_log_level_sd = factor[0, 0] * grad_factor[0, 0]
    if hyper.sd_scale:
        grad_log_overall_sd = 1.0 - (overall_sd / hyper.sd_scale) ** 2
        grad_log_overall_sd += overall_sd * centre * beta[0] / hyper.beta_variance
        grad.log_level_sd[0] = grad_log_level_sd + grad_log_overall_sd
        grad_log_relative_sd = -grad_log_overall_sd
    else:
        grad.log_level_sd[0] = 0.0
        grad_log_relative_sd = grad_log_level_sd
    for j in range(len(factor)):
        grad_log_relative_sd -= factor[j, 0] * grad_factor[j, 0]

    # The gradient in the components.
    for k in range(len(mean)):
        through_moments = weight[k] * (grad_centre + grad_log_relative_sd * score_mean[k] / relative_sd)
        grad.mean[k] = grad_score_mean[k] / relative_sd + through_moments - mean[k] / hyper.mean_variance

        through_scores = score_sd[k] * (grad_score_sd[k] + weight[k] * grad_log_relative_sd * score_sd[k])
        grad.log_component_sd[k] = through_scores + 2.0 * (hyper.variance_scale / variance[k] - hyper.variance_shape)

    _multiply(scaled_grad, coordinate_scales)
    return logp


_transition = hmc.build_transition(_logp_and_grad)


@kernel
def _coordinate_scales(state: State, adapted_scales: Array) -> Array:
    """Return the adapted scales, with each component's reduced according to how many clusters inform it."""
    scales = adapted_scales.copy()
    views = _coordinates(state, scales)
    for k, weight in enumerate(state.weight):
        reduction = 1.0 / math.sqrt(1.0 + len(state.level) * weight * (1.0 - weight) / 4)
        views.mean[k] *= reduction
        views.log_component_sd[k] *= reduction
    return scales


@kernel
def update_jointly(data: SlopeData, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw the labels, and make the Hamiltonian move given them.

    The last of the `scales` is the step size. Each of the others is steered to one over the SD of its coordinate's
    gradient, which is about the coordinate's SD given the rest.
    """
    labels = draw_labels(state, rng)
    coordinate_scales = _coordinate_scales(state, scales[:-1])
    trajectory = _Trajectory(data, state, labels, coordinate_scales)

    position = np.empty(len(coordinate_scales))
    _read_state(_coordinates(state, position), data, state, labels)
    for k in range(len(position)):
        position[k] /= coordinate_scales[k]

    grad = np.empty(len(position))
    logp = _logp_and_grad(position, grad, WITH_LOGP, trajectory)
    for k in range(len(grad)):
        if grad[k] != 0.0:  # Without an overall SD, one coordinate is unused.
            accepted[k] = abs(grad[k]) < GRADIENT_QUANTILE

    step_size = scales[-1] * (0.4 + 0.8 * rng.random())
    n_steps = FEWEST_STEPS + int((MOST_STEPS - FEWEST_STEPS) * rng.random())
    info = _transition(position, logp, grad, integrators.leapfrog(step_size, n_steps), trajectory, rng)
    accepted[-1] = hmc.outcome(info)
    if not info.is_accepted:
        return 0.0

    change = info.logp - logp + _logp_beyond_state(state, labels)
    _multiply(position, coordinate_scales)
    _write_state(_coordinates(state, position), data, state, labels)
    return change - _logp_beyond_state(state, labels)
