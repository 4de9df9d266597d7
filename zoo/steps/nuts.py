"""PyMC's No-U-Turn sampler as a `Step`, so that it is run, saved and resumed like the others."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from zoo.steps.base import Step, Values

_STATS = ("diverging", "energy", "acceptance_rate", "n_steps", "tree_depth", "step_size", "lp")
_PYMC_NAMES = {"acceptance_rate": "mean_tree_accept", "n_steps": "tree_size", "tree_depth": "depth", "lp": "model_logp"}


class NutsStep(Step):
    """Updates every free variable. The mass matrix is diagonal, and is learnt about the values `near`."""

    def __init__(self, model: pm.Model, near: Values) -> None:
        self._nuts: Any = None
        super().__init__(model.free_RVs, name="nuts", model=model)
        point = self._point(near)
        centre = np.concatenate([np.ravel(point[var.name]) for var in model.continuous_value_vars])
        centre = centre.round(3)  # PyMC compares it with a saved state's, which another processor may have made
        potential = QuadPotentialDiagAdapt(len(centre), centre, np.ones(len(centre)), 10)
        self._nuts = pm.NUTS(model=model, potential=potential, target_accept=0.9, initial_point=point)
        self._fresh = self._nuts.sampling_state
        self.declare_stats(_STATS)

    @property
    def adaptation(self) -> dict[str, Any]:
        return {"nuts": self._nuts.sampling_state}

    @adaptation.setter
    def adaptation(self, state: dict[str, Any]) -> None:
        if self._nuts is not None:
            self._nuts.sampling_state = state.get("nuts", self._fresh)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._nuts.setup_chain(self.rng.spawn(1)[0], tune, draws)

    def _point(self, values: Values) -> Values:
        return {t.key: np.asarray(t.forward(values[name]), dtype=float) for name, t in self.transforms.items()}

    def update(self, values: Values) -> Values:
        return self._advance(values, 1)

    def _advance(self, values: Values, sweeps: int) -> Values:
        point, diverged, self._nuts.tune = self._point(values), False, self.tune
        for _ in range(sweeps):
            point, (stats,) = self._nuts.step(point)
            diverged |= stats["diverging"]  # thinning must not hide one
        self.stats = {name: float(stats[_PYMC_NAMES.get(name, name)]) for name in _STATS} | {"diverging": diverged}
        return {name: t.backward(point[t.key]) for name, t in self.transforms.items()}

    def probe(self, values: Values) -> tuple[Values, float]:
        raise TypeError("NUTS works with the model's own density, so there is no other to check against it.")
