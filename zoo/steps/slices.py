"""Slice steps. Each updates a variable's elements in turn, on PyMC's unconstrained scale."""

from abc import abstractmethod
from typing import Any

import numpy as np

from zoo.numerics import slices
from zoo.steps.base import LogDensity, Step, Values


class _ElementwiseStep(Step):
    updates_simplex = False

    def __init__(self, var: Any, log_density: LogDensity, **kw: Any) -> None:
        super().__init__([var], **kw)
        self.log_density, self.transform = log_density, self.transforms[self.names[0]]

    @abstractmethod
    def slide(self, y: float, element: tuple[Values, tuple[int, ...]]) -> tuple[float, float]:
        """One element's new unconstrained value, and the change in its unconstrained log density."""

    def at(self, y: float, element: tuple[Values, tuple[int, ...]]) -> float:
        """`log_density` with one element set to the unconstrained value y."""
        (values, index), x = element, self.transform.backward(np.float64(y))
        if not self.transform.contains(x):
            return -np.inf
        changed = np.array(values[self.names[0]], dtype=float)
        changed[index] = x
        return self.log_density(values | {self.names[0]: changed[()]})

    def probe(self, values: Values) -> tuple[Values, float]:
        name, transform, total = self.names[0], self.transform, 0.0
        x = np.array(values[name], dtype=float)
        for index in np.ndindex(x.shape):
            y, change = self.slide(transform.forward(x[index]), (values | {name: x}, index))
            old, x[index] = float(x[index]), transform.backward(np.float64(y))
            total += change + transform.log_jacobian(old) - transform.log_jacobian(float(x[index]))
        return {name: x[()]}, total


class SliceStep(_ElementwiseStep):
    """Slice sampling by stepping out. `log_density(values)` is the target at natural values, without Jacobians."""

    def __init__(self, var: Any, log_density: LogDensity, *, width: float = 2.0, **kw: Any) -> None:
        super().__init__(var, log_density, **kw)
        self.width = width

    def slide(self, y: float, element: tuple[Values, tuple[int, ...]]) -> tuple[float, float]:
        def target(y: float, element: Any) -> float:
            value = self.at(y, element)
            return (
                value + self.transform.log_jacobian(self.transform.backward(np.float64(y)))
                if value > -np.inf
                else value
            )

        return slices.stepping_out(target)(y, self.width, element, self.rng)


class EllipticalSliceStep(_ElementwiseStep):
    """For a variable whose elements are independent N(mean, sd^2) on the unconstrained scale, as those of a
    `pm.Normal` or `pm.LogNormal` are. `log_likelihood(values)` leaves that prior out."""

    def __init__(self, var: Any, log_likelihood: LogDensity, *, mean: float = 0.0, sd: float = 1.0, **kw: Any) -> None:
        super().__init__(var, log_likelihood, **kw)
        self.mean, self.sd = mean, sd

    def slide(self, y: float, element: tuple[Values, tuple[int, ...]]) -> tuple[float, float]:
        old = (y - self.mean) / self.sd
        new, change = slices.elliptical(lambda z, e: self.at(self.mean + self.sd * z, e))(old, element, self.rng)
        return self.mean + self.sd * new, change + 0.5 * (old**2 - new**2)
