"""Directions of the coefficients along which the likelihood only rises (Albert and Anderson 1984)."""

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit


def separating_directions(x: np.ndarray, events: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Rows d with x d >= 0 wherever there is an event and x d <= 0 wherever there is a non-event.

    Each covariate that separates alone gives one. A combination is sought only if none does.
    """
    yes, no, found = events > 0, events < trials, []
    for j in range(1, x.shape[1]):
        for sign in (1.0, -1.0):
            low, high = (sign * x[no, j]).max(), (sign * x[yes, j]).min()
            if low <= high:
                found.append(np.eye(x.shape[1])[[0, j]].T @ [-(low + high) / 2, sign])
    if not found and _diverges(x, events, trials):
        signed = np.vstack([x[yes], -x[no]])
        if (direction := _combination(signed, np.ones(x.shape[1], dtype=bool))) is not None:
            for j in np.argsort(np.abs(direction[1:])) + 1:  # leave out the covariates that it can do without
                allowed = (direction != 0) | (np.arange(x.shape[1]) == 0)
                if allowed[j] and (fewer := _combination(signed, allowed & (np.arange(x.shape[1]) != j))) is not None:
                    direction = fewer
            found.append(direction / np.abs(direction[1:]).max())
    return np.array(found).reshape(-1, x.shape[1])


def _combination(signed: np.ndarray, allowed: np.ndarray) -> np.ndarray | None:
    """The d of least total size with signed d >= 0 and a mean gain of 1, if there is one. It is d+ less d-."""
    sides, cost = np.hstack([signed, -signed]), np.tile(np.r_[1e-6, np.ones(len(allowed) - 1)], 2)
    bounds = [(0, None if free else 0) for free in np.tile(allowed, 2)]
    best = linprog(cost, -sides, np.zeros(len(sides)), sides.mean(axis=0)[None], [1.0], bounds)
    return np.subtract(*best.x.reshape(2, -1)) if best.success else None


def _diverges(x: np.ndarray, events: np.ndarray, trials: np.ndarray) -> bool:
    """Whether Newton's method for a logistic regression fails to settle, which is quicker to learn."""
    beta = np.zeros(x.shape[1])
    for _ in range(15):
        p = expit(x @ beta)
        step = np.linalg.lstsq((x.T * (trials * p * (1 - p))) @ x, x.T @ (events - trials * p))[0]
        beta += step
        if np.abs(step).max() < 1e-4:
            return False
    return True
