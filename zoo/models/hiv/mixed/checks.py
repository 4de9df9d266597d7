"""Whether the chosen effects of `hiv-mixed` leave a pattern on the map."""

import numpy as np
from scipy import stats

from zoo.models.base import Check
from zoo.models.hiv.checks import SIGNIFICANCE
from zoo.models.hiv.data import Panel
from zoo.models.spec import Options

# The normal approximation of the test needs this many pairs of neighbouring cells.
FEWEST_PAIRS = 10

# A smaller correlation between neighbours' residuals changes the intervals little.
LARGEST_CORRELATION = 0.1


def neighbours(panel: Panel, options: Options, shocks: np.ndarray) -> list[Check]:
    """Check Moran's I of the cells' posterior mean noise, about each period's mean.

    Under the model it is near zero, or below zero. `shocks` is the (draw, cell) standardised noise.
    """
    residuals = panel.to_grid(shocks.mean(axis=0))[:, np.unique(panel.time)]
    residuals -= np.nanmean(residuals, axis=0)
    first, second = residuals[panel.edges.T]
    products = first * second
    if np.isfinite(products).sum() < FEWEST_PAIRS:
        return []
    correlation = 2 * np.nansum(products) / np.nansum(first**2 + second**2)

    # The periods of one pair of areas may be correlated, so the standard error is clustered by pair.
    by_pair = np.nansum(products, axis=1)
    p_value = stats.norm.sf(by_pair.sum() / np.sqrt(by_pair @ by_pair))
    failed = correlation > LARGEST_CORRELATION and p_value < SIGNIFICANCE

    spatial_effects = {"space", "interaction"} if panel.layout.n_periods > 1 else {"space"}
    if spatial_effects <= set(options["effects"].split(",")):
        advice = "No option corrects this, so look for a missing covariate, or for errors in --adjacency."
    else:
        advice = "Leave out --effects, so that the model has its spatial terms."
    detail = f"The residuals of neighbouring areas have a correlation of {correlation:.2f}."
    remedy = f"The intervals are too narrow for the effects of covariates that vary smoothly over the map. {advice}"
    return [Check("neighbours", not failed, detail, remedy)]
