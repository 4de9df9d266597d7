"""Running totals that are updated in batches, such as once a week or on working days only.

Between two batches a publisher repeats the last total. Such a total is stale: it says that nothing was reported, and
not that nothing happened. Once the stale totals are set aside, each batch is the sum of the periods since the last one.
"""

import numpy as np

# Repeated totals are stale if cases that came at a steady rate would leave them so with less than this probability.
CHANCE = 1e-3

# A longer silence is a pause in the epidemic, and not in its reporting. This allows for monthly batches.
LONGEST_BATCH_IN_WEEKS = 5

# A unit's present rate and habit of reporting are judged over this many weeks.
RECENT_WEEKS = 3


def stale_totals(t: np.ndarray, y: np.ndarray, week: float) -> np.ndarray:
    """Return whether each running total of one unit only repeats an earlier report.

    Parameters
    ----------
    t, y : (observation,) arrays
    week : float
        The length of a week in the units of t, or the usual spacing if the data are not daily.
    """
    updates = np.flatnonzero(np.diff(y, prepend=np.nan) != 0)
    previous = updates[:-1]
    current = updates[1:]
    widths = t[current] - t[previous]

    # At a steady rate, each case of an update would fall in its last step with this probability.
    last_step_share = (t[current] - t[current - 1]) / widths
    log_chance = np.abs(y[current] - y[previous]) * np.log(last_step_share)
    is_batch = (log_chance < np.log(CHANCE)) & (widths <= LONGEST_BATCH_IN_WEEKS * week) & (y[previous] > 0)

    is_stale = np.zeros(len(y), dtype=bool)
    for start, end in zip(previous[is_batch], current[is_batch], strict=True):
        is_stale[start + 1 : end] = True

    # The totals after the last update are stale too, if the next batch may still come and either the last update was
    # a batch or cases were to be expected.
    last = updates[-1]
    is_recent = t[current] > t[last] - RECENT_WEEKS * week
    longest_wait = max(week, 2 * widths[is_batch & is_recent].max(initial=0))
    if len(current) and t[-1] - t[last] <= longest_wait:
        is_stale[last + 1 :] = is_batch[-1] or _expected_since(t, y, last, week) > -np.log(CHANCE)
    return is_stale


def _expected_since(t: np.ndarray, y: np.ndarray, last: int, week: float) -> float:
    """The cases that would have come since the row `last`, at the rate of the week before that row."""
    start = max(t[last] - week, t[0])
    rate = (y[last] - np.interp(start, t, y)) / (t[last] - start)
    return float(rate * (t[-1] - t[last]))
