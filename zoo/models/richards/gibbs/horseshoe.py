"""The regression of one theta on the covariates, with beta integrated out.

theta - alpha is then N(0, sigma2_l M), with M = I + tau^2 X Lambda X'. In the orthonormal basis of X's columns
M has as many rows as X has rank, and outside it M is the identity.
"""

import math
from typing import Any

import numpy as np

from zoo.models.richards.numerics.state import Data, State, log_scale_prior
from zoo.numerics import normal, slices
from zoo.numerics.jit import Array, Rng, inner, leaf, specialised


@inner
def spread(d: Data, lam: Array) -> Array:
    """X Lambda X' in the basis."""
    size = d.loadings.shape[1]
    scaled, out = np.empty((size, len(lam))), np.empty((size, size))
    for a in range(size):
        for j in range(len(lam)):
            scaled[a, j] = d.loadings[j, a] * lam[j]
        for b in range(a + 1):
            out[a, b] = out[b, a] = normal.dot(scaled[a], scaled[b])
    return out


@inner
def factor(spread: Array, tau: float) -> Array:
    """The Cholesky factor of M in the basis."""
    matrix = np.empty(spread.shape)
    for a in range(len(spread)):
        for b in range(a + 1):
            matrix[a, b] = tau * tau * spread[a, b] + (a == b)
    return normal.lower_factor(matrix)


@inner
def project(d: Data, s: State, row: int) -> tuple[Array, float]:
    """theta - alpha in the basis, and the sum of squares that lies outside it."""
    inside, outside = np.zeros(d.basis.shape[1]), 0.0
    for i in range(len(s.xi)):
        normal.add(s.theta[row, i] - s.alpha[row], d.basis[i], inside)
    for i in range(len(s.xi)):
        outside += (s.theta[row, i] - s.alpha[row] - normal.dot(d.basis[i], inside)) ** 2
    return inside, outside


@inner
def _tau_density(log_tau: float, arguments: Any) -> float:
    """With sigma2_l integrated out too: |M|^(-1/2) (b + r' M^-1 r / 2)^-(a + N / 2) p(tau)."""
    spread, inside, scale, shape, df = arguments
    lower, total = factor(spread, math.exp(log_tau)), log_scale_prior(log_tau, df)
    for a, z in enumerate(normal.forward(lower, inside)):
        total -= np.log(lower[a, a])
        scale += 0.5 * z * z
    return total - shape * np.log(scale)


@leaf
def _lam_density(log_lam: float, arguments: Any) -> float:
    """The same for one lam, given x' M^-1 x, x' M^-1 r and the scale with that covariate left out of M."""
    own, along, scale, shape, tau, df = arguments
    prior_variance = (tau * math.exp(log_lam)) ** 2
    explained = along * along * prior_variance / (1.0 + prior_variance * own)
    log_determinant = math.log1p(prior_variance * own)
    return log_scale_prior(log_lam, df) - 0.5 * log_determinant - shape * np.log(scale - 0.5 * explained)


# From a poor start a slice reaches scales so vast that M loses all its digits, so each goes only so far.
_slide_tau = specialised(slices.stepping_out(_tau_density, 3))
_slide_lam = specialised(slices.stepping_out(_lam_density, 2))


@inner
def update_scales(d: Data, s: State, row: int, rng: Rng) -> tuple[float, float, float]:
    """Slice sample tau and then each lam. Returns the change in their log density, and the inverse-gamma scale
    of sigma2_l before and after."""
    (inside, outside), lam, df = project(d, s, row), s.lam[row], d.horseshoe_df
    base, shape, between = d.variance_scale[row] + outside / 2, d.variance_shape[row] + len(s.xi) / 2, spread(d, lam)
    z = normal.forward(factor(between, s.tau[row]), inside)
    before, old = base + normal.dot(z, z) / 2, math.log(s.tau[row])
    new, total = _slide_tau(old, 1.5, (between, inside, base, shape, df), rng)
    tau = s.tau[row] = math.exp(new)
    total += old - new

    lower = factor(between, tau)
    z, inverse, solved = normal.forward(lower, inside), normal.inverse(lower), np.empty(len(inside))
    scale = base + normal.dot(z, z) / 2
    for j in range(len(lam)):
        for a in range(len(solved)):
            solved[a] = normal.dot(inverse[a], d.loadings[j])
        own, along, was = normal.dot(solved, d.loadings[j]), normal.dot(solved, inside), (tau * lam[j]) ** 2
        out = 1.0 / (1.0 - was * own)  # takes covariate j out of M, by the Sherman-Morrison formula
        old, without = math.log(lam[j]), scale + 0.5 * was * out * along**2
        new, change = _slide_lam(old, 3.0, (own * out, along * out, without, shape, tau, df), rng)
        lam[j] = math.exp(new)
        total += change + old - new
        added = (tau * lam[j]) ** 2 - was
        gain = added / (1.0 + added * own)
        scale -= 0.5 * gain * along**2
        for a in range(len(solved)):
            normal.add(-gain * solved[a], solved, inverse[a])
    return total, before, scale
