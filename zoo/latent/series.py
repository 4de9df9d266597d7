"""Terms that are series in time, of which not every row need have a part."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from zoo.distributions import AR1
from zoo.latent.hyperparameters import Correlation, Hyperparameter, Powers, Scale
from zoo.latent.structures import autoregressive_parts
from zoo.latent.terms import StructureMatrix, Term, scaled, variance_of
from zoo.numerics.spans import Spans
from zoo.steps.base import Values


def _some(index: np.ndarray, size: int) -> sparse.csr_array:
    """Indicators, with none for an index of -1."""
    return sparse.eye_array(size + 1, size, format="csr")[index]


def _added(others: Any, effect: Any, index: np.ndarray) -> Any:
    return others + pt.switch(index >= 0, effect[np.maximum(index, 0)], 0.0)


@dataclass(frozen=True, eq=False)
class AR1Series(Term):
    """Independent stationary AR(1) series, each over its own span. `index` is each row's cell, or -1."""

    name: str
    spans: Spans
    index: np.ndarray
    scale: Scale
    rho: Correlation
    dims: str

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.spans.size,)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return _some(self.index, self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.rho, self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        parts = autoregressive_parts(self.spans.lengths, self.rho)
        return [StructureMatrix(part.root, scaled(self.scale) | part.powers) for part in parts]

    @property
    def determinant_powers(self) -> Powers:
        innovations = self.size - len(self.spans.lengths)
        return scaled(self.scale, self.size) | {self.rho.key: (0, -innovations, -innovations)}

    def define(self, others: Any) -> Any:
        variance, rho = variance_of(self.scale), self.rho.define()
        each = np.ones(len(self.spans.lengths))
        effect = AR1(self.name, self.spans.time, variance * each, rho * each, self.spans.series, dims=self.dims)
        return _added(others, effect, self.index)

    def moments(self, draws: Values) -> tuple[np.ndarray, np.ndarray]:
        """The SD and the correlation, each as a column."""
        return draws[self.scale.name][:, None] ** (-self.scale.power / 2), draws[self.rho.name][:, None]

    def given_neighbours(self, draws: Values, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of each of these cells given all the others, as (draw, cell)."""
        (sd, rho), values, spans = self.moments(draws), draws[self.name], self.spans
        series, time = spans.series[cells], spans.time[cells]
        before, after = (time > spans.first[series]).astype(int), (time < spans.last[series]).astype(int)
        weight = 1 + rho**2 * (before + after - 1)
        mean = rho * (values[:, cells - before] * before + values[:, cells + after] * after) / weight
        return mean, sd * np.sqrt((1 - rho**2) / weight)


@dataclass(frozen=True, eq=False)
class RandomWalk(Term):
    """A random walk from zero. `index` is each row's place on it, or -1.

    `step` is the SD of a step that is one period long, or else a scale to learn. `gaps` has the steps' lengths.
    """

    name: str
    index: np.ndarray
    step: float | Scale
    dims: str
    gaps: np.ndarray | float = 1.0

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (int(self.index.max()) + 1,)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return _some(self.index, self.size)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.step] if isinstance(self.step, Hyperparameter) else []

    @property
    def structure_matrices(self) -> list[StructureMatrix]:
        steps = sparse.eye_array(self.size) - sparse.eye_array(self.size, k=-1)
        root = sparse.diags_array(np.ones(self.size) / np.sqrt(self.gaps)) @ steps
        return [
            StructureMatrix(root, scaled(self.step))
            if isinstance(self.step, Hyperparameter)
            else StructureMatrix(root / self.step, {})
        ]

    @property
    def determinant_powers(self) -> Powers:
        return scaled(self.step, self.size) if isinstance(self.step, Hyperparameter) else {}

    def define(self, others: Any) -> Any:
        sd = variance_of(self.step) ** 0.5 if isinstance(self.step, Hyperparameter) else self.step
        root = sd * (np.tri(self.size) * np.sqrt(self.gaps))
        return _added(others, pm.MvNormal(self.name, np.zeros(self.size), chol=root, dims=self.dims), self.index)
