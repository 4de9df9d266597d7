"""The compiled prior of W, tau2 and lam: W ~ N(0, tau2 Q(lam)^-1), with Q(lam) = (1 - lam) I + lam R.

Throughout this package a normal is given in canonical form, by a `precision` and a `linear` term. Its log density is
``linear * x - precision * x^2 / 2`` up to a constant, so its mean is ``linear / precision``.
"""

import math

from zoo.models.hiv.svar.gibbs.state import PriorConstants
from zoo.numerics import leroux, variance
from zoo.numerics.jit import Array, inlined, kernel


@inlined
def log_prior_lam(prior: PriorConstants, lam: float) -> float:
    return (prior.lam_a - 1.0) * math.log(lam) + (prior.lam_b - 1.0) * math.log1p(-lam)


@kernel
def log_prior_w_and_tau2(prior: PriorConstants, edges: Array, w: Array, tau2: float, lam: float) -> float:
    """Return log p(W, tau2 | lam), without the term log|Q(lam)| / 2."""
    log_prior_w = -0.5 * (len(w) * math.log(tau2) + leroux.quadratic(edges, w, lam) / tau2)
    return log_prior_w + variance.log_density(tau2, prior.tau2_shape, prior.tau2_scale)


@inlined
def tau2_conditional(prior: PriorConstants, edges: Array, w: Array, lam: float) -> tuple[float, float]:
    """Return the shape and the scale of tau2's inverse-gamma full conditional."""
    return prior.tau2_shape + len(w) / 2, prior.tau2_scale + leroux.quadratic(edges, w, lam) / 2


@inlined
def given_neighbours(
    w: Array, neighbour_starts: Array, neighbours: Array, i: int, tau2: float, lam: float
) -> tuple[float, float]:
    """Return the precision and the linear term of the normal prior of W[i] given its neighbours.

    They are (1 - lam + lam * degree) / tau2, and lam / tau2 times the sum of the neighbours' W.
    """
    degree = 0.0
    total = 0.0
    for edge in range(neighbour_starts[i], neighbour_starts[i + 1]):
        degree += 1.0
        total += w[neighbours[edge]]
    return (1.0 - lam + lam * degree) / tau2, lam * total / tau2


@inlined
def normal_logp_change(old: float, new: float, precision: float, linear: float) -> float:
    """Return the change in the log density of a normal with this precision and linear term."""
    return (new - old) * (linear - 0.5 * precision * (new + old))
