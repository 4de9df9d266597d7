"""Hamiltonian Monte Carlo for many unknowns whose conditional is close to a known normal."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zoo.steps.base import LogDensity, Values
from zoo.steps.metropolis import Proposal, ProposingStep

MOST_LEAPS, ACCEPTANCE = 20, 0.8


class Coordinates(NamedTuple):
    """Linear coordinates in which the target is roughly a standard normal."""

    force: Callable[[Values], np.ndarray]  # the gradient of the log density in them
    moved: Callable[[Values, np.ndarray], Values]  # the step's variables after a move in them


class HamiltonianStep(ProposingStep):
    """About a quarter of an orbit, which gives an independent draw. The leapfrog's kicks and drifts are sized so
    that it makes no error at all on a standard normal.

    `coordinates(values)` must not depend on the variables that the step moves.
    """

    def __init__(
        self, vars: Any, log_density: LogDensity, coordinates: Callable[[Values], Coordinates], **kw: Any
    ) -> None:
        self.log_density, self.coordinates = log_density, coordinates
        super().__init__(vars, 0.4, ACCEPTANCE, **kw)

    def adapt_scale(self, accepted: Any) -> None:
        super().adapt_scale(accepted)
        self.adaptation["scale"] = min(self.adaptation["scale"], 2.0)

    def propose(self, values: Values) -> Proposal:
        (force, moved), angle, longest = self.coordinates(values), self.rng.uniform(1.3, 1.9), self.adaptation["scale"]
        leaps = min(math.ceil(angle / longest), MOST_LEAPS)
        size, at = min(angle / leaps, longest), values
        with np.errstate(all="ignore"):
            push = math.tan(size / 2) * force(at)
            momentum = first = self.rng.standard_normal(len(push))
            for _ in range(leaps):
                momentum = momentum + push
                at = at | moved(at, math.sin(size) * momentum)
                push = math.tan(size / 2) * force(at)
                momentum = momentum + push
            change = self.log_density(at) - self.log_density(values)
            kinetic = 0.5 * float(first @ first - momentum @ momentum)
        if not change + kinetic > -1e4:  # it diverged
            return Proposal({}, 0.0, -np.inf)
        return Proposal({name: at[name] for name in self.names}, change, kinetic)
