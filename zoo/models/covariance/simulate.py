"""Groups with known covariances, and the designs of the appendix's risk simulations."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.models.simulation import Simulation
from zoo.models.spec import Options


class RiskDesign(NamedTuple):
    """The groups of a simulation: each one's GARPs, innovation variances and number of subjects."""

    garps: list[list[float]]
    variances: list[list[float]]
    sizes: list[int]

    @property
    def covariance(self) -> np.ndarray:
        """The true covariances, as (group, time, time)."""
        return covariances(np.array(self.garps), np.array(self.variances))


def _by_lag(*values: float) -> list[float]:
    """Return the GARPs of six times, from their values at lags 1, 2 and so on. Later lags are zero."""
    at_lag = dict(enumerate(values, start=1))
    later, earlier = np.tril_indices(6, -1)
    return [at_lag.get(lag, 0.0) for lag in later - earlier]


# The designs of Tables 1 and 3 in the web appendix to Gaskins and Daniels (2013)
DESIGNS = {
    "A1": RiskDesign(
        garps=[
            [1, 0.5, 1, 0.5, 0.5, 1],
            [1, 0.5, 1, 0.5, 0.5, 1],
            [1, -0.5, 1, -0.5, -0.5, 1],
            [1, -0.5, 1, -0.5, -0.5, 1],
            [2, -1, 2, -0.5, -1, 1],
        ],
        variances=[[2, 2, 2, 2], [4, 4, 4, 4], [2, 2, 2, 2], [4, 4, 4, 4], [2, 2, 1, 1]],
        sizes=[30, 30, 30, 30, 15],
    ),
    "A2": RiskDesign(
        garps=[
            _by_lag(0.7, 0.2),
            _by_lag(0.7, 0.2, 0.1),
            _by_lag(0.3),
            _by_lag(0.3, 0, -0.1),
            _by_lag(1, -0.5),
            _by_lag(1, -0.5, 0.3),
            _by_lag(1, -0.2, -0.2, -0.2, -0.2),
            _by_lag(1, -0.2, -0.2, -0.2, -0.2),
        ],
        variances=[
            [1, 1, 1, 1, 1, 1],
            [1, 1, 1, 1, 1, 1],
            [3.4, 3.1, 2.8, 2.5, 2.2, 1.8],
            [3, 3, 2, 2, 2, 1],
            [5, 3, 3, 4, 4, 4],
            [5, 5, 3, 3, 2, 2],
            [2, 1.8, 1.6, 1.4, 1.2, 1],
            [3.4, 3.1, 2.8, 2.5, 2.2, 1.8],
        ],
        sizes=[30, 30, 30, 30, 30, 15, 15, 15],
    ),
}


def covariances(garps: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return Sigma from its GARPs and innovation variances, over any leading axes."""
    n_times = variances.shape[-1]
    later, earlier = np.tril_indices(n_times, -1)
    T = np.tile(np.eye(n_times), (*variances.shape[:-1], 1, 1))
    T[..., later, earlier] = -garps
    root = np.linalg.inv(T) * np.sqrt(variances)[..., None, :]
    return root @ root.mT


def sample(covariance: np.ndarray, sizes: list[int], rng: np.random.Generator) -> pd.DataFrame:
    """Return a long table of complete data with mean zero, for groups with these covariances and sizes."""
    n_times = covariance.shape[1]
    group = np.repeat(np.arange(len(sizes)), sizes)
    y = np.linalg.cholesky(covariance)[group] @ rng.standard_normal((len(group), n_times, 1))
    return pd.DataFrame(
        {
            "id": [f"S{i + 1:04}" for i in np.arange(len(group)).repeat(n_times)],
            "group": [f"G{m + 1}" for m in group.repeat(n_times)],
            "time": np.tile(np.arange(n_times) + 1, len(group)),
            "y": y.ravel(),
        }
    )


def trial(rng: np.random.Generator, size: int = 12) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a trial of three arms of `size` subjects at four visits, and its true (arm, time) means.

    With the dose, the SD grows faster and the correlation fades sooner. About 30% of the subjects drop out, the more
    often the lower their last value was.
    """
    times = np.arange(4)
    doses = np.arange(3)[:, None]
    means = doses * (times + 1) / 4
    sd = 1 + times * (0.1 + 0.2 * doses)
    correlation = (0.8 - 0.15 * doses[:, None]) ** np.abs(times[:, None] - times)
    data = sample(sd[:, :, None] * sd[:, None] * correlation, [size] * len(doses), rng)
    y = data["y"].to_numpy().reshape(-1, len(times)) + means.repeat(size, axis=0)

    previous = y[:, :-1]
    leaves = rng.random(previous.shape) < 1 / (1 + np.exp(2.0 + 0.7 * previous))
    y[:, 1:][np.maximum.accumulate(leaves, axis=1)] = np.nan
    return data.assign(y=y.ravel()), means


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """Return the groups of the appendix's design A1, with dropout, or a `tiny` table for the correctness checks."""
    if tiny:
        return Simulation(_tiny_table(rng), truth={}, settings={})

    design = DESIGNS["A1"]
    data = sample(design.covariance, design.sizes, rng)
    last_time = rng.choice([2, 3, 4], sum(design.sizes), p=[0.05, 0.1, 0.85]).repeat(4)

    truth = {}
    for (m, t, k), value in np.ndenumerate(design.covariance):
        if t >= k:
            truth[f"covariance[G{m + 1}, {t + 1}, {k + 1}]"] = float(value)
    return Simulation(data[data["time"] <= last_time], truth, settings={"group": "group"})


def _tiny_table(rng: np.random.Generator) -> pd.DataFrame:
    """Return eight subjects at three times, with gaps, dropout and a group that is gone by the last time."""
    data = sample(np.tile(0.5 + 0.5 * np.eye(3), (3, 1, 1)), [3, 3, 2], rng)
    data["age"] = rng.normal(50, 9, 8).repeat(3)
    data["dose"] = rng.uniform(size=len(data))
    data.loc[[4, 9, 10, 14, 19, 20, 23], "y"] = np.nan
    return data
