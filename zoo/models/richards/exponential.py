"""The doubling time and the lag time, from the readings of the exponential phase.

A Richards curve is fitted mostly to the large readings, and its shape says little about the first few doublings. So
the readings up to some level are fitted again, by a culture that rests until a lag time and then grows at a rate mu:

    y(t) = offset + amplitude g(max(t, lag)),    g(t) = exp(mu t)  or  exp(mu t) (1 - h(t))

h is the share of its growth that the whole curve has made, so the second form is logistic growth. The offset is free,
because a baseline also holds the inoculum, and subtracting all of it would overstate the rate. The form, mu, the lag
and the last reading to use are drawn from a grid, weighted by their posterior density. A reading that is left out
costs a fixed amount, so the range goes on for as long as one of the forms fits the readings to within their noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from zoo.models.richards.data.shapes import reading_noise

# The range may end where the curve has made any of these shares of its growth so far.
RANGE_ENDS = np.linspace(0.1, 0.9, 9)

# A reading that is left out costs as much as one that lies two SDs of the noise from the fit.
COST_OF_LEAVING_OUT = 4.0

# No culture follows either form exactly, so the noise is taken as at least this share of the growth.
LEAST_NOISE = 0.002

# The rates that are tried, as multiples of the curve's mean relative rate between these two shares of its growth.
RATE_MULTIPLES = np.geomspace(0.4, 4, 100)
EARLY_SHARES = (0.1, 0.3)

# This many lags are tried, from the first reading until the first of those shares.
N_LAGS = 20

# A range needs this many readings after the lag.
FEWEST_GROWING = 3

# The readings are fitted once for each of this many posterior draws of h.
N_CURVES = 8

# The log of g is kept between this and 0, so that the square of g neither overflows nor vanishes.
LOWEST_LOG_GROWTH = -150


class ExponentialPhase(NamedTuple):
    """Draws of one unit's doubling time and lag time. They are nan if too few readings show the growth."""

    doubling_time: np.ndarray
    lag_time: np.ndarray


def exponential_phase(
    t: np.ndarray, y: np.ndarray, shares: np.ndarray, is_blank_zero: bool, rng: np.random.Generator
) -> ExponentialPhase:
    """Return draws of the shortest doubling time of one unit, and of its lag time.

    The lag time is where the exponential growth, as a line on the log scale, leaves the starting level.

    Parameters
    ----------
    t, y : (observation,) arrays
    shares : (draw, observation) array
        Posterior draws of h. The result has as many draws.
    is_blank_zero : bool
        Whether the starting level is all inoculum. If not, cells that never grow cannot be told from the blank.
    rng : np.random.Generator
    """
    noise = max(reading_noise(y), LEAST_NOISE * np.ptp(y))
    doubling_time = np.full(len(shares), np.nan)
    lag_time = np.full(len(shares), np.nan)
    for draws in np.array_split(np.arange(len(shares)), min(N_CURVES, len(shares))):
        fits = _fit_grid(t, y - y[0], shares[draws[0]], noise)
        if fits is None:
            continue

        chosen = rng.choice(len(fits.rate), len(draws), p=softmax(fits.log_weight))
        # Each rate is spread over its cell of the grid.
        grid_ratio = RATE_MULTIPLES[1] / RATE_MULTIPLES[0]
        rate = fits.rate[chosen] * grid_ratio ** rng.uniform(-0.5, 0.5, len(draws))
        lag = fits.lag[chosen]
        if is_blank_zero:
            starting_level = y[0] + fits.offset[chosen] + fits.inoculum[chosen]
            lag = lag + np.log(np.maximum(starting_level / fits.inoculum[chosen], 1e-300)) / rate
        doubling_time[draws] = np.log(2) / rate
        lag_time[draws] = np.maximum(lag, t[0])
    return ExponentialPhase(doubling_time, lag_time)


class _Fits(NamedTuple):
    """The least-squares fits at the points of the grid that rise, as flat arrays."""

    rate: np.ndarray
    lag: np.ndarray
    offset: np.ndarray
    inoculum: np.ndarray  # The part of the starting level that grows
    log_weight: np.ndarray


def _fit_grid(t: np.ndarray, y: np.ndarray, share: np.ndarray, noise: float) -> _Fits | None:
    """Fit every form, rate, lag and range, which are the four axes of the arrays here. None means that none rises."""
    share = np.maximum.accumulate(share)
    early_start, early_end = np.interp(share[-1] * np.array(EARLY_SHARES), share, t)
    if not (early_end > early_start and noise > 0):
        return None

    rates = RATE_MULTIPLES * np.log(EARLY_SHARES[1] / EARLY_SHARES[0]) / (early_end - early_start)
    lags = np.linspace(t[0], early_start, N_LAGS)
    n_resting = np.searchsorted(t, lags, side="right")[:, None]
    n_used = np.unique(np.searchsorted(share, share[-1] * RANGE_ENDS, side="right"))[None, :]
    latest = t[n_used.max() - 1]

    def growth(times: np.ndarray) -> np.ndarray:
        """g at these times, as (form, rate, time), relative to the exponential at the last reading that is used."""
        exponential = np.exp((rates[:, None] * (times - latest)).clip(LOWEST_LOG_GROWTH, 0))
        return np.array([exponential, exponential * (1 - np.interp(times, t, share))])

    def over_growing(values: np.ndarray) -> np.ndarray:
        """The sums of `values` over the readings between each lag and the end of each range."""
        running = np.cumulative_sum(values, axis=-1, include_initial=True)
        return running[..., n_used] - running[..., n_resting]

    # The sums of squares and products of a regression of y on g. Until the lag, g keeps its resting value.
    growing = growth(t)
    resting = growth(lags)[..., None]
    running_y = np.cumulative_sum(y, include_initial=True)
    sum_y = running_y[n_used]
    sum_g = n_resting * resting + over_growing(growing)
    spread_y = np.cumulative_sum(y**2, include_initial=True)[n_used] - sum_y**2 / n_used.clip(1)
    spread_g = n_resting * resting**2 + over_growing(growing**2) - sum_g**2 / n_used.clip(1)
    covariation = running_y[n_resting] * resting + over_growing(growing * y) - sum_g * sum_y / n_used.clip(1)

    rises = (n_used - n_resting >= FEWEST_GROWING) & (covariation > 0) & (spread_g > 0) & (resting > 0)
    if not rises.any():
        return None

    def kept(values: np.ndarray) -> np.ndarray:
        """The values at the points of the grid that rise."""
        return np.broadcast_to(values, rises.shape)[rises]

    amplitude = kept(covariation) / kept(spread_g)
    squared_errors = (kept(spread_y) - amplitude * kept(covariation)) / noise**2

    # The prior is flat in the inoculum. The inoculum that fits a given rise is larger if the rise starts later.
    log_prior = log_softmax(rates[:, None] * lags, axis=1)[..., None]
    log_likelihood = -0.5 * (squared_errors + COST_OF_LEAVING_OUT * (len(t) - kept(n_used)))
    return _Fits(
        rate=kept(rates[:, None, None]),
        lag=kept(lags[:, None]),
        offset=(kept(sum_y) - amplitude * kept(sum_g)) / kept(n_used),
        inoculum=amplitude * kept(resting),
        log_weight=kept(log_prior) + log_likelihood,
    )
