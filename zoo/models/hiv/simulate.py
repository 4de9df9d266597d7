"""The made-up region on which the family's models are simulated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.models.hiv.panel import PER
from zoo.models.simulation import Simulation
from zoo.numerics.leroux import LerouxPrecision

BETA = {"Intercept": 3.0, "x1": 0.4, "x2": -0.2}
FIRST_YEAR = 2011


@dataclass(frozen=True)
class Region:
    """Grids are (area, period)."""

    units: list[str]
    precision: LerouxPrecision
    population: np.ndarray
    x1: np.ndarray  # constant in time
    x2: np.ndarray
    mean: np.ndarray  # x' beta
    hidden: np.ndarray

    def weights(self, mean: np.ndarray) -> np.ndarray:
        """q, as one over the count expected of log rates `mean`."""
        return PER / (self.population * np.exp(mean).mean(axis=1, keepdims=True))

    def by_unit(self, name: str, values: np.ndarray) -> dict[str, float]:
        return {f"{name}[{unit}]": float(value) for unit, value in zip(self.units, values, strict=True)}

    def simulation(self, z: np.ndarray, truth: dict[str, float]) -> Simulation:
        """The table in which log rates `z` would be published."""
        n, periods = z.shape
        cases = np.where(self.hidden, np.nan, np.round(np.exp(z) * self.population / PER))
        columns = {"cases": cases, "population": self.population, "x1": self.x1, "x2": self.x2}
        data = pd.DataFrame(
            {"area": np.repeat(self.units, periods), "year": np.tile(FIRST_YEAR + np.arange(periods), n)}
            | {name: grid.ravel() for name, grid in columns.items()}
        ).astype({"cases": "Int64", "population": int})
        pairs = [(self.units[a], self.units[b]) for a, b in self.precision.edges]
        pairs += [(self.units[i], "") for i in np.flatnonzero(self.precision.degree == 0)]
        return Simulation(
            data,
            {f"beta[{name}]": value for name, value in BETA.items()} | truth,
            {"covariates": "x1 + x2"},
            {"adjacency": pd.DataFrame(pairs, columns=["area_a", "area_b"])},
        )


def region(lag: int, rng: np.random.Generator, tiny: bool, side: int = 8, periods: int = 10) -> Region:
    """A square lattice with a few cells hidden.

    The tiny one is as awkward as it can be: unequal degrees, a second component, an island, areas with no
    data or one cell, gaps of several lengths, and counts so small that the prior matters.
    """
    if tiny:
        edges = np.array([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (5, 6)])
        seen = ["111111", "110101", "010011", "000000", "000000", "001110", "000100", "011011"]
        hidden = np.array([[mark == "0" for mark in row] for row in seen])
    else:
        grid = np.arange(side * side).reshape(side, side)
        edges = np.concatenate([np.stack([g[:-1].ravel(), g[1:].ravel()], axis=1) for g in (grid, grid.T)])
        hidden = rng.random((side * side, periods)) < 0.05
    n, periods = hidden.shape
    size = np.exp(rng.normal(np.log(1.2e4 if tiny else 6e5), 0.5, (n, 1)))
    population = np.round(size * np.exp(rng.normal(0.01, 0.1 if tiny else 0.01, (n, 1)) * np.arange(periods)))
    x1 = np.repeat(rng.standard_normal((n, 1)).round(3), periods, axis=1)
    x2 = (0.7 * rng.standard_normal((n, periods + lag))).round(3)
    mean = BETA["Intercept"] + BETA["x1"] * x1 + BETA["x2"] * x2[:, :periods]
    units = [f"A{i + 1:0{len(str(n))}}" for i in range(n)]
    return Region(units, LerouxPrecision(n, edges), population, x1, x2[:, lag:], mean, hidden)
