"""The effects that are AR(1) in time, as PyMC distributions."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from zoo.models.hiv import leroux
from zoo.models.hiv.mixed import effects
from zoo.models.hiv.mixed.effects import Effect


def _logp(effect: Effect, value: Any, mean: Any, tau2: Any, rho: Any, lam: Any) -> Any:
    n, periods = effect.space.n, effect.periods
    x = (value - mean)[..., None] if effect.kind == "time" else pt.matrix_transpose(value - mean)  # (period, area)
    innovations = x[..., 1:, :] - rho[..., None, None] * x[..., :-1, :]
    later = leroux.quadratic(effect.space, innovations, lam[..., None]).sum(axis=-1)
    first = leroux.quadratic(effect.space, x[..., 0, :], lam)
    form = first + later / (1 - rho**2) if effect.stationary else (first + later) / (1 - rho**2)
    logdet = periods * leroux.logdet(effect.space, lam) - n * (periods - effect.stationary) * pt.log1p(-(rho**2))
    logp = 0.5 * (logdet - n * periods * pt.log(2 * np.pi * tau2) - form / tau2)
    return check_parameters(logp, tau2 > 0, pt.abs(rho) < 1, lam >= 0, lam < 1, msg="tau2 > 0, |rho| < 1, 0 <= lam < 1")


def _draw(effect: Effect, mean: np.ndarray, tau2: float, rho: float, lam: float, rng: Any) -> np.ndarray:
    return mean + effects.draw(effect.space, effect.periods, tau2, rho, lam, rng, effect.stationary).reshape(
        effect.shape
    )


def autoregressive(effect: Effect, tau2: Any, rho: Any, lam: Any) -> Any:
    """Add alpha or delta to the current model."""
    dims, core = (("time",), "(t)") if effect.kind == "time" else (("unit", "time"), "(n,t)")
    return pm.CustomDist(
        effect.name,
        pt.zeros(effect.shape),
        tau2,
        rho,
        lam,
        logp=partial(_logp, effect),
        random=partial(leroux.batched, partial(_draw, effect), (len(dims), 0, 0, 0)),
        signature=f"{core},(),(),()->{core}",
        class_name="AR1" if effect.kind == "time" else "LerouxAR1",
        dims=dims,
    )
