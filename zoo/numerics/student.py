"""A mixture of multivariate Student t distributions: a proposal for a few numbers whose density is dear."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from zoo.numerics import normal
from zoo.numerics.jit import Array, Rng, inner, kernel
from zoo.numerics.laplace import Mode

DEGREES = 7.0
LEAST_WEIGHT = 0.02  # of a component, so that every mode is proposed now and then
ROUNDS, REFITS, PRIOR_POINTS = 4, 8, 10.0


class Students(NamedTuple):
    weights: Array
    means: Array
    roots: Array  # the lower Cholesky factor of each scale matrix

    @classmethod
    def around(cls, modes: Sequence[Mode]) -> "Students":
        """Three components for each mode, strung along its widest axis, so that a fit can bend or skew it."""
        masses, parts = softmax([mode.height - mode.logdet for mode in modes]), []
        for mass, mode in zip(masses, modes, strict=True):
            sds, axes = np.linalg.eigh(mode.root)
            root = np.linalg.cholesky(mode.root @ mode.root)
            parts += [(mass / 3, mode.mean + side * sds[-1] * axes[:, -1], root) for side in (-1, 0, 1)]
        weights, means, roots = map(np.array, zip(*parts, strict=True))
        return cls(_floored(weights), means, roots)

    def draws(self, size: int, rng: Rng) -> Array:
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        noise = rng.standard_normal((size, self.means.shape[1]))
        noise *= np.sqrt(DEGREES / rng.chisquare(DEGREES, (size, 1)))
        return self.means[chosen] + np.einsum("sij,sj->si", self.roots[chosen], noise)


def _floored(weights: Array) -> Array:
    return (weights + LEAST_WEIGHT) / (weights + LEAST_WEIGHT).sum()


@inner
def _standardised(m: Students, k: int, x: Array) -> Array:
    away = x.copy()
    normal.add(-1.0, m.means[k], away)
    return normal.forward(m.roots[k], away)


@inner
def _terms(m: Students, x: Array) -> Array:
    """Each component's weight times its density, in logs and up to a constant."""
    terms = np.empty(len(m.weights))
    for k in range(len(terms)):
        z, height = _standardised(m, k, x), m.weights[k]
        for j in range(len(x)):
            height /= m.roots[k, j, j]
        terms[k] = math.log(height) - 0.5 * (DEGREES + len(x)) * math.log1p(normal.dot(z, z) / DEGREES)
    return terms


@kernel
def _all_terms(m: Students, points: Array) -> Array:
    terms = np.zeros((len(points), len(m.weights)))
    for s in range(len(points)):
        normal.add(1.0, _terms(m, points[s]), terms[s])
    return terms


@inner
def locate(m: Students, x: Array) -> tuple[float, int, Array]:
    """The log density at x, the likeliest component there, and each one's probability."""
    chances, likeliest, total = _terms(m, x), 0, 0.0
    for k in range(len(chances)):
        likeliest = k if chances[k] > chances[likeliest] else likeliest
    top = chances[likeliest]
    for k in range(len(chances)):
        chances[k] = math.exp(chances[k] - top)
        total += chances[k]
    for k in range(len(chances)):
        chances[k] /= total
    return top + math.log(total), likeliest, chances


@inner
def step(m: Students, x: Array, chances: Array, size: float, rng: Rng) -> Array:
    """A Crank-Nicolson step (Cotter, Roberts, Stuart and White 2013) within a component picked by `chances`.

    With `locate`'s chances it is reversible for the mixture. With the weights and size 1 it is an independent draw.
    """
    k, rest = 0, rng.random()
    while k < len(chances) - 1 and rest >= chances[k]:
        k, rest = k + 1, rest - chances[k]
    z, new = _standardised(m, k, x), m.means[k].copy()
    known, squares = (len(x), normal.dot(z, z)) if size < 1.0 else (0, 0.0)
    spread = math.sqrt((DEGREES + squares) / (2.0 * rng.standard_gamma((DEGREES + known) / 2)))
    for j in range(len(x)):
        z[j] = math.sqrt(1.0 - size * size) * z[j] + size * spread * rng.standard_normal()
        new[j] += normal.dot(m.roots[k, j], z)
    return new


def fitted(log_density: Callable[[Students, Array], Array], m: Students, budget: int, rng: Rng) -> Students:
    """`m` refitted to a density by `budget` importance samples (Cornuet, Marin, Mira and Robert 2012, "Adaptive
    multiple importance sampling"). `log_density` is given the mixture that the points came from."""
    points, heights, used = np.empty((0, m.means.shape[1])), np.empty(0), []
    for _ in range(ROUNDS):
        new = m.draws(budget // ROUNDS, rng)
        points, heights = np.vstack([points, new]), np.append(heights, log_density(m, new))
        used.append(m)
        proposed = logsumexp(np.hstack([_all_terms(own, points) for own in used]), axis=1)
        weights = softmax(np.nan_to_num(heights - proposed, nan=-np.inf, posinf=-np.inf))
        weights = weights.clip(max=len(weights) ** -0.5)  # Ionides (2008), "Truncated importance sampling"
        weights *= weights.sum() / (weights @ weights)  # they add up to the effective number of points
        for _ in range(REFITS):
            m = _refitted(m, used[-1], points, weights)
    return m


def _refitted(m: Students, before: Students, points: Array, weights: Array) -> Students:
    """One EM step. Each component of `before` counts as a few more points."""
    shares = softmax(_all_terms(m, points), axis=1) * weights[:, None]
    means, roots = m.means.copy(), m.roots.copy()
    for k, share in enumerate(shares.T):
        squares = np.sum(np.linalg.solve(m.roots[k], (points - m.means[k]).T) ** 2, axis=0)
        pull = share * (DEGREES + points.shape[1]) / (DEGREES + squares)
        means[k] = (pull @ points + PRIOR_POINTS * before.means[k]) / (pull.sum() + PRIOR_POINTS)
        away = points - means[k]
        scatter = away.T * pull @ away + PRIOR_POINTS * before.roots[k] @ before.roots[k].T
        roots[k] = np.linalg.cholesky(scatter / (share.sum() + PRIOR_POINTS))
    return Students(_floored(shares.sum(axis=0) / shares.sum()), means, roots)
