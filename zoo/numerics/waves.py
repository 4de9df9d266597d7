"""The Fourier basis of a seasonal cycle."""

import numpy as np

MOST_HARMONICS = 6


def harmonics(time: np.ndarray, length: float, most: int = MOST_HARMONICS) -> np.ndarray:
    """Return the cosine and the sine of each harmonic, leaving out those that whole times cannot tell apart.

    Parameters
    ----------
    time : (time,) array
    length : float
        The number of periods in a cycle.
    most : int
        The highest harmonic.

    Returns
    -------
    (time, column) array
    """
    column = np.arange(min(2 * most, round(length) - 1))
    frequency = 1 + column // 2
    phase = np.pi / 2 * (column % 2)  # Every second column is a sine.
    return np.cos(2 * np.pi * np.multiply.outer(time, frequency) / length - phase)
