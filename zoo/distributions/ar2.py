"""A stationary second-order autoregression, in terms of its partial autocorrelations.

Any two partial autocorrelations between -1 and 1 give a stationary series (Barndorff-Nielsen and Schou 1973, "On the
parametrization of autoregressive models by partial autocorrelations").
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor.random.op import RandomVariable

from zoo.distributions.base import as_float64, batch_shape, full_like_rv


def second_value(first: Any, variance: Any, rho: Any) -> tuple[Any, Any]:
    """Return the mean and the SD of a series' second value, given its first."""
    return rho * first, (variance * (1 - rho**2)) ** 0.5


def later_value(previous: Any, before_previous: Any, variance: Any, rho: Any, partial: Any) -> tuple[Any, Any]:
    """Return the mean and the SD of any later value, given the two values before it."""
    mean = rho * (1 - partial) * previous + partial * before_previous
    return mean, (variance * (1 - rho**2) * (1 - partial**2)) ** 0.5


def draw_series(shape: tuple[int, ...], variance: Any, rho: Any, partial: Any, rng: np.random.Generator) -> np.ndarray:
    """Draw series along the last axis of `shape`. The parameters broadcast to the other axes."""
    series = np.empty(shape)
    series[..., 0] = rng.normal(0.0, np.sqrt(variance), shape[:-1])
    series[..., 1] = rng.normal(*second_value(series[..., 0], variance, rho))
    for t in range(2, shape[-1]):
        series[..., t] = rng.normal(*later_value(series[..., t - 1], series[..., t - 2], variance, rho, partial))
    return series


class AR2RV(RandomVariable):
    """The random draws of `AR2`."""

    name = "AR2"
    signature = "(n),(),(),()->(n)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        zeros, variance, rho, partial, size = arguments
        shape = (*batch_shape(size, variance.shape, rho.shape, partial.shape), zeros.shape[-1])
        return draw_series(shape, variance, rho, partial, rng)


class AR2(Continuous):
    """A stationary normal AR(2) series with mean zero.

    Parameters
    ----------
    periods : int
        The length of the series, which is at least 2.
    variance : tensor_like
        The marginal variance.
    rho : tensor_like
        The correlation of successive values.
    partial : tensor_like
        The partial autocorrelation at lag 2, which is also the coefficient of that lag.
    """

    rv_op = AR2RV()

    @classmethod
    def dist(cls, periods: int, variance: Any, rho: Any, partial: Any, **kwargs: Any) -> Any:
        return super().dist([np.zeros(periods), *map(as_float64, (variance, rho, partial))], **kwargs)

    @staticmethod
    def support_point(rv: Any, *_: Any) -> Any:
        return full_like_rv(rv, 0.0)

    @staticmethod
    def logp(value: Any, zeros: Any, variance: Any, rho: Any, partial: Any) -> Any:
        first = pm.Normal.dist(0.0, pt.sqrt(variance))
        second = pm.Normal.dist(*second_value(value[..., 0], variance, rho))
        parameters = variance[..., None], rho[..., None], partial[..., None]
        later = pm.Normal.dist(*later_value(value[..., 1:-1], value[..., :-2], *parameters))

        logp = pm.logp(first, value[..., 0], warn_rvs=False) + pm.logp(second, value[..., 1], warn_rvs=False)
        logp += pm.logp(later, value[..., 2:], warn_rvs=False).sum(axis=-1)
        return check_parameters(logp, abs(rho) < 1, abs(partial) < 1, msg="|rho| < 1 and |partial| < 1")
