"""The pointwise predictive distributions from which leave-one-out cross-validation is computed."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr


class Pointwise(NamedTuple):
    """Each observation's predictive distribution, given a draw of the parameters and all the other observations.

    Attributes
    ----------
    log_density : ndarray, shape (draw, observation)
        At the observed value.
    cdf : ndarray, shape (draw, observation), optional
        At the observed value. A count includes a uniformly random share of its own probability.
    copies : ndarray, shape (draw, observation, ...), optional
        A replicate from that very distribution, with any further axes that the data have.
    """

    log_density: np.ndarray
    cdf: np.ndarray | None = None
    copies: np.ndarray | None = None

    @classmethod
    def normal(
        cls, observed: np.ndarray, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator | None = None
    ) -> "Pointwise":
        """Score observations under normal distributions and, given `rng`, draw replicates."""
        z = (observed - mean) / sd
        log_density = -0.5 * (z**2 + np.log(2 * np.pi)) - np.log(sd)
        replicates = None if rng is None else rng.normal(mean, sd)
        return cls(log_density, cdf=ndtr(z), copies=replicates)
