"""What `gibbs` adds to the moves of any field."""

import numpy as np

from zoo.models.panel.data import Counts
from zoo.steps.base import Values

EXTREME = 8.0  # standard deviations of a covariate


def lines(counts: Counts) -> list[Values]:
    """Where the posterior is far from normal, and the joint move could stall: along a separation, or else for a
    covariate with a few extreme values. A coefficient's prior mean goes with it."""
    extreme = np.eye(counts.x.shape[1])[np.abs(counts.x).max(axis=0) > EXTREME]
    directions = counts.separating if len(counts.separating) else extreme
    return [{"coefficient": direction, "coefficient_mean": direction} for direction in directions]
