"""All areas' log rates as one PyMC distribution: stationary AR(1) series, with gaps."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters, normal_lcdf

from zoo.models.hiv.leroux import batched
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


def _logp(panel: Panel, value: Any, mean: Any, w: Any, sigma2: Any) -> Any:
    gap = gaps(panel)
    r = (value - mean) / np.sqrt(panel.q)

    first = np.flatnonzero(gap == 0)
    w_first = w[..., panel.unit[first]]
    log_complement = np.log(4.0) + normal_lcdf(0.0, 1.0, w_first) + normal_lcdf(0.0, 1.0, -w_first)
    squares = (pt.exp(log_complement) * r[..., first] ** 2).sum(axis=-1)
    log_variance = np.log(panel.q).sum() - log_complement.sum(axis=-1)

    rho = rho_of(w)
    for k in np.unique(gap[gap > 0]).tolist():
        cells = np.flatnonzero(gap == k)
        own = rho[..., panel.unit[cells]]
        variance = 1.0 if k == 1 else 1 + (own[..., None] ** np.arange(2, 2 * k, 2)).sum(axis=-1)
        squares += ((r[..., cells] - own**k * r[..., cells - 1]) ** 2 / variance).sum(axis=-1)
        log_variance += 0.0 if k == 1 else pt.log(variance).sum(axis=-1)

    logp = -0.5 * (len(gap) * pt.log(2 * np.pi * sigma2) + log_variance + squares / sigma2)
    return check_parameters(logp, sigma2 > 0, msg="sigma2 > 0")


def draw(panel: Panel, mean: np.ndarray, w: np.ndarray, sigma2: float, rng: np.random.Generator) -> np.ndarray:
    noise = np.sqrt(sigma2) * rng.standard_normal(len(mean))
    return mean + np.sqrt(panel.q) * kernels.simulate(
        noise, w[panel.unit].clip(-w_limit(panel), w_limit(panel)), gaps(panel)
    )


def _checked_draw(panel: Panel, largest: float, *params: Any) -> np.ndarray:
    z = draw(panel, *params)
    if not np.abs(z).max() < largest:
        raise OverflowError(
            "A simulated rate overflowed, because the prior allows rho within rounding of 1. "
            "For prior predictive checks, build the model with prior={'preset': 'moderate'}."
        )
    return z


def series(name: str, panel: Panel, mean: Any, w: Any, sigma2: Any, observed: np.ndarray | None, tame: bool) -> Any:
    """Add the log rates to the current model. `w` has one value for each area."""
    return pm.CustomDist(
        name,
        mean,
        w,
        sigma2,
        logp=partial(_logp, panel),
        random=partial(batched, partial(_checked_draw, panel, LARGEST_TAME_LOG if tame else LARGEST_LOG), (1, 1, 0)),
        signature="(c),(n),()->(c)",
        class_name="AreaSeries",
        observed=observed,
        dims="cell",
    )
