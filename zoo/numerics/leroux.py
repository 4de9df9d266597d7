"""The Leroux precision Q(lam) = (1 - lam) I + lam R of a graph with Laplacian R.

See Leroux, Lei and Breslow (2000), "Estimation of disease rates in small areas: a new mixed model for spatial
dependence".
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from zoo.numerics import cholesky
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.records import by_reference
from zoo.numerics.vectors import log_product

# Eigenvalues cost the cube of a connected component's size, so a graph with a larger component has none. Above a
# quarter of this size, the samplers interpolate log|Q| between sparse factorisations instead.
LARGEST_DENSE_COMPONENT = 4000

# The interpolation covers the logits of lam within a half-width of a centre. Its degree gives 13 digits there.
LOGIT_CENTRE = -2.0
LOGIT_HALF_WIDTH = 14.0
CHEBYSHEV_DEGREE = 160


@by_reference
class Graph(NamedTuple):
    """What compiled code needs of a `LerouxPrecision`. Exactly one of `eigenvalues` and `chebyshev` is empty."""

    edges: Array
    degree: Array
    neighbour_starts: Array
    neighbours: Array
    component: Array
    component_size: Array
    eigenvalues: Array
    chebyshev: Array
    pattern: cholesky.Pattern


class LerouxPrecision:
    """The precision Q(lam) of a graph, which may have islands.

    Parameters
    ----------
    n : int
        The number of nodes.
    edges : (edge, 2) array
        The pairs of neighbours, each listed once.
    """

    def __init__(self, n: int, edges: Array) -> None:
        self.n = n
        self.edges = np.ascontiguousarray(edges, dtype=np.int64).reshape(-1, 2)
        one_way = sparse.csr_array((np.ones(len(self.edges)), tuple(self.edges.T)), shape=(n, n))
        self.adjacency = sparse.csr_array(one_way + one_way.T)
        self.degree = np.diff(self.adjacency.indptr).astype(float)
        self.laplacian = sparse.csr_array(sparse.diags_array(self.degree) - self.adjacency)
        _, self.component = connected_components(self.adjacency, directed=False)
        self.component_size = np.bincount(self.component)

    @cached_property
    def eigenvalues(self) -> Array | None:
        """R's eigenvalues, or None where the graph is too large for them."""
        if self.component_size.max() > LARGEST_DENSE_COMPONENT:
            return None

        # Each connected component has one eigenvalue that is exactly zero.
        values = [np.zeros(len(self.component_size))]
        for label in np.flatnonzero(self.component_size > 1):
            members = np.flatnonzero(self.component == label)
            block = self.laplacian[members][:, members].toarray()
            values.append(np.linalg.eigvalsh(block)[1:])
        return np.concatenate(values)

    @cached_property
    def pattern(self) -> cholesky.Pattern:
        """The pattern of Q's sparse Cholesky factor."""
        return cholesky.analyse(self.n, self.edges)

    def _chebyshev_coefficients(self) -> Array:
        """The expansion of log|I + exp(u) R| in u = logit(lam), which is analytic within pi of the real line."""
        nodes = np.cos(np.pi * (np.arange(CHEBYSHEV_DEGREE) + 0.5) / CHEBYSHEV_DEGREE)
        logdets = []
        for odds in np.exp(LOGIT_CENTRE + LOGIT_HALF_WIDTH * nodes):
            _, logdet = cholesky.factorise(self.pattern, 1 + odds * self.degree, np.full(len(self.edges), -odds))
            logdets.append(logdet)
        return fft.dct(logdets) / CHEBYSHEV_DEGREE

    @cached_property
    def graph(self) -> Graph:
        """The arrays that compiled code reads."""
        is_small = 4 * self.component_size.max() <= LARGEST_DENSE_COMPONENT
        eigenvalues = self.eigenvalues if is_small else None
        return Graph(
            edges=self.edges,
            degree=self.degree,
            neighbour_starts=self.adjacency.indptr.astype(np.uint32),
            neighbours=self.adjacency.indices.astype(np.uint32),
            component=self.component.astype(np.int64),
            component_size=self.component_size,
            eigenvalues=np.empty(0) if eigenvalues is None else eigenvalues,
            chebyshev=self._chebyshev_coefficients() if eigenvalues is None else np.empty(0),
            pattern=self.pattern,
        )

    def logdet(self, lam: float) -> float:
        """Return log|Q(lam)|."""
        return logdet(self.graph, float(lam))

    def logdet_slope(self, lam: float) -> float:
        """Return the derivative of log|Q(lam)|, by complex-step differentiation, which has no cancellation error."""
        step = 1e-30
        shifted = complex(lam, step)
        matrix = sparse.csc_array((1 - shifted) * sparse.eye_array(self.n) + shifted * self.laplacian)
        lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return float(np.log(lu.U.diagonal()).imag.sum() / step)

    def draw(self, variance: float, lam: float, rng: Rng) -> Array:
        """Return one draw from N(0, variance Q(lam)^-1)."""
        return self.draws(variance, lam, 1, rng)[:, 0]

    def draws(self, variance: float, lam: float, size: int, rng: Rng) -> Array:
        """Return independent draws from N(0, variance Q(lam)^-1) as columns."""
        entries, _ = factor(self.pattern, self.degree, float(variance), float(lam), np.zeros(self.n))
        noise = rng.standard_normal((size, self.n))
        return np.column_stack([cholesky.backward(self.pattern, entries, z) for z in noise])


def ar1_series(noise: Array, rho: float, stationary: bool) -> Array:
    """Return the AR(1) series, along the last axis, whose standardised innovations are `noise`.

    A series that is not stationary starts with a bare innovation.
    """
    innovation_sd = np.sqrt(1 - rho**2)
    series = noise * (1.0 if stationary else innovation_sd)
    for t in range(1, noise.shape[-1]):
        series[..., t] = rho * series[..., t - 1] + innovation_sd * noise[..., t]
    return series


def draw_grid(
    space: LerouxPrecision, periods: int, variance: float, rho: float, lam: float, rng: Rng, stationary: bool = True
) -> Array:
    """Return one (area, period) grid from N(0, variance Q(lam)^-1 kron AR1(rho))."""
    return ar1_series(space.draws(variance, lam, periods, rng), rho, stationary)


@kernel
def factor(pattern: cholesky.Pattern, degree: Array, variance: float, lam: float, extra: Array) -> tuple[Array, float]:
    """Return the Cholesky factor and the log determinant of Q(lam) / variance + diag(extra)."""
    diagonal = np.empty(len(degree))
    for i in range(len(degree)):
        diagonal[i] = (1.0 - lam + lam * degree[i]) / variance + extra[i]
    return cholesky.factorise(pattern, diagonal, np.full(len(pattern.edge_slots), -lam / variance))


@kernel
def logdet(graph: Graph, lam: float) -> float:
    """Return log|Q(lam)|."""
    if len(graph.eigenvalues):
        return log_product(graph.eigenvalues, 1.0 - lam, lam)

    n = len(graph.degree)
    x = (np.log(lam) - np.log1p(-lam) - LOGIT_CENTRE) / LOGIT_HALF_WIDTH
    if not -1.0 < x < 1.0:
        return factor(graph.pattern, graph.degree, 1.0, lam, np.zeros(n))[1]

    # Clenshaw's recurrence sums the Chebyshev series.
    coefficients = graph.chebyshev
    b1 = b2 = 0.0
    for k in range(len(coefficients) - 1, 0, -1):
        b1, b2 = coefficients[k] + 2 * x * b1 - b2, b1
    return n * np.log1p(-lam) + coefficients[0] / 2 + x * b1 - b2


@kernel
def quadratic(edges: Array, x: Array, lam: float) -> float:
    """Return x' Q(lam) x."""
    squares = 0.0
    for value in x:
        squares += value * value

    squared_differences = 0.0
    for edge in range(len(edges)):
        squared_differences += (x[edges[edge, 0]] - x[edges[edge, 1]]) ** 2
    return (1.0 - lam) * squares + lam * squared_differences


@kernel
def log_density(graph: Graph, x: Array, variance: float, lam: float) -> float:
    """Return log N(x | 0, variance Q(lam)^-1), without its constant."""
    return 0.5 * (logdet(graph, lam) - len(x) * np.log(variance) - quadratic(graph.edges, x, lam) / variance)
