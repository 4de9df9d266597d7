"""The Leroux precision Q(lam) = (1 - lam) I + lam R of a graph with Laplacian R."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from zoo.numerics.cholesky import Factor, SparseCholesky
from zoo.numerics.jit import kernel

# Eigenvalues cost the cube of a component's size once; above this a sparse factorisation each time is used.
LARGEST_DENSE_COMPONENT = 4000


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
    def cholesky(self) -> SparseCholesky:
        return SparseCholesky(self.n, self.edges)

    def diagonal(self, lam: float) -> np.ndarray:
        return 1.0 - lam + lam * self.degree

    def factor(self, lam: float, variance: float = 1.0, extra: np.ndarray | float = 0.0) -> Factor:
        """The factor of Q(lam) / variance + diag(extra)."""
        return self.cholesky.factor(self.diagonal(lam) / variance + extra, -lam / variance)

    def logdet(self, lam: float) -> float:
        """log|Q(lam)|."""
        if self.eigenvalues is None:
            return self.factor(lam).logdet
        return _logdet(self.eigenvalues, lam)

    def logdet_slope(self, lam: float) -> float:
        """The derivative of `logdet`, by a complex step, which has no cancellation error."""
        step = 1e-30
        shifted = complex(lam, step)
        matrix = sparse.csc_array((1 - shifted) * sparse.eye_array(self.n) + shifted * self.laplacian)
        lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return float(np.log(lu.U.diagonal()).imag.sum() / step)

    def quadratic(self, x: np.ndarray, lam: float) -> float:
        """x' Q(lam) x."""
        return _quadratic(x, self.edges, lam)

    def log_density(self, x: np.ndarray, variance: float, lam: float) -> float:
        """log N(x | 0, variance Q(lam)^-1), without its constant."""
        return 0.5 * (self.logdet(lam) - self.n * np.log(variance) - self.quadratic(x, lam) / variance)

    def draw(self, variance: float, lam: float, rng: np.random.Generator) -> np.ndarray:
        """One draw from N(0, variance Q(lam)^-1)."""
        return self.factor(lam, variance).backward(rng.standard_normal(self.n))


@kernel
def _logdet(eigenvalues: np.ndarray, lam: float) -> float:
    total = 0.0
    for value in eigenvalues:
        total += np.log(1.0 - lam + lam * value)
    return total


@kernel
def _quadratic(x: np.ndarray, edges: np.ndarray, lam: float) -> float:
    squares = roughness = 0.0
    for value in x:
        squares += value * value
    for e in range(len(edges)):
        roughness += (x[edges[e, 0]] - x[edges[e, 1]]) ** 2
    return (1.0 - lam) * squares + lam * roughness
