"""The hyperparameters of terms, with their priors.

A term's precision is a sum of fixed matrices. Each matrix is weighted by a product of whole powers of a, 1 - a and
1 + a, over the term's hyperparameters a. Every log prior and log determinant is a linear combination of the logarithms
of those three, of 1 / a and of a. Compiled code therefore needs only coefficients, whatever the terms are.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from zoo.steps.base import Values
from zoo.steps.transforms import Transform

# A hyperparameter's name, and the index of one of its elements.
type Key = tuple[str, int]

# A product over hyperparameters a, given as the exponents of a, 1 - a and 1 + a for each.
type Powers = dict[Key, tuple[float, float, float]]


class LogPrior(NamedTuple):
    """A log density up to a constant, as the coefficients of log a, log(1 - a), log(1 + a), 1 / a and a."""

    log: float = 0.0
    log_one_minus: float = 0.0
    log_one_plus: float = 0.0
    inverse: float = 0.0
    linear: float = 0.0


@dataclass(frozen=True)
class Hyperparameter(ABC):
    """A parameter of a term's precision.

    Parameters
    ----------
    name : str
        The name of the PyMC variable.
    starts : tuple of float
        Rough guesses. One search for a posterior mode begins from every hyperparameter's first guess, the next
        search from every second guess, and so on.
    size : int
        The number of elements, which share the prior.
    dims : str, optional
        The dimension of a hyperparameter that is a vector.
    """

    name: str
    _: KW_ONLY
    starts: tuple[float, ...] = (0.5,)
    size: int = 1
    dims: str | None = None

    lower: ClassVar[float] = 0.0
    upper: ClassVar[float | None] = None

    @property
    def key(self) -> Key:
        """How `Powers` refer to a scalar hyperparameter."""
        return self.name, 0

    @property
    def transform(self) -> Transform:
        """The map to the log or logit scale."""
        return Transform(self.name, self.lower, self.upper)

    def walk(self, value: float, jump: float) -> tuple[float, float]:
        """Return the value after a jump on the log or logit scale, and the log Jacobian of that proposal."""
        transform = self.transform
        new_value = transform.backward(transform.forward(value) + jump)
        if not transform.contains(new_value):
            return value, -np.inf
        return new_value, transform.log_jacobian(new_value) - transform.log_jacobian(value)

    @property
    @abstractmethod
    def log_prior(self) -> LogPrior:
        """The log density of the prior."""

    @abstractmethod
    def define(self) -> Any:
        """Add the variable to the current PyMC model, and return the variable."""


@dataclass(frozen=True)
class Scale(Hyperparameter):
    """A hyperparameter that multiplies a whole precision matrix, when raised to `power`."""

    power: ClassVar[int]

    def precision_powers(self, exponent: int = 1, element: int = 0) -> Powers:
        """Return the precision that one element of this scale stands for, raised to an exponent."""
        return {(self.name, element): (self.power * exponent, 0, 0)}

    def variance(self, draws: Values) -> np.ndarray:
        """Return the variance that this scale stands for, at each draw."""
        return draws[self.name] ** -self.power

    @abstractmethod
    def define_variance(self) -> Any:
        """Add the variable to the current PyMC model, and return the variance that the variable stands for."""


@dataclass(frozen=True)
class Variance(Scale):
    """A variance with an inverse-gamma(`shape`, `scale`) prior."""

    shape: float
    scale: float
    power = -1

    @property
    def log_prior(self) -> LogPrior:
        return LogPrior(log=-self.shape - 1, inverse=-self.scale)

    def define(self) -> Any:
        return pm.InverseGamma(self.name, np.float64(self.shape), np.float64(self.scale), dims=self.dims)

    def define_variance(self) -> Any:
        return self.define()


@dataclass(frozen=True)
class Precision(Scale):
    """A precision with a gamma(`shape`, `rate`) prior."""

    shape: float
    rate: float
    power = 1

    @property
    def log_prior(self) -> LogPrior:
        return LogPrior(log=self.shape - 1, linear=-self.rate)

    def define(self) -> Any:
        return pm.Gamma(self.name, np.float64(self.shape), np.float64(self.rate), dims=self.dims)

    def define_variance(self) -> Any:
        return 1 / self.define()


@dataclass(frozen=True)
class Dependence(Hyperparameter):
    """A dependence parameter between 0 and 1, with a beta(`a`, `b`) prior."""

    a: float = 1.0
    b: float = 1.0
    upper = 1.0

    @property
    def log_prior(self) -> LogPrior:
        return LogPrior(log=self.a - 1, log_one_minus=self.b - 1)

    def define(self) -> Any:
        return pm.Beta(self.name, np.float64(self.a), np.float64(self.b))


@dataclass(frozen=True)
class Correlation(Hyperparameter):
    """A correlation with a uniform prior between -1 and 1."""

    lower = -1.0
    upper = 1.0

    @property
    def log_prior(self) -> LogPrior:
        return LogPrior()

    def define(self) -> Any:
        return pm.Uniform(self.name, np.float64(self.lower), np.float64(self.upper))
