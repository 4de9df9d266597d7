"""Tables of effects and of the intercepts' density."""

import numpy as np
import pandas as pd
from scipy import stats

from zoo.models.base import Draws, thinned
from zoo.models.binary.data import Outcomes
from zoo.models.content import intervals
from zoo.numerics.jit import Array


def centred(draws: Draws) -> tuple[Array, Array, Array, Array]:
    """beta with the mixture's mean in its intercept, and the weights, means and variances of the centred mixture."""
    mean, beta = draws["component_mean"], draws["beta_std"].copy()
    weight = draws.get("component_weight", np.ones_like(mean))
    beta[:, 0] += (centre := (weight * mean).sum(axis=1))
    return beta, weight, mean - centre[:, None], draws["component_variance"]


def effects(o: Outcomes, draws: Draws, link: str) -> pd.DataFrame:
    """Medians and 90% intervals. Only under the logit link is an effect a log odds ratio."""
    columns = intervals("conditional", draws["beta"]) | intervals("marginal", draws["beta_marginal"])
    with np.errstate(over="ignore"):
        ratios = {f"odds_ratio_{name}": np.exp(values) for name, values in columns.items() if link == "logit"}
    return pd.DataFrame({"covariate": o.design.names} | columns | ratios)


def density(draws: Draws) -> pd.DataFrame:
    """The density of `unit_effect` in the population: its mean and 90% band, beside a normal of the same SD."""
    _, weight, mean, variance = centred(draws := thinned(draws, 2000))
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
