"""AR(1) series, and a random walk that starts from zero."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from zoo.distributions import AR1
from zoo.latent.arguments import Dims, as_codes, as_fitted_periods, as_hyperparameter, as_scale, require_same_rows
from zoo.latent.effects import RandomEffect
from zoo.latent.hyperparameters import Correlation, Hyperparameter, Powers, Scale
from zoo.latent.structures import AR1Structure, IIDStructure, StructureMatrix, ar1_determinant, ar1_matrices
from zoo.latent.terms import NewEffect, Term, indicators
from zoo.numerics.spans import Spans, continued
from zoo.steps.base import Values


def _in_rows(values: Any, index: np.ndarray) -> Any:
    """Return `values[index]` as a tensor, with 0 where the index is -1."""
    return pt.switch(index >= 0, values[np.maximum(index, 0)], 0.0)


class AR1Effect(RandomEffect):
    """A stationary first-order autoregression over whole periods.

    The effect has a value in every period up to the last, also where there are no rows.

    Parameters
    ----------
    name : str
        The name of the values, whose shape is (period,), or (unit, period) with `by`.
    time : (row,) array of int
        Each row's period, counted from 0.
    by : (row,) array of int, optional
        Each row's unit, coded from 0. The units have independent series with the same hyperparameters.
    sd : PyMC distribution or StandardDeviation
        The prior of `{name}_sd`, the marginal SD.
    rho : PyMC distribution or Correlation, optional
        The prior of `{name}_rho`, the correlation of successive periods. By default it is uniform between -1 and 1.
    dims : str or tuple of str, optional

    Examples
    --------
    >>> AR1Effect("shock", year - year.min(), by=country, sd=pm.HalfNormal.dist(1))
    """

    def __init__(self, name: str, time: Any, by: Any = None, *, sd: Any, rho: Any = None, dims: Dims = None) -> None:
        time = as_fitted_periods(time)
        in_time = AR1Structure(int(time.max()) + 1, as_hyperparameter(rho, Correlation, f"{name}_rho"))
        scale = as_scale(sd, f"{name}_sd")
        if by is None:
            super().__init__(name, (time,), scale, dims, time=in_time)
            return

        by = as_codes(by, "by")
        require_same_rows(time=time, by=by)
        super().__init__(name, (by, time), scale, dims, IIDStructure(int(by.max()) + 1), in_time)

    def for_new_rows(  # type: ignore[override]
        self, draws: Values, rng: np.random.Generator, time: Any, by: Any = None
    ) -> NewEffect:
        return super().for_new_rows(draws, rng, by, time)


@dataclass(frozen=True, eq=False)
class AR1Series(Term):
    """Independent stationary AR(1) series that share their hyperparameters, each over its own span of periods.

    Parameters
    ----------
    name : str
    spans : Spans
        The periods of each series. A cell is one period of one series.
    index : (row,) array of int
        Each row's cell, or -1 for a row that the term does not enter.
    scale : Variance or Precision
        The stationary variance, or its inverse.
    rho : Correlation
    dims : str
    """

    name: str
    spans: Spans
    index: np.ndarray
    scale: Scale
    rho: Correlation
    dims: str

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.spans.size,)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(self.index, self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.rho, self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        matrices = ar1_matrices(self.spans.lengths, self.rho)
        return [matrix.scaled_by(self.scale.precision_powers()) for matrix in matrices]

    @property
    def determinant_powers(self) -> Powers:
        innovations = self.size - len(self.spans.lengths)
        return self.scale.precision_powers(self.size) | ar1_determinant(self.rho, innovations)

    def define(self, predictor: Any) -> Any:
        for_each_series = np.ones(len(self.spans.lengths))
        variance = self.scale.define_variance() * for_each_series
        rho = self.rho.define() * for_each_series
        values = AR1(self.name, self.spans.time, variance, rho, self.spans.series, dims=self.dims)
        return predictor + _in_rows(values, self.index)

    def for_new_rows(self, draws: Values, rng: np.random.Generator, time: np.ndarray, by: Any = None) -> NewEffect:
        """Return the effect at these times of the series `by`, which is -1 in a row that the term does not enter."""
        series = np.zeros_like(time) if by is None else by
        enters = series >= 0
        index = np.full(len(time), -1)
        moments = self.sd_and_rho(draws)
        values, index[enters] = continued(self.spans, draws[self.name], moments, series[enters], time[enters], rng)
        return NewEffect(indicators(index, values.shape[1]), values)

    def sd_and_rho(self, draws: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the stationary SD and the correlation, each of shape (draw, 1)."""
        return np.sqrt(self.scale.variance(draws))[:, None], draws[self.rho.name][:, None]


@dataclass(frozen=True, eq=False)
class AnchoredWalk(Term):
    """A first-order random walk, whose first value is one step away from zero.

    Parameters
    ----------
    name : str
    index : (row,) array of int
        Each row's position on the walk, or -1 for a row that the term does not enter.
    step : float, Variance or Precision
        The SD of a step that lasts one period, or else the hyperparameter that scales such a step.
    dims : str
    gaps : (position,) array or float
        How many periods each step lasts.
    """

    name: str
    index: np.ndarray
    step: float | Scale
    dims: str
    gaps: np.ndarray | float = 1.0

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (int(self.index.max()) + 1,)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(self.index, self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.step] if isinstance(self.step, Scale) else []

    @property
    def structure_matrices(self) -> list[StructureMatrix]:
        steps = sparse.eye_array(self.size) - sparse.eye_array(self.size, k=-1)
        root = sparse.diags_array(np.ones(self.size) / np.sqrt(self.gaps)) @ steps
        if isinstance(self.step, Scale):
            return [StructureMatrix(root, self.step.precision_powers())]
        return [StructureMatrix(root / self.step, {})]

    @property
    def determinant_powers(self) -> Powers:
        return self.step.precision_powers(self.size) if isinstance(self.step, Scale) else {}

    def define(self, predictor: Any) -> Any:
        sd = self.step.define_variance() ** 0.5 if isinstance(self.step, Scale) else self.step
        cholesky = sd * (np.tri(self.size) * np.sqrt(self.gaps))
        values = pm.MvNormal(self.name, np.zeros(self.size), chol=cholesky, dims=self.dims)
        return predictor + _in_rows(values, self.index)

    def for_new_rows(
        self, draws: Values, rng: np.random.Generator, index: np.ndarray, gaps: np.ndarray | float = 1.0
    ) -> NewEffect:
        """Return the effect at these positions. `gaps` says how long each step beyond the fitted positions lasts."""
        fitted = draws[self.name]
        sd = np.sqrt(self.step.variance(draws))[:, None] if isinstance(self.step, Scale) else self.step
        further = max(index.max(initial=0) + 1 - self.size, 0)
        steps = sd * np.sqrt(gaps) * rng.standard_normal((len(fitted), further))
        values = np.hstack([fitted, fitted[:, -1:] + steps.cumsum(axis=1)])
        return NewEffect(indicators(index, values.shape[1]), values)
