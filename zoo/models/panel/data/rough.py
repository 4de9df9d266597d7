"""What can be learned before sampling: a rough fit, its dispersion, and separation."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu


@dataclass(frozen=True)
class RoughFit:
    coefficients: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    mean: np.ndarray
    dispersion: float  # Pearson's chi-squared over its degrees of freedom
    overdispersed: bool


def rough_fit(y: np.ndarray, exposure: np.ndarray, x: np.ndarray, unit: np.ndarray, time: np.ndarray) -> RoughFit:
    """The mode under N(0, 1) effects and N(0, 100) coefficients, by iteratively reweighted least squares."""
    rows, (p, n) = np.arange(len(y)), (x.shape[1], unit.max() + 1)
    indicators = [sparse.csr_array((np.ones(len(y)), (rows, index))) for index in (unit, time)]
    design = sparse.hstack([*indicators, x], format="csr")
    penalty = sparse.diags_array(np.concatenate([np.ones(design.shape[1] - p), [1e-4], np.full(p - 1, 0.01)]))
    log_mean = np.log((y + exposure * y.sum() / exposure.sum()) / 2)
    for _ in range(50):
        mean = np.exp(log_mean)
        precision = sparse.csc_array(design.T @ sparse.diags_array(mean) @ design + penalty)
        solver = splu(precision, permc_spec="NATURAL", diag_pivot_thresh=0)  # units first, so there is little fill
        estimate = solver.solve(design.T @ (mean * (log_mean - np.log(exposure)) + y - mean))
        step = np.log(exposure) + design @ estimate - log_mean
        log_mean += np.clip(step, -5, 2)
        if np.abs(step).max() < 1e-4:
            break
    mean = np.maximum(np.exp(log_mean), 1e-12)
    freedom = len(y) - (design.shape[1] - 2)
    dispersion = float(np.sum((y - mean) ** 2 / mean) / freedom) if freedom > 0 else 1.0
    error = np.sqrt(np.sum(2 + 1 / np.maximum(mean, 0.01)) / len(y) / max(freedom, 1))
    return RoughFit(estimate[-p:], estimate[:n], estimate[n:-p], mean, dispersion, dispersion > 1 + max(0.2, 3 * error))


def separating_directions(x: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Rows d with x d = 0 wherever the count is positive. The first has x d <= 0 elsewhere, and lowers as many
    of the zeros' means as it can; the result is empty if there is no such d."""
    free = linalg.null_space(np.linalg.qr(x[positive], mode="r"), rcond=1e-9).T
    if len(free) == 0:
        return free
    zeros = np.unique((x[~positive] @ free.T).round(9), axis=0)
    best = linprog(
        zeros.sum(axis=0), A_ub=np.vstack([zeros, -zeros]), b_ub=np.repeat([0, 1], len(zeros)), bounds=(None, None)
    )
    if not best.success or best.fun > -1e-6:
        return free[:0]
    return np.vstack([best.x @ free, *(free if len(free) > 1 else [])])
