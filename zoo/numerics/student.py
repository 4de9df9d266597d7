"""A mixture of multivariate Student t distributions, as a proposal for a few numbers whose density is dear."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.laplace import Mode
from zoo.numerics.vectors import add_scaled, copy_into, dot, pick_category

DEGREES_OF_FREEDOM = 7.0

# Each component's weight is raised by this, so that every mode is proposed now and then.
LEAST_WEIGHT = 0.02

# A fit draws importance samples in this many rounds, and makes this many EM steps after each.
ROUNDS = 4
EM_STEPS = 8

# In an EM step, each component as it was at the start of the round counts as this many further points.
PRIOR_POINTS = 10.0

# A mixture that is fitted to draws has one broad component, which comes first and has this weight. The others each have
# at least this many draws for each dimension, and there are at most this many of them.
BROAD_COMPONENT = 0
BROAD_WEIGHT = 0.15
DRAWS_PER_DIMENSION = 20
MOST_NARROW_COMPONENTS = 12

# This share of the broad component's scale matrix is added to a narrow one's, which repeated draws could make singular.
NARROW_RIDGE = 1e-4


class Students(NamedTuple):
    """The mixture."""

    weights: Array  # (component,)
    means: Array  # (component, dimension)
    roots: Array  # (component, dimension, dimension): the lower Cholesky factor of each scale matrix

    @classmethod
    def around(cls, modes: Sequence[Mode]) -> "Students":
        """Put three components at each mode, strung along its widest axis, so that a fit can bend or skew it."""
        weights = []
        means = []
        roots = []
        for mass, mode in zip(softmax([mode.log_mass for mode in modes]), modes, strict=True):
            sds, axes = np.linalg.eigh(mode.root)
            root = np.linalg.cholesky(mode.root @ mode.root)
            for side in (-1, 0, 1):
                weights.append(mass / 3)
                means.append(mode.mean + side * sds[-1] * axes[:, -1])
                roots.append(root)
        return cls(_floored(np.array(weights)), np.array(means), np.array(roots))

    def draws(self, size: int, rng: Rng) -> Array:
        """Return independent draws as rows."""
        components = rng.choice(len(self.weights), size, p=self.weights)
        noise = rng.standard_normal((size, self.means.shape[1]))
        noise *= np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, (size, 1)))
        return self.means[components] + np.einsum("sij,sj->si", self.roots[components], noise)


def _floored(weights: Array) -> Array:
    return (weights + LEAST_WEIGHT) / (weights + LEAST_WEIGHT).sum()


@kernel
def _standardised(mixture: Students, component: int, x: Array) -> Array:
    z = x.copy()
    add_scaled(z, -1.0, mixture.means[component])
    dense.solve_lower_in_place(mixture.roots[component], z)
    return z


@kernel
def _log_terms(mixture: Students, x: Array) -> Array:
    """The log of each component's weight times its density at x, up to a constant."""
    log_terms = np.empty(len(mixture.weights))
    for k in range(len(log_terms)):
        peak = mixture.weights[k]
        for j in range(len(x)):
            peak /= mixture.roots[k, j, j]
        z = _standardised(mixture, k, x)
        log_terms[k] = math.log(peak) - 0.5 * (DEGREES_OF_FREEDOM + len(x)) * math.log1p(dot(z, z) / DEGREES_OF_FREEDOM)
    return log_terms


@kernel
def _log_terms_of_each(mixture: Students, points: Array) -> Array:
    log_terms = np.empty((len(points), len(mixture.weights)))
    for i in range(len(points)):
        copy_into(log_terms[i], _log_terms(mixture, points[i]))
    return log_terms


@kernel
def locate(mixture: Students, x: Array) -> tuple[float, int, Array]:
    """Return the log density at x up to a constant, the likeliest component there, and each one's probability."""
    log_terms = _log_terms(mixture, x)
    likeliest = 0
    for k in range(len(log_terms)):
        if log_terms[k] > log_terms[likeliest]:
            likeliest = k

    probabilities = np.empty(len(log_terms))
    total = 0.0
    for k in range(len(log_terms)):
        probabilities[k] = math.exp(log_terms[k] - log_terms[likeliest])
        total += probabilities[k]
    for k in range(len(log_terms)):
        probabilities[k] /= total
    return log_terms[likeliest] + math.log(total), likeliest, probabilities


@kernel
def step(mixture: Students, x: Array, probabilities: Array, step_size: float, rng: Rng) -> Array:
    """Propose by a preconditioned Crank-Nicolson step (Cotter, Roberts, Stuart and White 2013) within one component.

    The component is drawn with these probabilities. With those of `locate`, the step is reversible for the mixture.
    With the mixture's weights and a step size of 1, the proposal is an independent draw.
    """
    k = pick_category(probabilities, rng.random())
    z = _standardised(mixture, k, x)

    # A Student t is a normal with a random scale, which is drawn given x unless the proposal is independent of x.
    degrees = DEGREES_OF_FREEDOM
    squares = DEGREES_OF_FREEDOM
    if step_size < 1.0:
        degrees += len(x)
        squares += dot(z, z)
    scale = math.sqrt(squares / (2.0 * rng.standard_gamma(degrees / 2)))

    proposal = mixture.means[k].copy()
    for j in range(len(x)):
        z[j] = math.sqrt(1.0 - step_size * step_size) * z[j] + step_size * scale * rng.standard_normal()
        proposal[j] += dot(mixture.roots[k, j], z)
    return proposal


def fitted(log_density: Callable[[Students, Array], Array], mixture: Students, budget: int, rng: Rng) -> Students:
    """Refit a mixture to a density (Cornuet, Marin, Mira and Robert 2012, "Adaptive multiple importance sampling").

    Parameters
    ----------
    log_density : callable
        `log_density(mixture, points)` returns the target at each row of `points`, which were drawn from `mixture`.
    mixture : Students
        The first proposal.
    budget : int
        The number of points at which to evaluate the target.
    rng : numpy.random.Generator
    """
    points = np.empty((0, mixture.means.shape[1]))
    target_logp = np.empty(0)
    proposals = []
    for _ in range(ROUNDS):
        new_points = mixture.draws(budget // ROUNDS, rng)
        points = np.vstack([points, new_points])
        target_logp = np.append(target_logp, log_density(mixture, new_points))
        proposals.append(mixture)

        proposal_logp = logsumexp(np.hstack([_log_terms_of_each(proposal, points) for proposal in proposals]), axis=1)
        weights = softmax(np.nan_to_num(target_logp - proposal_logp, nan=-np.inf, posinf=-np.inf))
        weights = weights.clip(max=len(weights) ** -0.5)  # Ionides (2008), "Truncated importance sampling"
        weights *= weights.sum() / (weights @ weights)  # They now add up to the effective number of points.
        for _ in range(EM_STEPS):
            mixture = _em_step(mixture, proposals[-1], points, weights)
    return mixture


def fitted_to_draws(broad: Students, draws: Array) -> Students:
    """Return a mixture that follows a bent or skewed cloud of draws, and keeps one component that covers all of it.

    Parameters
    ----------
    broad : Students
        A single component that covers the draws. It is returned as it is if there are too few draws for more.
    draws : (draw, dimension) array
    """
    count = min(len(draws) // (DRAWS_PER_DIMENSION * draws.shape[1]), MOST_NARROW_COMPONENTS)
    if count < 2:
        return broad

    # The first components come from halving the largest cluster along its principal axis, again and again.
    clusters = [draws]
    while len(clusters) < count:
        cluster = clusters.pop(0)
        principal_axis = np.linalg.svd(cluster - cluster.mean(axis=0), full_matrices=False).Vh[0]
        clusters += np.array_split(cluster[np.argsort(cluster @ principal_axis, kind="stable")], 2)

    ridge = NARROW_RIDGE * broad.roots[0] @ broad.roots[0].T
    narrow = first = Students(
        weights=np.array([len(cluster) / len(draws) for cluster in clusters]),
        means=np.array([cluster.mean(axis=0) for cluster in clusters]),
        roots=np.linalg.cholesky([np.cov(cluster.T) + ridge for cluster in clusters]),
    )
    for _ in range(EM_STEPS):
        narrow = _em_step(narrow, first, draws, np.ones(len(draws)))

    return Students(
        weights=np.append(BROAD_WEIGHT, (1 - BROAD_WEIGHT) * narrow.weights),
        means=np.concatenate([broad.means, narrow.means]),
        roots=np.concatenate([broad.roots, narrow.roots]),
    )


def _em_step(mixture: Students, prior: Students, points: Array, weights: Array) -> Students:
    """One step of the EM algorithm on weighted points, with each component shrunk towards that of `prior`."""
    responsibilities = softmax(_log_terms_of_each(mixture, points), axis=1) * weights[:, None]
    means = mixture.means.copy()
    roots = mixture.roots.copy()
    for k, responsibility in enumerate(responsibilities.T):
        squares = np.sum(np.linalg.solve(mixture.roots[k], (points - mixture.means[k]).T) ** 2, axis=0)
        precision_weight = responsibility * (DEGREES_OF_FREEDOM + points.shape[1]) / (DEGREES_OF_FREEDOM + squares)
        total = precision_weight @ points + PRIOR_POINTS * prior.means[k]
        means[k] = total / (precision_weight.sum() + PRIOR_POINTS)

        deviations = points - means[k]
        scatter = deviations.T * precision_weight @ deviations + PRIOR_POINTS * prior.roots[k] @ prior.roots[k].T
        roots[k] = np.linalg.cholesky(scatter / (responsibility.sum() + PRIOR_POINTS))
    return Students(_floored(responsibilities.sum(axis=0) / responsibilities.sum()), means, roots)
