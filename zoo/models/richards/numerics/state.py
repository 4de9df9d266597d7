"""What the compiled moves read and write. Row l of `theta`, `alpha`, `beta` and the rest belongs to theta_(l+1)."""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.richards.numerics import curve
from zoo.numerics.jit import kernel, leaf

THETAS = ("theta1", "theta2", "theta3")


class Data(NamedTuple):
    t: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    pooled: bool
    pivot: np.ndarray  # for each unit, the time at which its data say most about its growth
    location_mean: np.ndarray  # (3, unit): the prior of a lone unit's theta, or of alpha in every column
    location_variance: np.ndarray
    variance_shape: np.ndarray
    variance_scale: np.ndarray
    noise_shape: float
    noise_scale: np.ndarray  # one for each sigma2
    horseshoe_df: float
    x: np.ndarray  # (covariate, unit)
    xx: np.ndarray
    basis: np.ndarray  # X = basis @ loadings', with as many orthonormal columns as X has rank
    loadings: np.ndarray
    turns: np.ndarray  # each unit alone, and then each class of those with the same covariates
    turn_starts: np.ndarray
    baseline_mean: np.ndarray  # of each theta0; empty without them
    baseline_variance: np.ndarray
    rising: bool  # theta2 must be positive


class State(NamedTuple):
    """The variables, and the sums that every move keeps true to them. Absent variables are zero or empty."""

    theta: np.ndarray
    xi: np.ndarray
    sigma2: np.ndarray  # one, or one for each unit
    alpha: np.ndarray
    sigma2_theta: np.ndarray
    beta: np.ndarray
    tau: np.ndarray
    lam: np.ndarray
    sums: np.ndarray  # (unit, 4, 6), from `curve.summarise`, for y less theta0
    theta0: np.ndarray
    centring: np.ndarray  # 0, unless a move has integrated theta0 out of the unit's sums
    squares: np.ndarray  # each unit's y'y
    totals: np.ndarray  # and its sum of y
    work: np.ndarray

    @property
    def theta1(self) -> np.ndarray:
        return self.theta[0]

    @property
    def theta2(self) -> np.ndarray:
        return self.theta[1]

    @property
    def theta3(self) -> np.ndarray:
        return self.theta[2]


@leaf
def evaluate(d: Data, s: State, i: int, theta2: float, theta3: float, eta: float, sums: np.ndarray) -> None:
    first, last = d.starts[i], d.starts[i + 1]
    curve.summarise(d.t[first:last], d.y[first:last], theta2, theta3, eta, s.work, sums)
    for j in range(4 if len(d.baseline_variance) else 0):
        sums[j, 4] -= sums[j, 5] * (s.theta0[i] + s.centring[i] * (s.totals[i] - (last - first) * s.theta0[i]))
        for k in range(4):
            sums[j, k] -= s.centring[i] * sums[j, 5] * sums[k, 5]


@leaf
def refresh_unit(d: Data, s: State, i: int) -> None:
    evaluate(d, s, i, s.theta[1, i], s.theta[2, i], math.log(s.xi[i]), s.sums[i])


@kernel
def refresh(d: Data, s: State) -> None:
    for i in range(len(s.xi)):
        refresh_unit(d, s, i)


@leaf
def noise(s: State, i: int) -> float:
    return s.sigma2[min(i, len(s.sigma2) - 1)]


@leaf
def log_likelihood(theta1: float, sums: np.ndarray, sigma2: float) -> float:
    """-|y - theta1 h|^2 / (2 sigma2), less its term in y alone."""
    return theta1 * (sums[0, 4] - 0.5 * theta1 * sums[0, 0]) / sigma2


@leaf
def prior(d: Data, s: State, row: int, i: int) -> tuple[float, float]:
    """The mean and variance of one theta: alpha + x' beta and sigma2_theta, or a lone unit's own."""
    if not d.pooled:
        return d.location_mean[row, i], d.location_variance[row, i]
    mean = s.alpha[row]
    for j in range(len(d.x)):
        mean += d.x[j, i] * s.beta[row, j]
    return mean, s.sigma2_theta[row]


@leaf
def log_normal(x: float, mean: float, variance: float) -> float:
    return -0.5 * (math.log(variance) + (x - mean) ** 2 / variance)


@leaf
def log_scale_prior(log_scale: float, df: float) -> float:
    """The half-Student-t density of a horseshoe scale, as a density of its logarithm."""
    return log_scale - 0.5 * (df + 1.0) * math.log1p(math.exp(2.0 * log_scale) / df)


@leaf
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[j, k] = source[j, k]
