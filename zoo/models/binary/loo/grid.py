"""Leave-one-out densities for random intercepts alone, by the quadrature of `zoo.models.binary.quadrature`."""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.base import Draws
from zoo.models.binary import quadrature, results
from zoo.models.binary.cells import Cells, Counts
from zoo.models.binary.data import Outcomes
from zoo.models.binary.link_function import Link, log_likelihood_of
from zoo.models.binary.mixture import mixture_sd
from zoo.models.binary.quadrature import Grid, Quadrature
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.records import as_record
from zoo.numerics.vectors import add_scaled, copy_into, dot, pick_category, sum_of

# A cluster's likelihood is tabulated down to exp(-200), so it may be divided only by a probability well above that.
SMALLEST_LOG_DIVISOR = -150.0


class LeftOut(NamedTuple):
    """Rows given the other rows of their clusters, as (draw, row)."""

    log_density: Array
    eta: Array  # A draw of the linear predictor. It has no columns unless uniform numbers were given.


class _Cases(NamedTuple):
    """The distinct problems among some rows, in order of cluster. Rows of one case have the same density."""

    cluster: Array  # The first cluster of the row's pattern.
    design_row: Array
    events: Array
    non_events: Array
    rows: Array  # The rows that need a draw of their predictor, in order of case.
    row_starts: Array  # (case + 1,): each case's first place in `rows`


class _MixtureDraws(NamedTuple):
    beta: Array
    weight: Array
    mean: Array
    variance: Array


def by_quadrature(
    outcomes: Outcomes,
    link: Link,
    cells: Cells,
    counts: Counts,
    plan: Quadrature,
    draws: Draws,
    rows: slice,
    uniforms: Array | None,
) -> LeftOut:
    """Return the leave-one-out densities of some rows, and with `uniforms` of shape (draw, row) their predictors.

    A cluster that is too large for the grid pins its level down, so its rows are scored given that level.
    """
    unit = outcomes.unit[rows]
    y = outcomes.y[rows]
    trials = outcomes.trials[rows]
    n_draws = len(draws["beta_std"])
    needs_eta = uniforms is not None
    if uniforms is None:
        uniforms = np.empty((n_draws, 0))

    log_density = np.empty((n_draws, len(unit)))
    eta = np.empty(uniforms.shape)

    is_large = ~plan.resolves_cluster[unit]
    if is_large.any():
        x = outcomes.distinct_x[outcomes.design_row[rows][is_large]]
        given_level = results.cluster_predictors(outcomes, draws, x, unit[is_large])
        log_density[:, is_large] = log_likelihood_of(link, y[is_large], (trials - y)[is_large], given_level)
        if needs_eta:
            eta[:, is_large] = given_level

    small = np.flatnonzero(~is_large)
    if len(small):
        first_of_pattern = np.empty(len(outcomes.units), dtype=np.int64)
        first_members = counts.members[counts.pattern_starts[:-1]]
        first_of_pattern[counts.members] = np.repeat(first_members, np.diff(counts.pattern_starts))
        design_row = cells.design_row[cells.cell_of_row[rows]]
        keys = np.column_stack([first_of_pattern[unit], design_row, y, trials - y])[small].astype(np.int64)
        distinct_keys, case = np.unique(keys, axis=0, return_inverse=True)

        rows_per_case = np.bincount(case) if needs_eta else np.zeros(len(distinct_keys), dtype=np.int64)
        cases = _Cases._make(
            [*distinct_keys.T.copy(), small[np.argsort(case, kind="stable")], np.r_[0, rows_per_case.cumsum()]]
        )
        mixture = (draws["beta_std"], results.weights_of(draws), draws["component_mean"], draws["component_variance"])
        mixture_draws = _MixtureDraws(*map(np.ascontiguousarray, mixture))
        reciprocals = np.exp(-np.maximum(plan.grid.log_probabilities, SMALLEST_LOG_DIVISOR))
        by_case = _score_cases(plan.grid, reciprocals, cells, counts, cases, mixture_draws, uniforms, eta)
        log_density[:, small] = by_case[:, case]

    return LeftOut(quadrature.log_binomial_coefficient(trials, y) + log_density, eta)


@kernel
def _prior_on_best_grid(
    widest: Grid, intercept: float, weight: Array, mean: Array, variance: Array
) -> tuple[Grid, Array]:
    """Return the grid that suits a mixture, and the mixture's probability of each node."""
    zoom = round(quadrature.best_zoom(widest, mixture_sd(weight, mean, variance)))
    grid = quadrature.zoomed(widest, zoom, intercept + dot(weight, mean))
    smallest_variance = (grid.spacing / 2) ** 2  # A component must not slip between the nodes.

    prior = np.zeros(grid.size)
    component = np.empty(grid.size)
    for k in range(len(weight)):
        quadrature.node_masses(component, grid, intercept + mean[k], max(variance[k], smallest_variance))
        add_scaled(prior, weight[k], component)
    return grid, prior


@inlined
def _log_sum_without_trial(grid: Grid, reciprocals: Array, outcome: int, shift: float, joint: Array) -> float:
    """Return the log of the sum of `joint` divided by one trial's probability, which needs no exponentials.

    The result is nan if that probability is too small at one end of the grid.
    """
    lowest, highest = quadrature.column_range(grid)
    first, fraction, remainder = quadrature.locate(shift * (1.0 / grid.spacing) + grid.first_column, lowest, highest)
    last = first + grid.size
    table = grid.log_probabilities
    if min(table[outcome, fraction, first], table[outcome, fraction + 1, last - 1]) < SMALLEST_LOG_DIVISOR:
        return np.nan

    lower = dot(joint, reciprocals[outcome, fraction, first:last])
    upper = dot(joint, reciprocals[outcome, fraction + 1, first:last])
    return (1.0 - remainder) * math.log(lower) + remainder * math.log(upper)


@kernel
def _score_cases(
    widest: Grid,
    reciprocals: Array,
    cells: Cells,
    counts: Counts,
    cases: _Cases,
    draws: _MixtureDraws,
    uniforms: Array,
    eta: Array,
) -> Array:
    """Return the log densities as (draw, case), without binomial coefficients, and fill the cases' rows of `eta`."""
    widest_record = as_record(widest)
    cells_record = as_record(cells)
    counts_record = as_record(counts)
    log_density = np.empty((len(draws.beta), len(cases.cluster)))
    shifts = np.empty(len(cells.distinct_x))
    log_likelihood = np.empty(widest.size)
    joint = np.empty(widest.size)
    others = np.empty(widest.size)
    log_scale = 0.0
    log_total = 0.0

    for draw in range(len(draws.beta)):
        beta = draws.beta[draw]
        grid, prior = _prior_on_best_grid(
            widest_record, beta[0], draws.weight[draw], draws.mean[draw], draws.variance[draw]
        )

        for case in range(len(cases.cluster)):
            cluster = cases.cluster[case]
            if case == 0 or cluster != cases.cluster[case - 1]:
                # The joint density of the level and all the cluster's rows is `joint` times exp(`log_scale`).
                for row in cells.design_row[cells.starts[cluster] : cells.starts[cluster + 1]]:
                    shifts[row] = dot(cells.distinct_x[row], beta) - beta[0]
                quadrature.cluster_log_likelihood(log_likelihood, grid, cells_record, counts_record, shifts, cluster)
                copy_into(joint, log_likelihood)
                log_scale = quadrature.exponentiate_scaled(joint)
                for node in range(len(joint)):
                    joint[node] *= prior[node]
                log_total = math.log(sum_of(joint))

            events = cases.events[case]
            non_events = cases.non_events[case]
            shift = shifts[cases.design_row[case]]
            first_row = cases.row_starts[case]
            end_row = cases.row_starts[case + 1]

            case_log_density = np.nan
            if events + non_events == 1:
                # One trial has a shortcut. Its number of events, 0 or 1, is also its position among the outcomes.
                case_log_density = log_total - _log_sum_without_trial(grid, reciprocals, events, shift, joint)

            if math.isnan(case_log_density) or first_row < end_row:
                copy_into(others, log_likelihood)
                quadrature.add_cell(others, grid, -1.0 * events, -1.0 * non_events, shift)
                others_log_scale = quadrature.exponentiate_scaled(others)
                for node in range(len(others)):
                    others[node] *= prior[node]

                # A value from the shortcut stays, so that a density does not depend on whether predictors are drawn.
                if math.isnan(case_log_density):
                    case_log_density = log_scale + log_total - others_log_scale - math.log(sum_of(others))
                for place in range(first_row, end_row):
                    row = cases.rows[place]
                    eta[draw, row] = grid.first_node + grid.spacing * pick_category(others, uniforms[draw, row]) + shift

            log_density[draw, case] = case_log_density
    return log_density
