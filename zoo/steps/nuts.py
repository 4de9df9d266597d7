"""PyMC's No-U-Turn sampler as a `Step`, so that it is run, saved and resumed like the other steps."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from zoo.steps.base import Step, Values

TARGET_ACCEPTANCE = 0.9

# The first guess at the mass matrix counts as this many draws.
INITIAL_WEIGHT = 10

# Each sampler statistic under ArviZ's name, with the name that PyMC's step gives it.
PYMC_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "acceptance_rate": "mean_tree_accept",
    "n_steps": "tree_size",
    "tree_depth": "depth",
    "step_size": "step_size",
    "lp": "model_logp",
}


class NutsStep(Step):
    """NUTS on every free variable of a model, with a diagonal mass matrix.

    Parameters
    ----------
    model : pymc.Model
    near : dict
        Plausible values, around which the mass matrix is learnt.
    """

    def __init__(self, model: pm.Model, near: Values) -> None:
        self._nuts: Any = None
        super().__init__(model.free_RVs, name="nuts", model=model)
        point = self._point(near)
        centre = np.concatenate([np.ravel(point[var.name]) for var in model.continuous_value_vars])
        # PyMC compares the centre with that of a saved state, which another processor may have rounded differently.
        centre = centre.round(3)

        potential = QuadPotentialDiagAdapt(len(centre), centre, np.ones(len(centre)), INITIAL_WEIGHT)
        self._nuts = pm.NUTS(model=model, potential=potential, target_accept=TARGET_ACCEPTANCE, initial_point=point)
        self._initial_state = self._nuts.sampling_state
        self.declare_stats(list(PYMC_STATISTICS))

    @property
    def adaptation(self) -> dict[str, Any]:
        return {"nuts": self._nuts.sampling_state}

    @adaptation.setter
    def adaptation(self, state: dict[str, Any]) -> None:
        if self._nuts is not None:
            self._nuts.sampling_state = state.get("nuts", self._initial_state)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._nuts.setup_chain(self.rng.spawn(1)[0], tune, draws)

    def _point(self, values: Values) -> Values:
        return {
            transform.key: np.asarray(transform.forward(values[name]), dtype=float)
            for name, transform in self.transforms.items()
        }

    def update(self, values: Values) -> Values:
        return self._advance(values, 1)

    def _advance(self, values: Values, transitions: int) -> Values:
        self._nuts.tune = self.tune
        point = self._point(values)
        diverged = False
        for _ in range(transitions):
            point, (stats,) = self._nuts.step(point)
            diverged |= stats["diverging"]  # Thinning must not hide a divergence.

        self.stats = {name: float(stats[pymc_name]) for name, pymc_name in PYMC_STATISTICS.items()}
        self.stats["diverging"] = diverged
        return {name: transform.backward(point[transform.key]) for name, transform in self.transforms.items()}

    def probe(self, values: Values) -> tuple[Values, float]:
        raise TypeError("NUTS works with the model's own density, so there is no other density to check against it.")
