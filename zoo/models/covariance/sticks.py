"""The matrix stick-breaking process (Dunson, Xue and Carin 2008), for either part.

Entry j of group m picks candidate h with probability pi = U_mh X_jh prod_{l < h} (1 - U_ml X_jl).
"""

import math
from typing import Any

import numpy as np

from zoo.models.covariance.state import Hyper, Part, choose, log_gamma_draw, redraw_gamma
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import Array, inlined, inner, leaf, specialised, vectorised
from zoo.numerics.normal import dot, total_of
from zoo.numerics.slices import stepping_out
from zoo.numerics.sweep import accept


@vectorised
def _exponentiate(sticks: Array, factor: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = exp_negative(-factor * sticks[i])


@inner
def rests(sticks: Array, factor: float) -> Array:
    """1 - U or 1 - X, for sticks stretched by `factor`."""
    out = np.empty(sticks.shape)
    _exponentiate(sticks.reshape(-1), factor, out.reshape(-1))
    return out


@inlined
def passing(a: float, b: float) -> float:
    """1 - U X, from 1 - U and 1 - X."""
    return a + b - a * b


@inlined
def weights(a: Array, b: Array, m: int, j: int, out: Array) -> None:
    left = 1.0
    for h in range(len(out) - 1):
        out[h] = left * (1.0 - a[m, h]) * (1.0 - b[j, h])
        left *= passing(a[m, h], b[j, h])
    out[-1] = left


@leaf
def pick(chances: Array, rng: np.random.Generator) -> int:
    left = total_of(chances) * rng.random()
    for h in range(len(chances) - 1):
        left -= chances[h]
        if left < 0:
            return h
    return len(chances) - 1


@inner
def log_density(part: Part, hyper: Hyper) -> float:
    """Of the labels, the sticks, alpha and beta."""
    a, b, total = rests(part.group_stick, 1.0), rests(part.entry_stick, 1.0), 0.0
    for m in range(len(a)):
        for j in range(len(b)):
            own = part.label[m, j]
            chance = (1.0 - a[m, own]) * (1.0 - b[j, own]) if own < a.shape[1] else 1.0
            for h in range(own):
                chance *= passing(a[m, h], b[j, h])
            total += math.log(chance)
    for sticks, x in ((part.group_stick, part.alpha[0]), (part.entry_stick, part.beta[0])):
        total += (sticks.size + hyper.stick_shape - 1) * math.log(x) - x * (sticks.sum() + hyper.stick_rate)
    return total


@inner
def relabel(part: Part, likelihood: Array, rng: np.random.Generator) -> float:
    """Each label has probability pi times its (group, entry, H) `likelihood`."""
    a, b, chances, change = (
        rests(part.group_stick, 1.0),
        rests(part.entry_stick, 1.0),
        np.empty(len(part.candidate)),
        0.0,
    )
    for m in range(len(a)):
        for j in range(len(b)):
            weights(a, b, m, j, chances)
            for h in range(len(chances)):
                chances[h] *= likelihood[m, j, h]
            old, part.label[m, j] = part.label[m, j], pick(chances, rng)
            if part.label[m, j] != old:
                change += math.log(chances[part.label[m, j]] / chances[old])
    choose(part)
    return change


@inner
def _dummies(part: Part, beyond: bool, rng: np.random.Generator) -> tuple[Array, Array]:
    """How many of the dummies u and x are 0 and 1 for each stick, given that the label is the first h with both 1.

    Those `beyond` the label follow their prior, and may be left out.
    """
    a, b = rests(part.group_stick, 1.0), rests(part.entry_stick, 1.0)
    by_group, by_entry = np.zeros((2, *a.shape), dtype=np.int64), np.zeros((2, *b.shape), dtype=np.int64)
    for m in range(len(a)):
        for j in range(len(b)):
            own = part.label[m, j]
            for h in range(a.shape[1] if beyond else min(own + 1, a.shape[1])):
                u = x = 1
                if h > own:
                    u, x = int(rng.random() > a[m, h]), int(rng.random() > b[j, h])
                elif h < own:
                    place = rng.random() * passing(a[m, h], b[j, h])
                    u, x = int(place > a[m, h]), int(place < a[m, h] * (1.0 - b[j, h]))
                by_group[u, m, h] += 1
                by_entry[x, j, h] += 1
    return by_group, by_entry


@leaf
def _redraw_sticks(sticks: Array, counts: Array, parameter: float, rng: np.random.Generator) -> None:
    """U ~ Beta(1 + ones, parameter + zeros), as -log(1 - U)."""
    for i in range(len(sticks)):
        for h in range(sticks.shape[1]):
            second = parameter + counts[0, i, h]
            if counts[1, i, h] < 8:  # 1 - U is then a short product of powers of uniforms
                sticks[i, h] = 0.0
                for k in range(counts[1, i, h] + 1):
                    sticks[i, h] += rng.standard_exponential() / (second + k)
            else:
                odds = log_gamma_draw(1.0 + counts[1, i, h], rng) - log_gamma_draw(second, rng)
                sticks[i, h] = max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))


@inner
def given_dummies(part: Part, hyper: Hyper, rng: np.random.Generator) -> float:
    """The appendix's draw of all the dummies, then of U and X from their beta conditionals."""
    before = log_density(part, hyper)
    by_group, by_entry = _dummies(part, len(part.label) > 0, rng)
    _redraw_sticks(part.group_stick, by_group, part.alpha[0], rng)
    _redraw_sticks(part.entry_stick, by_entry, part.beta[0], rng)
    return log_density(part, hyper) - before


@inner
def parameters(part: Part, hyper: Hyper, rng: np.random.Generator) -> float:
    """alpha ~ Gamma(shape + the number of its sticks, rate - sum log(1 - U)), and beta likewise."""
    change = 0.0
    for k, (sticks, x) in enumerate(((part.group_stick, part.alpha), (part.entry_stick, part.beta))):
        if part.free[k]:
            change += redraw_gamma(hyper.stick_shape + sticks.size, hyper.stick_rate + sticks.sum(), x, rng)
    return change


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
def collapsed(part: Part, hyper: Hyper, rng: np.random.Generator) -> float:
    """The dummies up to each label; then alpha and beta with the sticks integrated out; then the sticks.

    A stick with s ones and f zeros contributes alpha / ((alpha + f) ... (alpha + f + s)).
    """
    before = log_density(part, hyper)
    by_group, by_entry = _dummies(part, len(part.label) < 0, rng)
    for k, (sticks, counts, x) in enumerate(
        ((part.group_stick, by_group, part.alpha), (part.entry_stick, by_entry, part.beta))
    ):
        if part.free[k]:
            powers, shape = np.zeros(max(part.label.shape) + 1), hyper.stick_shape
            for i in range(len(sticks)):
                for h in range(sticks.shape[1]):
                    if counts[0, i, h] + counts[1, i, h] == 0:
                        break
                    shape += 1.0
                    for place in range(counts[0, i, h], counts[0, i, h] + counts[1, i, h] + 1):
                        powers[place] += 1.0
            x[0] = math.exp(_slice(math.log(x[0]), 1.0, (shape, hyper.stick_rate, powers), rng)[0])
        _redraw_sticks(sticks, counts, x[0], rng)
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
        prior = hyper.stick_shape * math.log(f * g) - hyper.stick_rate * (
            part.alpha[0] * (f - 1) + part.beta[0] * (g - 1)
        )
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
            part.label[m, j] += (part.label[m, j] == h) - (part.label[m, j] == h + 1)
    for m in range(len(a) if whole else 0):
        _exchange(part.group_stick, m, h)
        _exchange(a, m, h)
    return ratio


@inner
def reorder(part: Part, by_block: bool, rng: np.random.Generator) -> float:
    """Exchange neighbouring candidates, in all blocks at once and, if they are independent, in each alone.

    No value changes. Without this, a large cluster keeps whatever place in the order it first took.
    """
    a, b, change, blocks = rests(part.group_stick, 1.0), rests(part.entry_stick, 1.0), 0.0, part.candidate.shape[1]
    for block in range(-1, blocks if by_block else 0):
        entries = np.flatnonzero((part.block[0] == block) | (block < 0))
        for h in range(a.shape[1] - 1):
            ratio = _swap(part, a, b, entries, h, block < 0, rng)
            if not math.isnan(ratio):
                change += ratio
                for own in range(blocks) if block < 0 else range(block, block + 1):
                    _exchange(part.candidate.T, own, h)
    return change
