"""Steps that draw exactly from a full conditional."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from zoo.numerics import cholesky, normal
from zoo.steps.base import LogDensity, Step, Values

type CanonicalNormal = Callable[[Values], tuple[np.ndarray, np.ndarray]]


class ExactStep(Step):
    """A step whose `update` is an exact draw from a density that the step can evaluate."""

    @abstractmethod
    def log_density(self, values: Values) -> float:
        """Return the normalised log density of the step's variables given the others."""

    def probe(self, values: Values) -> tuple[Values, float]:
        drawn = self.update(values)
        return drawn, self.log_density(values | drawn) - self.log_density(values)


class GibbsStep(ExactStep):
    """Any exact draw from a full conditional.

    Parameters
    ----------
    vars : variable, str or list
    draw : callable
        `draw(values, rng)` returns the new values by name.
    log_density : callable
        `log_density(values)` returns the log density of that conditional. Only the checks call it.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with pm.Model():
    ...     p = pm.Beta("p", 1, 1)
    ...     pm.Binomial("y", 10, p, observed=3)
    ...     step = GibbsStep(p, lambda v, rng: {"p": rng.beta(4, 8)}, lambda v: scipy.stats.beta.logpdf(v["p"], 4, 8))
    """

    def __init__(
        self, vars: Any, draw: Callable[[Values, np.random.Generator], Values], log_density: LogDensity, **kwargs: Any
    ) -> None:
        super().__init__(vars, **kwargs)
        self._draw = draw
        self._log_density = log_density

    def update(self, values: Values) -> Values:
        return self._draw(values, self.rng)

    def log_density(self, values: Values) -> float:
        return self._log_density(values)


class NormalStep(ExactStep):
    """A draw from the normal full conditional N(P^-1 b, P^-1).

    Parameters
    ----------
    vars : variable, str or list
        Several variables are drawn together, flattened and end to end.
    conditional : callable
        `conditional(values)` returns the precision matrix P and the vector b. A diagonal P may be given as a vector or
        as one number.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with pm.Model():
    ...     beta = pm.Normal("beta", 0, 1, shape=X.shape[1])
    ...     pm.Normal("y", X @ beta, 1, observed=y)
    ...     step = NormalStep(beta, lambda values: (X.T @ X + np.eye(X.shape[1]), X.T @ y))
    """

    def __init__(self, vars: Any, conditional: CanonicalNormal, **kwargs: Any) -> None:
        super().__init__(vars, **kwargs)
        self.conditional = conditional

    def update(self, values: Values) -> Values:
        precision, linear = self._canonical(values)
        lower = np.linalg.cholesky(precision)
        whitened_mean = solve_triangular(lower, linear, lower=True, check_finite=False)
        whitened = whitened_mean + self.rng.standard_normal(len(linear))
        flat = solve_triangular(lower, whitened, lower=True, trans="T", check_finite=False)

        drawn = {}
        start = 0
        for name in self.names:
            size = np.size(values[name])
            drawn[name] = flat[start : start + size].reshape(np.shape(values[name]))[()]
            start += size
        return drawn

    def log_density(self, values: Values) -> float:
        precision, linear = self._canonical(values)
        flat = np.concatenate([np.ravel(values[name]) for name in self.names])
        return normal.log_density(precision, linear, flat)

    def _canonical(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return P as a matrix and b as a vector."""
        precision, linear = self.conditional(values)
        linear = np.atleast_1d(linear)
        if np.ndim(precision) < 2:
            precision = np.diag(np.broadcast_to(precision, linear.shape))
        return precision, linear


class SparseNormalStep(Step):
    """`NormalStep` for one variable whose precision matrix P is sparse.

    Parameters
    ----------
    var : variable or str
    pattern : zoo.numerics.cholesky.Pattern
        The analysis of P's graph.
    conditional : callable
        `conditional(values)` returns P's diagonal, P's entries at the edges that `pattern` was made from, and b.
    **kwargs
        Passed to `Step`.
    """

    def __init__(
        self, var: Any, pattern: cholesky.Pattern, conditional: Callable[[Values], Any], **kwargs: Any
    ) -> None:
        super().__init__([var], **kwargs)
        self.pattern = pattern
        self.conditional = conditional

    def probe(self, values: Values) -> tuple[Values, float]:
        name = self.names[0]
        diagonal, off_diagonal, linear = self.conditional(values)
        factor, _ = cholesky.factorise(self.pattern, diagonal, off_diagonal)
        new, change = cholesky.redraw(self.pattern, factor, linear, values[name].ravel(), self.rng)
        return {name: new.reshape(values[name].shape)}, change


class InverseGammaStep(ExactStep):
    """A draw of a variance, or of independent variances, from an inverse-gamma full conditional.

    Parameters
    ----------
    var : variable or str
    conditional : callable
        `conditional(values)` returns the shape and the scale.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with pm.Model():
    ...     variance = pm.InverseGamma("variance", 3, 2)
    ...     pm.Normal("y", 0, variance**0.5, observed=y)
    ...     step = InverseGammaStep(variance, lambda values: (3 + len(y) / 2, 2 + y @ y / 2))
    """

    def __init__(self, var: Any, conditional: Callable[[Values], tuple[Any, Any]], **kwargs: Any) -> None:
        super().__init__([var], **kwargs)
        self.conditional = conditional

    def update(self, values: Values) -> Values:
        name = self.names[0]
        shape, scale = self.conditional(values)
        size = np.shape(values[name]) or None
        return {name: scale / self.rng.standard_gamma(shape, size)}

    def log_density(self, values: Values) -> float:
        shape, scale = self.conditional(values)
        x = values[self.names[0]]
        return float(np.sum(shape * np.log(scale) - gammaln(shape) - (shape + 1) * np.log(x) - scale / x))
