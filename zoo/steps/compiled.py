"""Steps whose transitions are compiled moves. `zoo.numerics.sweep` says what a move is.

On small data, the Python between two steps costs more than their arithmetic. So neighbouring steps of one `Program`
are fused into one step, which runs all their moves in a compiled loop.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numba
import numpy as np

from zoo.numerics import compiling, sweep
from zoo.numerics.handles import handle_of
from zoo.numerics.jit import entry_point
from zoo.numerics.metropolis import SCALAR_ACCEPTANCE
from zoo.numerics.records import record_type
from zoo.steps.base import DIVERGENCES, Step, Values


@dataclass(frozen=True)
class Move:
    """One compiled move, with the settings that `Program.step` describes."""

    function: Any
    name: str
    variables: Sequence[str] = ()
    scales: np.ndarray = field(default_factory=lambda: np.empty(0))
    target: Any = SCALAR_ACCEPTANCE
    statistic: str = "accept"
    hamiltonian: bool = False
    data: Any = None


@dataclass(frozen=True, eq=False)
class Program:
    """The data and the form of the state that a set of moves share.

    Attributes
    ----------
    data : NamedTuple
        The arrays and numbers that the moves read.
    state : callable
        `state(values)` makes a named tuple of new arrays from the variables' values. Whatever the values are, each
        array must have the same type and be in C order. A scalar is an array of length one. The tuple has an attribute
        or a property for each variable, unless `variables` is given.
    variables : callable, optional
        `variables(draws)` computes the variables from many draws of the state's arrays, given by name.
    repeats : int
        How often the moves are made in one sweep of the whole scheme.
    before, after : sequence of kernels
        Moves without scales that begin and end each run of the program's moves, such as the imputation of missing
        values.
    log_jacobian : callable, optional
        `log_jacobian(data, state)` is what the model's logp has beyond the log density that the moves work with.
    compiles_in_parallel : bool
        Whether other processes may compile the moves. Turn this off if making the data has already compiled most of
        what the moves call, because another process would have to compile all of that again.
    """

    data: Any
    state: Callable[[Values], Any]
    variables: Callable[[Values], Values] | None = None
    repeats: int = 1
    before: Sequence[Any] = ()
    after: Sequence[Any] = ()
    log_jacobian: Callable[[Any, Any], float] | None = None
    compiles_in_parallel: bool = True

    def step(
        self,
        move: Any,
        *variables: str,
        name: str | None = None,
        scales: Any = (),
        target: Any = SCALAR_ACCEPTANCE,
        statistic: str = "accept",
        hamiltonian: bool = False,
        data: Any = None,
    ) -> "CompiledStep":
        """Make the step that runs one move, in the current model.

        Parameters
        ----------
        move : kernel
            It must be importable by its module and name, so that the step can be pickled.
        *variables : str
            The free variables that the move changes.
        name : str, optional
            What the step is called in sampler statistics and checks. By default, the move's name.
        scales : float or array
            The first proposal scale of each Metropolis decision that the move makes.
        target : float or array
            The acceptance rate that the scales are steered to, or nan where a scale does not adapt.
        statistic : str
            A move with scales has the sampler statistic `<statistic>_<name>`, the mean of what it puts in `accepted`.
        hamiltonian : bool
            Whether the move runs HMC, and so also has the statistic `divergences_<name>`.
        data : NamedTuple, optional
            Other data than the program's, of the same types. One compiled move can then serve several steps.
        """
        scales = np.array(scales, dtype=float, ndmin=1)
        settings = Move(move, name or move.__name__, variables, scales, target, statistic, hamiltonian, data)
        return CompiledStep(self, [settings])


class _CompiledLoop(NamedTuple):
    moves: tuple[Any, ...]
    hold: Callable[..., Any]
    run: Callable[..., float]


class MoveLoop:
    """Runs moves in order on a program's states. It needs no PyMC model, so a pilot run can use it too.

    Parameters
    ----------
    program : Program
    moves : sequence of Move
    """

    def __init__(self, program: Program, moves: Sequence[Move]) -> None:
        self.program = program
        before = [Move(function, function.__name__) for function in program.before]
        after = [Move(function, function.__name__) for function in program.after]
        self.moves = [*before, *moves, *after]
        self.scale_starts = np.cumsum([0, *(len(move.scales) for move in self.moves)])
        self.targets = np.concatenate([np.full(len(move.scales), move.target, dtype=float) for move in self.moves])
        self._compiled: _CompiledLoop | None = None
        if len(self.moves) > sweep.MOST_MOVES:
            raise ValueError(f"One compiled loop can run at most {sweep.MOST_MOVES} moves.")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def first_scales(self) -> np.ndarray:
        """Return the scales of all the moves, end to end, as they are before tuning."""
        return np.concatenate([move.scales for move in self.moves])

    def run(
        self, state: Any, scales: np.ndarray, sweeps: int, tuned: int, rng: np.random.Generator
    ) -> tuple[float, np.ndarray]:
        """Make sweeps as `zoo.numerics.sweep.run` does. Return the change in the log density, and the tally."""
        tally = np.zeros((sweep.TALLY_ROWS, len(scales)))
        return self.runner(state, scales, rng)(tally, sweeps, tuned), tally

    def runner(self, state: Any, scales: np.ndarray, rng: np.random.Generator) -> Callable[..., float]:
        """Return `zoo.numerics.sweep.run` for one chain, as a function of the tally, `sweeps` and `tuned`."""
        if self._compiled is None:
            self._compiled = self._compile(state, scales, rng)
        moves, hold, run = self._compiled
        return functools.partial(run, hold(sweep.Chain(moves, self.scale_starts, self.targets, state, scales, rng)))

    def _compile(self, state: Any, scales: np.ndarray, rng: np.random.Generator) -> _CompiledLoop:
        """Compile the moves and the loop. The arguments' types are worked out only here, because that is slow."""
        if numba.config.DISABLE_JIT:
            plain_moves = tuple(sweep.bind(move.function, self._data_of(move)) for move in self.moves)
            return _CompiledLoop(plain_moves, sweep.hold, sweep.run)

        data_type = record_type(numba.typeof(self.program.data))
        scales_type = numba.typeof(scales)
        move_types = (data_type, record_type(numba.typeof(state)), scales_type, scales_type, numba.typeof(rng))
        kernels = [move.function for move in self.moves]
        functions = compiling.first_class_functions(kernels, move_types, self.program.compiles_in_parallel)

        function_type = numba.types.FunctionType(numba.float64(*move_types))
        bind = entry_point(sweep.bind, (function_type, data_type))
        handles = [handle_of(self._data_of(move)) for move in self.moves]
        bound = [bind(function, handle) for function, handle in zip(functions, handles, strict=True)]
        padding = [bound[-1]] * (sweep.MOST_MOVES - len(bound))
        moves = tuple(bound + padding)

        chain_type = numba.typeof(sweep.Chain(moves, self.scale_starts, self.targets, state, scales, rng))
        run_types = (record_type(chain_type), numba.float64[:, ::1], numba.int64, numba.int64)
        return _CompiledLoop(moves, entry_point(sweep.hold, (chain_type,)), entry_point(sweep.run, run_types))

    def _data_of(self, move: Move) -> Any:
        if move.data is None:
            return self.program.data
        if numba.typeof(move.data) != numba.typeof(self.program.data):
            raise TypeError(f"The data of the move '{move.name}' must have the same types as its program's.")
        return move.data


class CompiledStep(Step):
    """A step that runs compiled moves in order.

    Parameters
    ----------
    program : Program
    moves : sequence of Move
    **kwargs
        Passed to `Step`.
    """

    def __init__(self, program: Program, moves: Sequence[Move], **kwargs: Any) -> None:
        self.program = program
        self.moves = list(moves)
        self.loop = MoveLoop(program, moves)
        names = list(dict.fromkeys(name for move in moves for name in move.variables))
        super().__init__(names, name="+".join(move.name for move in moves), **kwargs)

        no_draws = np.zeros((0, sweep.TALLY_ROWS, len(self.loop.targets)))
        self.declare_stats(list(self._statistics(no_draws)))

    def initial_adaptation(self) -> dict[str, Any]:
        return {"scales": self.loop.first_scales(), "count": 0}

    def probe(self, values: Values) -> tuple[Values, float]:
        state = self.program.state(values)
        change = -self._log_jacobian(state)
        moved, moves_change = self._transition(state, values)
        return moved, change + moves_change + self._log_jacobian(state)

    def update(self, values: Values) -> Values:
        return self._transition(self.program.state(values), values)[0]

    def draws(self, values: Values, count: int, thin: int) -> tuple[Values, Values, Values]:
        drawn, _, tallies = self._draw(self.program.state(values), values, count, thin)
        last = {name: draws[-1] for name, draws in drawn.items()}
        return values | last, drawn, self._statistics(tallies)

    def _log_jacobian(self, state: Any) -> float:
        if self.program.log_jacobian is None:
            return 0.0
        return self.program.log_jacobian(self.program.data, state)

    def _transition(self, state: Any, values: Values) -> tuple[Values, float]:
        """Make one draw and keep its statistics. Return the new values and the change in the log density."""
        drawn, change, tallies = self._draw(state, values, count=1, thin=1)
        self.stats = {name: statistic[0] for name, statistic in self._statistics(tallies).items()}
        return {name: draws[0] for name, draws in drawn.items()}, change

    def _draw(self, state: Any, values: Values, count: int, thin: int) -> tuple[Values, float, np.ndarray]:
        """Return the draws by variable, the total change in the log density, and each draw's tally."""
        recorded = self.names
        if self.program.variables is not None:
            recorded = [name for name in state._fields if isinstance(getattr(state, name), np.ndarray)]
        history: dict[str, list[np.ndarray]] = {name: [] for name in recorded}
        tallies = np.zeros((count, sweep.TALLY_ROWS, len(self.loop.targets)))
        total_change = 0.0
        sweeps = thin * self.program.repeats
        run = self.loop.runner(state, self.adaptation["scales"], self.rng)

        for tally in tallies:
            tuned = self.adaptation["count"] if self.tune else -1
            total_change += run(tally, sweeps, tuned)
            if self.tune:
                self.adaptation["count"] += sweeps
            for name, earlier in history.items():
                earlier.append(getattr(state, name).copy())

        drawn = {name: np.array(draws) for name, draws in history.items()}
        if self.program.variables is not None:
            drawn = self.program.variables(drawn)
        shaped = {name: drawn[name].reshape(count, *np.shape(values[name])) for name in self.names}
        return shaped, total_change, tallies

    def _statistics(self, tallies: np.ndarray) -> Values:
        """Return each sampler statistic's value at each draw, from tallies of shape (draw, TALLY_ROWS, scale)."""
        scaled = [k for k, move in enumerate(self.loop.moves) if len(move.scales)]
        if not scaled:
            return {}

        totals = np.add.reduceat(tallies, self.loop.scale_starts[scaled], axis=-1)
        tries = totals[:, sweep.TRIES]
        rates = totals[:, sweep.ACCEPTANCES] / np.where(tries > 0, tries, np.nan)

        statistics = {}
        for column, k in enumerate(scaled):
            move = self.loop.moves[k]
            statistics[f"{move.statistic}_{move.name}"] = rates[:, column]
            if move.hamiltonian:
                statistics[f"{DIVERGENCES}{move.name}"] = totals[:, sweep.DIVERGENCES, column]
        return statistics


def fused(steps: Sequence[Step], **kwargs: Any) -> list[Step]:
    """Return the steps, with each run of compiled steps of one program replaced by a new step that does them all."""
    result: list[Step] = []
    for step in steps:
        if not isinstance(step, CompiledStep):
            result.append(step)
            continue

        moves = step.moves
        previous = result[-1] if result else None
        if isinstance(previous, CompiledStep) and previous.program is step.program:
            moves = previous.moves + moves
            result.pop()
        result.append(CompiledStep(step.program, moves, **kwargs))
    return result
