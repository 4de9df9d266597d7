"""One chain, advanced a stretch at a time from a state that is plain text.

The steps are those that `pm.sample` would be given. They are driven from here because PyMC cannot resume a chain.
Draws are made in blocks, each from the state that the last block left, so they do not depend on where a run pauses.
"""

import time
import zlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace, vectorize_graph

from zoo.errors import InputError
from zoo.models.base import Draws, Model
from zoo.steps.base import Step, Values
from zoo.steps.compound import Sweeps
from zoo.steps.nuts import NutsStep
from zoo.workflow.process import one_thread_at_a_time, single_threaded_blas
from zoo.workflow.sampling import encoding
from zoo.workflow.sampling.state import BLOCK, LEAST_ROUNDED_SIZE, STEPS_REVISION, Chain, Columns


class Order(NamedTuple):
    """An order to advance a chain until it has `tune` warm-up draws and `draws` others, or for about `seconds`."""

    chain: Chain
    tune: int
    draws: int
    thin: int
    seconds: float


@one_thread_at_a_time()
def deriver(model: pm.Model, names: list[str]) -> Callable[[Values], Values]:
    """Make the function that computes deterministic variables for many draws at once.

    Parameters
    ----------
    model : pm.Model
    names : list of str
        The deterministic variables.

    Returns
    -------
    callable
        It takes the free variables' draws by name, each of shape (draw, ...), and gives those of `names` likewise.
    """
    free_rvs = model.free_RVs
    points = [rv.type() for rv in free_rvs]
    batches = [pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in free_rvs]

    outputs = clone_replace([model[name] for name in names], dict(zip(free_rvs, points, strict=True)))
    graph = FunctionGraph(points, outputs, clone=False)
    for node in graph.toposort():
        if isinstance(node.op, ViewOp):  # It only names a variable, and would be run for one draw at a time.
            graph.replace(node.outputs[0], node.inputs[0])
    batched_outputs = vectorize_graph(graph.outputs, dict(zip(points, batches, strict=True)))

    # These few operations on whole batches are not worth seconds of compiling.
    function = pytensor.function(batches, batched_outputs, mode="FAST_COMPILE", on_unused_input="ignore")

    def derive(draws: Values) -> Values:
        derived = function(*(draws[rv.name] for rv in free_rvs))
        return dict(zip(names, derived, strict=True))

    return derive


def _state_layout(state: Any) -> Any:
    """Describe what a saved state must share with a scheme to be of use to the scheme."""
    parts = [_state_layout(part) for part in getattr(state, "part_states", ())]
    return state.var_names, list(state.adaptation), np.shape(state.adaptation.get("scales")), parts


def _concatenate(blocks: list[Values], count: int) -> Values:
    """Join blocks of draws, and keep the first `count` draws."""
    return {name: np.concatenate([block[name] for block in blocks])[:count] for name in blocks[0]}


def _damaged(error: Exception) -> InputError:
    return InputError(f"The saved chains are damaged ({error!r}). Fit again.")


class Stepper:
    """Starts and advances any chain of one model. A worker is sent the model, and builds the steps for itself.

    Parameters
    ----------
    model : Model
    sampler : {"gibbs", "paper", "nuts"}
    """

    def __init__(self, model: Model, sampler: str) -> None:
        self.model = model
        self.sampler = sampler

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "sampler": self.sampler}

    @cached_property
    def step(self) -> Step:
        """One whole sweep."""
        if self.sampler == "nuts":
            return NutsStep(self.model.pymc, self.model.initvals(1, seed=0)[0], self.model.for_nuts())
        return Sweeps(self.model.steps(self.sampler), model=self.model.pymc)

    @cached_property
    def derive(self) -> Callable[[Values], Values]:
        """The `deriver` of the deterministic variables that a run stores."""
        model = self.model.pymc
        return deriver(model, [name for name in self.model.stored if model[name] not in model.free_RVs])

    @cached_property
    def _n_observations(self) -> int:
        return len(self.model.observations)

    def begin(self, seed: np.random.SeedSequence) -> Chain:
        """Start a chain from dispersed values."""
        start_rng, step_rng = np.random.default_rng(seed).spawn(2)
        self.step.setup_chain(step_rng, tune=1, draws=1)
        return Chain(self._encode(self.model.start(start_rng)))

    def adopt(self, chain: Chain, steps_revision: int) -> Chain:
        """Make a saved chain fit today's steps. A chain of other steps keeps its values and draws, and warms up again.

        Raises
        ------
        InputError
            If the chain's state is damaged.
        """
        if self._suits_steps(chain, steps_revision):
            return chain

        rng = np.random.default_rng(zlib.crc32(chain.state.encode()))
        values = self.model.start(rng)  # It supplies any auxiliary values that the other steps did not have.
        try:
            saved_values, _ = encoding.decode(chain.state, classes=None)
            for name in values.keys() & saved_values.keys():
                values[name] = saved_values[name]
            for rv in self.model.pymc.free_RVs:
                values[rv.name] = saved_values[rv.name]
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise _damaged(error) from None

        self.step.setup_chain(rng, tune=1, draws=1)
        return Chain(self._encode(values), warmed=0, drawn=chain.drawn)

    def sample_of(self, chain: Chain, count: int) -> Columns:
        """Make a few throwaway draws, of one sweep each."""
        _, draws, stats = self.step.draws(self._restore(chain), count, 1)
        return self._to_columns(draws, stats)

    def advance(self, order: Order) -> tuple[Chain, Columns]:
        """Carry out an order.

        Returns
        -------
        chain : Chain
            The chain after its last whole block. A final block that is only partly wanted leaves no mark on the chain,
            so a longer run makes the same draws.
        columns : dict of ndarray, shape (draw, ...)
            The new draws, if the warm-up is over.
        """
        deadline = time.perf_counter() + order.seconds
        values = self._restore(order.chain)
        warmed = order.chain.warmed
        drawn = order.chain.drawn
        state_before_partial_block = None
        draw_blocks = []
        stat_blocks = []

        while drawn < order.draws and state_before_partial_block is None:
            if warmed < order.tune:
                count = min(BLOCK, order.tune - warmed)
                values, _, _ = self.step.draws(values, count, order.thin)
                warmed += count
            else:
                self.step.stop_tuning()
                if drawn + BLOCK > order.draws:
                    state_before_partial_block = self._encode(values)
                else:
                    drawn += BLOCK
                values, draws, stats = self.step.draws(values, BLOCK, order.thin)
                draw_blocks.append(draws)
                stat_blocks.append(stats)

            if time.perf_counter() > deadline:
                break

        chain = Chain(state_before_partial_block or self._encode(values), warmed, drawn)
        if not draw_blocks:
            return chain, {}
        wanted = order.draws - order.chain.drawn
        return chain, self._to_columns(_concatenate(draw_blocks, wanted), _concatenate(stat_blocks, wanted))

    def _suits_steps(self, chain: Chain, steps_revision: int) -> bool:
        if steps_revision != STEPS_REVISION:
            return False
        try:
            _, state = self._decode(chain)
        except InputError:
            return False
        return _state_layout(state) == _state_layout(self.step.sampling_state)

    def _encode(self, values: Values) -> str:
        return encoding.encode((values, self.step.sampling_state))

    def _decode(self, chain: Chain) -> tuple[Values, Any]:
        try:
            values, state = encoding.decode(chain.state, encoding.classes_in(self.step.sampling_state))
        except (ValueError, KeyError, TypeError) as error:
            raise _damaged(error) from None
        return values, state

    def _restore(self, chain: Chain) -> Values:
        """Put the steps in the chain's state, and return the chain's values."""
        values, state = self._decode(chain)
        self.step.sampling_state = state
        return values

    def _to_columns(self, draws: Values, stats: Values) -> Columns:
        free = {rv.name: draws[rv.name].astype(rv.dtype, copy=False) for rv in self.model.pymc.free_RVs}
        with np.errstate(all="ignore"):
            variables = free | self.derive(free)
            variables |= {name: self._rounded_if_large(values) for name, values in free.items()}

        columns = {f"posterior/{name}": variables[name] for name in self.model.stored}
        for name, values in stats.items():
            columns[f"sample_stats/{name}"] = values
        return columns

    def _rounded_if_large(self, draws: np.ndarray) -> np.ndarray:
        """Round to single precision a variable that has a value for each of many observations."""
        if draws.dtype == np.float64 and LEAST_ROUNDED_SIZE <= self._n_observations <= draws[0].size:
            return draws.astype(np.float32).astype(np.float64)
        return draws


@one_thread_at_a_time()
def throwaway_draws(model: Model, count: int) -> Draws:
    """Make a few draws, so that the tables and scores can be tried out before the real sampling."""
    stepper = Stepper(model, "gibbs")
    with single_threaded_blas():
        chain = stepper.begin(np.random.SeedSequence(0))
        columns = stepper.sample_of(chain, count)
    return {name: columns[f"posterior/{name}"] for name in model.stored}
