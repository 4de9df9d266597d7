"""The `gibbs` scheme of --errors drift."""

import math

import numpy as np

from zoo.models.richards.gibbs import levels, population, ridge
from zoo.models.richards.gibbs.ridge import Unit
from zoo.models.richards.numerics import drift
from zoo.models.richards.numerics.curve import softplus
from zoo.models.richards.numerics.departures import Departures
from zoo.models.richards.numerics.drift import Data, Point, State
from zoo.models.richards.numerics.state import THETAS, copy, log_normal, prior
from zoo.numerics import nesting, normal, variance
from zoo.numerics.jit import FIRST, Array, Rng, inner, leaf, specialised
from zoo.numerics.sweep import accept
from zoo.steps import Step
from zoo.steps.compiled import Program

PLAIN, STRAIGHT, KINDS = 4, 3, 8  # of proposal: one coordinate at a time in each chart, and then a shape afresh
NOISY = 0.15  # a dispersion that leaves the levels loose, however large the counts
JUMPS, NEAR_RATE = 8, 0.6  # more of that last kind; and the SD of a log rate near the unit's own


@leaf
def _tied(d: Data, i: int, old: Point, log_rate: float, theta3: float, eta: float) -> Point:
    """A new shape, with the size that keeps the curve's rate at the pin."""
    t = d.knots[d.knot_starts[i] + d.pin[i]]
    return drift.log_rate(old, t) - drift.log_rate((0.0, log_rate, theta3, eta), t), log_rate, theta3, eta


@leaf
def _fit(d: Data, s: State, i: int, point: Point, shocks: Array) -> float:
    """The log density of the shocks that take this curve to the unit's levels."""
    drift.floored(d, i, point, s.work[0])
    return drift.shocks(d, i, s.level[d.knot_starts[i] :], s.work[0], s.curves.sigma2[i], shocks)


@leaf
def _log_prior(unit: Unit, point: Point) -> float:
    return log_normal(point[0], unit.mean[0], unit.variance[0]) + ridge.log_prior(unit, point[1:])


@leaf
def _shifted(s: State, i: int, old: Point, new: Point) -> Point:
    own = drift.point_of(s, i)
    return own[0] + new[0] - old[0], own[1] + new[1] - old[1], own[2] + new[2] - old[2], own[3] + new[3] - old[3]


@leaf
def _put(s: State, i: int, point: Point) -> float:
    """Returns the change in the Jacobian from the logs to the model's variables."""
    old = drift.point_of(s, i)
    s.curves.theta[0, i], s.curves.theta[1, i], s.curves.theta[2, i] = point[:3]
    s.xi[i] = math.exp(point[3])
    return old[0] + old[1] + old[3] - point[0] - point[1] - point[3]


@leaf
def _log_afresh(d: Data, i: int, unit: Unit, point: Point) -> float:
    """The density of `_afresh`."""
    near = log_normal(point[1], d.sharp[0, i], NEAR_RATE**2) - 0.5 * point[3] ** 2
    near += log_normal(point[2], d.sharp[1, i], math.exp(-2 * point[1]))
    far = ridge.log_prior(unit, point[1:])
    return far + softplus(near - far)


@leaf
def _afresh(d: Data, i: int, unit: Unit, rng: Rng) -> tuple[float, float, float]:
    """A shape from the prior, or one that follows the unit's own peak. Either may be a mode: the drift can make a
    peak as well as the curve can."""
    if rng.random() < 0.5:
        return ridge.draw_prior(unit, rng)
    rate = d.sharp[0, i] + NEAR_RATE * rng.standard_normal()
    return rate, d.sharp[1, i] + math.exp(-rate) * rng.standard_normal(), rng.standard_normal()


@leaf
def _proposed(d: Data, i: int, unit: Unit, old: Point, k: int, scale: float, rng: Rng) -> tuple[Point, float]:
    """The k-th kind of proposal, and the log of its Hastings ratio. A size drawn afresh lets one tuned scale serve
    both the ridge's narrow and its wide parts."""
    jump = scale * math.exp(0.7 * rng.standard_normal()) * rng.standard_normal()
    if k == 0:
        return (old[0] + jump, old[1], old[2], old[3]), 0.0
    if k < PLAIN:
        return _tied(d, i, old, old[1] + jump * (k == 1), old[2] + jump * (k == 2), old[3] + jump * (k == 3)), 0.0
    if k < PLAIN + STRAIGHT:
        t, k = d.knots[d.knot_starts[i] + d.pin[i]], k - PLAIN
        a, b, c = ridge.to_chart((math.exp(old[1]), old[2], old[3]), t, True)
        rate, time, eta = ridge.from_chart(
            (a + jump * (k == 0), b + jump * (k == 1), c + jump * (k == 2)), t, True, 1.0
        )
        return _tied(d, i, old, np.log(rate), time, eta), old[1] - np.log(rate)
    rate, time, eta = _afresh(d, i, unit, rng)
    new = _tied(d, i, old, rate, time, eta)
    return new, _log_afresh(d, i, unit, old) - _log_afresh(d, i, unit, new)


@leaf
def _drift_scale(d: Data, s: State, i: int, point: Point) -> tuple[float, float]:
    """The inverse-gamma scale of sigma2_drift under this curve, and the log density of the first shock."""
    drift.floored(d, i, point, s.work[0])
    total = drift.shocks(d, i, s.level[d.knot_starts[i] :], s.work[0], 1.0, s.work[1])
    pinned = -0.5 * (s.work[1, 0] / drift.PINNED) ** 2
    return d.hyper.drift_scale + pinned - total, pinned


@leaf
def _under_fixed_levels(
    d: Data, s: State, i: int, unit: Unit, point: Point, scales: Array, accepted: Array, rng: Rng
) -> tuple[Point, float]:
    """These never meet the counts. sigma2_drift is integrated out, and then drawn."""
    shape = d.hyper.drift_shape + (d.knot_starts[i + 1] - d.knot_starts[i] - 1) / 2
    scale, pinned = _drift_scale(d, s, i, point)
    here = pinned - shape * math.log(scale) + _log_prior(unit, point)
    start = here + variance.log_density(s.curves.sigma2[i], shape, scale)
    for turn in range(KINDS + JUMPS):
        k = min(turn, KINDS - 1)
        new, correction = _proposed(d, i, unit, point, k, scales[k], rng)
        new_scale, pinned = _drift_scale(d, s, i, new)
        there = pinned - shape * np.log(new_scale) + _log_prior(unit, new)
        if accept(there - here + correction, accepted, k, rng):
            point, here, scale = new, there, new_scale
    s.curves.sigma2[i] = scale / rng.standard_gamma(shape)
    _fit(d, s, i, point, s.shock[d.knot_starts[i] :])
    return point, here + variance.log_density(s.curves.sigma2[i], shape, scale) - start


@inner
def _carrying_levels(
    d: Data, s: State, i: int, unit: Unit, point: Point, scales: Array, accepted: Array, rng: Rng
) -> tuple[Point, float]:
    """Where counts are few, the levels follow the curve as their conditional mean roughly does. That keeps volume."""
    lower, x = levels.mass(d, s, i), levels.gathered(d, s, i)
    curve, new_curve, slope = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    drift.floored(d, i, point, curve)
    start = here = levels.log_density(d, s, i, x, curve, slope) + _log_prior(unit, point)
    for turn in range(KINDS + 1):
        k = min(turn, KINDS - 1)
        new, correction = _proposed(d, i, unit, point, k, scales[k], rng)
        drift.floored(d, i, new, new_curve)
        levels.prior_slope(d, s, i, curve, new_curve, slope)
        new_x = normal.backward(lower, normal.forward(lower, slope))
        normal.add(1.0, x, new_x)
        there = levels.log_density(d, s, i, new_x, new_curve, slope) + _log_prior(unit, new)
        if accept(there - here + correction, accepted, k, rng):
            point, here, x, curve, new_curve = new, there, new_x, new_curve, curve
            levels.keep(d, s, i, x)
    return point, here - start


@inner
def _move_unit(
    d: Data, s: State, i: int, unit: Unit, scales: Array, accepted: Array, sums: Array, work: Array, rng: Rng
) -> float:
    point, total = _under_fixed_levels(d, s, i, unit, drift.point_of(s, i), scales[:KINDS], accepted[:KINDS], rng)
    if d.few[i] or s.dispersion[i] > NOISY:
        point, change = _carrying_levels(d, s, i, unit, point, scales[KINDS:], accepted[KINDS:], rng)
        total += change
    return total + _put(s, i, point)


@inner
def _move_class(
    d: Data, s: State, members: Array, unit: Unit, scales: Array, accepted: Array, sums: Array, work: Array, rng: Rng
) -> float:
    """The members' mean moves as a unit would, under fixed levels."""
    size = rate = time = eta = here = 0.0
    for i in members:
        own = drift.point_of(s, i)
        size, rate, time, eta, here = (
            size + own[0],
            rate + own[1],
            time + own[2],
            eta + own[3],
            here + _fit(d, s, i, own, s.work[1]),
        )
    centre = point = size / len(members), rate / len(members), time / len(members), eta / len(members)
    start = here = here + _log_prior(unit, point)
    for k in range(PLAIN + STRAIGHT):
        new, correction = _proposed(d, members[0], unit, point, k, scales[k], rng)
        there = _log_prior(unit, new)
        for i in members:
            there += _fit(d, s, i, _shifted(s, i, centre, new), s.work[1])
        if accept(there - here + correction, accepted, k, rng):
            point, here = new, there
    for i in members:
        own = _shifted(s, i, centre, point)
        _fit(d, s, i, own, s.shock[d.knot_starts[i] :])
        here += _put(s, i, own)
    return here - start


_each_unit = specialised(population.in_turn(_move_unit, _move_class))


@inner
def curves(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each unit's four parameters, and each class's, in turn with alpha and beta integrated out; and then those."""
    return _each_unit(d.curves, s.curves, d, s, scales, accepted, rng)


@inner
def all_units(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Stretch, and then shift, the growth rates and the inflections with their means and variances. Each size
    follows, so as to keep its curve at the pin."""
    total, base, n = 0.0, s.curves, len(s.xi)
    theta, shocks = np.empty((3, n)), np.empty(len(s.shock))
    for k in range(4):
        row, jump = 1 + k // 2, scales[k] * rng.standard_normal()
        shift, log_c = (jump, 0.0) if k % 2 else (0.0, jump)
        change, jacobian = population.stretched(d.curves, base, row, shift, log_c, theta)
        logs = 0.0
        for i in range(n):
            old, (mean, spread) = drift.point_of(s, i), prior(d.curves, base, FIRST, i)
            new = _tied(d, i, old, theta[1, i], theta[2, i], old[3])
            change += _fit(d, s, i, new, shocks[d.knot_starts[i] :]) - _fit(d, s, i, old, s.work[1])
            change += log_normal(new[0], mean, spread) - log_normal(old[0], mean, spread)
            theta[0, i], logs = new[0], logs + old[0] + old[1] - new[0] - new[1]
        if accept(change + jacobian, accepted, k, rng):
            total += change + logs
            copy(theta, base.theta)
            population.stretch(base, row, shift, log_c)
            for j, shock in enumerate(shocks):
                s.shock[j] = shock
    return total


LIFTED = {move: nesting.lifted(move, "curves", Data, State) for move in population.MOVES}


def scheme(departures: Departures) -> list[Step]:
    step, arrays, daily = (Program(departures.data, departures.state).step, departures.arrays, departures.counts.daily)
    n, beta, time = len(arrays.series.units), ["beta"] * bool(arrays.series.covariates), 0.1 * arrays.spans[0]
    sizes, targets = [0.1, 0.2, 0.3 * time, 0.5, 0.3, 0.3, 0.5, 1.0], [0.35] * (KINDS - 1) + [np.nan]
    steps: list[Step] = [
        step(levels.levels, "shock", *["weekday"] * daily, scales=np.full(n, 0.4), target=0.8),
        step(levels.dispersion, "dispersion", scales=np.full(n, 0.5)),
        step(levels.variances, "sigma2_drift", *["sigma2_weekday"] * daily),
        step(
            curves,
            *THETAS,
            "xi",
            "shock",
            "sigma2_drift",
            *["weekday"] * daily,
            *["alpha"] * arrays.pooled,
            *beta,
            scales=np.tile(sizes, 2 * arrays.turns),
            target=np.tile(targets, 2 * arrays.turns),
        ),
    ]
    if not arrays.pooled:
        return steps
    steps += population.steps(bool(beta), lambda move, *names, **kw: step(LIFTED[move], *names, **kw))
    jumps = [0.1, 0.03, 0.1, 0.05 * time]
    return [*steps, step(all_units, *THETAS, "shock", "alpha", "sigma2_theta", *beta, scales=jumps)]
