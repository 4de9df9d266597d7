"""The Leroux precision Q(lam) = (1 - lam) I + lam R of a graph with Laplacian R."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from zoo.numerics import cholesky
from zoo.numerics.jit import kernel
from zoo.numerics.normal import log_product

# Eigenvalues cost the cube of a component's size. Above this there are none, and above a quarter of it the
# samplers interpolate log|Q| between sparse factorisations.
LARGEST_DENSE_COMPONENT = 4000
MIDDLE, REACH, DEGREE = -2.0, 14.0, 160  # the logits of lam that are covered, and what gives 13 digits there


class LerouxPrecision:
    """Q(lam) for `n` nodes and an (m, 2) array of `edges`, each listed once. Islands are allowed."""

    def __init__(self, n: int, edges: np.ndarray) -> None:
        self.n = n
        self.edges = np.ascontiguousarray(edges, dtype=np.int64).reshape(-1, 2)
        half = sparse.csr_array((np.ones(len(self.edges)), tuple(self.edges.T)), shape=(n, n))
        self.adjacency = sparse.csr_array(half + half.T)
        self.degree = np.diff(self.adjacency.indptr).astype(float)
        self.laplacian = sparse.csr_array(sparse.diags_array(self.degree) - self.adjacency)
        _, self.component = connected_components(self.adjacency, directed=False)
        self.component_size = np.bincount(self.component)

    @cached_property
    def eigenvalues(self) -> np.ndarray | None:
        """R's eigenvalues, or None where the graph is too large for them."""
        if self.component_size.max() > LARGEST_DENSE_COMPONENT:
            return None
        values = [np.zeros(len(self.component_size))]  # each component has one, exactly zero
        for label in np.flatnonzero(self.component_size > 1):
            members = np.flatnonzero(self.component == label)
            values.append(np.linalg.eigvalsh(self.laplacian[members][:, members].toarray())[1:])
        return np.concatenate(values)

    @cached_property
    def pattern(self) -> cholesky.Pattern:
        return cholesky.analyse(self.n, self.edges)

    def _series(self) -> np.ndarray:
        """Chebyshev coefficients of log|I + exp(u) R|, which is analytic within pi of the real line."""

        def exact(x: float) -> float:
            odds = np.exp(MIDDLE + REACH * x)
            return cholesky.factorise(self.pattern, 1 + odds * self.degree, np.full(len(self.edges), -odds))[1]

        heights = [exact(x) for x in np.cos(np.pi * (np.arange(DEGREE) + 0.5) / DEGREE)]
        return fft.dct(heights) / DEGREE

    @cached_property
    def graph(self) -> "Graph":
        eigenvalues = self.eigenvalues if 4 * self.component_size.max() <= LARGEST_DENSE_COMPONENT else None
        eigenvalues, series = (np.empty(0), self._series()) if eigenvalues is None else (eigenvalues, np.empty(0))
        starts, neighbours = self.adjacency.indptr.astype(np.uint32), self.adjacency.indices.astype(np.uint32)
        components = self.component.astype(np.int64), self.component_size
        return Graph(self.edges, self.degree, starts, neighbours, *components, eigenvalues, series, self.pattern)

    def logdet(self, lam: float) -> float:
        """log|Q(lam)|."""
        return logdet(self.graph, float(lam))

    def logdet_slope(self, lam: float) -> float:
        """The derivative of log|Q(lam)|, by a complex step, which has no cancellation error."""
        step = 1e-30
        shifted = complex(lam, step)
        matrix = sparse.csc_array((1 - shifted) * sparse.eye_array(self.n) + shifted * self.laplacian)
        lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return float(np.log(lu.U.diagonal()).imag.sum() / step)

    def draw(self, variance: float, lam: float, rng: np.random.Generator) -> np.ndarray:
        """One draw from N(0, variance Q(lam)^-1)."""
        return self.draws(variance, lam, 1, rng)[:, 0]

    def draws(self, variance: float, lam: float, size: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws as columns."""
        values, _ = factor(self.pattern, self.degree, float(variance), float(lam), np.zeros(self.n))
        return np.column_stack(
            [cholesky.backward(self.pattern, values, z) for z in rng.standard_normal((size, self.n))]
        )


def ar1_series(noise: np.ndarray, rho: float, stationary: bool) -> np.ndarray:
    """The series along the last axis whose standardised innovations are `noise`."""
    series = noise * (1.0 if stationary else np.sqrt(1 - rho**2))
    for t in range(1, noise.shape[-1]):
        series[..., t] = rho * series[..., t - 1] + np.sqrt(1 - rho**2) * noise[..., t]
    return series


def draw_grid(
    space: LerouxPrecision,
    periods: int,
    variance: float,
    rho: float,
    lam: float,
    rng: np.random.Generator,
    stationary: bool = True,
) -> np.ndarray:
    """One (area, period) grid from N(0, variance Q(lam)^-1 kron AR1(rho))."""
    return ar1_series(space.draws(variance, lam, periods, rng), rho, stationary)


class Graph(NamedTuple):
    """What compiled code needs of a `LerouxPrecision`."""

    edges: np.ndarray
    degree: np.ndarray
    neighbour_starts: np.ndarray
    neighbours: np.ndarray
    component: np.ndarray
    component_size: np.ndarray
    eigenvalues: np.ndarray  # empty where the graph is too large
    series: np.ndarray  # and this where it is not
    pattern: cholesky.Pattern


@kernel
def factor(
    pattern: cholesky.Pattern, degree: np.ndarray, variance: float, lam: float, extra: np.ndarray
) -> tuple[np.ndarray, float]:
    """The Cholesky factor and log determinant of Q(lam) / variance + diag(extra)."""
    diagonal = np.empty(len(degree))
    for i in range(len(degree)):
        diagonal[i] = (1.0 - lam + lam * degree[i]) / variance + extra[i]
    return cholesky.factorise(pattern, diagonal, np.full(len(pattern.edge_slots), -lam / variance))


@kernel
def logdet(graph: Graph, lam: float) -> float:
    """log|Q(lam)|."""
    if len(graph.eigenvalues):
        return log_product(graph.eigenvalues, 1.0 - lam, lam)
    x = (np.log(lam) - np.log1p(-lam) - MIDDLE) / REACH
    if not -1.0 < x < 1.0:
        return factor(graph.pattern, graph.degree, 1.0, lam, np.zeros(len(graph.degree)))[1]
    later = latest = 0.0
    for k in range(len(graph.series) - 1, 0, -1):  # Clenshaw's recurrence
        later, latest = graph.series[k] + 2 * x * later - latest, later
    return len(graph.degree) * np.log1p(-lam) + graph.series[0] / 2 + x * later - latest


@kernel
def quadratic(edges: np.ndarray, x: np.ndarray, lam: float) -> float:
    """x' Q(lam) x."""
    squares = roughness = 0.0
    for value in x:
        squares += value * value
    for e in range(len(edges)):
        roughness += (x[edges[e, 0]] - x[edges[e, 1]]) ** 2
    return (1.0 - lam) * squares + lam * roughness


@kernel
def log_density(graph: Graph, x: np.ndarray, variance: float, lam: float) -> float:
    """log N(x | 0, variance Q(lam)^-1), without its constant."""
    return 0.5 * (logdet(graph, lam) - len(x) * np.log(variance) - quadratic(graph.edges, x, lam) / variance)
