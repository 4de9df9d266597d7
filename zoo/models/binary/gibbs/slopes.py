"""The moves of `gibbs` when clusters have slopes.

A non-centred Hamiltonian move does most of the work. The others hold each cluster's whole line where it is, which suits
clusters that say much, or let clusters jump between the mixture's components.
"""

import math
from typing import Any

import numpy as np

from zoo.models.binary import gibbs, paper
from zoo.models.binary.gibbs.hamiltonian import TARGET, hamiltonian
from zoo.models.binary.numerics.arrays import SlopeArrays
from zoo.models.binary.numerics.slopes import (
    SlopeData,
    SlopeState,
    cell_likelihoods,
    factor_and_scores,
    factor_of,
    set_factor,
    slope_prior,
    unbounded_jacobian,
    whole_beta,
)
from zoo.models.binary.numerics.state import assign_parameters, copied, log_jacobian, mixture, sd_unit
from zoo.numerics import slices
from zoo.numerics.jit import Array, Rng, inner, leaf, specialised
from zoo.numerics.mixture import log_density
from zoo.numerics.normal import add, dot, overwrite, redraw, total_of
from zoo.numerics.sweep import walk_logit
from zoo.steps import Step
from zoo.steps.compiled import CompiledStep, Move, Program

MIXTURE_ROUNDS, COVARIANCE_ROUNDS = 8, 4


@inner
def _jump(d: SlopeData, s: SlopeState, rng: Rng) -> float:
    """Propose each cluster's level from the mixture, so that only the likelihood decides."""
    (factor, scores), beta, m = factor_and_scores(s), whole_beta(s.base), mixture(s.base)
    here, new = cell_likelihoods(d, s.base.seen, beta, factor, scores)[0], np.empty(len(scores))
    centre, starts, level, total = dot(m.weight, m.mean), d.base.starts, s.base.level, 0.0
    for i in range(len(new)):
        k, rest = 0, rng.random() - m.weight[0]
        while rest > 0 and k < len(m.weight) - 1:
            k, rest = k + 1, rest - m.weight[k + 1]
        new[i] = m.mean[k] + math.sqrt(m.variance[k]) * rng.standard_normal()
        scores[i, 0] = (new[i] - centre) / factor[0, 0]
    there = cell_likelihoods(d, s.base.seen, beta, factor, scores)[0]
    for i in range(len(new)):
        gain = 0.0
        for c in range(starts[i], starts[i + 1]):
            gain += there[c] - here[c]
        if gain > -rng.standard_exponential():
            total += gain + log_density(m, new[i])[0] - log_density(m, level[i])[0]
            level[i] = new[i]
    return total


@inner
def _follow(d: SlopeData, s: SlopeState, centre: float, sd: float) -> tuple[float, float]:
    """The mixture had this mean and SD. Keep the slopes' regression on the levels, and so every predictor.

    Returns the change in the priors of beta and the slopes, and the log Hastings ratio. That has the density of F's
    rows, which falls as a power of their lengths while their diagonal stays.
    """
    beta, scale, partial = s.base.beta_std, s.slope_scale, s.slope_partial
    factor, stretch = factor_of(sd, scale, partial), sd_unit(s.base) / sd
    moved, before = dot(s.base.component_weight, s.base.component_mean) - centre, slope_prior(d, scale, partial)
    change, ratio = dot(beta, beta), len(scale) * math.log(stretch)
    for j, old in enumerate(scale):
        add(moved * factor[j + 1, 0] / sd, d.mapping[j], beta)
        gain = factor[j + 1, 0] ** 2 * (stretch**2 - 1.0)
        ratio -= 0.5 * (gain / d.sd_scale**2 + (len(scale) + 2.0 * d.lkj - 1.0) * math.log1p(gain / old**2))
        factor[j + 1, 0] *= stretch
    set_factor(factor, scale, partial)
    change = 0.5 * (change - dot(beta, beta)) / d.base.hyper.beta_variance
    return change + slope_prior(d, scale, partial) - before, change + ratio


@inner
def _components(d: SlopeData, s: SlopeState, rng: Rng) -> float:
    """The paper's steps 6 to 8, each as a proposal that the priors of the slopes and beta may refuse."""
    base, labels = s.base, paper.draw_labels(s.base, rng)
    (count, sums, squares), total = paper.tally(base, labels), paper.label_density(base, labels)
    for step in range(3):
        old, scale, partial = copied(base), s.slope_scale.copy(), s.slope_partial.copy()
        if step == 0:
            drawn = paper.draw_variances(d.base, base, count, squares, rng)
        elif step == 1:
            drawn = paper.draw_means(d.base, base, count, sums, rng)
        else:
            drawn = paper.draw_weights(d.base, base, count, rng)
        change, ratio = _follow(d, s, dot(old.component_weight, old.component_mean), sd_unit(old))
        if ratio > -rng.standard_exponential():
            total += drawn + change
        else:
            assign_parameters(old, base)
            overwrite(s.slope_scale, scale)
            overwrite(s.slope_partial, partial)
    return total - paper.label_density(base, labels)


@inner
def regroup(d: SlopeData, s: SlopeState, scales: Array, accepted: Array, rng: Rng) -> float:
    """The levels and the mixture in turn. The weights move little each time, so several components get more turns."""
    total = 0.0
    for _ in range(MIXTURE_ROUNDS if len(s.base.component_mean) > 1 else 1):
        total += _jump(d, s, rng) + _components(d, s, rng)
    return total


@inner
def _solved(factor: Array, columns: Array) -> Array:
    """F^-1 times a matrix."""
    out = columns.copy()
    for j in range(len(factor)):
        for k in range(out.shape[1]):
            for a in range(j):
                out[j, k] -= factor[j, a] * out[a, k]
            out[j, k] /= factor[j, j]
    return out


@leaf
def _scores_density(to_new: Array, squares: Array) -> float:
    """Of the slopes' scores, once they are multiplied by `to_new`. `squares` has the sums of the old ones' products."""
    total = 0.0
    for j in range(1, len(to_new)):
        for a in range(j + 1):
            total -= 0.5 * to_new[j, a] * dot(squares[a], to_new[j])
    return total


@inner
def covariance(d: SlopeData, s: SlopeState, scales: Array, accepted: Array, rng: Rng) -> float:
    """Random walks for the slopes' scales and partial correlations, given the levels and slopes themselves."""
    (first, scores), size = factor_and_scores(s), len(s.slope_scale)
    squares, to_new = np.zeros(first.shape), _solved(first, first)
    for own in scores:
        for a in range(size + 1):
            add(own[a], own, squares[a])
    start = here = _scores_density(to_new, squares) + slope_prior(d, s.slope_scale, s.slope_partial)
    volume = unbounded_jacobian(s.slope_scale, s.slope_partial)
    for turn in range(COVARIANCE_ROUNDS * len(scales)):
        k, scale, partial = turn % len(scales), s.slope_scale.copy(), s.slope_partial.copy()
        if k < size:
            scale[k] *= math.exp(scales[k] * rng.standard_normal())
        else:
            partial[k - size] = walk_logit(partial[k - size], scales[k] * rng.standard_normal())[0]
        proposed = _solved(factor_of(first[0, 0], scale, partial), first)
        there = _scores_density(proposed, squares) + slope_prior(d, scale, partial)
        new_volume = unbounded_jacobian(scale, partial)
        for j in range(size):
            new_volume += len(scores) * math.log(proposed[j + 1, j + 1])
        accepted[k] = there + new_volume - here - volume > -rng.standard_exponential()
        if accepted[k]:
            here, volume, to_new = there, new_volume, proposed
            overwrite(s.slope_scale, scale)
            overwrite(s.slope_partial, partial)
    for i, own in enumerate(scores):
        for j in range(size):
            s.slope_score[i, j] = dot(to_new[j + 1], own)
    return here - start


@leaf
def _observe(row: Array, value: float, variance: float, matrix: Array, vector: Array) -> None:
    """Add a normal factor in which `value` - row' t has mean 0."""
    for a in range(len(row)):
        vector[a] += row[a] * value / variance
        for b in range(a + 1):
            matrix[a, b] += row[a] * row[b] / variance


@inner
def translate(d: SlopeData, s: SlopeState, scales: Array, accepted: Array, rng: Rng) -> float:
    """Move beta where the clusters' effects can take it all back. Only priors see that: given labels, normal ones."""
    base, labels, size = s.base, paper.draw_labels(s.base, rng), len(d.absorbed)
    factor, total = factor_of(sd_unit(base), s.slope_scale, s.slope_partial), paper.label_density(base, labels)
    matrix, vector, t, lost = np.zeros((size, size)), np.zeros(size), np.zeros(size), np.empty(d.taken.shape)
    for a, direction in enumerate(d.absorbed):  # they are orthonormal
        matrix[a, a] = 1.0 / d.base.hyper.beta_variance
        vector[a] = -dot(direction, base.beta_std) / d.base.hyper.beta_variance
    for i, k in enumerate(labels):
        own = _solved(factor, d.taken[i])
        _observe(d.taken[i, 0], base.level[i] - base.component_mean[k], base.component_variance[k], matrix, vector)
        for j in range(1, len(factor)):
            overwrite(lost[i, j], own[j])
            _observe(own[j], s.slope_score[i, j - 1], 1.0, matrix, vector)
    total += redraw(matrix, vector, t, rng)
    for a, direction in enumerate(d.absorbed):
        add(t[a], direction, base.beta_std)
    for i in range(len(labels)):
        base.level[i] -= dot(d.taken[i, 0], t)
        for j in range(1, len(factor)):
            s.slope_score[i, j - 1] -= dot(lost[i, j], t)
    return total - paper.label_density(base, labels)


@inner
def shift(d: SlopeData, s: SlopeState, scales: Array, accepted: Array, rng: Rng) -> float:
    """As without slopes, which see a level only less the mixture's mean."""
    return gibbs.shift(d.base, s.base, scales, accepted, rng)


@inner
def overall_sd(d: SlopeData, s: SlopeState, scales: Array, accepted: Array, rng: Rng) -> float:
    return paper.overall_sd(d.base, s.base, scales, accepted, rng)


@inner
def _along(step: float, arguments: Any) -> float:
    d, s, line = arguments
    (factor, scores), beta, whole = factor_and_scores(s), s.base.beta_std.copy(), whole_beta(s.base)
    add(step, line, beta)
    add(step, line, whole)
    prior = -0.5 * dot(beta, beta) / d.base.hyper.beta_variance
    return prior + total_of(cell_likelihoods(d, s.base.seen, whole, factor, scores)[0])


_slide = specialised(slices.stepping_out(_along))


@inner
def separated(d: SlopeData, s: SlopeState, scales: Array, accepted: Array, rng: Rng) -> float:
    """A slice step along each direction of separation, where the posterior is as wide as the prior."""
    total = 0.0
    for line in d.base.lines:
        step, change = _slide(0.0, math.sqrt(d.base.hyper.beta_variance), (d, s, line), rng)
        add(step, line, s.base.beta_std)
        total += change
    return total


def _log_jacobian(data: SlopeData, state: SlopeState) -> float:
    return log_jacobian(data.base, state.base)


def scheme(sloped: SlopeArrays) -> list[Step]:
    program, arrays = Program(sloped.data, sloped.state, log_jacobian=_log_jacobian), sloped.arrays
    step, spread, size = program.step, ["slope_scale", "slope_partial"], len(sloped.data.mapping)
    everything = list(dict.fromkeys([arrays.beta, *arrays.mixture, arrays.effect, *spread, "slope_score"]))
    steered = Move(hamiltonian, "hamiltonian", everything, np.r_[sloped.widths(), 0.1], TARGET, "steering")
    steps: list[Step] = [
        step(translate, arrays.beta, arrays.effect, "slope_score"),
        step(
            covariance, *spread, "slope_score", scales=np.full(size * (size + 3) // 2, len(sloped.data.taken) ** -0.5)
        ),
        step(regroup, *everything[:-1]),
        step(shift, arrays.beta, arrays.mean),
        CompiledStep(program, [steered]),
    ]
    if arrays.scaled:
        steps.append(step(overall_sd, *arrays.mixture))
    if len(arrays.data.lines):
        steps.append(step(separated, arrays.beta))
    return steps
