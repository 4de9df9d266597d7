"""What the compiled moves read and write."""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics.jit import kernel, leaf
from zoo.numerics.normal import dot


class Data(NamedTuple):
    y: np.ndarray
    log_exposure: np.ndarray
    x: np.ndarray  # (row, coefficient); the first coefficient is the appendix's alpha, and each other a tau
    unit: np.ndarray
    time: np.ndarray
    weight: np.ndarray  # a fixed guess at each row's mean, which shapes proposals and nothing else
    lines: np.ndarray  # the directions in which the coefficients are drawn by adaptive rejection
    carry_means: bool  # whether their prior means move along those lines too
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
    x, coefficient, cell, log_mean = d.x, s.coefficient, s.cell_effect, s.log_mean
    for c in range(len(log_mean)):
        total = d.log_exposure[c] + s.unit_level[d.unit[c]] + s.time_level[d.time[c]] + (cell[c] if len(cell) else 0.0)
        for j in range(len(coefficient)):
            total += x[c, j] * coefficient[j]
        log_mean[c], s.mean[c] = total, math.exp(total)


@leaf
def squares(values: np.ndarray, mean: float) -> float:
    total = 0.0
    for value in values:
        total += (value - mean) ** 2
    return total


@leaf
def log_density(d: Data, s: State) -> float:
    """The log density of the data, the terms and the coefficients' means, given the rest."""
    total = dot(d.y, s.log_mean) - 0.5 * s.cell_precision[0] * dot(s.cell_effect, s.cell_effect)
    for mean in s.mean:
        total -= mean
    total -= 0.5 * s.unit_precision[0] * squares(s.unit_level, s.unit_mean[0])
    total -= 0.5 * s.time_precision[0] * squares(s.time_level, s.time_mean[0])
    for j, mean in enumerate(s.coefficient_mean):
        total -= 0.5 * (s.coefficient_precision[j] * (s.coefficient[j] - mean) ** 2 + mean**2 / d.mean_variance)
    return total


@leaf
def following(d: Data, s: State, j: int) -> float:
    """How far a coefficient's prior mean follows it: the slope of that mean's conditional expectation."""
    return s.coefficient_precision[j] / (s.coefficient_precision[j] + 1.0 / d.mean_variance)
