"""Hamiltonian Monte Carlo (Neal 2011, "MCMC using Hamiltonian dynamics").

The mass matrix is the identity. A caller that knows roughly the posterior's precision whitens its position by that, so
that the target is nearly a standard normal. `build_transition` makes the transition for a log density, and
`zoo.numerics.integrators` makes the schedule of the steps along a trajectory.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from zoo.numerics import metropolis
from zoo.numerics.integrators import Integrator
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.sweep import DIVERGED
from zoo.numerics.vectors import add_scaled, copy_into, dot, standard_normals

# A trajectory whose energy grows by more than this has diverged. PyMC and Stan use the same limit.
DIVERGENCE_THRESHOLD = 1000.0

type LogDensity = Callable[[Array, Array, bool, Any], float]


class Info(NamedTuple):
    """What happened in one transition."""

    is_accepted: bool
    is_divergent: bool
    acceptance_probability: float
    logp: float  # At the position that the chain holds afterwards.


def build_transition(logp_and_grad: LogDensity) -> Callable[[Array, float, Array, Integrator, Any, Rng], Info]:
    """Make the compiled HMC transition for a log density.

    Parameters
    ----------
    logp_and_grad : kernel
        `logp_and_grad(position, grad, is_last, context)` writes the gradient into `grad` and returns the log density.
        Only the log density at the last step of a trajectory enters the Metropolis test, so a density that is dear may
        return 0 unless `is_last`. The gradient may be approximate, if it depends on the position alone. `context` is
        whatever the transition was given, usually a tuple with the data.

    Returns
    -------
    transition : kernel
        `transition(position, logp, grad, integrator, context, rng)` takes a position with its log density and
        gradient, and returns an `Info`. If the proposal is accepted, `position` and `grad` are overwritten with the
        proposal's, which was the last point given to `logp_and_grad`.
    """

    def transition(position: Array, logp: float, grad: Array, integrator: Integrator, context: Any, rng: Rng) -> Info:
        momentum = standard_normals(len(position), rng)
        initial_energy = 0.5 * dot(momentum, momentum) - logp
        proposal = position.copy()
        proposal_grad = grad.copy()
        proposal_logp = logp

        steps = len(integrator.position_steps)
        _update_momentum(momentum, proposal, proposal_grad, integrator, 0)
        for step in range(steps):
            add_scaled(proposal, integrator.position_steps[step], momentum)
            proposal_logp = logp_and_grad(proposal, proposal_grad, step == steps - 1, context)
            if not math.isfinite(proposal_logp):
                break
            _update_momentum(momentum, proposal, proposal_grad, integrator, step + 1)

        energy_error = 0.5 * dot(momentum, momentum) - proposal_logp - initial_energy
        if not -math.inf < energy_error < DIVERGENCE_THRESHOLD:
            return Info(False, True, 0.0, logp)

        probability = math.exp(min(-energy_error, 0.0))
        if not metropolis.accept(-energy_error, rng):
            return Info(False, False, probability, logp)

        copy_into(position, proposal)
        copy_into(grad, proposal_grad)
        return Info(True, False, probability, proposal_logp)

    return kernel(transition)


@inlined
def _update_momentum(momentum: Array, position: Array, grad: Array, integrator: Integrator, stage: int) -> None:
    add_scaled(momentum, integrator.gradient_steps[stage], grad)
    if integrator.normal_steps[stage] != 0.0:
        add_scaled(momentum, integrator.normal_steps[stage], position)


@inlined
def outcome(info: Info) -> float:
    """Return what a move puts in `accepted` after a transition: its acceptance probability, or `DIVERGED`."""
    return DIVERGED if info.is_divergent else info.acceptance_probability
