"""The step method that samples a latent Gaussian model inside a user's own PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from zoo.errors import InputError
from zoo.latent.model import LatentGaussianModel
from zoo.numerics import sweep
from zoo.steps.base import DIVERGENCES, Step, Values
from zoo.steps.compiled import MoveLoop
from zoo.steps.transforms import CompiledBackward

# The proposals are fitted again at the mean offset over these shares of a chain's tuning.
AVERAGING_STARTS = 0.2
AVERAGING_ENDS = 0.4

ACCEPTANCE = "accept_latent"
LATENT_DIVERGENCES = f"{DIVERGENCES}latent"


class LatentGaussianStep(Step):
    """Samples all the variables of a `LatentGaussianModel`, given the other variables of a PyMC model.

    `pm.sample` gives those other variables to NUTS, unless they have steps of their own. They may enter the linear
    predictor through the `offset` of `LatentGaussianModel.define`.

    If a term's values are all zero as a chain begins, which is PyMC's default, the step draws a dispersed start for all
    its variables. The sampler statistics are `divergences_latent` and `accept_latent`. The latter is the
    mean acceptance rate of the proposals whose size adapts, and is nan in a draw that made no such proposal.

    Parameters
    ----------
    latent : LatentGaussianModel
        Its `define` method must have been called in the PyMC model.
    model : pymc.Model, optional
        By default, the model of the enclosing `with` block.

    Raises
    ------
    InputError
        If anything in the model's density depends on the step's variables, apart from what `define` declared. A
        `pm.Deterministic` may depend on them.

    Examples
    --------
    >>> with pm.Model():
    ...     half_dose = pm.LogNormal("half_dose", 0, 1)
    ...     latent = LatentGaussianModel([GroupEffects("plate", plate, sd=pm.HalfNormal.dist(1))], PoissonLikelihood(y))
    ...     latent.define("y", offset=pm.math.log(dose / (dose + half_dose)))
    ...     idata = pm.sample(step=LatentGaussianStep(latent))
    """

    def __init__(self, latent: LatentGaussianModel, *, model: pm.Model | None = None) -> None:
        model = pm.modelcontext(model)
        guard = _DependenceGuard(latent, model)
        guard()
        super().__init__(latent.variables, name="latent", model=model)
        self.declare_stats([ACCEPTANCE, LATENT_DIVERGENCES])
        self.guards = (guard,)
        self._latent = latent
        self._tuning_draws = 0

        offset = guard.offset
        parents = [] if offset is None else _parents([offset], model)
        self._parents = [parent.name for parent in parents]
        self._other_parents = CompiledBackward(model, [name for name in self._parents if name not in self.transforms])
        self._offset_function = None if offset is None else pm.compile(parents, offset)

        first_offset = self._offset(self.values_at(model.initial_point(0))) if parents else self._offset({})
        if not np.isfinite(first_offset).all():
            raise InputError("The offset is not finite at the model's initial point.")
        self._first_fit = self._fit = _Fit(latent, first_offset)

    def initial_adaptation(self) -> dict[str, Any]:
        return {"count": 0, "offset_sum": 0.0, "refitted_at": None, "scales": None, "tuned_sweeps": 0}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._tuning_draws = tune

    def values_at(self, point: Values) -> Values:
        return super().values_at(point) | self._other_parents(point)

    def _offset(self, values: Values) -> np.ndarray:
        if self._offset_function is None:
            return np.zeros(len(self._latent.likelihood.value))
        return self._offset_function(*(values[name] for name in self._parents))

    def update(self, values: Values) -> Values:
        offset = self._offset(values)
        if self.tune and self._parents:
            self._learn(offset)
        fit = self._fit_at(offset)

        is_first = self.adaptation["count"] == 0
        if is_first and not all(np.any(values[name]) for term in self._latent.terms for name in term.shapes):
            values = values | fit.latent.start(self.rng)
        return self._sweep(fit, values, fit.latent.suggested_thin)[0]

    def probe(self, values: Values) -> tuple[Values, float]:
        return self._sweep(self._fit_at(self._offset(values)), values, sweeps=1)

    def _learn(self, offset: np.ndarray) -> None:
        """Average the offset early in tuning. The model's initial point may be far from where the posterior lies."""
        adaptation = self.adaptation
        window = range(int(AVERAGING_STARTS * self._tuning_draws), int(AVERAGING_ENDS * self._tuning_draws))
        if adaptation["count"] in window:
            adaptation["offset_sum"] = adaptation["offset_sum"] + offset
            if adaptation["count"] == window[-1]:
                adaptation["refitted_at"] = adaptation["offset_sum"] / len(window)
                adaptation["scales"] = None

    def _fit_at(self, offset: np.ndarray) -> "_Fit":
        """Return the moves that suit the chain's adaptation, with their offset brought up to date."""
        refitted_at = self.adaptation["refitted_at"]
        if refitted_at is None:
            self._fit = self._first_fit
        elif not np.array_equal(refitted_at, self._fit.offset):
            self._fit = _Fit(self._latent, refitted_at)

        if self._offset_function is not None:
            self._fit.latent.set_offset(self._latent.likelihood.offset + offset)
        return self._fit

    def _sweep(self, fit: "_Fit", values: Values, sweeps: int) -> tuple[Values, float]:
        """Return the new values after some sweeps, and the change in the log density."""
        adaptation = self.adaptation
        if adaptation["scales"] is None:
            adaptation["scales"] = fit.loop.first_scales()
            adaptation["tuned_sweeps"] = 0

        state = fit.program.state(values)
        tuned = adaptation["tuned_sweeps"] if self.tune else -1
        change, tally = fit.loop.run(state, adaptation["scales"], sweeps, tuned, self.rng)
        adaptation["count"] += 1
        if self.tune:
            adaptation["tuned_sweeps"] += sweeps

        totals = tally.sum(axis=1)
        self.stats[ACCEPTANCE] = totals[sweep.ACCEPTANCES] / totals[sweep.TRIES] if totals[sweep.TRIES] else np.nan
        self.stats[LATENT_DIVERGENCES] = totals[sweep.DIVERGENCES]
        return fit.latent.values_of(state), change


class _Fit:
    """A copy of a latent Gaussian model, with its moves, whose proposals are fitted at one value of the offset."""

    def __init__(self, latent: LatentGaussianModel, offset: np.ndarray) -> None:
        self.offset = offset
        self.latent = latent.shifted_by(offset)
        self.program, moves = self.latent.scheme.sweep()
        self.loop = MoveLoop(self.program, moves)


def _parents(tensors: Sequence[Any], model: pm.Model) -> list[Any]:
    """Return the model's variables that the tensors depend on directly."""
    reached = set(ancestors(tensors, blockers=model.basic_RVs))
    return [variable for variable in model.basic_RVs if variable in reached]


class _DependenceGuard:
    """Raises an `InputError` if the step's variables are in a factor of the density that the step would leave out.

    The model may grow after the step was made, so it is checked again as a chain starts or goes to another process.
    """

    def __init__(self, latent: LatentGaussianModel, model: pm.Model) -> None:
        if latent.definition is None or latent.definition.observed not in model.observed_RVs:
            raise InputError("Call the latent model's `define` method in this PyMC model before making its step.")
        if model.prefix:
            raise InputError("With LatentGaussianStep the PyMC model cannot have a name. Use pm.Model() without one.")
        self.observed, self.offset = latent.definition
        self.names = latent.variables
        self.model: pm.Model | None = model

    def __getstate__(self) -> dict[str, Any]:
        self()
        return {"model": None}

    def __call__(self) -> None:
        model = self.model
        if model is None:
            return

        dependents = {f"The potential '{potential.name}'": [potential] for potential in model.potentials}
        for variable in model.basic_RVs:
            if variable is not self.observed and variable.name not in self.names:
                kind = "likelihood" if variable in model.observed_RVs else "prior"
                dependents[f"The {kind} of '{variable.name}'"] = variable.owner.inputs
        if self.offset is not None:
            dependents["The offset"] = [self.offset]

        for description, tensors in dependents.items():
            for parent in _parents(tensors, model):
                if parent.name in self.names:
                    raise InputError(
                        f"{description} depends on '{parent.name}'. LatentGaussianStep would ignore that, and sample "
                        "the wrong posterior. Remove the dependence, or leave the whole model to NUTS."
                    )
