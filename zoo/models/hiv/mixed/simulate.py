"""Data from `hiv-mixed` with known parameters."""

import numpy as np
import pandas as pd

from zoo.models.hiv.mixed.spec import fitted_effects
from zoo.models.hiv.simulate import lattice, simulate_region
from zoo.models.simulation import Simulation
from zoo.models.spec import Options
from zoo.numerics.leroux import LerouxPrecision, draw_grid


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """Simulate a table of counts. The `tiny` one is for the checks of the samplers."""
    region = simulate_region(options, rng, tiny)
    n_periods = region.mean.shape[1]
    years = region.times
    effects = fitted_effects(options)
    truth = {"sigma2": 1.2 if region.is_gaussian else 0.03}
    mean = region.mean.copy()

    if "time" in effects:
        truth |= {"tau2_time": 0.25, "rho_time": 0.9}
        one_area = LerouxPrecision(1, np.empty((0, 2)))
        (alpha,) = draw_grid(one_area, n_periods, truth["tau2_time"], truth["rho_time"], 0.0, rng)
        truth |= {f"alpha[{year}]": float(value) for year, value in zip(years, alpha, strict=True)}
        mean += alpha

    if "space" in effects:
        truth |= {"tau2_space": 0.3, "lam_space": 0.8}
        phi = region.graph.draw(truth["tau2_space"], truth["lam_space"], rng)
        truth |= region.by_unit("phi", phi)
        mean += phi[:, None]

    if "interaction" in effects:
        tau2 = 0.25
        rho = 0.85
        lam = 0.7
        delta = draw_grid(region.graph, n_periods, tau2, rho, lam, rng, options["first_period"] == "stationary")
        truth |= {"tau2_interaction": tau2, "rho_interaction": rho, "lam_interaction": lam}
        truth |= {f"delta[{region.units[i]}, {years[t]}]": float(value) for (i, t), value in np.ndenumerate(delta)}
        mean += delta

    noise = np.sqrt(truth["sigma2"] * region.weights(mean)) * rng.standard_normal(mean.shape)
    return region.simulation(mean + noise, truth, rng)


def lattice_map(
    side: int, rng: np.random.Generator, variance: float = 0.2, lam: float = 0.9, typical: float = 10.0
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Simulate one period on a square lattice, with Leroux log risks and a `typical` expected count.

    Returns
    -------
    data : DataFrame
        Each area's count and expected count.
    adjacency : DataFrame
    risk : (area,) array
        The true relative risks.
    """
    n_areas = side**2
    edges = lattice(side)
    units = np.char.add("A", (np.arange(n_areas) + 1).astype(str))

    phi = LerouxPrecision(n_areas, edges).draw(variance, lam, rng)
    risk = np.exp(phi - phi.mean())
    expected = rng.lognormal(np.log(typical), 0.7, n_areas)
    data = pd.DataFrame({"area": units, "cases": rng.poisson(expected * risk), "expected": expected})
    return data, pd.DataFrame(units[edges], columns=["area_a", "area_b"]), risk
