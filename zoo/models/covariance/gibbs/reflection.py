"""A jump between the two orders in which the first candidates at a lag can hold a high and a low cluster.

The first candidate takes the doubtful GARPs, so each order has its own values and labels, and single relabellings
seldom cross between them. Take the GARPs at one lag that have either label. They lie in different regressions, so each
has a normal likelihood of its own. Their two values are reflected about their pooled estimate, with their labels summed
out and the first stick X of each entry integrated out: the rest is a polynomial in X, whose prior is Beta(1, beta).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.models.covariance.numerics import sticks
from zoo.models.covariance.numerics.garps import regression
from zoo.models.covariance.numerics.state import Data, State, first_of
from zoo.numerics import normal
from zoo.numerics.jit import Array, inlined, inner, leaf
from zoo.numerics.mixture import pick


class Lag(NamedTuple):
    """The GARPs at one lag. `precision` and `linear` are their likelihoods, as (time, group)."""

    lag: int
    precision: Array
    linear: Array
    rest: Array  # each group's 1 - U, for the first two sticks
    moments: Array  # E X^k (1 - X)^(M - k)
    terms: Array  # scratch, for each power k
    ends: Array  # scratch, (2, group)


@inlined
def _entry(t: int, lag: int) -> int:
    return first_of(t) + t - lag


@leaf
def _weigh(s: State, q: Lag, t: int, first: float, second: float) -> float:
    """Set `ends` to each group's likelihood under the first and the second value, with the weights that go with them
    besides X. They are relative to the larger, and the log of that scale is returned."""
    part, j, scale = s.garps, _entry(t, q.lag), 0.0
    later = -math.expm1(-part.entry_stick[j, 1])
    for m in range(len(q.rest)):
        q.ends[0, m], q.ends[1, m] = 0.0, 1.0  # a later label only has to pass the first stick
        if part.label[m, j] < 2:
            a = first * (q.linear[t, m] - 0.5 * q.precision[t, m] * first) + math.log(1 - q.rest[m, 0])
            b = second * (q.linear[t, m] - 0.5 * q.precision[t, m] * second) + math.log((1 - q.rest[m, 1]) * later)
            q.ends[0, m], q.ends[1, m] = math.exp(a - max(a, b)), math.exp(b - max(a, b))
            scale += max(a, b)
    return scale


@leaf
def _expand(q: Lag) -> float:
    """Set `terms` to those of E prod_m (X A_m + (1 - U_m X) B_m), where `ends` has A and B. Returns their sum."""
    q.terms[0] = 1.0
    for m in range(len(q.rest)):
        on, off, q.terms[m + 1] = q.ends[0, m] + q.rest[m, 0] * q.ends[1, m], q.ends[1, m], 0.0
        for k in range(m + 1, 0, -1):
            q.terms[k] = q.terms[k] * off + q.terms[k - 1] * on
        q.terms[0] *= off
    for k in range(len(q.terms)):
        q.terms[k] *= q.moments[k]
    return normal.total_of(q.terms)


@leaf
def _log_marginal(s: State, q: Lag, first: float, second: float) -> float:
    total = -0.5 * (first**2 + second**2) / s.slab_variance[0]
    for t in range(q.lag, len(q.linear)):
        total += _weigh(s, q, t, first, second)
        total += math.log(_expand(q))
    return total


@leaf
def _log_joint(s: State, q: Lag, first: float, second: float) -> float:
    part, total = s.garps, -0.5 * (first**2 + second**2) / s.slab_variance[0]
    for t in range(q.lag, len(q.linear)):
        j = _entry(t, q.lag)
        rest = math.exp(-part.entry_stick[j, 0])
        total += _weigh(s, q, t, first, second) - part.beta[0] * part.entry_stick[j, 0]
        for m in range(len(q.rest)):
            own = min(part.label[m, j], 1)
            total += math.log(q.ends[own, m] * (sticks.passing(q.rest[m, 0], rest) if own else 1 - rest))
    return total


@leaf
def _redraw(s: State, q: Lag, first: float, second: float, rng: np.random.Generator) -> None:
    """Each entry's X, from its mixture of betas, and then its labels."""
    part = s.garps
    for t in range(q.lag, len(q.linear)):
        _weigh(s, q, t, first, second)
        _expand(q)
        j, k = _entry(t, q.lag), pick(q.terms, rng.random())
        part.entry_stick[j, 0] = sticks.draw_stick(1.0 + k, part.beta[0] + len(q.rest) - k, rng)
        rest = math.exp(-part.entry_stick[j, 0])
        for m in range(len(q.rest)):
            if part.label[m, j] < 2:
                a, b = q.ends[0, m] * (1 - rest), q.ends[1, m] * sticks.passing(q.rest[m, 0], rest)
                part.label[m, j] = int(rng.random() * (a + b) >= a)
                part.value[m, j] = second if part.label[m, j] else first


@leaf
def _pooled(s: State, q: Lag) -> float:
    """Set the likelihoods. Returns the estimate from those with either label, which the move does not change."""
    precision, linear = 1 / s.slab_variance[0], 0.0
    for t in range(q.lag, len(q.linear)):
        for m in range(len(q.rest)):
            if s.garps.label[m, _entry(t, q.lag)] < 2:
                weight, k = math.exp(-s.variances.value[m, t]), t - q.lag
                q.precision[t, m] = weight * s.cross[m, t, k, k]
                q.linear[t, m] = weight * regression(s.cross[m, t], s.garps.value[m], t, k)
                precision, linear = precision + q.precision[t, m], linear + q.linear[t, m]
    return linear / precision


@inner
def reflect(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """At each lag whose first two candidates are not zero. There must be three or more."""
    part, (groups, size), change = s.garps, d.present.shape, 0.0
    rest, moments = sticks.rests(part.group_stick, 1.0), np.empty(groups + 1)
    base = math.lgamma(groups + part.beta[0])
    for k in range(groups + 1):  # but for a factor that cancels
        moments[k] = math.exp(math.lgamma(k + 1) + math.lgamma(groups - k + part.beta[0]) - base)
    precision, linear = np.empty((size, groups)), np.empty((size, groups))
    terms, ends = np.empty(groups + 1), np.empty((2, groups))
    for lag in range(1, size):
        first, second = part.candidate[0, lag - 1], part.candidate[1, lag - 1]
        if first == 0 or second == 0:
            continue
        q = Lag(lag, precision, linear, rest, moments, terms, ends)
        twice = 2 * _pooled(s, q)
        ratio = _log_marginal(s, q, twice - first, twice - second) - _log_marginal(s, q, first, second)
        if ratio > -rng.standard_exponential():
            part.candidate[0, lag - 1], part.candidate[1, lag - 1] = twice - first, twice - second
            change -= _log_joint(s, q, first, second)
            _redraw(s, q, twice - first, twice - second, rng)
            change += _log_joint(s, q, twice - first, twice - second)
    return change
