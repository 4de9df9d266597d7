"""The moves of what the units share, under either kind of error."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from zoo.models.richards import paper
from zoo.models.richards.gibbs import horseshoe
from zoo.models.richards.gibbs.ridge import Unit
from zoo.models.richards.numerics.state import Data, State, copy, log_normal, log_scale_prior, noise
from zoo.numerics import normal, variance
from zoo.numerics.jit import Array, Rng, inner, leaf
from zoo.numerics.sweep import accept
from zoo.steps import Step


@leaf
def _given_others(
    d: Data, s: State, row: int, members: Array, inverse: Array, inside: Array, overall: float
) -> tuple[float, float, float]:
    """For units with the same covariates, the mean of one theta; and that mean's own mean and variance given the other
    units'. Those follow from M^-1, from theta - alpha in the basis, and from the `overall` mean of the theta."""
    own, size, n, now = d.basis[members[0]], len(members), len(s.xi), 0.0
    for i in members:
        now += s.theta[row, i] / size
    if not d.pooled:
        return now, d.location_mean[row, members[0]], d.location_variance[row, members[0]]
    held = 1.0 / (1.0 + n * d.location_variance[row, 0] / s.sigma2_theta[row])  # by alpha's prior
    diagonal = max(1.0 - size / n - size * normal.dot(own, own), 0.0) + held * size / n
    pull = now - overall - normal.dot(own, inside) + held * (overall - d.location_mean[row, 0])
    for a in range(len(own)):
        solved = normal.dot(inverse[a], own)
        diagonal += size * solved * own[a]
        pull += solved * inside[a]
    return now, now - pull / diagonal, s.sigma2_theta[row] / (size * diagonal)


def in_turn(move_unit: Callable[..., float], move_class: Callable[..., float]) -> Callable[..., float]:
    """Makes those moves with alpha and beta integrated out, and then draws those. Where covariates explain
    nearly everything, units with the same ones can move only together."""

    def run(d: Data, s: State, data: Any, state: Any, scales: Array, accepted: Array, rng: Rng) -> float:
        total, size, turns = -paper.beta_density(d, s), d.basis.shape[1], len(d.turn_starts) - 1
        sums, work, tries = np.zeros((4, 6)), np.empty((3, 3, 4)), len(scales) // turns
        means, spreads, was, overall = np.empty(3), np.empty(3), np.empty(3), np.zeros(3)
        total -= paper.alpha_density(d, s) if d.pooled else 0.0
        inverse, inside = np.empty((3, size, size)), np.zeros((3, size))
        for row in range(3):
            copy(normal.inverse(horseshoe.factor(horseshoe.spread(d, s.lam[row]), s.tau[row])), inverse[row])
            normal.add(1.0, horseshoe.project(d, s, row)[0], inside[row])
            for theta in s.theta[row]:
                overall[row] += theta / len(s.xi)
        for turn in range(turns):
            members, own = (
                d.turns[d.turn_starts[turn] : d.turn_starts[turn + 1]],
                slice(tries * turn, tries * (turn + 1)),
            )
            for row in range(3):
                was[row], means[row], spreads[row] = _given_others(
                    d, s, row, members, inverse[row], inside[row], overall[row]
                )
            i, variances = members[0], (spreads[0], spreads[1], spreads[2])
            unit = Unit(noise(s, i), (means[0], means[1], means[2]), variances, d.pivot[i], len(members))
            if len(members) == 1:
                total += move_unit(data, state, i, unit, scales[own], accepted[own], sums, work, rng)
            else:
                total += move_class(data, state, members, unit, scales[own], accepted[own], sums, work, rng)
            for row in range(3):
                for member in members:
                    normal.add(s.theta[row, member] - was[row], d.basis[i], inside[row])
                    overall[row] += (s.theta[row, member] - was[row]) / len(s.xi)
        if d.pooled:
            paper.alpha(d, s, scales, accepted, rng)
            total += paper.alpha_density(d, s)
        return total + paper.draw_beta(d, s, rng)

    return run


@inner
def shrinkage(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """tau and each lam by slice sampling with beta and sigma2_l integrated out, and then those two."""
    total = -paper.beta_density(d, s)
    for row in range(3):
        shape = d.variance_shape[row] + len(s.xi) / 2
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
    shape, scale = d.variance_shape[row], d.variance_scale[row]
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


MOVES = [paper.sigma2_theta, shrinkage, trade_scales]


def steps(covariates: bool, step: Callable[..., Step]) -> list[Step]:
    if not covariates:
        return [step(paper.sigma2_theta, "sigma2_theta")]
    return [step(shrinkage, "sigma2_theta", "beta", "tau", "lam"), step(trade_scales, "tau", "lam", scales=[0.3] * 3)]
