"""Exact draws from a log-concave density (Gilks and Wild 1992, "Adaptive rejection sampling for Gibbs sampling").

The tangents to the log density at the points evaluated so far form an upper hull, from which proposals are drawn. The
chords between those points form a lower hull, the squeeze, which accepts most proposals without another evaluation.

The hull is one work array with a column for each point, in order, and the rows that are named below.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from zoo.numerics.jit import FIRST, Array, Rng, kernel

type LogDensityAndGradient = Callable[[float, Any], tuple[float, float]]

CAPACITY = 24
MOST_EVALUATIONS = 5000

POINT = 0
LOGP = 1
GRAD = 2
PIECE_END = 3  # Where the next point's tangent takes over as the upper hull.
CUMULATIVE_MASS = 4  # Under the upper hull, up to the end of the piece.


@kernel
def new_hull() -> Array:
    """Return the work array for a draw. It can be used again for the next draw."""
    return np.empty((CUMULATIVE_MASS + 1, CAPACITY))


@kernel
def _copy_tangent(hull: Array, target: int, source: int) -> None:
    for row in range(GRAD + 1):
        hull[row, target] = hull[row, source]


@kernel
def _insert(hull: Array, size: int, x: float, logp: float, grad: float) -> int:
    """Add a tangent and return the hull's new size. Raise if the tangent shows that the density is not log-concave."""
    position = 0
    while position < size and hull[POINT, position] < x:
        position += 1
    if position < size and hull[POINT, position] == x:
        return size

    for neighbour in range(max(position - 1, 0), min(position + 1, size)):
        gap = x - hull[POINT, neighbour]
        rise = logp - hull[LOGP, neighbour]
        magnitude = abs(logp) + abs(hull[LOGP, neighbour]) + (abs(grad) + abs(hull[GRAD, neighbour])) * abs(gap)
        rounding = 1e-9 * (1.0 + magnitude)
        if rise > hull[GRAD, neighbour] * gap + rounding or rise < grad * gap - rounding:
            raise ValueError("Adaptive rejection sampling met a density that is not log-concave.")

    for k in range(size, position, -1):
        _copy_tangent(hull, k, k - 1)
    hull[POINT, position] = x
    hull[LOGP, position] = logp
    hull[GRAD, position] = grad
    if size + 1 < CAPACITY:
        return size + 1

    # The hull is full. Drop the end with the lower density, unless the mode lies between that end and its neighbour.
    if hull[GRAD, 1] > 0 and (hull[LOGP, 0] < hull[LOGP, size] or hull[GRAD, size - 1] >= 0):
        for k in range(size):
            _copy_tangent(hull, k, k + 1)
    return size


@kernel
def _piece(hull: Array, k: int, lower: float) -> tuple[float, float, float]:
    """The end of piece k at which its tangent is highest, the piece's width, and the tangent's value at that end."""
    left = lower if k == 0 else hull[PIECE_END, k - 1]
    right = hull[PIECE_END, k]
    high_end = right if hull[GRAD, k] > 0 else left
    return high_end, right - left, hull[LOGP, k] + hull[GRAD, k] * (high_end - hull[POINT, k])


@kernel
def _intersection(hull: Array, k: int) -> float:
    """Where the tangents at points k and k + 1 meet."""
    gap = hull[POINT, k + 1] - hull[POINT, k]
    grad_drop = hull[GRAD, k] - hull[GRAD, k + 1]
    if not grad_drop > 0:
        return hull[POINT, k] + gap / 2
    distance = (hull[LOGP, k + 1] - hull[LOGP, k] - hull[GRAD, k + 1] * gap) / grad_drop
    return hull[POINT, k] + min(max(distance, 0.0), gap)


@kernel
def _propose(hull: Array, size: int, lower: float, upper: float, u: float, v: float) -> tuple[float, float, float]:
    """A draw from the upper hull, made from the uniforms u and v, with the values of both hulls at the draw."""
    highest = -np.inf
    for k in range(size):
        hull[PIECE_END, k] = _intersection(hull, k) if k < size - 1 else upper
        _, _, peak = _piece(hull, k, lower)
        highest = max(highest, peak)

    total_mass = 0.0
    for k in range(size):
        _, width, peak = _piece(hull, k, lower)
        decay = abs(hull[GRAD, k])
        integral = -math.expm1(-decay * width) / decay if decay > 0 else width
        total_mass += math.exp(peak - highest) * integral
        hull[CUMULATIVE_MASS, k] = total_mass

    # Choose a piece by its mass, and then a point from the piece's truncated exponential density.
    k = 0
    while k < size - 1 and hull[CUMULATIVE_MASS, k] <= u * total_mass:
        k += 1
    high_end, width, peak = _piece(hull, k, lower)
    grad = hull[GRAD, k]
    distance = math.log1p(v * math.expm1(-abs(grad) * width)) / grad if grad != 0 else v * width
    x = high_end + distance

    squeeze = -np.inf
    left = k if x >= hull[POINT, k] else k - 1
    if 0 <= left < size - 1:
        share = (x - hull[POINT, left]) / (hull[POINT, left + 1] - hull[POINT, left])
        squeeze = (1.0 - share) * hull[LOGP, left] + share * hull[LOGP, left + 1]
    return x, peak + grad * (x - high_end), squeeze


def adaptive_rejection(logp_and_grad: LogDensityAndGradient) -> Callable[..., tuple[float, int]]:
    """Make the function that draws from a log-concave density.

    Parameters
    ----------
    logp_and_grad : callable
        `logp_and_grad(x, context)` returns the log density and its derivative.

    Returns
    -------
    draw : callable
        `draw(guess, spread, lower, upper, context, hull, rng)` returns a draw between the bounds, and the number of
        evaluations that it took. The density must be finite at `guess`. `guess` and `spread` roughly locate the mode
        and the SD, and affect only the cost. The function is plain Python, so wrap it in `zoo.numerics.jit.kernel` if
        `logp_and_grad` is a kernel.
    """

    def draw(
        guess: float, spread: float, lower: float, upper: float, context: Any, hull: Array, rng: Rng
    ) -> tuple[float, int]:
        size = FIRST
        search_step = spread
        last_inside = guess
        last_outside = np.nan  # Set while the latest point evaluated had zero density.

        for evaluations in range(MOST_EVALUATIONS):
            threshold = np.inf  # A point that only builds the hull is never accepted.
            if evaluations == 0:
                x = max(guess - spread, (guess + lower) / 2)
            elif evaluations == 1:
                x = min(guess + spread, (guess + upper) / 2)
            elif size == 0:
                x = guess
            elif not math.isnan(last_outside):
                nearest = 0 if last_outside < last_inside else size - 1
                x = (last_outside + hull[POINT, nearest]) / 2
            elif lower == -np.inf and hull[GRAD, 0] <= 0:  # The hull has infinite mass until it brackets the mode.
                x = hull[POINT, 0] - search_step
                search_step *= 3
            elif upper == np.inf and hull[GRAD, size - 1] >= 0:
                x = hull[POINT, size - 1] + search_step
                search_step *= 3
            else:
                x, envelope, squeeze = _propose(hull, size, lower, upper, rng.random(), rng.random())
                threshold = envelope - rng.standard_exponential()
                if threshold <= squeeze:
                    return x, evaluations
                if not lower < x < upper:  # The draw was rounded onto a bound, to which a tangent climbs steeply.
                    nearest = 0 if x <= lower else size - 1
                    x = (x + hull[POINT, nearest]) / 2
                    threshold = np.inf

            logp, grad = logp_and_grad(x, context)
            if math.isfinite(logp) and math.isfinite(grad):
                size = _insert(hull, size, x, logp, grad)  # An accepted point is inserted too, to check the hull.
                last_inside = x
                last_outside = np.nan
            else:  # A log-concave density that is zero here is zero beyond here too.
                if x < last_inside:
                    lower = x
                else:
                    upper = x
                last_outside = x

            if threshold <= logp:
                return x, evaluations + 1
        raise ValueError("Adaptive rejection sampling found no mode: the density is not finite or has no finite mass.")

    return draw
