"""Groups with known covariances, and the designs of the appendix's risk simulations."""

import numpy as np
import pandas as pd

from zoo.models.simulation import Simulation
from zoo.models.spec import Options


def _by_lag(*values: float) -> list[float]:
    """The GARPs of six times, from their values at lags 1, 2 and so on."""
    later, earlier = np.tril_indices(6, -1)
    return [[*values, 0.0, 0.0, 0.0, 0.0][lag] for lag in later - earlier - 1]


_UP, _DOWN = [1, 0.5, 1, 0.5, 0.5, 1], [1, -0.5, 1, -0.5, -0.5, 1]
_LAGS = [(0.7, 0.2), (0.7, 0.2, 0.1), (0.3,), (0.3, 0, -0.1), (1, -0.5), (1, -0.5, 0.3), *[(1, *[-0.2] * 4)] * 2]
_FALLING = [3.4, 3.1, 2.8, 2.5, 2.2, 1.8]
# each group's GARPs, innovation variances and size
DESIGNS = {
    "A1": (
        [_UP, _UP, _DOWN, _DOWN, [2, -1, 2, -0.5, -1, 1]],
        [[2] * 4, [4] * 4, [2] * 4, [4] * 4, [2, 2, 1, 1]],
        [30, 30, 30, 30, 15],
    ),
    "A2": (
        [_by_lag(*values) for values in _LAGS],
        [
            *([1] * 6, [1] * 6, _FALLING, [3, 3, 2, 2, 2, 1]),
            *([5, 3, 3, 4, 4, 4], [5, 5, 3, 3, 2, 2], [2, 1.8, 1.6, 1.4, 1.2, 1], _FALLING),
        ],
        [30] * 5 + [15] * 3,
    ),
}


def covariances(garps: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Sigma from its modified Cholesky form, over any leading axes."""
    size = variances.shape[-1]
    unit = np.tile(np.eye(size), (*variances.shape[:-1], 1, 1))
    unit[(..., *np.tril_indices(size, -1))] = -garps
    root = np.linalg.inv(unit) * np.sqrt(variances)[..., None, :]
    return root @ root.swapaxes(-1, -2)


def sample(covariance: np.ndarray, sizes: list[int], rng: np.random.Generator) -> pd.DataFrame:
    """Complete data with mean zero."""
    group, size = np.repeat(np.arange(len(sizes)), sizes), covariance.shape[1]
    y = np.linalg.cholesky(covariance)[group] @ rng.standard_normal((len(group), size, 1))
    return pd.DataFrame(
        {
            "id": [f"S{i + 1:04}" for i in range(len(group)) for _ in range(size)],
            "group": [f"G{m + 1}" for m in group.repeat(size)],
            "time": np.tile(np.arange(size) + 1, len(group)),
            "y": y.ravel(),
        }
    )


def trial(rng: np.random.Generator, size: int = 12) -> tuple[pd.DataFrame, np.ndarray]:
    """Three arms at four visits, and their means. The SD grows faster, and the correlation fades sooner, with the
    dose. About 30% drop out, the more often the worse their last value was."""
    times, doses = np.arange(4), np.arange(3)[:, None]
    sd, means = 1 + times * (0.1 + 0.2 * doses), doses * (times + 1) / 4
    covariance = sd[:, :, None] * sd[:, None] * (0.8 - 0.15 * doses[:, None]) ** np.abs(times[:, None] - times)
    data = sample(covariance, [size] * 3, rng)
    y = data["y"].to_numpy().reshape(-1, 4) + means.repeat(size, axis=0)
    leaves = rng.random((len(y), 3)) < 1 / (1 + np.exp(2.0 + 0.7 * y[:, :3]))
    y[:, 1:][np.maximum.accumulate(leaves, axis=1)] = np.nan
    return data.assign(y=y.ravel()), means


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """Simulation A1's groups, with dropout. The tiny one has gaps too, and a group that is gone by the last time."""
    if tiny:
        data = sample(np.tile(0.5 + 0.5 * np.eye(3), (3, 1, 1)), [3, 3, 2], rng)
        data = data.assign(age=rng.normal(50, 9, 8).repeat(3), dose=rng.uniform(size=24))
        return Simulation(data.assign(y=data["y"].mask(data.index.isin([4, 9, 10, 14, 19, 20, 23]))), {}, {})
    garps, variances, sizes = (np.array(part) for part in DESIGNS["A1"])
    covariance = covariances(garps, variances)
    data = sample(covariance, sizes.tolist(), rng)
    last = rng.choice([2, 3, 4], sizes.sum(), p=[0.05, 0.1, 0.85]).repeat(4)
    truth = {
        f"covariance[G{m + 1}, {a + 1}, {b + 1}]": float(x) for (m, a, b), x in np.ndenumerate(covariance) if a >= b
    }
    return Simulation(data[data["time"] <= last], truth, {"group": "group"})
