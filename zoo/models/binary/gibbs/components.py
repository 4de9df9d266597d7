"""The moves that change the mixture and leave the likelihood as it is.

The conjugate draws are compiled versions of steps 1 and 6 to 8 of `zoo.models.binary.paper`, which gives their full
conditionals. Each returns the change in the log density of its conditional.

The labels exist only inside a move. So a move's change in the model's log density is the change in its conditionals,
less the change in the log probability of the labels.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.gibbs.state import Data, State, components_log_prior, level_mixture
from zoo.models.binary.mixture import largest_log_joint, log_density, log_joint
from zoo.models.binary.parameters import Hyperparameters
from zoo.numerics import slices, variance
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import pick_category, sum_of

# A gamma draw with a small shape can underflow, and a weight of zero has no log.
SMALLEST_GAMMA = 1e-300


class Members(NamedTuple):
    """The sufficient statistics of the levels in each component."""

    size: Array
    total: Array
    squares: Array  # About the component's mean.


@kernel
def draw_labels(state: State, rng: Rng) -> Array:
    """Draw the component of each cluster, given its level."""
    mixture = level_mixture(state)
    level = state.level
    labels = np.empty(len(level), dtype=np.int64)
    unnormalised = np.empty(len(mixture.mean))
    for i in range(len(level)):
        largest = largest_log_joint(mixture, level[i])
        for k in range(len(unnormalised)):
            unnormalised[k] = math.exp(log_joint(mixture, k, level[i]) - largest)
        labels[i] = pick_category(unnormalised, rng.random())
    return labels


@kernel
def labels_log_probability(state: State, labels: Array) -> float:
    """Return the log probability of the labels, given the levels and the mixture."""
    mixture = level_mixture(state)
    level = state.level
    total = 0.0
    for i in range(len(level)):
        total += log_joint(mixture, labels[i], level[i]) - log_density(mixture, level[i])
    return total


@kernel
def summarise_members(state: State, labels: Array) -> Members:
    """Return the sufficient statistics of each component's members."""
    level = state.level
    mean = state.mean
    size = np.zeros(len(mean))
    total = np.zeros(len(mean))
    squares = np.zeros(len(mean))
    for i in range(len(level)):
        k = labels[i]
        size[k] += 1.0
        total[k] += level[i]
        squares[k] += (level[i] - mean[k]) ** 2
    return Members(size, total, squares)


@kernel
def draw_variances(hyper: Hyperparameters, state: State, members: Members, rng: Rng) -> float:
    """Draw each component's variance from its inverse-gamma conditional."""
    tau = hyper.variance_scale * state.overall_sd[0] ** 2
    change = 0.0
    for k in range(len(state.variance)):
        shape = hyper.variance_shape + members.size[k] / 2
        scale = tau + members.squares[k] / 2
        change += variance.redraw(shape, scale, state.variance, k, rng)
    return change


@kernel
def draw_means(hyper: Hyperparameters, state: State, members: Members, rng: Rng) -> float:
    """Draw each component's mean from its normal conditional."""
    theta = hyper.mean_variance * state.overall_sd[0] ** 2
    change = 0.0
    for k in range(len(state.mean)):
        precision = members.size[k] / state.variance[k] + 1.0 / theta
        centre = members.total[k] / state.variance[k] / precision
        old_score = (state.mean[k] - centre) * math.sqrt(precision)
        new_score = rng.standard_normal()
        state.mean[k] = centre + new_score / math.sqrt(precision)
        change += 0.5 * (old_score**2 - new_score**2)
    return change


@kernel
def draw_weights(hyper: Hyperparameters, state: State, members: Members, rng: Rng) -> float:
    """Draw the weights from their Dirichlet conditional."""
    gammas = np.empty(len(state.weight))
    for k in range(len(gammas)):
        gammas[k] = max(rng.standard_gamma(hyper.concentration + members.size[k]), SMALLEST_GAMMA)
    total = sum_of(gammas)

    change = 0.0
    for k in range(len(gammas)):
        weight = gammas[k] / total
        change += (hyper.concentration + members.size[k] - 1.0) * math.log(weight / state.weight[k])
        state.weight[k] = weight
    return change


@kernel
def update_components(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """In some sweeps, draw the labels and then the components' variances, means and weights."""
    if rng.random() >= state.tuning.local_move_rate:
        return 0.0

    labels = draw_labels(state, rng)
    members = summarise_members(state, labels)
    change = labels_log_probability(state, labels)
    change += draw_variances(data.hyper, state, members, rng)
    change += draw_means(data.hyper, state, members, rng)
    change += draw_weights(data.hyper, state, members, rng)
    return change - labels_log_probability(state, labels)


@kernel
def shift_intercept(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Add a shift to the intercept, and subtract the shift from every component's mean and every level.

    Only the priors of the intercept and the means depend on the shift, so its conditional is normal.
    """
    hyper = data.hyper
    theta = hyper.mean_variance * state.overall_sd[0] ** 2
    precision = 1.0 / hyper.beta_variance + len(state.mean) / theta
    linear = sum_of(state.mean) / theta - state.beta[0] / hyper.beta_variance
    shift = linear / precision + rng.standard_normal() / math.sqrt(precision)

    state.beta[0] += shift
    for values in (state.mean, state.level):
        for k in range(len(values)):
            values[k] -= shift
    return shift * (linear - 0.5 * precision * shift)


@kernel
def _log_sd_density(log_sd: float, context: tuple[Hyperparameters, State]) -> float:
    hyper, state = context
    return components_log_prior(hyper, state, math.exp(log_sd)) + log_sd  # The last term is the log Jacobian.


_slice_log_sd = kernel(slices.stepping_out(_log_sd_density))


@kernel
def update_overall_sd(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make a slice step for the log of the overall SD, on which only the components' priors depend."""
    old_log_sd = math.log(state.overall_sd[0])
    new_log_sd, change = _slice_log_sd(old_log_sd, 1.0, (data.hyper, state), rng)
    state.overall_sd[0] = math.exp(new_log_sd)
    return change - (new_log_sd - old_log_sd)  # A move's change leaves out the Jacobian of the log.
