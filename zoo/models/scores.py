"""The scores of `zoo.numerics.scores`, with `lower` and `upper` at the level that is in force."""

import numpy as np
from scipy.special import ndtri

from zoo.models.level import interval_tails
from zoo.numerics import scores


def score_draws(draws: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Score forecasts that are given as a (draw, observation) array."""
    lower, upper = np.quantile(draws, interval_tails(), axis=0)
    return scores.score_draws(draws, observed) | {"lower": lower, "upper": upper}


def score_normal(mean: np.ndarray, sd: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Score normal forecasts, whose `mean` and `sd` have a value for each observation."""
    _, upper_tail = interval_tails()
    half_width = ndtri(upper_tail) * sd
    return scores.score_normal(mean, sd, observed) | {"lower": mean - half_width, "upper": mean + half_width}
