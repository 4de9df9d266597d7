"""Classical estimates beside the posterior: two-way fixed effects, and least-squares contrasts for the checks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from zoo.latent.terms import indicators
from zoo.models.base import Draws, thinned
from zoo.models.content import named
from zoo.models.level import interval_level
from zoo.models.panel.data import PanelData
from zoo.models.panel.data.rough import LONGEST_FALL, LONGEST_RISE, factorise_normal_equations
from zoo.models.panel.terms import PanelTerms

# A standard error on the log scale that is this large says nothing.
UNINFORMATIVE_SE = 30.0

# The prior precisions of fixed effects, in the contrasts and when effects are partialled out. They only keep the
# equations solvable.
CONTRAST_RIDGE = 1e-7
DUMMY_RIDGE = 1e-12

# A standardised column is absorbed if the effects and the earlier columns leave it less than this SD.
ABSORBED_SD = 1e-7

# The fit has converged when no fitted count changes by this share of the largest count.
MOST_ITERATIONS = 60
TOLERANCE = 1e-7

# A coefficient that still moves by this much after that is on its way to infinity.
DIVERGING_STEP = 1e-3

# How many draws give the fitted means at which the counts are linearised.
WORKING_DRAWS = 100


def confidence_bounds(estimate: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Return the estimate and the ends of its normal confidence interval, as rows."""
    half_width = ndtri((1 + interval_level()) / 2) * se
    return np.array([estimate, estimate - half_width, estimate + half_width])


def fixed_effects(data: PanelData) -> pd.DataFrame:
    """Fit by Poisson pseudo-maximum likelihood, with a dummy for each unit and period and clustered errors.

    Returns
    -------
    DataFrame
        A row for each covariate, in the user's units. A covariate that the dummies absorb, or whose estimate is
        infinite, has nan. `rows`, `units` and `clusters` count those that were informative, and `treated_clusters`
        those in which the covariate changes. Without --cluster, each unit is a cluster.
    """
    rows = _informative_rows(data)
    cluster_count = len(np.unique(data.cluster[rows]))
    estimate = np.full(data.x.shape[1] - 1, np.nan)
    se = estimate.copy()
    if cluster_count > 1:
        estimate, se = _fit_fixed_effects(data, rows)

    scale = data.design.scale[1:]
    effects = named("effect", confidence_bounds(estimate / scale, se / scale))
    table = pd.DataFrame({"covariate": data.design.names[1:], **effects, "se": se / scale})
    return table.assign(
        rows=rows.sum(),
        units=len(np.unique(data.unit[rows])),
        clusters=cluster_count,
        treated_clusters=[data.count_changing_clusters(column) for column in data.x.T[1:]],
    )


def _informative_rows(data: PanelData) -> np.ndarray:
    """Return a mask of the rows whose unit and period each have another such row, and a count above zero."""
    kept = np.ones(len(data.y), bool)
    while True:
        before = kept.sum()
        for index in (data.unit, data.time):
            is_informative = (np.bincount(index, kept * data.y) > 0) & (np.bincount(index, kept) > 1)
            kept &= is_informative[index]
        if kept.sum() == before:
            return kept


def _fit_fixed_effects(data: PanelData, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised coefficients and their clustered errors, by iteratively reweighted least squares."""
    y = data.y[rows]
    offset = np.log(data.exposure[rows])
    _, unit = np.unique(data.unit[rows], return_inverse=True)
    _, time = np.unique(data.time[rows], return_inverse=True)
    dummies = _dummies(unit, time)

    all_estimates = np.full(data.x.shape[1] - 1, np.nan)
    all_errors = all_estimates.copy()
    identified = _identified_columns(_partial_out(dummies, np.ones(len(y)), data.x[rows, 1:]))
    if len(identified) == 0:
        return all_estimates, all_errors

    x = data.x[rows, 1:][:, identified]
    log_mean = np.log(data.rough.mean[rows])
    estimate = np.zeros(len(identified))
    for _ in range(MOST_ITERATIONS):
        mean = np.maximum(np.exp(log_mean), 1e-10)
        working_response = log_mean - offset + (y - mean) / mean
        within = _partial_out(dummies, mean, np.column_stack([working_response, x]))
        response_within = within[:, 0]
        x_within = within[:, 1:]

        bread = np.linalg.pinv(x_within.T @ (mean[:, None] * x_within))
        previous = estimate
        estimate = bread @ x_within.T @ (mean * response_within)
        residual = response_within - x_within @ estimate
        step = offset + working_response - residual - log_mean
        log_mean = log_mean + np.clip(step, -LONGEST_FALL, LONGEST_RISE)
        if np.abs(step * mean).max() < TOLERANCE * max(y.max(), 1):
            break
    else:
        return all_estimates, all_errors

    # The sandwich estimator, with fixest's small-sample factor.
    _, cluster = np.unique(data.cluster[rows], return_inverse=True)
    cluster_count = int(cluster.max()) + 1
    influence = indicators(cluster, cluster_count).T @ (x_within * (y - mean)[:, None]) @ bread
    degrees_of_freedom = len(y) - len(identified) - (time.max() + 1)
    correction = np.nan
    if degrees_of_freedom > 0:
        correction = cluster_count / (cluster_count - 1) * (len(y) - 1) / degrees_of_freedom

    is_finite = np.abs(estimate - previous) < DIVERGING_STEP
    all_estimates[identified] = np.where(is_finite, estimate, np.nan)
    all_errors[identified] = np.where(is_finite, np.sqrt(correction * (influence**2).sum(axis=0)), np.nan)
    return all_estimates, all_errors


def _dummies(unit: np.ndarray, time: np.ndarray) -> sparse.csr_array:
    """Return a dummy for every unit, and for every period but one in each set of periods that units connect."""
    by_unit = indicators(unit, unit.max() + 1)
    by_time = indicators(time, time.max() + 1)
    links = by_unit.T @ by_time
    _, component = connected_components(links.T @ links)
    _, reference_periods = np.unique(component, return_index=True)
    other_periods = np.setdiff1d(np.arange(time.max() + 1), reference_periods)
    return sparse.hstack([by_unit, by_time[:, other_periods]], format="csr")


def _partial_out(dummies: Any, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the residuals of each column's weighted regression on the dummies."""
    solver = factorise_normal_equations(dummies, weights, DUMMY_RIDGE * sparse.eye_array(dummies.shape[1]))
    return columns - dummies @ solver.solve(dummies.T @ (weights[:, None] * columns))


def _identified_columns(within: np.ndarray) -> np.ndarray:
    """Return the indices of the partialled-out columns that are neither zero nor explained by earlier ones."""
    identified: list[int] = []
    for j in range(within.shape[1]):
        smallest_singular_value = linalg.svdvals(within[:, [*identified, j]])[-1]
        if smallest_singular_value > ABSORBED_SD * np.sqrt(len(within)):
            identified.append(j)
    return np.array(identified, int)


class WorkingModel(NamedTuple):
    """The linear mixed model that approximates the counts near the fit.

    Attributes
    ----------
    response, weight : (row,) array
        The working response, on the scale of the log rate, and its precision.
    error_design, error_precision : sparse array
        The design and the prior precision of the units' and the clusters' persistent errors, which may be none.
    """

    response: np.ndarray
    weight: np.ndarray
    error_design: Any
    error_precision: Any


def working_model(terms: PanelTerms, draws: Draws) -> WorkingModel:
    """Linearise the counts at their posterior means, with the errors' hyperparameters at their medians."""
    data = terms.data
    mean = terms.fitted_rows.mean(thinned(draws, WORKING_DRAWS)).mean(axis=0).clip(1e-9)
    response = np.log(mean / data.exposure) + (data.y - mean) / mean

    variance = 1 / mean
    if terms.errors == "independent":
        variance += 1 / np.median(draws["cell_precision"])

    designs = [sparse.csr_array((len(mean), 0))]
    precisions = [sparse.csr_array((0, 0))]
    for errors in terms.error_series:
        medians = {parameter.name: np.median(draws[parameter.name]) for parameter in errors.hyperparameters}
        designs.append(errors.design)
        summands = [matrix.weight(medians) * (matrix.root.T @ matrix.root) for matrix in errors.structure_matrices]
        precisions.append(sum(summands))
    return WorkingModel(response, 1 / variance, sparse.hstack(designs), sparse.block_diag(precisions))


def least_squares(
    data: PanelData, working: WorkingModel, extra_columns: Any, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the working model by generalised least squares, with fixed effects of the units and the periods.

    Parameters
    ----------
    data : PanelData
    working : WorkingModel
    extra_columns : (row, column) sparse array
        Further regressors.
    rows : (row,) array of bool
        The rows to use.

    Returns
    -------
    estimate, se : array
        For the standardised covariates, followed by the further regressors. Unless the errors persist, a standard
        error that is clustered by unit is taken where it is the larger.
    """
    fixed = sparse.hstack([_dummies(data.unit, data.time), sparse.csr_array(data.x[:, 1:]), extra_columns])
    design = sparse.hstack([working.error_design, fixed], format="csr")
    prior = sparse.block_diag([working.error_precision, CONTRAST_RIDGE * sparse.eye_array(fixed.shape[1])])
    weight = np.where(rows, working.weight, 0.0)
    solver = factorise_normal_equations(design, weight, prior)

    response = working.response - np.average(working.response, weights=weight)
    solution = solver.solve(design.T @ (weight * response))

    # The wanted coefficients are the last ones, so only the last columns of the inverse are needed.
    count = data.x.shape[1] - 1 + extra_columns.shape[1]
    identity_columns = np.eye(design.shape[1], count, k=count - design.shape[1])
    inverse_columns = solver.solve(identity_columns)
    variance = np.diag(inverse_columns[-count:])
    if working.error_design.shape[1] == 0:
        scores = design * (weight * (response - design @ solution))[:, None]
        influence = indicators(data.unit, len(data.units)).T @ scores @ inverse_columns
        variance = np.maximum(variance, (influence**2).sum(axis=0))
    return solution[-count:], np.sqrt(variance)
