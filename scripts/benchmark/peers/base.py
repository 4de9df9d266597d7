"""What the benchmark needs of a peer, and nutpie as one."""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
import nutpie
import pymc as pm

from zoo.models.base import Draws, Model

CHAINS = 4
ACCEPTANCES = (0.95, 0.99)  # the targets that a user turns to after divergences


class Sample(NamedTuple):
    draws: Draws  # of the zoo model's variables, with the chains end to end; empty if warm-up took all the time
    seconds: float
    divergences: int = 0
    summary: Any = None  # of every reported quantity, where the run has made one
    warm_up: float = 0.0  # its share of the iterations
    full: bool = False  # there is no room for more draws


type Advance = Callable[[float], Sample]  # runs on to about so many seconds in all, pauses, and gives all its draws


class Peer(Protocol):
    sampler: str
    acceptance: float | None  # the target, if it has been raised

    def started(self, seed: int) -> AbstractContextManager[Advance]:
        """Four chains side by side. Their time includes warm-up, but neither compiling nor the pauses."""

    def shorten_steps(self) -> bool:
        """For the runs that start after this, if they can be shorter."""


class Nutpie:
    """`complete` draws what the model has integrated out, and its time counts."""

    sampler = "nutpie"
    acceptance: float | None = None

    def __init__(
        self,
        model: pm.Model,
        complete: Callable[[Draws, np.random.Generator], Draws] = lambda draws, rng: draws,
        compiling: dict[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        self.compiled = nutpie.compile_pymc_model(model, **compiling or {})
        most = int(np.clip(16_000_000 // self.compiled.n_dim, 1000, 30_000))  # nutpie sets aside memory for them all
        self.complete = complete
        self.settings = {"draws": most, "chains": CHAINS, "cores": CHAINS, "save_warmup": False} | settings

    def shorten_steps(self) -> bool:
        if higher := [target for target in ACCEPTANCES if target > self.settings.get("target_accept", 0.0)]:
            self.acceptance = self.settings["target_accept"] = higher[0]
        return bool(higher)

    def wait(self, running: Any, seconds: float) -> tuple[Any, float]:
        """Let the chains run for at most so long. Return their trace if they have finished, and the time taken."""
        began = time.perf_counter()
        with suppress(TimeoutError):
            return running.wait(timeout=seconds), min(time.perf_counter() - began, seconds)
        return None, seconds

    @contextmanager
    def started(self, seed: int) -> Iterator[Advance]:
        running, spent = (
            nutpie.sample(self.compiled, seed=seed, blocking=False, progress_bar=False, **self.settings),
            0.0,
        )

        def advance(seconds: float) -> Sample:
            nonlocal spent
            running.resume()
            trace, waited = self.wait(running, seconds - spent)
            spent += waited
            if trace is not None:
                return self._sample(trace, spent, seed)._replace(full=True)
            running.pause()
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # of fewer draws than chains
                trace = running.inspect()
            return self._sample(trace, spent, seed)

        try:
            yield advance
        finally:
            with suppress(ValueError):  # it has finished
                running.cancel()

    def _sample(self, trace: Any, spent: float, seed: int) -> Sample:
        """The chains stop together, so some are a little longer. Their last draws are cut, and so is their time."""
        stats = trace["sample_stats"]
        lengths = np.isfinite(stats["logp"].values).sum(axis=1)
        if len(lengths) < CHAINS or (size := lengths.min()) < 20:
            return Sample({}, spent)
        tune = json.loads(stats.attrs["inference_library_settings"])["settings"]["num_tune"]
        steps = np.nan_to_num(stats["n_steps"].values).sum(axis=0)
        spent *= 1 - steps[size:].sum() / (steps.sum() + steps[:size].mean() * tune)
        draws = {name: x.values[:, :size].reshape(-1, *x.shape[2:]) for name, x in trace["posterior"].items()}
        self.complete({name: values[:2] for name, values in draws.items()}, np.random.default_rng(seed))  # compiles
        began = time.perf_counter()
        draws = self.complete(draws, np.random.default_rng(seed))
        divergences = int(stats["diverging"].values[:, :size].sum())
        return Sample(draws, spent + time.perf_counter() - began, divergences, warm_up=tune / (tune + size))


def unchanged(model: Model) -> Nutpie:
    """`model.pymc` itself, without the quantities that are derived afterwards."""
    return Nutpie(model.pymc, compiling={"var_names": [rv.name for rv in model.pymc.free_RVs]})


def normal_logp(x: Any, variance: Any) -> Any:
    return -0.5 * (x**2 / variance + pm.math.log(variance)).sum()
