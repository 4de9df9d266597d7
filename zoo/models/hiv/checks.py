"""Whether the area models suit the data."""

import numpy as np

from zoo.errors import counted
from zoo.models.base import Check
from zoo.models.hiv.data import Panel

MOST_ZEROS, MOST_HIDDEN = 0.2, 0.25


def of_log_rates(panel: Panel) -> list[Check]:
    """The Gaussian level can give neither a zero nor a suppressed count, so any share of them is beyond chance."""
    zeros = np.mean(panel.given[panel.unit, panel.time] == 0)
    hidden = np.isnan(panel.given[:, ~np.isnan(panel.given).all(axis=0)])
    mostly = int((hidden.mean(axis=1) > 0.5).sum())
    where = f", among them most of those in {counted(mostly, 'area')}" * bool(mostly)
    return [
        Check(
            "zeros",
            zeros <= MOST_ZEROS,
            f"{zeros:.0%} of the counts are zero.",
            "A model of log rates fits them poorly. Add --robust: --likelihood poisson takes them as they are.",
        ),
        Check(
            "cells with no count",
            not mostly and bool(hidden.mean() <= MOST_HIDDEN),
            f"{hidden.mean():.0%} of the cells have no count{where}.",
            "If small counts were suppressed, the model sees only the larger ones, and overstates the rates of areas "
            "with few cases. Add --robust: --likelihood poisson uses them as ranges.",
        ),
    ]
