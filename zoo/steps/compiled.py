"""Steps whose transitions are compiled moves. Neighbours in a scheme fuse into one compiled loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, cast

import numba
import numpy as np

from zoo.numerics import late
from zoo.numerics.sweep import Schedule
from zoo.steps.base import Step, Values
from zoo.steps.metropolis import SCALAR_ACCEPTANCE


@dataclass(frozen=True)
class Move:
    index: int
    name: str
    variables: Sequence[str]
    scales: np.ndarray = field(default_factory=lambda: np.empty(0))
    target: Any = SCALAR_ACCEPTANCE  # or one for each scale; nan where nothing adapts
    records: str = "accept"


def schedule_of(moves: Sequence[Move]) -> Schedule:
    starts = np.cumsum([0, *(len(move.scales) for move in moves)])
    targets = np.concatenate([np.full(len(move.scales), move.target) for move in moves])
    return Schedule(np.array([move.index for move in moves]), starts, targets)


@dataclass(frozen=True, eq=False)
class Program:
    """A module of compiled moves, bound to one model's data. See `zoo.numerics.sweep` for what a move is.

    The module has a list `MOVES` and a kernel `run` made from `compose(MOVES)`. `state(values)` gives a
    named tuple of new arrays, with an attribute for each variable; scalars are arrays of length one. Whatever the
    values, each array must have the same type and be in C order. Or the state is one vector: `run` then
    fills the later rows of an array of them, and `unpack` gives the variables from those.
    """

    module: str
    data: Any
    state: Callable[[Values], Any]
    unpack: Callable[[np.ndarray], Values] | None = None
    repeats: int = 1  # how often its moves are made in one sweep of the scheme

    def step(
        self, move: Any, *variables: str, scales: Any = (), target: Any = SCALAR_ACCEPTANCE, counts: str | None = None
    ) -> "CompiledStep":
        """The step that runs one move, in the current model. A move that `counts` something records that instead."""
        index = import_module(self.module).MOVES.index(move)
        if counts:
            return CompiledStep(self, [Move(index, move.__name__, variables, np.ones(1), np.nan, counts)])
        return CompiledStep(
            self, [Move(index, move.__name__, variables, np.array(scales, dtype=float, ndmin=1), target)]
        )


class CompiledStep(Step):
    """Runs `moves` in order."""

    def __init__(self, program: Program, moves: Sequence[Move], **kw: Any) -> None:
        self.program, self.moves, self._entry = program, list(moves), cast(Any, None)
        names = list(dict.fromkeys(name for move in moves for name in move.variables))
        super().__init__(names, name="+".join(move.name for move in moves), **kw)
        self.schedule = schedule_of(moves)
        starts = self.schedule.starts
        self.first_scales = {
            f"{m.records}_{m.name}": start for m, start in zip(moves, starts, strict=False) if len(m.scales)
        }
        self.declare_stats(list(self.first_scales))

    def initial_adaptation(self) -> dict[str, Any]:
        return {"scales": np.concatenate([move.scales for move in self.moves]), "count": 0}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_entry": None}

    def _sweep(self, state: Any, thin: int, count: int = 1) -> tuple[float, np.ndarray]:
        """Numba would work out the arguments' types at every call, which for these tuples of arrays takes longer
        than a small model's sweep."""
        adaptation, sweeps = self.adaptation, thin * self.program.repeats
        tuned = adaptation["count"] if self.tune else -1
        arguments = self.schedule, sweeps, tuned, adaptation["scales"], self.program.data, state, self.rng
        if self._entry is None:
            module = import_module(self.program.module)
            self._entry, idle = module.run, (m for k, m in enumerate(module.MOVES) if k not in self.schedule.moves)
            if hasattr(self._entry, "compile"):  # not under NUMBA_DISABLE_JIT
                with late.unforeseen(idle):
                    self._entry = self._entry.compile(tuple(map(numba.typeof, arguments)))
        adaptation["count"] += count * sweeps * self.tune
        return self._entry(*arguments)

    def _drawn(self, values: Values, count: int, thin: int) -> tuple[Values, float, np.ndarray]:
        """The draws by variable, the change in the log density, and each draw's tally."""
        state = self.program.state(values)
        if self.program.unpack is not None:
            change, tallies = self._sweep(points := np.tile(state, (count + 1, 1)), thin, count)
            drawn = self.program.unpack(points[1:])
        else:
            change, tallies = 0.0, np.empty((count, 2, len(self.schedule.targets)))
            drawn = {name: np.repeat(getattr(state, name)[None], count, axis=0) for name in self.names}
            for k in range(count):
                change, tallies[k] = self._sweep(state, thin)
                for name, own in drawn.items():
                    own[k] = getattr(state, name)  # it may be a property, worked out from the fields
        return {name: drawn[name].reshape(count, *np.shape(values[name])) for name in self.names}, change, tallies

    def _rates(self, tally: np.ndarray) -> Values:
        """Each move's statistic, from (..., 2, scale) sums and tries."""
        if not self.first_scales:
            return {}
        sums = np.add.reduceat(tally, list(self.first_scales.values()), axis=-1)
        rates = sums[..., 0, :] / np.where(sums[..., 1, :] > 0, sums[..., 1, :], np.nan)
        return dict(zip(self.first_scales, rates.T, strict=True))

    def probe(self, values: Values) -> tuple[Values, float]:
        drawn, change, tallies = self._drawn(values, 1, 1)
        self.stats = self._rates(tallies[0])
        return {name: own[0] for name, own in drawn.items()}, change

    def draws(self, values: Values, count: int, thin: int) -> tuple[Values, Values, Values]:
        drawn, _, tallies = self._drawn(values, count, thin)
        return values | {name: own[-1] for name, own in drawn.items()}, drawn, self._rates(tallies)


def fused(steps: Sequence[Step], **kw: Any) -> list[Step]:
    """`steps` with each run of compiled steps of one program replaced by a new step that does them all."""
    merged: list[Step] = []
    for step in steps:
        if isinstance(step, CompiledStep):
            moves = step.moves
            if merged and isinstance(last := merged[-1], CompiledStep) and last.program is step.program:
                moves = last.moves + moves
                merged.pop()
            step = CompiledStep(step.program, moves, **kw)
        merged.append(step)
    return merged
