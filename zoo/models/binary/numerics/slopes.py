"""What the compiled moves read and write when clusters have slopes.

A cluster's effects, its level and its slopes, are F w plus the mixture's mean in the first. F is the lower Cholesky
factor of their covariance. The first score in w is the level in SDs from that mean; the others are standard normal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.models.binary.numerics.link import log_likelihoods
from zoo.models.binary.numerics.state import Data, Seen, State, predictors, sd_unit
from zoo.numerics.jit import Array, inner, leaf
from zoo.numerics.normal import dot


class SlopeData(NamedTuple):
    base: Data
    z: Array  # (cell, effect): 1, and the slopes' terms
    mapping: Array  # (slope, coefficient): the change in beta that adds 1 to every cluster's slope
    sd_scale: float
    lkj: float
    root: Array  # the Cholesky factor of a guess at the information about beta, given the effects
    absorbed: Array  # (direction, coefficient): changes in beta that the effects can take back exactly
    taken: Array  # (cluster, effect, direction): and what they must lose to do so


class SlopeState(NamedTuple):
    base: State
    slope_scale: Array
    slope_partial: Array  # (1 + partial correlation) / 2, for F's rows in turn
    slope_score: Array  # (cluster, slope)

    @property
    def origin_effect(self) -> Array:
        return self.base.unit_effect

    def __getattr__(self, name: str) -> Any:
        return getattr(self.base, name)


@leaf
def partial_shape(lkj: float, slopes: int, column: int) -> float:
    """Both parameters of the beta distribution of a partial correlation, under LKJ (Lewandowski, Kurowicka and
    Joe 2009)."""
    return lkj + (slopes - 1 - column) / 2


@inner
def factor_of(sd: float, scale: Array, partial: Array) -> Array:
    factor, k = np.zeros((len(scale) + 1, len(scale) + 1)), 0
    factor[0, 0] = sd
    for j in range(1, len(factor)):
        rest = scale[j - 1]
        for a in range(j):
            factor[j, a] = rest * (2.0 * partial[k] - 1.0)
            rest, k = rest * 2.0 * math.sqrt(partial[k] * (1.0 - partial[k])), k + 1
        factor[j, j] = rest
    return factor


@leaf
def set_factor(factor: Array, scale: Array, partial: Array) -> None:
    """The inverse of `factor_of`."""
    for j in range(1, len(factor)):
        rest = factor[j, j]
        for a in range(j - 1, -1, -1):
            rest = math.hypot(rest, factor[j, a])
            partial[j * (j - 1) // 2 + a] = 0.5 + 0.5 * factor[j, a] / rest
        scale[j - 1] = rest


@leaf
def slope_prior(d: SlopeData, scale: Array, partial: Array) -> float:
    total, k = -0.5 * dot(scale, scale) / d.sd_scale**2, 0
    for j in range(len(scale)):
        for a in range(j + 1):
            total, k = (
                total + (partial_shape(d.lkj, len(scale), a) - 1.0) * math.log(partial[k] * (1.0 - partial[k])),
                k + 1,
            )
    return total


@leaf
def unbounded_jacobian(scale: Array, partial: Array) -> float:
    """What the density of the logs of the scales and the logits of the partials has more."""
    total = 0.0
    for value in scale:
        total += math.log(value)
    for value in partial:
        total += math.log(value * (1.0 - value))
    return total


@inner
def factor_and_scores(s: SlopeState) -> tuple[Array, Array]:
    """F, and each cluster's w."""
    sd, centre = sd_unit(s.base), dot(s.base.component_weight, s.base.component_mean)
    scores = np.empty((len(s.slope_score), len(s.slope_scale) + 1))
    for i, level in enumerate(s.base.level):
        scores[i, 0] = (level - centre) / sd
        for j in range(len(s.slope_scale)):
            scores[i, j + 1] = s.slope_score[i, j]
    return factor_of(sd, s.slope_scale, s.slope_partial), scores


@leaf
def _add_effects(d: SlopeData, eta: Array, factor: Array, scores: Array, x: Array) -> None:
    kind, starts, z = d.base.kind, d.base.starts, d.z
    for c in range(len(x)):
        x[c] = eta[np.uint64(kind[c])]
    for j in range(len(factor)):
        for i in range(len(scores)):
            effect = 0.0
            for a in range(j + 1):
                effect += factor[j, a] * scores[i, a]
            for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                x[c] += z[c, j] * effect


@inner
def cell_likelihoods(d: SlopeData, seen: Seen, beta: Array, factor: Array, scores: Array) -> Array:
    """Each cell's log likelihood, and its slope in a second row. `beta` has the mixture's mean in its intercept."""
    x, cells = np.empty(len(d.z)), np.empty((2, len(d.z)))
    _add_effects(d, predictors(d.base, beta), factor, scores, x)
    log_likelihoods(d.base.link, seen.events, seen.others, x, cells)
    return cells


@inner
def whole_beta(s: State) -> Array:
    beta = s.beta_std.copy()
    beta[0] += dot(s.component_weight, s.component_mean)
    return beta
