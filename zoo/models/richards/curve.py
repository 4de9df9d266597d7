"""The Richards growth curve, in NumPy.

    f(t) = theta1 h(t),    h(t) = [1 + xi exp(-theta2 (t - theta3))]^(-1 / xi)

theta1 is the final size, theta2 the growth rate, theta3 the inflection time and xi the shape. The curve is evaluated
as exp(-softplus(log xi - theta2 (t - theta3)) / xi), which stays accurate as xi nears 0.

The arguments of every function broadcast against each other.
"""

import numpy as np
from numpy.typing import ArrayLike

THETAS = ("theta1", "theta2", "theta3")
CURVE_PARAMETERS = (*THETAS, "xi")

# The rows of any array that has a row for each theta, such as alpha or beta.
SIZE = 0
RATE = 1
TIME = 2


def richards_curve(t: np.ndarray, theta1: ArrayLike, theta2: ArrayLike, theta3: ArrayLike, xi: ArrayLike) -> np.ndarray:
    """Return the curve f at the times t."""
    exponent = np.log(xi) - theta2 * (t - theta3)
    return theta1 * np.exp(-np.logaddexp(0.0, exponent) / xi)


def log_growth(t: np.ndarray, theta1: np.ndarray, theta2: np.ndarray, theta3: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Return the logarithm of the curve's derivative df/dt at the times t."""
    exponent = np.log(xi) - theta2 * (t - theta3)
    return np.log(theta1 * theta2 / xi) + exponent - (1 + 1 / xi) * np.logaddexp(0.0, exponent)


def flat_time(share: np.ndarray, theta2: np.ndarray, theta3: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Return the time at which the curve reaches `share` of theta1, or nan where theta2 <= 0 and it never does."""
    power = -xi * np.log(share)
    log_odds = power + np.log(-np.expm1(-power)) - np.log(xi)  # log[(share^-xi - 1) / xi]
    return theta3 - log_odds / np.where(theta2 > 0, theta2, np.nan)
