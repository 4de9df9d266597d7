"""All areas' log rates: stationary AR(1) series, with gaps."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.models.hiv.panel import Panel
from zoo.models.hiv.svar import kernels

# A simulated log rate beyond this is refused. The tame prior passes it now and then, and is held to the other bound.
LARGEST_LOG, LARGEST_TAME_LOG = 700.0, 1e8


def gaps(panel: Panel) -> np.ndarray:
    """Periods since the area's previous usable cell, and 0 for its first."""
    return np.where(np.diff(panel.unit, prepend=-1) == 0, np.diff(panel.time, prepend=0), 0)


def w_limit(panel: Panel) -> float:
    """Where lam is near 1, an island's W has almost no prior. Known log rates hold it back, but counts that may
    all be zero do not, and its stationary variance would pass any number. So at the Poisson level |rho| stops at
    2 Phi(4) - 1 = 0.99994."""
    return np.inf if panel.counts is None else 4.0


def rho_of(w: Any) -> Any:
    return pt.erf(w / np.sqrt(2.0))


def draw(panel: Panel, mean: np.ndarray, w: np.ndarray, sigma2: float, rng: np.random.Generator) -> np.ndarray:
    noise = np.sqrt(sigma2) * rng.standard_normal(len(mean))
    return mean + np.sqrt(panel.q) * kernels.simulate(
        noise, w[panel.unit].clip(-w_limit(panel), w_limit(panel)), gaps(panel)
    )
