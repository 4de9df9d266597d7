"""Finding separation: directions of the coefficients along which the likelihood only rises.

See Albert and Anderson (1984), "On the existence of maximum likelihood estimates in logistic regression models".
"""

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

# Newton's method for a logistic regression converges within these limits unless the data are separated, or nearly.
NEWTON_STEPS = 15
NEWTON_TOLERANCE = 1e-4

# The linear programme seeks few and small coefficients, but any intercept will do.
INTERCEPT_COST = 1e-6


def separating_directions(x: np.ndarray, events: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Return directions d with x d >= 0 wherever there is an event, and x d <= 0 wherever there is a non-event.

    Each covariate that separates the outcomes by itself gives a direction. A combination is sought only if none does.

    Parameters
    ----------
    x : (row, coefficient) array
        The design, with the intercept first.
    events, trials : (row,) array

    Returns
    -------
    (direction, coefficient) array
    """
    event_x = x[events > 0]
    non_event_x = x[events < trials]

    directions = []
    for j in range(1, x.shape[1]):
        for sign in (1.0, -1.0):
            highest_non_event = (sign * non_event_x[:, j]).max()
            lowest_event = (sign * event_x[:, j]).min()
            if highest_non_event <= lowest_event:
                direction = np.zeros(x.shape[1])
                direction[0] = -(highest_non_event + lowest_event) / 2
                direction[j] = sign
                directions.append(direction)

    # Newton's method rules separation out far more quickly than the linear programme does.
    if not directions and _newton_diverges(x, events, trials):
        combination = _sparse_combination(np.vstack([event_x, -non_event_x]))
        if combination is not None:
            directions.append(combination)
    return np.array(directions).reshape(-1, x.shape[1])


def _newton_diverges(x: np.ndarray, events: np.ndarray, trials: np.ndarray) -> bool:
    beta = np.zeros(x.shape[1])
    for _ in range(NEWTON_STEPS):
        p = expit(x @ beta)
        information = (x.T * (trials * p * (1 - p))) @ x
        step = np.linalg.lstsq(information, x.T @ (events - trials * p))[0]
        beta += step
        if np.abs(step).max() < NEWTON_TOLERANCE:
            return False
    return True


def _sparse_combination(signed_x: np.ndarray) -> np.ndarray | None:
    """Return a separating direction, if there is one, without the covariates that it can do without."""
    direction = _solve_programme(signed_x, is_allowed=np.ones(signed_x.shape[1], dtype=bool))
    if direction is None:
        return None

    for j in np.argsort(np.abs(direction[1:])) + 1:
        if direction[j] == 0:
            continue
        is_allowed = direction != 0
        is_allowed[0] = True
        is_allowed[j] = False
        sparser = _solve_programme(signed_x, is_allowed)
        if sparser is not None:
            direction = sparser
    return direction / np.abs(direction[1:]).max()


def _solve_programme(signed_x: np.ndarray, is_allowed: np.ndarray) -> np.ndarray | None:
    """Return the d of least L1 norm for which `signed_x` d is never negative and has a mean of 1, if there is one."""
    # The unknowns are the positive part of d, and then its negative part.
    margins = np.hstack([signed_x, -signed_x])
    cost = np.r_[INTERCEPT_COST, np.ones(len(is_allowed) - 1)]
    solution = linprog(
        np.tile(cost, 2),
        A_ub=-margins,
        b_ub=np.zeros(len(margins)),
        A_eq=margins.mean(axis=0)[None],
        b_eq=[1.0],
        bounds=[(0, None if allowed else 0) for allowed in np.tile(is_allowed, 2)],
    )
    if not solution.success:
        return None

    positive_part, negative_part = solution.x.reshape(2, -1)
    return positive_part - negative_part
