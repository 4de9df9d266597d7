"""From draws to predictors and probabilities, and to tables of effects and of the intercepts' density."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from zoo.models.base import Draws, thinned
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.slopes import Slopes
from zoo.models.binary.numerics.link import Link
from zoo.models.binary.numerics.population import population, sloped_population
from zoo.models.content import intervals
from zoo.numerics.jit import Array


def centred(draws: Draws) -> tuple[Array, Array, Array, Array]:
    """beta with the mixture's mean in its intercept, and the weights, means and variances of the centred mixture."""
    mean, beta = draws["component_mean"], draws["beta_std"].copy()
    weight = draws.get("component_weight", np.ones_like(mean))
    beta[:, 0] += (centre := (weight * mean).sum(axis=1))
    return beta, weight, mean - centre[:, None], draws["component_variance"]


def known_predictors(o: Outcomes, draws: Draws, x: Array, unit: Array) -> Array:
    """As (draw, row), for rows of the design in fitted clusters."""
    eta = centred(draws)[0] @ x.T + draws["unit_effect"][:, unit]
    if o.slopes:
        for j, term in enumerate(o.slopes.terms(x).T):
            eta += draws["unit_slope"][:, unit, j] * term
    return eta


def population_chances(o: Outcomes, link: Link, draws: Draws, x: Array) -> Array:
    """As (draw, row), for rows of the design."""
    beta, *mixture = centred(draws)
    if not o.slopes:
        rows = zip(*mixture, beta @ x.T, strict=True)
        return np.array([population(link, w, m, v, eta, 0)[0] for w, m, v, eta in rows]).clip(0, 1)
    z, each = x @ o.slopes.mapping, zip(*mixture, np.ascontiguousarray(draws["slope_factor"]), beta @ x.T, strict=True)
    return np.array([sloped_population(link, w, m, v, f, eta, z, 0)[0] for w, m, v, f, eta in each]).clip(0, 1)


def at_zero(slopes: Slopes, factor: Any, sd: Any) -> tuple[Any, Any]:
    """Where the slopes' terms are zero, an intercept is a multiple of the level plus a normal of some variance. It
    gives those two, from arrays of draws or from tensors."""
    loadings = (slopes.zero[:, None] * factor).sum(axis=-2)
    return 1 + loadings[..., 0] / sd, (loadings[..., 1:] ** 2).sum(axis=-1)


def effects(o: Outcomes, draws: Draws, link: str) -> pd.DataFrame:
    """Medians and 90% intervals. Only under the logit link is an effect a log odds ratio."""
    columns = intervals("conditional", draws["beta"]) | intervals("marginal", draws["beta_marginal"])
    with np.errstate(over="ignore"):
        ratios = {f"odds_ratio_{name}": np.exp(values) for name, values in columns.items() if link == "logit"}
    return pd.DataFrame({"covariate": o.design.names} | columns | ratios)


def density(o: Outcomes, draws: Draws) -> pd.DataFrame:
    """The density of `unit_effect` in the population: its mean and 90% band, beside a normal of the same SD."""
    _, weight, mean, variance = centred(draws := thinned(draws, 2000))
    if o.slopes:
        sd = np.sqrt((weight * (variance + mean**2)).sum(axis=1))
        multiple, extra = (own[:, None] for own in at_zero(o.slopes, draws["slope_factor"], sd))
        mean, variance = multiple * mean, multiple**2 * variance + extra
    spread = 3 * np.sqrt(variance)
    heavy = np.where(weight >= np.minimum(0.05, weight.max(axis=1, keepdims=True)), mean, np.nan)
    at = np.linspace(
        np.quantile(np.nanmin(heavy - spread, 1), 0.25), np.quantile(np.nanmax(heavy + spread, 1), 0.75), 121
    )
    each = (weight * stats.norm.pdf(at[:, None, None], mean, np.sqrt(variance))).sum(axis=2).T
    normal = stats.norm.pdf(at, 0, draws["sd_unit"][:, None]).mean(axis=0)
    return pd.DataFrame(
        {"unit_effect": at} | intervals("density", each) | {"density": each.mean(axis=0), "normal": normal}
    )
