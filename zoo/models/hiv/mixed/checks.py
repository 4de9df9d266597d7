"""Whether the effects that were chosen leave a pattern on the map."""

import numpy as np
from scipy import stats

from zoo.models.base import Check
from zoo.models.hiv.checks import CHANCE
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.layout import on_grid
from zoo.models.spec import Options

FEWEST_PAIRS, MOST_ALIKE = 10, 0.1


def neighbours(panel: Panel, options: Options, shocks: np.ndarray) -> list[Check]:
    """Moran's I of the cells' expected noise, about each period's mean. Under the model it is near zero, or below."""
    grid = on_grid(shocks.mean(axis=0), panel.unit, panel.time, panel.layout.shape)[:, np.unique(panel.time)]
    a, b = (grid - np.nanmean(grid, axis=0))[panel.edges.T]
    if np.isfinite(products := a * b).sum() < FEWEST_PAIRS:
        return []
    correlation = 2 * np.nansum(products) / np.nansum(a**2 + b**2)
    by_pair = np.nansum(products, axis=1)  # a pair's periods may well go together
    chance = stats.norm.sf(by_pair.sum() / np.sqrt(by_pair @ by_pair))
    wanted = {"space", "interaction"} if panel.layout.n_periods > 1 else {"space"}
    remedy = "The intervals of covariates that vary smoothly are too narrow. " + (
        "No flag mends it: look for a missing covariate, or for errors in --adjacency."
        if wanted <= set(options["effects"].split(","))
        else "Leave out --effects, so that the model has its spatial terms."
    )
    detail = f"The residuals of neighbours have a correlation of {correlation:.2f}."
    return [Check("neighbours", not (correlation > MOST_ALIKE and chance < CHANCE), detail, remedy)]
