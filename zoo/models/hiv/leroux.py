"""The Leroux field as a PyMC distribution, with a sparse density and sparse draws.

Leroux, Lei and Breslow (2000), "Estimation of disease rates in small areas: a new mixed model for spatial
dependence".
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from zoo.numerics.leroux import LerouxPrecision


class SparseLogDet(Op):
    """log|Q(lam)|, or its slope, by sparse factorisation."""

    def __init__(self, precision: LerouxPrecision, slope: bool = False) -> None:
        self.precision, self.slope = precision, slope

    def make_node(self, lam: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(lam)], [pt.dscalar()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        lam = float(inputs[0])
        outputs[0][0] = np.asarray(self.precision.logdet_slope(lam) if self.slope else self.precision.logdet(lam))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.slope:
            raise NotImplementedError("The second derivative of log|Q| is not available on so large a graph.")
        return [cotangents[0] * SparseLogDet(self.precision, slope=True)(inputs[0])]


def logdet(precision: LerouxPrecision, lam: Any) -> Any:
    """log|Q(lam)|."""
    if precision.eigenvalues is None:
        return pt.vectorize(SparseLogDet(precision), signature="()->()")(lam)
    return pt.log(1 - lam[..., None] + lam[..., None] * precision.eigenvalues).sum(axis=-1)


def quadratic(precision: LerouxPrecision, x: Any, lam: Any) -> Any:
    """x' Q(lam) x, over the last axis."""
    form = (1 - lam) * (x**2).sum(axis=-1)
    if len(precision.edges):
        form += lam * ((x[..., precision.edges[:, 0]] - x[..., precision.edges[:, 1]]) ** 2).sum(axis=-1)
    return form


def _logp(precision: LerouxPrecision, value: Any, mean: Any, variance: Any, lam: Any) -> Any:
    form = quadratic(precision, value - mean, lam) / variance
    logp = 0.5 * (logdet(precision, lam) - precision.n * pt.log(2 * np.pi * variance) - form)
    return check_parameters(logp, variance > 0, lam >= 0, lam < 1, msg="variance > 0, 0 <= lam < 1")


def batched(draw: Any, cores: tuple[int, ...], *params: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    """PyMC's `random` from `draw(*params, rng)`, which makes one draw. `cores` has each parameter's rank."""
    params = tuple(np.asarray(p) for p in params)
    split = [(p.shape[: p.ndim - k], p.shape[p.ndim - k :]) for p, k in zip(params, cores, strict=True)]
    batch = np.broadcast_shapes(*(outer for outer, _ in split)) if size is None else tuple(size)
    wide = [np.broadcast_to(p, batch + inner) for p, (_, inner) in zip(params, split, strict=True)]
    draws = np.array([draw(*(p[index] for p in wide), rng) for index in np.ndindex(batch)])
    return draws.reshape(batch + draws.shape[1:])


def _draw(precision: LerouxPrecision, mean: np.ndarray, variance: float, lam: float, rng: Any) -> np.ndarray:
    return mean + precision.draw(variance, lam, rng)


def leroux(name: str, precision: LerouxPrecision, variance: Any, lam: Any, dims: str) -> Any:
    """Add N(0, variance Q(lam)^-1) to the current model."""
    return pm.CustomDist(
        name,
        pt.zeros(precision.n),
        variance,
        lam,
        logp=partial(_logp, precision),
        random=partial(batched, partial(_draw, precision), (1, 0, 0)),
        signature="(n),(),()->(n)",
        class_name="Leroux",
        dims=dims,
    )
