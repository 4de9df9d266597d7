"""Metropolis moves on beta and the mixture, with every cluster's level integrated out.

The integrals are approximate, so these moves only make a proposal: a short reversible chain on the approximate
marginal, then new levels. One decision on the model's own density accepts or refuses the whole, which makes it
exact however coarse the grid (the surrogate transitions of Liu 2001, "Monte Carlo Strategies in Scientific Computing").

The grid is drawn first, at random, to suit the state. The move then keeps the distribution given that draw, so the
chance of drawing the same grid counts as part of the density.
"""

import math
from typing import cast

import numpy as np

from zoo.models.binary.numerics import quadrature
from zoo.models.binary.numerics.groups import Groups, tabulated
from zoo.models.binary.numerics.state import (
    Data,
    Grid,
    Seen,
    State,
    assign_parameters,
    clusters_density,
    copied,
    log_prior,
    mixture,
    sd_unit,
    stretch_mixture,
    whole_intercept,
)
from zoo.numerics.jit import Array, Rng, inner, leaf, vectorised
from zoo.numerics.normal import add, backward, dot, lower_factor, overwrite, total_of

MIXTURE, COEFFICIENTS, SCALE, STRETCH = range(4)
STRETCH_SHARE = 0.15  # of the cheap tries
ANCHOR_SD = 5.0  # in nodes
KEEP, DRAW = cast(tuple[bool, bool], (np.False_, np.True_))  # no literals, so `conditional` compiles once


@inner
def _with_drawn_grid(d: Data, s: State, rng: Rng) -> Data:
    """The best zoom, rounded up or down at random, about a point near the whole intercept."""
    best = quadrature.best_zoom(d.grid, sd_unit(s))
    if not best > 0:
        return d
    zoom = int(best) + (rng.random() < best % 1.0)
    anchor = whole_intercept(s) + ANCHOR_SD * d.grid.spacing / quadrature.ZOOM**zoom * rng.standard_normal()
    return Data(d.link, d.hyper, quadrature.zoomed(d.grid, zoom, anchor), d.x, d.kind, d.starts, d.lines)


@leaf
def _log_weight(d: Data, s: State) -> float:
    """The prior density of the logs of the overall SD, the variances and the weights' ratios, times the chance of
    drawing this grid."""
    grid, total = d.grid, log_prior(d, s) + math.log(s.overall_sd[0])
    for k, variance in enumerate(s.component_variance):
        total += math.log(variance) + math.log(s.component_weight[k])
    total += math.log(max(1.0 - abs(quadrature.best_zoom(grid, sd_unit(s)) - grid.zoom), 0.0))
    if grid.zoom:
        total -= 0.5 * ((whole_intercept(s) - grid.anchor) / (ANCHOR_SD * grid.spacing)) ** 2
    return total


@leaf
def _weigh_nodes(d: Data, s: State, shares: Array) -> None:
    """Fill the rows of `shares` with each component's share of the nodes, and the last with the mixture's."""
    for g in range(d.grid.size):
        shares[-1, g] = 0.0
    for k, weight in enumerate(s.component_weight):
        quadrature.node_weights(d.grid, s.beta_std[0] + s.component_mean[k], s.component_variance[k], shares[k])
        add(weight, shares[k], shares[-1])


@leaf
def _marginal(d: Data, s: State, groups: Groups, shares: Array) -> float:
    _weigh_nodes(d, s, shares)
    total = _log_weight(d, s) + groups.offset
    for group, count in enumerate(groups.counts):
        total += count * math.log(dot(groups.likelihoods[group], shares[-1]))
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


@vectorised
def _four_dots(probe: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[float, float, float, float]:
    w, x, y, z = 0.0, 0.0, 0.0, 0.0
    for g in range(len(probe)):
        w, x, y, z = w + probe[g] * a[g], x + probe[g] * b[g], y + probe[g] * c[g], z + probe[g] * d[g]
    return w, x, y, z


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
        for n in range(len(grid.probes)):
            probe = grid.probes[n, grid.column : grid.column + grid.size]
            chance, own, by_mean, by_variance = _four_dots(probe, shares[-1], shares[k], slopes[0], slopes[1])
            factor = weight / math.sqrt(chance)
            gradients[k, n] = factor * (by_mean - own * drifts[0])
            gradients[size + k, n] = factor * (by_variance - own * drifts[1])
            gradients[2 * size + k, n] = factor * (own - chance)


@leaf
def _products(rows: Array, factor: int, matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = 0.0
            for n in range(rows.shape[1]):
                total += rows[i, n] * rows[j, n]
            matrix[i, j] = factor * total


@inner
def _root(information: Array, damping: float, for_means: float) -> Array:
    matrix = information.copy()
    for j in range(len(matrix)):
        matrix[j, j] += damping * (for_means if 3 * j <= len(matrix) else 1.0)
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
def _try_mixture(
    d: Data, new: State, information: Array, groups: Groups, shares: Array, size: float, rng: Rng
) -> tuple[float, float, Array]:
    """Move the mixture by a jump that its `information` shapes. Returns the marginal and the log Hastings ratio,
    and the information, at the new place."""
    damping = 0.5 * len(new.level) ** (0.6 * rng.random())  # a light one goes far, a heavy one follows a bend
    for_means = max(0.25, 1.0 / (d.hyper.mean_variance * new.overall_sd[0] ** 2))
    forth = _root(information, damping, for_means)
    jump = backward(forth, noise(len(forth), size, rng))
    _move_mixture(new, jump)
    marginal = _marginal(d, new, groups, shares)
    information = _information(d, new, shares)
    back = _root(information, damping, for_means)
    return marginal, _proposal_density(back, jump, size) - _proposal_density(forth, jump, size), information


@leaf
def _pick(d: Data, seen: Seen, rng: Rng) -> int:
    few, dear = seen.tries
    pick = rng.random() * (few + dear)
    if pick < few:
        return STRETCH if d.hyper.sd_scale and pick < STRETCH_SHARE * few else MIXTURE
    return SCALE if pick < few + dear / 3 else COEFFICIENTS


@inner
def _wander(
    d: Data, s: State, height: float, groups: Groups, scales: Array, accepted: Array, rng: Rng
) -> tuple[float, int]:
    """The chain on the approximate marginal, which is `height` at the start. Each try is picked at random, so that
    the whole is reversible. Returns the height at the end, and which table of `work` belongs there."""
    new, work, current = copied(s), s.seen.work, 0
    shares, tally = np.empty((len(s.component_mean) + 1, d.grid.size)), np.zeros((2, 4))
    information, fresh = np.empty((0, 0)), False
    for _ in range(s.seen.tries[0] + s.seen.tries[1]):
        kind = _pick(d, s.seen, rng)
        if kind == MIXTURE and not fresh:
            _weigh_nodes(d, s, shares)
            information, fresh = _information(d, s, shares), True
        assign_parameters(s, new)
        new_groups, new_information, table, ratio = groups, information, current, 0.0
        if kind == MIXTURE:
            there, ratio, new_information = _try_mixture(d, new, information, groups, shares, scales[kind], rng)
        elif kind == STRETCH:
            log_factor = rng.standard_normal() * len(s.level) ** (-0.3 * rng.random())
            stretch_mixture(new, math.exp(log_factor))
            there, ratio = _marginal(d, new, groups, shares), len(s.component_mean) * log_factor
        else:
            if kind == SCALE:
                ratio = _rescale(d, new, scales[kind] * rng.standard_normal())
            else:
                add(1.0, backward(s.seen.root, noise(len(s.beta_std), scales[kind], rng)), new.beta_std)
            table = 1 - current
            new_groups = tabulated(d, new, work[table])
            there = _marginal(d, new, new_groups, shares)
        tally[1, kind] += 1.0
        if there - height + ratio > -rng.standard_exponential():
            assign_parameters(new, s)
            height, groups, current = there, new_groups, table
            information, fresh = new_information, kind == MIXTURE
            tally[0, kind] += 1.0
    for kind in range(len(accepted)):
        accepted[kind] = tally[0, kind] / tally[1, kind] if tally[1, kind] else -1.0
    return height, current


@inner
def collapsed(data: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Everything at once: beta and the mixture on their marginal, then the levels given them."""
    d, new, seen = _with_drawn_grid(data, s, rng), copied(s), s.seen
    groups = tabulated(d, s, seen.work[0])
    start = _marginal(d, s, groups, np.empty((len(s.component_mean) + 1, d.grid.size)))
    back = quadrature.conditional(d.grid, seen, seen.work[0], mixture(s), s.beta_std[0], s.level, KEEP, rng)
    end, table = _wander(d, new, start, groups, scales, accepted, rng)
    forth = quadrature.conditional(d.grid, seen, seen.work[table], mixture(new), new.beta_std[0], new.level, DRAW, rng)
    change = clusters_density(d, new) - clusters_density(d, s)
    ratio = change + _log_weight(d, new) - _log_weight(d, s) + (start + back) - (end + forth)
    if not ratio > -rng.standard_exponential():
        return 0.0
    change += log_prior(d, new) - log_prior(d, s)
    assign_parameters(new, s)
    overwrite(s.level, new.level)
    return change
