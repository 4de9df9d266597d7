"""The Richards curve theta1 h(t), with h(t) = [1 + xi exp(-theta2 (t - theta3))]^(-1 / xi).

h is evaluated as exp(-softplus(eta - theta2 (t - theta3)) / xi), with eta = log xi, which holds as xi nears 0.
"""

import math

import numpy as np

from zoo.numerics.elementary import exp_negative, log1p_unit
from zoo.numerics.jit import leaf, vectorised


def height(t: np.ndarray, theta1: np.ndarray, theta2: np.ndarray, theta3: np.ndarray, xi: np.ndarray) -> np.ndarray:
    return theta1 * np.exp(-np.logaddexp(0.0, np.log(xi) - theta2 * (t - theta3)) / xi)


def log_slope(t: np.ndarray, theta1: np.ndarray, theta2: np.ndarray, theta3: np.ndarray, xi: np.ndarray) -> np.ndarray:
    a = np.log(xi) - theta2 * (t - theta3)
    return np.log(theta1 * theta2 / xi) + a - (1 + 1 / xi) * np.logaddexp(0.0, a)


def flat_time(share: np.ndarray, theta2: np.ndarray, theta3: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """When the curve reaches `share` of theta1; nan where theta2 <= 0, since it then never rises to it."""
    power = -xi * np.log(share)
    lead = power + np.log(-np.expm1(-power)) - np.log(xi)  # log[(share^-xi - 1) / xi]
    return theta3 - lead / np.where(theta2 > 0, theta2, np.nan)


@leaf
def _rows(t: np.ndarray, theta2: float, theta3: float, eta: float, work: np.ndarray) -> None:
    """h and its derivatives by theta2, theta3 and eta, as the rows of `work`."""
    power, h, by_rate, by_time, by_shape = math.exp(-eta), work[0], work[1], work[2], work[3]
    for k in range(len(t)):
        a = eta - theta2 * (t[k] - theta3)
        small = exp_negative(-abs(a))
        by_shape[k] = power * (log1p_unit(small) + (a if a > 0 else 0.0))
        by_time[k] = power * (1.0 if a > 0 else small) / (1.0 + small)
    for k in range(len(t)):
        value = exp_negative(-by_shape[k])
        slope = value * by_time[k]
        h[k] = value
        by_rate[k] = slope * (t[k] - theta3)
        by_time[k] = -slope * theta2
        by_shape[k] = value * by_shape[k] - slope


@vectorised
def _products(work: np.ndarray, y: np.ndarray, sums: np.ndarray) -> None:
    for j in range(4):
        own, h, rate, time, shape = work[j], work[0], work[1], work[2], work[3]
        s0 = s1 = s2 = s3 = s4 = s5 = 0.0
        for k in range(len(y)):
            s0 += own[k] * h[k]
            s1 += own[k] * rate[k]
            s2 += own[k] * time[k]
            s3 += own[k] * shape[k]
            s4 += own[k] * y[k]
            s5 += own[k]
        sums[j, 0], sums[j, 1], sums[j, 2], sums[j, 3], sums[j, 4], sums[j, 5] = s0, s1, s2, s3, s4, s5


@leaf
def summarise(
    t: np.ndarray, y: np.ndarray, theta2: float, theta3: float, eta: float, work: np.ndarray, sums: np.ndarray
) -> None:
    """Fill the 4 x 6 `sums` with the products of h and its three derivatives with each other, with y and with 1."""
    _rows(t, theta2, theta3, eta, work)
    _products(work, y, sums)


@leaf
def softplus(a: float) -> float:
    return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
