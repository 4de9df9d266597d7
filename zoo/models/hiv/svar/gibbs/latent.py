"""Moves of W at the Poisson level, which must take the log rates along, and of the log rates between them.

With each count replaced by a normal measurement, an area's r is a Markov chain given the parameters:
r_c = gain_c r_(c-1) + shift_c + sd_c u_c, for standard normal u. That `frame` shapes the proposals, and the exact
density decides on them.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.hiv.svar import paper
from zoo.models.hiv.svar.gibbs import moves
from zoo.models.hiv.svar.numerics import kernels, state
from zoo.numerics import nesting, variance
from zoo.numerics.jit import FIRST, Array, Rng, inner, leaf
from zoo.numerics.poisson import Counts, Sites, log_chance
from zoo.numerics.sweep import accept

ROWS = 6
GAIN, SHIFT, SD, MEAN, U, R = range(ROWS)  # of `State.work`
SHIFTED, STRETCHED = range(2)  # the proposals of `carried`
W_PASSES = 12


class Data(NamedTuple):
    series: state.Data
    counts: Counts
    sites: Sites
    open_areas: Array  # those with few cases, or none, that are known
    small_areas: Array  # those of the graph's small components, by component
    small_starts: Array


class State(NamedTuple):
    """The variables share their memory with `series`. Where rho is common, W is the first of the areas' equal ones."""

    beta_std: Array
    sigma2: Array
    tau2: Array
    lam: Array
    W: Array
    log_rate: Array
    series: state.State
    work: Array


@leaf
def frame(
    sites: Sites, mean: Array, gap: Array, w: float, limit: float, sigma2: float, first: int, last: int, out: Array
) -> float:
    """Fill in one area's gains, shifts and SDs, from the last cell back. Returns the sum of the log SDs."""
    (rho, complement), precision, linear, product, total = kernels.link(w, limit), 0.0, 0.0, 1.0, 0.0
    for c in range(last - 1, first - 1, -1):
        slope, spread = kernels.transition(rho, complement, gap[c])
        precision += sites.weight[c]
        linear += sites.weight[c] * (sites.y[c] - mean[c])
        kept = 1.0 / (1.0 + sigma2 * spread * precision)
        left = sigma2 * spread * kept
        out[GAIN, c], out[SHIFT, c], out[SD, c] = slope * kept, left * linear, math.sqrt(left)
        precision, linear, product = slope * slope * precision * kept, slope * linear * kept, product * left
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    return 0.5 * (total + math.log(product))


@leaf
def _set(d: Data, s: State, c: int, mean: float, r: float) -> None:
    s.series.r[c] = r
    s.log_rate[c] = d.series.columns[len(s.beta_std), c] = mean + r


@leaf
def log_rates(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each area's log rates together, by an elliptical slice about their normal approximation. W moves only as
    fast as they do, and this costs far less than a move of the whole field."""
    series, work, r, (y, weight), total = d.series, s.work, s.series.r, d.sites, 0.0
    mean, centre, other = work[MEAN], work[R], work[U]
    for i in series.seen:
        first, last = series.starts[i], series.starts[i + 1]
        for c in range(first, last):
            mean[c] = s.log_rate[c] - r[c]
        frame(d.sites, mean, series.gap, s.series.W[i], series.limit, s.sigma2[0], first, last, work)
        before = middle = away = level = 0.0
        for c in range(first, last):
            middle = centre[c] = work[GAIN, c] * middle + work[SHIFT, c]
            away = other[c] = work[GAIN, c] * away + work[SD, c] * rng.standard_normal()
            before += log_chance(d.counts, c, s.log_rate[c])
            level += 0.5 * weight[c] * (y[c] - s.log_rate[c]) ** 2
        level += before - rng.standard_exponential()
        angle = 2 * math.pi * rng.random()
        low, high = angle - 2 * math.pi, angle
        while high - low > 1e-15:
            cos, sin, after, excess = math.cos(angle), math.sin(angle), 0.0, 0.0
            for c in range(first, last):
                z = mean[c] + centre[c] + (r[c] - centre[c]) * cos + other[c] * sin
                after, excess = after + log_chance(d.counts, c, z), excess + 0.5 * weight[c] * (y[c] - z) ** 2
            if after + excess > level:
                for c in range(first, last):
                    _set(d, s, c, mean[c], centre[c] + (r[c] - centre[c]) * cos + other[c] * sin)
                squares = kernels.area_terms(s.series.W[i], series.limit, r, series.gap, first, last)[1]
                total += after - before - 0.5 * (squares - s.series.terms[i, 1]) / s.sigma2[0]
                s.series.terms[i, 1] = squares
                break
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * rng.random()
    return total


@leaf
def open_levels(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Little but the prior bounds an open area's level from below, and its spread there grows fast with W. So
    shift the level by steps of that spread, and move W with the level at a fixed multiple of it."""
    series, graph, r, new, w, total = d.series, d.series.graph, s.series.r, s.work[R], s.series.W, 0.0
    for i in d.open_areas:
        first, last, here = series.starts[i], series.starts[i + 1], 0.0
        for c in range(first, last):
            here += log_chance(d.counts, c, s.log_rate[c])
        for kind in range(len(scales)):
            complement, jump = kernels.link(w[i], series.limit)[1], scales[kind] * rng.standard_normal()
            proposed, shift, prior, ratio = w[i], jump * math.sqrt(s.sigma2[0] / complement), 0.0, 1.0
            if kind:
                precision = (1.0 - s.lam[0] + s.lam[0] * graph.degree[i]) / s.tau2[0]
                linear = s.lam[0] * moves.sum_around(w, graph.neighbour_starts, graph.neighbours, i) / s.tau2[0]
                proposed = w[i] + jump / math.sqrt(precision)
                ratio = math.sqrt(complement / kernels.link(proposed, series.limit)[1])
                shift, prior = (
                    (ratio - 1.0) * r[first],
                    (proposed - w[i]) * (linear - 0.5 * precision * (proposed + w[i])),
                )
            there = 0.0
            for c in range(first, last):
                new[c] = r[c] + shift
                there += log_chance(d.counts, c, s.log_rate[c] + shift)
            log_precision, squares = kernels.area_terms(proposed, series.limit, new, series.gap, first, last)
            terms = s.series.terms[i]
            change = there - here + prior + 0.5 * (log_precision - terms[0] - (squares - terms[1]) / s.sigma2[0])
            if accept(change + math.log(ratio), accepted, kind, rng):
                w[i], terms[0], terms[1], here, total = proposed, log_precision, squares, there, total + change
                for c in range(first, last):
                    _set(d, s, c, s.log_rate[c] - r[c], new[c])
    return total


@leaf
def _log_proposal(centre: float, sd: float) -> float:
    """Half the prior of a component's mean W, and half a normal over the values that data can tell apart."""
    return math.log(math.exp(-0.5 * (centre / sd) ** 2) / sd + math.exp(-0.5 * ((centre - 1.5) / 2) ** 2) / 2)


@leaf
def small_components(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A small component's mean W may lie where its data put it, or anywhere beyond the link's limit. Jump between
    the two by proposing that mean afresh, with new log rates from their normal approximation."""
    series, work, r, w, sigma2, total = d.series, s.work, s.series.r, s.series.W, s.sigma2[0], 0.0
    for k in range(len(d.small_starts) - 1):
        areas, centre = d.small_areas[d.small_starts[k] : d.small_starts[k + 1]], 0.0
        for i in areas:
            centre += w[i] / len(areas)
        sd = math.sqrt(s.tau2[0] / ((1.0 - s.lam[0]) * len(areas)))
        new = sd * rng.standard_normal() if rng.random() < 0.5 else 1.5 + 2 * rng.standard_normal()
        change, hastings = 0.5 * (centre**2 - new**2) / sd**2, _log_proposal(centre, sd) - _log_proposal(new, sd)
        for i in areas:
            first, last, moved, value = series.starts[i], series.starts[i + 1], w[i] + new - centre, 0.0
            for c in range(first, last):
                work[MEAN, c] = s.log_rate[c] - r[c]
            hastings -= frame(d.sites, work[MEAN], series.gap, w[i], series.limit, sigma2, first, last, work)
            for c in range(first, last):
                hastings -= 0.5 * ((r[c] - work[GAIN, c] * r[c - 1] - work[SHIFT, c]) / work[SD, c]) ** 2
            hastings += frame(d.sites, work[MEAN], series.gap, moved, series.limit, sigma2, first, last, work)
            for c in range(first, last):
                u = rng.standard_normal()
                value = work[R, c] = work[GAIN, c] * value + work[SHIFT, c] + work[SD, c] * u
                hastings += 0.5 * u * u
                change += log_chance(d.counts, c, work[MEAN, c] + value) - log_chance(d.counts, c, s.log_rate[c])
            log_precision, squares = kernels.area_terms(moved, series.limit, work[R], series.gap, first, last)
            change += 0.5 * (log_precision - s.series.terms[i, 0] - (squares - s.series.terms[i, 1]) / sigma2)
        if accept(change + hastings, accepted, k, rng):
            total += change
            for i in areas:
                first, last, terms = series.starts[i], series.starts[i + 1], s.series.terms[i]
                w[i] += new - centre
                for c in range(first, last):
                    _set(d, s, c, work[MEAN, c], work[R, c])
                terms[0], terms[1] = kernels.area_terms(w[i], series.limit, r, series.gap, first, last)
    return total


@inner
def _log_density(d: Data, s: State, sigma2: float, tau2: float, w: Array, terms: Array) -> float:
    """Of all but the counts and beta."""
    hyper = d.series.hyper
    total = state.log_likelihood(terms, sigma2) - 0.5 * len(s.log_rate) * math.log(sigma2)
    total += variance.log_density(sigma2, hyper.sigma2_shape, hyper.sigma2_scale)
    return total + paper.w_and_tau2(d.series, w[: len(s.W)], tau2, s.lam[0])


@leaf
def _mean_log_complement(series: state.Data, w: Array) -> float:
    total = 0.0
    for i in series.seen:
        total += math.log(kernels.link(w[i], series.limit)[1])
    return total / len(series.seen)


@leaf
def _frames(d: Data, work: Array, w: Array, sigma2: float) -> float:
    """`frame` for all areas."""
    series, total = d.series, 0.0
    for i in series.seen:
        first, last = series.starts[i], series.starts[i + 1]
        total += frame(d.sites, work[MEAN], series.gap, w[i], series.limit, sigma2, first, last, work)
    return total


@inner
def carried(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A shift and a stretch of W by Metropolis, with the log rates at a fixed u. sigma2 changes so as to keep the
    stationary variances, which are what the data pin down. Where rho is common, the stretch leaves sigma2 alone."""
    series, work, now, here = d.series, s.work, s.series, 0.0
    for c, z in enumerate(s.log_rate):
        work[MEAN, c] = z - now.r[c]
        here += log_chance(d.counts, c, z)
    log_sds, w = _frames(d, work, now.W, s.sigma2[0]), np.empty(len(now.W))
    for c, r in enumerate(now.r):
        work[U, c] = (r - work[GAIN, c] * now.r[c - 1] - work[SHIFT, c]) / work[SD, c]
    start = here = here + _log_density(d, s, s.sigma2[0], s.tau2[0], now.W, now.terms)

    for kind in range(len(scales)):
        jump = scales[kind] * rng.standard_normal()
        log_stretch, log_ratio = jump * (kind == STRETCHED), 0.0
        for i in range(len(w)):
            w[i] = math.exp(log_stretch) * now.W[i] + jump * (kind == SHIFTED)
        if kind == SHIFTED or len(s.W) > 1:
            log_ratio = _mean_log_complement(series, w) - _mean_log_complement(series, now.W)
        sigma2, tau2 = s.sigma2[0] * math.exp(log_ratio), s.tau2[0] * math.exp(2 * log_stretch)

        new_sds, there, r = _frames(d, work, w, sigma2), 0.0, 0.0
        for c in range(len(now.r)):
            r = work[R, c] = work[GAIN, c] * r + work[SHIFT, c] + work[SD, c] * work[U, c]
            there += log_chance(d.counts, c, work[MEAN, c] + r)
        terms = kernels.all_terms(w, series.limit, work[R], series.starts, series.gap)
        there += _log_density(d, s, sigma2, tau2, w, terms)
        jacobian = new_sds - log_sds + log_ratio + (len(s.W) + 2) * log_stretch
        if accept(there - here + jacobian, accepted, kind, rng):
            here, log_sds, s.sigma2[0], s.tau2[0] = there, new_sds, sigma2, tau2
            for i in range(len(w)):
                now.W[i], now.terms[i, 0], now.terms[i, 1] = w[i], terms[i, 0], terms[i, 1]
            for c in range(len(now.r)):
                _set(d, s, c, work[MEAN, c], work[R, c])
    return here - start


@leaf
def tau2(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """An exact draw of tau2."""
    shape, scale = paper.tau2(d.series, s.W, s.lam[0])
    return variance.redraw(shape, scale, s.tau2, FIRST, rng)


@leaf
def w_by_area(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Where counts are small, W's smooth part drifts slowly, and a pass over W costs little beside the log rates'."""
    total = 0.0
    for _ in range(W_PASSES):
        total += moves.w_by_area(d.series, s.series, scales, accepted, rng)
    return total


LIFTED = {move: nesting.lifted(move, "series", Data, State) for move in moves.IN_TURN}
LIFTED |= {moves.tau2: tau2, moves.w_by_area: w_by_area}
