"""Scores of probabilistic forecasts (Gneiting and Raftery 2007). Both functions give the same columns."""

import numpy as np
from scipy.special import ndtr, ndtri


def _columns(*values: np.ndarray) -> dict[str, np.ndarray]:
    """`pit` is the forecast's chance of a lower outcome."""
    return dict(zip(("observed", "forecast", "lower", "upper", "crps", "pit"), values, strict=True))


def _shares(size: int) -> np.ndarray:
    """Of the chance of a tie, which keep `pit` uniform for counts. They are the same each time."""
    return np.random.default_rng(0).random(size)


def score_draws(draws: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Forecasts given as a (draw, observation) array."""
    ordered, size = np.sort(draws, axis=0), len(draws)
    half_spread = (2 * np.arange(1, size + 1) - size - 1) @ ordered / size**2
    lower, upper = np.quantile(ordered, [0.05, 0.95], axis=0)
    crps = np.abs(ordered - observed).mean(axis=0) - half_spread
    tied = np.isclose(ordered, observed, rtol=1e-12, atol=0)
    pit = (~tied & (ordered < observed)).mean(axis=0) + _shares(len(observed)) * tied.mean(axis=0)
    return _columns(observed, ordered.mean(axis=0), lower, upper, crps, pit)


def score_normal(mean: np.ndarray, sd: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Normal forecasts. Where `sd` is zero the forecast is a point, whose CRPS is its absolute error."""
    z = (observed - mean) / np.where(sd > 0, sd, 1.0)
    smooth = sd * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) - 1 / np.sqrt(np.pi))
    half = ndtri(0.95) * sd
    crps = np.where(sd > 0, smooth, np.abs(observed - mean))
    pit = np.where(sd > 0, ndtr(z), np.where(z == 0, _shares(len(z)), z > 0))
    return _columns(observed, mean, mean - half, mean + half, crps, pit)
