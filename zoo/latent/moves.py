"""The compiled moves of any field. `zoo.numerics.sweep` says what a move's arguments are; the state is a point."""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.latent import approximation, density, likelihoods
from zoo.latent.approximation import Block, Frame, Measurements
from zoo.latent.density import INVERSE, LINEAR, LOG, POWER, Density
from zoo.numerics import paths, slices, student, variance
from zoo.numerics.jit import FIRST, Array, Rng, inner, leaf, specialised, spliced
from zoo.numerics.normal import add, dot, log_product, overwrite
from zoo.numerics.records import by_reference
from zoo.numerics.sparse import Matrix, times
from zoo.numerics.sweep import accept

PATH, WALK = range(2)  # a block's scales


@by_reference
class Lines(NamedTuple):
    """Directions in x, what a step along each adds to the predictors and to the prior's roots, and roughly what
    the data say about that step."""

    unknowns: Matrix
    rows: Matrix
    roots: Matrix
    information: Array


class State(NamedTuple):
    point: Array


@by_reference
class Data(NamedTuple):
    density: Density
    whole: Block
    shared: Block  # the terms that all members share
    lines: Lines


@inner
def _scale_conditional(d: Density, theta: Array, squares: Array, h: int) -> tuple[float, float]:
    """Scale h, as a variance, is inverse-gamma with this shape and scale."""
    own, weights, form = d.table[h], density.weights_at(d, theta), 0.0
    for k, power in enumerate(d.powers[h, :, 0]):
        form += weights[k] * squares[k] if power else 0.0
    return own[POWER] * (own[LOG] + 1.0), form / theta[h] ** own[POWER] / 2 - own[INVERSE] - own[LINEAR]


@inner
def _collapsed(d: Density, theta: Array, squares: Array, h: int, scale: int) -> float:
    """The log density of parameter h with its term's scale integrated out."""
    shape, rate = _scale_conditional(d, theta, squares, scale)
    return density.log_parameter(d, h, theta[h]) - shape * math.log(rate)


@inner
def _log_scale(a: float, power: float, conditional: tuple[float, float]) -> float:
    return variance.log_density(a**-power, *conditional) - (1.0 + power) * math.log(a)


@inner
def parameters(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each term's parameters given its unknowns: its correlations by Metropolis with its scale integrated out, then
    an exact draw of the scale. The larger the field, the less a try costs beside its sums of squares."""
    point = state.point
    d = data.density
    theta, x, noise = density.split(d, point)
    squares, first, total = density.squares_by_piece(d, x, noise), FIRST, 0.0
    tries = min(1 + len(x) // 1000, 5)
    for scale, power in enumerate(d.table[:, POWER]):
        if power == 0:
            continue
        total -= _log_scale(theta[scale], power, _scale_conditional(d, theta, squares, scale))
        for turn in range(tries * (scale - first)):
            h = first + turn % (scale - first)
            old, here = theta[h], _collapsed(d, theta, squares, h, scale)
            position, jacobian = density.unbounded(d.table, h, old)
            theta[h] = density.bounded(d.table, h, position + scales[h] * rng.standard_normal())
            change = _collapsed(d, theta, squares, h, scale) - here
            if accept(change + density.unbounded(d.table, h, theta[h])[1] - jacobian, accepted, h, rng):
                total += change
            else:
                theta[h] = old
        shape, rate = _scale_conditional(d, theta, squares, scale)
        theta[scale], first = (rng.standard_gamma(shape) / rate) ** power, scale + 1
        total += _log_scale(theta[scale], power, (shape, rate))
    return total


@inner
def _log_field(d: Density, b: Block, f: Frame, x: Array, noise: Array) -> tuple[float, Array, Array]:
    """The part of the exact log density that depends on the block, and its slopes: the prior's in x, and the
    likelihood's in the predictors."""
    precision, (height, slope) = f.weights[-1], approximation.log_prior(b, f, x)
    likelihood, by_row = likelihoods.log_likelihood(d.observed, density.predictor(d.design, x, noise), precision)
    return height + likelihood - 0.5 * precision * dot(noise, noise), slope, by_row


@spliced
def _carry(
    d: Density, b: Block, f: Frame, point: Array, size: float, accepted: Array, rng: Rng
) -> tuple[Frame, Array, Array, float]:
    """The block's parameters by Metropolis, with its unknowns and the noise at a fixed u. Were the approximation
    exact, this would integrate them out. A proposal is a step up to `size` or, more often the larger that is,
    an independent draw. Returns the frame, where the unknowns and the noise lie in it, and the change."""
    (theta, x, noise), table = density.split(d, point), d.table
    position, jacobian = np.empty(len(b.parameters)), 0.0
    for j, h in enumerate(b.parameters):
        position[j], own = density.unbounded(table, h, theta[h])
        jacobian += own
    proposed, component, chances = student.locate(b.proposal, position)
    u, plain, of_noise = approximation.standardise(d, b, f, component, x, noise)
    start = height = density.log_parameters(d, theta, b.parameters) + _log_field(d, b, f, x, noise)[0]
    excess = jacobian + f.log_volume - proposed
    for _ in range(b.tries):
        afresh = rng.random() < max(0.2, size)
        length = 1.0 if afresh else size * (0.3 + 0.7 * rng.random())
        new_position = student.step(b.proposal, position, b.proposal.weights if afresh else chances, length, rng)
        proposed, component, new_chances = student.locate(b.proposal, new_position)
        new_theta, jacobian = approximation.with_position(table, theta, b.parameters, new_position)
        new_f = approximation.frame_at(d, b, new_theta, len(noise))
        new_x, new_plain, new_noise = approximation.place(d, b, new_f, component, x, u, of_noise)
        new_height = density.log_parameters(d, new_theta, b.parameters) + _log_field(d, b, new_f, new_x, new_noise)[0]
        new_excess = jacobian + new_f.log_volume - proposed
        taken = -rng.standard_exponential() < new_height + new_excess - height - excess < np.inf
        if not afresh:
            accepted[WALK] = taken
        if taken:
            f, position, chances, height, excess = new_f, new_position, new_chances, new_height, new_excess
            plain = new_plain
            overwrite(theta, new_theta)
            overwrite(x, new_x)
            overwrite(noise, new_noise)
    return f, plain, of_noise, height - start


@inner
def _force(d: Density, b: Block, f: Frame, x: Array, noise: Array) -> tuple[float, Array, Array]:
    """The exact log density, and its slopes in the u of x and of the noise."""
    height, slope, by_row = _log_field(d, b, f, x, noise)
    on_noise = np.empty(len(noise))
    for row in range(len(noise)):
        own = by_row[row] - f.weights[-1] * noise[row]
        by_row[row] -= f.share[row] * own
        on_noise[row] = f.sd[row] * own
    return height, approximation.standard_slope(d, b, f, slope, by_row), on_noise


@inner
def _normals(size: int, rng: Rng) -> Array:
    drawn = np.empty(size)
    for j in range(size):
        drawn[j] = rng.standard_normal()
    return drawn


@spliced
def _orbit(
    d: Density, b: Block, f: Frame, point: Array, u: Array, noise_u: Array, longest: float, accepted: Array, rng: Rng
) -> float:
    """The block's unknowns and the noise, by a Hamiltonian path in u. About a quarter of an orbit gives an
    independent draw. Only a gentle block needs to be given u."""
    angle, moved = 1.4 + (0.4 + 3.0 * (b.reach - 1.0)) * rng.random(), point.copy()
    (kicks, pulls, drifts), (_, x, noise) = paths.plan(angle, longest, b.gentle), density.split(d, moved)
    start, on_x, on_noise = _force(d, b, f, x, noise)
    of_x, of_noise, height = _normals(len(on_x), rng), _normals(len(noise), rng), start
    kinetic = dot(of_x, of_x) + dot(of_noise, of_noise)
    for leap, drift in enumerate(drifts):
        add(kicks[leap], on_x, of_x)
        add(kicks[leap], on_noise, of_noise)
        if b.gentle:
            add(pulls[leap], u, of_x)
            add(pulls[leap], noise_u, of_noise)
            add(drift, of_x, u)
            add(drift, of_noise, noise_u)
        if leap == len(drifts) - 1 or not height > start - 1e12:
            break
        change = approximation.displacement(b, f, of_x, len(x))
        add(drift, change, x)
        if len(noise):
            for row, own in enumerate(times(d.design, change)):
                noise[row] += drift * (f.sd[row] * of_noise[row] - f.share[row] * own)
        height, on_x, on_noise = _force(d, b, f, x, noise)
    if not accept(height - start + 0.5 * (kinetic - dot(of_x, of_x) - dot(of_noise, of_noise)), accepted, PATH, rng):
        return 0.0
    overwrite(point, moved)
    return height - start


@inner
def _block(d: Density, b: Block, point: Array, scales: Array, accepted: Array, rng: Rng) -> float:
    theta, _, noise = density.split(d, point)
    f, total = approximation.frame_at(d, b, theta, len(noise)), 0.0
    u = noise_u = np.empty(0)
    scales[PATH], scales[WALK] = min(scales[PATH], 3.0), min(scales[WALK], 0.95)  # more would only delay adapting
    if len(b.parameters):
        f, u, noise_u, total = _carry(d, b, f, point, scales[WALK], accepted, rng)
    return total + _orbit(d, b, f, point, u, noise_u, scales[PATH], accepted, rng)


@inner
def whole(d: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """All the unknowns: with the parameters of the large terms and of the noise, then given them."""
    return _block(d.density, d.whole, state.point, scales, accepted, rng)


@inner
def _rescaled(
    m: Measurements, mean: Array, noise: Array, precision: float, new_precision: float
) -> tuple[Array, float]:
    """The noise at the same u under a new precision, and the log Jacobian."""
    y, working, shared, fitted = m
    new, stretch = np.empty(len(noise)), np.empty(len(noise))
    for row, share in enumerate(shared):
        was = 1.0 / ((1.0 - share) * precision + share * fitted)
        now = 1.0 / ((1.0 - share) * new_precision + share * fitted)
        pull, stretch[row] = working[row] * (y[row] - mean[row]), math.sqrt(now / was)
        new[row] = now * pull + stretch[row] * (noise[row] - was * pull)
    return new, log_product(stretch, 0.0, 1.0)


@inner
def _log_noise(d: Density, mean: Array, noise: Array, scale: float) -> float:
    """The log density of the counts, the noise and its scale, which is the last parameter."""
    h, predictors = len(d.table) - 1, mean.copy()
    add(1.0, noise, predictors)
    prior = density.log_parameter(d, h, scale) - 0.5 * scale ** d.table[h, POWER] * dot(noise, noise)
    return prior + likelihoods.log_likelihood(d.observed, predictors, 1.0)[0]


@inner
def noise_scale(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """The noise's scale by a random walk, with the noise carried along. Small counts leave it a long tail."""
    point = state.point
    d = data.density
    theta, x, noise = density.split(d, point)
    mean, power, jump = times(d.design, x), d.table[-1, POWER], scales[0] * rng.standard_normal()
    scale = theta[-1] * math.exp(jump)
    new, jacobian = _rescaled(data.whole.measured, mean, noise, theta[-1] ** power, scale**power)
    change = _log_noise(d, mean, new, scale) - _log_noise(d, mean, noise, theta[-1])
    if not accept(change + jacobian + jump, accepted, FIRST, rng):
        return 0.0
    theta[-1] = scale
    overwrite(noise, new)
    return change


@leaf
def _along_line(step: float, arguments: Any) -> float:
    observed, rows, amounts, predictors, precision, slope, curvature = arguments
    total = step * (slope - curvature * step / 2)
    for e, row in enumerate(rows):
        total += likelihoods.log_chance(observed, row, predictors[row] + step * amounts[e], precision)
    return total


_slide = specialised(slices.stepping_out(_along_line))


@inner
def _row(matrix: Matrix, k: int) -> tuple[Array, Array]:
    first, last = matrix.starts[k], matrix.starts[k + 1]
    return matrix.columns[first:last], matrix.values[first:last]


@leaf
def _shift(step: float, line: tuple[Array, Array], total: Array) -> None:
    for e, j in enumerate(line[0]):
        total[j] += step * line[1][e]


@inner
def lines(d: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A slice along each line in turn: a ridge, or a direction in which the posterior is far from normal."""
    point = state.point
    (theta, x, noise), prior, total = density.split(d.density, point), d.density.prior, 0.0
    weights = density.weights_at(d.density, theta)
    predictors, roots = density.predictor(d.density.design, x, noise), times(prior.roots, x)
    for k, information in enumerate(d.lines.information):
        in_rows, in_roots, slope, curvature = _row(d.lines.rows, k), _row(d.lines.roots, k), 0.0, 0.0
        for e, r in enumerate(in_roots[0]):
            slope -= weights[prior.piece[r]] * in_roots[1][e] * roots[r]
            curvature += weights[prior.piece[r]] * in_roots[1][e] ** 2
        arguments = (d.density.observed, in_rows[0], in_rows[1], predictors, weights[-1], slope, curvature)
        step, change = _slide(0.0, 4.0 / math.sqrt(curvature + information), arguments, rng)
        _shift(step, _row(d.lines.unknowns, k), x)
        _shift(step, in_rows, predictors)
        _shift(step, in_roots, roots)
        total += change
    return total
