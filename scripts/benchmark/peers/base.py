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

# The target acceptance rates that a user turns to, one after the other, when a run diverges.
ACCEPTANCES = (0.95, 0.99)

# nutpie sets aside memory for all its draws. A chain gets room for this many numbers, within these bounds on its draws.
NUMBERS_PER_CHAIN = 16_000_000
FEWEST_DRAWS = 1000
MOST_DRAWS = 30_000

# A run counts as still warming up until every chain has this many draws.
FEWEST_JUDGED_DRAWS = 20


class Sample(NamedTuple):
    """The draws of a run so far.

    Attributes
    ----------
    draws : dict of array
        The zoo model's variables, with the chains end to end. It is empty if warm-up took all the time.
    seconds : float
        The time of warm-up and sampling.
    divergences : int
    summary : DataFrame, optional
        The diagnostics of every reported quantity, if the run has computed them.
    warm_up : float
        The share of the iterations that were warm-up.
    full : bool
        Whether the run has no room for more draws.
    """

    draws: Draws
    seconds: float
    divergences: int = 0
    summary: Any = None
    warm_up: float = 0.0
    full: bool = False


# Runs a peer until it has had about this many seconds in all, pauses it, and returns all its draws.
type Advance = Callable[[float], Sample]


class Peer(Protocol):
    """A general-purpose sampler with a model to sample. `acceptance` is its target rate, if that has been raised."""

    sampler: str
    acceptance: float | None

    def started(self, seed: int) -> AbstractContextManager[Advance]:
        """Start four chains side by side. Their time includes warm-up, but neither compiling nor the pauses."""

    def shorten_steps(self) -> bool:
        """Shorten the steps of later runs. Return False if they cannot be shortened further."""


class Nutpie:
    """nutpie's NUTS as a `Peer`.

    Parameters
    ----------
    model : pm.Model
    complete : callable, optional
        Adds draws of the variables that the model has integrated out or transformed. Its time is charged to the peer.
    compiling : dict, optional
        Keywords of `nutpie.compile_pymc_model`.
    **settings
        Keywords of `nutpie.sample`.
    """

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
        self.complete = complete
        draws = int(np.clip(NUMBERS_PER_CHAIN // self.compiled.n_dim, FEWEST_DRAWS, MOST_DRAWS))
        self.settings = {"draws": draws, "chains": CHAINS, "cores": CHAINS, "save_warmup": False} | settings

    def shorten_steps(self) -> bool:
        for target in ACCEPTANCES:
            if target > self.settings.get("target_accept", 0.0):
                self.settings["target_accept"] = target
                self.acceptance = target
                return True
        return False

    def wait(self, running: Any, seconds: float) -> tuple[Any, float]:
        """Let the chains run for at most so long. Return their trace if they have finished, and the time taken."""
        began = time.perf_counter()
        with suppress(TimeoutError):
            return running.wait(timeout=seconds), min(time.perf_counter() - began, seconds)
        return None, seconds

    @contextmanager
    def started(self, seed: int) -> Iterator[Advance]:
        running = nutpie.sample(self.compiled, seed=seed, blocking=False, progress_bar=False, **self.settings)
        spent = 0.0

        def advance(seconds: float) -> Sample:
            nonlocal spent
            running.resume()
            trace, waited = self.wait(running, seconds - spent)
            spent += waited
            if trace is not None:
                return self._sample(trace, spent, seed)._replace(full=True)

            running.pause()
            with warnings.catch_warnings(
                action="ignore", category=UserWarning
            ):  # There may be fewer draws than chains.
                trace = running.inspect()
            return self._sample(trace, spent, seed)

        try:
            yield advance
        finally:
            with suppress(ValueError):  # A run that has finished cannot be cancelled.
                running.cancel()

    def _sample(self, trace: Any, spent: float, seed: int) -> Sample:
        """Cut the chains to the length of the shortest. The peer is not charged for the draws that are cut."""
        stats = trace["sample_stats"]
        lengths = np.isfinite(stats["logp"].values).sum(axis=1)
        if len(lengths) < CHAINS or lengths.min() < FEWEST_JUDGED_DRAWS:
            return Sample({}, spent)
        length = lengths.min()

        # Time is shared out by leapfrog steps. Those of warm-up are not stored, and are estimated from the kept draws.
        tune = json.loads(stats.attrs["inference_library_settings"])["settings"]["num_tune"]
        steps_by_draw = np.nan_to_num(stats["n_steps"].values).sum(axis=0)
        warm_up_steps = steps_by_draw[:length].mean() * tune
        cut_share = steps_by_draw[length:].sum() / (steps_by_draw.sum() + warm_up_steps)
        spent *= 1 - cut_share

        draws = {}
        for name, variable in trace["posterior"].items():
            draws[name] = variable.values[:, :length].reshape(-1, *variable.shape[2:])

        # `complete` is first called on two draws, so that any compiling is not timed.
        self.complete({name: values[:2] for name, values in draws.items()}, np.random.default_rng(seed))
        began = time.perf_counter()
        draws = self.complete(draws, np.random.default_rng(seed))
        spent += time.perf_counter() - began

        divergences = int(stats["diverging"].values[:, :length].sum())
        return Sample(draws, spent, divergences, warm_up=tune / (tune + length))


def unchanged(model: Model) -> Nutpie:
    """Return `model.pymc` itself as a peer. Its deterministic variables are derived afterwards, untimed."""
    return Nutpie(model.pymc, compiling={"var_names": [rv.name for rv in model.pymc.free_RVs]})


def normal_logp(x: Any, variance: Any) -> Any:
    """Return the log density of independent normals with mean 0, up to a constant."""
    return -0.5 * (x**2 / variance + pm.math.log(variance)).sum()
