"""Terms of time that a forecast continues: a damped trend and a seasonal cycle."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from zoo.latent.hyperparameters import Dependence, Hyperparameter, Powers, Variance
from zoo.latent.structures import StructureMatrix, ar1_determinant, ar1_matrices
from zoo.latent.terms import Term, indicators
from zoo.numerics.waves import harmonics
from zoo.steps.base import Values

# The SD of a trend's first value, which is pinned near zero where an intercept supplies the level.
PINNED = 0.01


@dataclass(frozen=True, eq=False)
class DampedTrend(Term):
    """One or more series whose slope, the change from one period to the next, is a stationary AR(1).

    Parameters
    ----------
    name : str
    index : tuple of (row,) arrays of int
        Each row's period, preceded by the row's series if there are several series.
    shape : tuple of int
        (period,) or (series, period).
    dims : tuple of str
    scale : Variance
        The stationary variance of a slope.
    rho : Dependence
        The correlation of successive slopes.
    level : Variance, optional
        The variance of each series' first value. By default that value is pinned near zero.
    is_shared : bool
        See `Term`.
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
    def periods(self) -> int:
        return self.shape[-1]

    @property
    def _series_count(self) -> int:
        return self.size // self.periods

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: self.shape}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(np.ravel_multi_index(self.index, self.shape), self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        if self.level is None:
            return [self.rho, self.scale]
        return [self.rho, self.scale, self.level]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        series = sparse.eye_array(self._series_count)
        periods = sparse.eye_array(self.periods, format="csr")
        if self.level is None:
            matrices = [StructureMatrix(series, {}, time_root=periods[:1] / PINNED)]
        else:
            matrices = [StructureMatrix(series, self.level.precision_powers(), time_root=periods[:1])]

        slopes = periods[1:] - periods[:-1]
        for of_slopes in ar1_matrices(np.array([self.periods - 1]), self.rho):
            powers = self.scale.precision_powers() | of_slopes.powers
            matrices.append(StructureMatrix(series, powers, time_root=of_slopes.root @ slopes))
        return matrices

    @property
    def determinant_powers(self) -> Powers:
        slopes = self.size - self._series_count
        powers = self.scale.precision_powers(slopes) | ar1_determinant(self.rho, slopes - self._series_count)
        if self.level is not None:
            powers |= self.level.precision_powers(self._series_count)
        return powers

    def define(self, predictor: Any) -> Any:
        rho = self.rho.define()
        slope_sd = self.scale.define() ** 0.5
        level_sd = np.float64(PINNED) if self.level is None else self.level.define() ** 0.5

        # The Cholesky factor has a column for the first value, for the first slope, and for each later innovation.
        period = np.arange(self.periods)
        lag = period[:, None] - period
        shock_sd = slope_sd * pt.switch(period == 1, 1.0, pt.sqrt(1 - rho**2))
        slopes = pt.switch(lag >= 0, shock_sd * rho ** lag.clip(0), 0.0)
        cholesky = pt.switch(period == 0, level_sd, pt.cumsum(slopes, axis=0))

        trend = pm.MvNormal(self.name, np.zeros(self.shape), chol=cholesky, dims=self.dims)
        return predictor + trend[self.index]

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the trend in one later period after another, as (draw, series) arrays."""
        values = draws[self.name].reshape(-1, self._series_count, self.periods)
        rho = draws[self.rho.name][:, None]
        innovation_sd = np.sqrt(draws[self.scale.name][:, None] * (1 - rho**2))

        latest = values[..., -1]
        slope = latest - values[..., -2]
        while True:
            slope = rho * slope + innovation_sd * rng.standard_normal(slope.shape)
            latest = latest + slope
            yield latest


@dataclass(frozen=True, eq=False)
class SeasonalCycle(Term):
    """A Fourier series in time. The coefficients of harmonic k have variance `scale` / k^3, which keeps it smooth.

    Parameters
    ----------
    name : str
        The name of the coefficients.
    time : (row,) array of int
        Each row's period.
    length : float
        The number of periods in one cycle.
    scale : Variance
    dims : str
    """

    name: str
    time: np.ndarray
    length: float
    scale: Variance
    dims: str
    is_shared = True

    def waves(self, time: np.ndarray) -> np.ndarray:
        """Return the cosine and the sine of each harmonic at these periods, as a (period, coefficient) array."""
        return harmonics(time, self.length)

    @cached_property
    def _relative_sds(self) -> np.ndarray:
        harmonic = 1 + np.arange(self.design.shape[1]) // 2
        return harmonic**-1.5

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: self._relative_sds.shape}

    @cached_property
    def design(self) -> sparse.csr_array:
        return sparse.csr_array(self.waves(self.time))

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        return [StructureMatrix(sparse.diags_array(1 / self._relative_sds), self.scale.precision_powers())]

    @property
    def determinant_powers(self) -> Powers:
        return self.scale.precision_powers(self.size)

    def define(self, predictor: Any) -> Any:
        coefficients = pm.Normal(self.name, 0.0, self._relative_sds * self.scale.define() ** 0.5, dims=self.dims)
        by_period = pm.math.dot(self.waves(np.arange(self.time.max() + 1)), coefficients)
        return predictor + by_period[self.time]
