"""Reads a scalar PyMC distribution as the prior of a hyperparameter.

The usual families become the coefficients of a `LogPrior`, which compiled code evaluates itself. Any other distribution
is evaluated by its own PyMC log density, which compiled code calls through Python.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob import transforms
from pymc.pytensorf import constant_fold
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.sharedvar import TensorSharedVariable
from scipy.special import xlogy

# A lower and an upper bound. The upper bound may be absent.
type Bounds = tuple[float, float | None]

# A prior that declares no bounds must have no density at these distances beyond a hyperparameter's range.
PROBE_DISTANCES = (1e-6, 0.1, 1.0, 10.0)


class LogPrior(NamedTuple):
    """A log density up to a constant, as the coefficients of some functions of the hyperparameter a."""

    log: float = 0.0  # of log a
    log_one_minus: float = 0.0  # of log(1 - a)
    log_one_plus: float = 0.0  # of log(1 + a)
    inverse: float = 0.0  # of 1 / a
    linear: float = 0.0  # of a
    square: float = 0.0  # of a^2
    log_squared: float = 0.0  # of (log a)^2
    student: float = 0.0  # of log(1 + (a / student_scale)^2)
    student_scale: float = 1.0

    def __call__(self, a: Any) -> Any:
        """Return the log density at values inside the prior's support."""
        logp = xlogy(self.log, a) + xlogy(self.log_one_minus, 1 - a) + xlogy(self.log_one_plus, 1 + a)
        logp += self.linear * a + self.square * a**2 + self.student * np.log1p((a / self.student_scale) ** 2)
        if self.inverse:
            logp += self.inverse / a
        if self.log_squared:
            logp += self.log_squared * np.log(a) ** 2
        return logp


def _half_student(nu: float, sigma: float) -> LogPrior:
    return LogPrior(student=-(nu + 1) / 2, student_scale=sigma * nu**0.5)


# Each function takes the parameters of the family's random variable, which are not always those of its `dist`.
_FAMILIES: dict[Any, Callable[..., LogPrior]] = {
    pm.HalfNormal: lambda _, sigma: LogPrior(square=-0.5 / sigma**2),
    pm.HalfStudentT: _half_student,
    pm.HalfCauchy: lambda beta: _half_student(1.0, beta),
    pm.Exponential: lambda mean: LogPrior(linear=-1 / mean),
    pm.Gamma: lambda shape, scale: LogPrior(log=shape - 1, linear=-1 / scale),
    pm.InverseGamma: lambda shape, scale: LogPrior(log=-shape - 1, inverse=-scale),
    pm.LogNormal: lambda mu, sigma: LogPrior(log=mu / sigma**2 - 1, log_squared=-0.5 / sigma**2),
    pm.Beta: lambda a, b: LogPrior(log=a - 1, log_one_minus=b - 1),
    pm.Uniform: lambda *_: LogPrior(),
}


def check(name: str, prior: Any) -> None:
    """Raise a ValueError unless the prior is a continuous scalar distribution with fixed parameters."""
    is_distribution = _is_random(prior) and prior.name is None
    if not is_distribution or prior.ndim != 0 or not prior.dtype.startswith("float"):
        raise ValueError(
            f"The prior of '{name}' must be a continuous scalar distribution without a name, such as "
            "pm.HalfNormal.dist(1)."
        )

    if any(_is_model_variable(ancestor) for ancestor in ancestors([prior])):
        raise ValueError(f"The prior of '{name}' depends on another variable. Its parameters must be fixed numbers.")


def _is_random(tensor: Any) -> bool:
    op = getattr(getattr(tensor, "owner", None), "op", None)
    return isinstance(op, RandomVariable | pm.SymbolicRandomVariable)


def _is_model_variable(tensor: Any) -> bool:
    """Return whether a tensor is a random variable or a `pm.Data` of some PyMC model."""
    return isinstance(tensor, TensorSharedVariable) or (_is_random(tensor) and tensor.name is not None)


def coefficients_of(prior: Any) -> LogPrior | None:
    """Return the log density of a prior from one of the usual families, or None for any other prior."""
    node = prior.owner
    for family, log_prior in _FAMILIES.items():
        if isinstance(node.op, family):
            return log_prior(*map(float, constant_fold(list(node.op.dist_params(node)))))
    return None


def compile_logp(prior: Any) -> Callable[[float], Any]:
    """Return the log density of any prior, as a function of one number."""
    value = pt.dscalar("value")
    return pm.compile([value], pm.logp(prior, value))


def support_of(name: str, prior: Any, allowed: Bounds) -> Bounds:
    """Return the bounds of a prior's support, or raise a ValueError if the support exceeds the allowed range."""
    lowest = allowed[0]
    highest = np.inf if allowed[1] is None else allowed[1]

    declared = _declared_support(prior)
    if declared is None:
        logp = compile_logp(prior)
        outside = [end + sign * gap for end, sign in ((lowest, -1), (highest, 1)) for gap in PROBE_DISTANCES]
        if not any(logp(value) > -np.inf for value in outside if np.isfinite(value)):
            return allowed
    elif lowest <= declared[0] and declared[1] <= highest:
        lower, upper = declared
        return lower, (upper if np.isfinite(upper) else None)

    raise ValueError(
        f"'{name}' lies between {lowest:g} and {highest:g}, but its prior has mass outside that range. "
        "Restrict the prior with pm.Truncated."
    )


def _declared_support(prior: Any) -> tuple[float, float] | None:
    """Return the bounds of the transform that PyMC gives to a prior, or None if the transform has no bounds."""
    with pm.Model(model=None) as model:
        variable = model.register_rv(change_dist_size(prior, ()), "prior")
    transform = model.rvs_to_transforms[variable]

    if isinstance(transform, transforms.LogTransform):
        return 0.0, np.inf
    if isinstance(transform, transforms.LogOddsTransform):
        return 0.0, 1.0
    if not isinstance(transform, transforms.IntervalTransform):
        return None

    lower, upper = transform.args_fn(*variable.owner.inputs)
    bounds = [pt.as_tensor(-np.inf if lower is None else lower), pt.as_tensor(np.inf if upper is None else upper)]
    lower, upper = constant_fold(bounds)
    return float(lower), float(upper)


def transform_to(support: Bounds) -> transforms.Transform:
    """Return PyMC's transform for these bounds. Unlike `pm.distributions.transforms.Interval`, it can be pickled."""
    if support == (0.0, None):
        return transforms.LogTransform()
    return transforms.IntervalTransform(partial(_fixed_bounds, support))


def _fixed_bounds(support: Bounds, *_: Any) -> tuple[Any, ...]:
    return tuple(None if bound is None else pt.constant(np.float64(bound)) for bound in support)


def define(name: str, prior: Any, support: Bounds, shape: tuple[int, ...], dims: str | None) -> Any:
    """Add a variable whose elements have this prior to the current PyMC model, and return the variable."""
    transform = transform_to(support)
    variable = change_dist_size(prior, shape)
    return pm.modelcontext(None).register_rv(variable, name, dims=dims and (dims,), default_transform=transform)
