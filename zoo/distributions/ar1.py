"""Stationary AR(1) series, with gaps."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.dist_math import check_parameters, normal_lcdf
from pytensor.tensor.random.op import RandomVariable

from zoo.distributions.base import as_float64, as_integers, batch_shape, broadcast_to_length, constant_of, full_like_rv
from zoo.errors import InputError


def _predecessors(times: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each value, the index of the one before it in its series and the gap between them, or a gap of 0."""
    order = np.lexsort((times, series))
    is_same_series = np.diff(series[order]) == 0
    later = order[1:][is_same_series]
    earlier = order[:-1][is_same_series]

    previous = np.arange(len(times))
    previous[later] = earlier
    gap = np.zeros(len(times), np.int64)
    gap[later] = times[later] - times[earlier]

    repeated = times[later[gap[later] == 0]]
    if len(repeated):
        raise InputError(f"Time {repeated[0]} appears twice in one series. Tell several series apart with `series`.")
    return previous, gap


def _by_value(parameter: Any, series: np.ndarray, argument: str) -> Any:
    """A parameter for each value, given one for all series or one for each series on the last axis."""
    length = parameter.type.shape[-1]
    if length == 1:
        return parameter + np.zeros(len(series))
    if length is not None and length <= series.max():
        raise InputError(f"`{argument}` has {length} values, but `series` runs from 0 to {series.max()}.")
    return parameter[..., series]


def _variance_across_gap(xp: Any, gap: np.ndarray, rho: Any, log_complement: Any) -> Any:
    """1 + rho^2 + ... + rho^(2 gap - 2), exact near rho = 0 and near |rho| = 1. `xp` is NumPy or PyTensor."""
    square = xp.minimum(rho**2, 0.75)
    complement = xp.clip(xp.exp(log_complement), 1e-100, 0.75)
    small_rho = (1 - square**gap) / (1 - square)
    large_rho = -xp.expm1(gap * xp.log1p(-complement)) / complement
    return xp.where(rho**2 < 0.5, small_rho, large_rho)


class AR1RV(RandomVariable):
    """The random draws of `AR1`."""

    name = "AR1"
    signature = "(c),(c),(c),(c),(c),(c),(c),()->(c)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        previous, gap, mean, scale, innovation, rho, log_complement, largest, size = arguments
        if not (np.all(innovation >= 0) and np.all(np.abs(rho) <= 1)):
            raise InputError("An AR(1) series needs a positive variance and |rho| < 1.")
        previous = previous.ravel()
        gap = gap.ravel()
        batch = batch_shape(size, *(part.shape[:-1] for part in (mean, scale, innovation, rho)))
        stationary = np.exp(-np.maximum(log_complement, -690.0))
        variance = innovation * np.where(gap == 0, stationary, _variance_across_gap(np, gap, rho, log_complement))
        r = np.sqrt(variance) * rng.standard_normal((*batch, len(gap)))
        coefficient = rho**gap

        # Fill in the second value of every series, then the third, and so on.
        following = np.full(len(gap), -1)
        following[previous[gap > 0]] = np.flatnonzero(gap > 0)
        current = following[gap == 0]
        while np.any(current >= 0):
            current = current[current >= 0]
            r[..., current] += coefficient[..., current] * r[..., previous[current]]
            current = following[current]

        values = mean + scale * r
        if not np.abs(values).max(initial=0.0) < largest.min():
            raise OverflowError(
                "A simulated series overflowed, because the prior allows rho within rounding of 1, or huge values. "
                "Use a narrower prior: zoo's own models take prior={'preset': 'moderate'}."
            )
        return values


class AR1(Continuous):
    """Stationary AR(1) series, observed at any whole times.

    Within a series, (value - mean) / scale has covariance `variance * rho ** abs(s - t)` between the times s and t.
    Different series are independent.

    Parameters
    ----------
    times : (value,) array of int
        The times may come in any order, and with any gaps.
    variance, rho : tensor_like, optional
        The marginal variance and the correlation between neighbouring times: one for all series, or one for each.
    series : (value,) array of int, optional
        Each value's series, numbered from 0. By default there is one series.
    mean, scale : tensor_like
        One for all values, or one for each.
    innovation_variance : tensor_like, optional
        Give this in place of `variance`. It equals `variance * (1 - rho**2)`.
    probit : tensor_like, optional
        Give this in place of `rho`, with rho = 2 Phi(probit) - 1. The density then stays exact where rho rounds to 1.
    largest : float
        A random draw beyond this size raises `OverflowError`.

    Examples
    --------
    >>> with pm.Model():
    ...     AR1("x", times=[0, 1, 3], variance=1.0, rho=pm.Uniform("rho", -1, 1), observed=[0.2, 0.4, -0.1])
    """

    rv_op = AR1RV()

    @classmethod
    def dist(
        cls,
        times: Any,
        variance: Any = None,
        rho: Any = None,
        series: Any = None,
        mean: Any = 0.0,
        *,
        scale: Any = 1.0,
        innovation_variance: Any = None,
        probit: Any = None,
        largest: float = np.inf,
        **kwargs: Any,
    ) -> Any:
        if (variance is None) == (innovation_variance is None) or (rho is None) == (probit is None):
            raise InputError("Give one of `variance` and `innovation_variance`, and one of `rho` and `probit`.")
        times = as_integers(times, "times")
        labels = np.zeros_like(times) if series is None else as_integers(series, "series")
        if times.ndim != 1 or not times.size or labels.shape != times.shape or labels.min() < 0:
            raise InputError("`times` must be a vector, and `series` one as long that numbers the series from 0.")

        def by_series(parameter: Any) -> Any:
            return as_float64(parameter)[..., None] if series is None else pt.atleast_1d(as_float64(parameter))

        # log_complement is log(1 - rho^2).
        if probit is None:
            rho = by_series(rho)
            log_complement = pt.log1p(-(rho**2))
        else:
            w = by_series(probit)
            rho = pt.erf(w / np.sqrt(2.0))
            log_complement = np.log(4.0) + normal_lcdf(0.0, 1.0, w) + normal_lcdf(0.0, 1.0, -w)
        rho, log_complement = (_by_value(part, labels, "rho") for part in (rho, log_complement))
        if variance is None:
            innovation = _by_value(by_series(innovation_variance), labels, "innovation_variance")
        else:
            innovation = _by_value(by_series(variance), labels, "variance") * pt.exp(log_complement)
        mean = broadcast_to_length(mean, len(times), "mean")
        scale = broadcast_to_length(scale, len(times), "scale")
        parameters = mean, scale, innovation, rho, log_complement, as_float64(largest)
        return super().dist([*_predecessors(times, labels), *parameters], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, previous: Any, gap: Any, mean: Any, *_: Any) -> Any:
        return full_like_rv(rv, mean)

    @staticmethod
    def logp(value: Any, previous: Any, gap: Any, *parameters: Any) -> Any:
        mean, scale, innovation, rho, log_complement, _ = parameters
        previous = constant_of(previous)
        gap = constant_of(gap)
        first = np.flatnonzero(gap == 0)
        near = np.flatnonzero(gap == 1)
        far = np.flatnonzero(gap > 1)
        r = (value - mean) / (scale * pt.sqrt(innovation))

        # Each term is a squared standardised innovation plus the log of its variance, in units of r.
        total = (pt.exp(log_complement[..., first]) * r[..., first] ** 2 - log_complement[..., first]).sum(axis=-1)
        if len(near):
            total += ((r[..., near] - rho[..., near] * r[..., previous[near]]) ** 2).sum(axis=-1)
        if len(far):
            variance = _variance_across_gap(pt, gap[far], rho[..., far], log_complement[..., far])
            departure = r[..., far] - rho[..., far] ** gap[far] * r[..., previous[far]]
            total += (departure**2 / variance + pt.log(variance)).sum(axis=-1)

        logp = -0.5 * (total + pt.log(2 * np.pi * innovation).sum(axis=-1)) - pt.log(scale).sum(axis=-1)
        conditions = innovation > 0, log_complement > -np.inf, scale > 0
        return check_parameters(logp, *conditions, msg="variance > 0, |rho| < 1, scale > 0")
