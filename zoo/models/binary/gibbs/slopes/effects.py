"""The clusters' random effects when they have slopes, with their prior and their likelihood.

A cluster's effects are its level less the mixture's mean, and its slopes. They equal F w, where the *factor* F is the
lower Cholesky factor of their covariance, and w holds the cluster's *scores*. The first score is the standardised
level, and the others are standard normal. This F has a row for the level, which `slope_factor` in the `pm.Model` leaves
out. Neither F nor w has to do with the inverse link F_w.

F is built from the slopes' SDs and from partial correlations, under which the LKJ prior is a product of beta
distributions (Lewandowski, Kurowicka and Joe 2009, "Generating random correlation matrices based on vines and extended
onion method").
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.cells import fixed_predictors
from zoo.models.binary.gibbs.state import Data, State, level_mean, level_sd
from zoo.models.binary.link_function import log_likelihoods
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.records import by_reference
from zoo.numerics.vectors import dot


@by_reference
class SlopeData(NamedTuple):
    """What stays fixed while a model with slopes is sampled."""

    base: Data
    z: Array  # (cell, effect): 1, and then the slopes' terms
    beta_per_slope: Array  # (slope, coefficient): the change in beta that adds 1 to every cluster's slope
    sd_scale: float  # The scale of the half-normal prior of the slopes' SDs.
    lkj: float  # The parameter of the LKJ prior.
    beta_cholesky: Array  # The Cholesky factor of a guess at the information about beta, given the effects.
    absorbable: Array  # (direction, coefficient): an orthonormal basis of the changes in beta that effects can undo
    absorption: Array  # (cluster, effect, direction): what each effect must lose to undo such a change


@inlined
def partial_index(row: int, column: int) -> int:
    """Return the position in `slope_partial` that belongs to an entry of F below the diagonal."""
    return row * (row - 1) // 2 + column


@inlined
def partial_shape(lkj: float, n_slopes: int, column: int) -> float:
    """Return a, for the Beta(a, a) prior of a partial correlation in this column of F."""
    return lkj + (n_slopes - 1 - column) / 2


@kernel
def make_factor(sd: float, scale: Array, partial: Array) -> Array:
    """Return F, given the levels' SD and the values of `slope_scale` and `slope_partial`."""
    factor = np.zeros((len(scale) + 1, len(scale) + 1))
    factor[0, 0] = sd
    for row in range(1, len(factor)):
        remaining_sd = scale[row - 1]
        for column in range(row):
            p = partial[partial_index(row, column)]
            factor[row, column] = remaining_sd * (2.0 * p - 1.0)
            remaining_sd *= 2.0 * math.sqrt(p * (1.0 - p))
        factor[row, row] = remaining_sd
    return factor


@kernel
def split_factor(factor: Array, scale: Array, partial: Array) -> None:
    """Set `scale` and `partial` to the values from which `make_factor` gives this F."""
    for row in range(1, len(factor)):
        remaining_sd = factor[row, row]
        for column in range(row - 1, -1, -1):
            remaining_sd = math.hypot(remaining_sd, factor[row, column])
            partial[partial_index(row, column)] = 0.5 + 0.5 * factor[row, column] / remaining_sd
        scale[row - 1] = remaining_sd


@kernel
def covariance_log_prior(data: SlopeData, scale: Array, partial: Array) -> float:
    """Return the log prior density of the slopes' SDs and partial correlations, up to a constant."""
    total = -0.5 * dot(scale, scale) / data.sd_scale**2
    for row in range(1, len(scale) + 1):
        for column in range(row):
            p = partial[partial_index(row, column)]
            total += (partial_shape(data.lkj, len(scale), column) - 1.0) * math.log(p * (1.0 - p))
    return total


@kernel
def covariance_log_jacobian(scale: Array, partial: Array) -> float:
    """Return the log Jacobian for working with the logs of `scale` and the logits of `partial`."""
    total = 0.0
    for sd in scale:
        total += math.log(sd)
    for p in partial:
        total += math.log(p * (1.0 - p))
    return total


@kernel
def current_factor(state: State) -> Array:
    """Return the state's F."""
    return make_factor(level_sd(state), state.slope_scale, state.slope_partial)


@kernel
def current_scores(state: State) -> Array:
    """Return the state's w, as (cluster, effect)."""
    centre = level_mean(state)
    sd = level_sd(state)
    level = state.level
    slope_score = state.slope_score

    scores = np.empty((len(level), slope_score.shape[1] + 1))
    for i in range(len(level)):
        scores[i, 0] = (level[i] - centre) / sd
        for j in range(slope_score.shape[1]):
            scores[i, j + 1] = slope_score[i, j]
    return scores


@kernel
def whole_beta(state: State) -> Array:
    """Return a copy of beta with the mixture's mean added to the intercept."""
    beta = state.beta.copy()
    beta[0] += level_mean(state)
    return beta


@kernel
def cell_log_likelihoods(
    data: SlopeData, state: State, beta: Array, factor: Array, scores: Array
) -> tuple[Array, Array]:
    """Return each cell's log likelihood and its derivative. `beta` has the mixture's mean in its intercept."""
    cells = data.base.cells
    design_row = cells.design_row
    starts = cells.starts
    z = data.z

    fixed = fixed_predictors(cells, beta)
    eta = np.empty(len(z))
    for c in range(len(eta)):
        eta[c] = fixed[np.uint64(design_row[c])]

    for j in range(len(factor)):
        for i in range(len(scores)):
            effect = 0.0
            for k in range(j + 1):
                effect += factor[j, k] * scores[i, k]
            for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                eta[c] += z[c, j] * effect
    return log_likelihoods(data.base.link, state.counts.events, state.counts.non_events, eta)
