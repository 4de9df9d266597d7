"""The made-up region on which the family's models are simulated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from zoo.models.hiv.data.panel import DEFAULT_PER as PER
from zoo.models.simulation import Simulation
from zoo.models.spec import Options
from zoo.numerics.leroux import LerouxPrecision, draw_grid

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
    mean: np.ndarray  # x' beta, with any trends and season
    hidden: np.ndarray
    beta: dict[str, float]
    poisson: bool
    binomial: bool
    groups: np.ndarray | None
    truth: dict[str, float]

    def weights(self, mean: np.ndarray) -> np.ndarray:
        """q, as one over the count expected of log rates `mean`."""
        if self.poisson:
            return np.ones(mean.shape)
        return PER / (self.population * np.exp(mean).mean(axis=1, keepdims=True))

    def by_unit(self, name: str, values: np.ndarray) -> dict[str, float]:
        return {f"{name}[{unit}]": float(value) for unit, value in zip(self.units, values, strict=True)}

    def simulation(self, z: np.ndarray, truth: dict[str, float], rng: np.random.Generator) -> Simulation:
        """The table in which log rates `z` would be published."""
        n, periods = z.shape
        expected = np.exp(z) * self.population / PER
        if self.binomial:
            cases = np.where(self.hidden, np.nan, rng.binomial(self.population.astype(int), expit(z)))
        else:
            cases = np.where(self.hidden, np.nan, rng.poisson(expected) if self.poisson else np.round(expected))
        columns = {"cases": cases, "population": self.population, "x1": self.x1, "x2": self.x2}
        data = pd.DataFrame(
            {"area": np.repeat(self.units, periods), "year": np.tile(FIRST_YEAR + np.arange(periods), n)}
            | {name: grid.ravel() for name, grid in columns.items()}
        ).astype({"cases": "Int64", "population": int})
        if self.poisson:
            data["cases"] = data["cases"].astype(object).mask(data["cases"].between(1, 4).fillna(False), "1-4")
        if self.groups is not None:
            data["state"] = np.repeat(self.groups, periods)
        pairs = [(self.units[a], self.units[b]) for a, b in self.precision.edges]
        pairs += [(self.units[i], "") for i in np.flatnonzero(self.precision.degree == 0)]
        return Simulation(
            data,
            {f"beta[{name}]": value for name, value in self.beta.items()} | self.truth | truth,
            {"covariates": "x1 + x2"},
            {"adjacency": pd.DataFrame(pairs, columns=["area_a", "area_b"])},
        )


def lattice(side: int) -> np.ndarray:
    """The pairs of neighbours in a square."""
    grid = np.arange(side * side).reshape(side, side)
    return np.concatenate([np.stack([g[:-1].ravel(), g[1:].ravel()], axis=1) for g in (grid, grid.T)])


def region(options: Options, rng: np.random.Generator, tiny: bool, side: int = 8, periods: int = 10) -> Region:
    """A square lattice with a few cells hidden.

    The tiny one is as awkward as it can be: unequal degrees, a second component, an island, areas with no
    data or one cell, gaps of several lengths, and counts so small that the prior matters.
    """
    if tiny:
        edges = np.array([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (5, 6)])
        seen = ["111111", "110101", "010011", "000000", "000000", "001110", "000100", "011011"]
        hidden = np.array([[mark == "0" for mark in row] for row in seen])
    else:
        periods = max(periods, 3 * options["season"])
        edges = lattice(side)
        hidden = rng.random((side * side, periods)) < 0.05
    n, periods = hidden.shape
    lag, poisson = options["lag"], options["likelihood"] != "gaussian"
    typical = (1.2e5 if tiny else 4e4) if poisson else (1.2e4 if tiny else 6e5)
    size, beta = (
        np.exp(rng.normal(np.log(typical), 0.5, (n, 1))),
        BETA | ({"Intercept": 0.0} if poisson and tiny else {}),
    )
    if binomial := options["likelihood"] == "binomial":
        size, beta = size * (6 if tiny else 60) / typical, beta | {"Intercept": -0.5}
    population = np.round(size * np.exp(rng.normal(0.01, 0.1 if tiny else 0.01, (n, 1)) * np.arange(periods)))
    x1 = np.repeat(rng.standard_normal((n, 1)).round(3), periods, axis=1)
    x2 = (0.7 * rng.standard_normal((n, periods + lag))).round(3)
    mean = beta["Intercept"] + beta["x1"] * x1 + beta["x2"] * x2[:, :periods]
    units = [f"A{i + 1:0{len(str(n))}}" for i in range(n)]
    group, truth = np.arange(n) * (2 if tiny else 4) // n, dict[str, float]()
    if options["trend"]:
        truth |= {"tau2_trend": 0.004, "rho_trend": 0.5, "tau2_group_trend": 0.002, "rho_group_trend": 0.5}
        truth["tau2_group"] = 0.3
        trend, of_groups = _trends(1, periods, truth, "trend", rng), _trends(4, periods, truth, "group_trend", rng)
        mean += trend + (of_groups + rng.normal(0.0, truth["tau2_group"] ** 0.5, (4, 1)))[group]
    if length := options["season"]:
        season = 0.3 * np.cos(2 * np.pi * np.arange(periods) / length)
        truth |= {f"season[{FIRST_YEAR + t}]": float(own) for t, own in enumerate(season[:length])}
        mean += season
    groups = np.char.add("S", (group + 1).astype(str)) if options["trend"] else None
    graph = LerouxPrecision(n, edges)
    return Region(units, graph, population, x1, x2[:, lag:], mean, hidden, beta, poisson, binomial, groups, truth)


def _trends(count: int, periods: int, truth: dict[str, float], name: str, rng: np.random.Generator) -> np.ndarray:
    apart = LerouxPrecision(count, np.empty((0, 2)))
    slopes = draw_grid(apart, periods - 1, truth[f"tau2_{name}"], truth[f"rho_{name}"], 0.0, rng)
    return np.pad(slopes, ((0, 0), (1, 0))).cumsum(axis=1)
