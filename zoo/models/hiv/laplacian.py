"""The eigendecomposition of the graph's Laplacian R, in which every Leroux precision Q(lam) is diagonal."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zoo.numerics.leroux import LerouxPrecision


class Component(NamedTuple):
    """One connected component of the graph, which is one diagonal block of R.

    Attributes
    ----------
    areas : (area,) array of int
    coefficients : slice
        The component's place among the coordinates of the whole eigenbasis, which are listed by component.
    eigenvalues : (area,) array
        In ascending order.
    eigenvectors : (area, area) array
        A row for each of `areas`, and a column for each eigenvalue.
    """

    areas: np.ndarray
    coefficients: slice
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray


def components(graph: LerouxPrecision) -> Iterator[Component]:
    """Yield the eigendecomposition of each connected component, in the order of `graph.component_size`."""
    areas_by_component = np.argsort(graph.component, kind="stable")
    first = 0
    for size in graph.component_size.tolist():
        coefficients = slice(first, first + size)
        areas = areas_by_component[coefficients]
        if size == 1:
            eigenvalues = np.zeros(1)
            eigenvectors = np.ones((1, 1))
        else:
            eigenvalues, eigenvectors = np.linalg.eigh(graph.laplacian[areas][:, areas].toarray())
            eigenvalues[0] = 0.0  # A connected graph's smallest eigenvalue is exactly zero.
        yield Component(areas, coefficients, eigenvalues, eigenvectors)
        first += size
