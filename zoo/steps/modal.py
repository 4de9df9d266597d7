"""Metropolis-Hastings around and between known modes, for targets that are dear to evaluate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zoo.numerics.laplace import Mode
from zoo.steps.base import LogDensity, Values
from zoo.steps.metropolis import MetropolisStep

DEGREES = 6.0


class ModalMetropolisStep(MetropolisStep):
    """Like `MetropolisStep`, with proposals from a Student t at each of `modes`, on the unconstrained scale.

    A point belongs to the mode whose t is highest there. A proposal picks a mode at random. For another mode it is
    an independent draw. For the point's own it is a Crank-Nicolson step (Cotter, Roberts, Stuart and White 2013)
    whose size adapts: 1 is an independent draw, and small sizes are a random walk, which is safe where the t fits
    badly. Each update makes `tries` proposals.
    """

    def __init__(self, vars: Any, log_density: LogDensity, modes: Sequence[Mode], *, tries: int = 1, **kw: Any) -> None:
        self.modes, self.tries, self.stayed = list(modes), tries, True
        super().__init__(vars, log_density, scale=1.0, **kw)
        self.target = 0.25

    def initial_adaptation(self) -> dict[str, Any]:
        return super().initial_adaptation() | {"modes": list(self.modes), "visits": np.zeros(len(self.modes))}

    def _heights(self, position: np.ndarray) -> np.ndarray:
        modes = self.adaptation["modes"]
        distances = np.array([np.sum(mode.standardised(position) ** 2) for mode in modes])
        return [mode.logdet for mode in modes] - 0.5 * (DEGREES + self.size) * np.log1p(distances / DEGREES)

    def mode_of(self, values: Values) -> int:
        return int(np.argmax(self._heights(self.position(values)))) if len(self.modes) > 1 else 0

    def jump(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        here, goal = self._heights(position), int(self.rng.integers(len(self.modes)))
        mode, noise, self.stayed = (
            self.adaptation["modes"][goal],
            self.rng.standard_normal(self.size),
            goal == np.argmax(here),
        )
        if self.stayed:
            # Now and then a full step, to leave a trap, or a short one, to leave a tail heavier than the t's.
            chance, scale = self.rng.random(), self.adaptation["scale"]
            size, old = (1.0 if chance < 0.15 else 0.3 * scale if chance < 0.3 else scale, mode.standardised(position))
            spread = np.sqrt((DEGREES + old @ old) / self.rng.chisquare(DEGREES + self.size))
            new = np.sqrt(1 - size**2) * old + size * spread * noise
        else:
            new = noise * np.sqrt(DEGREES / self.rng.chisquare(DEGREES))
        there = self._heights(proposed := mode.mean + mode.root @ new)
        return proposed, here.max() - there[goal] if np.argmax(there) == goal else -np.inf

    def adapt_scale(self, accepted: Any) -> None:
        if self.stayed:
            super().adapt_scale(accepted)
            self.adaptation["scale"] = min(self.adaptation["scale"], 1.0)

    def learn(self, position: np.ndarray) -> None:
        """The modes give the shape. Each t's centre drifts from its mode to the mean of the path around it."""
        modes, visits, k = self.adaptation["modes"], self.adaptation["visits"], int(np.argmax(self._heights(position)))
        visits[k] += 1
        modes[k] = modes[k]._replace(mean=modes[k].mean + (position - modes[k].mean) / (100 + visits[k]))

    def update(self, values: Values) -> Values:
        moved: Values = {}
        for _ in range(self.tries):
            moved |= super().update(values | moved)
        return moved
