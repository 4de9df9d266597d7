"""Normal approximations at the modes of a log density of a few unconstrained numbers."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

WIDEST_SD, BOUND = 1.5, 12.0


class Mode(NamedTuple):
    mean: np.ndarray
    whitening: np.ndarray  # the symmetric root of the precision
    root: np.ndarray  # its inverse
    logdet: float  # of `whitening`
    height: float

    def standardised(self, x: np.ndarray) -> np.ndarray:
        return self.whitening @ (x - self.mean)


def climb(f: Callable[[np.ndarray], float], start: np.ndarray) -> np.ndarray:
    options = {"eps": 1e-5, "maxiter": 40, "ftol": 0.0, "gtol": 0.1}
    return minimize(lambda x: -f(x), start, method="L-BFGS-B", bounds=[(-BOUND, BOUND)] * len(start), options=options).x


def approximate(f: Callable[[np.ndarray], float], x: np.ndarray, step: float = 0.05) -> Mode:
    """The normal at the mode x, by finite differences. A direction that is flat, or worse, gets the widest SD."""
    moves, height = step * np.eye(len(x)), f(x)
    up, down = np.array([[f(x + move), f(x - move)] for move in moves]).T - height
    curvature = -np.diag(up + down)
    for j, k in combinations(range(len(x)), 2):
        both = f(x + moves[j] + moves[k]) + f(x - moves[j] - moves[k]) - 2 * height
        curvature[j, k] = curvature[k, j] = -(both + curvature[j, j] + curvature[k, k]) / 2
    values, vectors = np.linalg.eigh(curvature / step**2)
    roots = np.sqrt(np.maximum(values, WIDEST_SD**-2))
    return Mode(x, (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T, float(np.log(roots).sum()), height)


def distinct(modes: Sequence[Mode]) -> list[int]:
    """The places of the modes that are apart from any greater one, and whose mass is not negligible."""
    masses = np.array([mode.height - mode.logdet for mode in modes])
    kept: list[int] = []
    for k in np.argsort(-masses).tolist():
        if masses[k] > masses.max() - 20 and all(
            np.linalg.norm(modes[j].standardised(modes[k].mean)) > 2 for j in kept
        ):
            kept.append(k)
    return kept
