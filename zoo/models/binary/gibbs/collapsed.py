"""Metropolis moves on beta and the mixture, with every cluster's level integrated out.

The integrals are approximate, so these moves only make a proposal: a short reversible chain on the approximate
marginal, then new levels. One decision on the model's own density accepts or refuses the whole, which makes it
exact however coarse the grid (the surrogate transitions of Liu 2001, "Monte Carlo Strategies in Scientific Computing").
"""

import math
from typing import cast

import numpy as np

from zoo.models.binary.numerics import quadrature
from zoo.models.binary.numerics.state import (
    Data,
    Grid,
    State,
    assign,
    assign_parameters,
    clusters_density,
    copied,
    mixture,
    predictors,
)
from zoo.numerics.jit import Array, Rng, inner, leaf
from zoo.numerics.normal import add, backward, dot, lower_factor, total_of

MIXTURE, COEFFICIENTS, SCALE = range(3)
KEEP, DRAW = cast(tuple[bool, bool], (np.False_, np.True_))  # no literals, so `conditional` compiles once


@leaf
def _log_prior(d: Data, s: State, jacobian: float) -> float:
    """With `jacobian` 1, the density of log variances and of log ratios of weights."""
    hyper = d.hyper
    total = -0.5 * (dot(s.beta_std, s.beta_std) / hyper.beta_variance)
    for k, variance in enumerate(s.component_variance):
        total -= 0.5 * s.component_mean[k] ** 2 / hyper.mean_variance + hyper.variance_scale / variance
        total -= (hyper.variance_shape + 1.0 - jacobian) * math.log(variance)
        total += (hyper.concentration - 1.0 + jacobian) * math.log(s.component_weight[k])
    return total


@leaf
def _tabulate(d: Data, s: State, eta: Array, table: Array) -> float:
    """Fill `table` with each pattern's likelihood at the nodes, rescaled. Returns the log of the scales' product."""
    seen, total = s.seen, 0.0
    for pattern in range(len(table)):
        first, last = seen.pattern_starts[pattern], seen.pattern_starts[pattern + 1]
        quadrature.cluster_logs(d, seen, eta, s.beta_std[0], seen.members[first], table[pattern])
        total += (last - first) * quadrature.exponentiate(table[pattern])
    return total


@leaf
def weigh_nodes(d: Data, s: State, shares: Array) -> None:
    """Fill the rows of `shares` with each component's share of the nodes, and the last with the mixture's."""
    for g in range(d.grid.size):
        shares[-1, g] = 0.0
    for k, weight in enumerate(s.component_weight):
        quadrature.node_weights(d.grid, s.beta_std[0] + s.component_mean[k], s.component_variance[k], shares[k])
        add(weight, shares[k], shares[-1])


@leaf
def _marginal(d: Data, s: State, table: Array, shares: Array) -> float:
    weigh_nodes(d, s, shares)
    total, starts = _log_prior(d, s, 1.0), s.seen.pattern_starts
    for pattern in range(len(table)):
        total += (starts[pattern + 1] - starts[pattern]) * math.log(dot(table[pattern], shares[-1]))
    return total


@inner
def _information(d: Data, s: State, shares: Array) -> Array:
    """Roughly the data's information about the means, the log variances and the log ratios of the weights: that
    of as many typical clusters. Binary data pin down only a few combinations of them."""
    size = len(s.component_mean)
    gradients, matrix = np.empty((3 * size, len(d.grid.probes))), np.empty((3 * size - 1, 3 * size - 1))
    _probe_gradients(d.grid, s, shares, np.empty((2, d.grid.size)), gradients)
    _products(gradients, len(s.level), matrix)
    return matrix


@leaf
def _probe_gradients(grid: Grid, s: State, shares: Array, slopes: Array, gradients: Array) -> None:
    """For each outcome of a typical cluster, the gradient of its chance over the root of that chance."""
    size = len(s.component_mean)
    for k, weight in enumerate(s.component_weight):
        first, precision = grid.first - s.beta_std[0] - s.component_mean[k], 1.0 / s.component_variance[k]
        for g in range(grid.size):
            away = first + g * grid.spacing
            slopes[0, g] = shares[k, g] * away * precision
            slopes[1, g] = shares[k, g] * 0.5 * (away * away * precision - 1.0)
        drifts = total_of(slopes[0]), total_of(slopes[1])  # 0, unless the component reaches beyond the nodes
        for n, probe in enumerate(grid.probes):
            chance, own = dot(probe, shares[-1]), dot(probe, shares[k])
            for j in range(2):
                gradients[j * size + k, n] = weight * (dot(probe, slopes[j]) - own * drifts[j]) / math.sqrt(chance)
            gradients[2 * size + k, n] = weight * (own - chance) / math.sqrt(chance)


@leaf
def _products(rows: Array, factor: int, matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = 0.0
            for n in range(rows.shape[1]):
                matrix[i, j] += factor * rows[i, n] * rows[j, n]


@inner
def _root(information: Array, damping: float) -> Array:
    matrix = information.copy()
    for j in range(len(matrix)):
        matrix[j, j] += damping * (0.25 if 3 * j <= len(matrix) else 1.0)  # means range more widely
    return lower_factor(matrix)


@leaf
def _proposal_density(root: Array, jump: Array, size: float) -> float:
    total = 0.0
    for j in range(len(jump)):
        standard = 0.0
        for i in range(j, len(jump)):
            standard += root[i, j] * jump[i]
        total += math.log(root[j, j]) - 0.5 * (standard / size) ** 2
    return total


@inner
def noise(length: int, size: float, rng: Rng) -> Array:
    values = np.empty(length)
    for j in range(length):
        values[j] = size * rng.standard_normal()
    return values


@leaf
def _move_mixture(s: State, jump: Array) -> None:
    size, whole = len(s.component_mean), 0.0
    for k in range(size):
        s.component_mean[k] += jump[k]
        s.component_variance[k] *= math.exp(jump[size + k])
        s.component_weight[k] *= math.exp(jump[2 * size + k]) if k < size - 1 else 1.0
        whole += s.component_weight[k]
    for k in range(size):
        s.component_weight[k] /= whole


@leaf
def _rescale(d: Data, s: State, log_factor: float) -> float:
    """Stretch beta, the means and the total spread of link and level alike, which nearly keeps every population
    probability. Returns the log Jacobian, which is nan if a variance falls to 0."""
    factor, spread = math.exp(log_factor), d.link.variance
    s.beta_std[0] += d.link.mean * (1.0 / factor - 1.0)
    for j in range(len(s.beta_std)):
        s.beta_std[j] *= factor
    jacobian = (len(s.beta_std) + 3 * len(s.component_mean)) * log_factor
    for k, old in enumerate(s.component_variance):
        s.component_mean[k] *= factor
        s.component_variance[k] = factor**2 * (old + spread) - spread
        jacobian -= math.log(s.component_variance[k] / old)
    return jacobian


@inner
def _wander(
    d: Data, s: State, height: float, offset: float, scales: Array, accepted: Array, rng: Rng
) -> tuple[float, int]:
    """The chain on the approximate marginal, which is `height` at the start. Each try is picked at random, so that
    the whole is reversible. Returns the height at the end, and which table of `work` belongs there."""
    new, (few, dear), work, current = copied(s), s.seen.tries, s.seen.work, 0
    shares, tally = np.empty((len(s.component_mean) + 1, d.grid.size)), np.zeros((2, 3))
    information, fresh = np.empty((0, 0)), False
    for _ in range(few + dear):
        pick = rng.random() * (few + dear)
        kind = MIXTURE if pick < few else SCALE if pick < few + dear / 3 else COEFFICIENTS
        assign_parameters(s, new)
        if kind == MIXTURE:
            if not fresh:
                weigh_nodes(d, s, shares)
                information, fresh = _information(d, s, shares), True
            damping = 0.5 * len(s.level) ** (0.6 * rng.random())  # a light one goes far, a heavy one follows a bend
            root = _root(information, damping)
            jump = backward(root, noise(len(root), scales[kind], rng))
            _move_mixture(new, jump)
            new_offset, there, new_information = (
                offset,
                offset + _marginal(d, new, work[current], shares),
                _information(d, new, shares),
            )
            ratio = _proposal_density(_root(new_information, damping), jump, scales[kind]) - _proposal_density(
                root, jump, scales[kind]
            )
        else:
            new_information, ratio = information, 0.0
            if kind == SCALE:
                ratio = _rescale(d, new, scales[kind] * rng.standard_normal())
            else:
                add(1.0, backward(s.seen.root, noise(len(s.beta_std), scales[kind], rng)), new.beta_std)
            new_offset = _tabulate(d, new, predictors(d, new.beta_std), work[1 - current])
            there = new_offset + _marginal(d, new, work[1 - current], shares)
        tally[1, kind] += 1.0
        if there - height + ratio > -rng.standard_exponential():
            assign_parameters(new, s)
            height, offset, information, fresh = there, new_offset, new_information, kind == MIXTURE
            current = current if kind == MIXTURE else 1 - current
            tally[0, kind] += 1.0
    for kind in range(3):
        accepted[kind] = tally[0, kind] / tally[1, kind] if tally[1, kind] else -1.0
    return height, current


@inner
def collapsed(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Everything at once: beta and the mixture on their marginal, then the levels given them."""
    new, seen, shares = copied(s), s.seen, np.empty((len(s.component_mean) + 1, d.grid.size))
    offset = _tabulate(d, s, predictors(d, s.beta_std), seen.work[0])
    start = offset + _marginal(d, s, seen.work[0], shares)
    ratio = start + quadrature.conditional(d.grid, seen, seen.work[0], mixture(s), s.beta_std[0], s.level, KEEP, rng)
    end, table = _wander(d, new, start, offset, scales, accepted, rng)
    ratio -= end + quadrature.conditional(
        d.grid, seen, seen.work[table], mixture(new), new.beta_std[0], new.level, DRAW, rng
    )
    change = clusters_density(d, new) - clusters_density(d, s)
    if not change + ratio + _log_prior(d, new, 1.0) - _log_prior(d, s, 1.0) > -rng.standard_exponential():
        return 0.0
    change += _log_prior(d, new, 0.0) - _log_prior(d, s, 0.0)
    assign_parameters(new, s)
    assign(new.level, s.level)
    return change
