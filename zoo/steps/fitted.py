"""Metropolis-Hastings with a proposal fitted to the target, for targets that are dear to evaluate."""

from typing import Any

import numpy as np

from zoo.steps.base import LogDensity, Values
from zoo.steps.metropolis import MetropolisStep

DEGREES = 7.0


class FittedMetropolisStep(MetropolisStep):
    """Like `MetropolisStep`, with a proposal that leaves invariant a Student t fitted while tuning.

    The step size adapts up to 1, where proposals are independent draws from the t; small steps are a random
    walk. So it needs far fewer evaluations than a walk where the fit is good, and about as many where it is
    not. It is the Crank-Nicolson proposal (Cotter, Roberts, Stuart and White 2013) for a normal scale mixture.
    Each update makes `tries` proposals.
    """

    def __init__(self, vars: Any, log_density: LogDensity, *, tries: int = 1, **kw: Any) -> None:
        super().__init__(vars, log_density, **kw)
        self.tries, self.target = tries, 0.3

    def jump(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        state = self.adaptation
        if "centre_of_fit" not in state:
            return super().jump(position)
        size = state["scale"] = min(state["scale"], 1.0)
        old = state["inverse_root"] @ (position - state["centre_of_fit"])
        spread = np.sqrt((DEGREES + old @ old) / self.rng.chisquare(DEGREES + self.size))
        new = np.sqrt(1 - size**2) * old + size * spread * self.rng.standard_normal(self.size)
        log_ratio = 0.5 * (DEGREES + self.size) * np.log((DEGREES + new @ new) / (DEGREES + old @ old))
        return state["centre_of_fit"] + state["root"] @ new, log_ratio

    def fit(self, mean: np.ndarray, root: np.ndarray) -> None:
        super().fit(mean, root)
        if self.adaptation["count"] > 40 * self.size:  # the first windows hold the way in from the start
            self.adaptation |= {"centre_of_fit": mean, "root": root, "inverse_root": np.linalg.inv(root), "scale": 0.7}

    def update(self, values: Values) -> Values:
        moved: Values = {}
        for _ in range(self.tries):
            moved |= super().update(values | moved)
        return moved
