"""The predictive distribution and the milestones of the model with independent errors."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.richards.curve import CURVE_PARAMETERS, flat_time, richards_curve
from zoo.models.richards.results import Milestones


def mean_and_sd(draws: Draws, unit: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the curve and the noise's SD at each pair of a unit and a time. They broadcast to (draw, pair)."""
    mean = richards_curve(t, *(draws[name][:, unit] for name in CURVE_PARAMETERS))
    if "theta0" in draws:
        mean += draws["theta0"][:, unit]

    sigma2 = draws["sigma2"]
    is_shared = sigma2.ndim == 1
    return mean, np.sqrt(sigma2[:, None] if is_shared else sigma2[:, unit])


def milestones(draws: Draws, i: int, shares: np.ndarray) -> Milestones:
    """Return the milestones of unit i, which are functions of its curve."""
    theta1, theta2, theta3, xi = (draws[name][:, i] for name in CURVE_PARAMETERS)
    baseline = draws["theta0"][:, i] if "theta0" in draws else 0.0
    return Milestones(
        final_size=baseline + theta1,
        inflection=theta3,
        flat_times=flat_time(shares, theta2[:, None], theta3[:, None], xi[:, None]),
    )
