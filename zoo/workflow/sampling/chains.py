"""One chain, advanced a stretch at a time from a state that is plain text.

The steps are those that `pm.sample` would be given. They are driven from here because PyMC cannot resume a chain.
Draws are made in blocks of `BLOCK`, each from the state that the last one left, so they do not depend on where
a run pauses.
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
from threadpoolctl import threadpool_limits

from zoo.errors import InputError
from zoo.models.base import Draws, Model
from zoo.numerics.laplace import Mode
from zoo.steps.base import Step, StepState, Values
from zoo.steps.compound import Sweeps, SweepsState
from zoo.steps.nuts import NutsStep
from zoo.workflow.sampling import encoding
from zoo.workflow.sampling.state import BLOCK, Chain, Columns

SAVED_CLASSES = (StepState, SweepsState, Mode)  # any of them may be in a state that other steps left


class Order(NamedTuple):
    """Go on until `tune` warm-up draws and `draws` others are made, or for about `seconds`."""

    chain: Chain
    tune: int
    draws: int
    thin: int
    seconds: float


def deriver(model: pm.Model, names: list[str]) -> Callable[[Values], Values]:
    """A function from many draws of the free variables to those of the deterministic variables `names`."""
    free = model.free_RVs
    points = [rv.type() for rv in free]
    blocks = [pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in free]
    outputs = clone_replace([model[name] for name in names], dict(zip(free, points, strict=True)))
    graph = FunctionGraph(points, outputs, clone=False)
    for node in graph.toposort():
        if isinstance(node.op, ViewOp):  # it only names a variable, and would be run for one draw at a time
            graph.replace(node.outputs[0], node.inputs[0])
    many = vectorize_graph(graph.outputs, dict(zip(points, blocks, strict=True)))
    # These few operations on whole blocks are not worth seconds of compiling.
    function = pytensor.function(blocks, many, mode="FAST_COMPILE", on_unused_input="ignore")
    return lambda draws: dict(zip(names, function(*(draws[rv.name] for rv in free)), strict=True))


def _layout(state: Any) -> Any:
    """What a saved state must share with a scheme to be of use to it."""
    parts = [_layout(part) for part in getattr(state, "part_states", ())]
    return state.var_names, list(state.adaptation), np.shape(state.adaptation.get("scales")), parts


class Stepper:
    def __init__(self, model: Model, sampler: str) -> None:
        self.model, self.sampler = model, sampler

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "sampler": self.sampler}

    @cached_property
    def step(self) -> Step:
        if self.sampler == "nuts":
            return NutsStep(self.model.pymc, self.model.initvals(1, seed=0)[0])
        return Sweeps(self.model.steps(self.sampler), model=self.model.pymc)

    @cached_property
    def derive(self) -> Callable[[Values], Values]:
        model = self.model.pymc
        return deriver(model, [name for name in self.model.stored if model[name] not in model.free_RVs])

    def begin(self, seed: np.random.SeedSequence) -> Chain:
        start_rng, rng = np.random.default_rng(seed).spawn(2)
        self.step.setup_chain(rng, 1, 1)
        return Chain(encoding.encode((self.model.start(start_rng), self.step.sampling_state)))

    def _decoded(self, chain: Chain) -> tuple[Values, Any]:
        try:
            return encoding.decode(chain.state, {*encoding.classes_in(self.step.sampling_state), *SAVED_CLASSES})
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"The saved chains are damaged ({error!r}). Fit again.") from None

    def current(self, chain: Chain) -> Chain:
        """A chain that another release's steps made keeps its values and its draws, and warms up again."""
        values, state = self._decoded(chain)
        if self.sampler == "nuts" or _layout(state) == _layout(self.step.sampling_state):
            return chain
        self.step.setup_chain(np.random.default_rng(zlib.crc32(chain.state.encode())), 1, 1)
        return Chain(encoding.encode((values, self.step.sampling_state)), 0, chain.drawn)

    def _restore(self, chain: Chain) -> Values:
        values, self.step.sampling_state = self._decoded(chain)
        return values

    def _columns(self, values: Values, stats: Values) -> Columns:
        free = {rv.name: values[rv.name].astype(rv.dtype, copy=False) for rv in self.model.pymc.free_RVs}
        with np.errstate(all="ignore"):
            found = free | self.derive(free)
        return {f"posterior/{name}": found[name] for name in self.model.stored} | {
            f"sample_stats/{name}": column for name, column in stats.items()
        }

    def sample_of(self, chain: Chain, count: int) -> Columns:
        """A few throwaway draws, of one sweep each."""
        return self._columns(*self.step.draws(self._restore(chain), count, 1)[1:])

    def advance(self, order: Order) -> tuple[Chain, Columns]:
        """The chain as it then is, and its new draws. A last, partial block is given but leaves no mark on the
        chain, so a longer run makes the same draws."""
        (_, warmed, drawn), step, began = order.chain, self.step, time.perf_counter()
        values, blocks, state = self._restore(order.chain), list[list[Values]](), None
        while drawn < order.draws and state is None:
            if warmed < order.tune:
                count = min(BLOCK, order.tune - warmed)
                values, warmed = step.draws(values, count, order.thin)[0], warmed + count
            else:
                step.stop_tuning()
                if order.draws - drawn < BLOCK:
                    state = encoding.encode((values, step.sampling_state))
                values, *made = step.draws(values, BLOCK, order.thin)
                blocks.append(made)
                drawn += BLOCK * (state is None)
            if time.perf_counter() - began > order.seconds:
                break
        chain, wanted = Chain(state or encoding.encode((values, step.sampling_state)), warmed, drawn), order.draws
        joined = [
            {name: np.concatenate([own[name] for own in group])[: wanted - order.chain.drawn] for name in group[0]}
            for group in zip(*blocks, strict=True)
        ]
        return chain, self._columns(*joined) if joined else {}


def throwaway_draws(model: Model, count: int) -> Draws:
    """Draws with which to try out what follows the sampling, before it."""
    stepper = Stepper(model, "gibbs")
    with threadpool_limits(1):
        columns = stepper.sample_of(stepper.begin(np.random.SeedSequence(0)), count)
    return {name: columns[f"posterior/{name}"] for name in model.stored}
