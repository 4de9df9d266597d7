"""Cosines and sines that repeat."""

import numpy as np

MOST_HARMONICS = 6


def harmonics(time: np.ndarray, length: float, most: int = MOST_HARMONICS) -> np.ndarray:
    """A cosine and a sine for each harmonic that whole times can tell apart, as columns."""
    column = np.arange(min(2 * most, round(length) - 1))
    return np.cos(2 * np.pi * np.multiply.outer(time, 1 + column // 2) / length - np.pi / 2 * (column % 2))
