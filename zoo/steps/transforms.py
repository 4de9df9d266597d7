"""PyMC's value transforms in NumPy, so that a step can think in natural values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob import transforms
from pytensor.graph.basic import Constant
from scipy.special import expit, softmax


@dataclass(frozen=True)
class Transform:
    """The map between a variable's natural value and its entry `key` in a PyMC point.

    It is the identity without bounds, a logarithm with a lower one and a logit with both.
    """

    key: str
    lower: float | None = None
    upper: float | None = None

    def forward(self, x: Any) -> Any:
        """Return the unconstrained value of the natural value x."""
        if self.lower is None:
            return x
        if self.upper is None:
            return np.log(x - self.lower)
        return np.log((x - self.lower) / (self.upper - x))

    def backward(self, y: Any) -> Any:
        """Return the natural value of the unconstrained value y."""
        if self.lower is None:
            return y if np.ndim(y) else y[()]
        if self.upper is None:
            return self.lower + np.exp(y)
        return self.lower + (self.upper - self.lower) * expit(y)

    def contains(self, x: float) -> bool:
        """Return whether x is strictly between the bounds. `backward` may have rounded it to one."""
        above_lower = self.lower is None or x > self.lower
        upper = np.inf if self.upper is None else self.upper
        return above_lower and x < upper

    def log_jacobian(self, x: float) -> float:
        """Return log|dx / dy| at the natural value x, without its constant."""
        if self.lower is None:
            return 0.0
        if self.upper is None:
            return np.log(x - self.lower)
        return np.log(x - self.lower) + np.log(self.upper - x)


class Simplex(Transform):
    """Weights that add up to 1, whose entry in a point is all but the last of their centred logarithms."""

    def forward(self, x: Any) -> Any:
        logs = np.log(x)
        return (logs - logs.mean(axis=-1, keepdims=True))[..., :-1]

    def backward(self, y: Any) -> Any:
        return softmax(np.concatenate([y, -y.sum(axis=-1, keepdims=True)], axis=-1), axis=-1)


def _is_number(bound: Any) -> bool:
    return isinstance(bound, np.ndarray | np.generic) and bound.size == 1


def transforms_of(model: pm.Model) -> dict[str, Transform]:
    """Return the transform of each free variable by name. Variables with other kinds of transform are left out."""
    by_name = {}
    for rv in model.free_RVs:
        key = model.rvs_to_values[rv].name
        transform = model.rvs_to_transforms[rv]
        if transform is None:
            by_name[rv.name] = Transform(key)
        elif isinstance(transform, transforms.LogTransform):
            by_name[rv.name] = Transform(key, 0.0)
        elif isinstance(transform, transforms.LogOddsTransform):
            by_name[rv.name] = Transform(key, 0.0, 1.0)
        elif isinstance(transform, transforms.SimplexTransform):
            by_name[rv.name] = Simplex(key)
        elif isinstance(transform, transforms.IntervalTransform):
            bounds = transform.args_fn(*rv.owner.inputs)
            lower, upper = (bound.data if isinstance(bound, Constant) else bound for bound in bounds)
            if _is_number(lower) and upper is None:
                by_name[rv.name] = Transform(key, float(lower.item()))
            elif _is_number(lower) and _is_number(upper):
                by_name[rv.name] = Transform(key, float(lower.item()), float(upper.item()))
    return by_name


class CompiledBackward:
    """Gives the natural values of some variables at a PyMC point, whatever transforms those variables have."""

    def __init__(self, model: pm.Model, names: Sequence[str]) -> None:
        self._names = list(names)
        if names:
            outputs = model.replace_rvs_by_values([model[name] for name in names])
            self._function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")

    def __call__(self, point: dict[str, Any]) -> dict[str, Any]:
        return dict(zip(self._names, self._function(point), strict=True)) if self._names else {}
