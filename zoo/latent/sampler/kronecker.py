"""The precision (I + s R) kron K of a space-time interaction, in compiled code.

R is the graph's Laplacian and K is a banded precision in time. The interaction is the largest part of a field, so the
product is applied one factor at a time, with SIMD instructions, and is never formed.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics import quads
from zoo.numerics.jit import Array, kernel
from zoo.numerics.vectors import add_scaled, dot

# Basis vectors whose indices differ by this much are hardly coupled by K.
COUPLED_RANGE = 6

# How many periods of a product are computed at once. Three vector registers hide the latency of an addition.
STRIDE = 3 * quads.WIDTH

# The mean over time keeps at least this share of its precision when the other coordinates are integrated out.
LEAST_MARGINAL_SHARE = 0.02


class KroneckerPrecision(NamedTuple):
    """An interaction whose structure matrices are I kron each time matrix, followed by R kron each time matrix.

    A block without an interaction has no units and no time matrices.

    Attributes
    ----------
    first_element : int
        Where the interaction begins in the field.
    first_weight : int
        Where the weights of its structure matrices begin.
    neighbour_starts, neighbours : array of int
        The graph's adjacency matrix, in compressed rows.
    time_matrices : (matrix, period, period) array
    bandwidth : int
        How far from the diagonal the time matrices reach.
    """

    first_element: int
    first_weight: int
    neighbour_starts: Array
    neighbours: Array
    time_matrices: Array
    bandwidth: int


@kernel
def factors(interaction: KroneckerPrecision, weights: Array) -> tuple[Array, float]:
    """Return K and s at these weights."""
    time_matrices = interaction.time_matrices
    count, periods, _ = time_matrices.shape
    first = interaction.first_weight
    time_precision = np.zeros((periods, periods))
    if count == 0:
        return time_precision, 0.0

    for k in range(count):
        for row in range(periods):
            for column in range(periods):
                time_precision[row, column] += weights[first + k] * time_matrices[k, row, column]
    return time_precision, weights[first + count] / weights[first]


@kernel
def multiply_series(matrix: Array, bandwidth: int, series: Array) -> Array:
    """Multiply each of some series, which lie end to end, by a banded square matrix.

    The result is a view of a longer array, so a SIMD load may read past its end.
    """
    periods = len(matrix)
    columns = np.zeros(periods * periods + STRIDE)
    for row in range(periods):
        for column in range(max(row - bandwidth, 0), min(row + bandwidth + 1, periods)):
            columns[column * periods + row] = matrix[row, column]

    # A stride may spill into the next series, whose own results then overwrite the spill.
    product = np.empty(len(series) + STRIDE)
    for start in range(0, len(series), periods):
        for row in range(0, periods, STRIDE):
            first = second = third = quads.full(0.0)
            for column in range(max(row - bandwidth, 0), min(row + STRIDE + bandwidth, periods)):
                value = quads.full(series[np.uint64(start + column)])
                top = column * periods + row
                first = first + value * quads.load(columns, top)
                second = second + value * quads.load(columns, top + quads.WIDTH)
                third = third + value * quads.load(columns, top + 2 * quads.WIDTH)
            quads.store(product, start + row, first)
            quads.store(product, start + row + quads.WIDTH, second)
            quads.store(product, start + row + 2 * quads.WIDTH, third)
    return product[: len(series)]


@kernel
def logp_adding_grad(
    interaction: KroneckerPrecision, time_precision: Array, smoothing: float, field: Array, grad: Array
) -> float:
    """Return -x' Q x / 2 for the interaction, given its factors K and s, and add its gradient to `grad`."""
    starts = interaction.neighbour_starts
    neighbours = interaction.neighbours
    periods = len(time_precision)
    units = len(starts) - 1
    size = units * periods
    values = field[interaction.first_element : interaction.first_element + size]

    in_time = multiply_series(time_precision, interaction.bandwidth, values)
    product = np.empty(size + quads.WIDTH)
    for unit in range(units):
        for period in range(0, periods, quads.WIDTH):
            here = quads.load(in_time, unit * periods + period)
            differences = quads.full(0.0)
            for edge in range(starts[unit], starts[unit + 1]):
                differences = differences + (here - quads.load(in_time, neighbours[edge] * periods + period))
            quads.store(product, unit * periods + period, here + quads.full(smoothing) * differences)

    add_scaled(grad[interaction.first_element :], -1.0, product[:size])
    return -0.5 * dot(values, product)


@kernel
def _bilinear_forms(time_precision: Array, bandwidth: int, basis: Array) -> Array:
    """Return B K B' for a basis B in rows. Only its first row and the upper band of coupled vectors are filled in."""
    periods = len(basis)
    multiplied = multiply_series(time_precision, bandwidth, basis.ravel())
    forms = np.empty((periods, periods))
    for j in range(periods):
        stop = periods if j == 0 else min(j + COUPLED_RANGE, periods)
        for k in range(j, stop):
            forms[j, k] = dot(basis[j], multiplied[k * periods :])
    return forms


@kernel
def diagonalise(time_precision: Array, bandwidth: int, rough_basis: Array) -> tuple[Array, Array]:
    """Improve a basis that roughly diagonalises K, by one pass of Jacobi rotations.

    Returns
    -------
    basis : (period, period) array
        The new basis, as rows. Its first vector, which is constant, is left as it is.
    diagonal : (period,) array
        K's diagonal in that basis. The first entry is the precision with the other coordinates integrated out.
    """
    periods = len(rough_basis)
    basis = rough_basis.copy()
    forms = _bilinear_forms(time_precision, bandwidth, rough_basis)
    for j in range(1, periods):
        for k in range(j + 1, min(j + COUPLED_RANGE, periods)):
            gap = forms[k, k] - forms[j, j]
            if gap != 0.0:
                _rotate_rows(basis, j, k, 0.5 * math.atan(2.0 * forms[j, k] / gap))

    forms = _bilinear_forms(time_precision, bandwidth, basis)
    diagonal = np.empty(periods)
    marginal = forms[0, 0]
    for j in range(1, periods):
        diagonal[j] = forms[j, j]
        marginal -= forms[0, j] ** 2 / forms[j, j]
    diagonal[0] = max(marginal, LEAST_MARGINAL_SHARE * forms[0, 0])
    return basis, diagonal


@kernel
def _rotate_rows(matrix: Array, j: int, k: int, angle: float) -> None:
    cos = math.cos(angle)
    sin = math.sin(angle)
    for column in range(matrix.shape[1]):
        upper = matrix[j, column]
        lower = matrix[k, column]
        matrix[j, column] = cos * upper - sin * lower
        matrix[k, column] = sin * upper + cos * lower
