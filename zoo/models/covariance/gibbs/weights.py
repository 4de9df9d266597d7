"""Moves of one part's stick-breaking weights and labels that mix faster than the paper's."""

import math
from typing import Any

import numpy as np

from zoo.models.covariance.numerics.state import Hyper, Part
from zoo.models.covariance.numerics.sticks import dummies, log_density, passing, redraw_sticks, relabel, rests, weights
from zoo.numerics.jit import Array, Rng, inner, leaf, specialised
from zoo.numerics.normal import dot
from zoo.numerics.slices import stepping_out
from zoo.numerics.sweep import accept


@leaf
def _log_marginal(log_x: float, arguments: Any) -> float:
    shape, rate, powers = arguments
    total = shape * log_x - rate * math.exp(log_x)
    for i in range(len(powers)):
        if powers[i]:
            total -= powers[i] * math.log(math.exp(log_x) + i)
    return total


_slice = specialised(stepping_out(_log_marginal))


@inner
def _redraw_parameter(x: Array, counts: Array, most: int, hyper: Hyper, rng: Rng) -> None:
    """alpha or beta by a slice. A stick with s ones and f zeros contributes x / ((x + f) ... (x + f + s))."""
    powers, shape = np.zeros(most + 1), hyper.stick_shape
    for i in range(counts.shape[1]):
        for h in range(counts.shape[2]):
            zeros, ones = counts[0, i, h], counts[1, i, h]
            if zeros + ones == 0:
                break
            shape += 1.0
            for place in range(zeros, zeros + ones + 1):
                powers[place] += 1.0
    x[0] = math.exp(_slice(math.log(x[0]), 1.0, (shape, hyper.stick_rate, powers), rng)[0])


@inner
def collapsed(part: Part, hyper: Hyper, rng: Rng) -> float:
    """The dummies up to each label; then alpha and beta with the sticks integrated out; then the sticks."""
    before, most = log_density(part, hyper), max(len(part.group_stick), len(part.entry_stick))
    by_group, by_entry = dummies(part, np.False_, rng)
    if part.free[0]:
        _redraw_parameter(part.alpha, by_group, most, hyper, rng)
    redraw_sticks(part.group_stick, by_group, part.alpha[0], rng)
    if part.free[1]:
        _redraw_parameter(part.beta, by_entry, most, hyper, rng)
    redraw_sticks(part.entry_stick, by_entry, part.beta[0], rng)
    return log_density(part, hyper) - before


@inner
def _summed(part: Part, likelihood: Array, alpha_factor: float, beta_factor: float) -> float:
    """The log likelihood with the labels summed out, were alpha and beta multiplied and their sticks divided."""
    a, b = rests(part.group_stick, 1 / alpha_factor), rests(part.entry_stick, 1 / beta_factor)
    chances, total = np.empty(len(part.candidate)), 0.0
    for m in range(len(a)):
        for j in range(len(b)):
            weights(a, b, m, j, chances)
            total += math.log(dot(chances, likelihood[m, j]))
    return total


@inner
def stretch(part: Part, hyper: Hyper, likelihood: Array, scales: Array, accepted: Array, rng: Any) -> float:
    """Metropolis for alpha, for beta and for one against the other, with the labels summed out and each stick
    kept at its quantile. The labels are then drawn."""
    before, here = log_density(part, hyper), _summed(part, likelihood, 1.0, 1.0)
    for k, (on_alpha, on_beta) in enumerate(((1.0, 0.0), (0.0, 1.0), (1.0, -1.0))):
        if (on_alpha and not part.free[0]) or (on_beta and not part.free[1]):
            continue
        jump = scales[k] * rng.standard_normal()
        f, g = math.exp(on_alpha * jump), math.exp(on_beta * jump)
        growth = part.alpha[0] * (f - 1) + part.beta[0] * (g - 1)
        prior = hyper.stick_shape * math.log(f * g) - hyper.stick_rate * growth
        there = _summed(part, likelihood, f, g)
        if accept(there - here + prior, accepted, k, rng):
            here = there
            for sticks, x, factor in ((part.group_stick, part.alpha, f), (part.entry_stick, part.beta, g)):
                x[0] *= factor
                for i in range(len(sticks)):
                    for h in range(sticks.shape[1]):
                        sticks[i, h] /= factor
    return log_density(part, hyper) - before + relabel(part, likelihood, rng)


@leaf
def _exchange(values: Array, row: int, h: int) -> None:
    values[row, h], values[row, h + 1] = values[row, h + 1], values[row, h]


@leaf
def _swap(part: Part, a: Array, b: Array, entries: Array, h: int, whole: bool, rng: np.random.Generator) -> float:
    """Propose that `entries` exchange candidates h and h + 1, with their X, and with U too if they are the `whole`.
    Returns the log ratio if that is accepted and their labels and sticks were exchanged, and otherwise nan."""
    ratio, touched = 0.0, False
    for m in range(len(a)):
        (u, v), factor = (a[m, h + 1], a[m, h]) if whole else (a[m, h], a[m, h + 1]), 1.0
        for j in entries:
            if part.label[m, j] == h:
                factor *= passing(u, b[j, h + 1]) * (1 - v) / (1 - a[m, h])
            elif part.label[m, j] == h + 1:
                factor *= (1 - u) / ((1 - a[m, h + 1]) * passing(a[m, h], b[j, h]))
            elif part.label[m, j] > h:
                factor *= passing(u, b[j, h + 1]) / passing(a[m, h], b[j, h])
                factor *= passing(v, b[j, h]) / passing(a[m, h + 1], b[j, h + 1])
            touched |= part.label[m, j] >= h
            if not 1e-100 < factor < 1e100:
                ratio, factor = ratio + math.log(factor), 1.0
        ratio += math.log(factor) if factor != 1 else 0.0
    if not (touched and ratio > -rng.standard_exponential()):
        return math.nan
    for j in entries:
        _exchange(part.entry_stick, j, h)
        _exchange(b, j, h)
        for m in range(len(a)):
            part.label[m, j] += int(part.label[m, j] == h) - int(part.label[m, j] == h + 1)
    for m in range(len(a) if whole else 0):
        _exchange(part.group_stick, m, h)
        _exchange(a, m, h)
    return ratio


@inner
def reorder(part: Part, by_block: bool, rng: np.random.Generator) -> float:
    """Exchange neighbouring candidates, in all blocks at once and, if they are independent, in each alone.

    No value changes. Without this, a large cluster keeps whatever place in the order it first took.
    """
    a, b = rests(part.group_stick, 1.0), rests(part.entry_stick, 1.0)
    values, blocks = part.candidate, part.candidate.shape[1]
    entries, change = np.empty(len(b), dtype=np.int64), 0.0
    for block in range(-1, blocks if by_block else 0):
        size, top = 0, 0
        for j in range(len(b)):
            if block < 0 or part.block[0, j] == block:
                entries[size] = j
                size += 1
                for m in range(len(a)):
                    top = max(top, part.label[m, j])
        for h in range(a.shape[1] - 1):
            if h > top:  # no label is touched
                break
            ratio = _swap(part, a, b, entries[:size], h, block < 0, rng)
            if not math.isnan(ratio):
                change, top = change + ratio, top + (h == top)
                for own in range(blocks) if block < 0 else range(block, block + 1):
                    values[h, own], values[h + 1, own] = values[h + 1, own], values[h, own]
    return change
