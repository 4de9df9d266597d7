"""The non-centred parametrisation of the terms, as PyMC transforms.

See Papaspiliopoulos, Roberts and Sköld (2007), "A general framework for the parametrization of hierarchical models". A
transform changes only the coordinates in which NUTS moves, so a model has the same variables for every sampler.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.model.transform.conditioning import change_value_transforms
from scipy.sparse.linalg import splu

from zoo.distributions import AR1, Leroux, LerouxAR1
from zoo.distributions.ar2 import AR2
from zoo.distributions.base import constant_of
from zoo.distributions.sparse_normal import SparseNormal, root_of, sparse_product

# A larger `SparseNormal` stays centred, because the inverse of its root is dense.
LARGEST_WHITENED = 4000


class Rescaled(Transform):
    """value = mean + sd * standardised, where `moments` gives the mean and the SD from the variable's parameters."""

    name = "standardised"

    def __init__(self, moments: Callable[..., tuple[Any, Any]], ndim_supp: int) -> None:
        self.moments = moments
        self.ndim_supp = ndim_supp

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self.moments(*_parameters(inputs))
        return (value - mean) / sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self.moments(*_parameters(inputs))
        return mean + sd * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, sd = self.moments(*_parameters(inputs))
        return (pt.log(sd) + pt.zeros_like(value)).sum(axis=tuple(range(-(self.ndim_supp or 0), 0)))


class WhitenedRows(Transform):
    """Each row of a `pm.MvNormal` around zero is the Cholesky factor of its covariance times standard normals."""

    name = "standardised"

    def _cholesky(self, inputs: Any) -> Any:
        _, covariance = _parameters(inputs)
        return pt.linalg.cholesky(covariance[(0,) * (covariance.ndim - 2)])

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.linalg.solve_triangular(self._cholesky(inputs), value.T, lower=True).T

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value @ self._cholesky(inputs).T

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return (pt.log(pt.diagonal(self._cholesky(inputs))) + pt.zeros_like(value)).sum(axis=-1)


class WhitenedByRoot(Transform):
    """A `SparseNormal` is the inverse of its root times independent normals."""

    name = "standardised"

    def __init__(self, root: Any) -> None:
        solver = splu(root)
        self.root = root
        self.inverse = solver.solve(np.eye(root.shape[0]))
        self.log_determinant = np.log(np.abs(solver.U.diagonal())).sum()

    def forward(self, value: Any, *inputs: Any) -> Any:
        return sparse_product(self.root, value) / _parameters(inputs)[0]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return (_parameters(inputs)[0] * value) @ self.inverse.T

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return (pt.log(_parameters(inputs)[0]) + pt.zeros_like(value)).sum(axis=-1) - self.log_determinant


def _parameters(inputs: Sequence[Any]) -> Sequence[Any]:
    """Return a random variable's inputs without its generator and its size."""
    return inputs[2:]


def _normal_moments(mean: Any, sd: Any) -> tuple[Any, Any]:
    return mean, sd


def _ar1_moments(*parameters: Any) -> tuple[Any, Any]:
    _, _, mean, scale, innovation_variance, _, log_complement, _ = parameters
    return mean, scale * pt.sqrt(innovation_variance * pt.exp(-log_complement))


def _ar2_moments(zeros: Any, variance: Any, rho: Any, partial: Any) -> tuple[Any, Any]:
    return 0.0, pt.sqrt(variance)[..., None]


def _leroux_moments(zeros: Any, edges: Any, variance: Any, lam: Any) -> tuple[Any, Any]:
    return 0.0, pt.sqrt(variance)


def _leroux_ar1_moments(zeros: Any, edges: Any, stationary: Any, variance: Any, rho: Any, lam: Any) -> tuple[Any, Any]:
    return 0.0, pt.sqrt(variance)


_MOMENTS: dict[Any, Callable[..., tuple[Any, Any]]] = {
    pm.Normal: _normal_moments,
    AR1: _ar1_moments,
    AR2: _ar2_moments,
    Leroux: _leroux_moments,
    LerouxAR1: _leroux_ar1_moments,
}


def _transform_of(variable: Any) -> Transform | None:
    op = variable.owner.op
    if isinstance(op, pm.MvNormal):
        return WhitenedRows()
    if isinstance(op, SparseNormal):
        root = root_of(*map(constant_of, _parameters(variable.owner.inputs)[1:]))
        return WhitenedByRoot(root) if root.shape[0] <= LARGEST_WHITENED else None
    for distribution, moments in _MOMENTS.items():
        if isinstance(op, distribution):
            return Rescaled(moments, op.ndim_supp)
    return None


def with_standardised_values(model: pm.Model, names: Sequence[str]) -> pm.Model:
    """Return a copy of the model in which these variables of terms have non-centred transforms."""
    return change_value_transforms(model, {model[name]: _transform_of(model[name]) for name in names})
