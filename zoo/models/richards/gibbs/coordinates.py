"""Coordinates in which the ridge of a curve's posterior is nearly straight.

Data that have not levelled off fix only the curve's relative growth rate g = f'/f near their end, and the rate
kappa = -g'/g at which g decays. So the posterior of (theta2, theta3, eta), where eta = log xi, lies on a bent ridge.
The straight coordinates are (log|g|, log|kappa|, eta), with g and kappa taken at a pivot time:

    theta2 = kappa + xi g,    theta3 = pivot + log(g / kappa) / theta2

This change preserves volume: its Jacobian's determinant is -1. A step in the straight coordinates keeps the sign of
theta2, which g and kappa share.
"""

import math

from zoo.models.richards.gibbs.population import Shape, softplus
from zoo.numerics.jit import Array, kernel

type Point = tuple[float, float, float]


@kernel
def to_straight(shape: Shape, pivot: float) -> Point:
    """Return (log|g|, log|kappa|, eta) for a shape whose `rate` is theta2 itself, and not its logarithm."""
    log_ratio = shape.rate * (shape.time - pivot)  # log(g / kappa)
    log_kappa = math.log(abs(shape.rate)) - softplus(shape.eta + log_ratio)
    return log_kappa + log_ratio, log_kappa, shape.eta


@kernel
def from_straight(point: Point, pivot: float, sign: float) -> Shape:
    """Return the shape at a point of the straight coordinates. Its theta2 has the sign of `sign`."""
    log_g, log_kappa, eta = point
    theta2 = math.copysign(math.exp(log_kappa + softplus(eta + log_g - log_kappa)), sign)
    return Shape(theta2, pivot + (log_g - log_kappa) / theta2, eta)


@kernel
def straight_jacobian(shape: Shape, pivot: float, jacobian: Array) -> None:
    """Write the derivatives of (theta2, theta3, eta) by (log|g|, log|kappa|, eta) into the rows of `jacobian`."""
    theta2 = shape.rate
    time_after_pivot = shape.time - pivot
    xi_g = theta2 * math.exp(-softplus(-shape.eta - theta2 * time_after_pivot))
    kappa = theta2 - xi_g

    theta2_gradient = (xi_g, kappa, xi_g)
    log_ratio_gradient = (1.0, -1.0, 0.0)
    eta_gradient = (0.0, 0.0, 1.0)
    for column in range(3):
        theta3_derivative = (log_ratio_gradient[column] - time_after_pivot * theta2_gradient[column]) / theta2
        for row, derivative in enumerate((theta2_gradient[column], theta3_derivative, eta_gradient[column])):
            jacobian[row, column] = derivative
