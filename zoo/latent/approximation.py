"""A normal approximation to a block of unknowns given the rest, in compiled code. It only ever shapes proposals.

Each observation is replaced by a normal measurement y of its predictor, and the noise is integrated out, which
leaves y a `working` precision. With F F' roughly the block's precision, standard normals u give the unknowns

    x = centre + F'^-1 (u + F^-1 slope at the centre),    noise = share (y - design x) + sd u.

`zoo.latent.blocks` says how F is made cheap, by a change of basis in time.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.latent import density, product
from zoo.latent.density import Density, Prior
from zoo.latent.product import Product
from zoo.numerics import cholesky, lanes, student
from zoo.numerics.jit import Array, inner, kernel, spliced
from zoo.numerics.lanes import BACKWARD, FORWARD, WHITEN, Lanes
from zoo.numerics.normal import add, dot, log_product, overwrite
from zoo.numerics.records import as_record, by_reference
from zoo.numerics.sparse import Matrix, add_transposed, times
from zoo.numerics.student import Students

JITTER = 1e-13  # on the diagonal, relative: vast counts beside a vague prior would leave no digits along a ridge


class Measurements(NamedTuple):
    """At the rows' `precision`: the working precisions, and the share of a misfit that the noise would take."""

    y: Array
    working: Array
    share: Array
    precision: float


@by_reference
class Block(NamedTuple):
    unknowns: Array
    timed: int  # how many of them, the first, are series that are expressed in a basis
    basis: Array  # as rows; it turns a little with theta
    season: Array  # the periods' weights, under which the basis is orthonormal
    lanes: Lanes  # of the grid: one for each basis vector but the first
    pattern: cholesky.Pattern  # of the rest
    prior: Prior  # of its own terms, but for the product
    product: Product
    measured: Measurements
    entries: Matrix  # to F F', by diagonal and edge, from the weights of: pieces, classes of rows, the product's basis
    shares: Array  # typical of each class
    level: Array  # F's columns for the means over time; empty where F F' is the whole precision
    reach: float  # in quarters of an orbit: how long a path it takes to cross where F is too stiff
    gentle: bool  # whether a path's error is a sum of many small ones
    parameters: Array  # those that move with it
    tries: int  # at new ones, in a sweep
    proposal: Students  # for them, unbounded
    centres: Array  # the unknowns' mean at each component of the proposal


class Frame(NamedTuple):
    """The approximation at one theta. `share` and `sd` are empty if there is no noise."""

    weights: Array
    in_time: Array  # this and the next are the factors of the product
    roughness: float
    basis: Array
    factor: Array
    log_volume: float  # the log Jacobian from u
    working: Array
    share: Array
    sd: Array


@inner
def frame_at(d: Density, b: Block, theta: Array, noisy: int) -> Frame:
    """`noisy` is the length of the noise."""
    weights, (_, was, shared, precision) = density.weights_at(d, theta), b.measured
    in_time, roughness = product.factors(b.product, weights)
    basis, diagonal = product.diagonalised(in_time, b.product.band, b.basis) if b.timed else (b.basis, np.zeros(1))
    excess, first = precision / weights[-1] - 1.0, len(weights) + len(b.shares)
    sources = np.zeros(first + 2 * len(basis))
    add(1.0, weights, sources)
    for k, share in enumerate(b.shares):
        sources[len(weights) + k] = 1.0 / (1.0 + share * excess)
    add(1.0, diagonal, sources[first:])
    add(roughness, diagonal, sources[first + len(basis) :])
    entries = times(b.entries, sources)
    for j in range(len(b.unknowns)):
        entries[j] *= 1.0 + JITTER
    factor, logdet = lanes.factorise(b.lanes, b.pattern, entries)

    working, shares, sd = np.empty(len(was)), np.empty(noisy), np.empty(noisy)
    for row in range(len(was)):
        working[row] = was[row] / (1.0 + shared[row] * excess)
    for row in range(noisy):
        shares[row] = working[row] / weights[-1]
        sd[row] = math.sqrt(max(1.0 - shares[row], 1e-14) / weights[-1])
    log_volume = log_product(sd, 0.0, 1.0) - 0.5 * logdet
    return Frame(weights, in_time, roughness, basis, factor, log_volume, working, shares, sd)


@inner
def log_prior(b: Block, f: Frame, x: Array) -> tuple[float, Array]:
    """-x' Q x / 2 over the block's terms, and its slope."""
    (matrix, piece), weights, slope = b.prior, f.weights, np.zeros(len(x))
    roots, height = times(matrix, x), product.add_slope(b.product, f.in_time, f.roughness, x, slope)
    for r, k in enumerate(piece):
        height -= 0.5 * weights[k] * roots[r] ** 2
        roots[r] *= -weights[k]
    add_transposed(matrix, roots, slope)
    return height, slope


@inner
def _in_basis(b: Block, f: Frame, basis: Array, operation: int, x: Array) -> Array:
    """The block's part of x in a basis, after the lanes' part of an operation."""
    own = np.empty(len(b.unknowns))
    for j, unknown in enumerate(b.unknowns):
        own[j] = x[unknown]
    if b.timed:
        overwrite(own, product.times(own[: b.timed], basis, len(basis)))
        lanes.apply(b.lanes, f.factor, operation, own)
    return own


@inner
def standard_slope(d: Density, b: Block, f: Frame, slope: Array, by_row: Array) -> Array:
    """The slope in u, from one in x, which is used up, and one in the predictors."""
    add_transposed(d.design, by_row, slope)
    return cholesky.forward(b.pattern, f.factor, _in_basis(b, f, f.basis, FORWARD, slope))


@inner
def displacement(b: Block, f: Frame, u: Array, size: int) -> Array:
    """F'^-1 u, as a change in an x of this size."""
    own, change = cholesky.backward(b.pattern, f.factor, u), np.zeros(size)
    if b.timed:
        lanes.apply(b.lanes, f.factor, BACKWARD, own)
        overwrite(own, product.times(own[: b.timed], product.transposed(f.basis), len(f.basis)))
    for j, unknown in enumerate(b.unknowns):
        change[unknown] = own[j]
    return change


@inner
def _measured(d: Density, b: Block, f: Frame, x: Array, seen: float) -> tuple[float, Array]:
    """The approximation's log density at x and its slope in u, with y multiplied by `seen`."""
    by_row, working, (height, slope) = times(d.design, x), f.working, log_prior(b, f, x)
    for row, y in enumerate(b.measured.y):
        misfit = seen * y - by_row[row]
        by_row[row] = working[row] * misfit
        height -= 0.5 * by_row[row] * misfit
    return height, standard_slope(d, b, f, slope, by_row)


@spliced
def _curved(d: Density, b: Block, f: Frame, u: Array) -> Array:
    """Minus the precision times u, in the coordinates u. It is -u if F is exact."""
    return _measured(d, b, f, displacement(b, f, u, d.unknowns), 0.0)[1]


@inner
def _shear(d: Density, b: Block, f: Frame, u: Array, sign: float) -> None:
    """Let the other coordinates follow the level as their conditional mean does, or undo that. It keeps volume."""
    if len(b.level):
        level = np.zeros(len(u))
        for j in b.level:
            level[j] = u[j]
        add(sign, _curved(d, b, f, level), u)
        for j in b.level:
            u[j] = level[j]


@inner
def _centred(b: Block, component: int, x: Array) -> Array:
    centre, own = x.copy(), b.centres[component]
    for j in b.unknowns:
        centre[j] = own[j]
    return centre


@spliced
def standardise(d: Density, b: Block, f: Frame, component: int, x: Array, noise: Array) -> tuple[Array, Array, Array]:
    """The u of x, the same without the shear, and the u of the noise."""
    centre, away, mean = _centred(b, component, x), x.copy(), times(d.design, x)
    add(-1.0, centre, away)
    dual = f.basis.copy()
    for k in range(len(dual)):
        for t, weight in enumerate(b.season):
            dual[k, t] *= weight
    u, of_noise = cholesky.whiten(b.pattern, f.factor, _in_basis(b, f, dual, WHITEN, away)), noise.copy()
    plain, slope = u.copy(), _measured(d, b, f, centre, 1.0)[1]
    _shear(d, b, f, u, -1.0)
    add(-1.0, slope, u)
    add(-1.0, slope, plain)
    y = b.measured.y
    for row in range(len(noise)):
        of_noise[row] = (noise[row] - f.share[row] * (y[row] - mean[row])) / f.sd[row]
    return u, plain, of_noise


@inner
def place(
    d: Density, b: Block, f: Frame, component: int, x: Array, u: Array, of_noise: Array
) -> tuple[Array, Array, Array]:
    """The inverse of `standardise`: new unknowns, their u without the shear, and the noise. x gives the unknowns
    outside the block."""
    new = _centred(b, component, x)
    shifted, slope = u.copy(), _measured(d, b, f, new, 1.0)[1]
    add(1.0, slope, shifted)
    _shear(d, b, f, shifted, 1.0)
    add(1.0, displacement(b, f, shifted, len(x)), new)
    add(-1.0, slope, shifted)
    y, mean, noise = b.measured.y, times(d.design, new), np.empty(len(of_noise))
    for row in range(len(noise)):
        noise[row] = f.share[row] * (y[row] - mean[row]) + f.sd[row] * of_noise[row]
    return new, shifted, noise


@inner
def with_position(table: Array, theta: Array, chosen: Array, position: Array) -> tuple[Array, float]:
    """theta with the chosen parameters at an unbounded position, and the log Jacobian."""
    new, jacobian = theta.copy(), 0.0
    for j, h in enumerate(chosen):
        new[h] = density.bounded(table, h, position[j])
        jacobian += density.unbounded(table, h, new[h])[1]
    return new, jacobian


@kernel
def marginals(exact: Density, block: Block, theta: Array, x: Array, positions: Array) -> Array:
    """Roughly the log density of each position of the block's parameters, with its unknowns integrated out."""
    d, b = as_record(exact), as_record(block)
    heights, middle, none = np.empty(len(positions)), np.zeros(len(b.unknowns)), np.empty(0)
    for s in range(len(positions)):
        at, height = with_position(d.table, theta, b.parameters, positions[s])
        f = frame_at(d, b, at, len(none))
        mean = place(d, b, f, student.locate(b.proposal, positions[s])[1], x, middle, none)[0]
        height += density.log_parameters(d, at, b.parameters) + _measured(d, b, f, mean, 1.0)[0]
        height += 0.5 * (log_product(f.working, 0.0, 1.0) - len(f.working) * math.log(f.weights[-1]))
        heights[s] = height + f.log_volume
    return heights


@kernel
def scattered(exact: Density, block: Block, theta: Array, x: Array, us: Array) -> Array:
    """The unknowns' mean, by conjugate gradients from x, plus F'^-1 u for each row of `us`."""
    d, b = as_record(exact), as_record(block)
    f = frame_at(d, b, theta, len(x) - d.unknowns)
    residual = _measured(d, b, f, x, 1.0)[1]
    mean, direction, squares = np.zeros(len(residual)), residual.copy(), dot(residual, residual)
    for _ in range(200):
        if not squares > 1e-4:
            break
        curved = _curved(d, b, f, direction)
        size = -squares / dot(direction, curved)
        add(size, direction, mean)
        add(size, curved, residual)
        before, squares = squares, dot(residual, residual)
        for j in range(len(direction)):
            direction[j] = residual[j] + squares / before * direction[j]
    out = np.zeros((len(us), len(x)))
    for s in range(len(us)):
        u = us[s].copy()
        add(1.0, mean, u)
        add(1.0, x, out[s])
        add(1.0, displacement(b, f, u, len(x)), out[s])
    return out
