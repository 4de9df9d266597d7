"""What the appendix has no steps for: the missing values and the mean.

Dropout is integrated out, since a subject's likelihood is a product of regressions that stops at its last visit. Gaps
before the last visit are imputed at the start of each sweep (data augmentation; Tanner and Wong 1987).

A subject of group m has the mean B c_m + X beta, and T_m (y - B c_m - X beta) are its independent innovations. So the
coefficients c_m and beta have the normal conditionals of a weighted regression.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zoo.models.covariance.paper.conditionals import NormalRows, PartlyKnownRows
from zoo.models.covariance.paper.notation import CROSS_PRODUCTS, Notation
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compound import Sweeps

# The key of the (subject, time) scaled response with its gaps imputed, among the values during a sweep.
COMPLETED = "completed_response"


class Subjects:
    """Which group each subject is in, and when it was in the study.

    Attributes
    ----------
    is_present : (subject, time) array
        Whether the subject has not dropped out.
    is_member : (group, subject) array
    with_gaps : array
        The subjects who have gaps.
    is_gap : (subject with gaps, time) array
    """

    def __init__(self, paper: Notation) -> None:
        self.paper = paper
        self.visits = visits = paper.layout.visits
        self.is_present = visits.last[:, None] >= np.arange(visits.n_times)
        self.is_member = np.equal.outer(np.arange(len(visits.groups)), visits.group).astype(float)
        self.with_gaps = np.flatnonzero(visits.is_gap.any(axis=1))
        self.is_gap = visits.is_gap[self.with_gaps]

    def mean(self, values: Values) -> np.ndarray:
        """Return each subject's mean on the scaled data, as (subject, time)."""
        visits = self.visits
        if not visits.has_mean:
            return np.zeros(visits.y.shape)
        mean = (values["mean_coefficient"] @ visits.basis.T)[visits.group]
        if "covariate_coefficient" in values:
            mean += visits.covariates.x @ values["covariate_coefficient"]
        return mean

    def sum_by_group(self, terms: np.ndarray) -> np.ndarray:
        """Add up (subject, time, ...) terms over each group's subjects who are present at that time."""
        return np.einsum("mi,it,it...->mt...", self.is_member, self.is_present, terms)

    def cross_products(self, residuals: np.ndarray) -> np.ndarray:
        """Return S[m, t], as (group, time, time, time)."""
        n_times = self.visits.n_times
        S = np.empty((len(self.is_member), n_times, n_times, n_times))
        for m in range(len(S)):
            members = self.visits.group == m
            present_residuals = self.is_present[members].T[:, :, None] * residuals[members]
            S[m] = residuals[members].T @ present_residuals
        return S


def gaps_conditional(subjects: Subjects, values: Values) -> PartlyKnownRows:
    """The gaps given the observed values. Up to its last visit, a subject has the precision T' diag(1 / gamma) T."""
    rows = subjects.with_gaps
    group = subjects.visits.group[rows]
    T = subjects.paper.T(values)[group]
    weights = subjects.is_present[rows] / subjects.paper.gamma(values)[group]

    precision = T.mT @ (weights[..., None] * T)
    return PartlyKnownRows(values[COMPLETED][rows], subjects.is_gap, subjects.mean(values)[rows], precision)


def _normal_equations(subjects: Subjects, values: Values, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each c_m's precision, its linear terms for (subject, time, column) responses, and their innovations."""
    paper = subjects.paper
    basis = subjects.visits.basis
    T = paper.T(values)
    innovations = T[subjects.visits.group] @ columns
    TB = T @ basis
    weighted_TB = TB / paper.gamma(values)[..., None]

    precision = weighted_TB.mT @ (paper.n[..., None] * TB) + np.eye(basis.shape[1]) / paper.prior["mean_sd"] ** 2
    return precision, weighted_TB.mT @ subjects.sum_by_group(innovations), innovations


def group_means_conditional(subjects: Subjects, values: Values) -> NormalRows:
    """Each group's c_m given beta: the regression of T (y - X beta) on T B, with weights 1 / gamma."""
    y = values[COMPLETED]
    if "covariate_coefficient" in values:
        y = y - subjects.visits.covariates.x @ values["covariate_coefficient"]
    precision, linear, _ = _normal_equations(subjects, values, y[..., None])
    return NormalRows(precision, linear[..., 0])


def covariates_marginal(subjects: Subjects, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The precision and linear term of beta with every c_m integrated out, which is a Schur complement."""
    paper = subjects.paper
    x_and_y = np.dstack([subjects.visits.covariates.x, values[COMPLETED]])
    precision, linear, innovations = _normal_equations(subjects, values, x_and_y)
    weights = subjects.is_present / paper.gamma(values)[subjects.visits.group]

    products = np.einsum("it,ita,itb->ab", weights, innovations, innovations)
    products -= (linear.mT @ np.linalg.solve(precision, linear)).sum(axis=0)
    prior_precision = np.eye(len(products) - 1) / paper.prior["mean_sd"] ** 2
    return products[:-1, :-1] + prior_precision, products[:-1, -1]


class ImputingSweep(Sweeps):
    """Imputes the gaps, and then runs steps that read the completed data among their values.

    The gaps are not variables of the `pm.Model`, so they live only within this step. The cross-products are computed
    once, so any step that changes the mean must come after every step that reads them.

    Parameters
    ----------
    subjects : Subjects
    parts : sequence of Step
    **kwargs
        Passed to `Step`.
    """

    def __init__(self, subjects: Subjects, parts: Sequence[Step], **kwargs: Any) -> None:
        super().__init__(parts, **kwargs)
        self.subjects = subjects

    def update(self, values: Values) -> Values:
        return super().update(self._completed(values))

    def probe(self, values: Values) -> tuple[Values, float]:
        # The observed values' density is the completed data's, divided by that of the gaps given the observed values.
        before = self._completed(values)
        moved, change = super().probe(before)
        return moved, change + self._gaps_log_density(before) - self._gaps_log_density(before | moved)

    def _completed(self, values: Values) -> Values:
        subjects = self.subjects
        y = subjects.visits.scaled_y
        values = values | {COMPLETED: y}
        if len(subjects.with_gaps):
            y[subjects.with_gaps] = gaps_conditional(subjects, values).draw(self.rng)
        values[CROSS_PRODUCTS] = subjects.cross_products(y - subjects.mean(values))
        return values

    def _gaps_log_density(self, values: Values) -> float:
        return gaps_conditional(self.subjects, values).log_density(values[COMPLETED][self.subjects.with_gaps])
