"""What can be learned before sampling: a penalised Poisson regression, its dispersion, and any separation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

# The prior precisions of the rough fit. They are weak, and only keep the estimates finite.
EFFECT_PRECISION = 1.0
INTERCEPT_PRECISION = 1e-4
COEFFICIENT_PRECISION = 0.01

# Iteratively reweighted least squares stops after this many iterations, or when no log mean changes by this much.
MOST_ITERATIONS = 50
TOLERANCE = 1e-4

# Newton's method overshoots from a count far above its mean, so a log mean moves only this far in one iteration.
LONGEST_FALL = 5.0
LONGEST_RISE = 2.0

# A dispersion counts as excessive if it is this far above 1, and also this many standard errors.
LEAST_EXCESS = 0.2
STANDARD_ERRORS = 3


@dataclass(frozen=True)
class RoughFit:
    """The posterior mode under weak normal priors.

    Attributes
    ----------
    coefficients, unit, time : array
        The coefficients, the unit effects and the period effects.
    mean : (row,) array
        The fitted counts.
    dispersion : float
        Pearson's chi-squared over its degrees of freedom.
    overdispersed : bool
        Whether that is clearly above 1.
    """

    coefficients: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    mean: np.ndarray
    dispersion: float
    overdispersed: bool


def factorise_normal_equations(design: Any, weights: np.ndarray, prior_precision: Any) -> Any:
    """Return the sparse LU factorisation of `design' diag(weights) design + prior_precision`.

    The columns keep their order. If any errors come first and the units next, the factors have little fill-in.
    """
    precision = sparse.csc_array(design.T @ sparse.diags_array(weights) @ design + prior_precision)
    return splu(precision, permc_spec="NATURAL", diag_pivot_thresh=0)


def rough_fit(y: np.ndarray, exposure: np.ndarray, x: np.ndarray, unit: np.ndarray, time: np.ndarray) -> RoughFit:
    """Fit the Poisson model with unit and period effects, by iteratively reweighted least squares."""
    rows = np.arange(len(y))
    by_unit = sparse.csr_array((np.ones(len(y)), (rows, unit)))
    by_time = sparse.csr_array((np.ones(len(y)), (rows, time)))
    design = sparse.hstack([by_unit, by_time, x], format="csr")
    effect_count = by_unit.shape[1] + by_time.shape[1]

    precisions = np.full(design.shape[1], COEFFICIENT_PRECISION)
    precisions[:effect_count] = EFFECT_PRECISION
    precisions[effect_count] = INTERCEPT_PRECISION

    offset = np.log(exposure)
    log_mean = np.log((y + exposure * y.sum() / exposure.sum()) / 2)
    for _ in range(MOST_ITERATIONS):
        mean = np.exp(log_mean)
        solver = factorise_normal_equations(design, mean, sparse.diags_array(precisions))
        estimate = solver.solve(design.T @ (mean * (log_mean - offset) + y - mean))
        step = offset + design @ estimate - log_mean
        log_mean += np.clip(step, -LONGEST_FALL, LONGEST_RISE)
        if np.abs(step).max() < TOLERANCE:
            break
    mean = np.maximum(np.exp(log_mean), 1e-12)

    # One unit effect and one period effect are redundant beside the intercept.
    degrees_of_freedom = len(y) - (design.shape[1] - 2)
    dispersion = 1.0
    if degrees_of_freedom > 0:
        dispersion = float(np.sum((y - mean) ** 2 / mean) / degrees_of_freedom)
    squared_residual_variance = np.mean(2 + 1 / np.maximum(mean, 0.01))
    standard_error = np.sqrt(squared_residual_variance / max(degrees_of_freedom, 1))

    unit_effects, time_effects, coefficients = np.split(estimate, [by_unit.shape[1], effect_count])
    return RoughFit(
        coefficients=coefficients,
        unit=unit_effects,
        time=time_effects,
        mean=mean,
        dispersion=dispersion,
        overdispersed=dispersion > 1 + max(LEAST_EXCESS, STANDARD_ERRORS * standard_error),
    )


def separating_directions(x: np.ndarray, is_positive: np.ndarray) -> np.ndarray:
    """Return the directions of the coefficients along which the Poisson likelihood has no maximum.

    Parameters
    ----------
    x : (row, coefficient) array
    is_positive : (row,) array of bool
        Whether each count is above zero.

    Returns
    -------
    (direction, coefficient) array
        Each direction leaves the means of the positive counts as they are. The first raises no other mean, and lowers
        as many as it can. The array is empty if there is no such direction.
    """
    null_space = linalg.null_space(np.linalg.qr(x[is_positive], mode="r"), rcond=1e-9).T
    no_directions = null_space[:0]
    if len(null_space) == 0:
        return no_directions

    # Minimise the total change in the zeros' log means, where each change lies between -1 and 0.
    changes = np.unique((x[~is_positive] @ null_space.T).round(9), axis=0)
    limits = np.repeat([0, 1], len(changes))
    solution = linprog(changes.sum(axis=0), A_ub=np.vstack([changes, -changes]), b_ub=limits, bounds=(None, None))
    if not solution.success or solution.fun > -1e-6:
        return no_directions

    best = solution.x @ null_space
    return best[None] if len(null_space) == 1 else np.vstack([best, null_space])
