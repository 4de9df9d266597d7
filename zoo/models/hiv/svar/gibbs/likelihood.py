"""The compiled likelihood of the AR(1) series. `zoo.models.hiv.svar.autoregression` has the formulas.

The moves of W need one area at a time, so each area's log-likelihood is kept as two statistics::

    log-likelihood = (log_precision - squares / sigma2 - n_cells log(sigma2)) / 2 + constant
"""

import math

from zoo.models.hiv.svar.autoregression import SMALLEST_COMPLEMENT
from zoo.numerics.jit import Array, inlined, kernel


@inlined
def link(w: float, limit: float) -> tuple[float, float]:
    """Return rho = 2 Phi(w) - 1 and its complement 1 - rho^2. Beyond `limit`, |w| has no more effect."""
    tail = math.erfc(min(abs(w), limit) / math.sqrt(2.0))
    return math.copysign(1.0 - tail, w), max(tail * (2.0 - tail), SMALLEST_COMPLEMENT)


@inlined
def transition(rho: float, complement: float, gap: int) -> tuple[float, float]:
    """Return the slope rho^gap and the variance 1 + rho^2 + ... + rho^(2 gap - 2) of r across a gap."""
    if gap == 0:
        return 0.0, 1.0 / complement

    slope = rho
    variance = 1.0
    for _ in range(gap - 1):
        variance += slope * slope
        slope *= rho
    return slope, variance


@kernel
def area_statistics(w: float, limit: float, r: Array, gap: Array, first: int, end: int) -> tuple[float, float]:
    """Return the sums of the log precisions and of the squared innovations over the cells from `first` up to `end`."""
    if first == end:
        return 0.0, 0.0

    rho, complement = link(w, limit)
    log_precision = math.log(complement)
    squares = complement * r[first] ** 2
    for cell in range(first + 1, end):
        if gap[cell] == 1:
            squares += (r[cell] - rho * r[cell - 1]) ** 2
        else:
            slope, variance = transition(rho, complement, gap[cell])
            squares += (r[cell] - slope * r[cell - 1]) ** 2 / variance
            log_precision -= math.log(variance)
    return log_precision, squares


@kernel
def fill_statistics(
    log_precision: Array, squares: Array, w: Array, limit: float, r: Array, starts: Array, gap: Array
) -> None:
    """Write every area's `area_statistics` into the first two arrays."""
    for i in range(len(w)):
        log_precision[i], squares[i] = area_statistics(w[i], limit, r, gap, starts[i], starts[i + 1])


@kernel
def fill_residuals(r: Array, y: Array, x: Array, beta: Array) -> None:
    """Write y - x' beta into r."""
    for cell in range(len(r)):
        r[cell] = y[cell]
    for k in range(len(beta)):
        coefficient = beta[k]
        for cell in range(len(r)):
            r[cell] -= x[k, cell] * coefficient


@inlined
def area_log_likelihood(log_precision: float, squares: float, sigma2: float) -> float:
    """Return the part of an area's log-likelihood that depends on its W and its residuals."""
    return 0.5 * (log_precision - squares / sigma2)


@kernel
def log_likelihood(log_precision: Array, squares: Array, sigma2: float) -> float:
    """Return the sum of `area_log_likelihood` over all the areas."""
    total = 0.0
    for i in range(len(squares)):
        total += log_precision[i] - squares[i] / sigma2
    return 0.5 * total
