"""The exact draws that both schemes use, numbered as in the paper's appendix S3.

`zoo.numerics.sweep` says what a move's arguments are. The priors' terms are added to the paper's conditionals.
"""

import math

import numpy as np

from zoo.models.richards.state import Data, State, log_normal, prior
from zoo.numerics import normal, variance
from zoo.numerics.jit import Array, Rng, inner, leaf


@leaf
def theta1_given(sums: Array, sigma2: float, prior_mean: float, prior_variance: float) -> tuple[float, float]:
    """Step 1's mean and variance: the precision is h'h / sigma2 + 1 / sigma2_1."""
    spread = 1.0 / (sums[0, 0] / sigma2 + 1.0 / prior_variance)
    return spread * (sums[0, 4] / sigma2 + prior_mean / prior_variance), spread


@leaf
def sigma2(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 4: sigma2 ~ IG(values / 2, |y - f|^2 / 2), over all units or for each alone."""
    total = squares = size = 0.0
    for i in range(len(s.xi)):
        theta1 = s.theta[0, i]
        squares += max(s.squares[i] - theta1 * (2.0 * s.sums[i, 0, 4] - theta1 * s.sums[i, 0, 0]), 0.0)
        size += d.starts[i + 1] - d.starts[i]
        if not d.pooled or i == len(s.xi) - 1:
            j = min(i, len(s.sigma2) - 1)
            total += variance.redraw(d.noise_shape + size / 2, d.noise_scale[j] + squares / 2, s.sigma2, j, rng)
            squares = size = 0.0
    return total


@leaf
def alpha(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 5: alpha_l ~ N(mean of theta_l, sigma2_l / N). X is centred, so beta does not enter."""
    total = 0.0
    for row in range(3):
        spread = 1.0 / (len(s.xi) / s.sigma2_theta[row] + 1.0 / d.location_variance[row, 0])
        linear = d.location_mean[row, 0] / d.location_variance[row, 0]
        for theta in s.theta[row]:
            linear += theta / s.sigma2_theta[row]
        total -= log_normal(s.alpha[row], spread * linear, spread)
        s.alpha[row] = spread * linear + math.sqrt(spread) * rng.standard_normal()
        total += log_normal(s.alpha[row], spread * linear, spread)
    return total


@inner
def _beta_given(d: Data, s: State, row: int) -> tuple[Array, Array]:
    """Step 6's precision (X'X + Lambda*^-1) / sigma2_l, and its linear term X'(theta_l - alpha_l) / sigma2_l."""
    p, weight = len(d.x), 1.0 / s.sigma2_theta[row]
    precision, linear = np.empty((p, p)), np.empty(p)
    for j in range(p):
        linear[j] = weight * normal.dot(d.x[j], s.theta[row])
        for k in range(j + 1):
            precision[j, k] = weight * d.xx[j, k]
        precision[j, j] += weight / (s.tau[row] * s.lam[row, j]) ** 2
    return normal.lower_factor(precision), linear


@inner
def beta_density(d: Data, s: State) -> float:
    """The normalised log density of all the betas given everything else."""
    total = 0.0
    for row in range(3):
        lower, linear = _beta_given(d, s, row)
        for j, z in enumerate(normal.forward(lower, linear)):
            for k in range(j, len(linear)):
                z -= lower[k, j] * s.beta[row, k]
            total += math.log(lower[j, j]) - 0.5 * z * z
    return total


@inner
def draw_beta(d: Data, s: State, rng: Rng) -> float:
    """Step 6. Returns `beta_density` of the draw."""
    total = 0.0
    for row in range(3):
        lower, linear = _beta_given(d, s, row)
        z = normal.forward(lower, linear)
        for j in range(len(z)):
            noise = rng.standard_normal()
            z[j] += noise
            total += math.log(lower[j, j]) - 0.5 * noise * noise
        for j, value in enumerate(normal.backward(lower, z)):
            s.beta[row, j] = value
    return total


@leaf
def sigma2_theta(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 9: sigma2_l ~ IG((N + p) / 2, (|theta_l - alpha_l - X beta_l|^2 + beta_l' Lambda*^-1 beta_l) / 2)."""
    total = 0.0
    for row in range(3):
        squares = 0.0
        for i in range(len(s.xi)):
            squares += (s.theta[row, i] - prior(d, s, row, i)[0]) ** 2
        for j in range(len(d.x)):
            squares += (s.beta[row, j] / (s.tau[row] * s.lam[row, j])) ** 2
        shape = d.variance_shape + (len(s.xi) + len(d.x)) / 2
        total += variance.redraw(shape, d.variance_scale[row] + squares / 2, s.sigma2_theta, row, rng)
    return total
