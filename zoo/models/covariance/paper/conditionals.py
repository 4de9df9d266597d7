"""The distributions that the full conditionals turn out to be, and the step that draws from any of them.

Each has `draw(rng)` and `log_density(x)`. A density may leave out terms that do not depend on x.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from zoo.steps import GibbsStep
from zoo.steps.base import Values

type Rng = np.random.Generator

# A drawn probability is kept between these, so that its log odds are finite.
_SMALLEST_PROBABILITY = 1e-300
_LARGEST_PROBABILITY = 1 - 1e-15

# An inverse-gamma draw with a tiny shape would otherwise overflow.
_LARGEST_LOG = 700.0


def exact_step(variable: str, conditional: Callable[[Values], Any], name: str, index: Any = ...) -> GibbsStep:
    """Make the step that draws `variable[index]` from the distribution `conditional(values)`."""
    draw = partial(_draw, variable, conditional, index)
    log_density = partial(_log_density, variable, conditional, index)
    return GibbsStep(variable, draw, log_density, name=name)


def _draw(variable: str, conditional: Callable[[Values], Any], index: Any, values: Values, rng: Rng) -> Values:
    drawn = np.array(values[variable])
    drawn[index] = conditional(values).draw(rng)
    return {variable: drawn[()]}


def _log_density(variable: str, conditional: Callable[[Values], Any], index: Any, values: Values) -> float:
    return float(conditional(values).log_density(np.asarray(values[variable])[index]))


def draw_log_gamma(shape: np.ndarray, rng: Rng) -> np.ndarray:
    """Return the logs of standard gamma draws. For a small shape the draw itself would underflow."""
    return np.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential(shape.shape) / shape


class ZeroOrNormal(NamedTuple):
    """Independent values, each of which is N(mean, variance) with these log odds, and otherwise zero."""

    log_odds: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    def draw(self, rng: Rng) -> np.ndarray:
        normal = self.mean + np.sqrt(self.variance) * rng.standard_normal(self.mean.shape)
        return np.where(rng.logistic(size=self.mean.shape) < self.log_odds, normal, 0.0)

    def log_density(self, x: np.ndarray) -> float:
        normal = -0.5 * (np.log(2 * np.pi * self.variance) + (x - self.mean) ** 2 / self.variance)
        return np.sum(self.log_odds + normal, where=x != 0)


class Normal(NamedTuple):
    """Independent normal values."""

    mean: Any
    variance: Any

    def draw(self, rng: Rng) -> np.ndarray:
        return rng.normal(self.mean, np.sqrt(self.variance))

    def log_density(self, x: np.ndarray) -> float:
        return -0.5 * np.sum((x - self.mean) ** 2 / self.variance)


class NormalRows(NamedTuple):
    """Independent rows, each of which is N(precision^-1 linear, precision^-1). The density is normalised."""

    precision: np.ndarray  # (row, column, column)
    linear: np.ndarray  # (row, column)

    def draw(self, rng: Rng) -> np.ndarray:
        noise = np.linalg.cholesky(self.precision) @ rng.standard_normal((*self.linear.shape, 1))
        return np.linalg.solve(self.precision, self.linear[..., None] + noise)[..., 0]

    def log_density(self, x: np.ndarray) -> float:
        deviation = x[..., None] - np.linalg.solve(self.precision, self.linear[..., None])
        log_determinant = np.linalg.slogdet(self.precision / (2 * np.pi)).logabsdet
        return 0.5 * (log_determinant.sum() - np.sum(deviation.mT @ self.precision @ deviation))


class PartlyKnownRows(NamedTuple):
    """The `unknown` elements of independent normal rows, given the other elements of `x`, which stay as they are."""

    x: np.ndarray  # (row, column)
    unknown: np.ndarray  # (row, column)
    mean: Any
    precision: np.ndarray  # (column, column), or one for each row

    def draw(self, rng: Rng) -> np.ndarray:
        return np.where(self.unknown, self.mean + self._deviations().draw(rng), self.x)

    def log_density(self, x: np.ndarray) -> float:
        return self._deviations().log_density(self.unknown * (x - self.mean))

    def _deviations(self) -> NormalRows:
        """Each known element is replaced by an independent N(0, 1), so that all the rows have one size."""
        both_unknown = self.unknown[:, :, None] & self.unknown[:, None, :]
        precision = np.where(both_unknown, self.precision, np.eye(self.x.shape[1]))
        known_deviation = np.where(self.unknown, 0.0, self.x - self.mean)
        linear = -(self.precision @ known_deviation[..., None])[..., 0] * self.unknown
        return NormalRows(precision, linear)


class Categorical(NamedTuple):
    """Independent labels, with unnormalised log weights along the last axis."""

    log_weights: np.ndarray

    def draw(self, rng: Rng) -> np.ndarray:
        return (self.log_weights + rng.gumbel(size=self.log_weights.shape)).argmax(axis=-1)

    def log_density(self, x: np.ndarray) -> float:
        return np.take_along_axis(self.log_weights, x[..., None], axis=-1).sum()


class Beta(NamedTuple):
    a: np.ndarray
    b: np.ndarray

    def draw(self, rng: Rng) -> np.ndarray:
        return rng.beta(self.a, self.b).clip(_SMALLEST_PROBABILITY, _LARGEST_PROBABILITY)

    def log_density(self, x: np.ndarray) -> float:
        return np.sum((self.a - 1) * np.log(x) + (self.b - 1) * np.log1p(-x))


class Gamma(NamedTuple):
    shape: float
    rate: float

    def draw(self, rng: Rng) -> float:
        return rng.standard_gamma(self.shape) / self.rate

    def log_density(self, x: float) -> float:
        return (self.shape - 1) * np.log(x) - self.rate * x


class InverseGamma(NamedTuple):
    """Independent values whose shapes may be tiny, which `zoo.steps.InverseGammaStep` does not allow for."""

    shape: np.ndarray
    scale: np.ndarray

    def draw(self, rng: Rng) -> np.ndarray:
        return np.exp(np.minimum(np.log(self.scale) - draw_log_gamma(self.shape, rng), _LARGEST_LOG))

    def log_density(self, x: np.ndarray) -> float:
        return -np.sum((self.shape + 1) * np.log(x) + self.scale / x)
