"""The compiled arithmetic of the autoregression.

Cells are listed by area, then period. Area i has cells `starts[i]` to `starts[i + 1]`, and `gap[c]` counts
the periods since the area's previous cell, with 0 for its first. `r` is (Z - x' beta) / sqrt(q).
"""

import math

import numpy as np

from zoo.numerics.jit import kernel

# 1 - rho^2 underflows beyond |W| = 37. Areas with no data get there; a likelihood never lets the others.
SMALLEST = 1e-300


@kernel
def link(w: float) -> tuple[float, float]:
    """rho = 2 Phi(w) - 1, and 1 - rho^2 as 4 Phi(w) Phi(-w), which keeps its digits as |rho| nears 1."""
    tail = math.erfc(abs(w) / math.sqrt(2.0))
    return math.copysign(1.0 - tail, w), max(tail * (2.0 - tail), SMALLEST)


@kernel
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
            rho, complement = link(w[s, c])
            slope[s, c], variance[s, c] = transition(rho, complement, gap[c])
    return slope, variance


@kernel
def area_log_likelihood(
    i: int, w: float, sigma2: float, r: np.ndarray, starts: np.ndarray, gap: np.ndarray
) -> float:
    """The part of area i's log-likelihood that depends on its W."""
    if starts[i] == starts[i + 1]:
        return 0.0
    rho, complement = link(w)
    squares, log_precision = complement * r[starts[i]] ** 2, math.log(complement)
    for c in range(starts[i] + 1, starts[i + 1]):
        if gap[c] == 1:
            squares += (r[c] - rho * r[c - 1]) ** 2
        else:
            slope, variance = transition(rho, complement, gap[c])
            squares += (r[c] - slope * r[c - 1]) ** 2 / variance
            log_precision -= math.log(variance)
    return 0.5 * (log_precision - squares / sigma2)


@kernel
def log_likelihood(w: np.ndarray, sigma2: float, r: np.ndarray, starts: np.ndarray, gap: np.ndarray) -> float:
    total = 0.0
    for i in range(len(w)):
        total += area_log_likelihood(i, w[i], sigma2, r, starts, gap)
    return total


@kernel
def innovations(columns: np.ndarray, w: np.ndarray, starts: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Whiten (cell, k) columns: applied to r, this gives independent N(0, sigma2) values."""
    out = np.empty(columns.shape)
    for i in range(len(w)):
        if starts[i] < starts[i + 1]:
            rho, complement = link(w[i])
            for c in range(starts[i], starts[i + 1]):
                slope, variance = transition(rho, complement, gap[c])
                scale = 1.0 / math.sqrt(variance)
                for k in range(columns.shape[1]):
                    out[c, k] = scale * (columns[c, k] - slope * columns[c - 1, k])
    return out


@kernel
def simulate(noise: np.ndarray, w: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """The r whose innovations are `noise`, given each cell's W."""
    r = np.zeros(len(noise))
    for c in range(len(noise)):
        rho, complement = link(w[c])
        slope, variance = transition(rho, complement, gap[c])
        r[c] = slope * r[c - 1] + math.sqrt(variance) * noise[c]
    return r


@kernel
def walk_areas(
    w: np.ndarray,
    areas: np.ndarray,
    jumps: np.ndarray,
    thresholds: np.ndarray,
    tau2: float,
    lam: float,
    neighbour_starts: np.ndarray,
    neighbours: np.ndarray,
    sigma2: float,
    r: np.ndarray,
    starts: np.ndarray,
    gap: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """One Metropolis proposal for each of `areas` in turn. `thresholds` are standard exponentials."""
    w, accepted, total = w.copy(), np.zeros(len(areas)), 0.0
    for k, i in enumerate(areas):
        around = 0.0
        for e in range(neighbour_starts[i], neighbour_starts[i + 1]):
            around += w[neighbours[e]]
        diagonal = 1.0 - lam + lam * (neighbour_starts[i + 1] - neighbour_starts[i])
        new = w[i] + jumps[k]
        change = -jumps[k] * (0.5 * diagonal * (new + w[i]) - lam * around) / tau2
        change += area_log_likelihood(i, new, sigma2, r, starts, gap)
        change -= area_log_likelihood(i, w[i], sigma2, r, starts, gap)
        if change > -thresholds[k]:
            w[i], accepted[k] = new, 1.0
            total += change
    return w, accepted, total


@kernel
def shift_components(
    w: np.ndarray,
    component: np.ndarray,
    jumps: np.ndarray,
    thresholds: np.ndarray,
    tau2: float,
    lam: float,
    sigma2: float,
    r: np.ndarray,
    starts: np.ndarray,
    gap: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """One Metropolis proposal for each connected component, which adds its jump to all of its W."""
    change = np.zeros(len(jumps))
    for i, k in enumerate(component):
        new = w[i] + jumps[k]
        change[k] -= 0.5 * (1.0 - lam) * jumps[k] * (new + w[i]) / tau2
        change[k] += area_log_likelihood(i, new, sigma2, r, starts, gap)
        change[k] -= area_log_likelihood(i, w[i], sigma2, r, starts, gap)
    accepted, total = np.zeros(len(jumps)), 0.0
    for k in range(len(jumps)):
        if change[k] > -thresholds[k]:
            accepted[k] = 1.0
            total += change[k]
    w = w.copy()
    for i, k in enumerate(component):
        w[i] += accepted[k] * jumps[k]
    return w, accepted, total
