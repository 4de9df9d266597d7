"""One chain, advanced a stretch at a time from a state that is plain text.

The steps are those that `pm.sample` would be given. They are driven from here because PyMC cannot resume a chain.
Draws are made in blocks of `BLOCK`, each from the state that the last one left, so they do not depend on where
a run pauses.
"""

import time
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace, vectorize_graph

from zoo.errors import InputError
from zoo.models.base import Model
from zoo.steps.base import Step, Values
from zoo.steps.compound import Sweeps
from zoo.steps.nuts import NutsStep
from zoo.workflow import encoding
from zoo.workflow.state import BLOCK, Chain, Columns


class Order(NamedTuple):
    """Go on until `tune` warm-up draws and `draws` others are made, or for about `seconds`."""

    chain: Chain
    tune: int
    draws: int
    thin: int
    seconds: float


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
    def _derived(self) -> tuple[list[str], Any]:
        """The stored quantities that are not free variables, and a function that gives them for a block."""
        model, free = self.model.pymc, self.model.pymc.free_RVs
        names = [name for name in self.model.stored if model[name] not in free]
        points = [rv.type() for rv in free]
        blocks = [pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in free]
        outputs = clone_replace([model[name] for name in names], dict(zip(free, points, strict=True)))
        many = vectorize_graph(outputs, dict(zip(points, blocks, strict=True)))
        # These few operations on whole blocks are not worth seconds of compiling.
        return names, pytensor.function(blocks, many, mode="FAST_COMPILE", on_unused_input="ignore")

    def begin(self, seed: np.random.SeedSequence) -> Chain:
        start_rng, rng = np.random.default_rng(seed).spawn(2)
        self.step.setup_chain(rng, 1, 1)
        return Chain(encoding.encode((self.model.start(start_rng), self.step.sampling_state)))

    def _restore(self, chain: Chain) -> Values:
        try:
            values, state = encoding.decode(chain.state, set(encoding.classes_in(self.step.sampling_state)))
            self.step.sampling_state = state
        except (ValueError, KeyError, TypeError, AssertionError) as error:
            raise InputError(
                f"The saved chains are damaged, or come from another version of the sampler ({error!r}). Fit again."
            ) from None
        return values

    def _columns(self, values: Values, stats: Values) -> Columns:
        names, derive = self._derived
        free = {rv.name: values[rv.name].astype(rv.dtype, copy=False) for rv in self.model.pymc.free_RVs}
        with np.errstate(all="ignore"):
            found = free | dict(zip(names, derive(*free.values()), strict=True))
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
        values, blocks, state = self._restore(order.chain), list[Columns](), None
        while drawn < order.draws and state is None:
            if warmed < order.tune:
                count = min(BLOCK, order.tune - warmed)
                values, warmed = step.draws(values, count, order.thin)[0], warmed + count
            else:
                step.stop_tuning()
                if (count := min(BLOCK, order.draws - drawn)) < BLOCK:
                    state = encoding.encode((values, step.sampling_state))
                values, *made = step.draws(values, BLOCK, order.thin)
                blocks.append({name: column[:count] for name, column in self._columns(*made).items()})
                drawn += BLOCK * (state is None)
            if time.perf_counter() - began > order.seconds:
                break
        chain = Chain(state or encoding.encode((values, step.sampling_state)), warmed, drawn)
        return chain, {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]} if blocks else {}
