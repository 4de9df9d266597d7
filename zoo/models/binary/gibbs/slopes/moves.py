"""The moves, other than the Hamiltonian one, for clusters with random slopes.

The non-centred Hamiltonian move suits clusters whose outcomes say little. `translate` and `update_covariance` hold each
cluster's linear predictors where they are, which suits clusters whose outcomes say much. `regroup` lets clusters jump
between the mixture's components.
"""

import math

import numpy as np

from zoo.models.binary.gibbs import components
from zoo.models.binary.gibbs.components import draw_labels, labels_log_probability
from zoo.models.binary.gibbs.slopes.effects import (
    SlopeData,
    cell_log_likelihoods,
    covariance_log_jacobian,
    covariance_log_prior,
    current_factor,
    current_scores,
    make_factor,
    split_factor,
    whole_beta,
)
from zoo.models.binary.gibbs.state import (
    State,
    beta_log_prior,
    copy_global_parameters,
    copy_state,
    level_mean,
    level_mixture,
    level_sd,
)
from zoo.models.binary.mixture import log_density
from zoo.numerics import dense, metropolis, normal, slices
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.vectors import add_scaled, copy_into, dot, pick_category, sum_of

# The weights move little in one round, so a mixture of several components gets several rounds a sweep.
MIXTURE_ROUNDS = 8

# A round of the covariance's random walks costs little, because it needs only the scores' sums of products.
COVARIANCE_ROUNDS = 4

# The parts of the mixture, in the order in which they are drawn.
VARIANCES = 0
MEANS = 1
WEIGHTS = 2


@kernel
def regroup(data: SlopeData, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the levels and the mixture in turn."""
    rounds = MIXTURE_ROUNDS if len(state.mean) > 1 else 1
    change = 0.0
    for _ in range(rounds):
        change += _propose_levels_from_prior(data, state, rng)
        change += _update_components(data, state, rng)
    return change


@kernel
def _propose_levels_from_prior(data: SlopeData, state: State, rng: Rng) -> float:
    """Make an independence Metropolis step for each level. The mixture proposes, so only the likelihood decides."""
    mixture = level_mixture(state)
    centre = level_mean(state)
    sd = level_sd(state)
    beta = whole_beta(state)
    factor = current_factor(state)
    scores = current_scores(state)
    cell_logp, _ = cell_log_likelihoods(data, state, beta, factor, scores)

    level = state.level
    proposal = np.empty(len(level))
    for i in range(len(level)):
        k = pick_category(mixture.weight, rng.random())
        proposal[i] = mixture.mean[k] + math.sqrt(mixture.variance[k]) * rng.standard_normal()
        scores[i, 0] = (proposal[i] - centre) / sd
    proposal_cell_logp, _ = cell_log_likelihoods(data, state, beta, factor, scores)

    starts = data.base.cells.starts
    change = 0.0
    for i in range(len(level)):
        log_ratio = 0.0
        for c in range(starts[i], starts[i + 1]):
            log_ratio += proposal_cell_logp[c] - cell_logp[c]
        if metropolis.accept(log_ratio, rng):
            change += log_ratio + log_density(mixture, proposal[i]) - log_density(mixture, level[i])
            level[i] = proposal[i]
    return change


@kernel
def _update_components(data: SlopeData, state: State, rng: Rng) -> float:
    """Make the paper's draws of the components, each as a proposal that the priors of beta and F may reject."""
    hyper = data.base.hyper
    labels = draw_labels(state, rng)
    members = components.summarise_members(state, labels)
    change = labels_log_probability(state, labels)

    for part in (VARIANCES, MEANS, WEIGHTS):
        before = copy_state(state)
        scale_before = state.slope_scale.copy()
        partial_before = state.slope_partial.copy()

        if part == VARIANCES:
            conditional_change = components.draw_variances(hyper, state, members, rng)
        elif part == MEANS:
            conditional_change = components.draw_means(hyper, state, members, rng)
        else:
            conditional_change = components.draw_weights(hyper, state, members, rng)

        prior_change, log_ratio = _restore_predictors(data, state, level_mean(before), level_sd(before))
        if metropolis.accept(log_ratio, rng):
            change += conditional_change + prior_change
        else:
            copy_global_parameters(state, before)
            copy_into(state.slope_scale, scale_before)
            copy_into(state.slope_partial, partial_before)
    return change - labels_log_probability(state, labels)


@kernel
def _restore_predictors(data: SlopeData, state: State, old_mean: float, old_sd: float) -> tuple[float, float]:
    """After the mixture has moved, change beta and F so that the slopes' regression on the levels is as it was.

    Returns
    -------
    prior_change : float
        The change in the log prior density of beta, `slope_scale` and `slope_partial`.
    log_ratio : float
        The log acceptance ratio. The move stretches the first entry of each slope's row of F, so the ratio has that
        Jacobian and the prior density of the rows. With its diagonal entry fixed, a row's density is the half-normal
        density of its length, over a power of that length.
    """
    hyper = data.base.hyper
    scale = state.slope_scale
    partial = state.slope_partial
    old_beta_prior = beta_log_prior(hyper, state.beta)
    old_covariance_prior = covariance_log_prior(data, scale, partial)

    factor = make_factor(old_sd, scale, partial)
    shift = level_mean(state) - old_mean
    stretch = level_sd(state) / old_sd
    length_power = len(scale) + 2.0 * data.lkj - 1.0
    log_ratio = len(scale) * math.log(stretch)
    for j in range(len(scale)):
        loading = factor[j + 1, 0]
        add_scaled(state.beta, shift * loading / old_sd, data.beta_per_slope[j])
        factor[j + 1, 0] = loading * stretch

        added_variance = loading**2 * (stretch**2 - 1.0)
        log_ratio -= 0.5 * added_variance / data.sd_scale**2
        log_ratio -= 0.5 * length_power * math.log1p(added_variance / scale[j] ** 2)
    split_factor(factor, scale, partial)

    beta_change = beta_log_prior(hyper, state.beta) - old_beta_prior
    covariance_change = covariance_log_prior(data, scale, partial) - old_covariance_prior
    return beta_change + covariance_change, beta_change + log_ratio


@kernel
def _solve_columns(lower: Array, matrix: Array) -> Array:
    """Return L^-1 times a matrix."""
    columns = dense.transposed(matrix)
    for column in columns:
        dense.solve_lower_in_place(lower, column)
    return dense.transposed(columns)


@kernel
def _slope_scores_log_prior(transform: Array, products: Array) -> float:
    """Return the log prior density of the slopes' part of `transform` @ w, given the sums of products of the w."""
    total = 0.0
    for j in range(1, len(transform)):
        for k in range(j + 1):
            total -= 0.5 * transform[j, k] * dot(products[k], transform[j])
    return total


@kernel
def update_covariance(data: SlopeData, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make random walks for the slopes' SDs and partial correlations, given the levels and the slopes themselves.

    Holding the effects F w fixed turns the scores into `transform` @ w, where `transform` is the new F's inverse times
    the first F.
    """
    n_slopes = len(state.slope_scale)
    first_factor = current_factor(state)
    scores = current_scores(state)
    products = np.zeros(first_factor.shape)
    for i in range(len(scores)):
        for j in range(n_slopes + 1):
            for k in range(n_slopes + 1):
                products[j, k] += scores[i, j] * scores[i, k]

    transform = _solve_columns(first_factor, first_factor)
    first_logp = _slope_scores_log_prior(transform, products)
    first_logp += covariance_log_prior(data, state.slope_scale, state.slope_partial)
    logp = first_logp
    log_jacobian = covariance_log_jacobian(state.slope_scale, state.slope_partial)

    for turn in range(COVARIANCE_ROUNDS * len(scales)):
        k = turn % len(scales)
        scale = state.slope_scale.copy()
        partial = state.slope_partial.copy()
        jump = scales[k] * rng.standard_normal()
        if k < n_slopes:
            scale[k] *= math.exp(jump)
        else:
            partial[k - n_slopes], _ = metropolis.walk_logit(partial[k - n_slopes], jump)

        new_transform = _solve_columns(make_factor(first_factor[0, 0], scale, partial), first_factor)
        new_logp = _slope_scores_log_prior(new_transform, products) + covariance_log_prior(data, scale, partial)
        new_log_jacobian = covariance_log_jacobian(scale, partial)
        for j in range(1, n_slopes + 1):
            new_log_jacobian += len(scores) * math.log(new_transform[j, j])

        if metropolis.accept_and_record(new_logp + new_log_jacobian - logp - log_jacobian, accepted, k, rng):
            logp = new_logp
            log_jacobian = new_log_jacobian
            transform = new_transform
            copy_into(state.slope_scale, scale)
            copy_into(state.slope_partial, partial)

    slope_score = state.slope_score
    for i in range(len(scores)):
        for j in range(n_slopes):
            slope_score[i, j] = dot(transform[j + 1], scores[i])
    return logp - first_logp


@inlined
def _add_normal_factor(precision: Array, linear: Array, row: Array, value: float, variance: float) -> None:
    """Multiply a normal density for t, in canonical form, by N(value - row' t; 0, variance)."""
    for j in range(len(row)):
        linear[j] += row[j] * value / variance
        for k in range(j + 1):
            precision[j, k] += row[j] * row[k] / variance


@kernel
def translate(data: SlopeData, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Move beta by t along the absorbable directions, and let the clusters' effects take the change back.

    Only priors depend on t, and given the labels those priors are normal, so t is drawn exactly.
    """
    labels = draw_labels(state, rng)
    change = labels_log_probability(state, labels)
    level = state.level
    slope_score = state.slope_score
    absorption = data.absorption
    n_clusters, n_effects, n_directions = absorption.shape

    precision = np.zeros((n_directions, n_directions))
    linear = np.zeros(n_directions)
    beta_variance = data.base.hyper.beta_variance
    for j in range(n_directions):
        precision[j, j] = 1.0 / beta_variance
        linear[j] = -dot(data.absorbable[j], state.beta) / beta_variance

    factor = current_factor(state)
    score_absorption = np.empty(absorption.shape)
    for i in range(n_clusters):
        k = labels[i]
        _add_normal_factor(precision, linear, absorption[i, 0], level[i] - state.mean[k], state.variance[k])
        in_scores = _solve_columns(factor, absorption[i])
        for j in range(1, n_effects):
            copy_into(score_absorption[i, j], in_scores[j])
            _add_normal_factor(precision, linear, in_scores[j], slope_score[i, j - 1], 1.0)

    t = np.zeros(n_directions)
    change += normal.redraw(precision, linear, t, rng)

    for j in range(n_directions):
        add_scaled(state.beta, t[j], data.absorbable[j])
    for i in range(n_clusters):
        level[i] -= dot(absorption[i, 0], t)
        for j in range(1, n_effects):
            slope_score[i, j - 1] -= dot(score_absorption[i, j], t)
    return change - labels_log_probability(state, labels)


@kernel
def shift_intercept(data: SlopeData, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make the move of the model without slopes. It changes no standardised level, and so no slope."""
    return components.shift_intercept(data.base, state, scales, accepted, rng)


@kernel
def update_overall_sd(data: SlopeData, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make the move of the model without slopes."""
    return components.update_overall_sd(data.base, state, scales, accepted, rng)


@kernel
def _logp_along(distance: float, context: tuple[SlopeData, State, Array]) -> float:
    data, state, direction = context
    moved = copy_state(state)
    add_scaled(moved.beta, distance, direction)
    cell_logp, _ = cell_log_likelihoods(data, moved, whole_beta(moved), current_factor(moved), current_scores(moved))
    return sum_of(cell_logp) + beta_log_prior(data.base.hyper, moved.beta)


_slice_along = kernel(slices.stepping_out(_logp_along))


@kernel
def slice_along_separation(data: SlopeData, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make a slice step along each direction of separation, where the posterior is as wide as the prior."""
    width = math.sqrt(data.base.hyper.beta_variance)
    total_change = 0.0
    for direction in data.base.separating:
        distance, change = _slice_along(0.0, width, (data, state, direction), rng)
        add_scaled(state.beta, distance, direction)
        total_change += change
    return total_change
