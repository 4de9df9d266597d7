"""Continues period effects that are a random walk to other dates, keeping part of their recent drift."""

import numpy as np

# The drift is estimated from this many of the latest changes.
RECENT_CHANGES = 10

# The drift's prior is worth this many periods without any drift.
PRIOR_PERIODS = 10.0


def continue_walk(levels: np.ndarray, step_sd: np.ndarray, dates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the walk at new dates: with drift after the last fitted date, and as a Brownian bridge between two.

    Parameters
    ----------
    levels : (draw, fitted period) array
    step_sd : (draw,) array
        The SD of a step that lasts one period.
    dates : (period,) array of int
        The dates of the fitted periods, followed by the new dates in any order.
    rng : numpy.random.Generator

    Returns
    -------
    (draw, period) array
    """
    draw_count, fitted_count = levels.shape
    fitted_dates = dates[:fitted_count]

    # The drift is drawn from its conjugate posterior, given each draw's own changes.
    periods = np.diff(fitted_dates)[-RECENT_CHANGES:].sum() + PRIOR_PERIODS
    recent_change = np.diff(levels)[:, -RECENT_CHANGES:].sum(axis=1)
    drift = recent_change / periods + step_sd / np.sqrt(periods) * rng.standard_normal(draw_count)

    level_at = dict(zip(fitted_dates.tolist(), levels.T, strict=True))
    for date in sorted(dates[fitted_count:].tolist()):
        previous = max((known for known in level_at if known <= date), default=None)
        following = min((known for known in level_at if known > date), default=None)
        if previous is None:
            mean = level_at[min(level_at)]
            variance_in_steps = min(level_at) - date
        elif following is None:
            mean = level_at[previous] + drift * (date - previous)
            variance_in_steps = date - previous
        else:
            share = (date - previous) / (following - previous)
            mean = (1 - share) * level_at[previous] + share * level_at[following]
            variance_in_steps = share * (following - date)
        level_at[date] = mean + step_sd * np.sqrt(variance_in_steps) * rng.standard_normal(draw_count)
    return np.column_stack([level_at[date] for date in dates.tolist()])
