"""The three groups of conditionals in the dissertation's Appendix G.

`zoo.numerics.sweep` says what a move's arguments are. An adaptive rejection move puts its mean number of
evaluations where another would put an acceptance.
"""

import math
from typing import Any

import numpy as np

from zoo.models.panel.state import Data, State, following, refresh, squares
from zoo.numerics.jit import FIRST, Array, Rng, inlined, inner, leaf, specialised
from zoo.numerics.normal import dot
from zoo.numerics.rejection import adaptive_rejection, new_hull

# That far below the present log density there is no mass, and a tangent would have no correct digits left.
LOWEST = -1e12


@leaf
def _draw_mean(d: Data, members: Array, precision: float, mean: Array, j: int, rng: Rng) -> float:
    total, linear = 1.0 / d.mean_variance + len(members) * precision, 0.0
    for member in members:
        linear += precision * member
    old, noise = (mean[j] - linear / total) * math.sqrt(total), rng.standard_normal()
    mean[j] = linear / total + noise / math.sqrt(total)
    return 0.5 * (old**2 - noise**2)


@leaf
def means(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """G.6 to G.9: the mean of k members is normal, with precision 0.0001 + k prec. The print lacks the k."""
    total = _draw_mean(d, s.unit_level, s.unit_precision[0], s.unit_mean, FIRST, rng)
    total += _draw_mean(d, s.time_level, s.time_precision[0], s.time_mean, FIRST, rng)
    for j in range(len(s.coefficient)):
        total += _draw_mean(d, s.coefficient[j : j + 1], s.coefficient_precision[j], s.coefficient_mean, j, rng)
    return total


@leaf
def _draw_precision(d: Data, members: Array, mean: float, precision: Array, j: int, rng: Rng) -> float:
    shape, rate = d.precision_shape + len(members) / 2, d.precision_rate + squares(members, mean) / 2
    old, precision[j] = precision[j], rng.standard_gamma(shape) / rate
    return (shape - 1.0) * math.log(precision[j] / old) - rate * (precision[j] - old)


@leaf
def precisions(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """G.10 to G.13: the precision of k members is Gamma(0.01 + k / 2, 0.01 + half their squared deviations)."""
    total = _draw_precision(d, s.unit_level, s.unit_mean[0], s.unit_precision, FIRST, rng)
    total += _draw_precision(d, s.time_level, s.time_mean[0], s.time_precision, FIRST, rng)
    for j in range(len(s.coefficient)):
        total += _draw_precision(d, s.coefficient[j : j + 1], s.coefficient_mean[j], s.coefficient_precision, j, rng)
    if len(s.cell_effect):
        total += _draw_precision(d, s.cell_effect, 0.0, s.cell_precision, FIRST, rng)
    return total


@inlined
def _rise(mean: float, log_mean: float, step: float) -> float:
    """What a step in its log adds to a mean. For a huge count a plain difference would lose the digits that show
    the density to be concave. A long step goes by the log, because the mean may have underflowed."""
    return mean * math.expm1(step) if abs(step) < 1.0 else math.exp(log_mean + step) - mean


@leaf
def _effect_tangent(step: float, arguments: Any) -> tuple[float, float]:
    """For a step in one effect, from its rows' total count and total mean, and its distance from its prior mean."""
    count, expected, log_expected, offset, precision = arguments
    rise = _rise(expected, log_expected, step)
    height = count * step - rise - precision * step * (offset + step / 2)
    return height if height > LOWEST else -np.inf, count - expected - rise - precision * (offset + step)


_draw_effect = specialised(adaptive_rejection(_effect_tangent))


@leaf
def _draw_by_gamma(guess: float, arguments: Any, rng: Rng) -> tuple[float, int]:
    """Rejection from the envelope in which the log prior is its tangent at `guess`, so that the rows' total mean is
    gamma. It is tight where the counts outweigh the prior. The step is nan elsewhere, or if four tries fail."""
    count, _, log_expected, offset, precision = arguments
    shape = count - precision * (offset + guess)
    for tries in range(4 if shape > 1.0 + precision / 2 else 0):
        step = math.log(rng.standard_gamma(shape)) - log_expected
        if 0.5 * precision * (step - guess) ** 2 < rng.standard_exponential():
            return step, tries + 1
    return np.nan, 0


@inner
def _draw_effects(
    d: Data, s: State, effects: Array, index: Array, mean: float, precision: float, accepted: Array, rng: Rng
) -> float:
    """Each of `effects`, where row c has effect `index[c]`. They are independent, and each needs two sums."""
    count, expected, hull, total, evaluations = np.zeros(len(effects)), np.zeros(len(effects)), new_hull(), 0.0, 0
    faint = np.full(len(effects), -np.inf)  # the log of `expected`, where rows with only zeros have let it underflow
    for c, k in enumerate(index):
        count[k] += d.y[c]
        expected[k] += s.mean[c]
    for c, k in enumerate(index):
        if expected[k] < 1e-250:
            faint[k] = np.logaddexp(faint[k], s.log_mean[c])
    for k in range(len(effects)):
        log_expected = faint[k] if expected[k] < 1e-250 else math.log(expected[k])
        arguments = (count[k], expected[k], log_expected, effects[k] - mean, precision)
        seen = count[k] + min(0.5, expected[k])
        pull = seen * (math.log(seen) - log_expected) if seen > 0 else 0.0
        guess = (pull - precision * (effects[k] - mean)) / (seen + precision)
        guess = min(guess, max(math.log(count[k] + 3.0) - log_expected, 0.0))  # the prior's mean may be far too high
        step, used = _draw_by_gamma(guess, arguments, rng) if d.gibbs else (np.nan, 0)
        if np.isnan(step):
            step, used = _draw_effect(guess, 1.1 / math.sqrt(seen + precision), -np.inf, np.inf, arguments, hull, rng)
        effects[k] += step
        total += _effect_tangent(step, arguments)[0]
        evaluations += used
    accepted[0] = evaluations / len(effects)
    refresh(d, s)
    return total


@inner
def units(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """G.15: each S_i, whose sums run over its periods, by adaptive rejection."""
    return _draw_effects(d, s, s.unit_level, d.unit, s.unit_mean[0], s.unit_precision[0], accepted, rng)


@inner
def periods(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """G.16: each Y_t, whose sums run over its units."""
    return _draw_effects(d, s, s.time_level, d.time, s.time_mean[0], s.time_precision[0], accepted, rng)


@inner
def cells(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each row's own effect, in the same way."""
    return _draw_effects(
        d, s, s.cell_effect, np.arange(len(d.y)).astype(np.uint32), 0.0, s.cell_precision[0], accepted, rng
    )


@leaf
def _line_tangent(step: float, arguments: Any) -> tuple[float, float]:
    """For a step that adds `step * along` to the rows' log means. `slope` is that of the log density at no step."""
    along, mean, log_mean, slope, curvature = arguments
    height, slope = step * (slope - curvature * step / 2), slope - curvature * step
    for c in range(len(along)):
        rise = _rise(mean[c], log_mean[c], step * along[c])
        height -= rise - mean[c] * step * along[c]
        slope -= along[c] * rise
    return height if height > LOWEST else -np.inf, slope


_draw_line = specialised(adaptive_rejection(_line_tangent))


@inner
def coefficients(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """G.14 and G.17: alpha and each tau, by adaptive rejection from a hull around one Newton step."""
    along, hull, total, evaluations = np.empty(len(d.y)), new_hull(), 0.0, 0
    for line in d.lines:
        slope = curvature = information = 0.0
        for j, size in enumerate(line):
            follows, precision, mean = (d.gibbs * following(d, s, j), s.coefficient_precision[j], s.coefficient_mean[j])
            slope -= size * ((1 - follows) * precision * (s.coefficient[j] - mean) + follows * mean / d.mean_variance)
            curvature += size**2 * ((1 - follows) ** 2 * precision + follows**2 / d.mean_variance)
        reach = 0.5
        for c in range(len(along)):
            along[c] = dot(d.x[c], line)
            reach = min(reach, 3.0 / max(abs(along[c]), 1.0))
            slope += (d.y[c] - s.mean[c]) * along[c]
            information += s.mean[c] * along[c] ** 2
        spread = 1.0 / math.sqrt(information + curvature)
        guess = min(max(slope * spread**2, -reach), reach)
        arguments = (along, s.mean, s.log_mean, slope, curvature)
        step, used = _draw_line(guess, 1.1 * spread, -np.inf, np.inf, arguments, hull, rng)
        total += _line_tangent(step, arguments)[0]
        evaluations += used
        for j, size in enumerate(line):
            s.coefficient[j] += step * size
            s.coefficient_mean[j] += step * size * d.gibbs * following(d, s, j)
        refresh(d, s)
    accepted[0] = evaluations / len(d.lines)
    return total
