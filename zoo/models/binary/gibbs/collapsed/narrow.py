"""Integrating a likelihood against a component of the mixture that is too narrow for the grid.

A component whose SD is below the grid's spacing falls between the nodes, so no rule on the nodes can integrate it. But
a cluster's log likelihood is nearly quadratic over so short a range. The component times the likelihood is then a
normal density again, as in Laplace's method, and the approximation improves as the component narrows.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.quadrature import Grid
from zoo.numerics.jit import Array, inlined

# Likelihoods are tabulated with a floor not far below this, and the corner at the floor is not quadratic.
SMALLEST_LIKELIHOOD = 1e-80


class TiltedNormal(NamedTuple):
    """A normal density times a likelihood. Its mean and variance are measured in nodes."""

    mass: float
    mean: float
    variance: float


@inlined
def is_narrow(grid: Grid, mean: float, variance: float, nodes_per_sd: float) -> bool:
    """Return whether a normal distribution of whole intercepts is inside the grid, with under `nodes_per_sd`."""
    place = (mean - grid.first_node) / grid.spacing
    return variance < (nodes_per_sd * grid.spacing) ** 2 and 1 <= place <= grid.size - 2


@inlined
def tilt(likelihood: Array, mean: float, variance: float) -> TiltedNormal:
    """Multiply a narrow normal density, whose mean and variance are measured in nodes, by a tabulated likelihood."""
    node = int(mean + 0.5)
    before = likelihood[np.uint64(node - 1)]
    nearest = likelihood[np.uint64(node)]
    after = likelihood[np.uint64(node + 1)]
    if min(before, after) < SMALLEST_LIKELIHOOD:
        return TiltedNormal(nearest, mean, variance)

    # The parabola through the log likelihood at those three nodes, and its rise and its slope at the normal's mean.
    slope_before = math.log(nearest / before)
    slope_after = math.log(after / nearest)
    curvature = max(slope_before - slope_after, 0.0)
    offset = mean - node
    slope = 0.5 * (slope_before + slope_after) - curvature * offset
    rise = offset * (slope + 0.5 * curvature * offset)

    shrinkage = 1.0 / (1.0 + curvature * variance)
    shift = shrinkage * variance * slope
    mass = nearest * math.sqrt(shrinkage) * math.exp(rise + 0.5 * shift * slope)
    return TiltedNormal(mass, mean + shift, shrinkage * variance)
