"""Data from `hiv-svar` with known parameters."""

import numpy as np
from scipy.special import erf

from zoo.models.hiv.simulate import simulate_region
from zoo.models.hiv.svar import autoregression
from zoo.models.simulation import Simulation
from zoo.models.spec import Options


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """Simulate a table of counts. The `tiny` one is for the checks of the samplers."""
    region = simulate_region(options, rng, tiny)
    n_areas, n_periods = region.mean.shape
    truth = {"sigma2": 1.2 if region.is_gaussian else 0.1, "tau2": 0.5}
    if options["rho"] == "spatial":
        truth["lam"] = 0.9

    w = region.graph.draw(truth["tau2"], truth.get("lam", 0.0), rng)
    if options["rho"] == "common":
        w = np.full(n_areas, w[0])
    truth |= region.by_unit("rho", erf(w / np.sqrt(2)))

    r = residuals(w, truth["sigma2"], n_periods, rng)
    return region.simulation(region.mean + np.sqrt(region.weights(region.mean)) * r, truth, rng)


def residuals(w: np.ndarray, sigma2: float, n_periods: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each area's stationary series r, as an (area, period) array."""
    time = np.arange(n_periods)
    slope, variance = autoregression.transitions(np.repeat(w[:, None], n_periods, axis=1), np.minimum(time, 1))
    return autoregression.accumulate(np.sqrt(sigma2) * rng.standard_normal(slope.shape), slope, variance, time)
