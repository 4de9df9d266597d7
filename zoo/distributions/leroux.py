"""Leroux fields, with sparse densities and sparse draws.

Leroux, Lei and Breslow (2000), "Estimation of disease rates in small areas: a new mixed model for spatial
dependence". Q(lam) = (1 - lam) I + lam R, where R is the graph's Laplacian.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor.random.op import RandomVariable
from scipy import sparse

from zoo.distributions.base import as_float64, as_integers, batch_shape, constant_of, full_like_rv
from zoo.errors import InputError
from zoo.numerics.leroux import LerouxPrecision, draw_grid


@dataclass(frozen=True)
class _GraphKey:
    """A graph as a key of the cache, with its precision if the caller already has one."""

    n: int
    edges: bytes
    known: LerouxPrecision | None = field(default=None, compare=False)


@lru_cache(maxsize=8)
def _cached_precision(graph: _GraphKey) -> LerouxPrecision:
    """One precision for equal graphs, since its eigenvalues and its ordering are costly."""
    return graph.known or LerouxPrecision(graph.n, np.frombuffer(graph.edges, np.int64).copy())


def _precision(n: int, edges: np.ndarray) -> LerouxPrecision:
    return _cached_precision(_GraphKey(n, edges.tobytes()))


def precision_of_graph(graph: Any) -> LerouxPrecision:
    """Check an adjacency matrix, and return its precision. Equal graphs give the same object."""
    if isinstance(graph, LerouxPrecision):
        return _cached_precision(_GraphKey(graph.n, graph.edges.tobytes(), graph))
    try:
        matrix = sparse.csr_array(graph if sparse.issparse(graph) else np.asarray(graph, dtype=float), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("`graph` must be a fixed adjacency matrix, dense or sparse, or a LerouxPrecision.") from error
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise InputError(f"The adjacency matrix must be square, and its shape is {matrix.shape}.")
    if not np.isin(matrix.data, (0, 1)).all():
        raise InputError("The adjacency matrix must hold only 0 and 1: neighbours have no weights.")
    if matrix.diagonal().any():
        raise InputError(f"Area {matrix.diagonal().argmax()} is its own neighbour. The diagonal must be 0.")
    one_way = np.transpose((matrix > matrix.T).nonzero())
    if len(one_way):
        i, j = one_way[0]
        raise InputError(f"The adjacency matrix must be symmetric: [{i}, {j}] is 1, but [{j}, {i}] is 0.")
    return _precision(matrix.shape[0], np.transpose(sparse.triu(matrix).nonzero()).astype(np.int64))


class SparseLogDet(Op):
    """log|Q(lam)|, or its derivative, by sparse factorisation."""

    def __init__(self, precision: LerouxPrecision, derivative: bool = False) -> None:
        self.precision = precision
        self.derivative = derivative

    def make_node(self, lam: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(lam)], [pt.dscalar()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        lam = float(inputs[0])
        outputs[0][0] = np.asarray(self.precision.logdet_slope(lam) if self.derivative else self.precision.logdet(lam))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.derivative:
            raise NotImplementedError("The second derivative of log|Q| is not available on so large a graph.")
        return [cotangents[0] * SparseLogDet(self.precision, derivative=True)(inputs[0])]


def logdet(precision: LerouxPrecision, lam: Any) -> Any:
    """Return log|Q(lam)| as a tensor."""
    if precision.eigenvalues is None:
        return pt.vectorize(SparseLogDet(precision), signature="()->()")(lam)
    return pt.log(1 - lam[..., None] + lam[..., None] * precision.eigenvalues).sum(axis=-1)


def quadratic(precision: LerouxPrecision, x: Any, lam: Any) -> Any:
    """Return x' Q(lam) x, over the last axis."""
    form = (1 - lam) * (x**2).sum(axis=-1)
    if len(precision.edges):
        form += lam * ((x[..., precision.edges[:, 0]] - x[..., precision.edges[:, 1]]) ** 2).sum(axis=-1)
    return form


def _draw_grids(
    rng: np.random.Generator, size: Any, zeros: np.ndarray, edges: np.ndarray, stationary: bool, *parameters: Any
) -> np.ndarray:
    """A batch of (area, period) grids, given variance, rho and lam."""
    variance, rho, lam = parameters
    if not (np.all(variance >= 0) and np.all(np.abs(rho) <= 1) and np.all((lam >= 0) & (lam < 1))):
        raise InputError("A Leroux field needs variance > 0, 0 <= lam < 1 and, in time, |rho| < 1.")
    n, periods = zeros.shape[-2:]
    batch = batch_shape(size, *map(np.shape, parameters))
    settings = zip(*(np.broadcast_to(parameter, batch).flat for parameter in parameters), strict=True)
    precision = _precision(n, edges)
    grids = [draw_grid(precision, periods, variance, rho, lam, rng, stationary) for variance, rho, lam in settings]
    return np.reshape(grids, (*batch, n, periods))


class LerouxRV(RandomVariable):
    """The random draws of `Leroux`."""

    name = "Leroux"
    signature = "(n),(m,k),(),()->(n)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        zeros, edges, variance, lam, size = arguments
        return _draw_grids(rng, size, zeros[..., None], edges, True, variance, 0.0, lam)[..., 0]


class Leroux(Continuous):
    """A spatial random effect, N(0, variance Q(lam)^-1), with one value for each area.

    Parameters
    ----------
    graph : array, sparse array or LerouxPrecision
        The adjacency matrix, of zeros and ones. The graph may have islands.
    variance : tensor_like
    lam : tensor_like
        The spatial dependence, in [0, 1). At 0 the areas are independent, and 1 would be an intrinsic CAR model.

    Examples
    --------
    >>> with pm.Model():
    ...     Leroux("phi", [[0, 1], [1, 0]], variance=1.0, lam=pm.Uniform("lam"))
    """

    rv_op = LerouxRV()

    @classmethod
    def dist(cls, graph: Any, variance: Any, lam: Any, **kwargs: Any) -> Any:
        precision = precision_of_graph(graph)
        return super().dist([np.zeros(precision.n), precision.edges, as_float64(variance), as_float64(lam)], **kwargs)

    @staticmethod
    def support_point(rv: Any, *_: Any) -> Any:
        return full_like_rv(rv, 0.0)

    @staticmethod
    def logp(value: Any, zeros: Any, edges: Any, variance: Any, lam: Any) -> Any:
        precision = _precision(len(constant_of(zeros)), constant_of(edges))
        form = quadratic(precision, value + zeros, lam) / variance
        logp = 0.5 * (logdet(precision, lam) - precision.n * pt.log(2 * np.pi * variance) - form)
        return check_parameters(logp, variance > 0, lam >= 0, lam < 1, msg="variance > 0, 0 <= lam < 1")


class LerouxAR1RV(RandomVariable):
    """The random draws of `LerouxAR1`."""

    name = "LerouxAR1"
    signature = "(n,t),(m,k),(),(),(),()->(n,t)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        zeros, edges, stationary, variance, rho, lam, size = arguments
        return _draw_grids(rng, size, zeros, edges, stationary.all(), variance, rho, lam)


class LerouxAR1(Continuous):
    """A random effect on an (area, period) grid, N(0, variance Q(lam)^-1 kron C), where C[s, t] = rho^|s - t|.

    Parameters
    ----------
    graph : array, sparse array or LerouxPrecision
        As in `Leroux`.
    periods : int
    variance, rho, lam : tensor_like
    stationary : bool
        If false, the first period is a bare innovation, with covariance variance (1 - rho^2) Q(lam)^-1.

    Examples
    --------
    >>> with pm.Model():
    ...     LerouxAR1("delta", [[0, 1], [1, 0]], periods=5, variance=1.0, rho=0.8, lam=0.5)
    """

    rv_op = LerouxAR1RV()

    @classmethod
    def dist(
        cls, graph: Any, periods: int, variance: Any, rho: Any, lam: Any, stationary: bool = True, **kwargs: Any
    ) -> Any:
        precision = precision_of_graph(graph)
        count = as_integers(periods, "periods")
        if count.ndim or count < 1:
            raise InputError("`periods` is the number of periods, and must be at least 1.")
        structure = np.zeros((precision.n, int(count))), precision.edges, np.int64(bool(stationary))
        return super().dist([*structure, as_float64(variance), as_float64(rho), as_float64(lam)], **kwargs)

    @staticmethod
    def support_point(rv: Any, *_: Any) -> Any:
        return full_like_rv(rv, 0.0)

    @staticmethod
    def logp(value: Any, zeros: Any, edges: Any, stationary: Any, variance: Any, rho: Any, lam: Any) -> Any:
        n, periods = constant_of(zeros).shape
        stationary = bool(constant_of(stationary))
        precision = _precision(n, constant_of(edges))
        complement = 1 - rho**2

        x = pt.matrix_transpose(value + zeros)  # (period, area)
        innovations = x[..., 1:, :] - rho[..., None, None] * x[..., :-1, :]
        first = quadratic(precision, x[..., 0, :], lam)
        later = quadratic(precision, innovations, lam[..., None]).sum(axis=-1)
        form = first + later / complement if stationary else (first + later) / complement

        innovation_count = periods - 1 if stationary else periods
        log_determinant = periods * logdet(precision, lam) - n * innovation_count * pt.log(complement)
        logp = 0.5 * (log_determinant - n * periods * pt.log(2 * np.pi * variance) - form / variance)
        conditions = variance > 0, complement > 0, lam >= 0, lam < 1
        return check_parameters(logp, *conditions, msg="variance > 0, |rho| < 1, 0 <= lam < 1")
