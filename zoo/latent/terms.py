"""The terms whose sum is a linear predictor. Each has some normal unknowns, of mean zero."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from scipy import sparse
from scipy.special import xlogy

from zoo.distributions import AR1, Leroux, LerouxAR1
from zoo.latent.hyperparameters import Hyperparameter, Powers, Scale
from zoo.latent.structures import AR1Structure, IIDStructure, LerouxStructure
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps.base import Values

_ONE = sparse.eye_array(1)


class StructureMatrix(NamedTuple):
    """Part of a precision: root' root times the product of `powers`, where root is `across` kron `along`.

    If its rows are `apart`, each has a weight of its own.
    """

    space_root: Any
    powers: Powers
    time_root: Any = _ONE
    has_row_weights: bool = False

    @property
    def lengths(self) -> list[int]:
        """How many rows of the root share each weight."""
        rows = self.space_root.shape[0] * self.time_root.shape[0]
        return [1] * rows if self.has_row_weights else [rows]

    @property
    def root(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(self.space_root, self.time_root, format="csr"))

    def weight(self, v: Values) -> float:
        weight = 1.0
        for (name, j), (p, q, r) in self.powers.items():
            a = np.ravel(v[name])[j].item()
            weight *= a**p * (1 - a) ** q * (1 + a) ** r
        return weight


class Term(ABC):
    periods = 1  # if more, the unknowns are series of this length, end to end
    is_predictor = False  # if so it comes last, has an unknown for each row, and its variable is the whole predictor
    is_shared = False  # by many members, so that it is cheap to move given the others

    @property
    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Its PyMC variables, whose values lie end to end among the unknowns."""

    @property
    @abstractmethod
    def design(self) -> sparse.csr_array:
        """From the unknowns to each row's share of the predictor."""

    @property
    @abstractmethod
    def structure_matrices(self) -> list[StructureMatrix]:
        """The precision of the unknowns."""

    @abstractmethod
    def define(self, others: Any) -> Any:
        """Add its variables to the current model. Returns the predictor: the other terms' sum and its own share."""

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """A scale comes after the parameters of the structure that it scales."""
        return []

    @property
    def determinant_powers(self) -> Powers:
        """Of the precision, up to a constant and without the part from a graph."""
        return {}

    def weight_factors(self, v: Values) -> np.ndarray | None:
        """What else multiplies each weight, if that depends on variables that other steps move."""
        return None

    def log_parameters(self, v: Values) -> float:
        """The log prior of its parameters, which must be scalars, and half the log of its `determinant`."""
        total = 0.0
        for own in self.hyperparameters:
            a, multiples = float(v[own.name]), np.array(own.log_prior, float)
            multiples[:3] += np.array(self.determinant_powers.get(own.key, (0, 0, 0))) / 2
            total += xlogy(multiples[:3], [a, 1 - a, 1 + a]).sum() + multiples[3] / a + multiples[4] * a
        return total

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.shapes.values())


def scaled(scale: Scale, times: int = 1, element: int = 0) -> Powers:
    return {(scale.name, element): (scale.power * times, 0, 0)}


def variance_of(scale: Scale) -> Any:
    return scale.define() if scale.power < 0 else 1 / scale.define()


def indicators(index: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")[index]


@dataclass(frozen=True, eq=False)
class FixedEffects(Term):
    """Coefficients of the columns of x, each N(0, variance)."""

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

    def define(self, others: Any) -> Any:
        return others + pm.math.dot(self.x, pm.Normal(self.name, 0.0, np.sqrt(self.variance), dims=self.dims))


@dataclass(frozen=True, eq=False)
class ExchangeableEffects(Term):
    """Exchangeable members around an unknown `mean`, which is N(0, mean_variance).

    `x` has a column for each member, or else names each row's member. If `scale` has an element for each
    member, each has a mean of its own too.
    """

    name: str
    x: np.ndarray
    scale: Scale
    mean: str
    mean_variance: float
    dims: str

    @property
    def members(self) -> int:
        return self.x.shape[1] if self.x.ndim == 2 else int(self.x.max()) + 1

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.members,), self.mean: (self.scale.size,) if self.scale.dims else ()}

    @property
    def design(self) -> sparse.csr_array:
        own = sparse.csr_array(self.x) if self.x.ndim == 2 else indicators(self.x, self.members)
        return sparse.hstack([own, sparse.csr_array((len(self.x), self.scale.size))], format="csr")

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        unknowns, members = sparse.eye_array(self.size, format="csr"), np.arange(self.members)
        pieces = [StructureMatrix(unknowns[self.members :] / np.sqrt(self.mean_variance), {})]
        for j, own in enumerate(np.split(members, self.scale.size)):
            departures = unknowns[own] - unknowns[np.full(len(own), self.members + j)]
            pieces.append(StructureMatrix(departures, scaled(self.scale, element=j)))
        return pieces

    @property
    def determinant_powers(self) -> Powers:
        each = self.members // self.scale.size
        return {(self.scale.name, j): (self.scale.power * each, 0, 0) for j in range(self.scale.size)}

    def define(self, others: Any) -> Any:
        mean = pm.Normal(self.mean, 0.0, np.sqrt(self.mean_variance), dims=self.scale.dims)
        members = pm.Normal(self.name, mean, variance_of(self.scale) ** 0.5, dims=self.dims)
        return others + (pm.math.dot(self.x, members) if self.x.ndim == 2 else members[self.x])


@dataclass(frozen=True, eq=False)
class RandomEffect(Term):
    """A value for each member of `space` in each period of `time`, with the product of their precisions.

    Either may be left out. `index` has each row's member, its period, or both.
    """

    name: str
    index: tuple[np.ndarray, ...]
    scale: Scale
    dims: tuple[str, ...]
    space: IIDStructure | LerouxStructure | None = None
    time: AR1Structure | None = None

    @property
    def periods(self) -> int:  # type: ignore[override]
        return self.time.size if self.time else 1

    @property
    def is_shared(self) -> bool:  # type: ignore[override]
        return self.space is None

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
        structures = filter(None, (self.time, self.space))
        return [*(own for structure in structures for own in structure.hyperparameters), self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        return [
            StructureMatrix(across.root, scaled(self.scale) | across.powers | along.powers, along.root)
            for across in (self.space or IIDStructure()).parts
            for along in (self.time or IIDStructure()).parts
        ]

    @property
    def determinant_powers(self) -> Powers:
        series, in_time = self.size // self.periods, (self.time or IIDStructure()).determinant_powers
        repeated = {key: (series * p, series * q, series * r) for key, (p, q, r) in in_time.items()}
        return scaled(self.scale, self.size) | repeated

    def define(self, others: Any) -> Any:
        variance, space, time = variance_of(self.scale), self.space, self.time
        if time is None and isinstance(space, LerouxStructure):
            effect = Leroux(self.name, space.graph, variance, space.lam.define(), dims=self.dims)
        elif time is None:
            effect = pm.Normal(self.name, 0.0, variance**0.5, dims=self.dims)
        elif space is None and time.stationary:
            effect = AR1(self.name, np.arange(time.size), variance, time.rho.define(), dims=self.dims)
        else:
            rho = time.rho.define()
            graph, lam = (
                (space.graph, space.lam.define()) if isinstance(space, LerouxStructure) else (self._islands, 0.0)
            )
            effect = LerouxAR1(self.name, graph, time.size, variance, rho, lam, time.stationary, dims=self.dims)
        return others + effect[self.index]

    @cached_property
    def _islands(self) -> LerouxPrecision:
        return LerouxPrecision(self.size // self.periods, np.empty((0, 2)))

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The effect in one later period after another, as (draw, member)."""
        latest = draws[self.name].reshape(len(draws[self.name]), -1, self.periods)[..., -1]
        while True:
            if self.time is not None:
                rho = draws[self.time.rho.name]
                variances = draws[self.scale.name] ** -self.scale.power * (1 - rho**2)
                latest = rho[:, None] * latest + self._innovations(variances, draws, rng)
            yield latest

    def _innovations(self, variances: np.ndarray, draws: Values, rng: np.random.Generator) -> np.ndarray:
        if not isinstance(self.space, LerouxStructure):
            return np.sqrt(variances)[:, None] * rng.standard_normal((len(variances), self.size // self.periods))
        graph, lams = self.space.graph, draws[self.space.lam.name]
        return np.array([graph.draw(variance, lam, rng) for variance, lam in zip(variances, lams, strict=True)])


@dataclass(frozen=True)
class ObservationNoise:
    """An independent normal effect of each row. If `total`, its variable is the whole predictor, noise included."""

    name: str
    scale: Scale
    is_predictor: bool = False

    def define(self, mean: Any, dims: str) -> Any:
        """Returns the whole predictor."""
        sd = variance_of(self.scale) ** 0.5
        if self.is_predictor:
            return pm.Normal(self.name, mean, sd, dims=dims)
        return mean + pm.Normal(self.name, 0.0, sd, dims=dims)
