"""The precision matrices, at unit variance, that relate the elements of a random effect in space or in time.

Each precision is a weighted sum of fixed structure matrices (Rue and Held 2005, "Gaussian Markov random fields").
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zoo.latent.hyperparameters import Correlation, Dependence, Hyperparameter, Powers, product_of
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps.base import Values


class StructureMatrix(NamedTuple):
    """One summand of a precision: `root' root`, times a weight that depends on hyperparameters.

    Attributes
    ----------
    space_root : sparse array
        The root, or its first Kronecker factor if there is a `time_root`.
    powers : Powers
        The weight, as powers of the hyperparameters. An exponent need not be whole if its base is always positive.
    time_root : sparse array, optional
        The second Kronecker factor of the root, for a term whose values are series that lie end to end.
    has_row_weights : bool
        Whether each row of the root has a weight of its own, which `Term.weight_factors` sets.
    coefficient : float
        A further factor in the weight. It may be negative, provided that the whole precision is positive definite.
    """

    space_root: Any
    powers: Powers
    time_root: Any = sparse.eye_array(1)
    has_row_weights: bool = False
    coefficient: float = 1.0

    @property
    def root(self) -> sparse.csr_array:
        """A square root of the matrix, with a column for each of the term's values."""
        return sparse.csr_array(sparse.kron(self.space_root, self.time_root, format="csr"))

    @property
    def rows_per_weight(self) -> list[int]:
        """How many consecutive rows of the root share each weight."""
        rows = self.space_root.shape[0] * self.time_root.shape[0]
        return [1] * rows if self.has_row_weights else [rows]

    def weight(self, values: Values) -> float:
        """Return the weight at these values of the hyperparameters."""
        return self.coefficient * product_of(self.powers, lambda key: np.ravel(values[key[0]])[key[1]].item())

    def scaled_by(self, powers: Powers) -> "StructureMatrix":
        """Return this matrix with a further factor in its weight, made of other hyperparameters."""
        return self._replace(powers=powers | self.powers)


def grouped_by_root(matrices: list[StructureMatrix]) -> list[list[StructureMatrix]]:
    """Group the matrices that hold the very same root object. The sampler adds up the weights of each group."""
    groups: dict[Any, list[StructureMatrix]] = {}
    for position, matrix in enumerate(matrices):
        key = position if matrix.has_row_weights else (id(matrix.space_root), id(matrix.time_root))
        groups.setdefault(key, []).append(matrix)
    return list(groups.values())


@dataclass(frozen=True)
class IIDStructure:
    """The identity matrix, for `size` independent elements."""

    size: int = 1

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return []

    @property
    def matrices(self) -> list[StructureMatrix]:
        return [StructureMatrix(sparse.eye_array(self.size), {})]


@dataclass(frozen=True)
class LerouxStructure:
    """The conditional autoregression (1 - lam) I + lam R, where R is a graph's Laplacian.

    See Leroux, Lei and Breslow (2000), "Estimation of disease rates in small areas".

    Parameters
    ----------
    graph : LerouxPrecision
        The graph, which also supplies the log determinant.
    lam : Dependence
        The spatial dependence parameter.
    """

    graph: LerouxPrecision
    lam: Dependence

    @property
    def size(self) -> int:
        return self.graph.n

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.lam]

    @property
    def matrices(self) -> list[StructureMatrix]:
        identity = sparse.eye_array(self.size, format="csr")
        edges = self.graph.edges
        differences = identity[edges[:, 0]] - identity[edges[:, 1]]
        return [
            StructureMatrix(identity, {self.lam.key: (0, 1, 0)}),
            StructureMatrix(differences, {self.lam.key: (1, 0, 0)}),
        ]


@dataclass(frozen=True)
class AR1Structure:
    """The inverse of the correlation matrix rho^|s - t| of a first-order autoregression.

    Parameters
    ----------
    size : int
        The number of periods.
    rho : Correlation or Dependence
    stationary : bool
        If false, the first value has the variance of an innovation, 1 - rho^2, instead of 1.
    """

    size: int
    rho: Correlation | Dependence
    stationary: bool = True

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.rho]

    @property
    def matrices(self) -> list[StructureMatrix]:
        matrices = ar1_matrices(np.array([self.size]), self.rho)
        if not self.stationary:
            first_value = sparse.eye_array(1, self.size, format="csr")
            matrices.append(StructureMatrix(first_value, {self.rho.key: (2, -1, -1)}))
        return matrices

    @property
    def innovations(self) -> int:
        """How many values have the conditional variance 1 - rho^2."""
        return self.size - 1 if self.stationary else self.size


def ar1_matrices(lengths: np.ndarray, rho: Correlation | Dependence) -> list[StructureMatrix]:
    """Return the precision of independent stationary AR(1) series of these lengths, which lie end to end.

    Times 1 - rho^2, the quadratic form is (1 - rho)^2 times the sum of squares, plus rho times the sum of squared
    changes, plus rho (1 - rho) times the squares at both ends. In that form nothing cancels as rho nears 1.
    """
    stops = np.cumsum(lengths)
    firsts = stops - lengths
    identity = sparse.eye_array(stops[-1], format="csr")
    later = np.setdiff1d(np.arange(stops[-1]), firsts)

    changes = identity[later] - identity[later - 1]
    ends = identity[np.concatenate([firsts, stops - 1])]
    return [
        StructureMatrix(identity, {rho.key: (0, 1, -1)}),
        StructureMatrix(changes, {rho.key: (1, -1, -1)}),
        StructureMatrix(ends, {rho.key: (1, 0, -1)}),
    ]


def ar1_determinant(rho: Correlation | Dependence, innovations: int) -> Powers:
    """Return the determinant of an AR(1) precision, which is (1 - rho^2)^-innovations."""
    return {rho.key: (0, -innovations, -innovations)}
