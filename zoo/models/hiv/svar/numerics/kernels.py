"""The compiled arithmetic of the autoregression.

Cells are listed by area, then period. Area i has cells `starts[i]` to `starts[i + 1]`, and `gap[c]` counts
the periods since the area's previous cell, with 0 for its first. `r` is (Z - x' beta) / sqrt(q).
"""

import math

import numpy as np

from zoo.numerics.jit import inner, kernel, leaf
from zoo.numerics.normal import dot

# 1 - rho^2 underflows beyond |W| = 37. Areas with no data get there; a likelihood never lets the others.
SMALLEST = 1e-300


@leaf
def link(w: float, limit: float) -> tuple[float, float]:
    """rho = 2 Phi(w) - 1, and 1 - rho^2 as 4 Phi(w) Phi(-w), which keeps its digits as |rho| nears 1.
    Beyond `limit`, |w| has no more effect."""
    tail = math.erfc(min(abs(w), limit) / math.sqrt(2.0))
    return math.copysign(1.0 - tail, w), max(tail * (2.0 - tail), SMALLEST)


@leaf
def transition(rho: float, complement: float, gap: int) -> tuple[float, float]:
    """r has mean `slope` times the r of `gap` periods before, and variance sigma2 times `variance`.

    These are rho^gap and 1 + rho^2 + ... + rho^(2 gap - 2); with nothing before, 0 and 1 / (1 - rho^2).
    """
    if gap == 0:
        return 0.0, 1.0 / complement
    slope, variance = rho, 1.0
    for _ in range(gap - 1):
        variance += slope * slope
        slope *= rho
    return slope, variance


@kernel
def transitions(w: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`transition` for a (draw, cell) array of W and each cell's gap."""
    slope, variance = np.empty(w.shape), np.empty(w.shape)
    for s in range(w.shape[0]):
        for c in range(w.shape[1]):
            rho, complement = link(w[s, c], math.inf)
            slope[s, c], variance[s, c] = transition(rho, complement, gap[c])
    return slope, variance


@leaf
def area_terms(w: float, limit: float, r: np.ndarray, gap: np.ndarray, first: int, last: int) -> tuple[float, float]:
    """For the area with cells `first` to `last`: the sum of its log precisions, and of its squared innovations.

    Its log-likelihood is (log_precision - squares / sigma2 - cells log sigma2) / 2 and a constant.
    """
    if first == last:
        return 0.0, 0.0
    rho, complement = link(w, limit)
    squares, log_precision = complement * r[first] ** 2, math.log(complement)
    for c in range(first + 1, last):
        if gap[c] == 1:
            squares += (r[c] - rho * r[c - 1]) ** 2
        else:
            slope, variance = transition(rho, complement, gap[c])
            squares += (r[c] - slope * r[c - 1]) ** 2 / variance
            log_precision -= math.log(variance)
    return log_precision, squares


@inner
def all_terms(w: np.ndarray, limit: float, r: np.ndarray, starts: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """`area_terms` as an (area, 2) array."""
    terms = np.empty((len(w), 2))
    for i in range(len(w)):
        terms[i, 0], terms[i, 1] = area_terms(w[i], limit, r, gap, starts[i], starts[i + 1])
    return terms


@inner
def cross_products(columns: np.ndarray, w: np.ndarray, limit: float, starts: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """C' S^-1 C for a (k, cell) array of columns C, where sigma2 S is the covariance of r."""
    size, cells = columns.shape
    slope, scale, white, products = (np.empty(cells), np.empty(cells), np.empty((size, cells)), np.empty((size, size)))
    for i in range(len(w)):
        if starts[i] < starts[i + 1]:
            rho, complement = link(w[i], limit)
            for c in range(starts[i], starts[i + 1]):
                slope[c], variance = transition(rho, complement, gap[c])
                scale[c] = 1.0 if gap[c] == 1 else 1.0 / math.sqrt(variance)
    for j in range(size):
        white[j, 0] = scale[0] * columns[j, 0]
        for c in range(cells - 1):
            white[j, c + 1] = scale[c + 1] * (columns[j, c + 1] - slope[c + 1] * columns[j, c])
        for k in range(j + 1):
            products[j, k] = products[k, j] = dot(white[j], white[k])
    return products


@kernel
def simulate(noise: np.ndarray, w: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """The r whose innovations are `noise`, given each cell's W."""
    r = np.zeros(len(noise))
    for c in range(len(noise)):
        rho, complement = link(w[c], math.inf)
        slope, variance = transition(rho, complement, gap[c])
        r[c] = slope * r[c - 1] + math.sqrt(variance) * noise[c]
    return r
