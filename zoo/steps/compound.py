"""Steps made of other steps."""

from collections.abc import Sequence
from typing import Any

from pymc.step_methods.state import dataclass_state

from zoo.steps.base import Step, StepState, Values
from zoo.steps.compiled import fused
from zoo.steps.conjugate import ExactStep


@dataclass_state
class SweepsState(StepState):
    """What PyMC saves of a `Sweeps`."""

    part_states: list[StepState]


class Sweeps(Step):
    """One sweep through several steps, as one step. Neighbouring compiled steps are fused.

    Parameters
    ----------
    parts : sequence of Step
    **kwargs
        Passed to `Step`.
    """

    _state_class = SweepsState

    def __init__(self, parts: Sequence[Step], **kwargs: Any) -> None:
        self.parts = fused(parts, model=kwargs.get("model"))
        names = list(dict.fromkeys(name for part in parts for name in part.names))
        super().__init__(names, **kwargs)
        self.guards = tuple({guard for part in parts for guard in part.guards})
        self.declare_stats([name for part in self.parts for name in part.stats])

    @property
    def part_states(self) -> list[StepState]:
        return [part.sampling_state for part in self.parts]

    @part_states.setter
    def part_states(self, states: list[StepState]) -> None:
        for part, state in zip(self.parts, states, strict=True):
            part.sampling_state = state

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        for part, part_rng in zip(self.parts, self.rng.spawn(len(self.parts)), strict=True):
            part.setup_chain(part_rng, tune, draws)

    def stop_tuning(self) -> None:
        super().stop_tuning()
        for part in self.parts:
            part.stop_tuning()

    def update(self, values: Values) -> Values:
        values = dict(values)
        for part in self.parts:
            values |= part.update(values)
            self.stats |= part.stats
        return {name: values[name] for name in self.names}

    def draws(self, values: Values, count: int, thin: int) -> tuple[Values, Values, Values]:
        if len(self.parts) == 1:  # A single compiled step makes all its draws from one state.
            return self.parts[0].draws(values, count, thin)
        return super().draws(values, count, thin)

    def probe(self, values: Values) -> tuple[Values, float]:
        moved: Values = {}
        total_change = 0.0
        for part in self.parts:
            new, change = part.probe(values | moved)
            moved |= new
            total_change += change
        return moved, total_change


class CollapsedStep(Sweeps):
    """An update with some variables integrated out, followed by an exact draw of those variables.

    The two are one step because no other step may see the stale values between them (van Dyk and Park 2008,
    "Partially collapsed Gibbs samplers").

    Parameters
    ----------
    marginal : Step
        A step whose target has the variables of `redraw` integrated out.
    redraw : GibbsStep, NormalStep or InverseGammaStep
        The draw of those variables from their full conditional.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with model:
    ...     step = CollapsedStep(MetropolisStep("lam", lam_marginal), InverseGammaStep("tau2", tau2_conditional))
    """

    def __init__(self, marginal: Step, redraw: ExactStep, **kwargs: Any) -> None:
        super().__init__([marginal, redraw], **kwargs)
        self.marginal = self.parts[0]
        self.redraw = redraw

    def probe(self, values: Values) -> tuple[Values, float]:
        # The joint density is the marginal times the normalised conditional.
        moved, change = self.marginal.probe(values)
        moved |= self.redraw.update(values | moved)
        return moved, change + self.redraw.log_density(values | moved) - self.redraw.log_density(values)
