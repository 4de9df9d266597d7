"""Poisson counts, some known only to lie in a range."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import Discrete
from pytensor.tensor.random.op import RandomVariable

from zoo.distributions.base import batch_of, filled, fixed, real, whole, with_gaps
from zoo.errors import InputError

LARGEST_LOG = 40.0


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
        low, high = whole(low, "low"), whole(high, "high")
        if (low < 0).any():
            raise InputError(f"A range of counts cannot start below 0, and `low` has {low.min()}.")
        return super().dist([real(log_mean), real(low), real(high)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, log_mean: Any, *_: Any) -> Any:
        return filled(rv, pt.floor(pt.exp(log_mean)))

    @staticmethod
    def logp(value: Any, log_mean: Any, low: Any, high: Any) -> Any:
        exact = (value < low) | (value > high)  # nan is neither
        count = pt.switch(exact, value, 0.0)
        of_count = count * log_mean - pt.gammaln(count + 1)

        width = np.max(fixed(high) - fixed(low), initial=0) + 1
        k = low[..., None] + np.arange(width)
        terms = pt.switch(k <= pt.maximum(low, high)[..., None], k * log_mean[..., None] - pt.gammaln(k + 1), -np.inf)
        of_range = pt.switch(low <= high, pt.logsumexp(terms, axis=-1), -np.inf)
        return pt.switch(exact, of_count, of_range) - pt.exp(log_mean)
