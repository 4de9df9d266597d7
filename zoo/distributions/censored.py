"""Poisson and binomial counts, some known only to lie in a range."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import Discrete
from pytensor.tensor.random.op import RandomVariable
from scipy.special import expit

from zoo.distributions.base import batch_of, filled, fixed, real, whole, with_gaps
from zoo.errors import InputError

LARGEST_LOG = 40.0


def _range(low: Any, high: Any) -> list[Any]:
    low, high = whole(low, "low"), whole(high, "high")
    if (low < 0).any():
        raise InputError(f"A range of counts cannot start below 0, and `low` has {low.min()}.")
    return [real(low), real(high)]


def _log_term(value: Any, natural: Any, low: Any, high: Any, log_base: Callable[[Any], Any]) -> Any:
    """The log of exp(k natural + log_base(k)) at the value, or of its sum over the range. k has a last axis."""
    exact = (value < low) | (value > high)  # nan is neither
    count = pt.switch(exact, value, 0.0)
    width = np.max(fixed(high) - fixed(low), initial=0) + 1
    k = low[..., None] + np.arange(width)
    terms = pt.switch(k <= pt.maximum(low, high)[..., None], k * natural[..., None] + log_base(k), -np.inf)
    of_range = pt.switch(low <= high, pt.logsumexp(terms, axis=-1), -np.inf)
    return pt.switch(exact, count * natural + log_base(count[..., None])[..., 0], of_range)


class CensoredPoissonRV(RandomVariable):
    name, signature, dtype = "CensoredPoisson", "(),(),()->()", "float64"  # so that a value can be nan

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        log_mean, low, high, size = arguments
        if not np.all(log_mean < LARGEST_LOG):
            raise OverflowError(
                "A simulated count overflowed, because the prior allows vast rates. "
                "Use a tamer prior: zoo's own models take prior={'preset': 'moderate'}."
            )
        return rng.poisson(np.exp(log_mean), batch_of(size, log_mean.shape, low.shape, high.shape))


class CensoredPoisson(Discrete):
    """`CensoredPoisson(name, log_mean, low, high, observed=counts)`: Poisson counts, hidden from `low` to `high`.

    A count that is nan, or lies in its range, has the probability of the whole range. Where `low` is above `high`
    nothing is hidden. Draws are whole counts with none hidden, and so is a variable that is not observed.
    """

    rv_op = CensoredPoissonRV()

    def __new__(cls, name: str, log_mean: Any, low: Any, high: Any, *, observed: Any = None, **kwargs: Any) -> Any:
        if observed is None:
            return pm.Poisson(name, pt.exp(log_mean), **kwargs)
        return super().__new__(cls, name, log_mean, low, high, observed=with_gaps(observed), **kwargs)

    @classmethod
    def dist(cls, log_mean: Any, low: Any, high: Any, **kwargs: Any) -> Any:
        return super().dist([real(log_mean), *_range(low, high)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, log_mean: Any, *_: Any) -> Any:
        return filled(rv, pt.floor(pt.exp(log_mean)))

    @staticmethod
    def logp(value: Any, log_mean: Any, low: Any, high: Any) -> Any:
        return _log_term(value, log_mean, low, high, lambda k: -pt.gammaln(k + 1)) - pt.exp(log_mean)


class CensoredBinomialRV(RandomVariable):
    name, signature, dtype = "CensoredBinomial", "(),(),(),()->()", "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        n, logit_p, *_, size = arguments
        return rng.binomial(n.astype(np.int64), expit(logit_p), batch_of(size, *(own.shape for own in arguments[:4])))


class CensoredBinomial(Discrete):
    """`CensoredBinomial(name, n, logit_p, low, high, observed=counts)`: `CensoredPoisson`'s rule, for `n` trials."""

    rv_op = CensoredBinomialRV()

    def __new__(cls, name: str, n: Any, logit_p: Any, low: Any, high: Any, *, observed: Any = None, **kw: Any) -> Any:
        if observed is None:
            return pm.Binomial(name, n, logit_p=logit_p, **kw)
        return super().__new__(cls, name, n, logit_p, low, high, observed=with_gaps(observed), **kw)

    @classmethod
    def dist(cls, n: Any, logit_p: Any, low: Any, high: Any, **kwargs: Any) -> Any:
        return super().dist([real(whole(n, "n")), real(logit_p), *_range(low, high)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, n: Any, logit_p: Any, *_: Any) -> Any:
        return filled(rv, pt.floor(n * pt.sigmoid(logit_p)))

    @staticmethod
    def logp(value: Any, n: Any, logit_p: Any, low: Any, high: Any) -> Any:
        def log_base(k: Any) -> Any:
            rest = n[..., None] - k
            return pt.switch(rest >= 0, -pt.gammaln(k + 1) - pt.gammaln(pt.abs(rest) + 1), -np.inf)

        return _log_term(value, logit_p, low, high, log_base) + pt.gammaln(n + 1) - n * pt.softplus(logit_p)
