"""A fitted model, and what can be asked of it."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from zoo.errors import InputError
from zoo.io.read import read_table
from zoo.models.base import Draws, Model, flatten
from zoo.models.spec import whole_number
from zoo.workflow.diagnostics import Verdict, judge, lengthening, summarise, worst_first
from zoo.workflow.loo import MOST_STORED, log_likelihood
from zoo.workflow.sampling import completed, sample
from zoo.workflow.settings import LENGTH, Sampling

_LIBRARIES = ("pymc", "pytensor", "arviz", "numpy", "scipy", "numba", "pandas", "formulaic")


@dataclass(frozen=True)
class Run:
    model: Model
    sampling: Sampling
    idata: xr.DataTree
    summary: pd.DataFrame
    versions: dict[str, str]

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.summary, self.idata, self.sampling.sampler)

    @property
    def draws(self) -> Draws:
        return flatten(self.idata["posterior"])

    def rng(self) -> np.random.Generator:
        """A stream apart from the chains', the same each time, so that a run always predicts alike."""
        return np.random.default_rng([self.sampling.seed, 1])

    def predict(self, horizon: int | None, data: Any, level: float, total_by: str | None = None) -> pd.DataFrame:
        if total_by not in (None, "unit", "time", "all"):
            raise InputError(f"--total-by must be unit, time or all, not '{total_by}'.")
        if not 0 < level < 1:
            raise InputError(f"--level must be between 0 and 1, such as 0.9, not {level}.")
        horizon = None if horizon is None else whole_number(horizon, "horizon", 1)
        notes: list[str] = []
        table = None if data is None else read_table(data, notes)
        if total_by is None:
            frame = self.model.predict(self.draws, horizon, table, level, self.rng())
        else:
            frame = self.model.totals(self.draws, horizon, table, level, total_by, self.rng())
        frame.attrs["notes"] = notes + frame.attrs.get("notes", [])
        return self.labelled(frame)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.labelled(table) for name, table in self.model.tables(self.draws).items()}

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` with a column that says so if the data were simulated, and one if it did not converge."""
        if self.model.dataset.simulated:
            frame = frame.assign(simulated="yes")
        return frame if self.verdict.converged else frame.assign(converged="no")


def fit(model: Model, sampling: Sampling, progress: bool) -> Run:
    """Sample and summarise. Unless the user set its length, a run that falls short is made again, longer."""
    automatic = sampling.chains > 1 and all(getattr(sampling, name) is None for name in LENGTH)
    most_thin = model.effort(sampling.sampler).most_thin if automatic else 0
    sampling, seconds = completed(model, sampling), 0.0
    while True:
        idata = sample(model, sampling, progress)
        seconds = idata["posterior"].attrs["sampling_time"] = seconds + idata["posterior"].attrs["sampling_time"]
        summary = summarise(idata["posterior"], model.reported, sampling.cores, progress)
        thin = sampling.thin or 1
        if thin >= most_thin or judge(summary, idata, sampling.sampler).converged:
            break
        del idata
        sampling = replace(sampling, thin=min(most_thin, thin * lengthening(summary)))
        if progress:
            worst = next(worst_first(summary).itertuples())
            print(
                f"Not converged with --thin {thin} ({worst.Index} has R-hat {worst.r_hat:.3f} and ESS "
                f"{worst.ess_bulk:,.0f}); sampling again with --thin {sampling.thin}.",
                file=sys.stderr,
            )
    if len(model.observations) * sampling.chains * (sampling.draws or 0) <= MOST_STORED:
        idata["log_likelihood"] = log_likelihood(model, idata["posterior"])
    versions = {"pymc-zoo": zoo.__version__} | {name: version(name) for name in _LIBRARIES}
    return Run(model, sampling, idata, summary, versions)
