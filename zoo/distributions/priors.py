"""Priors for single numbers."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor.random.op import RandomVariable

from zoo.distributions.base import as_float64, batch_shape, full_like_rv
from zoo.errors import InputError


class ZeroOrNormalRV(RandomVariable):
    """The random draws of `ZeroOrNormal`."""

    name = "ZeroOrNormal"
    signature = "(),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, zero: Any, sd: Any, size: Any) -> np.ndarray:
        batch = batch_shape(size, zero.shape, sd.shape)
        return np.where(rng.random(batch) < zero, 0.0, rng.normal(0.0, sd, batch))


class ZeroOrNormal(Continuous):
    """A spike-and-slab distribution: exactly 0 with some probability, and otherwise N(0, sd^2).

    NUTS can learn `zero` and `sd` from observed values. It cannot sample the variable itself, which must jump to 0.

    Parameters
    ----------
    zero : tensor_like
        The probability of 0.
    sd : tensor_like

    Examples
    --------
    >>> with pm.Model():
    ...     ZeroOrNormal("effect", pm.Beta("zero", 1, 1), 1.0, observed=[0.0, 0.0, 1.3])
    """

    rv_op = ZeroOrNormalRV()

    @classmethod
    def dist(cls, zero: Any, sd: Any, **kwargs: Any) -> Any:
        return super().dist([as_float64(zero), as_float64(sd)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, zero: Any, sd: Any) -> Any:
        return full_like_rv(rv, pt.switch(zero > 0, 0.0, sd))

    @staticmethod
    def logp(value: Any, zero: Any, sd: Any) -> Any:
        slab = pt.log1p(-zero) + pm.logp(pm.Normal.dist(0.0, sd), value)
        return check_parameters(
            pt.switch(pt.eq(value, 0), pt.log(zero), slab), zero >= 0, zero <= 1, msg="0 <= zero <= 1"
        )


class VagueInverseGammaRV(RandomVariable):
    """The random draws of `VagueInverseGamma`."""

    name = "VagueInverseGamma"
    signature = "(),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, alpha: Any, beta: Any, size: Any) -> np.ndarray:
        if np.any(alpha <= 0) or np.any(beta <= 0):
            raise InputError(
                "An inverse-gamma prior whose shape or scale is not positive is improper, so it cannot be simulated. "
                "In grouped-covariance, raise --prior flat_subjects to 2p."
            )
        return beta / rng.standard_gamma(alpha, batch_shape(size, alpha.shape, beta.shape))


class VagueInverseGamma(PositiveContinuous):
    """A density proportional to x^-(alpha + 1) exp(-beta / x), which may be improper.

    Parameters
    ----------
    alpha, beta : tensor_like
        The shape and the scale. With `alpha` <= 0 or `beta` = 0, the density has no constant and no random draws.

    Examples
    --------
    >>> with pm.Model():
    ...     VagueInverseGamma("sigma2", 0, 0)  # The prior 1 / sigma2
    """

    rv_op = VagueInverseGammaRV()

    @classmethod
    def dist(cls, alpha: Any, beta: Any, **kwargs: Any) -> Any:
        return super().dist([as_float64(alpha), as_float64(beta)], **kwargs)

    @staticmethod
    def support_point(rv: Any, *_: Any) -> Any:
        return full_like_rv(rv, 1.0)

    @staticmethod
    def logp(value: Any, alpha: Any, beta: Any) -> Any:
        constant = pt.switch((alpha > 0) & (beta > 0), alpha * pt.log(beta) - pt.gammaln(alpha), 0.0)
        logp = pt.switch(value > 0, constant - (alpha + 1) * pt.log(value) - beta / value, -np.inf)
        return check_parameters(logp, beta >= 0, msg="beta >= 0")


class StretchedBetaRV(RandomVariable):
    """The random draws of `StretchedBeta`."""

    name = "StretchedBeta"
    signature = "(),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, a: Any, b: Any, size: Any) -> np.ndarray:
        return 2 * rng.beta(a, b, batch_shape(size, a.shape, b.shape)) - 1


class StretchedBeta(Continuous):
    """The distribution of 2 p - 1, where p is beta(a, b). The partial correlations of an LKJ matrix have it.

    Parameters
    ----------
    a, b : tensor_like
    """

    rv_op = StretchedBetaRV()

    @classmethod
    def dist(cls, a: Any, b: Any, **kwargs: Any) -> Any:
        return super().dist([as_float64(a), as_float64(b)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, a: Any, b: Any) -> Any:
        return full_like_rv(rv, (a - b) / (a + b))

    @staticmethod
    def logp(value: Any, a: Any, b: Any) -> Any:
        return pm.logp(pm.Beta.dist(a, b), (1 + value) / 2) - np.log(2.0)
