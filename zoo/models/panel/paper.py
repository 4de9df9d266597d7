"""The steps of the dissertation's Appendix G, in order, as compiled moves.

`zoo.numerics.sweep` says what a move's arguments are. An adaptive rejection move puts its mean number of
evaluations where another would put an acceptance.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from zoo.models.panel.data import Counts
from zoo.models.spec import Priors
from zoo.numerics.jit import FIRST, Array, Rng, inlined, inner, leaf, specialised
from zoo.numerics.normal import add
from zoo.numerics.rejection import adaptive_rejection, new_hull
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program

# That far below the present log density there is no mass, and a tangent would have no correct digits left.
LOWEST = -1e12
KINDS = ("coefficient", "unit", "time")


def scheme(counts: Counts, priors: Priors, overdispersion: bool) -> list[Step]:
    indices = counts.unit.astype(np.uint32), counts.time.astype(np.uint32)
    own = {name: value for name, value in priors.items() if name in Data._fields}
    data = Data(counts.y, np.log(counts.exposure), np.ascontiguousarray(counts.x.T), *indices, **own)
    step = Program(data, _state).step
    exact = partial(step, scales=1.0, target=np.nan, statistic="evaluations")
    return [
        step(means, *(f"{kind}_mean" for kind in KINDS)),
        step(precisions, *(f"{kind}_precision" for kind in (*KINDS, *["cell"] * overdispersion))),
        exact(coefficients, "coefficient"),
        exact(units, "unit_level"),
        exact(periods, "time_level"),
        *([exact(cells, "cell_effect")] if overdispersion else []),
    ]


class Data(NamedTuple):
    y: Array
    log_exposure: Array
    columns: Array  # (coefficient, row); the first coefficient is the appendix's alpha, and each other a tau
    unit: Array
    time: Array
    mean_variance: float
    precision_shape: float
    precision_rate: float


class State(NamedTuple):
    """Each kind of term with its means and precisions. `cell_effect` is empty without overdispersion."""

    coefficient: Array
    coefficient_mean: Array
    coefficient_precision: Array
    unit_level: Array
    unit_mean: Array
    unit_precision: Array
    time_level: Array
    time_mean: Array
    time_precision: Array
    cell_effect: Array
    cell_precision: Array


def _state(values: Values) -> State:
    given = {"cell_effect": (), "cell_precision": 1.0} | values
    return State(*(np.array(given[name], dtype=float, ndmin=1) for name in State._fields))


@inner
def _row_means(d: Data, s: State) -> tuple[Array, Array]:
    """Each row's mean and its log. The terms are added first, since each alone may be in the hundreds."""
    mean, log_mean = np.empty(len(d.y)), np.empty(len(d.y))
    for c in range(len(mean)):
        log_mean[c] = d.log_exposure[c] + s.unit_level[d.unit[c]] + s.time_level[d.time[c]]
    add(1.0, s.cell_effect, log_mean)
    for j, coefficient in enumerate(s.coefficient):
        add(coefficient, d.columns[j], log_mean)
    for c in range(len(mean)):
        mean[c] = math.exp(log_mean[c])
    return mean, log_mean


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
    shape, rate = d.precision_shape + len(members) / 2, d.precision_rate
    for member in members:
        rate += (member - mean) ** 2 / 2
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
def _coefficient_tangent(step: float, arguments: Any) -> tuple[float, float]:
    """For a step that adds `step * along` to the rows' log means. `slope` is that of the log density at no step."""
    along, mean, log_mean, slope, precision = arguments
    height, slope = step * (slope - precision * step / 2), slope - precision * step
    for c in range(len(along)):
        rise = _rise(mean[c], log_mean[c], step * along[c])
        height -= rise - mean[c] * step * along[c]
        slope -= along[c] * rise
    return height if height > LOWEST else -np.inf, slope


_draw_coefficient = specialised(adaptive_rejection(_coefficient_tangent))


@inner
def coefficients(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """G.14 and G.17: alpha and each tau, by adaptive rejection from a hull around one Newton step."""
    hull, total, evaluations = new_hull(), 0.0, 0
    for j, precision in enumerate(s.coefficient_precision):
        along, (mean, log_mean) = d.columns[j], _row_means(d, s)
        slope, information, reach = -precision * (s.coefficient[j] - s.coefficient_mean[j]), precision, 0.5
        for c in range(len(along)):
            reach = min(reach, 3.0 / max(abs(along[c]), 1.0))
            slope += (d.y[c] - mean[c]) * along[c]
            information += mean[c] * along[c] ** 2
        guess, arguments = min(max(slope / information, -reach), reach), (along, mean, log_mean, slope, precision)
        step, used = _draw_coefficient(guess, 1.1 / math.sqrt(information), -np.inf, np.inf, arguments, hull, rng)
        s.coefficient[j] += step
        total += _coefficient_tangent(step, arguments)[0]
        evaluations += used
    accepted[0] = evaluations / len(s.coefficient)
    return total


@leaf
def _effect_tangent(step: float, arguments: Any) -> tuple[float, float]:
    """For a step in one effect, from its rows' total count and total mean, and its distance from its prior mean."""
    count, expected, log_expected, offset, precision = arguments
    rise = _rise(expected, log_expected, step)
    height = count * step - rise - precision * step * (offset + step / 2)
    return height if height > LOWEST else -np.inf, count - expected - rise - precision * (offset + step)


_draw_effect = specialised(adaptive_rejection(_effect_tangent))


@inner
def _draw_effects(
    d: Data, s: State, effects: Array, index: Array, mean: float, precision: float, accepted: Array, rng: Rng
) -> float:
    """Each of `effects`, where row c has effect `index[c]`. They are independent, and each needs two sums."""
    count, expected, hull, total, evaluations = np.zeros(len(effects)), np.zeros(len(effects)), new_hull(), 0.0, 0
    faint = np.full(len(effects), -np.inf)  # the log of `expected`, where rows with only zeros have let it underflow
    row_mean, row_log_mean = _row_means(d, s)
    for c, k in enumerate(index):
        count[k] += d.y[c]
        expected[k] += row_mean[c]
    for c, k in enumerate(index):
        if expected[k] < 1e-250:
            faint[k] = np.logaddexp(faint[k], row_log_mean[c])
    for k in range(len(effects)):
        log_expected = faint[k] if expected[k] < 1e-250 else math.log(expected[k])
        arguments = (count[k], expected[k], log_expected, effects[k] - mean, precision)
        seen = count[k] + min(0.5, expected[k])
        pull = seen * (math.log(seen) - log_expected) if seen > 0 else 0.0
        guess = (pull - precision * (effects[k] - mean)) / (seen + precision)
        guess = min(guess, max(math.log(count[k] + 3.0) - log_expected, 0.0))  # the prior's mean may be far too high
        step, used = _draw_effect(guess, 1.1 / math.sqrt(seen + precision), -np.inf, np.inf, arguments, hull, rng)
        effects[k] += step
        total += _effect_tangent(step, arguments)[0]
        evaluations += used
    accepted[0] = evaluations / len(effects)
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
