"""The hyperparameters of terms and likelihoods, with their priors.

A term's precision is a sum of fixed matrices. Each matrix is weighted by a product of powers of a, 1 - a and 1 + a,
over the term's hyperparameters a, and the determinant is such a product too. Compiled code therefore needs only
exponents and coefficients, whatever the terms are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from zoo.distributions.priors import StretchedBeta
from zoo.latent import priors
from zoo.latent.priors import Bounds, LogPrior
from zoo.steps.base import Values
from zoo.steps.transforms import Transform

# A hyperparameter's name, and the index of one of its elements.
type Key = tuple[str, int]

# A product over hyperparameters a, given as the exponents of a, 1 - a and 1 + a for each.
type Powers = dict[Key | Polynomial, tuple[float, float, float]]

# The first guess at a hyperparameter that has its class's own prior.
DEFAULT_START = 0.5

# The positions, on the log or logit scale, among which the mode of a given prior is sought.
PRIOR_GRID = np.linspace(-60.0, 60.0, 481)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A sum of coefficients times `Powers`, which may stand in for a hyperparameter in the weight of a matrix.

    Polynomials of polynomials keep a weight short where multiplying out would give exponentially many summands.
    """

    summands: list[tuple[float, Powers]]


def product_of(powers: Powers, value_of: Callable[[Key], Any]) -> Any:
    """Return the product that some powers stand for, given a function that looks up a hyperparameter's values."""
    known: dict[Polynomial, Any] = {}

    def evaluate(powers: Powers) -> Any:
        product = 1.0
        for key, (of_a, of_one_minus, of_one_plus) in powers.items():
            if isinstance(key, Polynomial) and key not in known:
                known[key] = sum(coefficient * evaluate(summand) for coefficient, summand in key.summands)
            a = known[key] if isinstance(key, Polynomial) else value_of(key)
            product = product * a**of_a * (1 - a) ** of_one_minus * (1 + a) ** of_one_plus
        return product

    return evaluate(powers)


@dataclass(frozen=True)
class Hyperparameter(ABC):
    """A parameter of a term's precision or of a likelihood.

    Parameters
    ----------
    name : str
        The name of the PyMC variable.
    prior : PyMC distribution, optional
        Any continuous scalar distribution with fixed parameters, such as `pm.HalfNormal.dist(2)`. It replaces the
        class's own prior. The half-normal, half-t, half-Cauchy, exponential, gamma, inverse-gamma, log-normal, beta and
        uniform families are compiled. Any other distribution is as exact, but slower.
    starts : tuple of float, optional
        Rough guesses. One search for a posterior mode begins from every hyperparameter's first guess, the next
        search from every second guess, and so on. By default the guess is the mode of `prior` on the log or logit
        scale, or 0.5 without a `prior`.
    size : int
        The number of elements, which share the prior.
    dims : str, optional
        The dimension of a hyperparameter that is a vector.

    Raises
    ------
    ValueError
        If the prior is not such a distribution, or has mass where the hyperparameter cannot lie.
    """

    name: str
    _: KW_ONLY
    prior: Any = None
    starts: tuple[float, ...] = ()
    size: int = 1
    dims: str | None = None

    allowed: ClassVar[Bounds] = (0.0, None)

    def __post_init__(self) -> None:
        if self.prior is not None:
            priors.check(self.name, self.prior)
        elif np.isnan(self._own_log_prior()).any():
            raise ValueError(f"'{self.name}' needs a prior, such as prior=pm.HalfNormal.dist(1).")

        transform = self.transform
        if not self.starts:
            object.__setattr__(self, "starts", (self._default_start(),))
        if not all(transform.contains(start) for start in self.starts):
            raise ValueError(f"The starts of '{self.name}' must lie inside the support of its prior.")

    def _default_start(self) -> float:
        if self.prior is None:
            return DEFAULT_START
        transform = self.transform
        values = [value for value in transform.backward(PRIOR_GRID) if transform.contains(value)]
        log_densities = [self.logp(value) + transform.log_jacobian(value) for value in values]
        return float(values[np.nanargmax(log_densities)])

    @property
    def key(self) -> Key:
        """How `Powers` refer to a scalar hyperparameter."""
        return self.name, 0

    @cached_property
    def support(self) -> Bounds:
        """The lower bound of the prior's support, and the upper bound or None."""
        return self.allowed if self.prior is None else priors.support_of(self.name, self.prior, self.allowed)

    @property
    def transform(self) -> Transform:
        """The map to the log or logit scale."""
        return Transform(self.name, *self.support)

    def walk(self, value: float, jump: float) -> tuple[float, float]:
        """Return the value after a jump on the log or logit scale, and the log Jacobian of that proposal."""
        transform = self.transform
        new_value = transform.backward(transform.forward(value) + jump)
        if not transform.contains(new_value):
            return value, -np.inf
        return new_value, transform.log_jacobian(new_value) - transform.log_jacobian(value)

    @cached_property
    def log_prior(self) -> LogPrior | None:
        """The coefficients of the prior's log density, or None if the prior is not of a compiled family."""
        return self._own_log_prior() if self.prior is None else priors.coefficients_of(self.prior)

    @cached_property
    def _logp(self) -> LogPrior | Callable[[float], Any]:
        return self.log_prior or priors.compile_logp(self.prior)

    def logp(self, value: float) -> float:
        """Return the prior's log density, up to a constant, at one value inside the support."""
        return float(self._logp(value))

    def define(self) -> Any:
        """Add the variable to the current PyMC model, and return the variable."""
        if self.prior is None:
            return self._define_with_own_prior()
        shape = (self.size,) if self.dims else ()
        return priors.define(self.name, self.prior, self.support, shape, self.dims)

    @abstractmethod
    def _own_log_prior(self) -> LogPrior:
        """Return the log density of the class's own prior, with a nan if a parameter of that prior is missing."""

    def _define_with_own_prior(self) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Scale(Hyperparameter):
    """A hyperparameter that stands for a precision, when raised to `power`."""

    power: ClassVar[int]

    def precision_powers(self, exponent: float = 1, element: int = 0) -> Powers:
        """Return the precision that one element of this scale stands for, raised to an exponent."""
        return {(self.name, element): (self.power * exponent, 0, 0)}

    def variance(self, draws: Values) -> np.ndarray:
        """Return the variance that this scale stands for, at each draw."""
        return draws[self.name] ** -self.power

    def define_variance(self) -> Any:
        """Add the variable to the current PyMC model, and return the variance that the variable stands for."""
        return self.define() ** -self.power

    def define_sd(self) -> Any:
        """Add the variable to the current PyMC model, and return the SD that the variable stands for."""
        return self.define() ** (-self.power / 2)


@dataclass(frozen=True)
class StandardDeviation(Scale):
    """A standard deviation, which needs a `prior`.

    Examples
    --------
    >>> StandardDeviation("sd_school", prior=pm.HalfNormal.dist(2))
    """

    power = -2

    def _own_log_prior(self) -> LogPrior:
        return LogPrior(log=math.nan)


@dataclass(frozen=True)
class Variance(Scale):
    """A variance with an inverse-gamma(`shape`, `scale`) prior, or else with `prior`."""

    shape: float = math.nan
    scale: float = math.nan
    power = -1

    def _own_log_prior(self) -> LogPrior:
        return LogPrior(log=-self.shape - 1, inverse=-self.scale)

    def _define_with_own_prior(self) -> Any:
        return pm.InverseGamma(self.name, np.float64(self.shape), np.float64(self.scale), dims=self.dims)

    def define_variance(self) -> Any:
        return self.define()


@dataclass(frozen=True)
class Precision(Scale):
    """A precision with a gamma(`shape`, `rate`) prior, or else with `prior`."""

    shape: float = math.nan
    rate: float = math.nan
    power = 1

    def _own_log_prior(self) -> LogPrior:
        return LogPrior(log=self.shape - 1, linear=-self.rate)

    def _define_with_own_prior(self) -> Any:
        return pm.Gamma(self.name, np.float64(self.shape), np.float64(self.rate), dims=self.dims)

    def define_variance(self) -> Any:
        return 1 / self.define()


@dataclass(frozen=True)
class Dependence(Hyperparameter):
    """A dependence parameter between 0 and 1, with a beta(`a`, `b`) prior, or else with `prior`."""

    a: float = 1.0
    b: float = 1.0
    allowed = (0.0, 1.0)

    def _own_log_prior(self) -> LogPrior:
        return LogPrior(log=self.a - 1, log_one_minus=self.b - 1)

    def _define_with_own_prior(self) -> Any:
        return pm.Beta(self.name, np.float64(self.a), np.float64(self.b), dims=self.dims)


@dataclass(frozen=True)
class Correlation(Hyperparameter):
    """A correlation r, where (1 + r) / 2 has a beta(`a`, `b`) prior, or else r has `prior`. The default is uniform."""

    a: float = 1.0
    b: float = 1.0
    allowed = (-1.0, 1.0)

    def _own_log_prior(self) -> LogPrior:
        return LogPrior(log_one_plus=self.a - 1, log_one_minus=self.b - 1)

    def _define_with_own_prior(self) -> Any:
        if self.a == self.b == 1:
            return pm.Uniform(self.name, np.float64(-1), np.float64(1), dims=self.dims)
        transform = priors.transform_to(self.allowed)
        return StretchedBeta(self.name, self.a, self.b, dims=self.dims, default_transform=transform)
