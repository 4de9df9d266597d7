"""Slice sampling (Neal 2003, "Slice sampling") along given directions of the field.

These updates serve where the posterior is far from normal, as it is along a separation.
"""

import math
from typing import Any

from zoo.latent.observations import row_logp
from zoo.latent.sampler.data import Data, State
from zoo.latent.sampler.density import weights_at
from zoo.latent.sampler.design import design_times
from zoo.numerics import slices
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.sparse import Matrix, times
from zoo.numerics.vectors import add_scaled

# The width of a slice's first interval, in approximate conditional SDs.
WIDTH_IN_SDS = 4.0


@kernel
def update_along_lines(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make a slice update along each line in turn, and return the change in the log density."""
    density = data.density
    lines = data.lines
    weights = weights_at(density, state.theta)
    weight_index = density.prior.weight_index
    roots = times(density.prior.roots, state.field)
    predictor = design_times(density.design, state.field)
    add_scaled(predictor, 1.0, state.noise)

    change = 0.0
    for line in range(len(lines.information)):
        # Along the line, the log prior is a quadratic in the distance.
        prior_grad = 0.0
        prior_precision = 0.0
        changed_roots, root_changes = _row(lines.roots, line)
        for j, root in enumerate(changed_roots):
            weight = weights[weight_index[root]]
            prior_grad -= weight * root_changes[j] * roots[root]
            prior_precision += weight * root_changes[j] ** 2

        rows, row_changes = _row(lines.predictors, line)
        context = (density.observations, rows, row_changes, predictor, weights[-1], prior_grad, prior_precision)

        # The width does not depend on the current point of the line, which the slice update's validity requires.
        width = WIDTH_IN_SDS / math.sqrt(prior_precision + lines.information[line])
        distance, logp_change = _slice_update(0.0, width, context, rng)

        _add_row(state.field, distance, lines.field, line)
        _add_row(predictor, distance, lines.predictors, line)
        _add_row(roots, distance, lines.roots, line)
        change += logp_change
    return change


@kernel
def _logp_along_line(distance: float, context: Any) -> float:
    observations, rows, row_changes, predictor, row_precision, prior_grad, prior_precision = context
    logp = distance * (prior_grad - 0.5 * prior_precision * distance)
    for j, row in enumerate(rows):
        logp += row_logp(observations, row, predictor[row] + distance * row_changes[j], row_precision)
    return logp


_slice_update = kernel(slices.stepping_out(_logp_along_line))


@kernel
def _row(matrix: Matrix, row: int) -> tuple[Array, Array]:
    """Return the columns and the values of one row's entries."""
    first = matrix.starts[row]
    stop = matrix.starts[row + 1]
    return matrix.columns[first:stop], matrix.values[first:stop]


@kernel
def _add_row(target: Array, multiple: float, matrix: Matrix, row: int) -> None:
    columns, values = _row(matrix, row)
    for j, column in enumerate(columns):
        target[column] += multiple * values[j]
