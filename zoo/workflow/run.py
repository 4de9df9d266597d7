"""A fitted model, and what can be asked of it."""

from dataclasses import dataclass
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
from zoo.workflow.diagnostics import Verdict, judge, summarise
from zoo.workflow.loo import log_likelihood
from zoo.workflow.sampling import completed, sample
from zoo.workflow.settings import Sampling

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

    def predict(self, horizon: int | None, data: Any, level: float) -> pd.DataFrame:
        if not 0 < level < 1:
            raise InputError(f"--level must be between 0 and 1, such as 0.9, not {level}.")
        horizon = None if horizon is None else whole_number(horizon, "horizon", 1)
        notes: list[str] = []
        table = None if data is None else read_table(data, notes)
        frame = self.model.predict(self.draws, horizon, table, level, self.rng())
        frame.attrs["notes"] = notes + frame.attrs.get("notes", [])
        return self.labelled(frame)

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` with a column that says so if the data were simulated, and one if it did not converge."""
        if self.model.dataset.simulated:
            frame = frame.assign(simulated="yes")
        return frame if self.verdict.converged else frame.assign(converged="no")


def fit(model: Model, sampling: Sampling, progress: bool) -> Run:
    sampling = completed(model, sampling)
    idata = sample(model, sampling, progress)
    posterior = idata["posterior"].to_dataset()
    summary = summarise(posterior, model.reported, sampling.cores, progress)
    idata["log_likelihood"] = log_likelihood(model, posterior)
    versions = {"pymc-zoo": zoo.__version__} | {name: version(name) for name in _LIBRARIES}
    return Run(model, sampling, idata, summary, versions)
