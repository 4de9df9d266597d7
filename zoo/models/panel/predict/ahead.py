"""Period effects beyond the fitted ones, as a random walk that keeps part of its recent drift."""

import numpy as np

RECENT = 10  # changes that set the drift
DOUBT = 10.0  # the drift's prior, as so many periods with none


def walked(levels: np.ndarray, sd: np.ndarray, calendar: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`levels` are (draw, period) at the first places of `calendar`. Returns them at all its places.

    `sd` is that of each draw's steps. The drift is drawn from its conjugate posterior, given the draw's own changes.
    """
    draws, fitted = levels.shape
    gaps, changes = np.diff(calendar[:fitted]), np.diff(levels)
    weight = gaps[-RECENT:].sum() + DOUBT
    centre = changes[:, -RECENT:].sum(axis=1) / weight
    drift = centre + sd / np.sqrt(weight) * rng.standard_normal(draws)

    found = dict(zip(calendar[:fitted].tolist(), levels.T, strict=True))
    for place in sorted(calendar[fitted:].tolist()):
        before = max((known for known in found if known <= place), default=None)
        after = min((known for known in found if known > place), default=None)
        if before is not None and after is not None:
            share = (place - before) / (after - before)
            mean, steps = (1 - share) * found[before] + share * found[after], share * (after - place)
        elif before is not None:
            mean, steps = found[before] + drift * (place - before), place - before
        else:
            mean, steps = found[min(found)], min(found) - place
        found[place] = mean + sd * np.sqrt(steps) * rng.standard_normal(draws)
    return np.column_stack([found[place] for place in calendar.tolist()])
