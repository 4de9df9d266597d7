"""A stationary second-order autoregression, which can rise and fall in waves."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from zoo.distributions.ar2 import AR2, draw_series, later_value
from zoo.errors import InputError
from zoo.latent.arguments import (
    Dims,
    as_codes,
    as_fitted_periods,
    as_hyperparameter,
    as_new_cells,
    as_scale,
    checked_dims,
    require_same_rows,
    with_unseen,
)
from zoo.latent.hyperparameters import Correlation, Hyperparameter, Powers
from zoo.latent.structures import StructureMatrix, ar1_determinant
from zoo.latent.terms import NewEffect, Term, indicators
from zoo.steps.base import Values

FEWEST_PERIODS = 3


class AR2Effect(Term):
    """A stationary second-order autoregression over whole periods.

    With `rho` near 1 and a negative `partial`, a rise or a fall goes on for a while, and the series then turns back
    towards zero, as the log of an epidemic curve does. The effect has a value in every period up to the last.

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
    partial : PyMC distribution or Correlation, optional
        The prior of `{name}_partial`, the partial autocorrelation at lag 2. By default it is uniform too.
    periods, units : int, optional
        How many there are, if the last ones have no rows.
    dims : str or tuple of str, optional

    Examples
    --------
    >>> AR2Effect("waves", week, sd=pm.HalfNormal.dist(1))
    """

    def __init__(
        self,
        name: str,
        time: Any,
        by: Any = None,
        *,
        sd: Any,
        rho: Any = None,
        partial: Any = None,
        periods: int = 0,
        units: int = 0,
        dims: Dims = None,
    ) -> None:
        self.name = name
        self.time = as_codes(time, "time") if periods else as_fitted_periods(time)
        self.by = None if by is None else as_codes(by, "by")
        require_same_rows(time=self.time, by=self.by)
        self.scale = as_scale(sd, f"{name}_sd")
        self.rho = as_hyperparameter(rho, Correlation, f"{name}_rho")
        self.partial = as_hyperparameter(partial, Correlation, f"{name}_partial")
        self.dims = dims
        self.is_shared = by is None

        self.units = 1 if self.by is None else max(units, int(self.by.max()) + 1)
        self._periods = max(periods, int(self.time.max()) + 1)
        if self.periods < FEWEST_PERIODS:
            raise InputError(f"'{name}' needs at least {FEWEST_PERIODS} periods.")

    @property
    def periods(self) -> int:
        return self._periods

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.periods,) if self.by is None else (self.units, self.periods)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(self.time if self.by is None else self.by * self.periods + self.time, self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.rho, self.partial, self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        """The precision, as sums of squared values and differences. In that form little cancels as rho nears 1.

        Let p be the partial autocorrelation, and a = (1 - rho) (1 - p). Times (1 - rho^2) (1 - p^2), the quadratic form
        of a series with unit variance is the sum of::

            a^2                                  times the squared values
            (1 + p)^2 - a (1 - p)                times the squared changes
            -p                                   times the squared second differences
            a - a^2                              times the squares of the first and the last value
            a p                                  times the squares of the second and the last but one
            -a p - p (1 + p)                     times the squares of the first and the last change
        """
        values = sparse.eye_array(self.periods, format="csr")
        changes = values[1:] - values[:-1]
        second_differences = changes[1:] - changes[:-1]
        outer_values = values[[0, -1]]
        inner_values = values[[1, -2]]
        outer_changes = changes[[0, -1]]

        # A root, a sign, the power of 1 - rho, and the powers of p, 1 - p and 1 + p.
        summands = [
            (values, 1.0, 2, (0, 2, 0)),
            (changes, 1.0, 0, (0, 0, 2)),
            (changes, -1.0, 1, (0, 2, 0)),
            (second_differences, -1.0, 0, (1, 0, 0)),
            (outer_values, 1.0, 1, (0, 1, 0)),
            (outer_values, -1.0, 2, (0, 2, 0)),
            (inner_values, 1.0, 1, (1, 1, 0)),
            (outer_changes, -1.0, 1, (1, 1, 0)),
            (outer_changes, -1.0, 0, (1, 0, 1)),
        ]
        units = sparse.eye_array(self.units)
        matrices = []
        for root, sign, of_one_minus_rho, (of_p, of_one_minus_p, of_one_plus_p) in summands:
            powers = self.scale.precision_powers()
            powers[self.rho.key] = (0, of_one_minus_rho - 1, -1)
            powers[self.partial.key] = (of_p, of_one_minus_p - 1, of_one_plus_p - 1)
            matrices.append(StructureMatrix(units, powers, time_root=root, coefficient=sign))
        return matrices

    @property
    def determinant_powers(self) -> Powers:
        powers = self.scale.precision_powers(self.size)
        powers |= ar1_determinant(self.rho, self.size - self.units)
        return powers | ar1_determinant(self.partial, self.size - 2 * self.units)

    def define(self, predictor: Any) -> Any:
        shape = self.shapes[self.name]
        dims = checked_dims(self.name, shape, self.dims)
        parameters = self.scale.define_variance(), self.rho.define(), self.partial.define()
        series = AR2(self.name, self.periods, *parameters, shape=shape, dims=dims)
        return predictor + (series[self.time] if self.by is None else series[self.by, self.time])

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the (draw, unit) effect in one later period after another."""
        fitted = draws[self.name].reshape(-1, self.units, self.periods)
        return self._following(draws, fitted[..., -1], fitted[..., -2], rng)

    def for_new_rows(self, draws: Values, rng: np.random.Generator, time: Any, by: Any = None) -> NewEffect:
        time, by = as_new_cells(self.name, time, by, has_units=self.by is not None)
        by, unseen = with_unseen(by, self.units)
        series = draws[self.name].reshape(-1, self.units, self.periods)
        if unseen:
            new_series = draw_series((len(series), unseen, self.periods), *self._parameters(draws), rng)
            series = np.concatenate([series, new_series], axis=1)

        # A stationary normal series has the same distribution backwards in time.
        n_before = -time.min(initial=0)
        n_after = max(time.max(initial=0) + 1 - self.periods, 0)
        earlier = list(islice(self._following(draws, series[..., 0], series[..., 1], rng), n_before))
        later = list(islice(self._following(draws, series[..., -1], series[..., -2], rng), n_after))
        series = np.dstack([*reversed(earlier), series, *later])

        values = series.reshape(len(series), -1)
        return NewEffect(indicators(by * series.shape[-1] + n_before + time, values.shape[1]), values)

    def _parameters(self, draws: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the variance, rho and the partial autocorrelation, each of shape (draw, 1)."""
        return self.scale.variance(draws)[:, None], draws[self.rho.name][:, None], draws[self.partial.name][:, None]

    def _following(
        self, draws: Values, previous: np.ndarray, before_previous: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield the (draw, unit) values that follow two given ones."""
        parameters = self._parameters(draws)
        while True:
            value = rng.normal(*later_value(previous, before_previous, *parameters))
            yield value
            before_previous = previous
            previous = value
