"""The scores of `zoo.numerics.scores`, with `lower` and `upper` at the level that is in force."""

import numpy as np

from zoo.models.level import interval_tails
from zoo.numerics import scores


def score_draws(draws: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Score forecasts that are given as a (draw, observation) array."""
    return scores.score_draws(draws, observed, interval_tails())


def score_normal(mean: np.ndarray, sd: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Score normal forecasts, whose `mean` and `sd` have a value for each observation."""
    return scores.score_normal(mean, sd, observed, interval_tails())
