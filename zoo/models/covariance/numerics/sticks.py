"""The matrix stick-breaking process (Dunson, Xue and Carin 2008), for either part.

Entry j of group m picks candidate h with probability pi = U_mh X_jh prod_{l < h} (1 - U_ml X_jl).
"""

import math

import numpy as np

from zoo.models.covariance.numerics.state import Hyper, Part, choose, log_gamma_draw, redraw_gamma, sum_of
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import Array, inlined, inner, leaf, vectorised
from zoo.numerics.mixture import pick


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
        total += (sticks.size + hyper.stick_shape - 1) * math.log(x) - x * (sum_of(sticks) + hyper.stick_rate)
    return total


@inner
def relabel(part: Part, likelihood: Array, rng: np.random.Generator) -> float:
    """Each label has probability pi times its (group, entry, H) `likelihood`."""
    a, b = rests(part.group_stick, 1.0), rests(part.entry_stick, 1.0)
    chances, change = np.empty(len(part.candidate)), 0.0
    for m in range(len(a)):
        for j in range(len(b)):
            weights(a, b, m, j, chances)
            for h in range(len(chances)):
                chances[h] *= likelihood[m, j, h]
            old, part.label[m, j] = part.label[m, j], pick(chances, rng.random())
            if part.label[m, j] != old:
                change += math.log(chances[part.label[m, j]] / chances[old])
    choose(part)
    return change


@inner
def dummies(part: Part, beyond: np.bool_, rng: np.random.Generator) -> tuple[Array, Array]:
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
def draw_stick(a: float, b: float, rng: np.random.Generator) -> float:
    """-log(1 - U), for U ~ Beta(a, b)."""
    odds = log_gamma_draw(a, rng) - log_gamma_draw(b, rng)
    return max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))


@leaf
def redraw_sticks(sticks: Array, counts: Array, parameter: float, rng: np.random.Generator) -> None:
    """U ~ Beta(1 + ones, parameter + zeros), as -log(1 - U)."""
    for i in range(len(sticks)):
        for h in range(sticks.shape[1]):
            second = parameter + counts[0, i, h]
            if counts[1, i, h] < 8:  # 1 - U is then a short product of powers of uniforms
                sticks[i, h] = 0.0
                for k in range(counts[1, i, h] + 1):
                    sticks[i, h] += rng.standard_exponential() / (second + k)
            else:
                sticks[i, h] = draw_stick(1.0 + counts[1, i, h], second, rng)


@inner
def given_dummies(part: Part, hyper: Hyper, rng: np.random.Generator) -> float:
    """The appendix's draw of all the dummies, then of U and X from their beta conditionals."""
    before = log_density(part, hyper)
    by_group, by_entry = dummies(part, np.True_, rng)
    redraw_sticks(part.group_stick, by_group, part.alpha[0], rng)
    redraw_sticks(part.entry_stick, by_entry, part.beta[0], rng)
    return log_density(part, hyper) - before


@inner
def parameters(part: Part, hyper: Hyper, rng: np.random.Generator) -> float:
    """alpha ~ Gamma(shape + the number of its sticks, rate - sum log(1 - U)), and beta likewise."""
    change = 0.0
    for k, (sticks, x) in enumerate(((part.group_stick, part.alpha), (part.entry_stick, part.beta))):
        if part.free[k]:
            change += redraw_gamma(hyper.stick_shape + sticks.size, hyper.stick_rate + sum_of(sticks), x, rng)
    return change
