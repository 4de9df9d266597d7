"""Steps made of other steps."""

from collections.abc import Sequence
from typing import Any

from pymc.step_methods.state import dataclass_state

from zoo.steps.base import Step, StepState, Values
from zoo.steps.compiled import fused
from zoo.steps.conjugate import ExactStep


@dataclass_state
class SweepsState(StepState):
    part_states: list[StepState]


class Sweeps(Step):
    """Runs `parts` in order, as one step."""

    _state_class = SweepsState

    def __init__(self, parts: Sequence[Step], **kw: Any) -> None:
        self.parts = fused(parts, model=kw.get("model"))
        super().__init__(list(dict.fromkeys(name for part in parts for name in part.names)), **kw)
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
        return (self.parts[0].draws if len(self.parts) == 1 else super().draws)(values, count, thin)

    def probe(self, values: Values) -> tuple[Values, float]:
        moved: Values = {}
        total = 0.0
        for part in self.parts:
            new, change = part.probe(values | moved)
            moved |= new
            total += change
        return moved, total


class CollapsedStep(Sweeps):
    """Runs `marginal`, whose target has some variables integrated out, then `redraw`, which draws them.

    The two are one step because nothing may see the stale values between them (van Dyk and Park 2008,
    "Partially collapsed Gibbs samplers").
    """

    def __init__(self, marginal: Step, redraw: ExactStep, **kw: Any) -> None:
        super().__init__([marginal, redraw], **kw)
        self.marginal, self.redraw = self.parts[0], redraw

    def probe(self, values: Values) -> tuple[Values, float]:
        # The joint density is the marginal times the normalised conditional.
        moved, change = self.marginal.probe(values)
        moved |= self.redraw.update(values | moved)
        return moved, change + self.redraw.log_density(values | moved) - self.redraw.log_density(values)
