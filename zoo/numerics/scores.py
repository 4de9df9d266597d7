"""Scores of probabilistic forecasts (Gneiting and Raftery 2007, "Strictly proper scoring rules").

`score_draws` and `score_normal` return the same columns, with a value for each observation:

- `observed`, and `forecast`, which is the forecast's mean;
- `lower` and `upper`, the ends of a central interval, with the probabilities `tails` below them;
- `crps`, the continuous ranked probability score;
- `pit`, the probability integral transform, which is the forecast's probability of a lower outcome.
"""

import numpy as np
from scipy.special import ndtr, ndtri

# The quantiles of the forecast hubs' weighted interval score: the median, and the ends of eleven central intervals.
WIS_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])

TAILS_OF_90 = (0.05, 0.95)


def _tie_breakers(size: int) -> np.ndarray:
    """Uniform shares of the probability of a tie, which keep `pit` uniform for counts. They are the same each time."""
    return np.random.default_rng(0).random(size)


def score_draws(
    draws: np.ndarray, observed: np.ndarray, tails: tuple[float, float] = TAILS_OF_90
) -> dict[str, np.ndarray]:
    """Score forecasts that are given as a (draw, observation) array."""
    ordered = np.sort(draws, axis=0)
    size = len(draws)
    lower, upper = np.quantile(ordered, tails, axis=0)

    # The CRPS is E|X - y| - E|X - X'| / 2, and the second term is a weighted sum of the order statistics.
    half_spread = (2 * np.arange(1, size + 1) - size - 1) @ ordered / size**2
    crps = np.abs(ordered - observed).mean(axis=0) - half_spread

    is_tied = np.isclose(ordered, observed, rtol=1e-12, atol=0)
    is_below = ~is_tied & (ordered < observed)
    pit = is_below.mean(axis=0) + _tie_breakers(len(observed)) * is_tied.mean(axis=0)

    mean = ordered.mean(axis=0)
    return {"observed": observed, "forecast": mean, "lower": lower, "upper": upper, "crps": crps, "pit": pit}


def score_normal(
    mean: np.ndarray, sd: np.ndarray, observed: np.ndarray, tails: tuple[float, float] = TAILS_OF_90
) -> dict[str, np.ndarray]:
    """Score normal forecasts. Where `sd` is zero the forecast is a point, whose CRPS is its absolute error."""
    is_spread = sd > 0
    z = (observed - mean) / np.where(is_spread, sd, 1.0)
    _, upper_tail = tails
    half_width = ndtri(upper_tail) * sd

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


def weighted_interval_score(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the WIS of (level, observation) quantiles at `WIS_LEVELS`, which is twice their mean pinball loss."""
    return 2 * np.mean(((observed < quantiles) - WIS_LEVELS[:, None]) * (quantiles - observed), axis=0)


def score_count_quantiles(quantiles: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Return `wis` of (level, observation) quantiles of counts, and `log_wis`, which is that of log(1 + count)."""
    return {
        "wis": weighted_interval_score(quantiles, observed),
        "log_wis": weighted_interval_score(np.log1p(quantiles), np.log1p(observed)),
    }


def lognormal_quantiles(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return the (level, observation) quantiles at `WIS_LEVELS` of forecasts whose logs have this mean and SD."""
    return np.exp(mean + sd * ndtri(WIS_LEVELS)[:, None])
