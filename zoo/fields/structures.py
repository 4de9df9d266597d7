"""How the members of an effect are related, in space or in time. Each is a precision at unit variance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zoo.fields.parameters import Correlation, Dependence, Parameter, Powers
from zoo.numerics.leroux import LerouxPrecision


class Part(NamedTuple):
    """root' root, times the product of `powers`."""

    root: Any
    powers: Powers


def _differences(pairs: np.ndarray, size: int) -> sparse.csr_array:
    members = sparse.eye_array(size, format="csr")
    return members[pairs[:, 0]] - members[pairs[:, 1]]


@dataclass(frozen=True)
class Independent:
    size: int = 1

    @property
    def parameters(self) -> list[Parameter]:
        return []

    @property
    def parts(self) -> list[Part]:
        return [Part(sparse.eye_array(self.size), {})]

    @property
    def determinant(self) -> Powers:
        return {}


@dataclass(frozen=True)
class Spatial:
    """Leroux's Q(lam) = (1 - lam) I + lam R. Its determinant comes from the graph."""

    graph: LerouxPrecision
    lam: Dependence

    @property
    def size(self) -> int:
        return self.graph.n

    @property
    def parameters(self) -> list[Parameter]:
        return [self.lam]

    @property
    def parts(self) -> list[Part]:
        return [
            Part(sparse.eye_array(self.size), {self.lam.key: (0, 1, 0)}),
            Part(_differences(self.graph.edges, self.size), {self.lam.key: (1, 0, 0)}),
        ]


@dataclass(frozen=True)
class Autoregressive:
    """The inverse of the correlation matrix rho^|s - t|. A series that is not `stationary` starts with an innovation.

    The squared innovations add up to (1 - rho)^2 times the squares, rho times the squared changes, and
    rho (1 - rho) times the squares at both ends. In that form nothing cancels as rho nears 1.
    """

    size: int
    rho: Correlation
    stationary: bool = True

    @property
    def parameters(self) -> list[Parameter]:
        return [self.rho]

    @property
    def parts(self) -> list[Part]:
        key, periods = self.rho.key, sparse.eye_array(self.size, format="csr")
        successive = np.arange(self.size - 1)[:, None] + np.array([1, 0])
        parts = [
            Part(periods, {key: (0, 1, -1)}),
            Part(_differences(successive, self.size), {key: (1, -1, -1)}),
            Part(periods[[0, self.size - 1]], {key: (1, 0, -1)}),
        ]
        return parts if self.stationary else [*parts, Part(periods[[0]], {key: (2, -1, -1)})]

    @property
    def determinant(self) -> Powers:
        innovations = self.size - self.stationary
        return {self.rho.key: (0, -innovations, -innovations)}
