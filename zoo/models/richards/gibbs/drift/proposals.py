"""The proposals for one curve under --errors drift, where a `Curve` is (log theta1, log theta2, theta3, log xi).

The data fix the curve's derivative at the pinned knot. So a proposal of a new shape also changes the size, by just as
much as keeps that derivative. This shear has a Jacobian of 1.
"""

import math

import numpy as np

from zoo.models.richards.gibbs.coordinates import from_straight, to_straight
from zoo.models.richards.gibbs.drift.state import Data
from zoo.models.richards.gibbs.population import (
    Curve,
    CurvePrior,
    Gaussian,
    Shape,
    draw_normal,
    draw_shape,
    log_normal,
    shape_log_prior,
    shape_of,
    softplus,
    with_size,
)
from zoo.numerics.jit import Array, Rng, kernel

# The kinds of proposal: a random walk in one plain or straight coordinate, and an independent draw of the shape.
WALK_SIZE = 0
WALK_RATE = 1
WALK_TIME = 2
WALK_ETA = 3
WALK_LOG_G = 4
WALK_LOG_KAPPA = 5
WALK_STRAIGHT_ETA = 6
INDEPENDENT = 7
N_KINDS = 8

# The acceptance rate to which the random walks are tuned.
WALK_ACCEPTANCE = 0.35

# The SD of the log of the random factor on each walk's scale, which lets one scale serve a ridge of varying width.
SCALE_JITTER = 0.7

# The SD of an independent log theta2 about that of the unit's rough fit.
ROUGH_RATE_SD = 0.6


def first_scales(span: float) -> Array:
    """Return each kind's scale before tuning, for data with this time span."""
    scales = np.ones(N_KINDS)
    scales[WALK_SIZE] = 0.1
    scales[WALK_RATE] = 0.2
    scales[WALK_TIME] = 0.03 * span
    scales[[WALK_ETA, WALK_STRAIGHT_ETA]] = 0.5
    scales[[WALK_LOG_G, WALK_LOG_KAPPA]] = 0.3
    return scales


def acceptance_targets() -> Array:
    """Return each kind's target acceptance rate. An independent proposal has no scale to tune."""
    targets = np.full(N_KINDS, WALK_ACCEPTANCE)
    targets[INDEPENDENT] = np.nan
    return targets


@kernel
def _pin_time(data: Data, i: int) -> float:
    return data.knots[data.knot_starts[i] + data.pin[i]]


@kernel
def _log_growth(shape: Shape, t: float) -> float:
    """The log of the derivative of a curve with theta1 = 1."""
    exponent = shape.eta - math.exp(shape.rate) * (t - shape.time)
    return shape.rate - shape.eta + exponent - (1.0 + math.exp(-shape.eta)) * softplus(exponent)


@kernel
def reshaped(data: Data, i: int, curve: Curve, shape: Shape) -> Curve:
    """Return the curve of unit i with a new shape, and with the size that keeps its derivative at the pin."""
    t = _pin_time(data, i)
    return with_size(curve.size + _log_growth(shape_of(curve), t) - _log_growth(shape, t), shape)


@kernel
def _draw_independent(data: Data, i: int, prior: CurvePrior, rng: Rng) -> Shape:
    """A shape from an even mixture of the prior and of shapes that follow the unit's own peak.

    Either may be a mode of the posterior, since the departures can make a peak as well as the curve can.
    """
    if rng.random() < 0.5:
        return draw_shape(prior, rng)
    log_rate = draw_normal(Gaussian(data.rough_log_rate[i], ROUGH_RATE_SD**2), rng)
    # The SD of the inflection time is 1 / theta2, which is about the width of the peak.
    time = draw_normal(Gaussian(data.rough_time[i], math.exp(-2 * log_rate)), rng)
    return Shape(log_rate, time, rng.standard_normal())


@kernel
def _independent_log_density(data: Data, i: int, prior: CurvePrior, shape: Shape) -> float:
    """The log density of `_draw_independent`, up to a constant."""
    from_prior = shape_log_prior(shape, prior)
    near_peak = log_normal(shape.rate, Gaussian(data.rough_log_rate[i], ROUGH_RATE_SD**2))
    near_peak += log_normal(shape.time, Gaussian(data.rough_time[i], math.exp(-2 * shape.rate)))
    near_peak += log_normal(shape.eta, Gaussian(0.0, 1.0))
    return from_prior + softplus(near_peak - from_prior)  # log(exp(from_prior) + exp(near_peak))


@kernel
def _straight_walk(shape: Shape, pivot: float, kind: int, jump: float) -> Shape:
    log_g, log_kappa, eta = to_straight(Shape(math.exp(shape.rate), shape.time, shape.eta), pivot)
    if kind == WALK_LOG_G:
        log_g += jump
    elif kind == WALK_LOG_KAPPA:
        log_kappa += jump
    else:
        eta += jump
    moved = from_straight((log_g, log_kappa, eta), pivot, 1.0)
    return Shape(np.log(moved.rate), moved.time, moved.eta)


@kernel
def propose(
    data: Data, i: int, prior: CurvePrior, curve: Curve, kind: int, scale: float, rng: Rng
) -> tuple[Curve, float]:
    """Return a proposal of this kind for the curve of unit i, and the log of its Hastings ratio."""
    jump = scale * math.exp(SCALE_JITTER * rng.standard_normal()) * rng.standard_normal()
    old = shape_of(curve)
    if kind == WALK_SIZE:
        return with_size(curve.size + jump, old), 0.0

    log_hastings = 0.0
    if kind == WALK_RATE:
        new = Shape(old.rate + jump, old.time, old.eta)
    elif kind == WALK_TIME:
        new = Shape(old.rate, old.time + jump, old.eta)
    elif kind == WALK_ETA:
        new = Shape(old.rate, old.time, old.eta + jump)
    elif kind == INDEPENDENT:
        new = _draw_independent(data, i, prior, rng)
        log_hastings = _independent_log_density(data, i, prior, old) - _independent_log_density(data, i, prior, new)
    else:
        new = _straight_walk(old, _pin_time(data, i), kind, jump)
        # The straight coordinates keep the volume of theta2, and the target is a density of log theta2.
        log_hastings = old.rate - new.rate
    return reshaped(data, i, curve, new), log_hastings
