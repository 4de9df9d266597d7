"""What the benchmark needs of a peer, and nutpie as one."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
import nutpie
import pymc as pm

from zoo.models.base import Draws

CHAINS = 4


class Sample(NamedTuple):
    draws: Draws  # of the zoo model's variables, with the chains end to end; empty if warm-up took all the time
    seconds: float
    divergences: int = 0
    summary: Any = None  # of every reported quantity, where the run has made one


class Peer(Protocol):
    sampler: str

    def sample(self, seed: int, seconds: float) -> Sample:
        """Four chains side by side for about `seconds`, warm-up included and compiling not."""


class Nutpie:
    """`complete` draws what the model has integrated out, and its time counts."""

    sampler = "nutpie"

    def __init__(
        self,
        model: pm.Model,
        complete: Callable[[Draws, np.random.Generator], Draws] = lambda draws, rng: draws,
        **settings: Any,
    ) -> None:
        self.compiled, self.complete, self.settings = nutpie.compile_pymc_model(model), complete, settings

    def sample(self, seed: int, seconds: float) -> Sample:
        most = int(np.clip(16_000_000 // self.compiled.n_dim, 1000, 15_000))  # nutpie sets aside memory for them all
        how = {"draws": most, "chains": CHAINS, "cores": CHAINS, "save_warmup": False} | self.settings
        began, trace = time.perf_counter(), None
        running = nutpie.sample(self.compiled, seed=seed, blocking=False, progress_bar=False, **how)
        with suppress(TimeoutError):
            trace = running.wait(timeout=seconds)
        spent = min(time.perf_counter() - began, seconds)
        trace = running.abort() if trace is None else trace
        # The chains stop together, so some are a little longer. Their last draws are cut, and so is their time.
        lengths = np.isfinite(trace["sample_stats"]["logp"].values).sum(axis=1)
        if len(lengths) < CHAINS or (size := lengths.min()) < 20:
            return Sample({}, spent)
        steps = np.nan_to_num(trace["sample_stats"]["n_steps"].values).sum(axis=0)
        spent *= 1 - steps[size:].sum() / (steps.sum() + steps[:size].mean() * how.get("tune", 400))
        draws = {name: x.values[:, :size].reshape(-1, *x.shape[2:]) for name, x in trace["posterior"].items()}
        self.complete({name: values[:2] for name, values in draws.items()}, np.random.default_rng(seed))  # compiles
        began = time.perf_counter()
        draws = self.complete(draws, np.random.default_rng(seed))
        divergences = int(trace["sample_stats"]["diverging"].values[:, :size].sum())
        return Sample(draws, spent + time.perf_counter() - began, divergences)


def normal_logp(x: Any, variance: Any) -> Any:
    return -0.5 * (x**2 / variance + pm.math.log(variance)).sum()
