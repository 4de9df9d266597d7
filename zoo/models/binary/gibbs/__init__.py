"""The moves of `gibbs`. All have m integrated out, so a binomial row costs no more than a Bernoulli one."""

import math
from typing import Any

import numpy as np

from zoo.models.binary import paper
from zoo.models.binary.gibbs.collapsed import collapsed, noise
from zoo.models.binary.numerics.arrays import Arrays
from zoo.models.binary.numerics.state import (
    Data,
    Seen,
    State,
    assign_parameters,
    clusters_density,
    copied,
    densities,
    log_jacobian,
    log_prior,
    sd_unit,
    stretch_mixture,
)
from zoo.models.binary.paper import overall_sd
from zoo.numerics import slices
from zoo.numerics.jit import Array, Rng, inner, leaf, specialised
from zoo.numerics.normal import add, backward, dot, forward, lower_factor, overwrite, total_of
from zoo.numerics.sweep import accept
from zoo.steps import Step
from zoo.steps.compiled import Program

LEAPS = 2


@leaf
def _precision(s: State) -> float:
    total = 0.0
    for k, weight in enumerate(s.component_weight):
        total += weight / s.component_variance[k]
    return total


@inner
def components(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """The paper's, in some sweeps."""
    return paper.components(d, s, scales, accepted, rng) if rng.random() < s.seen.chance else 0.0


@inner
def levels(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A random walk for each cluster's level, in some sweeps."""
    if not rng.random() < s.seen.chance:
        return 0.0
    new, precision, total, taken = noise(len(s.level), scales[0], rng), _precision(s), 0.0, 0.0
    for i, old in enumerate(s.level):
        new[i] = old + new[i] / math.sqrt(s.seen.information[i] + precision)
    here, there = densities(d, s, s.level)[1][0], densities(d, s, new)[1][0]
    for i in range(len(new)):
        if there[i] - here[i] > -rng.standard_exponential():
            s.level[i], total, taken = new[i], total + there[i] - here[i], taken + 1.0
    accepted[0] = taken / len(s.level)
    return total


@inner
def shift(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Add t to the intercept and take it from every mean and level. Only their priors see t, so it is normal."""
    hyper, theta = d.hyper, d.hyper.mean_variance * s.overall_sd[0] ** 2
    precision = 1.0 / hyper.beta_variance + len(s.component_mean) / theta
    linear = total_of(s.component_mean) / theta - s.beta_std[0] / hyper.beta_variance
    t = linear / precision + rng.standard_normal() / math.sqrt(precision)
    s.beta_std[0] += t
    for values in (s.component_mean, s.level):
        for k in range(len(values)):
            values[k] -= t
    return t * (linear - 0.5 * precision * t)


@inner
def stretch(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A random walk for the levels' SD that takes the levels with it, and may pass through zero and mirror them.

    It leaves the neck of the funnel in one step. It keeps to SDs at which the prior says more of a level than
    its cluster's outcomes do, as elsewhere it would gain little.
    """
    information, old = total_of(s.seen.information), sd_unit(s)
    widest = math.sqrt(len(s.level) / information)
    if old > widest:
        return 0.0
    new, factor = copied(s), 1.0 + scales[0] * rng.standard_normal() / (old * math.sqrt(information))
    stretch_mixture(new, factor)
    for i in range(len(new.level)):
        new.level[i] *= factor
    change = clusters_density(d, new) + log_prior(d, new) - clusters_density(d, s) - log_prior(d, s)
    ratio = change + log_jacobian(d, new) - log_jacobian(d, s) if abs(factor) * old <= widest else -np.inf
    if not accept(ratio, accepted, len(scales) - 1, rng):
        return 0.0
    assign_parameters(new, s)
    overwrite(s.level, new.level)
    return change


@inner
def _tangent(d: Data, s: State, share: Array) -> tuple[float, Array]:
    """The log density, and its gradient in beta when each level takes back `share` of its cluster's change."""
    (cells, clusters), by_kind, gradient = densities(d, s, s.level), np.zeros(len(d.x)), np.zeros(len(s.beta_std))
    for c, k in enumerate(d.kind):
        by_kind[np.uint64(k)] += cells[1, c]
    add(-1.0 / d.hyper.beta_variance, s.beta_std, gradient)
    for j in range(len(gradient)):
        total = 0.0
        for k, pull in enumerate(by_kind):
            total += pull * d.x[k, j]
        for i, pull in enumerate(clusters[1]):
            total -= pull * share[i] * s.seen.centres[i, j]
        gradient[j] += total
    return total_of(clusters[0]) - 0.5 * dot(s.beta_std, s.beta_std) / d.hyper.beta_variance, gradient


@leaf
def _between(seen: Seen, precision: float, share: Array, matrix: Array) -> None:
    """Set each level's share, and add the information about beta from between clusters."""
    for i, centre in enumerate(seen.centres):
        share[i] = seen.information[i] / (seen.information[i] + precision)
        for j in range(len(centre)):
            for k in range(j + 1):
                matrix[j, k] += share[i] * precision * centre[j] * centre[k]


@inner
def coefficients(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A short Hamiltonian path in beta. Each level takes back the share of its cluster's change that it would in a
    normal model, where this is a draw of beta with the levels integrated out."""
    size, new = scales[0] * (0.7 + 0.3 * rng.random()), copied(s)
    share, matrix = np.empty(len(s.level)), s.seen.within.copy()
    _between(s.seen, _precision(s), share, matrix)
    root, (here, gradient) = lower_factor(matrix), _tangent(d, s, share)
    momentum = noise(len(gradient), 1.0, rng)
    energy, there = dot(momentum, momentum), here
    for _ in range(LEAPS):
        add(size / 2, forward(root, gradient), momentum)
        jump = backward(root, momentum)
        add(size, jump, new.beta_std)
        for j, step in enumerate(jump):
            for i in range(len(share)):
                new.level[i] -= size * step * share[i] * s.seen.centres[i, j]
        there, gradient = _tangent(d, new, share)
        add(size / 2, forward(root, gradient), momentum)
    if not accept(there - here + 0.5 * (energy - dot(momentum, momentum)), accepted, len(scales) - 1, rng):
        return 0.0
    overwrite(s.beta_std, new.beta_std)
    overwrite(s.level, new.level)
    return there - here


@inner
def _along(step: float, arguments: Any) -> float:
    d, s, line = arguments
    moved = copied(s)
    add(step, line, moved.beta_std)
    return clusters_density(d, moved) - 0.5 * dot(moved.beta_std, moved.beta_std) / d.hyper.beta_variance


_slide = specialised(slices.stepping_out(_along))


@inner
def separated(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A slice step along each direction of separation, where the posterior is as wide as the prior."""
    total = 0.0
    for line in d.lines:
        step, change = _slide(0.0, math.sqrt(d.hyper.beta_variance), (d, s, line), rng)
        add(step, line, s.beta_std)
        total += change
    return total


def scheme(arrays: Arrays) -> list[Step]:
    step = Program(arrays.data, arrays.state, log_jacobian=log_jacobian).step
    beta, mixture, effect = arrays.beta, arrays.mixture, arrays.effect
    steps: list[Step] = [
        step(components, *mixture, effect),
        step(shift, beta, arrays.mean),
        step(levels, effect, scales=2.4),
        step(coefficients, beta, effect, scales=1.0, target=0.85),
    ]
    if arrays.scaled:
        steps += [step(overall_sd, *mixture), step(stretch, *mixture, effect, scales=2.4)]
    if len(arrays.data.lines):
        steps.append(step(separated, beta))
    if arrays.resolved:
        steps.append(step(collapsed, beta, *mixture, effect, scales=[0.7, 1.0, 0.1], target=0.3))
    return steps
