"""One run of one sampler, and what its draws are worth."""

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from scripts.benchmark.peers.base import CHAINS, Sample
from scripts.benchmark.results import Result
from zoo.models.base import Model, flatten
from zoo.workflow.sampling import diagnostics
from zoo.workflow.sampling.chains import deriver
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.rounds import Sampler
from zoo.workflow.sampling.settings import TARGET_ESS, Sampling

CORES = 2


class _Sampler(Sampler):
    """Spares the whole summary wherever it could not change when the run stops."""

    def summary(self, posterior: xr.DataTree) -> pd.DataFrame:
        slowest = diagnostics.summarise_slowest(posterior, self.model.reported)
        needed = self.how.draws is None and diagnostics.failing(slowest, TARGET_ESS).empty
        return super().summary(posterior) if needed else slowest


def own(model: Model, sampler: str, seed: int, draws: int | None, seconds: float | None) -> Sample:
    """A run of `draws`, or else a default one, which stops when it has converged or after `seconds`."""
    idata, summary, _ = _Sampler(model, Sampling(sampler, CHAINS, CORES, seed, draws, max_time=seconds)).run()
    attrs = idata["posterior"].attrs
    whole = diagnostics.varying(summary) if attrs["stopped_by"] == "convergence" else None
    return Sample(flatten(idata["posterior"]), attrs["sampling_time"], summary=whole)


def reported(model: Model, sample: Sample) -> xr.Dataset:
    """The reported quantities, as (chain, draw, quantity). Those that a peer lacks are derived, at no charge."""
    draws, missing = sample.draws, [name for name in model.reported if name not in sample.draws]
    if missing:
        size = len(next(iter(draws.values())))
        unused = {name: np.ones((size, *np.shape(value))) for name, value in model.initvals(1)[0].items()}
        draws = draws | deriver(model.pymc, missing)(unused | draws)
    shaped = {name: draws[name].reshape(CHAINS, len(draws[name]) // CHAINS, -1) for name in model.reported}
    return xr.Dataset({name: (("chain", "draw", f"{name}_place"), values) for name, values in shaped.items()})


def _diagnosed(posterior: xr.Dataset, part: tuple[str, slice]) -> pd.DataFrame:
    values = np.ascontiguousarray(posterior[part[0]].values[..., part[1]].transpose(2, 0, 1), dtype=float)
    values, axes = values[np.ptp(values, axis=(1, 2)) > 0], {"chain_axis": 1, "draw_axis": 2}
    return pd.DataFrame({"ess_bulk": az.ess(values, **axes), "r_hat": az.rhat(values, **axes)})


def judged(sample: Sample, posterior: xr.Dataset, reference: dict[str, xr.Dataset]) -> Result:
    """Where the slowest few quantities already fail, the rest are not diagnosed."""
    with np.errstate(all="ignore"):
        away = abs(posterior.mean(("chain", "draw")) - reference["mean"]) / reference["sd"].where(
            reference["sd"] > 1e-12
        )

    def result(summary: pd.DataFrame) -> Result:
        divergent = sample.divergences / (CHAINS * posterior.sizes["draw"])
        distance = max(float(values.max()) for values in away.values())
        return Result(
            *map(float, (sample.seconds, summary["ess_bulk"].min(), summary["r_hat"].max(), divergent, distance))
        )

    if sample.summary is not None:
        return result(sample.summary)
    screened = result(diagnostics.varying(diagnostics.summarise_slowest(posterior, list(posterior))))
    parts = [(name, slice(k, k + 50)) for name, x in posterior.items() for k in range(0, x.shape[2], 50)]
    return result(pd.concat(run_tasks(_diagnosed, posterior, parts, CORES))) if screened.converged else screened
