"""Sampling in rounds, until the draws are enough. The rule looks at the draws alone, and never at a clock."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numba.core.event import install_timer
from threadpoolctl import threadpool_limits

from zoo.errors import InputError, counted
from zoo.io.limits import require_memory
from zoo.models.base import Model
from zoo.workflow.sampling import diagnostics
from zoo.workflow.sampling.chains import Order, Stepper
from zoo.workflow.sampling.compiling import with_helpers
from zoo.workflow.sampling.executor import Pool, workers
from zoo.workflow.sampling.progress import Stop, bars, gently, tell
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.sampling.state import BLOCK, Columns, Progress

STRETCH_SECONDS = 1.0
FULL_SIZE, FULL_BYTES = 1000, 200_000_000  # a short first round may double up to this before it is thinned
type Saver = Callable[[Progress, bool], None]  # told when there is more to save, and whether that is urgent


@dataclass
class Sampler:
    """`stoppable` makes Ctrl-C end the sampling, where it would otherwise raise."""

    model: Model
    how: Sampling
    talk: bool = False
    save: Saver = lambda progress, urgent: None
    stoppable: bool = False
    _stop: Stop = field(default_factory=Stop)

    def run(self, progress: Progress | None = None) -> tuple[xr.DataTree, pd.DataFrame, Progress | None]:
        """The draws, their summary and, unless the run was cut short, how to extend it."""
        how, self._clock, self._stepper = self.how, time.perf_counter(), Stepper(self.model, self.how.sampler)
        self._deadline, self._filled = self._clock + how.seconds_allowed, list[int]()
        with threadpool_limits(1):
            _ = self._stepper.derive  # building and compiling are no part of the sampling time
            self._clock, compiling = time.perf_counter(), list[float]()
            with install_timer("numba:compiler_lock", compiling.append), with_helpers(how.cores, self.talk):
                progress = self._prepared(progress)
            self._clock += sum(compiling)
        cores = min(how.cores, how.chains)
        with gently(self.stoppable) as self._stop, workers(self._stepper, cores, how.scheduler) as pool:
            while not (ending := self._fill(pool, progress)):
                idata = self._tree(progress, progress.columns)
                ending, summary = self._review(progress, idata)
                if ending:
                    idata["posterior"].attrs["stopped_by"] = ending
                    return idata, summary, progress
        idata = self._tree(progress, self._partial(progress))
        idata["posterior"].attrs["stopped_by"] = ending
        return idata, self.summary(idata["posterior"]), None

    def summary(self, posterior: xr.DataTree) -> pd.DataFrame:
        return diagnostics.summarise(posterior, self.model.reported, self.how.cores, self.talk)

    def _prepared(self, progress: Progress | None) -> Progress:
        """One throwaway draw compiles the kernels and fills the model's caches, once instead of in every worker."""
        how, effort = self.how, self.model.effort(self.how.sampler)
        seeds = np.random.SeedSequence(how.seed).spawn(how.chains)
        if progress is None:
            tune, thin = effort.tune if how.tune is None else how.tune, how.thin or effort.thin
            progress = Progress(tune, thin, how.draws or effort.draws, [*map(self._stepper.begin, seeds)], tune * thin)
        elif (chains := [*map(self._stepper.current, progress.chains)]) != progress.chains:
            tell("The run began with another release's steps. It warms up again, and keeps only today's statistics.")
            progress.chains = chains
        one = self._stepper.sample_of(progress.chains[0], 1)
        progress.columns = {name: values for name, values in progress.columns.items() if name in one}
        self._bytes = how.chains * sum(column.nbytes for column in one.values())
        least = max(progress.size, effort.draws)
        size = how.draws or -(-least // (10 * BLOCK)) * 10 * BLOCK  # so that it halves into whole blocks
        self._require_memory(size)
        if size > progress.size:
            progress.grow(size)
        self.save(progress, True)
        return progress

    def _require_memory(self, size: int) -> None:
        what = f"{counted(self.how.chains, 'chain')} of {size:,} draws"
        require_memory(
            size * self._bytes, what, "Keep fewer --draws, with a larger --thin, or fit a part with --where."
        )

    def _fill(self, pool: Pool, p: Progress) -> str:
        """Finish a round. Returns what cut it short, if anything did."""
        self._filled, ending = [chain.drawn for chain in p.chains], ""
        waiting = [k for k, filled in enumerate(self._filled) if filled < p.size]
        running = 0
        with bars([f"Chain {k + 1}" for k in range(len(p.chains))] if self.talk else []) as show:
            while waiting or running:
                left = self._deadline - time.perf_counter()
                if ending := "interrupt" if self._stop.is_set() else "time" if left <= 0 else "":
                    break
                for k in waiting:
                    seconds = min(STRETCH_SECONDS, left / (4 * len(p.chains)))
                    pool.submit(k, Stepper.advance, Order(p.chains[k], p.tune, p.size, p.thin, seconds))
                running, waiting = running + len(waiting), []
                for k, result in self._stop.unless_asked(pool.finished) if pool.blocks else pool.finished():
                    if isinstance(result, Exception):
                        self._tick(p, True)
                        raise result
                    first, (p.chains[k], columns), running = p.chains[k].drawn, result, running - 1
                    p.store(k, first, columns)
                    self._filled[k] = first + len(next(iter(columns.values()), ()))
                    waiting += [k] * (self._filled[k] < p.size)
                    self._tick(p, False)
                show(
                    [(c.warmed + filled) / (p.tune + p.size) for c, filled in zip(p.chains, self._filled, strict=True)]
                )
        self._tick(p, True)
        return ending

    def _tick(self, progress: Progress, urgent: bool) -> None:
        """`seconds` counts the sampling and its checkpoints, and the reviews that lead to more of it."""
        now = time.perf_counter()
        progress.seconds, self._clock = progress.seconds + now - self._clock, now
        self.save(progress, urgent)

    def _review(self, p: Progress, idata: xr.DataTree) -> tuple[str, Any]:
        """Why to stop, with the summary; or else no reason, with `p` set for another round."""
        how, posterior, names = self.how, idata["posterior"], self.model.reported
        if how.draws is not None or how.chains < 2:
            return "draws", self.summary(posterior)
        slowest = summary = diagnostics.summarise_slowest(posterior, names)
        if diagnostics.failing(summary, how.target_ess).empty:
            summary = self.summary(posterior)
            if diagnostics.failing(summary, how.target_ess).empty:
                return "convergence", summary
        total, r_hat = how.chains * p.size, slowest["r_hat"].max()
        independent = r_hat <= diagnostics.MOST_RHAT and diagnostics.least_ess(slowest).min() > total / 2
        short = r_hat <= 1.02 and 2 * p.size <= FULL_SIZE and 2 * p.size * self._bytes < FULL_BYTES
        if short or (independent and total < 4 * how.target_ess):  # thinning would waste draws, or gain nothing
            try:
                self._require_memory(2 * p.size)
            except InputError:
                return "memory", self.summary(posterior)
            p.grow(2 * p.size)
        else:  # where the chains disagree, the oldest draws may still remember their start
            p.halve(forget=0 if r_hat <= 1.02 else p.size // 5)
        if self.talk:
            worst = self.model.readable(diagnostics.described(diagnostics.failing(summary, how.target_ess), 1))
            tell(
                f"Not there yet after {p.seconds:.0f} s: {worst}. Going on to {p.size:,} draws, {p.thin} sweeps apart."
            )
        return "", None

    def _partial(self, p: Progress) -> Columns:
        """As many draws as every chain has. A run stopped in its warm-up shows a few from where each chain is."""
        if (size := min(self._filled)) >= BLOCK:
            return {name: values[:, :size] for name, values in p.columns.items()}
        with threadpool_limits(1):
            each = [self._stepper.sample_of(chain, BLOCK) for chain in p.chains]
        return {name: np.stack([own[name] for own in each]) for name in each[0]}

    def _tree(self, p: Progress, columns: Columns) -> xr.DataTree:
        model, groups = self.model.pymc, dict[str, xr.Dataset]()
        chains, size = next(iter(columns.values())).shape[:2]

        def dataset(arrays: dict[str, np.ndarray], lead: dict[str, Any]) -> xr.Dataset:
            dims = {name: model.named_vars_to_dims.get(name, ()) for name in arrays}
            coords = {dim: np.array(model.coords[dim]) for own in dims.values() for dim in own}
            return xr.Dataset({name: ((*lead, *dims[name]), values) for name, values in arrays.items()}, lead | coords)

        for group in ("posterior", "sample_stats"):
            own = {key.partition("/")[2]: values for key, values in columns.items() if key.startswith(f"{group}/")}
            own |= {"diverging": own["diverging"] > 0} if "diverging" in own else {}
            if own:
                groups[group] = dataset(own, {"chain": np.arange(chains), "draw": np.arange(size)})
        groups["observed_data"] = dataset({self.model.observed: self.model.observed_data}, {})
        groups["posterior"].attrs = {
            "inference_library": "pymc",
            "inference_library_version": pm.__version__,
            "sampling_time": p.seconds,
            "tuning_steps": p.discarded,
            "thin": p.thin,
        }
        return xr.DataTree.from_dict(groups)
