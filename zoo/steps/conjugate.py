"""Exact draws from full conditionals."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln

from zoo.numerics import cholesky, normal
from zoo.steps.base import LogDensity, Step, Values

type Canonical = Callable[[Values], tuple[np.ndarray, np.ndarray]]


class ExactStep(Step):
    """A step whose `update` is an exact draw from a density it can evaluate."""

    @abstractmethod
    def log_density(self, values: Values) -> float:
        """The normalised log density of the step's variables given the others."""

    def probe(self, values: Values) -> tuple[Values, float]:
        drawn = self.update(values)
        return drawn, self.log_density(values | drawn) - self.log_density(values)


class GibbsStep(ExactStep):
    """Any exact draw: `draw(values, rng)` gives new values by name, and `log_density(values)` their density."""

    def __init__(
        self, vars: Any, draw: Callable[[Values, np.random.Generator], Values], log_density: LogDensity, **kw: Any
    ) -> None:
        super().__init__(vars, **kw)
        self._draw, self._log_density = draw, log_density

    def update(self, values: Values) -> Values:
        return self._draw(values, self.rng)

    def log_density(self, values: Values) -> float:
        return self._log_density(values)


def _normal_draw(precision: np.ndarray, linear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    lower = np.linalg.cholesky(precision)
    return normal.backward(lower, normal.forward(lower, linear) + rng.standard_normal(len(linear)))


class NormalStep(ExactStep):
    """Draws from N(P^-1 b, P^-1), where `conditional(values)` gives the matrix P and vector b.

    Several variables are drawn together, flattened and end to end.
    """

    def __init__(self, vars: Any, conditional: Canonical, **kw: Any) -> None:
        super().__init__(vars, **kw)
        self.conditional = conditional

    def update(self, values: Values) -> Values:
        flat, drawn = _normal_draw(*self.conditional(values), self.rng), {}
        for name in self.names:
            old = np.asarray(values[name])
            drawn[name], flat = flat[: old.size].reshape(old.shape)[()], flat[old.size :]
        return drawn

    def log_density(self, values: Values) -> float:
        return normal.log_density(*self.conditional(values), np.concatenate([np.ravel(values[n]) for n in self.names]))


class SparseNormalStep(Step):
    """`NormalStep` for one variable and a sparse P: `conditional(values)` gives its diagonal, its entries at
    the edges that `pattern` was made from, and b."""

    def __init__(self, var: Any, pattern: cholesky.Pattern, conditional: Callable[[Values], Any], **kw: Any) -> None:
        super().__init__([var], **kw)
        self.pattern, self.conditional = pattern, conditional

    def probe(self, values: Values) -> tuple[Values, float]:
        diagonal, off_diagonal, linear = self.conditional(values)
        factor, old = cholesky.factorise(self.pattern, diagonal, off_diagonal)[0], values[self.names[0]]
        new, change = cholesky.redraw(self.pattern, factor, linear, old.ravel(), self.rng)
        return {self.names[0]: new.reshape(old.shape)}, change


class InverseGammaStep(ExactStep):
    """Draws a variance, or independent ones, where `conditional(values)` gives the shape and the scale."""

    def __init__(self, var: Any, conditional: Callable[[Values], tuple[Any, Any]], **kw: Any) -> None:
        super().__init__([var], **kw)
        self.conditional = conditional

    def update(self, values: Values) -> Values:
        shape, scale = self.conditional(values)
        return {self.names[0]: scale / self.rng.standard_gamma(shape, np.shape(values[self.names[0]]) or None)}

    def log_density(self, values: Values) -> float:
        shape, scale = self.conditional(values)
        x = values[self.names[0]]
        return float(np.sum(shape * np.log(scale) - gammaln(shape) - (shape + 1) * np.log(x) - scale / x))
