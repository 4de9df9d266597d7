"""The Laplace approximation at one theta, for Python to call while the proposals are fitted.

See Rue, Martino and Chopin (2009), "Approximate Bayesian inference for latent Gaussian models by using integrated
nested Laplace approximations".
"""

import math

import numpy as np

from zoo.latent.sampler.approximation import approximate, displacement, shear, surrogate_logp_and_grad
from zoo.latent.sampler.collapsed import Marginal
from zoo.latent.sampler.cross_products import SufficientStatistics
from zoo.latent.sampler.data import Block, Data, Density, Groups
from zoo.latent.sampler.density import hyperparameters_logp
from zoo.numerics.handles import handle_of
from zoo.numerics.jit import Array, kernel
from zoo.numerics.vectors import add_scaled, copy_into, dot, log_product

# Conjugate gradients stop after this many iterations, or when the whitened gradient's squared length is this small.
MOST_ITERATIONS = 200
TOLERANCE = 1e-4


class Laplace:
    """The Gaussian surrogate of one block, as a function of theta.

    Each method takes theta and a field. The field gives the elements outside the block, and a first guess at the mode.
    """

    def __init__(self, density: Density, block: Block, groups: Groups | None = None) -> None:
        # The groups are not used. They give the data the type that the moves have, so that callees compile only once.
        self._data = handle_of(Data(density, block, groups=groups))
        self._no_normals = np.empty((0, len(block.elements)))

    def log_marginal(self, theta: Array, field: Array) -> float:
        """Return the log density of the block's hyperparameters, up to a constant, with the block integrated out.

        The mode is taken to be one Newton step away from `field`, as it is in the block update.
        """
        return _evaluate(self._data, theta, field, 0, self._no_normals)[0]

    def mode(self, theta: Array, field: Array) -> Array:
        """Return the field with the block at its conditional mode."""
        return _evaluate(self._data, theta, field, MOST_ITERATIONS, self._no_normals)[1]

    def mode_and_deviations(self, theta: Array, field: Array, normals: Array) -> tuple[Array, Array]:
        """Return the mode, and a draw's deviation from the mode for each row of standard normals."""
        return _evaluate(self._data, theta, field, MOST_ITERATIONS, normals)[1:]


def surrogate_of(
    density: Density, block: Block, statistics: SufficientStatistics | None, groups: Groups | None
) -> Laplace | Marginal:
    """Return a block's Gaussian surrogate, which is exact if there are sufficient statistics."""
    if statistics is None:
        return Laplace(density, block, groups)
    return Marginal(density, block, statistics.of(block))


@kernel
def _evaluate(data: Data, theta: Array, field: Array, iterations: int, normals: Array) -> tuple[float, Array, Array]:
    """Return the log marginal density, the mode and the deviations.

    One kernel gives all three, because each kernel that Python calls compiles all of its callees again.
    """
    size = len(data.block.elements)
    no_noise = len(field) - data.density.field_size  # A literal 0 would make Numba compile `approximate` twice.
    approximation = approximate(data, theta, no_noise)

    mode = field.copy()
    logp, grad = surrogate_logp_and_grad(data, approximation, mode, 1.0)

    # Without iterations, take the one Newton step to the field at u = 0.
    if iterations == 0:
        add_scaled(grad, 1.0, shear(data, approximation, grad))
        add_scaled(mode, 1.0, displacement(data, approximation, grad))
        logp, grad = surrogate_logp_and_grad(data, approximation, mode, 1.0)

    # Conjugate gradients, preconditioned by F. They are safe from any start, which a Newton step with F is not.
    direction = grad.copy()
    squared_grad = dot(grad, grad)
    for _ in range(iterations):
        if not squared_grad > TOLERANCE:
            break
        change = displacement(data, approximation, direction)
        _, grad_change = surrogate_logp_and_grad(data, approximation, change, 0.0)
        step = -squared_grad / dot(direction, grad_change)
        logp += 0.5 * step * squared_grad
        add_scaled(mode, step, change)
        add_scaled(grad, step, grad_change)

        previous = squared_grad
        squared_grad = dot(grad, grad)
        for j in range(size):
            direction[j] = grad[j] + squared_grad / previous * direction[j]

    # Add the pseudo-observations' normalising constants. `hyperparameters_logp` has counted log(row precision) / 2 for
    # each row already, so subtract that amount.
    precision = approximation.precision
    logp += 0.5 * (log_product(precision, 0.0, 1.0) - len(precision) * math.log(approximation.weights[-1]))
    logp += hyperparameters_logp(data.density, theta, data.block.hyperparameters) + approximation.log_jacobian

    deviations = np.empty((len(normals), len(field)))
    for k in range(len(normals)):
        copy_into(deviations[k], displacement(data, approximation, normals[k]))
    return logp, mode, deviations
