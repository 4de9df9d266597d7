"""Random walks of the first and second order. See Rue and Held (2005), "Gaussian Markov random fields", chapter 3."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.sparse.linalg import splu

from zoo.distributions.sparse_normal import SparseNormal, sparse_product
from zoo.errors import InputError
from zoo.latent.arguments import (
    Dims,
    as_codes,
    as_fitted_periods,
    as_new_cells,
    as_positive,
    as_scale,
    checked_dims,
    contrast_dims,
    require_same_rows,
)
from zoo.latent.contrasts import hat_contrasts, series_contrasts
from zoo.latent.hyperparameters import Hyperparameter, Powers, Scale
from zoo.latent.structures import StructureMatrix
from zoo.latent.terms import NewEffect, Term, indicators
from zoo.steps.base import Values

# A difference that is smaller than this share of the values is a rounding error.
ROUNDING_ERROR = 1e-13


class RandomWalk(Term):
    """A random walk over whole periods, which INLA calls `rw1` or `rw2`.

    The walk has a value in every period up to the last, also where there are no rows. The values add up to zero, so the
    walk needs an intercept beside it, and walks `by` unit need an intercept for each unit. The free variable is
    `{name}_contrasts`, which has one value fewer.

    Parameters
    ----------
    name : str
        The name of the walk's values, whose shape is (period,), or (unit, period) with `by`.
    time : (row,) array of int
        Each row's period, counted from 0.
    by : (row,) array of int, optional
        Each row's unit, coded from 0. The units have independent walks with the same hyperparameters.
    order : {1, 2}
        Whether the first or the second differences are independent.
    sd : PyMC distribution or StandardDeviation
        The prior of `{name}_sd`, the SD of those differences. `spread` helps to choose its scale.
    slope_sd : float, PyMC distribution or StandardDeviation, optional
        A second-order walk includes a linear trend, and needs this SD of its mean change per period. Give a number for
        one walk. For many walks, give the prior of `{name}_slope_sd`.
    dims : str or tuple of str, optional

    Examples
    --------
    >>> RandomWalk("trend", year - year.min(), order=2, sd=pm.HalfNormal.dist(0.05), slope_sd=0.5)
    """

    def __init__(
        self, name: str, time: Any, by: Any = None, *, order: int = 1, sd: Any, slope_sd: Any = None, dims: Dims = None
    ) -> None:
        self.name = name
        self.time = as_fitted_periods(time)
        self.by = None if by is None else as_codes(by, "by")
        require_same_rows(time=self.time, by=self.by)
        self.order = order
        self.scale = as_scale(sd, f"{name}_sd")
        self.dims = dims
        self.is_shared = by is None

        self.units = 1 if self.by is None else int(self.by.max()) + 1
        self.length = int(self.time.max()) + 1
        if order not in (1, 2):
            raise InputError(f"The order of '{name}' must be 1 or 2.")
        if self.length <= order:
            raise InputError(f"'{name}' needs at least {order + 1} periods.")
        if (order == 2) != (slope_sd is not None):
            raise InputError(f"Give '{name}' a `slope_sd` for order 2, and omit `slope_sd` for order 1.")

        # The SD of each block of rows of `_root`.
        self._sds: list[Scale | float] = [self.scale]
        if isinstance(slope_sd, Real):
            self._sds.append(as_positive(slope_sd, "slope_sd").item())
        elif slope_sd is not None:
            self._sds.append(as_scale(slope_sd, f"{name}_slope_sd"))
        self._block_of_row = np.repeat([0, 1], [self.length - order, order - 1])
        self._contrasts = series_contrasts(self.length) if order == 1 else hat_contrasts(self.length)
        self._variable = f"{name}_contrasts"

    @staticmethod
    def spread(periods: int, order: int = 1) -> float:
        """Return the root mean square of a walk whose `sd` is 1, without the linear trend of a second-order walk."""
        if order == 1:
            return float(np.sqrt((periods**2 - 1) / (6 * periods)))

        # Without its trend, the walk is zero at both ends before it is centred. Its eigenvectors are then sines.
        inner = np.arange(1, periods - 1)
        eigenvalues = 4 * np.sin(np.pi * inner / (2 * (periods - 1))) ** 2
        effects_on_mean = inner * (periods - 1.0 - inner) / (2 * periods)
        return float(np.sqrt(np.sum(eigenvalues**-2.0) / periods - np.sum(effects_on_mean**2)))

    @cached_property
    def _root(self) -> sparse.csr_array:
        """The square map from one walk's contrasts to its differences, followed by any mean change per period."""
        changes = self._contrasts[1:] - self._contrasts[:-1]
        if self.order == 1:
            return changes

        # Where a column is straight, its second differences are rounding errors, which would fill the precision.
        differences = changes[1:] - changes[:-1]
        sizes = abs(self._contrasts).max(axis=0).toarray()
        differences.data[np.abs(differences.data) < ROUNDING_ERROR * sizes[differences.indices]] = 0.0
        differences.eliminate_zeros()
        slope = (self._contrasts[-1:] - self._contrasts[:1]) / (self.length - 1)
        return sparse.csr_array(sparse.vstack([differences, slope]))

    @property
    def _batch(self) -> tuple[int, ...]:
        return () if self.by is None else (self.units,)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self._variable: (*self._batch, self.length - 1)}

    @cached_property
    def design(self) -> sparse.csr_array:
        cell = self.time if self.by is None else self.by * self.length + self.time
        return sparse.csr_array(sparse.kron(sparse.eye_array(self.units), self._contrasts, format="csr"))[cell]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [sd for sd in self._sds if isinstance(sd, Scale)]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        matrices = []
        for block, sd in enumerate(self._sds):
            root = sparse.kron(sparse.eye_array(self.units), self._root[self._block_of_row == block], format="csr")
            if isinstance(sd, Scale):
                matrices.append(StructureMatrix(root, sd.precision_powers()))
            else:
                matrices.append(StructureMatrix(root / sd, {}))
        return matrices

    @property
    def determinant_powers(self) -> Powers:
        powers: Powers = {}
        for sd, rows in zip(self._sds, np.bincount(self._block_of_row), strict=True):
            if isinstance(sd, Scale):
                powers |= sd.precision_powers(self.units * int(rows))
        return powers

    def define(self, predictor: Any) -> Any:
        dims = checked_dims(self.name, (*self._batch, self.length), self.dims)
        sds = pt.stack([sd.define_sd() if isinstance(sd, Scale) else np.float64(sd) for sd in self._sds])
        free_dims = contrast_dims(self._variable, self.length - 1, dims)
        contrasts = SparseNormal(
            self._variable, self._root, sds[self._block_of_row], shape=self.shapes[self._variable], dims=free_dims
        )
        walk = pm.Deterministic(self.name, sparse_product(self._contrasts, contrasts), dims=dims)
        return predictor + (walk[self.time] if self.by is None else walk[self.by, self.time])

    def for_new_rows(self, draws: Values, rng: np.random.Generator, time: Any, by: Any = None) -> NewEffect:
        time, by = as_new_cells(self.name, time, by, has_units=self.by is not None)
        fitted = draws[self._variable].reshape(-1, self.units, self.length - 1)
        sds = np.empty((len(fitted), len(self._sds)))
        for block, sd in enumerate(self._sds):
            sds[:, block] = np.sqrt(sd.variance(draws)) if isinstance(sd, Scale) else sd

        cells, column = np.unique(np.column_stack([by, time]), axis=0, return_inverse=True)
        values = np.empty((len(fitted), len(cells)))
        solver = splu(self._root.tocsc())
        for unit, first, count in zip(*np.unique(cells[:, 0], return_index=True, return_counts=True), strict=True):
            if unit < self.units:
                contrasts = fitted[:, unit].T
            else:
                contrasts = solver.solve(rng.normal(0.0, sds[:, self._block_of_row]).T)
            walk = (self._contrasts @ contrasts).T

            periods = cells[first : first + count, 1]
            before = max(-periods[0], 0)
            after = max(periods[-1] + 1 - self.length, 0)
            earlier = self._continued(walk[:, ::-1], sds[:, :1], before, rng)[:, ::-1]
            later = self._continued(walk, sds[:, :1], after, rng)
            values[:, first : first + count] = np.hstack([earlier, walk, later])[:, periods + before]
        return NewEffect(indicators(column, len(cells)), values)

    def _continued(self, walk: np.ndarray, sd: np.ndarray, periods: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the next periods of (draw, period) walks."""
        changes = sd * rng.standard_normal((len(walk), periods))
        if self.order == 2:
            changes = walk[:, -1:] - walk[:, -2:-1] + changes.cumsum(axis=1)
        return walk[:, -1:] + changes.cumsum(axis=1)
