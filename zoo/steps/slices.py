"""Slice steps. Each updates a variable's elements in turn, on PyMC's unconstrained scale."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from zoo.numerics import slices
from zoo.steps.base import Step, Values
from zoo.steps.transforms import Transform

type Index = tuple[int, ...]
type ElementFunction = Callable[[float, Index], Any]


def element_function(function: Callable[[Values], Any], values: Values, name: str, current: np.ndarray) -> Any:
    """Turn a function of all the values into `f(x, index)`, in which one element of a variable is x.

    The other elements are read from `current` at each call, so `f` sees those that have already been updated.
    """

    def of_element(x: float, index: Index) -> Any:
        changed = current.copy()
        changed[index] = x
        return function(values | {name: changed[()]})

    return of_element


def unconstrained_slice_update(
    log_density: Callable[[float], float], transform: Transform, y: float, width: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Slice-sample one number by stepping out on its unconstrained scale.

    Parameters
    ----------
    log_density : callable
        `log_density(x)` is the target at the natural value x, up to a constant and without a Jacobian.
    transform : Transform
    y : float
        The current unconstrained value.
    width : float
        The width of the first interval, on the unconstrained scale.
    rng : numpy.random.Generator

    Returns
    -------
    y : float
        The new unconstrained value.
    change : float
        The change in the log density of y, which includes the Jacobian.
    """

    def unconstrained_logp(y: float, _: None) -> float:
        x = transform.backward(np.float64(y))
        if not transform.contains(x):
            return -np.inf
        return log_density(x) + transform.log_jacobian(x)

    return slices.stepping_out(unconstrained_logp)(y, width, None, rng)


class _UnivariateSliceStep(Step):
    """What the two slice steps share: the loop over elements, and the change of scale."""

    updates_simplex = False

    def __init__(self, var: Any, log_density: Callable[[Values], Any], elementwise: bool, **kwargs: Any) -> None:
        super().__init__([var], **kwargs)
        self.log_density = log_density
        self.elementwise = elementwise
        self.transform = self.transforms[self.names[0]]

    @abstractmethod
    def update_element(self, y: float, function: ElementFunction, index: Index) -> tuple[float, float]:
        """Return one element's new unconstrained value, and the change in its unconstrained log density."""

    def probe(self, values: Values) -> tuple[Values, float]:
        name = self.names[0]
        transform = self.transform
        current = np.array(values[name], dtype=float)
        if self.elementwise:
            function = self.log_density(values)
        else:
            function = element_function(self.log_density, values, name, current)

        total_change = 0.0
        for index in np.ndindex(current.shape):
            old = np.float64(current[index])
            y, change = self.update_element(transform.forward(old), function, index)
            new = transform.backward(np.float64(y))
            current[index] = new
            total_change += change + transform.log_jacobian(old) - transform.log_jacobian(new)
        return {name: current[()]}, total_change


class SliceStep(_UnivariateSliceStep):
    """Slice sampling by stepping out (Neal 2003, "Slice sampling").

    Parameters
    ----------
    var : variable or str
    log_density : callable
        `log_density(values)` is the target at natural values, up to a constant and without Jacobians.
    width : float
        The width of the first interval, on the unconstrained scale.
    elementwise : bool
        Use this if the variable's elements are independent given the other variables. `log_density(values)` is then
        called once in an update, and returns a function `f(x, index)`: the log density of the element `index` at x.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with pm.Model():
    ...     tau = pm.HalfCauchy("tau", 1)
    ...     step = SliceStep(tau, lambda values: -np.log1p(values["tau"] ** 2))
    """

    def __init__(
        self,
        var: Any,
        log_density: Callable[[Values], Any],
        *,
        width: float = 2.0,
        elementwise: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(var, log_density, elementwise, **kwargs)
        self.width = width

    def update_element(self, y: float, function: ElementFunction, index: Index) -> tuple[float, float]:
        return unconstrained_slice_update(lambda x: function(x, index), self.transform, y, self.width, self.rng)


class EllipticalSliceStep(_UnivariateSliceStep):
    """Elliptical slice sampling (Murray, Adams and MacKay 2010), for a normal or log-normal prior.

    Parameters
    ----------
    var : variable or str
        Under the prior, its elements must be independent N(mean, sd^2) on the unconstrained scale.
    log_likelihood : callable
        `log_likelihood(values)` is the target without that prior.
    mean, sd : float
    elementwise : bool
        As in `SliceStep`: `log_likelihood(values)` returns a function `f(x, index)` of one element.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with pm.Model():
    ...     mu = pm.Normal("mu", 0, 2)
    ...     pm.Normal("y", mu, 1, observed=1.5)
    ...     step = EllipticalSliceStep(mu, lambda values: -0.5 * (1.5 - values["mu"]) ** 2, sd=2)
    """

    def __init__(
        self,
        var: Any,
        log_likelihood: Callable[[Values], Any],
        *,
        mean: float = 0.0,
        sd: float = 1.0,
        elementwise: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(var, log_likelihood, elementwise, **kwargs)
        self.mean = mean
        self.sd = sd

    def update_element(self, y: float, function: ElementFunction, index: Index) -> tuple[float, float]:
        def standardised_likelihood(z: float, index: Index) -> float:
            x = self.transform.backward(np.float64(self.mean + self.sd * z))
            return function(x, index) if self.transform.contains(x) else -np.inf

        old = (y - self.mean) / self.sd
        current = standardised_likelihood(old, index)
        threshold = current - self.rng.standard_exponential()
        prior_draw = self.rng.standard_normal()

        def point_at(angle: float) -> float:
            return old * math.cos(angle) + prior_draw * math.sin(angle)

        search = slices.elliptical(lambda angle, index: standardised_likelihood(point_at(angle), index))
        angle, proposed = search(threshold, index, self.rng)
        new = point_at(angle)
        prior_change = 0.5 * (old**2 - new**2)
        return self.mean + self.sd * new, proposed - current + prior_change
