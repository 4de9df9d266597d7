"""Scores of probabilistic forecasts (Gneiting and Raftery 2007, "Strictly proper scoring rules").

Both functions return the same columns, with a value for each observation:

- `observed`, and `forecast`, which is the forecast's mean;
- `lower` and `upper`, the ends of the central 90% interval;
- `crps`, the continuous ranked probability score;
- `pit`, the probability integral transform, which is the forecast's probability of a lower outcome.
"""

import numpy as np
from scipy.special import ndtr, ndtri


def _tie_breakers(size: int) -> np.ndarray:
    """Uniform shares of the probability of a tie, which keep `pit` uniform for counts. They are the same each time."""
    return np.random.default_rng(0).random(size)


def score_draws(draws: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Score forecasts that are given as a (draw, observation) array."""
    ordered = np.sort(draws, axis=0)
    size = len(draws)
    lower, upper = np.quantile(ordered, [0.05, 0.95], axis=0)

    # The CRPS is E|X - y| - E|X - X'| / 2, and the second term is a weighted sum of the order statistics.
    half_spread = (2 * np.arange(1, size + 1) - size - 1) @ ordered / size**2
    crps = np.abs(ordered - observed).mean(axis=0) - half_spread

    is_tied = np.isclose(ordered, observed, rtol=1e-12, atol=0)
    is_below = ~is_tied & (ordered < observed)
    pit = is_below.mean(axis=0) + _tie_breakers(len(observed)) * is_tied.mean(axis=0)

    mean = ordered.mean(axis=0)
    return {"observed": observed, "forecast": mean, "lower": lower, "upper": upper, "crps": crps, "pit": pit}


def score_normal(mean: np.ndarray, sd: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Score normal forecasts. Where `sd` is zero the forecast is a point, whose CRPS is its absolute error."""
    is_spread = sd > 0
    z = (observed - mean) / np.where(is_spread, sd, 1.0)
    half_width = ndtri(0.95) * sd

    normal_crps = sd * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) - 1 / np.sqrt(np.pi))
    point_pit = np.where(z == 0, _tie_breakers(len(z)), z > 0)
    return {
        "observed": observed,
        "forecast": mean,
        "lower": mean - half_width,
        "upper": mean + half_width,
        "crps": np.where(is_spread, normal_crps, np.abs(observed - mean)),
        "pit": np.where(is_spread, ndtr(z), point_pit),
    }
