"""One run of one sampler, and what its draws are worth."""

from collections.abc import Callable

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
TAIL = 0.01  # draws beyond it are pulled in before means are compared, since a horseshoe's scales have no mean


class _Sampler(Sampler):
    """Spares the whole summary wherever it could not change when the run stops."""

    def summary(self, posterior: xr.DataTree) -> pd.DataFrame:
        slowest = diagnostics.summarise_slowest(posterior, self.model.reported)
        needed = self.sampling.draws is None and diagnostics.failing(slowest, TARGET_ESS).empty
        return super().summary(posterior) if needed else slowest


def own(model: Model, sampler: str, seed: int, draws: int | None, seconds: float | None) -> Sample:
    """A run of `draws`, or else a default one, which stops when it has converged or after `seconds`."""
    idata, summary, _ = _Sampler(model, Sampling(sampler, CHAINS, CORES, seed, draws, max_time=seconds)).run()
    attrs = idata["posterior"].attrs
    whole = summary if attrs["stopped_by"] == "convergence" else None
    return Sample(flatten(idata["posterior"]), attrs["sampling_time"], summary=whole)


class Judge:
    """The first sample that it is shown becomes the reference for the means of the others."""

    def __init__(self, model: Model) -> None:
        self.model, self.reference = model, dict[str, tuple[np.ndarray, ...]]()
        self.derivers: dict[tuple[str, ...], Callable[[Draws], Draws]] = {}

    def reported(self, draws: Draws) -> xr.Dataset:
        """As (chain, draw, quantity). Those that a peer lacks are derived, at no charge."""
        model, size = self.model, len(next(iter(draws.values())))
        if missing := tuple(name for name in model.reported if name not in draws):
            if missing not in self.derivers:
                self.derivers[missing] = deriver(model.pymc, list(missing))
            unused = {name: np.ones((size, *np.shape(value))) for name, value in model.initvals(1)[0].items()}
            draws = draws | self.derivers[missing](unused | draws)
        shaped = {name: draws[name].reshape(CHAINS, size // CHAINS, -1) for name in model.reported}
        return xr.Dataset({name: (("chain", "draw", f"{name}_place"), values) for name, values in shaped.items()})

    def _distance(self, name: str, values: np.ndarray) -> float:
        if name not in self.reference:
            tamed = values.clip(*(bounds := np.quantile(values, [TAIL, 1 - TAIL], axis=(0, 1))))
            self.reference[name] = *bounds, tamed.mean(axis=(0, 1)), tamed.std(axis=(0, 1))
        low, high, mean, sd = self.reference[name]
        away = abs(values.clip(low, high).mean(axis=(0, 1)) - mean)
        return float(np.max(away / np.where(high - low > 1e-12, sd, np.inf)))

    def __call__(self, sample: Sample) -> Result:
        """Where the slowest few quantities already fail, the rest are not diagnosed."""
        if not sample.draws:
            return Result(sample.seconds)
        posterior, names = self.reported(sample.draws), self.model.reported
        distance = max(self._distance(name, posterior[name].values) for name in names)
        divergent = sample.divergences / (CHAINS * posterior.sizes["draw"])

        def result(summary: pd.DataFrame) -> Result:
            own = diagnostics.varying(summary)
            return Result(*map(float, (sample.seconds, own["ess_bulk"].min(), own["r_hat"].max(), divergent, distance)))

        if sample.summary is not None:
            return result(sample.summary)
        screened = result(diagnostics.summarise_slowest(posterior, names))
        return result(diagnostics.summarise(posterior, names, CORES, False)) if screened.converged else screened
