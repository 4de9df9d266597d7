"""Adaptive rejection sampling as a step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zoo.numerics.rejection import adaptive_rejection, new_hull
from zoo.steps.base import Step, Values


class AdaptiveRejectionStep(Step):
    """Exact draws of each element in turn, where the conditional is log-concave on the variable's natural scale.

    `log_density(values)` gives the log density, without Jacobians, and its gradient for the variable. `spread`
    is a guess at the conditional SD, which tuning improves. A density found not to be log-concave raises a
    `ValueError`. The mean number of evaluations for a draw is a sampler statistic.
    """

    updates_simplex = False

    def __init__(
        self, var: Any, log_density: Callable[[Values], tuple[float, Any]], *, spread: float = 1.0, **kw: Any
    ) -> None:
        self.log_density, self.spread = log_density, spread
        super().__init__([var], **kw)
        self.declare_stats([f"evaluations_{self.name}"])

    def initial_adaptation(self) -> dict[str, Any]:
        return {"variance": self.spread**2}

    def update(self, values: Values) -> Values:
        name, hull = self.names[0], new_hull()
        x, transform, total = np.array(values[name], dtype=float), self.transforms[name], 0
        bounds = (
            -np.inf if transform.lower is None else transform.lower,
            np.inf if transform.upper is None else transform.upper,
        )
        spreads = np.broadcast_to(np.sqrt(self.adaptation["variance"]), x.shape)

        def tangent(value: float, index: tuple[int, ...]) -> tuple[float, float]:
            x[index] = value
            with np.errstate(all="ignore"):
                height, gradient = self.log_density(values | {name: x.copy()[()]})
            return float(height), float(np.asarray(gradient)[index])

        draw = adaptive_rejection(tangent)
        for index in np.ndindex(x.shape):
            x[index], evaluations = draw(float(x[index]), 1.5 * float(spreads[index]), *bounds, index, hull, self.rng)
            total += evaluations
        if self.tune:
            self.adaptation["variance"] = 0.9 * self.adaptation["variance"] + 0.05 * (x - values[name]) ** 2
        self.stats[f"evaluations_{self.name}"] = total / x.size
        return {name: x[()]}

    def probe(self, values: Values) -> tuple[Values, float]:
        moved = self.update(values)
        return moved, self.log_density(values | moved)[0] - self.log_density(values)[0]
