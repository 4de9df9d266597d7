"""The paper's sampler: steps 1 to 9 of its appendix S3, with the priors' terms added to its conditionals.

`zoo.numerics.sweep` says what a move's arguments are.
"""

import math
from typing import Any

import numpy as np

from zoo.models.richards.numerics.arrays import Arrays
from zoo.models.richards.numerics.state import (
    Data,
    State,
    copy,
    evaluate,
    log_likelihood,
    log_normal,
    log_scale_prior,
    noise,
    prior,
)
from zoo.numerics import normal, slices, variance
from zoo.numerics.jit import Array, Rng, inner, leaf, specialised
from zoo.numerics.sweep import accept
from zoo.steps import Step
from zoo.steps.compiled import Program


@leaf
def theta1_given(sums: Array, sigma2: float, prior_mean: float, prior_variance: float) -> tuple[float, float]:
    """Step 1's mean and variance: the precision is h'h / sigma2 + 1 / sigma2_1."""
    spread = 1.0 / (sums[0, 0] / sigma2 + 1.0 / prior_variance)
    return spread * (sums[0, 4] / sigma2 + prior_mean / prior_variance), spread


@leaf
def theta1(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 1: each theta1 is normal."""
    total = 0.0
    for i in range(len(s.xi)):
        prior_mean, prior_variance = prior(d, s, 0, i)
        mean, spread = theta1_given(s.sums[i], noise(s, i), prior_mean, prior_variance)
        total -= log_normal(s.theta[0, i], mean, spread)
        s.theta[0, i] = mean + math.sqrt(spread) * rng.standard_normal()
        total += log_normal(s.theta[0, i], mean, spread)
    return total


@inner
def theta2_and_theta3(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 2: each theta2 and each theta3 on its own, by Metropolis with a normal proposal."""
    total, sums, n = 0.0, np.empty((4, 6)), len(s.xi)
    for row in range(1, 3):
        for i in range(n):
            k, old, (mean, spread) = (row - 1) * n + i, s.theta[row, i], prior(d, s, row, i)
            s.theta[row, i] += scales[k] * rng.standard_normal()
            evaluate(d, s, i, s.theta[1, i], s.theta[2, i], math.log(s.xi[i]), sums)
            change = log_likelihood(s.theta[0, i], sums, noise(s, i)) + log_normal(s.theta[row, i], mean, spread)
            change -= log_likelihood(s.theta[0, i], s.sums[i], noise(s, i)) + log_normal(old, mean, spread)
            if accept(change, accepted, k, rng):
                copy(sums, s.sums[i])
                total += change
            else:
                s.theta[row, i] = old
    return total


@leaf
def _xi_likelihood(eta: float, arguments: Any) -> float:
    d, s, i = arguments
    evaluate(d, s, i, s.theta[1, i], s.theta[2, i], eta, s.sums[i])
    return log_likelihood(s.theta[0, i], s.sums[i], noise(s, i))


_slide_xi = specialised(slices.elliptical(_xi_likelihood))


@leaf
def xi(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 3: each eta = log xi by elliptical slice sampling, which leaves the sums at the value it takes."""
    total = 0.0
    for i in range(len(s.xi)):
        old = math.log(s.xi[i])
        new, change = _slide_xi(old, (d, s, i), rng)
        s.xi[i] = math.exp(new)
        total += change + 0.5 * (old**2 - new**2) + old - new
    return total


@leaf
def sigma2(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 4: sigma2 ~ IG(values / 2, |y - f|^2 / 2), over all units or for each alone."""
    total = squares = size = 0.0
    for i in range(len(s.xi)):
        theta1, count = s.theta[0, i], d.starts[i + 1] - d.starts[i]
        own = s.squares[i] - s.theta0[i] * (2.0 * s.totals[i] - count * s.theta0[i])
        squares += max(own - theta1 * (2.0 * s.sums[i, 0, 4] - theta1 * s.sums[i, 0, 0]), 0.0)
        size += count
        if not d.pooled or i == len(s.xi) - 1:
            j = min(i, len(s.sigma2) - 1)
            total += variance.redraw(d.noise_shape + size / 2, d.noise_scale[j] + squares / 2, s.sigma2, j, rng)
            squares = size = 0.0
    return total


@leaf
def _alpha_given(d: Data, s: State, row: int) -> tuple[float, float]:
    spread = 1.0 / (len(s.xi) / s.sigma2_theta[row] + 1.0 / d.location_variance[row, 0])
    linear = d.location_mean[row, 0] / d.location_variance[row, 0]
    for theta in s.theta[row]:
        linear += theta / s.sigma2_theta[row]
    return spread * linear, spread


@leaf
def alpha_density(d: Data, s: State) -> float:
    total = 0.0
    for row in range(3):
        mean, spread = _alpha_given(d, s, row)
        total += log_normal(s.alpha[row], mean, spread)
    return total


@leaf
def alpha(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 5: alpha_l ~ N(mean of theta_l, sigma2_l / N). X is centred, so beta does not enter."""
    before = alpha_density(d, s)
    for row in range(3):
        mean, spread = _alpha_given(d, s, row)
        s.alpha[row] = mean + math.sqrt(spread) * rng.standard_normal()
    return alpha_density(d, s) - before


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


@inner
def beta(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 6: each beta_l is normal."""
    old = beta_density(d, s)
    return draw_beta(d, s, rng) - old


@leaf
def _scale_density(log_scale: float, arguments: Any) -> float:
    """For a scale shared by `size` normals, whose other scales make their sum of squares `squares`."""
    size, squares, df = arguments
    return log_scale_prior(log_scale, df) - size * log_scale - 0.5 * squares * math.exp(-2.0 * log_scale)


_slide_scale = specialised(slices.stepping_out(_scale_density))


@leaf
def _update_scale(scale: Array, j: int, size: float, squares: float, df: float, rng: Rng) -> float:
    old = math.log(scale[j])
    new, change = _slide_scale(old, 2.0, (size, squares, df), rng)
    scale[j] = math.exp(new)
    return change + old - new


@leaf
def lam(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 7: p(lam) is proportional to N(beta | 0, sigma2_l tau^2 lam^2) / (1 + lam^2), by slice sampling."""
    total = 0.0
    for row in range(3):
        for j in range(len(d.x)):
            squares = (s.beta[row, j] / s.tau[row]) ** 2 / s.sigma2_theta[row]
            total += _update_scale(s.lam[row], j, 1.0, squares, d.horseshoe_df, rng)
    return total


@leaf
def tau(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 8: p(tau) is proportional to N(beta_l | 0, sigma2_l tau^2 Lambda) / (1 + tau^2), by slice sampling."""
    total = 0.0
    for row in range(3):
        squares = 0.0
        for j in range(len(d.x)):
            squares += (s.beta[row, j] / s.lam[row, j]) ** 2 / s.sigma2_theta[row]
        total += _update_scale(s.tau, row, float(len(d.x)), squares, d.horseshoe_df, rng)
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
        shape = d.variance_shape[row] + (len(s.xi) + len(d.x)) / 2
        total += variance.redraw(shape, d.variance_scale[row] + squares / 2, s.sigma2_theta, row, rng)
    return total


def scheme(arrays: Arrays) -> list[Step]:
    step = Program(arrays.data, arrays.state).step
    steps: list[Step] = [
        step(theta1, "theta1"),
        step(theta2_and_theta3, "theta2", "theta3", scales=0.02 * arrays.scale[1:].ravel()),
        step(xi, "xi"),
        step(sigma2, "sigma2"),
    ]
    if not arrays.pooled:
        return steps
    horseshoe = [step(beta, "beta"), step(lam, "lam"), step(tau, "tau")] if arrays.series.covariates else []
    return [*steps, step(alpha, "alpha"), *horseshoe, step(sigma2_theta, "sigma2_theta")]
