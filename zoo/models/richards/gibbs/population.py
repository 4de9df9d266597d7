"""The moves of what the units share, under either kind of error."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from zoo.models.richards import paper
from zoo.models.richards.gibbs import horseshoe
from zoo.models.richards.gibbs.ridge import Unit
from zoo.models.richards.numerics.state import Data, State, copy, log_normal, log_scale_prior, noise, prior
from zoo.numerics import normal, variance
from zoo.numerics.jit import Array, Rng, inner, leaf
from zoo.numerics.sweep import accept
from zoo.steps import Step


@leaf
def _given_other_units(d: Data, s: State, row: int, i: int, inverse: Array, inside: Array) -> tuple[float, float]:
    """The mean and variance of one theta given the other units', from M^-1 and theta - alpha in the basis."""
    if len(inside) == 0:
        return prior(d, s, row, i)
    own = d.basis[i]
    diagonal, pull = 1.0 - normal.dot(own, own), s.theta[row, i] - s.alpha[row] - normal.dot(own, inside)
    for a in range(len(own)):
        solved = normal.dot(inverse[a], own)
        diagonal += solved * own[a]
        pull += solved * inside[a]
    return s.theta[row, i] - pull / diagonal, s.sigma2_theta[row] / diagonal


def each_unit(move_unit: Callable[..., float]) -> Callable[..., float]:
    """Makes that move of each unit in turn with beta integrated out, and then draws beta."""

    def run(d: Data, s: State, data: Any, state: Any, scales: Array, accepted: Array, rng: Rng) -> float:
        total, size = -paper.beta_density(d, s), d.basis.shape[1]
        sums, work = np.empty((4, 6)), np.empty((3, 3, 4))
        means, spreads, was = np.empty(3), np.empty(3), np.empty(3)
        inverse, inside = np.empty((3, size, size)), np.zeros((3, size))
        for row in range(3):
            copy(normal.inverse(horseshoe.factor(horseshoe.spread(d, s.lam[row]), s.tau[row])), inverse[row])
            normal.add(1.0, horseshoe.project(d, s, row)[0], inside[row])
        tries = len(scales) // len(s.xi)
        for i in range(len(s.xi)):
            for row in range(3):
                means[row], spreads[row] = _given_other_units(d, s, row, i, inverse[row], inside[row])
                was[row] = s.theta[row, i]
            unit = Unit(noise(s, i), (means[0], means[1], means[2]), (spreads[0], spreads[1], spreads[2]), d.pivot[i])
            own = slice(tries * i, tries * (i + 1))
            total += move_unit(data, state, i, unit, scales[own], accepted[own], sums, work, rng)
            for row in range(3):
                normal.add(s.theta[row, i] - was[row], d.basis[i], inside[row])
        return total + paper.draw_beta(d, s, rng)

    return run


@inner
def shrinkage(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """tau and each lam by slice sampling with beta and sigma2_l integrated out, and then those two."""
    total, shape = -paper.beta_density(d, s), d.variance_shape + len(s.xi) / 2
    for row in range(3):
        change, before, after = horseshoe.update_scales(d, s, row, rng)
        total += change - variance.log_density(s.sigma2_theta[row], shape, before)
        s.sigma2_theta[row] = after / rng.standard_gamma(shape)
        total += variance.log_density(s.sigma2_theta[row], shape, after)
    return total + paper.draw_beta(d, s, rng)


@leaf
def trade_scales(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Multiply tau by c and divide every lam by c, which only their priors notice."""
    total, df = 0.0, d.horseshoe_df
    for row in range(3):
        log_c, log_tau = scales[row] * rng.standard_normal(), math.log(s.tau[row])
        ratio = log_scale_prior(log_tau + log_c, df) - log_scale_prior(log_tau, df)
        for lam in s.lam[row]:
            ratio += log_scale_prior(math.log(lam) - log_c, df) - log_scale_prior(math.log(lam), df)
        if accept(ratio, accepted, row, rng):
            total += ratio + (len(d.x) - 1) * log_c
            s.tau[row] *= math.exp(log_c)
            for j in range(len(d.x)):
                s.lam[row, j] *= math.exp(-log_c)
    return total


@leaf
def stretched(d: Data, s: State, row: int, shift: float, log_c: float, theta: Array) -> tuple[float, float]:
    """Fill in the thetas with one row shifted with its alpha, and stretched about it by c with beta and the SD.
    Returns the change in the log prior, and the log Jacobian."""
    size, c, alpha, between = len(s.xi) + len(d.x), math.exp(log_c), s.alpha[row], s.sigma2_theta[row]
    mean, spread = d.location_mean[row, 0], d.location_variance[row, 0]
    shape, scale = d.variance_shape, d.variance_scale[row]
    change = log_normal(alpha + shift, mean, spread) - log_normal(alpha, mean, spread) - size * log_c
    change += variance.log_density(c * c * between, shape, scale) - variance.log_density(between, shape, scale)
    copy(s.theta, theta)
    for i in range(len(s.xi)):
        theta[row, i] = alpha + shift + c * (theta[row, i] - alpha)
    return change, (size + 2) * log_c


@leaf
def stretch(s: State, row: int, shift: float, log_c: float) -> None:
    """The rest of that move, once it is accepted."""
    for j in range(s.beta.shape[1]):
        s.beta[row, j] *= math.exp(log_c)
    s.alpha[row], s.sigma2_theta[row] = s.alpha[row] + shift, math.exp(2 * log_c) * s.sigma2_theta[row]


MOVES = [paper.alpha, paper.sigma2_theta, shrinkage, trade_scales]


def steps(covariates: bool, step: Callable[..., Step]) -> list[Step]:
    if not covariates:
        return [step(paper.alpha, "alpha"), step(paper.sigma2_theta, "sigma2_theta")]
    return [
        step(paper.alpha, "alpha"),
        step(shrinkage, "sigma2_theta", "beta", "tau", "lam"),
        step(trade_scales, "tau", "lam", scales=[0.3] * 3),
    ]
