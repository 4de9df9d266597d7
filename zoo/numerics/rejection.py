"""Gilks and Wild (1992), "Adaptive rejection sampling for Gibbs sampling": exact draws from a log-concave density.

The hull is a (5, CAPACITY) work array. Its rows are the points evaluated so far, in order; the log density
and its slope at each; the right end of each tangent's piece; and the pieces' running mass.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from zoo.numerics.jit import FIRST, kernel

type Tangent = Callable[[float, Any], tuple[float, float]]

CAPACITY, MOST_EVALUATIONS = 24, 5000
X, HEIGHT, SLOPE, END, MASS = range(5)


@kernel
def new_hull() -> np.ndarray:
    return np.empty((5, CAPACITY))


@kernel
def _insert(hull: np.ndarray, size: int, x: float, height: float, slope: float) -> int:
    """Add a tangent, and return the new size. Raises if it shows that the density is not log-concave."""
    place = 0
    while place < size and hull[X, place] < x:
        place += 1
    if place < size and hull[X, place] == x:
        return size
    for k in range(max(place - 1, 0), min(place + 1, size)):
        gap, rise = x - hull[X, k], height - hull[HEIGHT, k]
        rounding = 1e-9 * (1.0 + abs(height) + abs(hull[HEIGHT, k]) + (abs(slope) + abs(hull[SLOPE, k])) * abs(gap))
        if rise > hull[SLOPE, k] * gap + rounding or rise < slope * gap - rounding:
            raise ValueError("Adaptive rejection sampling met a density that is not log-concave.")
    for k in range(size, place, -1):
        hull[X, k], hull[HEIGHT, k], hull[SLOPE, k] = hull[X, k - 1], hull[HEIGHT, k - 1], hull[SLOPE, k - 1]
    hull[X, place], hull[HEIGHT, place], hull[SLOPE, place] = x, height, slope
    if size + 1 < CAPACITY:
        return size + 1
    # Full: drop the lower end, unless the mode lies between it and its neighbour.
    if hull[SLOPE, 1] > 0 and (hull[HEIGHT, 0] < hull[HEIGHT, size] or hull[SLOPE, size - 1] >= 0):
        for k in range(size):
            hull[X, k], hull[HEIGHT, k], hull[SLOPE, k] = hull[X, k + 1], hull[HEIGHT, k + 1], hull[SLOPE, k + 1]
    return size


@kernel
def _piece(hull: np.ndarray, k: int, lower: float) -> tuple[float, float, float]:
    """The higher end of tangent k's piece, the piece's width, and the tangent's height at that end."""
    left, right = lower if k == 0 else hull[END, k - 1], hull[END, k]
    end = right if hull[SLOPE, k] > 0 else left
    return end, right - left, hull[HEIGHT, k] + hull[SLOPE, k] * (end - hull[X, k])


@kernel
def _propose(hull: np.ndarray, size: int, lower: float, upper: float, u: float, v: float) -> tuple[float, float, float]:
    """A draw from the upper hull made of the uniforms u and v, with the upper hull and the squeeze there."""
    top, total = -np.inf, 0.0
    for k in range(size):
        hull[END, k] = upper
        if k < size - 1:
            gap, turn = hull[X, k + 1] - hull[X, k], hull[SLOPE, k] - hull[SLOPE, k + 1]
            meet = (hull[HEIGHT, k + 1] - hull[HEIGHT, k] - hull[SLOPE, k + 1] * gap) / turn if turn > 0 else gap / 2
            hull[END, k] = hull[X, k] + min(max(meet, 0.0), gap)
        top = max(top, _piece(hull, k, lower)[2])
    for k in range(size):
        (_, width, height), steep = _piece(hull, k, lower), abs(hull[SLOPE, k])
        total += math.exp(height - top) * (-math.expm1(-steep * width) / steep if steep > 0 else width)
        hull[MASS, k] = total
    k = 0
    while k < size - 1 and hull[MASS, k] <= u * total:
        k += 1
    (end, width, height), slope = _piece(hull, k, lower), hull[SLOPE, k]
    x = end + (math.log1p(v * math.expm1(-abs(slope) * width)) / slope if slope != 0 else v * width)
    squeeze, j = -np.inf, k if x >= hull[X, k] else k - 1
    if 0 <= j < size - 1:
        share = (x - hull[X, j]) / (hull[X, j + 1] - hull[X, j])
        squeeze = (1.0 - share) * hull[HEIGHT, j] + share * hull[HEIGHT, j + 1]
    return x, height + slope * (x - end), squeeze


def adaptive_rejection(f: Tangent) -> Callable[..., tuple[float, int]]:
    """`draw(guess, spread, lower, upper, arguments, hull, rng)`, which gives a draw and the evaluations it took.

    `f(x, arguments)` gives the log density and its slope. It must be finite at `guess`, which with `spread`
    roughly locates the mode and SD; they affect only the cost. The result is plain Python: wrap it in
    `zoo.numerics.jit.specialised` for a compiled f.
    """

    def draw(
        guess: float,
        spread: float,
        lower: float,
        upper: float,
        arguments: Any,
        hull: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[float, int]:
        size, reach, inside, overshot = FIRST, spread, guess, np.nan
        for evaluations in range(MOST_EVALUATIONS):
            level = np.inf
            if evaluations < 2:
                x = (
                    max(guess - spread, (guess + lower) / 2)
                    if evaluations == 0
                    else min(guess + spread, (guess + upper) / 2)
                )
            elif size == 0:
                x = guess
            elif not math.isnan(overshot):
                x = (overshot + hull[X, 0 if overshot < inside else size - 1]) / 2
            elif lower == -np.inf and hull[SLOPE, 0] <= 0:
                x, reach = hull[X, 0] - reach, 3 * reach
            elif upper == np.inf and hull[SLOPE, size - 1] >= 0:
                x, reach = hull[X, size - 1] + reach, 3 * reach
            else:
                x, envelope, squeeze = _propose(hull, size, lower, upper, rng.random(), rng.random())
                level = envelope - rng.standard_exponential()
                if level <= squeeze:
                    return x, evaluations
                if not lower < x < upper:  # rounded onto a bound, under a tangent that climbs steeply to it
                    x, level = (x + (hull[X, 0] if x <= lower else hull[X, size - 1])) / 2, np.inf
            height, slope = f(x, arguments)
            if math.isfinite(height) and math.isfinite(slope):
                size, inside = _insert(hull, size, x, height, slope), x  # even if x is accepted: it checks the hull
                overshot = np.nan
            else:  # the density is zero here, and so beyond
                lower, upper = (x, upper) if x < inside else (lower, x)
                overshot = x
            if level <= height:
                return x, evaluations + 1
        raise ValueError("Adaptive rejection sampling found no mode: the density is not finite or has no finite mass.")

    return draw
