"""The check for a curve in a covariate that the formula takes as straight, or as too stiff a spline.

The residuals are regressed on cosines of the covariate's ranks, apart from what the fixed effects explain. The sum of
squares that the cosines explain is a score statistic, which is chi-squared if the formula is right.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from zoo.io.formulas.design import formula_columns, holds_labels
from zoo.io.formulas.mixed import LARGEST_BASIS, SMALLEST_BASIS
from zoo.io.tables.labels import in_formula
from zoo.models.base import Check
from zoo.models.glmm.checks.residuals import Level, Residuals
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.data.layouts import SmoothLayout

# The probability of a false alarm, over all the covariates.
FALSE_ALARM = 0.02

# A curve matters if it explains this share of the residuals' variance, beyond what chance would.
LEAST_SHARE = 0.01

# The number of cosines for a straight line. A spline is tried against twice its own size.
COSINES = 5

# The regression has at most this many rows, which are evenly spaced.
MOST_ROWS = 50_000

# A cosine with less than this share of its length outside the fixed effects adds nothing to them.
SPANNED = 1e-6


class _Candidate(NamedTuple):
    name: str
    values: np.ndarray
    cosines: int
    remedy: str


class _Curve(NamedTuple):
    candidate: _Candidate
    share: float
    p_value: float
    level: Level


def curvature(residuals: Residuals) -> Check | None:
    """Look for a curve in each covariate, among the rows and among any groups that share the covariate's value."""
    curves = []
    for candidate in _candidates(residuals.data):
        for level in residuals.levels:
            curve = _curve(candidate, level, residuals.data.x)
            if curve is not None:
                curves.append(curve)
    if not curves:
        return None

    failures = [curve for curve in curves if curve.share > LEAST_SHARE and curve.p_value < FALSE_ALARM / len(curves)]
    worst = min(failures or curves, key=lambda curve: curve.p_value)
    whose = "the residuals" if worst.level.factor is None else f"the effects of {worst.level.factor.name}"
    finding = (
        f"Extra curvature in {worst.candidate.name} would explain {max(worst.share, 0):.1%} of the variance of {whose}"
    )
    if failures:
        return Check(
            "curvature",
            False,
            f"{finding}, so the formula has the wrong shape for that covariate's effect.",
            worst.candidate.remedy,
        )
    reason = "which may be chance" if worst.share > LEAST_SHARE else "which is too little to matter"
    return Check("curvature", True, f"{finding}, {reason}.")


def _candidates(data: MixedData) -> Iterator[_Candidate]:
    smoothed = []
    for layout in data.layouts:
        if isinstance(layout, SmoothLayout):
            variable = layout.term.variable
            smoothed += variable.columns
            values = layout.variable.values(data.rows)
            larger = min(3 * layout.size, len(np.unique(values)), LARGEST_BASIS)
            if larger > layout.size:
                remedy = f"Use a more flexible spline: s({variable.text}, k={larger})."
                yield _Candidate(variable.label, values, 2 * layout.size, remedy)

    covariates = data.rows.covariates
    for name in formula_columns(data.design.formula):
        if name in smoothed or holds_labels(covariates, name, data.covariates):
            continue
        function = "s" if covariates[name].nunique() >= SMALLEST_BASIS else "C"
        remedy = f"Write {function}({in_formula(name)}) in place of the formula's own term in {name}."
        yield _Candidate(name, covariates[name].to_numpy(), COSINES, remedy)


def _curve(candidate: _Candidate, level: Level, x: np.ndarray) -> _Curve | None:
    values = level.by_member(candidate.values)
    if values is None:
        return None
    kept = slice(None, None, math.ceil(len(values) / MOST_ROWS))
    values = values[kept]
    weight = level.weight[kept, None]
    observed = level.values[:, kept]

    shared_columns = [column for column in map(level.by_member, x.T) if column is not None]
    fixed = linalg.orth(np.column_stack(shared_columns)[kept] * weight)
    frequencies = np.arange(1, min(candidate.cosines + 1, len(np.unique(values))))
    cosines = weight * np.cos(np.pi * np.outer((stats.rankdata(values) - 0.5) / len(values), frequencies))
    directions, lengths, _ = np.linalg.svd(cosines - fixed @ (fixed.T @ cosines), full_matrices=False)
    directions = directions[:, lengths > SPANNED * np.linalg.norm(weight)]

    n_directions = directions.shape[1]
    if n_directions == 0 or len(values) < 2 * n_directions:
        return None

    # Overdispersion would inflate the statistic, and has a check of its own.
    explained = np.sum((observed @ directions) ** 2, axis=1)
    unexplained = (np.sum(observed**2, axis=1) - explained) / (len(values) - n_directions)
    statistic = np.mean(explained / np.maximum(unexplained, 1.0))
    share = (statistic - n_directions) / len(values)
    return _Curve(candidate, min(share, 1.0), stats.chi2.sf(statistic, n_directions), level)
