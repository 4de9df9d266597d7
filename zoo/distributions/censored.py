"""Poisson, binomial and negative binomial counts, some known only to lie in a range."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import Discrete
from pytensor.tensor.random.op import RandomVariable
from scipy.special import expit

from zoo.distributions.base import as_float64, as_integers, batch_shape, constant_of, full_like_rv, with_nan_for_masked
from zoo.errors import InputError

# NumPy cannot draw a Poisson count whose log mean is much above this.
LARGEST_LOG_MEAN = 40.0

_USE_NARROWER_PRIOR = "Use a narrower prior: zoo's own models take prior={'preset': 'moderate'}."


def _range(low: Any, high: Any) -> list[Any]:
    low = as_integers(low, "low")
    high = as_integers(high, "high")
    if (low < 0).any():
        raise InputError(f"A range of counts cannot start below 0, and `low` has {low.min()}.")
    return [as_float64(low), as_float64(high)]


def _log_kernel(value: Any, natural: Any, low: Any, high: Any, log_base: Callable[[Any], Any]) -> Any:
    """The log of exp(k * natural + log_base(k)) at k = value, or of its sum over the range for a suppressed value.

    This is an exponential family's density without its normalising constant. `log_base` gets k with a last axis.
    """
    is_exact = (value < low) | (value > high)  # Both comparisons are false for nan.
    count = pt.switch(is_exact, value, 0.0)
    width = np.max(constant_of(high) - constant_of(low), initial=0) + 1
    k = low[..., None] + np.arange(width)
    terms = pt.switch(k <= pt.maximum(low, high)[..., None], k * natural[..., None] + log_base(k), -np.inf)
    of_range = pt.switch(low <= high, pt.logsumexp(terms, axis=-1), -np.inf)
    return pt.switch(is_exact, count * natural + log_base(count[..., None])[..., 0], of_range)


class CensoredPoissonRV(RandomVariable):
    """The random draws of `CensoredPoisson`."""

    name = "CensoredPoisson"
    signature = "(),(),()->()"
    dtype = "float64"  # A hidden count can be nan.

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        log_mean, low, high, size = arguments
        if np.isnan(log_mean).any():
            raise OverflowError(f"The mean of a simulated count overflowed to nan. {_USE_NARROWER_PRIOR}")

        # PyMC draws from the prior even to find the shapes in a model's graph, so a huge mean must not be an error.
        if np.any(log_mean > LARGEST_LOG_MEAN):
            warnings.warn(
                f"The mean of a simulated count was capped at exp({LARGEST_LOG_MEAN:g}), because the prior allows huge "
                f"rates. {_USE_NARROWER_PRIOR}",
                RuntimeWarning,
                stacklevel=2,
            )
        mean = np.exp(np.minimum(log_mean, LARGEST_LOG_MEAN))
        return rng.poisson(mean, batch_shape(size, log_mean.shape, low.shape, high.shape))


class CensoredPoisson(Discrete):
    """Poisson counts, of which those in a range are suppressed.

    A count that is nan, or lies in its range, has the probability of the whole range. Nothing is suppressed in random
    draws, or in a variable that is not observed. A random draw caps the mean at exp(40), with a `RuntimeWarning`.

    Parameters
    ----------
    log_mean : tensor_like
    low, high : int or array of int
        The ends of the suppressed range. Where `low` is above `high`, nothing is suppressed.

    Examples
    --------
    >>> with pm.Model():
    ...     CensoredPoisson("cases", pm.Normal("log_mean"), low=1, high=4, observed=[0, np.nan, 7])
    """

    rv_op = CensoredPoissonRV()

    def __new__(cls, name: str, log_mean: Any, low: Any, high: Any, *, observed: Any = None, **kwargs: Any) -> Any:
        if observed is None:
            return pm.Poisson(name, pt.exp(log_mean), **kwargs)
        return super().__new__(cls, name, log_mean, low, high, observed=with_nan_for_masked(observed), **kwargs)

    @classmethod
    def dist(cls, log_mean: Any, low: Any, high: Any, **kwargs: Any) -> Any:
        return super().dist([as_float64(log_mean), *_range(low, high)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, log_mean: Any, *_: Any) -> Any:
        return full_like_rv(rv, pt.floor(pt.exp(log_mean)))

    @staticmethod
    def logp(value: Any, log_mean: Any, low: Any, high: Any) -> Any:
        return _log_kernel(value, log_mean, low, high, lambda k: -pt.gammaln(k + 1)) - pt.exp(log_mean)


class CensoredBinomialRV(RandomVariable):
    """The random draws of `CensoredBinomial`."""

    name = "CensoredBinomial"
    signature = "(),(),(),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        n, logit_p, *_, size = arguments
        return rng.binomial(
            n.astype(np.int64), expit(logit_p), batch_shape(size, *(parameter.shape for parameter in arguments[:4]))
        )


class CensoredBinomial(Discrete):
    """Binomial counts, of which those in a range are suppressed, by the rule of `CensoredPoisson`.

    Parameters
    ----------
    n : int or array of int
        The number of trials.
    logit_p : tensor_like
    low, high : int or array of int
        The ends of the suppressed range.

    Examples
    --------
    >>> with pm.Model():
    ...     CensoredBinomial("cases", 20, pm.Normal("logit_p"), low=1, high=4, observed=[0, np.nan, 7])
    """

    rv_op = CensoredBinomialRV()

    def __new__(
        cls, name: str, n: Any, logit_p: Any, low: Any, high: Any, *, observed: Any = None, **kwargs: Any
    ) -> Any:
        if observed is None:
            return pm.Binomial(name, n, logit_p=logit_p, **kwargs)
        return super().__new__(cls, name, n, logit_p, low, high, observed=with_nan_for_masked(observed), **kwargs)

    @classmethod
    def dist(cls, n: Any, logit_p: Any, low: Any, high: Any, **kwargs: Any) -> Any:
        return super().dist([as_float64(as_integers(n, "n")), as_float64(logit_p), *_range(low, high)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, n: Any, logit_p: Any, *_: Any) -> Any:
        return full_like_rv(rv, pt.floor(n * pt.sigmoid(logit_p)))

    @staticmethod
    def logp(value: Any, n: Any, logit_p: Any, low: Any, high: Any) -> Any:
        def log_base(k: Any) -> Any:
            failures = n[..., None] - k
            return pt.switch(failures >= 0, -pt.gammaln(k + 1) - pt.gammaln(pt.abs(failures) + 1), -np.inf)

        return _log_kernel(value, logit_p, low, high, log_base) + pt.gammaln(n + 1) - n * pt.softplus(logit_p)


class CensoredNegativeBinomialRV(RandomVariable):
    """The random draws of `CensoredNegativeBinomial`."""

    name = "CensoredNegativeBinomial"
    signature = "(),(),(),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        log_mean, dispersion, low, high, size = arguments
        shape = batch_shape(size, log_mean.shape, dispersion.shape, low.shape, high.shape)
        with np.errstate(divide="ignore"):
            log_frailty = np.log(rng.standard_gamma(dispersion, shape) / dispersion)
        return CensoredPoisson.rv_op.rng_fn(rng, log_mean + log_frailty, low, high, shape)


class CensoredNegativeBinomial(Discrete):
    """Negative binomial counts, of which those in a range are suppressed, by the rule of `CensoredPoisson`.

    Parameters
    ----------
    log_mean : tensor_like
    dispersion : tensor_like
        The variance of a count is mean + mean^2 / dispersion.
    low, high : int or array of int
        The ends of the suppressed range.

    Examples
    --------
    >>> with pm.Model():
    ...     CensoredNegativeBinomial("cases", pm.Normal("log_mean"), 3.0, low=1, high=4, observed=[0, np.nan, 7])
    """

    rv_op = CensoredNegativeBinomialRV()

    def __new__(
        cls, name: str, log_mean: Any, dispersion: Any, low: Any, high: Any, *, observed: Any = None, **kwargs: Any
    ) -> Any:
        if observed is None:
            return pm.NegativeBinomial(name, mu=pt.exp(log_mean), alpha=dispersion, **kwargs)
        observed = with_nan_for_masked(observed)
        return super().__new__(cls, name, log_mean, dispersion, low, high, observed=observed, **kwargs)

    @classmethod
    def dist(cls, log_mean: Any, dispersion: Any, low: Any, high: Any, **kwargs: Any) -> Any:
        return super().dist([as_float64(log_mean), as_float64(dispersion), *_range(low, high)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, log_mean: Any, *_: Any) -> Any:
        return full_like_rv(rv, pt.floor(pt.exp(log_mean)))

    @staticmethod
    def logp(value: Any, log_mean: Any, dispersion: Any, low: Any, high: Any) -> Any:
        def log_base(k: Any) -> Any:
            return pt.gammaln(k + dispersion[..., None]) - pt.gammaln(dispersion[..., None]) - pt.gammaln(k + 1)

        log_odds = log_mean - pt.log(dispersion)
        return _log_kernel(value, -pt.softplus(-log_odds), low, high, log_base) - dispersion * pt.softplus(log_odds)
