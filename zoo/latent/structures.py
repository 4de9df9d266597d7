"""How the members of an effect are related, in space or in time. Each is a precision at unit variance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zoo.latent.hyperparameters import Correlation, Dependence, Hyperparameter, Powers
from zoo.numerics.leroux import LerouxPrecision


class Part(NamedTuple):
    """root' root, times the product of `powers`."""

    root: Any
    powers: Powers


def _differences(pairs: np.ndarray, size: int) -> sparse.csr_array:
    members = sparse.eye_array(size, format="csr")
    return members[pairs[:, 0]] - members[pairs[:, 1]]


@dataclass(frozen=True)
class IIDStructure:
    size: int = 1

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return []

    @property
    def parts(self) -> list[Part]:
        return [Part(sparse.eye_array(self.size), {})]

    @property
    def determinant_powers(self) -> Powers:
        return {}


@dataclass(frozen=True)
class LerouxStructure:
    """Leroux's Q(lam) = (1 - lam) I + lam R. Its determinant comes from the graph."""

    graph: LerouxPrecision
    lam: Dependence

    @property
    def size(self) -> int:
        return self.graph.n

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.lam]

    @property
    def parts(self) -> list[Part]:
        return [
            Part(sparse.eye_array(self.size), {self.lam.key: (0, 1, 0)}),
            Part(_differences(self.graph.edges, self.size), {self.lam.key: (1, 0, 0)}),
        ]


def autoregressive_parts(lengths: np.ndarray, rho: Correlation | Dependence) -> list[Part]:
    """Of stationary series that lie end to end.

    The squared innovations add up to (1 - rho)^2 times the squares, rho times the squared changes, and
    rho (1 - rho) times the squares at both ends. In that form nothing cancels as rho nears 1.
    """
    ends = np.cumsum(lengths)
    cells, later = sparse.eye_array(ends[-1], format="csr"), np.setdiff1d(np.arange(ends[-1]), ends - lengths)
    return [
        Part(cells, {rho.key: (0, 1, -1)}),
        Part(_differences(np.column_stack([later, later - 1]), ends[-1]), {rho.key: (1, -1, -1)}),
        Part(cells[np.concatenate([ends - lengths, ends - 1])], {rho.key: (1, 0, -1)}),
    ]


@dataclass(frozen=True)
class AR1Structure:
    """The inverse of the correlation matrix rho^|s - t|. One that is not `stationary` starts with an innovation."""

    size: int
    rho: Correlation | Dependence
    stationary: bool = True

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.rho]

    @property
    def parts(self) -> list[Part]:
        parts = autoregressive_parts(np.array([self.size]), self.rho)
        first = Part(sparse.eye_array(1, self.size, format="csr"), {self.rho.key: (2, -1, -1)})
        return parts if self.stationary else [*parts, first]

    @property
    def determinant_powers(self) -> Powers:
        innovations = self.size - self.stationary
        return {self.rho.key: (0, -innovations, -innovations)}
