"""The rest of the paper's steps. `zoo.numerics.sweep` says what a move's arguments are."""

import math
from typing import Any

import numpy as np

from zoo.models.richards import conjugate
from zoo.models.richards.state import (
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
from zoo.numerics import slices
from zoo.numerics.jit import Array, Rng, inner, kernel, leaf, specialised
from zoo.numerics.sweep import accept, compose


@leaf
def theta1(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 1: each theta1 is normal."""
    total = 0.0
    for i in range(len(s.xi)):
        prior_mean, prior_variance = prior(d, s, 0, i)
        mean, spread = conjugate.theta1_given(s.sums[i], noise(s, i), prior_mean, prior_variance)
        total -= log_normal(s.theta[0, i], mean, spread)
        s.theta[0, i] = mean + math.sqrt(spread) * rng.standard_normal()
        total += log_normal(s.theta[0, i], mean, spread)
    return total


@inner
def theta2_and_theta3(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 2: each theta2 and each theta3 on its own, by Metropolis with a normal proposal."""
    total, sums, n = 0.0, np.empty((4, 5)), len(s.xi)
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


@inner
def beta(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 6: each beta_l is normal."""
    old = conjugate.beta_density(d, s)
    return conjugate.draw_beta(d, s, rng) - old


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


MOVES = [theta1, theta2_and_theta3, xi, conjugate.sigma2, conjugate.alpha, beta, lam, tau, conjugate.sigma2_theta]
_run = compose(MOVES)


@kernel
def run(schedule: Any, repeats: int, tuned: int, scales: Array, d: Data, s: State, rng: Rng) -> tuple[float, Array]:
    return _run(schedule, repeats, tuned, scales, d, s, rng)
