"""Fixed and random effects."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from scipy import sparse

from zoo.distributions import AR1, Leroux, LerouxAR1
from zoo.latent.hyperparameters import Hyperparameter, Powers, Scale
from zoo.latent.structures import AR1Structure, IIDStructure, LerouxStructure, StructureMatrix, ar1_determinant
from zoo.latent.terms import Term, indicators
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps.base import Values


@dataclass(frozen=True, eq=False)
class FixedEffects(Term):
    """Regression coefficients with independent N(0, `variance`) priors.

    Parameters
    ----------
    name : str
    x : (row, coefficient) array
    variance : float
    dims : str
    """

    name: str
    x: np.ndarray
    variance: float
    dims: str
    is_shared = True

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.x.shape[1],)}

    @property
    def design(self) -> sparse.csr_array:
        return sparse.csr_array(self.x)

    @property
    def structure_matrices(self) -> list[StructureMatrix]:
        return [StructureMatrix(sparse.eye_array(self.size) / np.sqrt(self.variance), {})]

    def define(self, predictor: Any) -> Any:
        coefficients = pm.Normal(self.name, 0.0, np.sqrt(self.variance), dims=self.dims)
        return predictor + pm.math.dot(self.x, coefficients)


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
    """

    name: str
    index: tuple[np.ndarray, ...]
    scale: Scale
    dims: tuple[str, ...]
    space: IIDStructure | LerouxStructure | None = None
    time: AR1Structure | None = None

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
        variance = self.scale.define_variance()
        if self.time is not None:
            effect = self._define_in_time(self.time, variance)
        elif isinstance(self.space, LerouxStructure):
            effect = Leroux(self.name, self.space.graph, variance, self.space.lam.define(), dims=self.dims)
        else:
            effect = pm.Normal(self.name, 0.0, variance**0.5, dims=self.dims)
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

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the effect in one later period after another, as (draw, unit) arrays."""
        latest = draws[self.name].reshape(-1, self.units, self.periods)[..., -1]
        while True:
            if self.time is not None:
                rho = draws[self.time.rho.name]
                variances = self.scale.variance(draws) * (1 - rho**2)
                latest = rho[:, None] * latest + self._draw_innovations(variances, draws, rng)
            yield latest

    def _draw_innovations(self, variances: np.ndarray, draws: Values, rng: np.random.Generator) -> np.ndarray:
        if not isinstance(self.space, LerouxStructure):
            return np.sqrt(variances)[:, None] * rng.standard_normal((len(variances), self.units))

        graph = self.space.graph
        lams = draws[self.space.lam.name]
        return np.array([graph.draw(variance, lam, rng) for variance, lam in zip(variances, lams, strict=True)])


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

    def define(self, predictor: Any, dims: str) -> Any:
        """Add the noise and its scale to the current PyMC model, and return the predictor with the noise added."""
        sd = self.scale.define_variance() ** 0.5
        if self.is_predictor:
            return pm.Normal(self.name, predictor, sd, dims=dims)
        return predictor + pm.Normal(self.name, 0.0, sd, dims=dims)
