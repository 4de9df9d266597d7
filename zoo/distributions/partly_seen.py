"""A multivariate normal with values missing."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor.random.op import RandomVariable

from zoo.distributions.base import as_float64, batch_shape, broadcast_to_length, full_like_rv, with_nan_for_masked
from zoo.errors import InputError


def draw_normal(mean: np.ndarray, covariance: np.ndarray, batch: tuple[int, ...], rng: Any) -> np.ndarray:
    """Return a batch of multivariate normal draws, each of which may have its own mean and covariance."""
    noise = rng.standard_normal((*batch, mean.shape[-1], 1))
    return mean + (_cholesky_or_nan(covariance) @ noise)[..., 0]


def _cholesky_or_nan(covariance: np.ndarray) -> np.ndarray:
    """Factorise each matrix. One that is singular to rounding, as a vague prior's draws often are, gives nan."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        if covariance.ndim == 2:
            return np.full(covariance.shape, np.nan)
        return np.array([_cholesky_or_nan(part) for part in covariance])


class PartlySeenMvNormalRV(RandomVariable):
    """The random draws of `PartlySeenMvNormal`."""

    name = "PartlySeenMvNormal"
    signature = "(p),(p,p),(p)->(p)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        mean, covariance, seen, size = arguments
        batch = batch_shape(size, mean.shape[:-1], covariance.shape[:-2], seen.shape[:-1])
        return draw_normal(mean, covariance, batch, rng)


class PartlySeenMvNormal(Continuous):
    """A multivariate normal whose missing values are integrated out.

    Random draws are whole rows. A row is nan if its covariance is not numerically positive definite.

    Parameters
    ----------
    mean : (..., p) tensor_like
    covariance : (..., p, p) tensor_like
    seen : (..., p) array of bool, optional
        Values where this is false are integrated out, as are values that are nan.

    Examples
    --------
    >>> with pm.Model():
    ...     PartlySeenMvNormal("y", pm.Normal("mean"), np.eye(2), observed=[[0.3, np.nan], [1.1, 0.8]])
    """

    rv_op = PartlySeenMvNormalRV()

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        return super().__new__(cls, name, *args, observed=with_nan_for_masked(observed), **kwargs)

    @classmethod
    def dist(cls, mean: Any, covariance: Any, *, seen: Any = True, **kwargs: Any) -> Any:
        covariance = as_float64(covariance)
        lengths = set(covariance.type.shape[-2:]) - {None}
        if covariance.ndim < 2 or len(lengths) > 1:
            raise InputError(f"`covariance` must be square, and its shape is {covariance.type.shape}.")
        if lengths:
            mean = broadcast_to_length(mean, lengths.pop(), "mean")
        zeros = pt.zeros(covariance.shape[-1:])
        return super().dist([as_float64(mean) + zeros, covariance, as_float64(seen) + zeros], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, mean: Any, *_: Any) -> Any:
        return full_like_rv(rv, mean)

    @staticmethod
    def logp(value: Any, mean: Any, covariance: Any, seen: Any) -> Any:
        seen = seen * ~pt.isnan(value)
        both_seen = seen[..., :, None] * seen[..., None, :]
        # Each missing value becomes an independent standard normal that is observed at 0.
        masked = covariance * both_seen + pt.eye(seen.shape[-1]) * (1 - both_seen)
        deviation = pt.switch(seen > 0, value - mean, 0.0)

        root = pt.linalg.cholesky(masked)
        whitened = pt.linalg.solve_triangular(root, deviation, lower=True, b_ndim=1)
        diagonal = pt.diagonal(root, axis1=-2, axis2=-1)
        logp = -(0.5 * whitened**2 + pt.log(diagonal) + 0.5 * np.log(2 * np.pi) * seen).sum(axis=-1)
        return check_parameters(logp, diagonal > 0, msg="the covariance is positive definite")
