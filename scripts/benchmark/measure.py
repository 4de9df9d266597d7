"""Makes one run of one of our samplers, and diagnoses the draws of any sampler in the same way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from scripts.benchmark.peers.base import CHAINS, Sample
from scripts.benchmark.results import Result
from zoo.models.base import Draws, Model, flatten
from zoo.workflow.sampling import diagnostics
from zoo.workflow.sampling.chains import deriver
from zoo.workflow.sampling.rounds import Sampler
from zoo.workflow.sampling.settings import TARGET_ESS, Sampling

CORES = 2

# This share of each tail is winsorised before means are compared, since a horseshoe's scales have no mean.
TAIL = 0.01

# A quantity whose winsorised draws span no more than this is a constant, and is not compared.
CONSTANT_RANGE = 1e-12


class _Sampler(Sampler):
    """Skips the summary of every quantity wherever that summary could not change when the run stops."""

    def summary(self, posterior: xr.DataTree) -> pd.DataFrame:
        slowest = diagnostics.summarise_slowest(posterior, self.model.reported)
        may_have_converged = self.sampling.draws is None and diagnostics.failing(slowest, TARGET_ESS).empty
        return super().summary(posterior) if may_have_converged else slowest


def sample_zoo(model: Model, sampler: str, seed: int, draws: int | None, time_limit: float | None) -> Sample:
    """Run `gibbs` or `paper`. Without `draws`, the run stops when it has converged or after `time_limit` seconds."""
    sampling = Sampling(sampler, chains=CHAINS, cores=CORES, seed=seed, draws=draws, max_time=time_limit)
    idata, summary, _ = _Sampler(model, sampling).run()
    posterior = idata["posterior"]
    full_summary = summary if posterior.attrs["stopped_by"] == "convergence" else None
    return Sample(flatten(posterior), posterior.attrs["sampling_time"], summary=full_summary)


class _Reference(NamedTuple):
    """The bounds at which a variable's draws are winsorised, and the moments of the winsorised draws."""

    lower: np.ndarray
    upper: np.ndarray
    mean: np.ndarray
    sd: np.ndarray


class Judge:
    """Turns a sample into a `Result`. The first sample, which is from `gibbs`, is the reference for later means."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._references: dict[str, _Reference] = {}
        self._derivers: dict[tuple[str, ...], Callable[[Draws], Draws]] = {}

    def __call__(self, sample: Sample) -> Result:
        if not sample.draws:
            return Result(sample.seconds)

        names = self.model.reported
        posterior = self.reported(sample.draws)
        distance = max(self._distance(name, posterior[name].values) for name in names)
        divergent = sample.divergences / (CHAINS * posterior.sizes["draw"])

        def result_of(summary: pd.DataFrame) -> Result:
            varying = diagnostics.varying(summary)
            return Result(
                seconds=float(sample.seconds),
                ess=float(varying["ess_bulk"].min()),
                r_hat=float(varying["r_hat"].max()),
                divergent=float(divergent),
                distance=distance,
            )

        if sample.summary is not None:
            return result_of(sample.summary)

        # If the slowest few quantities have not converged, there is no need to diagnose the rest.
        screened = result_of(diagnostics.summarise_slowest(posterior, names))
        if not screened.converged:
            return screened
        return result_of(diagnostics.summarise(posterior, names, CORES, progress=False))

    def reported(self, draws: Draws) -> xr.Dataset:
        """Return the reported variables as (chain, draw, element). Those that a peer lacks are derived, untimed."""
        model = self.model
        n_draws = len(next(iter(draws.values())))

        missing = tuple(name for name in model.reported if name not in draws)
        if missing:
            if missing not in self._derivers:
                self._derivers[missing] = deriver(model.pymc, list(missing))
            # The deriver takes every free variable, including those on which the missing variables do not depend.
            [point] = model.initvals(1)
            placeholders = {name: np.ones((n_draws, *np.shape(value))) for name, value in point.items()}
            draws = draws | self._derivers[missing](placeholders | draws)

        by_chain = {name: draws[name].reshape(CHAINS, n_draws // CHAINS, -1) for name in model.reported}
        return xr.Dataset({name: (("chain", "draw", f"{name}_place"), values) for name, values in by_chain.items()})

    def _distance(self, name: str, values: np.ndarray) -> float:
        """Return the largest difference between a variable's means and the reference's, in posterior SDs."""
        if name not in self._references:
            lower, upper = np.quantile(values, [TAIL, 1 - TAIL], axis=(0, 1))
            winsorised = values.clip(lower, upper)
            self._references[name] = _Reference(lower, upper, winsorised.mean(axis=(0, 1)), winsorised.std(axis=(0, 1)))

        reference = self._references[name]
        mean = values.clip(reference.lower, reference.upper).mean(axis=(0, 1))
        sd = np.where(reference.upper - reference.lower > CONSTANT_RANGE, reference.sd, np.inf)
        return float(np.max(abs(mean - reference.mean) / sd))
