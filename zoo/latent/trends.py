"""Terms of time alone that forecasts continue: a damped trend, and a cycle."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from zoo.latent.hyperparameters import Dependence, Hyperparameter, Powers, Variance
from zoo.latent.structures import autoregressive_parts
from zoo.latent.terms import StructureMatrix, Term, indicators, scaled
from zoo.numerics.waves import harmonics
from zoo.steps.base import Values

PINNED = 0.01  # the SD of a trend's first value, where an intercept has the level


@dataclass(frozen=True, eq=False)
class DampedTrend(Term):
    """Series whose slope, the change from one period to the next, is a stationary AR(1) of variance `scale`.

    `index` has each row's period, after its series if there are several. Those start with variance `level`.
    """

    name: str
    index: tuple[np.ndarray, ...]
    shape: tuple[int, ...]
    dims: tuple[str, ...]
    scale: Variance
    rho: Dependence
    level: Variance | None = None
    is_shared: bool = True

    @property
    def periods(self) -> int:  # type: ignore[override]
        return self.shape[-1]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: self.shape}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(np.ravel_multi_index(self.index, self.shape), self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.rho, self.scale, *([self.level] if self.level else [])]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        each, periods = sparse.eye_array(self.size // self.periods), sparse.eye_array(self.periods, format="csr")
        first = (
            StructureMatrix(each, scaled(self.level), periods[:1])
            if self.level
            else StructureMatrix(each, {}, periods[:1] / PINNED)
        )
        slopes, parts = periods[1:] - periods[:-1], autoregressive_parts(np.array([self.periods - 1]), self.rho)
        return [first, *(StructureMatrix(each, scaled(self.scale) | part.powers, part.root @ slopes) for part in parts)]

    @property
    def determinant_powers(self) -> Powers:
        series = self.size // self.periods
        innovations, level = self.size - 2 * series, scaled(self.level, series) if self.level else {}
        return scaled(self.scale, self.size - series) | {self.rho.key: (0, -innovations, -innovations)} | level

    def define(self, others: Any) -> Any:
        """The covariance's root has a column for the first value, the first slope, and each innovation after it."""
        rho, sd, t = self.rho.define(), self.scale.define() ** 0.5, np.arange(self.periods)
        since = t[:, None] - t
        slopes = sd * pt.switch(t == 1, 1.0, pt.sqrt(1 - rho**2)) * rho ** since.clip(0) * (since >= 0)
        first = self.level.define() ** 0.5 if self.level else np.float64(PINNED)
        root = pt.switch(t == 0, first, pt.cumsum(slopes, axis=0))
        return others + pm.MvNormal(self.name, np.zeros(self.shape), chol=root, dims=self.dims)[self.index]

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The trend in one later period after another, as (draw, series)."""
        values, rho = draws[self.name].reshape(-1, self.size // self.periods, self.periods), draws[self.rho.name]
        latest, slope = values[..., -1], values[..., -1] - values[..., -2]
        sd = np.sqrt(draws[self.scale.name] * (1 - rho**2))
        while True:
            slope = rho[:, None] * slope + sd[:, None] * rng.standard_normal(slope.shape)
            yield (latest := latest + slope)


@dataclass(frozen=True, eq=False)
class SeasonalCycle(Term):
    """A sum of waves that repeats every `length` periods. The coefficients of the k-th harmonic have variance
    `scale` / k^3, which keeps it smooth. `time` is each row's period."""

    name: str
    time: np.ndarray
    length: float
    scale: Variance
    dims: str
    is_shared = True

    def waves(self, time: np.ndarray) -> np.ndarray:
        return harmonics(time, self.length)

    @cached_property
    def _sds(self) -> np.ndarray:
        return (1 + np.arange(self.design.shape[1]) // 2) ** -1.5

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: self._sds.shape}

    @cached_property
    def design(self) -> sparse.csr_array:
        return sparse.csr_array(self.waves(self.time))

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        return [StructureMatrix(sparse.diags_array(1 / self._sds), scaled(self.scale))]

    @property
    def determinant_powers(self) -> Powers:
        return scaled(self.scale, self.size)

    def define(self, others: Any) -> Any:
        coefficients = pm.Normal(self.name, 0.0, self._sds * self.scale.define() ** 0.5, dims=self.dims)
        return others + pm.math.dot(self.waves(np.arange(self.time.max() + 1)), coefficients)[self.time]
