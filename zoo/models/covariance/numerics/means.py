"""The mean, the gaps, and the cross-products through which the data enter everything else."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from zoo.models.covariance.numerics.state import DRAW, KEEP, Data, State, choose, draw_whitened, first_of, transposed
from zoo.numerics import normal
from zoo.numerics.jit import Array, Rng, inner, leaf, spliced
from zoo.numerics.sweep import compose


@leaf
def centre(d: Data, s: State) -> None:
    """Bring the sums about the mean up to date. Only the subjects with gaps are visited."""
    seen, offset, size = s.seen, s.offset, d.present.shape[1]
    for m in range(len(offset)):
        for t in range(size):
            offset[m, t] = normal.dot(d.basis[t], s.mean_coefficient[m]) - d.reference[m, t]
        for t in range(size):
            for a in range(t + 1):
                s.total[m, t, a] = seen.first[m, t, a] - seen.subjects[m, t] * offset[m, a]
                for b in range(t + 1):
                    moved = s.total[m, t, a] * offset[m, b] + offset[m, a] * seen.first[m, t, b]
                    s.cross[m, t, a, b] = seen.second[m, t, a, b] - moved
    for i in range(len(d.gaps)):
        m, t = d.gap_group[i], d.gap_last[i]
        for a in range(t + 1):
            s.total[m, t, a] += seen.filled[i, a] - offset[m, a]
            for b in range(t + 1):
                s.cross[m, t, a, b] += (seen.filled[i, a] - offset[m, a]) * (seen.filled[i, b] - offset[m, b])
    for m in range(len(offset)):
        for t in range(size - 2, -1, -1):
            for a in range(t + 1):
                s.total[m, t, a] += s.total[m, t + 1, a]
                for b in range(t + 1):
                    s.cross[m, t, a, b] += s.cross[m, t + 1, a, b]


@leaf
def _innovation(garps: Array, t: int, values: Array) -> float:
    total = values[t]
    for k in range(t):
        total -= garps[first_of(t) + k] * values[k]
    return total


@inner
def mean(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Each group's coefficients are normal: every time's regression is linear in them."""
    terms, change = transposed(d.basis), 0.0
    for m, coefficient in enumerate(s.mean_coefficient):
        precision, linear, row = np.zeros((len(terms), len(terms))), np.zeros(len(terms)), np.empty(len(terms))
        for k in range(len(terms)):
            precision[k, k] = 1 / d.hyper.mean_sd**2
        for t in range(len(d.basis)):
            for k in range(len(terms)):
                row[k] = _innovation(s.garps.value[m], t, terms[k])
            weight, left = math.exp(-s.variances.value[m, t]), _innovation(s.garps.value[m], t, s.total[m, t])
            normal.add(weight * (left + d.present[m, t] * normal.dot(row, coefficient)), row, linear)
            for k in range(len(terms)):
                normal.add(weight * d.present[m, t] * row[k], row, precision[k])
        change += normal.redraw(precision, linear, coefficient, rng)
    centre(d, s)
    return change


@inner
def _split(is_gap: Array, values: Array, mean: Array) -> tuple[Array, Array]:
    """A subject's gaps, and its other values less the mean."""
    own, known, size = np.empty(len(values), dtype=np.int64), np.zeros(len(values)), 0
    for t in range(len(values)):
        if is_gap[t]:
            own[size] = t
            size += 1
        else:
            known[t] = values[t] - mean[t]
    return own[:size], known


@inner
def gaps(d: Data, s: State, draw: bool, rng: np.random.Generator) -> float:
    """The log density of the gaps given the observed values, from which they are first drawn if `draw`."""
    total = 0.0
    for i in range(len(d.gaps)):
        m, filled = d.gap_group[i], s.seen.filled[i]
        own, known = _split(d.gaps[i], filled, s.offset[m])
        precision, linear, row = np.zeros((len(own), len(own))), np.zeros(len(own)), np.empty(len(own))
        for t in range(own[0], d.gap_last[i] + 1):
            weight = math.exp(-s.variances.value[m, t])
            for k, gap in enumerate(own):
                row[k] = -s.garps.value[m, first_of(t) + gap] if gap < t else 1.0 * (gap == t)
            normal.add(-weight * _innovation(s.garps.value[m], t, known), row, linear)
            for k in range(len(own)):
                normal.add(weight * row[k], row, precision[k])
        lower = normal.lower_factor(precision)
        whitened = normal.forward(lower, linear)
        if draw:
            for k, value in enumerate(draw_whitened(lower, whitened, rng)):
                filled[own[k]] = s.offset[m, own[k]] + value
        for k in range(len(own)):
            deviation = -whitened[k]
            for other in range(k, len(own)):
                deviation += lower[other, k] * (filled[own[other]] - s.offset[m, own[other]])
            total += math.log(lower[k, k]) - 0.5 * deviation**2
    if draw and len(d.gaps):
        centre(d, s)
    return total


def compose_with_gaps(moves: Sequence[Callable[..., float]]) -> Callable[..., tuple[float, Array]]:
    """`compose`, where each sweep first imputes the gaps and the moves work with the completed data.

    The `pm.Model` has the likelihood of the observed values, so the gaps' own conditional density is taken out of the
    change that a sweep reports.
    """
    sweep = compose(moves)

    def run(schedule: Any, repeats: int, tuned: int, scales: Array, d: Data, s: State, rng: Rng) -> tuple[float, Array]:
        choose(s.garps)
        choose(s.variances)
        centre(d, s)
        total, tally = 0.0, np.zeros((2, len(scales)))
        for repeat in range(repeats):
            total += gaps(d, s, DRAW, rng)
            change, counts = sweep(schedule, 1, tuned + repeat if tuned >= 0 else tuned, scales, d, s, rng)
            total += change - gaps(d, s, KEEP, rng)
            for row in range(2):
                normal.add(1.0, counts[row], tally[row])
        return total, tally

    return spliced(run)
