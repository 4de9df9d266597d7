"""Data from `hiv-mixed` with known parameters."""

import numpy as np
import pandas as pd

from zoo.models.hiv.simulate import FIRST_YEAR, lattice, region
from zoo.models.simulation import Simulation
from zoo.models.spec import Options
from zoo.numerics.leroux import LerouxPrecision, draw_grid


def lattice_map(
    side: int, rng: np.random.Generator, variance: float = 0.2, lam: float = 0.9, typical: float = 10.0
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """One period's counts and expected counts, the neighbours, and the true relative risks."""
    edges, units = lattice(side), np.char.add("A", (np.arange(side**2) + 1).astype(str))
    phi, expected = (
        LerouxPrecision(side**2, edges).draw(variance, lam, rng),
        rng.lognormal(np.log(typical), 0.7, side**2),
    )
    risk = np.exp(phi - phi.mean())
    data = pd.DataFrame({"area": units, "cases": rng.poisson(expected * risk), "expected": expected})
    return data, pd.DataFrame(units[edges], columns=["area_a", "area_b"]), risk


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    place = region(options, rng, tiny)
    (n, periods), truth = place.mean.shape, {"sigma2": 0.03 if place.poisson else 1.2}
    years, mean = FIRST_YEAR + np.arange(periods), place.mean.copy()
    if "time" in options["effects"] and not options["trend"]:
        alpha = draw_grid(LerouxPrecision(1, np.empty((0, 2))), periods, 0.25, 0.9, 0.0, rng)
        truth |= {"tau2_time": 0.25, "rho_time": 0.9} | {
            f"alpha[{y}]": float(a) for y, a in zip(years, alpha[0], strict=True)
        }
        mean += alpha
    if "space" in options["effects"]:
        phi = place.precision.draw(0.3, 0.8, rng)
        truth |= {"tau2_space": 0.3, "lam_space": 0.8} | place.by_unit("phi", phi)
        mean += phi[:, None]
    if "interaction" in options["effects"]:
        delta = draw_grid(place.precision, periods, 0.25, 0.85, 0.7, rng, options["first_period"] == "stationary")
        truth |= {"tau2_interaction": 0.25, "rho_interaction": 0.85, "lam_interaction": 0.7}
        truth |= {f"delta[{place.units[i]}, {years[t]}]": float(delta[i, t]) for i, t in np.ndindex(n, periods)}
        mean += delta
    return place.simulation(
        mean + np.sqrt(truth["sigma2"] * place.weights(mean)) * rng.standard_normal(mean.shape), truth, rng
    )
