"""The Gaussian approximation to a block of the field, given theta and the rest of the field, in compiled code.

Each observation is replaced by a normal pseudo-observation y, and the noise is integrated out. That gives a Gaussian
surrogate for the posterior (Rue and Held 2005, "Gaussian Markov random fields", chapter 4). With F F' roughly the
surrogate's precision, standard normal vectors u and v give

    field = centre + F'^-1 (w + shear(w)),  where w = u + F^-1 (the surrogate's gradient at the centre)
    noise = noise_share (y - design field) + noise_sd v

so u and v are the whitened field and noise. The approximation only shapes proposals: the exact density accepts or
rejects them.

F is exact unless the block is rotated in time (see `zoo.latent.sampler.layout`). F then leaves out the coupling between
each series' mean over time and its other coordinates, which `shear` restores. The shear is otherwise zero.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.latent.sampler import kronecker
from zoo.latent.sampler.data import Block, Data
from zoo.latent.sampler.density import prior_logp_adding_grad, weights_at
from zoo.latent.sampler.design import add_field_grad, design_times
from zoo.numerics import cholesky, dense, lanes
from zoo.numerics.jit import Array, kernel
from zoo.numerics.records import as_record, by_reference
from zoo.numerics.sparse import times
from zoo.numerics.vectors import copy_into, log_product

# However well the data fix the noise, it keeps this share of its prior variance, so that it can be whitened.
LEAST_VARIANCE_SHARE = 1e-14


@by_reference
class Approximation(NamedTuple):
    """The Gaussian approximation at one theta.

    Attributes
    ----------
    weights : (weight,) array
    time_precision : (period, period) array
    smoothing : float
        With `time_precision`, the factors of the interaction's precision.
    basis : (period, period) array
        The block's basis, turned to suit this theta.
    factor : array
        The entries of F.
    log_jacobian : float
        The log determinant of the map from the whitened field and noise to the field and noise.
    precision : (row,) array
        The precision of each pseudo-observation at this theta.
    noise_share, noise_sd : (row,) array
        These are empty if the noise is.
    """

    weights: Array
    time_precision: Array
    smoothing: float
    basis: Array
    factor: Array
    log_jacobian: float
    precision: Array
    noise_share: Array
    noise_sd: Array


@kernel
def approximate(data: Data, theta: Array, noise_size: int) -> Approximation:
    """Assemble and factorise the block's approximate precision at theta."""
    block = data.block
    pseudo = block.pseudo_observations
    weights = weights_at(data.density, theta)
    row_precision = weights[-1]
    variance_growth = pseudo.row_precision / row_precision - 1.0

    interaction = block.interaction
    time_precision, smoothing = kronecker.factors(interaction, weights)
    basis = block.basis
    time_diagonal = np.zeros(1)
    if block.rotated_size:
        basis, time_diagonal = kronecker.diagonalise(time_precision, interaction.bandwidth, basis)

    # The coefficients lie in the order of the columns of `Layout.precision_map`.
    class_shares = block.class_shares
    first_of_interaction = len(weights) + len(class_shares)
    coefficients = np.empty(first_of_interaction + 2 * len(basis))
    copy_into(coefficients, weights)
    for k in range(len(class_shares)):
        coefficients[len(weights) + k] = 1.0 / (1.0 + class_shares[k] * variance_growth)
    for k in range(len(basis)):
        coefficients[first_of_interaction + k] = time_diagonal[k]
        coefficients[first_of_interaction + len(basis) + k] = smoothing * time_diagonal[k]

    factor, logdet = lanes.factorise(block.lanes, block.pattern, times(block.precision_map, coefficients))

    precision = np.empty(len(pseudo.precision))
    for row in range(len(precision)):
        precision[row] = pseudo.precision[row] / (1.0 + pseudo.noise_share[row] * variance_growth)

    noise_share = np.empty(noise_size)
    noise_sd = np.empty(noise_size)
    for row in range(noise_size):
        noise_share[row] = precision[row] / row_precision
        noise_sd[row] = math.sqrt(max(1.0 - noise_share[row], LEAST_VARIANCE_SHARE) / row_precision)

    log_jacobian = log_product(noise_sd, 0.0, 1.0) - 0.5 * logdet
    return as_record(
        Approximation(weights, time_precision, smoothing, basis, factor, log_jacobian, precision, noise_share, noise_sd)
    )


@kernel
def prior_logp_and_grad(block: Block, approximation: Approximation, field: Array) -> tuple[float, Array]:
    """Return -x' Q x / 2 over the block's terms, which is exact, and its gradient in the field."""
    grad = np.zeros(len(field))
    logp = kronecker.logp_adding_grad(
        block.interaction, approximation.time_precision, approximation.smoothing, field, grad
    )
    return logp + prior_logp_adding_grad(block.prior, approximation.weights, field, grad), grad


@kernel
def _rotate_and_apply(block: Block, factor: Array, basis: Array, operation: int, vector: Array) -> Array:
    """Return the block's part of a vector like the field, rotated, and after the lanes' part of an operation with F."""
    elements = block.elements
    result = np.empty(len(elements))
    for j in range(len(elements)):
        result[j] = vector[elements[j]]

    if block.rotated_size:
        copy_into(result, kronecker.multiply_series(basis, len(basis), result[: block.rotated_size]))
        lanes.apply(block.lanes, factor, operation, result)
    return result


@kernel
def whiten_grad(data: Data, approximation: Approximation, field_grad: Array, predictor_grad: Array) -> Array:
    """Return the gradient in u, F^-1 (field_grad + design' predictor_grad). This overwrites `field_grad`."""
    add_field_grad(data.density.design, predictor_grad, field_grad)
    rotated = _rotate_and_apply(data.block, approximation.factor, approximation.basis, lanes.FORWARD, field_grad)
    return cholesky.forward(data.block.pattern, approximation.factor, rotated)


@kernel
def displacement(data: Data, approximation: Approximation, u: Array) -> Array:
    """Return F'^-1 u, as a change in the whole field."""
    block = data.block
    solved = cholesky.backward(block.pattern, approximation.factor, u)
    if block.rotated_size:
        lanes.apply(block.lanes, approximation.factor, lanes.BACKWARD, solved)
        inverse_basis = dense.transposed(approximation.basis)
        copy_into(solved, kronecker.multiply_series(inverse_basis, len(inverse_basis), solved[: block.rotated_size]))

    change = np.zeros(data.density.field_size)
    for j, element in enumerate(block.elements):
        change[element] = solved[j]
    return change


@kernel
def surrogate_logp_and_grad(
    data: Data, approximation: Approximation, field: Array, y_multiple: float
) -> tuple[float, Array]:
    """Return the Gaussian surrogate's log density at a field, and its gradient in u.

    The pseudo-observations are multiplied by `y_multiple`. At 1 this is the surrogate itself. At 0 the gradient is the
    product of the surrogate's Hessian with `field`.
    """
    logp, field_grad = prior_logp_and_grad(data.block, approximation, field)

    y = data.block.pseudo_observations.value
    precision = approximation.precision
    mean = design_times(data.density.design, field)
    predictor_grad = np.empty(len(y))
    for row in range(len(y)):
        residual = y_multiple * y[row] - mean[row]
        predictor_grad[row] = precision[row] * residual
        logp -= 0.5 * predictor_grad[row] * residual
    return logp, whiten_grad(data, approximation, field_grad, predictor_grad)


@kernel
def shear(data: Data, approximation: Approximation, u: Array) -> Array:
    """Return the correction for the coupling between the series' means and their contrasts, which F leaves out.

    That correction is the shift in the conditional mean of the contrasts, given the coordinates in `mean_columns`.
    The result depends only on the coordinates in `mean_columns`, and is zero in those. Adding it to u therefore keeps
    volume, and subtracting it undoes that.
    """
    mean_columns = data.block.mean_columns
    means = np.zeros(len(u))
    if len(mean_columns) == 0:
        return means

    for j in mean_columns:
        means[j] = u[j]
    _, shift = surrogate_logp_and_grad(data, approximation, displacement(data, approximation, means), 0.0)
    for j in mean_columns:
        shift[j] = 0.0
    return shift


@kernel
def whiten_displacement(block: Block, approximation: Approximation, change: Array) -> Array:
    """Return F' times a change in the field. This is the inverse of `displacement`."""
    period_weights = block.period_weights
    dual_basis = approximation.basis.copy()
    for k in range(len(dual_basis)):
        for period in range(len(period_weights)):
            dual_basis[k, period] *= period_weights[period]

    rotated = _rotate_and_apply(block, approximation.factor, dual_basis, lanes.WHITEN, change)
    return cholesky.whiten(block.pattern, approximation.factor, rotated)


@kernel
def whiten_noise(block: Block, approximation: Approximation, mean: Array, noise: Array) -> Array:
    """Return v, given `mean = design @ field` and the noise."""
    y = block.pseudo_observations.value
    noise_share = approximation.noise_share
    noise_sd = approximation.noise_sd
    v = np.empty(len(noise))
    for row in range(len(v)):
        v[row] = (noise[row] - noise_share[row] * (y[row] - mean[row])) / noise_sd[row]
    return v


@kernel
def unwhiten_noise(block: Block, approximation: Approximation, mean: Array, v: Array) -> Array:
    """Return the noise, given `mean = design @ field` and v."""
    y = block.pseudo_observations.value
    noise_share = approximation.noise_share
    noise_sd = approximation.noise_sd
    noise = np.empty(len(v))
    for row in range(len(v)):
        noise[row] = noise_share[row] * (y[row] - mean[row]) + noise_sd[row] * v[row]
    return noise
