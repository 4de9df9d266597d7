"""A multivariate normal with values missing."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor.random.op import RandomVariable

from zoo.distributions.base import batch_of, filled, real, spread, with_gaps
from zoo.errors import InputError


def draw_normal(mean: np.ndarray, covariance: np.ndarray, batch: tuple[int, ...], rng: Any) -> np.ndarray:
    noise = rng.standard_normal((*batch, mean.shape[-1], 1))
    return mean + (np.linalg.cholesky(covariance) @ noise)[..., 0]


class PartlySeenMvNormalRV(RandomVariable):
    name, signature, dtype = "PartlySeenMvNormal", "(p),(p,p),(p)->(p)", "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        mean, covariance, seen, size = arguments
        batch = batch_of(size, mean.shape[:-1], covariance.shape[:-2], seen.shape[:-1])
        return draw_normal(mean, covariance, batch, rng)


class PartlySeenMvNormal(Continuous):
    """`PartlySeenMvNormal(name, mean, covariance, observed=rows)`: the values that are nan are integrated out.

    So are those where `seen`, if it is given, is false. Draws are whole rows.
    """

    rv_op = PartlySeenMvNormalRV()

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        return super().__new__(cls, name, *args, observed=with_gaps(observed), **kwargs)

    @classmethod
    def dist(cls, mean: Any, covariance: Any, *, seen: Any = True, **kwargs: Any) -> Any:
        covariance = real(covariance)
        lengths = set(covariance.type.shape[-2:]) - {None}
        if covariance.ndim < 2 or len(lengths) > 1:
            raise InputError(f"`covariance` must be square, and its shape is {covariance.type.shape}.")
        if lengths:
            mean = spread(mean, lengths.pop(), "mean")
        zeros = pt.zeros(covariance.shape[-1:])
        return super().dist([real(mean) + zeros, covariance, real(seen) + zeros], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, mean: Any, *_: Any) -> Any:
        return filled(rv, mean)

    @staticmethod
    def logp(value: Any, mean: Any, covariance: Any, seen: Any) -> Any:
        seen = seen * ~pt.isnan(value)
        both = seen[..., :, None] * seen[..., None, :]
        own = covariance * both + pt.eye(seen.shape[-1]) * (1 - both)  # what is missing becomes a standard normal at 0
        deviation = pt.switch(seen > 0, value - mean, 0.0)

        root = pt.linalg.cholesky(own)
        white = pt.linalg.solve_triangular(root, deviation, lower=True, b_ndim=1)
        diagonal = pt.diagonal(root, axis1=-2, axis2=-1)
        logp = -(0.5 * white**2 + pt.log(diagonal) + 0.5 * np.log(2 * np.pi) * seen).sum(axis=-1)
        return check_parameters(logp, diagonal > 0, msg="the covariance is positive definite")
