"""Symplectic integrators for `zoo.numerics.hmc`, each as the list of its step lengths.

`leapfrog` suits any target. `gaussian_splitting` is for a target that is nearly a standard normal: it follows that
normal's dynamics exactly, so only the difference between the two causes an error (Shahbaba, Lan, Johnson and Neal 2014,
"Split Hamiltonian Monte Carlo").
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics.jit import Array, kernel

# No trajectory of `gaussian_splitting` has many more steps than this. It is cut short instead.
MOST_STEPS = 50

# A longer trajectory repeats Lobatto's rule, because a rule of higher order is less stable.
LONGEST_RULE = 4


class Integrator(NamedTuple):
    """A trajectory of n steps, which reads the same backwards.

    At each stage k from 0 to n, the momentum gains `gradient_steps[k] * grad + normal_steps[k] * position`. Between
    stages k and k + 1, the position gains `position_steps[k] * momentum`.
    """

    gradient_steps: Array
    normal_steps: Array
    position_steps: Array


@kernel
def leapfrog(step_size: float, steps: int) -> Integrator:
    """Return the leapfrog integrator with this many steps."""
    gradient_steps = np.full(steps + 1, step_size)
    gradient_steps[0] = gradient_steps[steps] = step_size / 2
    return Integrator(gradient_steps, np.zeros(steps + 1), np.full(steps, step_size))


def _lobatto_rules() -> tuple[Array, Array]:
    """The gaps between the nodes of Lobatto's rules on a unit interval, and their weights. Row n has n gaps."""
    gaps = np.zeros((LONGEST_RULE + 1, LONGEST_RULE + 1))
    weights = np.zeros_like(gaps)
    for n in range(2, LONGEST_RULE + 1):
        legendre = np.polynomial.Legendre.basis(n)
        roots = np.sort(legendre.deriv().roots().real)
        symmetric_roots = (roots - roots[::-1]) / 2
        nodes = np.concatenate([[-1.0], symmetric_roots, [1.0]])
        gaps[n, :n] = np.diff(nodes) / 2
        weights[n, : n + 1] = 1 / (n * (n + 1) * legendre(nodes) ** 2)
    return gaps, weights


LOBATTO_GAPS, LOBATTO_WEIGHTS = _lobatto_rules()


@kernel
def gaussian_splitting(trajectory_length: float, step_size: float, lobatto: bool) -> Integrator:
    """Return an integrator that is exact for a standard normal.

    Parameters
    ----------
    trajectory_length : float
        The angle through which the normal's dynamics turn. About pi / 2 gives an independent draw.
    step_size : float
        The longest that a step may be, on average.
    lobatto : bool
        Whether to put the steps at the nodes of Lobatto's rule, which makes the error far smaller than even steps do
        (Laskar and Robutel 2001, "High order symplectic integrators for perturbed Hamiltonian systems"). Even steps
        are more stable where some direction is stiff, and they leave `normal_steps` at zero, so they need the position
        only up to a constant.
    """
    wanted_steps = min(math.ceil(trajectory_length / step_size), MOST_STEPS)
    rules = math.ceil(wanted_steps / LONGEST_RULE) if lobatto else wanted_steps
    steps_per_rule = math.ceil(wanted_steps / rules)
    rule_length = min(trajectory_length, wanted_steps * step_size) / rules

    steps = rules * steps_per_rule
    gradient_steps = np.zeros(steps + 1)
    normal_steps = np.zeros(steps + 1)
    position_steps = np.zeros(steps)
    for step in range(steps):
        node = step % steps_per_rule
        angle = rule_length
        if steps_per_rule > 1:
            angle *= LOBATTO_GAPS[steps_per_rule, node]

        # A rotation shears the momentum by tan(angle / 2), the position by sin(angle), and the momentum again.
        shear = math.tan(angle / 2)
        position_steps[step] = math.sin(angle)

        # The part of the gradient that the normal lacks, grad + position, is weighted as in a quadrature.
        weight_before = weight_after = shear
        if steps_per_rule > 1:
            weight_before = rule_length * LOBATTO_WEIGHTS[steps_per_rule, node]
            ends_rule = node == steps_per_rule - 1
            weight_after = rule_length * LOBATTO_WEIGHTS[steps_per_rule, steps_per_rule] if ends_rule else 0.0

        gradient_steps[step] += weight_before
        gradient_steps[step + 1] = weight_after
        normal_steps[step] += weight_before - shear
        normal_steps[step + 1] = weight_after - shear
    return Integrator(gradient_steps, normal_steps, position_steps)
