"""What both schemes need of the GARPs' conditionals."""

import math

import numpy as np

from zoo.models.covariance.numerics.state import Data, State, first_of
from zoo.numerics import normal, variance
from zoo.numerics.jit import FIRST, Array, inlined, inner, leaf


@inlined
def zero_chance(d: Data, s: State, block: int) -> float:
    return s.zero_chance[d.lag[block]] if len(s.zero_chance) else 0.0


@leaf
def regression(cross: Array, garps: Array, t: int, k: int) -> float:
    """The sum of e* x*: time k's cross-product with what the other times leave of time t."""
    total = cross[t, k]
    for other in range(t):
        total -= cross[k, other] * garps[first_of(t) + other] if other != k else 0.0
    return total


@inner
def _tally(d: Data, candidate: Array, counted: Array) -> tuple[Array, float]:
    """Among the `counted` candidates: how many at each lag are zero and are not, and their sum of squares."""
    counts, squares = np.zeros((2, d.present.shape[1] - 1)), 0.0
    for h in range(len(candidate)):
        for block in range(candidate.shape[1]):
            if counted[h, block]:
                counts[int(candidate[h, block] != 0), d.lag[block]] += 1.0
                squares += candidate[h, block] ** 2
    return counts, squares


@inner
def redraw_chances(d: Data, s: State, counted: Array, rng: np.random.Generator) -> float:
    counts, change = _tally(d, s.garps.candidate, counted)[0], 0.0
    for q in range(len(s.zero_chance)):
        a, b = d.zero_prior[0, q] + counts[0, q], d.zero_prior[1, q] + counts[1, q]
        old, s.zero_chance[q] = s.zero_chance[q], min(max(rng.beta(a, b), 1e-300), 1 - 1e-15)
        change += (a - 1) * math.log(s.zero_chance[q] / old) + (b - 1) * math.log((1 - s.zero_chance[q]) / (1 - old))
    return change


@inner
def redraw_slab(d: Data, s: State, counted: Array, rng: np.random.Generator) -> float:
    counts, squares = _tally(d, s.garps.candidate, counted)
    shape, scale = d.hyper.slab_shape + 0.5 * normal.total_of(counts[1]), d.hyper.slab_scale + 0.5 * squares
    return variance.redraw(shape, scale, s.slab_variance, FIRST, rng)


@inner
def unused(d: Data, s: State, users: Array, draw: bool, rng: np.random.Generator) -> float:
    """The log prior of the candidates without `users`, which are first drawn from it if `draw`."""
    candidate, sd = s.garps.candidate, math.sqrt(s.slab_variance[0])
    for block in range(candidate.shape[1] if draw else 0):
        eps = zero_chance(d, s, block)
        for h in range(len(candidate)):
            if not users[h, block]:
                candidate[h, block] = 0.0 if rng.random() < eps else sd * rng.standard_normal()
    idle = np.empty(users.shape)
    for h in range(len(users)):
        for block in range(users.shape[1]):
            idle[h, block] = users[h, block] == 0
    counts, squares = _tally(d, candidate, idle)
    total = -0.5 * (normal.total_of(counts[1]) * math.log(2 * math.pi * sd**2) + squares / sd**2)
    for q, eps in enumerate(s.zero_chance):
        total += counts[0, q] * math.log(eps) + counts[1, q] * math.log1p(-eps)
    return total
