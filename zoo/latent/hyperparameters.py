"""The hyperparameters of terms, and their priors.

Every precision here is a sum of fixed matrices, each weighted by a product of whole powers of a, 1 - a and 1 + a,
over hyperparameters a. The log priors and log determinants are sums of the logs of those three, and of 1 / a and a.
So compiled code needs only tables of numbers, whatever the terms.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy.special import expit, log_expit, logit

type Key = tuple[str, int]  # a parameter's name, and which of its elements
type Powers = dict[Key, tuple[float, float, float]]  # of a, 1 - a and 1 + a


@dataclass(frozen=True)
class Hyperparameter(ABC):
    """`starts` are rough guesses. A search for modes begins from the first of all parameters, then the second."""

    name: str
    _: KW_ONLY
    starts: tuple[float, ...] = (0.5,)
    size: int = 1
    dims: str | None = None

    bounds: ClassVar[tuple[float, float]] = (0.0, np.inf)
    power: ClassVar[int] = 0  # to which a scale is raised in a precision

    @property
    def key(self) -> Key:
        return self.name, 0

    @property
    @abstractmethod
    def log_prior(self) -> tuple[float, float, float, float, float]:
        """The multiples of log a, log(1 - a), log(1 + a), 1 / a and a."""

    @abstractmethod
    def define(self) -> Any:
        """Add it to the current model."""

    def walk(self, a: float, jump: float) -> tuple[float, float]:
        """`a` after a jump on the log or logit scale, and the log Jacobian."""
        low, high = self.bounds
        if high == np.inf:
            return a * np.exp(jump), jump
        was = logit((a - low) / (high - low))
        before, after = (log_expit(own) + log_expit(-own) for own in (was, was + jump))
        return low + (high - low) * expit(was + jump), after - before


@dataclass(frozen=True)
class Variance(Hyperparameter):
    """Inverse-gamma."""

    shape: float
    scale: float
    power = -1

    @property
    def log_prior(self) -> tuple[float, float, float, float, float]:
        return -self.shape - 1, 0, 0, -self.scale, 0

    def define(self) -> Any:
        return pm.InverseGamma(self.name, np.float64(self.shape), np.float64(self.scale), dims=self.dims)


@dataclass(frozen=True)
class Precision(Hyperparameter):
    """Gamma."""

    shape: float
    rate: float
    power = 1

    @property
    def log_prior(self) -> tuple[float, float, float, float, float]:
        return self.shape - 1, 0, 0, 0, -self.rate

    def define(self) -> Any:
        return pm.Gamma(self.name, np.float64(self.shape), np.float64(self.rate), dims=self.dims)


@dataclass(frozen=True)
class Dependence(Hyperparameter):
    """Beta(a, b)."""

    a: float = 1.0
    b: float = 1.0
    bounds = (0.0, 1.0)

    @property
    def log_prior(self) -> tuple[float, float, float, float, float]:
        return self.a - 1, self.b - 1, 0, 0, 0

    def define(self) -> Any:
        return pm.Beta(self.name, np.float64(self.a), np.float64(self.b))


@dataclass(frozen=True)
class Correlation(Hyperparameter):
    """Uniform on (-1, 1)."""

    bounds = (-1.0, 1.0)

    @property
    def log_prior(self) -> tuple[float, float, float, float, float]:
        return 0, 0, 0, 0, 0

    def define(self) -> Any:
        return pm.Uniform(self.name, np.float64(-1), np.float64(1))


type Scale = Variance | Precision
