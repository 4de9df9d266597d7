"""PyMC's No-U-Turn sampler as a `Step`, so that it is run, saved and resumed like the other steps."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from zoo.steps.base import Step, Values
from zoo.steps.transforms import CompiledBackward, transforms_of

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
    reparametrised : pymc.Model, optional
        The same model with other transforms of some variables, such as non-centred ones. NUTS moves in its coordinates.
    """

    def __init__(self, model: pm.Model, near: Values, reparametrised: pm.Model | None = None) -> None:
        self._nuts: Any = None
        super().__init__(model.free_RVs, name="nuts", model=model)
        if reparametrised is not None:
            model = reparametrised
            self.transforms = transforms_of(model)

        # The transforms that have no NumPy form are compiled.
        self._keys = [model.rvs_to_values[rv].name for rv in model.free_RVs]
        others = [rv for rv in model.free_RVs if rv.name not in self.transforms]
        self._other_keys = [model.rvs_to_values[rv].name for rv in others]
        self._backward = CompiledBackward(model, [rv.name for rv in others])
        if others:
            forward = [model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs) for rv in others]
            self._forward = pm.compile([model[name] for name in self.names], forward, on_unused_input="ignore")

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
        point = {transform.key: transform.forward(values[name]) for name, transform in self.transforms.items()}
        if self._other_keys:
            point.update(zip(self._other_keys, self._forward(*(values[name] for name in self.names)), strict=True))
        return {key: np.asarray(point[key], dtype=float) for key in self._keys}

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
        return self.values_at(point) | self._backward(point)

    def probe(self, values: Values) -> tuple[Values, float]:
        raise TypeError("NUTS works with the model's own density, so there is no other density to check against it.")
