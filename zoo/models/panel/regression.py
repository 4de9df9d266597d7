"""Classical estimates beside the posterior: fixed effects with clustered errors, and contrasts for the checks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.special import ndtri

from zoo.latent.terms import indicators
from zoo.models.content import LEVEL, named
from zoo.models.panel.data import Counts

Z = ndtri((1 + LEVEL) / 2)
UNKNOWN = 30.0  # a standard error on the log scale that says nothing
RIDGE = 1e-7  # the precision of a fixed effect, which only keeps the equations solvable


def _solver(design: Any, weights: np.ndarray, prior: Any) -> Any:
    """With errors first and units next, there is little fill."""
    precision = sparse.csc_array(design.T @ sparse.diags_array(weights) @ design + prior)
    return splu(precision, permc_spec="NATURAL", diag_pivot_thresh=0)


def _informative(counts: Counts) -> np.ndarray:
    """The rows whose unit and period each have another row, and a count above zero."""
    kept, size = np.ones(len(counts.y), bool), -1
    while kept.sum() != size:
        size = kept.sum()
        for index in (counts.unit, counts.time):
            kept &= ((np.bincount(index, kept * counts.y) > 0) & (np.bincount(index, kept) > 1))[index]
    return kept


def _dummies(unit: np.ndarray, time: np.ndarray) -> sparse.csr_array:
    """For every unit, and every period but one in each set of periods that units connect."""
    by_unit, by_time = (indicators(index, index.max() + 1) for index in (unit, time))
    links = by_unit.T @ by_time
    base = np.unique(connected_components(links.T @ links)[1], return_index=True)[1]
    return sparse.hstack([by_unit, by_time[:, np.setdiff1d(np.arange(time.max() + 1), base)]], format="csr")


def _within(dummies: Any, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What the units and periods leave of each column."""
    solver = _solver(dummies, weights, 1e-12 * sparse.eye_array(dummies.shape[1]))
    return columns - dummies @ solver.solve(dummies.T @ (weights[:, None] * columns))


def _identified(within: np.ndarray) -> np.ndarray:
    """The columns, of unit variance before, that neither the effects nor earlier columns explain."""
    kept: list[int] = []
    for j in range(within.shape[1]):
        if linalg.svdvals(within[:, [*kept, j]])[-1] > 1e-7 * np.sqrt(len(within)):
            kept.append(j)
    return np.array(kept, int)


def fixed_effects(counts: Counts) -> pd.DataFrame:
    """Poisson pseudo-maximum likelihood with a dummy for each unit and period, and errors clustered by unit.

    The small-sample factor is fixest's. A covariate that the dummies absorb, or whose estimate is infinite, has none.
    """
    estimate, se = np.full((2, counts.x.shape[1] - 1), np.nan)
    kept = _informative(counts)
    unit, time = (np.unique(index[kept], return_inverse=True)[1] for index in (counts.unit, counts.time))
    if (clusters := int(unit.max(initial=-1)) + 1) > 1:
        y, offset, x, dummies = counts.y[kept], np.log(counts.exposure[kept]), counts.x[kept, 1:], _dummies(unit, time)
        columns = _identified(_within(dummies, np.ones(len(y)), x))
        log_mean, found = np.log(counts.rough.mean[kept]), np.zeros(len(columns))
        for _ in range(60 * bool(len(columns))):
            mean = np.maximum(np.exp(log_mean), 1e-10)
            working = log_mean - offset + (y - mean) / mean
            left = _within(dummies, mean, np.column_stack([working, x[:, columns]]))
            bread = np.linalg.pinv(left[:, 1:].T @ (mean[:, None] * left[:, 1:]))
            before, found = found, bread @ left[:, 1:].T @ (mean * left[:, 0])
            step = offset + working - (left[:, 0] - left[:, 1:] @ found) - log_mean
            log_mean = log_mean + np.clip(step, -5, 2)
            if np.abs(step * mean).max() < 1e-7 * max(y.max(), 1):
                scores = indicators(unit, clusters).T @ (left[:, 1:] * (y - mean)[:, None]) @ bread
                free = len(y) - len(columns) - (time.max() + 1)
                factor = clusters / (clusters - 1) * (len(y) - 1) / free if free > 0 else np.nan
                scale = np.where(np.abs(found - before) < 1e-3, counts.design.scale[1:][columns], np.nan)
                estimate[columns], se[columns] = found / scale, np.sqrt(factor * (scores**2).sum(axis=0)) / scale
                break
    bounds = named("effect", [estimate, estimate - Z * se, estimate + Z * se])
    return pd.DataFrame(
        {"covariate": counts.design.names[1:]} | bounds | {"se": se, "rows": kept.sum(), "units": clusters}
    )


class Working(NamedTuple):
    """The counts as normal measurements of their log rates, near a fit."""

    value: np.ndarray
    weight: np.ndarray
    errors: Any  # the design of persistent errors, with no column if there are none
    precision: Any  # and theirs


def contrasts(counts: Counts, working: Working, columns: Any, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Generalised least squares on the chosen `rows`, with fixed effects: the coefficients of the covariates
    and then of further `columns`, and their standard errors.

    Unless the errors persist, the clustered ones are taken where they are larger."""
    errors, weight = working.errors.shape[1], working.weight * rows
    fixed = sparse.hstack([_dummies(counts.unit, counts.time), sparse.csr_array(counts.x[:, 1:]), columns])
    design, size = sparse.hstack([working.errors, fixed], format="csr"), counts.x.shape[1] - 1 + columns.shape[1]
    prior = sparse.block_diag([working.precision, RIDGE * sparse.eye_array(fixed.shape[1])])
    solver = _solver(design, weight, prior)
    value = working.value - np.average(working.value, weights=weight)
    solution = solver.solve(design.T @ (weight * value))
    inverse = solver.solve(np.eye(design.shape[1], size, size - design.shape[1]))
    variance = np.diag(inverse[-size:])
    if not errors:
        residual = weight * (value - design @ solution)
        scores = indicators(counts.unit, len(counts.units)).T @ (design * residual[:, None]) @ inverse
        variance = np.maximum(variance, (scores**2).sum(axis=0))
    return solution[-size:], np.sqrt(variance)
