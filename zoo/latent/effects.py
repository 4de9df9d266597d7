"""Fixed and random effects."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from scipy import sparse

from zoo.distributions import AR1, Leroux, LerouxAR1
from zoo.errors import InputError
from zoo.latent.arguments import (
    Dims,
    as_codes,
    as_numbers,
    as_periods,
    as_positive,
    checked_dims,
    require_same_rows,
    with_unseen,
)
from zoo.latent.hyperparameters import Hyperparameter, Powers, Scale
from zoo.latent.structures import AR1Structure, IIDStructure, LerouxStructure, StructureMatrix, ar1_determinant
from zoo.latent.terms import NewEffect, Term, indicators
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.spans import Spans, continued
from zoo.steps.base import Values


@dataclass(frozen=True, eq=False)
class FixedEffects(Term):
    """Regression coefficients with independent normal priors around zero.

    Parameters
    ----------
    name : str
    x : (row, coefficient) array
        The covariates. Include a column of ones for an intercept.
    sd : float or (coefficient,) array
        The prior SD.
    dims : str, optional

    Examples
    --------
    >>> FixedEffects("beta", np.column_stack([np.ones(len(age)), age]), sd=[10.0, 1.0])
    """

    name: str
    x: np.ndarray
    _: KW_ONLY
    sd: Any
    dims: Dims = None
    is_shared = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", as_numbers(self.x, "x", ndim=2))
        sd = as_positive(self.sd, "sd")
        if len(sd) not in (1, self.size):
            raise InputError(f"'{self.name}' needs one `sd`, or one for each of its {self.size} columns.")
        object.__setattr__(self, "sd", np.resize(sd, self.size))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.x.shape[1],)}

    @property
    def design(self) -> sparse.csr_array:
        return sparse.csr_array(self.x)

    @property
    def structure_matrices(self) -> list[StructureMatrix]:
        return [StructureMatrix(sparse.diags_array(1 / self.sd), {})]

    def define(self, predictor: Any) -> Any:
        coefficients = pm.Normal(self.name, 0.0, self.sd, dims=checked_dims(self.name, (self.size,), self.dims))
        return predictor + pm.math.dot(self.x, coefficients)

    def for_new_rows(self, draws: Values, rng: np.random.Generator, x: Any) -> NewEffect:
        x = as_numbers(x, "x", ndim=2)
        if x.shape[1] != self.size:
            raise InputError(f"The new rows of '{self.name}' need the same columns in `x` as the fitted rows.")
        return NewEffect(sparse.csr_array(x), draws[self.name])


@dataclass(frozen=True, eq=False)
class ExchangeableEffects(Term):
    """Effects that are independent and normal around an unknown mean.

    Parameters
    ----------
    name : str
    x : (row, effect) array, or (row,) array of int
        The covariate that each effect multiplies, or else the index of each row's effect.
    scale : Variance or Precision
        The spread of the effects. If the scale has an element for each effect, each effect has its own mean too.
    mean : str
        The name of the mean, whose prior is N(0, `mean_variance`).
    mean_variance : float
    dims : str
    """

    name: str
    x: np.ndarray
    scale: Scale
    mean: str
    mean_variance: float
    dims: str

    @cached_property
    def _effects_design(self) -> sparse.csr_array:
        if self.x.ndim == 2:
            return sparse.csr_array(self.x)
        return indicators(self.x, int(self.x.max()) + 1)

    @property
    def _count(self) -> int:
        return self._effects_design.shape[1]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        mean_shape = (self.scale.size,) if self.scale.dims else ()
        return {self.name: (self._count,), self.mean: mean_shape}

    @property
    def design(self) -> sparse.csr_array:
        means_design = sparse.csr_array((len(self.x), self.scale.size))
        return sparse.hstack([self._effects_design, means_design], format="csr")

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        identity = sparse.eye_array(self.size, format="csr")
        means = identity[self._count :]
        matrices = [StructureMatrix(means / np.sqrt(self.mean_variance), {})]
        for element, effects in enumerate(np.split(np.arange(self._count), self.scale.size)):
            deviations = identity[effects] - means[np.full(len(effects), element)]
            matrices.append(StructureMatrix(deviations, self.scale.precision_powers(element=element)))
        return matrices

    @property
    def determinant_powers(self) -> Powers:
        powers: Powers = {}
        for element in range(self.scale.size):
            powers |= self.scale.precision_powers(self._count // self.scale.size, element)
        return powers

    def define(self, predictor: Any) -> Any:
        mean = pm.Normal(self.mean, 0.0, np.sqrt(self.mean_variance), dims=self.scale.dims)
        effects = pm.Normal(self.name, mean, self.scale.define_variance() ** 0.5, dims=self.dims)
        if self.x.ndim == 2:
            return predictor + pm.math.dot(self.x, effects)
        return predictor + effects[self.x]

    def for_new_rows(self, draws: Values, rng: np.random.Generator, x: np.ndarray) -> NewEffect:
        effects = draws[self.name]
        if x.ndim == 2:
            return NewEffect(sparse.csr_array(x), effects)

        index, unseen = with_unseen(x, self._count)
        if unseen:
            if self.scale.dims:
                raise InputError(f"'{self.name}' cannot predict new groups, because each group has its own prior.")
            sd = np.sqrt(self.scale.variance(draws))
            effects = np.hstack([effects, rng.normal(draws[self.mean], sd, (unseen, len(effects))).T])
        return NewEffect(indicators(index, effects.shape[1]), effects)


@dataclass(frozen=True, eq=False)
class RandomEffect(Term):
    """A random effect of the unit, of the period, or of their interaction.

    The precision of an interaction is the Kronecker product of the two structures (Knorr-Held 2000, "Bayesian modelling
    of inseparable space-time variation in disease risk").

    Parameters
    ----------
    name : str
    index : tuple of (row,) arrays of int
        Each row's unit, its period, or both.
    scale : Variance or Precision
    dims : tuple of str
    space : IIDStructure or LerouxStructure, optional
    time : AR1Structure, optional
    has_own_step : bool
        Whether another step moves this term and its hyperparameters, so that the joint block update may leave them out.
    """

    name: str
    index: tuple[np.ndarray, ...]
    scale: Scale
    dims: Dims
    space: IIDStructure | LerouxStructure | None = None
    time: AR1Structure | None = None
    has_own_step: bool = False

    @property
    def is_shared(self) -> bool:  # type: ignore[override]
        return self.space is None

    @property
    def units(self) -> int:
        return self.space.size if self.space else 1

    @property
    def periods(self) -> int:
        return self.time.size if self.time else 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(structure.size for structure in (self.space, self.time) if structure)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: self.shape}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(np.ravel_multi_index(self.index, self.shape), self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        space = self.space or IIDStructure()
        time = self.time or IIDStructure()
        return [*time.hyperparameters, *space.hyperparameters, self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        matrices = []
        for in_space in (self.space or IIDStructure()).matrices:
            for in_time in (self.time or IIDStructure()).matrices:
                powers = self.scale.precision_powers() | in_space.powers | in_time.powers
                matrices.append(StructureMatrix(in_space.root, powers, time_root=in_time.root))
        return matrices

    @property
    def determinant_powers(self) -> Powers:
        powers = self.scale.precision_powers(self.size)
        if self.time is not None:
            powers |= ar1_determinant(self.time.rho, self.units * self.time.innovations)
        return powers

    def define(self, predictor: Any) -> Any:
        checked_dims(self.name, self.shape, self.dims)
        variance = self.scale.define_variance()
        if self.time is not None:
            effect = self._define_in_time(self.time, variance)
        elif isinstance(self.space, LerouxStructure):
            effect = Leroux(self.name, self.space.graph, variance, self.space.lam.define(), dims=self.dims)
        else:
            effect = pm.Normal(self.name, 0.0, variance**0.5, shape=self.shape, dims=self.dims)
        return predictor + effect[self.index]

    def _define_in_time(self, time: AR1Structure, variance: Any) -> Any:
        rho = time.rho.define()
        if self.space is None and time.stationary:
            return AR1(self.name, np.arange(time.size), variance, rho, dims=self.dims)

        if isinstance(self.space, LerouxStructure):
            graph = self.space.graph
            lam = self.space.lam.define()
        else:
            graph = LerouxPrecision(self.units, np.empty((0, 2)))
            lam = 0.0
        return LerouxAR1(self.name, graph, time.size, variance, rho, lam, time.stationary, dims=self.dims)

    def for_new_rows(self, draws: Values, rng: np.random.Generator, area: Any = None, time: Any = None) -> NewEffect:
        if (area is None) != (self.space is None) or (time is None) != (self.time is None):
            raise InputError(f"The new rows of '{self.name}' need the same kinds of index as the fitted rows.")
        time = np.zeros(len(area), int) if time is None else as_periods(time)
        unit = np.zeros_like(time) if area is None else as_codes(area, "area")
        require_same_rows(area=unit, time=time)

        if isinstance(self.space, LerouxStructure) or (self.time is not None and not self.time.stationary):
            periods, period = np.unique(time, return_inverse=True)
            values = self._in_periods(draws, periods, rng).reshape(-1, self.units * len(periods))
            return NewEffect(indicators(areas_in(self.units, unit) * len(periods) + period, values.shape[1]), values)

        spans = Spans(np.zeros(self.units, int), np.full(self.units, self.periods - 1))
        sd = np.sqrt(self.scale.variance(draws))[:, None]
        rho = np.zeros_like(sd) if self.time is None else draws[self.time.rho.name][:, None]
        values, column = continued(spans, draws[self.name].reshape(-1, self.size), (sd, rho), unit, time, rng)
        return NewEffect(indicators(column, values.shape[1]), values)

    def _in_periods(self, draws: Values, periods: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the effect of every unit in some increasing periods, as a (draw, unit, period) array."""
        nearest = periods.clip(0, self.periods - 1)
        values = draws[self.name].reshape(-1, self.units, self.periods)[..., nearest]
        if self.time is None:
            return values
        if not self.time.stationary and np.any(periods < 0):
            raise InputError(f"'{self.name}' begins in period 0, and has no earlier values.")

        # The series step outwards from the fitted periods, first forwards in time and then backwards.
        for outward in (np.flatnonzero(periods > nearest), np.flatnonzero(periods < nearest)[::-1]):
            if len(outward) == 0:
                continue
            gaps = np.abs(np.diff(periods[outward], prepend=nearest[outward[0]]))
            latest = values[..., outward[0]]
            for gap, k, shock in zip(gaps, outward, self._shocks(draws, len(outward), rng), strict=True):
                latest = _autoregress(latest, draws[self.time.rho.name] ** gap, shock)
                values[..., k] = latest
        return values

    def _shocks(self, draws: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the effect of one period from its stationary prior, as a (count, draw, unit) array."""
        variances = self.scale.variance(draws)
        if not isinstance(self.space, LerouxStructure):
            return np.sqrt(variances)[:, None] * rng.standard_normal((count, len(variances), self.units))

        settings = zip(variances, draws[self.space.lam.name], strict=True)
        return np.stack([self.space.graph.draws(variance, lam, count, rng).T for variance, lam in settings], axis=1)

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the (draw, unit) effect in one later period after another. `for_new_rows` would hold them all."""
        latest = draws[self.name].reshape(-1, self.units, self.periods)[..., -1]
        while True:
            if self.time is not None:
                [shock] = self._shocks(draws, 1, rng)
                latest = _autoregress(latest, draws[self.time.rho.name], shock)
            yield latest


def _autoregress(latest: np.ndarray, correlation: np.ndarray, shock: np.ndarray) -> np.ndarray:
    """Return the (draw, unit) values that follow the latest ones, given a shock from the stationary distribution."""
    return correlation[:, None] * latest + np.sqrt(1 - correlation[:, None] ** 2) * shock


def areas_in(areas: int, area: Any) -> np.ndarray:
    """Return the codes of some rows' areas, which must be among this many."""
    codes = as_codes(area, "area")
    if np.any(codes >= areas):
        raise InputError(f"Area {codes.max()} is not in the graph, whose areas run from 0 to {areas - 1}.")
    return codes


@dataclass(frozen=True)
class ObservationNoise:
    """An observation-level random effect: independent normal noise in the linear predictor of each row.

    The noise is not a `Term`, because the sampler integrates it out of the Gaussian approximation in closed form.

    Parameters
    ----------
    name : str
    scale : Variance or Precision
    is_predictor : bool
        Whether the PyMC variable holds the whole linear predictor, rather than only the noise.
    """

    name: str
    scale: Scale
    is_predictor: bool = False

    def define(self, predictor: Any, dims: Dims) -> Any:
        """Add the noise and its scale to the current PyMC model, and return the predictor with the noise added."""
        sd = self.scale.define_variance() ** 0.5
        if self.is_predictor:
            return pm.Normal(self.name, predictor, sd, dims=dims)
        return predictor + pm.Normal(self.name, 0.0, sd, dims=dims)
