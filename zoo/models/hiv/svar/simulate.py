"""Data from `hiv-svar` with known parameters."""

import numpy as np
from scipy.special import erf

from zoo.models.hiv.simulate import region
from zoo.models.hiv.svar.numerics import kernels
from zoo.models.simulation import Simulation
from zoo.models.spec import Options


def residuals(w: np.ndarray, sigma2: float, periods: int, rng: np.random.Generator) -> np.ndarray:
    """Each area's stationary series r, as (area, period)."""
    gap = np.tile(np.minimum(np.arange(periods), 1), len(w))
    noise = np.sqrt(sigma2) * rng.standard_normal(len(gap))
    return kernels.simulate(noise, np.repeat(w, periods), gap).reshape(len(w), periods)


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    place = region(options, rng, tiny)
    n, periods = place.mean.shape
    truth = {"sigma2": 0.1 if place.poisson else 1.2, "tau2": 0.5}
    if options["rho"] == "spatial":
        truth["lam"] = 0.9
    w = place.precision.draw(truth["tau2"], truth.get("lam", 0.0), rng)
    if options["rho"] == "common":
        w = np.full(n, w[0])
    z = place.mean + np.sqrt(place.weights(place.mean)) * residuals(w, truth["sigma2"], periods, rng)
    return place.simulation(z, truth | place.by_unit("rho", erf(w / np.sqrt(2))), rng)
