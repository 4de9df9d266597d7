"""Proposals that follow the ridge of a curve's posterior, with theta1 integrated out.

The posterior of the shape (theta2, theta3, eta) is approximated at the current point by the normal distribution of the
Gauss-Newton method. The proposal is a Crank-Nicolson step within that approximation (Cotter, Roberts, Stuart and White
2013, "MCMC methods for functions"). The likelihood's ridge is straight in the coordinates of `coordinates.py`, and the
prior is straight in the plain coordinates, so steps are made in both.

With P = LL' the approximation's precision, s the step size and z standard normal, a step from x goes to

    x + pull P^-1 gradient + s L'^-1 z,    pull = 1 - sqrt(1 - s^2)
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.gibbs.coordinates import Point, straight_jacobian
from zoo.models.richards.gibbs.independent.products import DH_DRATE, H, Y, log_likelihood, theta1_conditional
from zoo.models.richards.gibbs.population import CurvePrior, Shape, copy_matrix, log_normal, shape_log_prior
from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.records import by_reference
from zoo.numerics.vectors import copy_into

# This is added to the precisions of log|g| and log|kappa|, to keep the steps in those logarithms modest.
DAMPING = 1.0


class Target(NamedTuple):
    """What the mean curve of a block is conditioned on, besides the products of its data."""

    prior: CurvePrior
    sigma2: float
    pivot: float


@by_reference
class Approximation(NamedTuple):
    """A normal approximation at one point, which `approximate` fills in, and its work space."""

    lower: Array  # The Cholesky factor L of the precision, in the coordinates of the step
    whitened_gradient: Array  # L^-1 times the gradient, which is the Newton step after whitening
    plain_precision: Array
    plain_gradient: Array
    jacobian: Array
    jump: Array


def empty_approximation() -> Approximation:
    """Return the arrays for an approximation."""
    return Approximation(
        lower=np.zeros((3, 3)),
        whitened_gradient=np.zeros(3),
        plain_precision=np.zeros((3, 3)),
        plain_gradient=np.zeros(3),
        jacobian=np.zeros((3, 3)),
        jump=np.zeros(3),
    )


@kernel
def log_density(target: Target, shape: Shape, products: Array) -> float:
    """Return the log posterior density of a shape that has these products, with theta1 integrated out."""
    # The integrand is normal in theta1, so its integral is proportional to its value at the mode times its SD.
    theta1 = theta1_conditional(products, target.sigma2, target.prior.size)
    at_mode = log_likelihood(theta1.mean, products, target.sigma2) + log_normal(theta1.mean, target.prior.size)
    return at_mode + 0.5 * math.log(theta1.variance) + shape_log_prior(shape, target.prior)


@kernel
def _gauss_newton(target: Target, shape: Shape, products: Array, precision: Array, gradient: Array) -> None:
    """Fill in the Gauss-Newton precision and the gradient of `log_density`, in the plain coordinates."""
    sigma2 = target.sigma2
    theta1 = theta1_conditional(products, sigma2, target.prior.size)
    weight = (theta1.mean**2 + theta1.variance) / sigma2  # E[theta1^2] / sigma2
    priors = (target.prior.rate, target.prior.time, target.prior.eta)

    for j in range(3):
        dh_j = DH_DRATE + j
        for k in range(3):
            dh_k = DH_DRATE + k
            absorbed_by_theta1 = products[H, dh_j] * products[H, dh_k] * theta1.variance / sigma2
            precision[j, k] = weight * (products[dh_j, dh_k] - absorbed_by_theta1)
        precision[j, j] += 1.0 / priors[j].variance

        likelihood_gradient = theta1.mean * products[dh_j, Y] / sigma2 - weight * products[H, dh_j]
        gradient[j] = likelihood_gradient - (shape[j] - priors[j].mean) / priors[j].variance


@kernel
def approximate(target: Target, shape: Shape, products: Array, straight: bool, result: Approximation) -> None:
    """Write the approximation at `shape` into `result`, in the straight coordinates or in the plain ones."""
    precision = result.plain_precision
    gradient = result.plain_gradient
    lower = result.lower
    whitened_gradient = result.whitened_gradient
    _gauss_newton(target, shape, products, precision, gradient)

    if straight:
        # With J the Jacobian, the precision P becomes J'PJ, and the gradient is multiplied by J'.
        jacobian = result.jacobian
        straight_jacobian(shape, target.pivot, jacobian)
        for j in range(3):
            whitened_gradient[j] = 0.0
            for a in range(3):
                whitened_gradient[j] += jacobian[a, j] * gradient[a]
            for k in range(j + 1):
                entry = 0.0
                for a in range(3):
                    for b in range(3):
                        entry += jacobian[a, j] * precision[a, b] * jacobian[b, k]
                lower[j, k] = entry
        for j in range(2):
            lower[j, j] += DAMPING
    else:
        copy_matrix(lower, precision)
        copy_into(whitened_gradient, gradient)

    dense.cholesky_into(lower, lower, len(lower))
    dense.solve_lower_in_place(lower, whitened_gradient)


@kernel
def draw_step(point: Point, approximation: Approximation, step_size: float, rng: Rng) -> Point:
    """Return a Crank-Nicolson step from `point`. A `step_size` of 1 is an independent draw from the approximation."""
    pull = 1.0 - math.sqrt(1.0 - step_size**2)
    jump = approximation.jump
    for j in range(2, -1, -1):
        jump[j] = pull * approximation.whitened_gradient[j] + step_size * rng.standard_normal()
    dense.solve_transposed_in_place(approximation.lower, jump)
    return point[0] + jump[0], point[1] + jump[1], point[2] + jump[2]


@kernel
def step_log_density(start: Point, end: Point, approximation: Approximation, step_size: float) -> float:
    """Return the log density of a `draw_step` from `start` to `end`, up to a term in `step_size`."""
    pull = 1.0 - math.sqrt(1.0 - step_size**2)
    lower = approximation.lower
    logp = 0.0
    for j in range(3):
        noise = -pull * approximation.whitened_gradient[j]
        for k in range(j, 3):
            noise += lower[k, j] * (end[k] - start[k])
        logp += np.log(lower[j, j]) - 0.5 * (noise / step_size) ** 2
    return logp
