"""From posterior draws to linear predictors, probabilities, and the tables of effects and of the intercepts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from zoo.models.base import Draws, thinned
from zoo.models.binary import population
from zoo.models.binary.data import Outcomes, Slopes
from zoo.models.binary.link_function import Link
from zoo.models.binary.parameters import mixture_moments
from zoo.models.content import intervals
from zoo.numerics.jit import Array

DENSITY_DRAWS = 2000
DENSITY_POINTS = 121

# A component with less weight than this is mostly the prior's, so it does not widen the range of the density's table.
LEAST_SHOWN_WEIGHT = 0.05


class CentredDraws(NamedTuple):
    """Draws with the mixture's mean moved into the intercept. Each array has the draws along its first axis."""

    beta: Array
    weight: Array
    mean: Array
    variance: Array


def weights_of(draws: Draws) -> Array:
    """Return the draws of the components' weights, which are not a variable if there is one component."""
    return draws.get("component_weight", np.ones_like(draws["component_mean"]))


def centred(draws: Draws) -> CentredDraws:
    """Return the draws of beta and of the mixture, shifted so that the mixture's mean is zero."""
    weight = weights_of(draws)
    centre = (weight * draws["component_mean"]).sum(axis=1)
    beta = draws["beta_std"].copy()
    beta[:, 0] += centre
    return CentredDraws(beta, weight, draws["component_mean"] - centre[:, None], draws["component_variance"])


def cluster_predictors(outcomes: Outcomes, draws: Draws, x: Array, unit: Array) -> Array:
    """Return the linear predictors, as (draw, row), of design rows `x` in the fitted clusters `unit`."""
    eta = centred(draws).beta @ x.T + draws["unit_effect"][:, unit]
    if outcomes.slopes:
        for j, term in enumerate(outcomes.slopes.terms(x).T):
            eta += draws["unit_slope"][:, unit, j] * term
    return eta


def population_probabilities(outcomes: Outcomes, link: Link, draws: Draws, x: Array) -> Array:
    """Return the probability of an event in the population, as (draw, row), for design rows `x`."""
    beta, weight, mean, variance = centred(draws)
    eta = beta @ x.T
    probability = np.empty(eta.shape)

    if outcomes.slopes:
        z = x @ outcomes.slopes.mapping
        factor = np.ascontiguousarray(draws["slope_factor"])
        for k in range(len(eta)):
            probability[k], _ = population.marginalise_with_slopes(
                link, weight[k], mean[k], variance[k], factor[k], eta[k], z, 0
            )
    else:
        for k in range(len(eta)):
            probability[k], _ = population.marginalise(link, weight[k], mean[k], variance[k], eta[k], 0)
    return probability.clip(0, 1)


def intercept_at_zero(slopes: Slopes, factor: Any, sd: Any) -> tuple[Any, Any]:
    """Describe a cluster's intercept where the user's terms are zero: a multiple of its level, plus a normal.

    Parameters
    ----------
    slopes : Slopes
    factor : (..., slope, effect) array or tensor
        The values of `slope_factor`.
    sd : (...) array or tensor
        The SD of the levels.

    Returns
    -------
    multiple, added_variance : (...) array or tensor
    """
    loadings = (slopes.zero[:, None] * factor).sum(axis=-2)
    return 1 + loadings[..., 0] / sd, (loadings[..., 1:] ** 2).sum(axis=-1)


def effects_table(outcomes: Outcomes, draws: Draws, link_name: str) -> pd.DataFrame:
    """Return the coefficients' medians and intervals, and under the logit link their odds ratios too."""
    coefficients = intervals("conditional", draws["beta"]) | intervals("marginal", draws["beta_marginal"])
    table = pd.DataFrame({"covariate": outcomes.design.names} | coefficients)
    if link_name == "logit":
        with np.errstate(over="ignore"):
            for name, values in coefficients.items():
                table[f"odds_ratio_{name}"] = np.exp(values)
    return table


def density_table(outcomes: Outcomes, draws: Draws) -> pd.DataFrame:
    """Return the posterior mean and band of the intercepts' density, beside a normal density of the same SD."""
    draws = thinned(draws, DENSITY_DRAWS)
    _, weight, mean, variance = centred(draws)
    if outcomes.slopes:
        _, sd = mixture_moments(weight, mean, variance)
        multiple, added_variance = intercept_at_zero(outcomes.slopes, draws["slope_factor"], sd[:, 0])
        mean = multiple[:, None] * mean
        variance = multiple[:, None] ** 2 * variance + added_variance[:, None]
    component_sd = np.sqrt(variance)

    is_shown = weight >= np.minimum(LEAST_SHOWN_WEIGHT, weight.max(axis=1, keepdims=True))
    lowest = np.where(is_shown, mean - 3 * component_sd, np.inf).min(axis=1)
    highest = np.where(is_shown, mean + 3 * component_sd, -np.inf).max(axis=1)
    points = np.linspace(np.quantile(lowest, 0.25), np.quantile(highest, 0.75), DENSITY_POINTS)

    densities = (weight * stats.norm.pdf(points[:, None, None], mean, component_sd)).sum(axis=2).T
    table = pd.DataFrame({"unit_effect": points} | intervals("density", densities))
    table["density"] = densities.mean(axis=0)
    table["normal"] = stats.norm.pdf(points, 0, draws["sd_unit"][:, None]).mean(axis=0)
    return table
