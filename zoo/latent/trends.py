"""Terms of time that a forecast continues: a damped trend, shocks and a seasonal cycle."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from zoo.distributions.sparse_normal import SparseNormal
from zoo.errors import InputError
from zoo.latent.arguments import Dims, as_numbers, as_scale, checked_dims
from zoo.latent.hyperparameters import Dependence, Hyperparameter, Powers, Variance
from zoo.latent.structures import StructureMatrix, ar1_determinant, ar1_matrices
from zoo.latent.terms import NewEffect, Term, indicators
from zoo.numerics.spans import Spans, continued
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

    def for_new_rows(self, draws: Values, rng: np.random.Generator, time: np.ndarray, by: Any = None) -> NewEffect:
        """Return the trend at these times of the series `by`."""
        fitted = draws[self.name].reshape(-1, self._series_count, self.periods)
        series, row_series = np.unique(np.zeros_like(time) if by is None else by, return_inverse=True)
        first = min(time.min(initial=0), 0)
        periods = np.arange(first, time.max(initial=0) + 1)

        # The slope of a period is the change since the period before.
        spans = Spans(np.ones(self._series_count, int), np.full(self._series_count, self.periods - 1))
        moments = np.sqrt(draws[self.scale.name])[:, None], draws[self.rho.name][:, None]
        wanted = np.repeat(series, len(periods)), np.tile(periods, len(series))
        slopes, _ = continued(spans, np.diff(fitted).reshape(len(fitted), -1), moments, *wanted, rng)
        changes = slopes.reshape(len(fitted), len(series), len(periods)).cumsum(axis=-1)

        is_seen = series < self._series_count
        level_sd = PINNED if self.level is None else np.sqrt(draws[self.level.name])[:, None]
        levels = np.empty((len(fitted), len(series)))
        levels[:, is_seen] = fitted[:, series[is_seen], 0]
        levels[:, ~is_seen] = level_sd * rng.standard_normal((len(fitted), np.count_nonzero(~is_seen)))

        values = (changes + (levels - changes[..., -first])[..., None]).reshape(len(fitted), -1)
        return NewEffect(indicators(row_series * len(periods) + time - first, values.shape[1]), values)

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
class Shocks(Term):
    """An independent normal shock in each period, which is common to all rows.

    Parameters
    ----------
    name : str
    time : (row,) array of int
    n_periods : int
    scale : Variance
        The variance of one shock.
    is_lasting : bool
        Whether the shocks last. The term's variable is then their running sum, which is a random walk.
    dims : str
    """

    name: str
    time: np.ndarray
    n_periods: int
    scale: Variance
    is_lasting: bool
    dims: Dims
    is_shared = True

    @property
    def periods(self) -> int:
        return self.n_periods

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.periods,)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(self.time, self.periods)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.scale]

    @cached_property
    def _to_shocks(self) -> sparse.csr_array:
        values = sparse.eye_array(self.periods, format="csr")
        return values - sparse.eye_array(self.periods, k=-1, format="csr") if self.is_lasting else values

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        return [StructureMatrix(sparse.eye_array(1), self.scale.precision_powers(), time_root=self._to_shocks)]

    @property
    def determinant_powers(self) -> Powers:
        return self.scale.precision_powers(self.periods)

    def define(self, predictor: Any) -> Any:
        values = SparseNormal(self.name, self._to_shocks, self.scale.define_sd(), dims=self.dims)
        return predictor + values[self.time]

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the term in one later period after another, as (draw, 1) arrays."""
        sd = np.sqrt(draws[self.scale.name])[:, None]
        latest = draws[self.name][:, -1:]
        while True:
            shock = rng.normal(0.0, sd)
            latest = latest + shock if self.is_lasting else shock
            yield latest


class SeasonalCycle(Term):
    """A cycle that repeats exactly, as a Fourier series with up to six harmonics.

    The coefficients of harmonic k have the variance sd^2 / k^3, which keeps the cycle smooth.

    Parameters
    ----------
    name : str
        The name of the coefficients: a cosine's and a sine's for each harmonic.
    time : (row,) array
        Each row's time, in periods.
    length : float
        The number of periods in one cycle, such as 12 months or 52.18 weeks.
    sd : PyMC distribution or StandardDeviation
        The prior of `{name}_sd`, which is about the root mean square of the cycle.
    dims : str, optional

    Examples
    --------
    >>> SeasonalCycle("season", month, 12, sd=pm.HalfNormal.dist(1))
    """

    is_shared = True

    def __init__(self, name: str, time: Any, length: float, *, sd: Any, dims: Dims = None) -> None:
        if not 2 <= length < np.inf:
            raise InputError(f"The cycle of '{name}' must last at least 2 periods.")
        self.name = name
        self.time = as_numbers(time, "time")
        self.length = length
        self.scale = as_scale(sd, f"{name}_sd")
        self.dims = dims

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
        dims = checked_dims(self.name, (self.size,), self.dims)
        coefficients = pm.Normal(self.name, 0.0, self._relative_sds * self.scale.define_sd(), dims=dims)
        times, index = np.unique(self.time, return_inverse=True)
        return predictor + pm.math.dot(self.waves(times), coefficients)[index]

    def for_new_rows(self, draws: Values, rng: np.random.Generator, time: Any) -> NewEffect:
        return NewEffect(sparse.csr_array(self.waves(as_numbers(time, "time"))), draws[self.name])
