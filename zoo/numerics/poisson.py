"""The Poisson-lognormal distribution: Poisson with log mean N(centre, sd^2)."""

import math

import numpy as np

from zoo.numerics.jit import kernel

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


@kernel
def lognormal_log_pmf(y: np.ndarray, centre: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """For counts `y`, a (draw, count) array of centres and an SD for each draw, by Gauss-Hermite quadrature
    around the integrand's mode."""
    out = np.empty(centre.shape)
    for s in range(len(sd)):
        precision = sd[s] ** -2
        for c in range(len(y)):
            # Newton's method approaches from above without overshooting.
            mode = centre[s, c] if y[c] == 0 else max(centre[s, c], math.log(y[c]))
            for _ in range(200):
                mean = math.exp(mode)
                step = (y[c] - mean - precision * (mode - centre[s, c])) / (mean + precision)
                if abs(step) < 1e-4:
                    break
                mode += step
            width, offset, total = 1.0 / math.sqrt(mean + precision), mode - centre[s, c], 0.0
            for k in range(len(NODES)):
                u = width * NODES[k]
                change = y[c] * u - mean * math.expm1(u) - precision * u * (offset + u / 2)
                total += WEIGHTS[k] * math.exp(change + NODES[k] ** 2 / 2)
            peak = y[c] * mode - mean - 0.5 * precision * offset**2 - math.lgamma(y[c] + 1.0)
            out[s, c] = peak + math.log(total * width / (sd[s] * math.sqrt(2 * math.pi)))
    return out
