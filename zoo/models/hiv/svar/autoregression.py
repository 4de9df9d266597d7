"""The stationary AR(1) series of `hiv-svar` in NumPy, with gaps between the cells.

Cells are listed by area and then by period. Given the area's previous cell, `gap` periods earlier, a residual r is
normal with mean ``slope * previous`` and variance ``sigma2 * variance``, where::

    slope = rho^gap,   variance = (1 - rho^(2 gap)) / (1 - rho^2)

An area's first cell has a gap of 0, a slope of 0, and the stationary variance 1 / (1 - rho^2).
"""

import numpy as np
from scipy.special import erfc

from zoo.models.hiv.data import Panel

# Where lam is near 1, an island's W has almost no prior. Observed log rates hold it back, but counts that may all be
# zero do not, and its stationary variance would overflow. So at the Poisson level |rho| stops at 0.99994.
POISSON_W_LIMIT = 4.0

# 1 - rho^2 underflows beyond |W| = 37. Only areas with no data get there.
SMALLEST_COMPLEMENT = 1e-300


def w_limit(panel: Panel) -> float:
    """Return the |W| beyond which rho changes no more."""
    return np.inf if panel.counts is None else POISSON_W_LIMIT


def gaps(panel: Panel) -> np.ndarray:
    """Return the number of periods since the previous usable cell of each cell's area, or 0 if there is none."""
    continues_area = np.diff(panel.unit, prepend=-1) == 0
    return np.where(continues_area, np.diff(panel.time, prepend=0), 0)


def transitions(w: np.ndarray, gap: np.ndarray, limit: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's slope and variance, as the module's docstring defines them.

    Parameters
    ----------
    w : (..., cell) array
        The W of each cell's area.
    gap : (cell,) array
    limit : float
        See `w_limit`.
    """
    # 1 - rho^2 = 4 Phi(W) Phi(-W), and that form keeps its digits as |rho| nears 1.
    tail = erfc(np.minimum(np.abs(w), limit) / np.sqrt(2.0))
    rho = np.copysign(1.0 - tail, w)
    complement = np.clip(tail * (2.0 - tail), SMALLEST_COMPLEMENT, 1.0)

    slope = np.where(gap == 0, 0.0, rho)
    variance = np.where(gap == 0, 1.0 / complement, 1.0)

    late = gap > 1
    if late.any():
        slope[..., late] **= gap[late]
        with np.errstate(divide="ignore"):  # rho may be exactly 0.
            log_rho_squared = np.log1p(-complement[..., late])
        variance[..., late] = -np.expm1(gap[late] * log_rho_squared) / complement[..., late]
    return slope, variance


def whiten(r: np.ndarray, slope: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the innovations of series that lie end to end along the last axis, scaled to the variance sigma2."""
    return (r - slope * np.roll(r, 1, axis=-1)) / np.sqrt(variance)


def accumulate(innovations: np.ndarray, slope: np.ndarray, variance: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Undo `whiten`, given each cell's period."""
    r = np.sqrt(variance) * innovations
    for period in np.unique(time):
        cells = np.flatnonzero(time == period)
        r[..., cells] += slope[..., cells] * r[..., cells - 1]
    return r


def given_adjacent(
    previous: np.ndarray,
    following: np.ndarray,
    incoming: tuple[np.ndarray, np.ndarray],
    outgoing: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of r given all other cells, of which only the two adjacent ones matter.

    Parameters
    ----------
    previous, following : arrays
        The r of the cells that are listed before and after.
    incoming, outgoing : pairs of arrays
        The slope and the variance of the transition into this cell, and into the following one. A slope is 0 across
        the end of an area's series.
    """
    slope, variance = incoming
    next_slope, next_variance = outgoing
    precision = 1 / variance + next_slope**2 / next_variance
    return (slope * previous / variance + next_slope * following / next_variance) / precision, 1 / precision
