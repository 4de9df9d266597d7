"""Data from `hiv-mixed` with known parameters."""

import numpy as np

from zoo.models.hiv.simulate import FIRST_YEAR, region
from zoo.models.simulation import Simulation
from zoo.models.spec import Options
from zoo.numerics.leroux import LerouxPrecision, draw_grid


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
