"""Laplace approximations: normal distributions at the modes of a log density of a few unconstrained numbers."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

type LogDensity = Callable[[np.ndarray], float]

# The search for a mode keeps every coordinate within this distance of zero.
BOUND = 12.0

# The SD that a direction gets if the density is flatter than that, or is not concave.
WIDEST_SD = 1.5

# A mode is dropped if its log mass is this far below the greatest, or if it is within so many SDs of a greater mode.
NEGLIGIBLE_LOG_MASS = 20.0
SAME_MODE_SDS = 2.0


class Mode(NamedTuple):
    """The normal approximation at one mode."""

    mean: np.ndarray
    whitening: np.ndarray  # The symmetric square root of the precision.
    root: np.ndarray  # The symmetric square root of the covariance.
    logdet: float  # Of `whitening`.
    logp: float

    @property
    def log_mass(self) -> float:
        """The log of the density's integral around this mode, up to a constant."""
        return self.logp - self.logdet

    def standardised(self, x: np.ndarray) -> np.ndarray:
        """Return x in coordinates where the approximation is a standard normal."""
        return self.whitening @ (x - self.mean)


def climb(logp: LogDensity, start: np.ndarray) -> np.ndarray:
    """Return roughly the mode that is uphill from `start`, by L-BFGS with finite differences."""
    options = {"eps": 1e-5, "maxiter": 40, "ftol": 0.0, "gtol": 0.1}
    bounds = [(-BOUND, BOUND)] * len(start)
    return minimize(lambda x: -logp(x), start, method="L-BFGS-B", bounds=bounds, options=options).x


def approximate(logp: LogDensity, x: np.ndarray, step: float = 0.05) -> Mode:
    """Return the normal approximation at the mode x, from finite differences of this step."""
    shifts = step * np.eye(len(x))
    mode_logp = logp(x)
    forward, backward = np.array([[logp(x + shift), logp(x - shift)] for shift in shifts]).T - mode_logp

    curvature = -np.diag(forward + backward)
    for j, k in combinations(range(len(x)), 2):
        along_diagonal = logp(x + shifts[j] + shifts[k]) + logp(x - shifts[j] - shifts[k]) - 2 * mode_logp
        curvature[j, k] = curvature[k, j] = -(along_diagonal + curvature[j, j] + curvature[k, k]) / 2

    eigenvalues, vectors = np.linalg.eigh(curvature / step**2)
    roots = np.sqrt(np.maximum(eigenvalues, WIDEST_SD**-2))
    whitening = (vectors * roots) @ vectors.T
    covariance_root = (vectors / roots) @ vectors.T
    return Mode(x, whitening, covariance_root, float(np.log(roots).sum()), mode_logp)


def distinct(modes: Sequence[Mode]) -> list[int]:
    """Return the indices of the modes that have some mass and are apart from every greater one, greatest first."""
    log_masses = np.array([mode.log_mass for mode in modes])
    kept: list[int] = []
    for k in np.argsort(-log_masses).tolist():
        has_mass = log_masses[k] > log_masses.max() - NEGLIGIBLE_LOG_MASS
        distances = [np.linalg.norm(modes[j].standardised(modes[k].mean)) for j in kept]
        if has_mass and all(distance > SAME_MODE_SDS for distance in distances):
            kept.append(k)
    return kept
