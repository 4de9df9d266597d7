"""Stationary AR(1) series, with gaps."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.dist_math import check_parameters, normal_lcdf
from pytensor.tensor.random.op import RandomVariable

from zoo.distributions.base import batch_of, filled, fixed, real, spread, whole
from zoo.errors import InputError


def _links(times: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each value, the place of the one before it in its series and the time since. A first value has a gap of 0."""
    order = np.lexsort((times, series))
    same = np.diff(series[order]) == 0
    later, earlier = order[1:][same], order[:-1][same]
    previous, gap = np.arange(len(times)), np.zeros(len(times), np.int64)
    previous[later], gap[later] = earlier, times[later] - times[earlier]
    for k in later[gap[later] == 0][:1]:
        raise InputError(f"Time {times[k]} appears twice in one series. Tell several series apart with `series`.")
    return previous, gap


def _by_value(parameter: Any, series: np.ndarray, what: str) -> Any:
    """One value, or one for each series on the last axis, as one for each entry of `series`."""
    length = parameter.type.shape[-1]
    if length == 1:
        return parameter + np.zeros(len(series))
    if length is not None and length <= series.max():
        raise InputError(f"`{what}` has {length} values, but `series` runs from 0 to {series.max()}.")
    return parameter[..., series]


def _innovations_across(xp: Any, gap: np.ndarray, rho: Any, log_complement: Any) -> Any:
    """1 + rho^2 + ... + rho^(2 gap - 2), exact near rho = 0 and near |rho| = 1. `xp` is NumPy or PyTensor."""
    square, complement = xp.minimum(rho**2, 0.75), xp.clip(xp.exp(log_complement), 1e-100, 0.75)
    small_rho = (1 - square**gap) / (1 - square)
    large_rho = -xp.expm1(gap * xp.log1p(-complement)) / complement
    return xp.where(rho**2 < 0.5, small_rho, large_rho)


class AR1RV(RandomVariable):
    name, signature, dtype = "AR1", "(c),(c),(c),(c),(c),(c),(c),()->(c)", "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        previous, gap, mean, scale, innovation, rho, log_complement, largest, size = arguments
        if not (np.all(innovation >= 0) and np.all(np.abs(rho) <= 1)):
            raise InputError("An AR(1) series needs a positive variance and |rho| < 1.")
        previous, gap = previous.ravel(), gap.ravel()
        batch = batch_of(size, *(part.shape[:-1] for part in (mean, scale, innovation, rho)))
        stationary = np.exp(-np.maximum(log_complement, -690.0))
        variance = innovation * np.where(gap == 0, stationary, _innovations_across(np, gap, rho, log_complement))
        r, slope = np.sqrt(variance) * rng.standard_normal((*batch, len(gap))), rho**gap

        following = np.full(len(gap), -1)
        following[previous[gap > 0]] = np.flatnonzero(gap > 0)
        own = following[gap == 0]
        while len(own := own[own >= 0]):  # every series' second value, then every third
            r[..., own] += slope[..., own] * r[..., previous[own]]
            own = following[own]

        values = mean + scale * r
        if not np.abs(values).max(initial=0.0) < largest.min():
            raise OverflowError(
                "A simulated series overflowed, because the prior allows rho within rounding of 1, or vast values. "
                "Use a tamer prior: zoo's own models take prior={'preset': 'moderate'}."
            )
        return values


class AR1(Continuous):
    """`AR1(name, times, variance, rho, series=None, mean=0)`: one value for each of `times`.

    (value - mean) / scale has covariance `variance rho^|s - t|` within a series, and series are independent.
    `times` are whole numbers, in any order and with any gaps. `series` numbers each value's series from 0.

    `variance` and `rho` are one for all or one for each series; `mean` and `scale`, one for all or for each value.
    In place of `variance`, give `innovation_variance`, which is variance (1 - rho^2). In place of `rho`, give
    `probit`, with rho = 2 Phi(probit) - 1: the density then stays exact where rho rounds to 1.
    A draw beyond `largest` raises `OverflowError`.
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
        times = whole(times, "times")
        labels = np.zeros_like(times) if series is None else whole(series, "series")
        if times.ndim != 1 or not times.size or labels.shape != times.shape or labels.min() < 0:
            raise InputError("`times` must be a vector, and `series` one as long that numbers the series from 0.")

        def by_series(parameter: Any) -> Any:
            return real(parameter)[..., None] if series is None else pt.atleast_1d(real(parameter))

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
        mean, scale = spread(mean, len(times), "mean"), spread(scale, len(times), "scale")
        parameters = mean, scale, innovation, rho, log_complement, real(largest)
        return super().dist([*_links(times, labels), *parameters], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, previous: Any, gap: Any, mean: Any, *_: Any) -> Any:
        return filled(rv, mean)

    @staticmethod
    def logp(value: Any, previous: Any, gap: Any, *parameters: Any) -> Any:
        mean, scale, innovation, rho, log_complement, _ = parameters
        previous, gap = fixed(previous), fixed(gap)
        first, near, far = np.flatnonzero(gap == 0), np.flatnonzero(gap == 1), np.flatnonzero(gap > 1)
        r = (value - mean) / (scale * pt.sqrt(innovation))

        # Each term is a squared standardised innovation plus the log of its variance, in units of r.
        total = (pt.exp(log_complement[..., first]) * r[..., first] ** 2 - log_complement[..., first]).sum(axis=-1)
        if len(near):
            total += ((r[..., near] - rho[..., near] * r[..., previous[near]]) ** 2).sum(axis=-1)
        if len(far):
            variance = _innovations_across(pt, gap[far], rho[..., far], log_complement[..., far])
            departure = r[..., far] - rho[..., far] ** gap[far] * r[..., previous[far]]
            total += (departure**2 / variance + pt.log(variance)).sum(axis=-1)

        logp = -0.5 * (total + pt.log(2 * np.pi * innovation).sum(axis=-1)) - pt.log(scale).sum(axis=-1)
        conditions = innovation > 0, log_complement > -np.inf, scale > 0
        return check_parameters(logp, *conditions, msg="variance > 0, |rho| < 1, scale > 0")
