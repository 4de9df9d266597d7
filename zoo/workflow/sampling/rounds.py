"""Sampling in rounds, until the draws are enough.

After each round the draws are diagnosed. If they fall short, the run either doubles in length or, to keep its memory
bounded, drops every other draw and goes on at twice the spacing. The rule looks at the draws alone and never at a
clock, so the result depends only on the seed.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numba.core import event

from zoo.errors import InputError, counted
from zoo.io.limits import require_memory
from zoo.models.base import Model
from zoo.workflow.process import one_thread_at_a_time, single_threaded_blas
from zoo.workflow.sampling import diagnostics
from zoo.workflow.sampling.chains import Order, Stepper
from zoo.workflow.sampling.compiling import with_helpers
from zoo.workflow.sampling.executor import open_pool
from zoo.workflow.sampling.interrupts import StopRequest, run_unless, stop_on_signal
from zoo.workflow.sampling.pools import InProcessPool, Outcome, Pool
from zoo.workflow.sampling.progress import stage, tell
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.sampling.state import BLOCK, STEPS_REVISION, Columns, Progress
from zoo.workflow.sampling.time_limit import set_up_within
from zoo.workflow.sampling.trace import to_datatree

# `save(progress, urgent)` is called whenever there is more to save.
type Saver = Callable[[Progress, bool], None]

# How long a worker advances a chain before it reports back.
STRETCH_SECONDS = 1.0

# A short first round may double up to this many draws a chain, and this many bytes in all, before it is thinned.
FULL_SIZE = 1000
FULL_BYTES = 200_000_000

# Above this R-hat the chains disagree, so their oldest draws may still remember the start and a fifth are dropped.
_AGREEING_RHAT = 1.02

# The most time to spend on making draws to show, for a run that is stopped in its warm-up.
_WINDING_UP_SECONDS = 1.0

# A block of draws that is still unfinished this long after the time limit is given up.
_OVERRUN_SECONDS = 1.0

# An open-ended round is a multiple of this size, so that four fifths of the round still halve into whole blocks.
_ROUND_MULTIPLE = 10 * BLOCK


class Sampled(NamedTuple):
    """The result of sampling."""

    idata: xr.DataTree
    summary: pd.DataFrame
    progress: Progress | None  # from which the run can be extended, unless it was cut short


class _CompilerPasses(event.Listener):
    """Brings the compiler back to the project's code at each pass, so that a deferred Ctrl-C is raised there."""

    def on_start(self, compiler_pass: event.Event) -> None:
        pass

    def on_end(self, compiler_pass: event.Event) -> None:
        pass


class Sampler:
    """Runs the chains of one model.

    Parameters
    ----------
    model : Model
    sampling : Sampling
    talk : bool
        Whether to show progress.
    save : callable, optional
        ``save(progress, urgent)`` writes a checkpoint.
    stoppable : bool
        Whether Ctrl-C and SIGTERM end the sampling with the draws so far, instead of raising.
    began : float, optional
        The moment from which the time limit counts, on the clock of `time.perf_counter`. The default is now.
    """

    def __init__(
        self,
        model: Model,
        sampling: Sampling,
        talk: bool = False,
        save: Saver | None = None,
        stoppable: bool = False,
        began: float | None = None,
    ) -> None:
        self.model = model
        self.sampling = sampling
        self.talk = talk
        self.stoppable = stoppable
        self._save = save
        self._stepper = Stepper(model, sampling.sampler)

        self._deadline = (began or time.perf_counter()) + sampling.seconds_allowed
        self._timed_until = 0.0  # the moment up to which `Progress.seconds` has been counted
        self._bytes_per_draw = 0  # of all the chains together
        self._filled: list[int] = []  # each chain's stored draws, including a final partial block

    def run(self, progress: Progress | None = None) -> Sampled:
        """Sample, from the beginning or from the `progress` of an earlier command."""
        progress = self._set_up(progress)

        cores = min(self.sampling.cores, self.sampling.chains)
        with stop_on_signal(self.stoppable) as stop, open_pool(self._stepper, cores, self.sampling.scheduler) as pool:
            while True:
                stopped_by = self._run_round(pool, progress, stop)
                if stopped_by is not None:
                    break

                idata = to_datatree(self.model, progress, progress.columns)
                verdict = self.review(progress, idata["posterior"])
                if verdict is not None:
                    stopped_by, summary = verdict
                    idata["posterior"].attrs["stopped_by"] = stopped_by
                    return Sampled(idata, summary, progress)

        idata = to_datatree(self.model, progress, self._draws_so_far(progress))
        idata["posterior"].attrs["stopped_by"] = stopped_by
        return Sampled(idata, self.summary(idata["posterior"]), progress=None)

    @one_thread_at_a_time()
    def summary(self, posterior: xr.DataTree) -> pd.DataFrame:
        """Summarise every reported quantity."""
        return diagnostics.summarise(posterior, self.model.reported, self.sampling.cores, self.talk)

    @one_thread_at_a_time()
    @stage("Checking convergence")
    def review(self, progress: Progress, posterior: xr.DataTree) -> tuple[str, pd.DataFrame] | None:
        """Give the reason to stop after a round, with the summary, or else set `progress` for another round."""
        sampling = self.sampling
        if sampling.draws is not None or sampling.chains < 2:
            return "draws", self.summary(posterior)

        # A few slow quantities usually show, far more cheaply than the whole summary, that the run must go on.
        slowest = diagnostics.summarise_slowest(posterior, self.model.reported)
        failing = diagnostics.failing(slowest, sampling.target_ess)
        if failing.empty:
            summary = self.summary(posterior)
            failing = diagnostics.failing(summary, sampling.target_ess)
            if failing.empty:
                return "convergence", summary

        if self._should_grow(progress, slowest):
            try:
                self._require_memory(2 * progress.size)
            except InputError:
                return "memory", self.summary(posterior)
            progress.grow(2 * progress.size)
        else:
            chains_agree = slowest["r_hat"].max() <= _AGREEING_RHAT
            progress.halve(forget=0 if chains_agree else progress.size // 5)

        if self.talk:
            tell(self._describe_round(progress, failing))
        return None

    def _describe_round(self, progress: Progress, failing: pd.DataFrame) -> str:
        """Say how far the run has got. Needing another round is routine, so no quantity is singled out."""
        ess = diagnostics.least_ess(failing).min()
        if ess < self.sampling.target_ess:
            state = f"the effective sample size is {ess:,.0f}, and the target is {self.sampling.target_ess:,}"
        else:
            state = f"R-hat is {failing['r_hat'].max():.3f}, and the target is {diagnostics.MOST_RHAT}"
        return f"Sampling continues: after {progress.seconds:.0f} s {state}."

    def _should_grow(self, progress: Progress, slowest: pd.DataFrame) -> bool:
        """Tell whether to keep more draws, because thinning would waste a short run or gain nothing."""
        r_hat = slowest["r_hat"].max()
        doubled = 2 * progress.size
        if r_hat <= _AGREEING_RHAT and doubled <= FULL_SIZE and doubled * self._bytes_per_draw < FULL_BYTES:
            return True

        total_draws = self.sampling.chains * progress.size
        nearly_independent = r_hat <= diagnostics.MOST_RHAT and diagnostics.least_ess(slowest).min() > total_draws / 2
        return nearly_independent and total_draws < 4 * self.sampling.target_ess

    @one_thread_at_a_time()
    def _set_up(self, progress: Progress | None) -> Progress:
        """Start or adopt the chains and compile the steps, once here instead of in every worker."""
        with (
            stage("Setting up the sampler"),
            single_threaded_blas(),
            with_helpers(self.sampling.cores, self.talk),
            event.install_listener("numba:run_pass", _CompilerPasses()),
        ):
            _ = self._stepper.derive
            (progress, trial_draw), seconds = set_up_within(self._deadline, partial(self._ready_chains, progress))

        # Starting the chains counts as sampling time. Building the model, compiling and waiting for helpers do not.
        progress.seconds += seconds
        self._timed_until = time.perf_counter()

        # Other steps may have had statistics that today's lack.
        progress.columns = {name: values for name, values in progress.columns.items() if name in trial_draw}
        self._bytes_per_draw = self.sampling.chains * sum(values.nbytes for values in trial_draw.values())

        size = self.sampling.draws
        if size is None:
            least = max(progress.size, self.model.effort(self.sampling.sampler).draws)
            size = math.ceil(least / _ROUND_MULTIPLE) * _ROUND_MULTIPLE
        self._require_memory(size)
        if size > progress.size:
            progress.grow(size)

        self._checkpoint(progress, urgent=True)
        return progress

    def _ready_chains(self, progress: Progress | None) -> tuple[Progress, Columns]:
        """Start or adopt the chains. Return them with one throwaway draw, which is made to compile the steps."""
        if progress is None:
            progress = self._start_chains()
        else:
            self._adopt_chains(progress)
        return progress, self._stepper.sample_of(progress.chains[0], 1)

    def _start_chains(self) -> Progress:
        sampling = self.sampling
        defaults = self.model.effort(sampling.sampler)
        tune = defaults.tune if sampling.tune is None else sampling.tune
        thin = sampling.thin or defaults.thin
        seeds = np.random.SeedSequence(sampling.seed).spawn(sampling.chains)
        return Progress(
            tune=tune,
            thin=thin,
            size=sampling.draws or defaults.draws,
            chains=[self._stepper.begin(seed) for seed in seeds],
            discarded=tune * thin,
        )

    def _adopt_chains(self, progress: Progress) -> None:
        chains = [self._stepper.adopt(chain, progress.steps_revision) for chain in progress.chains]
        if chains != progress.chains:
            tell("This run was begun with another version's sampler. Its draws are kept, and its chains warm up again.")
        progress.chains = chains
        progress.steps_revision = STEPS_REVISION

    def _require_memory(self, size: int) -> None:
        require_memory(
            size * self._bytes_per_draw,
            f"{counted(self.sampling.chains, 'chain')} of {size:,} draws",
            "Give fewer --draws and a larger --thin, or fit part of the data with --where.",
        )

    def _run_round(self, pool: Pool, progress: Progress, stop: StopRequest) -> str | None:
        """Fill the stored draws. Return what cut the round short ("interrupt" or "time"), if anything did."""
        self._filled = [chain.drawn for chain in progress.chains]
        running: set[int] = set()
        stopped_by = None

        with stage("Sampling") as sampling_stage:
            while min(self._filled) < progress.size:
                stopped_by = self._reason_to_stop(stop)
                if stopped_by is not None:
                    break

                for index, filled in enumerate(self._filled):
                    if filled < progress.size and index not in running:
                        pool.submit(index, Stepper.advance, self._next_order(progress, index))
                        running.add(index)

                for index, result in self._collect(pool, stop):
                    running.remove(index)
                    self._record_stretch(progress, index, result)

                sampling_stage.share = self._share_done(progress)

        self._checkpoint(progress, urgent=True)
        return stopped_by

    def _collect(self, pool: Pool, stop: StopRequest) -> list[Outcome]:
        """Wait for finished stretches. Other pools return every moment, but this process would finish its stretch."""
        if not isinstance(pool, InProcessPool):
            return pool.collect()

        def is_overdue() -> bool:
            return time.perf_counter() >= self._deadline + _OVERRUN_SECONDS

        return stop.run_abandonable(partial(run_unless, is_overdue, pool.collect))

    def _reason_to_stop(self, stop: StopRequest) -> str | None:
        if stop.is_set:
            return "interrupt"
        if time.perf_counter() >= self._deadline:
            return "time"
        return None

    def _next_order(self, progress: Progress, index: int) -> Order:
        # Near the deadline the stretches shorten, so that the chains end with similar numbers of draws.
        seconds_left = self._deadline - time.perf_counter()
        seconds = min(STRETCH_SECONDS, seconds_left / (4 * len(progress.chains)))
        return Order(progress.chains[index], progress.tune, progress.size, progress.thin, seconds)

    def _record_stretch(self, progress: Progress, index: int, result: tuple | Exception) -> None:
        if isinstance(result, Exception):
            self._checkpoint(progress, urgent=True)
            raise result

        chain, columns = result
        first = progress.chains[index].drawn
        progress.store(index, first, columns)
        progress.chains[index] = chain
        self._filled[index] = first + max((len(values) for values in columns.values()), default=0)
        self._checkpoint(progress, urgent=False)

    def _share_done(self, progress: Progress) -> float:
        made = sum(chain.warmed for chain in progress.chains) + sum(self._filled)
        return made / (len(progress.chains) * (progress.tune + progress.size))

    def _checkpoint(self, progress: Progress, urgent: bool) -> None:
        """Count the time since the last call as sampling time, and offer the progress for saving."""
        now = time.perf_counter()
        progress.seconds += now - self._timed_until
        self._timed_until = now
        if self._save is not None:
            self._save(progress, urgent)

    def _draws_so_far(self, progress: Progress) -> Columns:
        """Give as many draws as every chain has. A run stopped in its warm-up gives a few from where each chain is."""
        size = min(self._filled)
        if size >= BLOCK:
            return {name: values[:, :size] for name, values in progress.columns.items()}

        with single_threaded_blas():
            n_sweeps = self._affordable_sweeps(progress)
            by_chain = [self._stepper.sample_of(chain, n_sweeps) for chain in progress.chains]

        # A summary needs a block of draws, so a large model's few sweeps are each repeated.
        rows = np.arange(BLOCK) * n_sweeps // BLOCK
        return {name: np.stack([columns[name][rows] for columns in by_chain]) for name in by_chain[0]}

    def _affordable_sweeps(self, progress: Progress) -> int:
        """Time one sweep, and give the sweeps of each chain that a user who has asked to stop will wait for."""
        began = time.thread_time()
        self._stepper.sample_of(progress.chains[0], 1)
        seconds_per_sweep = len(progress.chains) * (time.thread_time() - began)
        if seconds_per_sweep * BLOCK <= _WINDING_UP_SECONDS:
            return BLOCK
        return max(1, int(_WINDING_UP_SECONDS / seconds_per_sweep))
