"""A field's exact log density, in compiled code.

A point is the hyperparameters `theta`, the terms' unknowns `x` and the rows' `noise`, end to end. `weights` are those
of the precision's pieces at theta. The last is the precision of the noise, or of a normal observation.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.latent import likelihoods
from zoo.latent.likelihoods import NORMAL, Observed
from zoo.numerics import leroux
from zoo.numerics.jit import Array, inner, leaf
from zoo.numerics.normal import add, dot
from zoo.numerics.records import by_reference
from zoo.numerics.sparse import Matrix, times

LOG, LOG_BELOW, LOG_ABOVE, INVERSE, LINEAR, GRAPH, LOWER, UPPER, POWER = range(9)


class Prior(NamedTuple):
    """x' Q x is the sum of the squares of `roots` x, each times the weight of its `piece`."""

    roots: Matrix
    piece: Array


@by_reference
class Density(NamedTuple):
    """`table` has a row for each parameter: the multiples in its log prior and half log determinant, of log a,
    log(1 - a), log(1 + a), 1 / a, a and log|Q(a)|; its bounds; and for a scale, its power in a precision."""

    table: Array
    powers: Array  # (parameter, piece, 3)
    given: Array  # what else multiplies each piece
    graph: leroux.Graph
    prior: Prior
    design: Matrix
    observed: Observed
    unknowns: int


@inner
def split(d: Density, point: Array) -> tuple[Array, Array, Array]:
    """Views of theta, x and the noise, which may be empty."""
    first = len(d.table)
    return point[:first], point[first : first + d.unknowns], point[first + d.unknowns :]


@leaf
def unbounded(table: Array, h: int, a: float) -> tuple[float, float]:
    """A parameter's log or logit, and the log of the parameter's slope in that, up to a constant."""
    above, below = math.log(a - table[h, LOWER]), math.log(table[h, UPPER] - a) if table[h, UPPER] < np.inf else 0.0
    return above - below, above + below


@leaf
def bounded(table: Array, h: int, position: float) -> float:
    if table[h, UPPER] == np.inf:
        return math.exp(position)
    return table[h, LOWER] + (table[h, UPPER] - table[h, LOWER]) / (1.0 + math.exp(-position))


@inner
def weights_at(d: Density, theta: Array) -> Array:
    weights, powers = d.given.copy(), d.powers
    for h, a in enumerate(theta):
        for k in range(len(weights)):
            for j, base in enumerate((a, 1.0 - a, 1.0 + a)):
                for _ in range(abs(powers[h, k, j])):
                    weights[k] *= base if powers[h, k, j] > 0 else 1.0 / base
    return weights


@inner
def log_parameter(d: Density, h: int, a: float) -> float:
    """A parameter's log prior and its part of half the log determinant. It is nan where a has rounded to a bound."""
    own = d.table[h]
    if not own[LOWER] < a < own[UPPER]:
        return np.nan
    total = own[LINEAR] * a + (own[INVERSE] / a if own[INVERSE] else 0.0)
    for j, base in enumerate((a, 1.0 - a, 1.0 + a)):
        total += own[j] * math.log(base) if own[j] else 0.0
    return total + (own[GRAPH] * leroux.logdet(d.graph, a) if own[GRAPH] else 0.0)


@inner
def log_parameters(d: Density, theta: Array, chosen: Array) -> float:
    total = 0.0
    for h in chosen:
        total += log_parameter(d, h, theta[h])
    return total


@inner
def predictor(design: Matrix, x: Array, noise: Array) -> Array:
    total = times(design, x)
    add(1.0, noise, total)
    return total


@inner
def squares_by_piece(d: Density, x: Array, noise: Array) -> Array:
    """What each weight multiplies in -2 times the log density."""
    squares, roots = np.zeros(d.powers.shape[1]), times(d.prior.roots, x)
    for r, k in enumerate(d.prior.piece):
        squares[k] += roots[r] ** 2
    squares[-1] = dot(noise, noise)
    if d.observed.kind == NORMAL:
        squares[-1] = -2.0 * likelihoods.log_likelihood(d.observed, times(d.design, x), 1.0)[0]
    return squares
