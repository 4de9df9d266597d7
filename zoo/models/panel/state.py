"""What the compiled moves read and write."""

from typing import NamedTuple

import numpy as np

from zoo.numerics.elementary import exp
from zoo.numerics.jit import kernel, leaf
from zoo.numerics.normal import add, dot, total_of


class Data(NamedTuple):
    y: np.ndarray
    log_exposure: np.ndarray
    x: np.ndarray  # (row, coefficient); the first coefficient is the appendix's alpha, and each other a tau
    columns: np.ndarray  # x, transposed
    unit: np.ndarray  # this and `time` are unsigned, which spares Numba a test
    time: np.ndarray
    weight: np.ndarray  # a fixed guess at each row's mean, which shapes proposals and nothing else
    products: tuple[np.ndarray, np.ndarray, np.ndarray]  # `moves.products` of those weights
    lines: np.ndarray  # the directions in which the coefficients are drawn by adaptive rejection
    gibbs: bool  # whether their prior means move along those lines too, and an effect may skip the hull
    mean_variance: float
    precision_shape: float
    precision_rate: float


class State(NamedTuple):
    """Each kind of term with its means and precisions, and what every move keeps true to them.

    `cell_effect` is empty without overdispersion.
    """

    coefficient: np.ndarray
    coefficient_mean: np.ndarray
    coefficient_precision: np.ndarray
    unit_level: np.ndarray
    unit_mean: np.ndarray
    unit_precision: np.ndarray
    time_level: np.ndarray
    time_mean: np.ndarray
    time_precision: np.ndarray
    cell_effect: np.ndarray
    cell_precision: np.ndarray
    log_mean: np.ndarray
    mean: np.ndarray


@kernel
def refresh(d: Data, s: State) -> None:
    """Bring the rows' means up to date. The terms are added first, since each alone may be in the hundreds."""
    log_mean = s.log_mean
    for c in range(len(log_mean)):
        log_mean[c] = d.log_exposure[c] + s.unit_level[d.unit[c]] + s.time_level[d.time[c]]
    add(1.0, s.cell_effect, log_mean)
    for j, coefficient in enumerate(s.coefficient):
        add(coefficient, d.columns[j], log_mean)
    _exponentiate(log_mean, s.mean)


@leaf
def _exponentiate(logs: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(logs)):
        out[c] = exp(logs[c])


@leaf
def squares(values: np.ndarray, mean: float) -> float:
    total = 0.0
    for value in values:
        total += (value - mean) ** 2
    return total


@leaf
def log_density(d: Data, s: State) -> float:
    """The log density of the data, the terms and the coefficients' means, given the rest."""
    total = dot(d.y, s.log_mean) - total_of(s.mean) - 0.5 * s.cell_precision[0] * dot(s.cell_effect, s.cell_effect)
    total -= 0.5 * s.unit_precision[0] * squares(s.unit_level, s.unit_mean[0])
    total -= 0.5 * s.time_precision[0] * squares(s.time_level, s.time_mean[0])
    for j, mean in enumerate(s.coefficient_mean):
        total -= 0.5 * (s.coefficient_precision[j] * (s.coefficient[j] - mean) ** 2 + mean**2 / d.mean_variance)
    return total


@leaf
def following(d: Data, s: State, j: int) -> float:
    """How far a coefficient's prior mean follows it: the slope of that mean's conditional expectation."""
    return s.coefficient_precision[j] / (s.coefficient_precision[j] + 1.0 / d.mean_variance)
