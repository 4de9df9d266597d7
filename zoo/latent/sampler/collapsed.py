"""The updates of a model with a normal likelihood, which read the data only through their cross-products.

Given theta, a block of the field is exactly normal. With F F' its precision, the block is its conditional mean plus
F'^-1 u, for a standard normal u that is independent of theta. New hyperparameters with u held fixed are therefore a
collapsed update, in which the block is integrated out. The cost of a sweep does not depend on the number of rows.

Rounding makes F slightly inexact, so the exact density still accepts or rejects every change.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.latent.sampler.data import Block, CrossProducts, Data, Density, State
from zoo.latent.sampler.density import hyperparameters_logp, prior_logp_adding_grad, prior_squares, weights_at
from zoo.latent.sampler.proposals import LARGEST_PROPOSAL_SIZE, centre_of, position_of, propose, theta_at
from zoo.latent.sampler.slice_updates import slice_each
from zoo.numerics import cholesky, lanes, metropolis, student
from zoo.numerics.handles import handle_of
from zoo.numerics.jit import FIRST, Array, Rng, kernel
from zoo.numerics.sparse import times
from zoo.numerics.vectors import add_scaled, copy_into, dot, standard_normals

# `Block.precision_map` has three columns after the weights: one for Z' W Z, and two empty columns that a space-time
# interaction would use.
COLUMNS_AFTER_WEIGHTS = 3


class Residuals(NamedTuple):
    """The weighted residual sum of squares at one field, and minus half its gradient there."""

    field: Array
    squares: float
    grad: Array


class Conditional(NamedTuple):
    """A block's normal conditional at one theta. Its mean is the centre plus F'^-1 `whitened_mean`."""

    weights: Array
    factor: Array
    log_jacobian: float
    whitened_mean: Array


@kernel
def update_collapsed(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update a block's hyperparameters with the block integrated out, and then redraw the block.

    Returns the change in the log density.
    """
    scales[0] = min(scales[0], LARGEST_PROPOSAL_SIZE)
    theta, field, _ = state
    block = data.block

    # The centre does not depend on the block's current values, so the map from u to the field stays the same.
    centre = centre_of(block, FIRST, field)
    residuals = _residuals_at(data.cross_products, centre)
    conditional = _condition(data, theta, residuals)

    from_centre = field.copy()
    add_scaled(from_centre, -1.0, centre)
    u = cholesky.whiten(block.pattern, conditional.factor, _take(from_centre, block.elements))
    add_scaled(u, -1.0, conditional.whitened_mean)

    first_logp = logp = _block_logp(data, theta, conditional.weights, residuals, field)
    position, log_jacobian = position_of(data, theta)
    proposal_logp, _, responsibilities = student.locate(block.proposal, position)
    log_correction = log_jacobian + conditional.log_jacobian - proposal_logp

    # The joint block update, as in `zoo.latent.sampler.block_update`.
    for _ in range(block.proposals):
        new_position, is_independent = propose(block, position, responsibilities, scales[0], rng)
        new_theta, log_jacobian = theta_at(data, theta, new_position)
        proposal_logp, _, new_responsibilities = student.locate(block.proposal, new_position)

        new_conditional = _condition(data, new_theta, residuals)
        new_field = _unwhiten(block, new_conditional, centre, u)
        new_logp = _block_logp(data, new_theta, new_conditional.weights, residuals, new_field)
        new_log_correction = log_jacobian + new_conditional.log_jacobian - proposal_logp
        log_ratio = new_logp + new_log_correction - logp - log_correction

        is_accepted = metropolis.accept(log_ratio, rng) and log_ratio < math.inf
        if not is_independent:
            accepted[0] = is_accepted
        if is_accepted:
            copy_into(theta, new_theta)
            copy_into(field, new_field)
            logp = new_logp
            log_correction = new_log_correction
            position = new_position
            responsibilities = new_responsibilities
            conditional = new_conditional

    # A Gibbs draw of the block, made as an independence proposal. It is rejected only because of rounding.
    new_u = standard_normals(len(u), rng)
    new_field = _unwhiten(block, conditional, centre, new_u)
    new_logp = _block_logp(data, theta, conditional.weights, residuals, new_field)
    if metropolis.accept(new_logp - logp + 0.5 * (dot(new_u, new_u) - dot(u, u)), rng):
        copy_into(field, new_field)
        logp = new_logp
    return logp - first_logp


@kernel
def slice_given_cross_products(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update every hyperparameter given the field, and return the change in the log density."""
    squares = prior_squares(data.density, state.field)
    squares[-1] = _residuals_at(data.cross_products, state.field).squares
    return slice_each(data.density, state.theta, np.arange(len(state.theta)), squares, state.noise, rng)


@kernel
def _residuals_at(cross_products: CrossProducts, field: Array) -> Residuals:
    """Return the residuals' sum of squares at a field, which is a quadratic in the distance from the reference."""
    deviation = field.copy()
    add_scaled(deviation, -1.0, cross_products.reference)
    grad = cross_products.with_residuals.copy()
    add_scaled(grad, -1.0, times(cross_products.gram, deviation))
    squares = cross_products.residual_squares[0] - dot(deviation, cross_products.with_residuals) - dot(deviation, grad)
    return Residuals(field, squares, grad)


@kernel
def _take(vector: Array, elements: Array) -> Array:
    part = np.empty(len(elements))
    for j, element in enumerate(elements):
        part[j] = vector[element]
    return part


@kernel
def _condition(data: Data, theta: Array, centre: Residuals) -> Conditional:
    """Assemble and factorise the block's precision at theta, and solve for the block's conditional mean."""
    block = data.block
    weights = weights_at(data.density, theta)
    coefficients = np.zeros(len(weights) + COLUMNS_AFTER_WEIGHTS)
    copy_into(coefficients, weights)
    coefficients[len(weights)] = weights[-1] / block.pseudo_observations.row_precision

    factor, logdet = lanes.factorise(block.lanes, block.pattern, times(block.precision_map, coefficients))

    grad = np.zeros(len(centre.field))
    add_scaled(grad, weights[-1], centre.grad)
    prior_logp_adding_grad(block.prior, weights, centre.field, grad)
    whitened_mean = cholesky.forward(block.pattern, factor, _take(grad, block.elements))
    return Conditional(weights, factor, -0.5 * logdet, whitened_mean)


@kernel
def _unwhiten(block: Block, conditional: Conditional, centre: Array, u: Array) -> Array:
    """Return the field at which the block has the whitened value u."""
    whitened = u.copy()
    add_scaled(whitened, 1.0, conditional.whitened_mean)
    solved = cholesky.backward(block.pattern, conditional.factor, whitened)

    field = centre.copy()
    for j, element in enumerate(block.elements):
        field[element] += solved[j]
    return field


@kernel
def _block_logp(data: Data, theta: Array, weights: Array, centre: Residuals, field: Array) -> float:
    """Return the terms of the exact log density that involve the block, at a field that differs only in the block."""
    change = field.copy()
    add_scaled(change, -1.0, centre.field)
    curvature = dot(change, times(data.cross_products.block_gram, change))
    squares = centre.squares - 2.0 * dot(change, centre.grad) + curvature

    logp = hyperparameters_logp(data.density, theta, data.block.hyperparameters) - 0.5 * weights[-1] * squares
    return logp - 0.5 * dot(weights, prior_squares(data.density, field))


class Marginal:
    """The exact counterpart of `zoo.latent.sampler.laplace.Laplace`, with the same methods."""

    def __init__(self, density: Density, block: Block, cross_products: CrossProducts) -> None:
        self._data = handle_of(Data(density, block, cross_products=cross_products))
        self._no_normals = np.empty((0, len(block.elements)))

    def log_marginal(self, theta: Array, field: Array) -> float:
        return _evaluate(self._data, theta, field, self._no_normals)[0]

    def mode(self, theta: Array, field: Array) -> Array:
        return _evaluate(self._data, theta, field, self._no_normals)[1]

    def mode_and_deviations(self, theta: Array, field: Array, normals: Array) -> tuple[Array, Array]:
        return _evaluate(self._data, theta, field, normals)[1:]


@kernel
def _evaluate(data: Data, theta: Array, field: Array, normals: Array) -> tuple[float, Array, Array]:
    """Return the log marginal density, the mode, and a deviation from the mode for each row of standard normals."""
    residuals = _residuals_at(data.cross_products, field)
    conditional = _condition(data, theta, residuals)
    mode = _unwhiten(data.block, conditional, field, np.zeros(len(data.block.elements)))
    logp = _block_logp(data, theta, conditional.weights, residuals, mode) + conditional.log_jacobian

    deviations = np.empty((len(normals), len(field)))
    for k in range(len(normals)):
        copy_into(deviations[k], _unwhiten(data.block, conditional, field, normals[k]))
        add_scaled(deviations[k], -1.0, mode)
    return logp, mode, deviations
