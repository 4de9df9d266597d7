"""The made-up region on which both area models are simulated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from zoo.distributions.ar2 import draw_series
from zoo.io.times.periods import Periods
from zoo.models.hiv.data.calendar import DAYS_IN_WEEK, new_year_weights
from zoo.models.hiv.data.panel import DEFAULT_PER
from zoo.models.simulation import Simulation
from zoo.models.spec import Options
from zoo.numerics.leroux import LerouxPrecision, draw_grid

FIRST_YEAR = 2011

# The ordinary region is a square lattice with a few missing cells.
SIDE = 8
PERIODS = 10
MISSING_SHARE = 0.05
GROUPS = 4

# The tiny region is as awkward as it can be. It has unequal degrees, a second component, an island, areas with no data
# or one cell, gaps of several lengths, and counts so small that the prior matters. A 1 marks a cell with a count.
TINY_EDGES = ((0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (5, 6))
TINY_CELLS = ("111111", "110101", "010011", "000000", "000000", "001110", "000100", "011011")
TINY_GROUPS = 2

TREND_TRUTH = {
    "tau2_trend": 0.004,
    "rho_trend": 0.5,
    "tau2_group_trend": 0.002,
    "rho_group_trend": 0.5,
    "tau2_group": 0.3,
}
WAVE_TRUTH = {
    "tau2_waves": 0.3,
    "rho_waves": 0.8,
    "partial_waves": -0.6,
    "tau2_group_waves": 0.1,
    "rho_group_waves": 0.7,
    "partial_group_waves": -0.3,
}
SHOCK_TRUTH = {"tau2_lasting": 0.003, "tau2_passing": 0.002}
SEASON_AMPLITUDE = 0.3
HOLIDAY_EFFECT = 0.4

# Under --new-year the periods are weeks, which end on Saturdays from this one.
FIRST_WEEK = "2010-12-11"


@dataclass(frozen=True)
class Region:
    """All of a simulation but the model's own random terms. The arrays are (area, period).

    Attributes
    ----------
    units : list of str
    graph : LerouxPrecision
    groups : (area,) array of str, optional
    times : list
        The years, or the weeks.
    likelihood : str
    population, x1, x2 : arrays
        The covariate x1 is constant in time.
    mean : array
        The regression, with any trends and season.
    missing : array of bool
    truth : dict
        The parameters behind `mean`, labelled as the rows of a summary are.
    """

    units: list[str]
    graph: LerouxPrecision
    groups: np.ndarray | None
    times: list[Any]
    likelihood: str
    population: np.ndarray
    x1: np.ndarray
    x2: np.ndarray
    mean: np.ndarray
    missing: np.ndarray
    truth: dict[str, float]

    @property
    def is_gaussian(self) -> bool:
        return self.likelihood == "gaussian"

    def weights(self, mean: np.ndarray) -> np.ndarray:
        """Return q, which at the Gaussian level is one over the count that log rates of this mean would give."""
        if not self.is_gaussian:
            return np.ones(mean.shape)
        return DEFAULT_PER / (self.population * np.exp(mean).mean(axis=1, keepdims=True))

    def by_unit(self, name: str, values: np.ndarray) -> dict[str, float]:
        """Label a value for each area as a summary would."""
        return {f"{name}[{unit}]": float(value) for unit, value in zip(self.units, values, strict=True)}

    def simulation(self, z: np.ndarray, truth: dict[str, float], rng: np.random.Generator) -> Simulation:
        """Return the table in which the log rates z would be published, with the model's own `truth`."""
        n_areas, n_periods = z.shape
        time_column = "date" if self.times[0] == FIRST_WEEK else "year"
        data = pd.DataFrame(
            {
                "area": np.repeat(self.units, n_periods),
                time_column: np.tile(self.times, n_areas),
                "cases": np.where(self.missing, np.nan, self._counts(z, rng)).ravel(),
                "population": self.population.ravel(),
                "x1": self.x1.ravel(),
                "x2": self.x2.ravel(),
            }
        ).astype({"cases": "Int64", "population": int})
        if not self.is_gaussian:
            is_small = data["cases"].between(1, 4).fillna(False)
            data["cases"] = data["cases"].astype(object).mask(is_small, "1-4")
        if self.groups is not None:
            data["state"] = np.repeat(self.groups, n_periods)

        neighbours = [(self.units[i], self.units[j]) for i, j in self.graph.edges]
        islands = [(self.units[i], "") for i in np.flatnonzero(self.graph.degree == 0)]
        adjacency = pd.DataFrame([*neighbours, *islands], columns=["area_a", "area_b"])
        return Simulation(
            data=data, truth=self.truth | truth, settings={"covariates": "x1 + x2"}, files={"adjacency": adjacency}
        )

    def _counts(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.likelihood == "binomial":
            return rng.binomial(self.population.astype(int), expit(z))
        expected = np.exp(z) * self.population / DEFAULT_PER
        return np.round(expected) if self.is_gaussian else rng.poisson(expected)


def lattice(side: int) -> np.ndarray:
    """Return the (pair, 2) neighbours of a square lattice."""
    grid = np.arange(side * side).reshape(side, side)
    return np.concatenate([np.column_stack([rows[:-1].ravel(), rows[1:].ravel()]) for rows in (grid, grid.T)])


def simulate_region(options: Options, rng: np.random.Generator, tiny: bool) -> Region:
    """Draw a region's populations, covariates, trends and season."""
    if tiny:
        edges = np.array(TINY_EDGES)
        missing = np.array([[mark == "0" for mark in row] for row in TINY_CELLS])
    else:
        edges = lattice(SIDE)
        missing = rng.random((SIDE * SIDE, max(PERIODS, 3 * options["season"]))) < MISSING_SHARE
    n_areas, n_periods = missing.shape

    typical_population, intercept = _population_and_intercept(options["likelihood"], tiny)
    first_population = np.exp(rng.normal(np.log(typical_population), 0.5, (n_areas, 1)))
    growth = rng.normal(0.01, 0.1 if tiny else 0.01, (n_areas, 1))
    population = np.round(first_population * np.exp(growth * np.arange(n_periods)))

    # The table shows x2 `lag` periods before it acts.
    lag = options["lag"]
    x1 = np.repeat(rng.standard_normal((n_areas, 1)).round(3), n_periods, axis=1)
    x2 = (0.7 * rng.standard_normal((n_areas, n_periods + lag))).round(3)
    truth = {"beta[Intercept]": intercept, "beta[x1]": 0.4, "beta[x2]": -0.2}
    mean = intercept + truth["beta[x1]"] * x1 + truth["beta[x2]"] * x2[:, :n_periods]

    periods = Periods(kind="", start=float(FIRST_YEAR), step=1.0)
    if options["new_year"]:
        periods = Periods(kind="D", start=pd.Period(FIRST_WEEK, "D").ordinal, step=DAYS_IN_WEEK)
        truth["holiday_effect[New Year]"] = HOLIDAY_EFFECT
        mean += HOLIDAY_EFFECT * new_year_weights(periods, np.arange(n_periods))
    times = [periods.label(t) for t in range(n_periods)]

    group = np.arange(n_areas) * (TINY_GROUPS if tiny else GROUPS) // n_areas
    groups = np.char.add("S", (group + 1).astype(str)) if options["trend"] or options["waves"] else None
    if options["trend"]:
        truth |= TREND_TRUTH
        trend = _draw_trends("trend", 1, n_periods, rng)
        group_trends = _draw_trends("group_trend", GROUPS, n_periods, rng)
        group_levels = rng.normal(0.0, truth["tau2_group"] ** 0.5, (GROUPS, 1))
        mean += trend + (group_trends + group_levels)[group]

    if options["waves"]:
        truth |= WAVE_TRUTH
        mean += _draw_waves("waves", 1, n_periods, rng) + _draw_waves("group_waves", GROUPS, n_periods, rng)[group]

    if options["shocks"]:
        truth |= SHOCK_TRUTH
        mean += rng.normal(0.0, truth["tau2_lasting"] ** 0.5, n_periods).cumsum()
        mean += rng.normal(0.0, truth["tau2_passing"] ** 0.5, n_periods)

    if options["season"]:
        season = SEASON_AMPLITUDE * np.cos(2 * np.pi * np.arange(n_periods) / options["season"])
        truth |= {f"season[{times[t]}]": float(value) for t, value in enumerate(season[: options["season"]])}
        mean += season

    width = len(str(n_areas))
    return Region(
        units=[f"A{i + 1:0{width}}" for i in range(n_areas)],
        graph=LerouxPrecision(n_areas, edges),
        groups=groups,
        times=times,
        likelihood=options["likelihood"],
        population=population,
        x1=x1,
        x2=x2[:, lag:],
        mean=mean,
        missing=missing,
        truth=truth,
    )


def _population_and_intercept(likelihood: str, tiny: bool) -> tuple[float, float]:
    """Return a typical population and log rate, which give counts of a size that suits the likelihood."""
    if likelihood == "gaussian":
        return (1.2e4, 3.0) if tiny else (6e5, 3.0)
    if likelihood == "poisson":
        return (1.2e5, 0.0) if tiny else (4e4, 3.0)
    return (6, -0.5) if tiny else (60, -0.5)


def _draw_trends(name: str, n_series: int, n_periods: int, rng: np.random.Generator) -> np.ndarray:
    """Draw independent damped trends that start at zero, as a (series, period) array."""
    no_neighbours = LerouxPrecision(n_series, np.empty((0, 2)))
    slopes = draw_grid(no_neighbours, n_periods - 1, TREND_TRUTH[f"tau2_{name}"], TREND_TRUTH[f"rho_{name}"], 0.0, rng)
    return np.pad(slopes, ((0, 0), (1, 0))).cumsum(axis=1)


def _draw_waves(name: str, n_series: int, n_periods: int, rng: np.random.Generator) -> np.ndarray:
    """Draw independent stationary AR(2) series, as a (series, period) array."""
    variance, rho, partial = (WAVE_TRUTH[f"{parameter}_{name}"] for parameter in ("tau2", "rho", "partial"))
    return draw_series((n_series, n_periods), variance, rho, partial, rng)
