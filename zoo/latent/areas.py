"""Effects of place, on a graph of neighbouring areas."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from zoo.distributions.leroux import precision_of_graph
from zoo.distributions.sparse_normal import SparseNormal, factorise, sparse_product, square_root
from zoo.errors import InputError
from zoo.latent.arguments import (
    Dims,
    as_fitted_periods,
    as_hyperparameter,
    as_scale,
    checked_dims,
    contrast_dims,
    require_same_rows,
)
from zoo.latent.contrasts import tree_contrasts
from zoo.latent.effects import RandomEffect, areas_in
from zoo.latent.hyperparameters import Correlation, Dependence, Hyperparameter, Powers
from zoo.latent.structures import AR1Structure, LerouxStructure, StructureMatrix
from zoo.latent.terms import NewEffect, Term, indicators
from zoo.steps.base import Values

# The marginal variances of a component are found this many at a time, which bounds the memory.
VARIANCES_PER_SOLVE = 256


class LerouxEffect(RandomEffect):
    """A conditional autoregression with the precision ((1 - lam) I + lam R) / sd^2, where R is the graph's Laplacian.

    With `time`, each area's effect also follows a stationary AR(1), in a separable space-time model. See Leroux, Lei
    and Breslow (2000), "Estimation of disease rates in small areas". All such terms of a model need the same graph.

    Parameters
    ----------
    name : str
        The name of the effects, whose shape is (area,), or (area, period) with `time`.
    area : (row,) array of int
        Each row's area, as its position in the graph.
    graph : (area, area) array or sparse array
        The adjacency matrix, of zeros and ones. It may have islands, and areas without rows.
    time : (row,) array of int, optional
        Each row's period, counted from 0.
    sd : PyMC distribution or StandardDeviation
        The prior of `{name}_sd`.
    lam : PyMC distribution or Dependence, optional
        The prior of `{name}_lam`, the spatial dependence. By default it is uniform between 0 and 1.
    rho : PyMC distribution or Correlation, optional
        The prior of `{name}_rho`, the correlation of successive periods. By default it is uniform between -1 and 1.
    dims : str or tuple of str, optional

    Examples
    --------
    >>> LerouxEffect("county_effect", county, adjacency, sd=pm.HalfNormal.dist(1))
    """

    def __init__(
        self,
        name: str,
        area: Any,
        graph: Any,
        time: Any = None,
        *,
        sd: Any,
        lam: Any = None,
        rho: Any = None,
        dims: Dims = None,
    ) -> None:
        space = LerouxStructure(precision_of_graph(graph), as_hyperparameter(lam, Dependence, f"{name}_lam"))
        area = areas_in(space.size, area)
        scale = as_scale(sd, f"{name}_sd")
        if time is None:
            if rho is not None:
                raise InputError(f"`rho` is a correlation in time. Give '{name}' a `time`, or omit `rho`.")
            super().__init__(name, (area,), scale, dims, space)
            return

        time = as_fitted_periods(time)
        require_same_rows(area=area, time=time)
        in_time = AR1Structure(int(time.max()) + 1, as_hyperparameter(rho, Correlation, f"{name}_rho"))
        super().__init__(name, (area, time), scale, dims, space, in_time)


class BYM2Effect(Term):
    """The sum of a scaled intrinsic conditional autoregression and of independent effects.

    The effect is sd (sqrt(phi) u + sqrt(1 - phi) v), where v is standard normal (Riebler, Sørbye, Simpson and Rue 2016,
    "An intuitive Bayesian spatial model for disease mapping that accounts for scaling"). Within each connected
    component of the graph, u adds up to zero and the geometric mean of its variances is 1. On an island, u is standard
    normal (Freni-Sterrantino, Ventrucci and Rue 2018, "A note on intrinsic conditional autoregressive models for
    disconnected graphs"). The free variable `{name}_contrasts` holds the spatial part.

    Parameters
    ----------
    name : str
        The name of the areas' whole effects.
    area : (row,) array of int
        Each row's area, as its position in the graph.
    graph : (area, area) array or sparse array
        The adjacency matrix, of zeros and ones. It may have islands, and areas without rows.
    sd : PyMC distribution or StandardDeviation
        The prior of `{name}_sd`, which is the typical SD of an area's effect.
    phi : PyMC distribution or Dependence, optional
        The prior of `{name}_phi`, the spatial share of the variance. By default it is uniform between 0 and 1.
    dims : str, optional

    Examples
    --------
    >>> BYM2Effect("county_effect", county, adjacency, sd=pm.HalfNormal.dist(1), phi=pm.Beta.dist(1, 2))
    """

    def __init__(self, name: str, area: Any, graph: Any, *, sd: Any, phi: Any = None, dims: Dims = None) -> None:
        self.name = name
        self.graph = precision_of_graph(graph)
        self.area = areas_in(self.graph.n, area)
        self.scale = as_scale(sd, f"{name}_sd")
        self.phi = as_hyperparameter(phi, Dependence, f"{name}_phi")
        self.dims = dims
        self._variable = f"{name}_contrasts"

        graph = self.graph
        parent = np.full(graph.n, -1)
        scaling = np.ones(len(graph.component_size))
        for component in np.flatnonzero(graph.component_size > 1):
            members = np.flatnonzero(graph.component == component)
            parent[members] = breadth_first_order(graph.adjacency, members[0])[1][members]
            scaling[component] = np.exp(np.log(_intrinsic_variances(graph.laplacian[members][:, members])).mean())

        # The spatial part is `_contrasts` times the free variable, whose precision at unit scale is `_root' _root`.
        islands = indicators(np.flatnonzero(graph.degree == 0), graph.n)
        self._contrasts = sparse.csr_array(sparse.hstack([tree_contrasts(parent), islands.T]))
        first, second = graph.edges.T
        differences = indicators(first, graph.n) - indicators(second, graph.n)
        scaled_differences = sparse.diags_array(np.sqrt(scaling[graph.component[first]])) @ differences
        self._root = sparse.csr_array(sparse.vstack([scaled_differences, islands]) @ self._contrasts)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.graph.n,), self._variable: (self._contrasts.shape[1],)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return indicators(self.area, self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.phi, self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        independent_part = sparse.hstack([sparse.eye_array(self.graph.n), -self._contrasts], format="csr")
        spatial_part = self._root @ sparse.eye_array(self._root.shape[1], self.size, k=self.graph.n)
        return [
            StructureMatrix(independent_part, self.scale.precision_powers() | {self.phi.key: (0, -1, 0)}),
            StructureMatrix(spatial_part, self.scale.precision_powers() | {self.phi.key: (-1, 0, 0)}),
        ]

    @property
    def determinant_powers(self) -> Powers:
        areas, contrasts = self._contrasts.shape
        return self.scale.precision_powers(self.size) | {self.phi.key: (-contrasts, -areas, 0)}

    def define(self, predictor: Any) -> Any:
        dims = checked_dims(self.name, (self.graph.n,), self.dims)
        phi = self.phi.define()
        sd = self.scale.define_sd()
        free_dims = contrast_dims(self._variable, self._contrasts.shape[1], dims)
        contrasts = SparseNormal(
            self._variable, square_root(self._root.T @ self._root), sd * pt.sqrt(phi), dims=free_dims
        )
        spatial_part = sparse_product(self._contrasts, contrasts)
        effects = pm.Normal(self.name, spatial_part, sd * pt.sqrt(1 - phi), shape=self.graph.n, dims=dims)
        return predictor + effects[self.area]

    def for_new_rows(self, draws: Values, rng: np.random.Generator, area: Any) -> NewEffect:
        return NewEffect(indicators(areas_in(self.graph.n, area), self.graph.n), draws[self.name])


def _intrinsic_variances(laplacian: sparse.csr_array) -> np.ndarray:
    """Return the diagonal of the pseudo-inverse of a connected graph's Laplacian.

    The field is first pinned to zero at one node, which makes its precision invertible, and is then centred.
    """
    n = laplacian.shape[0]
    solver = factorise(laplacian[1:, 1:])
    pinned_variances = np.zeros(n)
    for first in range(0, n - 1, VARIANCES_PER_SOLVE):
        count = min(VARIANCES_PER_SOLVE, n - 1 - first)
        pinned_variances[1 + first : 1 + first + count] = solver.solve(np.eye(n - 1, count, -first)).diagonal(-first)

    covariances_with_mean = np.append(0.0, solver.solve(np.full(n - 1, 1 / n)))
    return pinned_variances - 2 * covariances_with_mean + covariances_with_mean.mean()
