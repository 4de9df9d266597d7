"""The model's own PyMC distributions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.errors import InputError


def stick_weights(group: Any, entry: Any) -> Any:
    """pi, as (group, entry, H), from -log(1 - U) and -log(1 - X)."""
    a, b = pt.exp(-group)[:, None], pt.exp(-entry)[None]
    one = pt.ones_like((a + b)[..., :1])
    left = pt.cumprod(pt.concatenate([one, a + b - a * b], axis=-1), axis=-1)
    return left * pt.concatenate([(1 - a) * (1 - b), one], axis=-1)


def _zero_or_normal_logp(value: Any, zero: Any, sd: Any) -> Any:
    return pt.switch(pt.eq(value, 0), pt.log(zero), pt.log1p(-zero) + pm.logp(pm.Normal.dist(0.0, sd), value))


def _zero_or_normal_draw(zero: Any, sd: Any, rng: Any = None, size: Any = None) -> np.ndarray:
    size = size or np.broadcast_shapes(np.shape(zero), np.shape(sd))
    return np.where(rng.random(size) < zero, 0.0, rng.normal(0.0, sd, size))


def zero_or_normal(name: str, zero: Any, sd: Any, dims: tuple[str, ...]) -> Any:
    """Exactly 0 with probability `zero`, and otherwise N(0, sd^2)."""
    return pm.CustomDist(
        name, zero, sd, logp=_zero_or_normal_logp, random=_zero_or_normal_draw, class_name="ZeroOrNormal", dims=dims
    )


def _vague_logp(value: Any, shape: Any, scale: Any) -> Any:
    constant = pt.switch(shape > 0, shape * pt.log(scale) - pt.gammaln(shape), 0.0)
    return constant - (shape + 1) * pt.log(value) - scale / value


def _vague_draw(shape: Any, scale: Any, rng: Any = None, size: Any = None) -> np.ndarray:
    if np.min(shape) <= 0:
        raise InputError("A flat prior is improper, so it cannot be simulated. Raise --prior flat_subjects to 2p.")
    return scale / rng.standard_gamma(shape, size)


def _one(rv: Any, size: Any, *parameters: Any) -> Any:
    return pt.ones(size)


def vague_inverse_gamma(name: str, shape: np.ndarray, scale: float, dims: tuple[str, ...]) -> Any:
    """An inverse-gamma that may be improper, with a shape that is not positive."""
    return pm.CustomDist(
        name,
        shape,
        np.float64(scale),
        logp=_vague_logp,
        random=_vague_draw,
        support_point=_one,
        default_transform=pm.distributions.transforms.log,
        class_name="VagueInverseGamma",
        dims=dims,
    )


def _seen_logp(value: Any, mean: Any, covariance: Any, seen: Any) -> Any:
    both = seen[..., :, None] * seen[..., None, :]
    own = covariance * both + pt.eye(seen.shape[-1]) * (1 - both)
    deviation = pt.switch(seen > 0, value - mean, 0.0)
    form = (deviation[..., :, None] * pt.linalg.inv(own) * deviation[..., None, :]).sum(axis=(-2, -1))
    return -0.5 * (form + pt.blockwise.Blockwise(pt.linalg.SLogDet())(own)[1] + np.log(2 * np.pi) * seen.sum(axis=-1))


def draw_normal(mean: np.ndarray, covariance: np.ndarray, seen: Any = None, rng: Any = None, size: Any = None) -> Any:
    noise = rng.standard_normal((*(size or mean.shape[:-1]), mean.shape[-1], 1))
    return mean + (np.linalg.cholesky(covariance) @ noise)[..., 0]


def partly_seen_normal(name: str, mean: Any, covariance: Any, y: np.ndarray, dims: tuple[str, ...]) -> Any:
    """A multivariate normal whose density is that of the values of `y` that are not nan. Its draws are whole."""
    return pm.CustomDist(
        name,
        mean,
        covariance,
        1.0 * np.isfinite(y),
        logp=_seen_logp,
        random=draw_normal,
        signature="(p),(p,p),(p)->(p)",
        class_name="PartlySeenMvNormal",
        observed=pt.as_tensor(y.copy()),  # as an array, PyMC would make each nan a variable
        dims=dims,
    )
