"""Steps whose transitions are compiled moves. Neighbours in a scheme fuse into one compiled loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from zoo.numerics.sweep import Schedule
from zoo.steps.base import Step, Values
from zoo.steps.metropolis import SCALAR_ACCEPTANCE


@dataclass(frozen=True)
class Move:
    index: int
    name: str
    variables: Sequence[str]
    scales: np.ndarray = field(default_factory=lambda: np.empty(0))
    target: float = SCALAR_ACCEPTANCE  # nan where what is recorded is no acceptance, and nothing adapts
    records: str = "accept"


@dataclass(frozen=True, eq=False)
class Program:
    """A module of compiled moves, bound to one model's data. See `zoo.numerics.sweep` for what a move is.

    The module has a list `MOVES` and a kernel `run` made from `compose(MOVES)`. `state(values)` gives a
    named tuple of new arrays, with a field for each variable; scalars are arrays of length one.
    """

    module: str
    data: Any
    state: Callable[[Values], Any]

    def step(
        self, move: Any, *variables: str, scales: Any = (), target: float = SCALAR_ACCEPTANCE, counts: str | None = None
    ) -> "CompiledStep":
        """The step that runs one move, in the current model. A move that `counts` something records that instead."""
        index = import_module(self.module).MOVES.index(move)
        if counts:
            return CompiledStep(self, [Move(index, move.__name__, variables, np.ones(1), np.nan, counts)])
        return CompiledStep(
            self, [Move(index, move.__name__, variables, np.array(scales, dtype=float, ndmin=1), target)]
        )


class CompiledStep(Step):
    """Runs `moves` in order, `repeats` times over."""

    def __init__(self, program: Program, moves: Sequence[Move], repeats: int = 1, **kw: Any) -> None:
        self.program, self.moves, self.repeats = program, list(moves), repeats
        names = list(dict.fromkeys(name for move in moves for name in move.variables))
        super().__init__(names, name="+".join(move.name for move in moves), **kw)
        starts = np.cumsum([0, *(len(move.scales) for move in moves)])
        targets = np.concatenate([np.full(len(move.scales), move.target) for move in moves])
        self.schedule = Schedule(np.array([move.index for move in moves]), starts, targets)
        self.first_scales = {
            f"{m.records}_{m.name}": start for m, start in zip(moves, starts, strict=False) if len(m.scales)
        }
        self.declare_stats(list(self.first_scales))

    def initial_adaptation(self) -> dict[str, Any]:
        return {"scales": np.concatenate([move.scales for move in self.moves]), "count": 0}

    def probe(self, values: Values) -> tuple[Values, float]:
        state, adaptation = self.program.state(values), self.adaptation
        tuned = adaptation["count"] if self.tune else -1
        run = import_module(self.program.module).run
        change, tally = run(
            self.schedule, self.repeats, tuned, adaptation["scales"], self.program.data, state, self.rng
        )
        adaptation["count"] += self.repeats * self.tune
        if self.first_scales:
            accepted, tried = np.add.reduceat(tally, list(self.first_scales.values()), axis=1).tolist()
            self.stats = {
                name: a / n if n else np.nan for name, a, n in zip(self.first_scales, accepted, tried, strict=True)
            }
        return {name: getattr(state, name).reshape(np.shape(values[name]))[()] for name in self.names}, change


def fused(steps: Sequence[Step], **kw: Any) -> list[Step]:
    """`steps` with each run of compiled steps of one program replaced by a new step that does them all."""
    merged: list[Step] = []
    for step in steps:
        if isinstance(step, CompiledStep):
            moves = step.moves * step.repeats
            if merged and isinstance(last := merged[-1], CompiledStep) and last.program is step.program:
                moves = last.moves + moves
                merged.pop()
            step = CompiledStep(step.program, moves, **kw)
        merged.append(step)
    return merged
