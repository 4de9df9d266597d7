"""Whether normal measurements about this mean, missing at random, suit the data."""

import numpy as np
from scipy import stats

from zoo.errors import listing
from zoo.models.base import Check, Draws, thinned
from zoo.models.covariance.data import Visits
from zoo.models.covariance.results import innovations

DRAWS, REPLICATES, CHANCE = 60, 2000, 0.01
MOST_SKEW, MOST_KURTOSIS = 0.6, 1.5  # beyond these, a covariance's interval is a quarter too narrow
MOST_MISFIT = 0.02  # of the innovations' variance, which moves a mean of 25 subjects by 0.7 standard errors
MOST_DROPOUT = 0.15  # between two groups' shares


def checks(v: Visits, mean: str, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """Given the true parameters the innovations are independent standard normals, so they need no replicates."""
    standard = innovations(v, thinned(draws, DRAWS), slice(None))[0]
    return [_normality(v, standard, rng), *([] if mean == "group-time" else [_mean(v, standard)])]


def _normality(v: Visits, standard: np.ndarray, rng: np.random.Generator) -> Check:
    own = standard[:, v.seen]
    skew, kurtosis = float(np.median(stats.skew(own, axis=1))), float(np.median(stats.kurtosis(own, axis=1)))
    normal = rng.standard_normal((REPLICATES, min(own.shape[1], 1000)))  # with more, size alone decides
    skewed = abs(skew) > max(MOST_SKEW, np.quantile(np.abs(stats.skew(normal, axis=1)), 1 - CHANCE))
    heavy = kurtosis > max(MOST_KURTOSIS, np.quantile(stats.kurtosis(normal, axis=1), 1 - CHANCE))
    detail = f"The innovations have skewness {skew:.2f} and excess kurtosis {kurtosis:.2f}, where normal ones have 0"
    if not (skewed or heavy):
        return Check("normality", True, f"{detail}.")
    worst = np.argwhere(v.seen)[np.argsort(-np.abs(own).mean(axis=0))[:3]]
    places = listing(f"{v.units[i]} at {v.times[t]}" for i, t in worst)
    remedy = "No flag mends it. Look for errors in those rows"
    remedy += ", or fit the response's logarithm." if skewed and skew > 0 and np.nanmin(v.y) > 0 else "."
    remedy += " Intervals for covariances and for single subjects suffer most, and contrasts of large groups least."
    return Check("normality", False, f"{detail}; the largest are {places}.", remedy)


def _mean(v: Visits, standard: np.ndarray) -> Check:
    """A group's innovations at one time should average zero."""
    totals = np.stack([standard[:, v.group == m].sum(axis=1) for m in range(len(v.groups))], axis=1)
    squares, cells = (totals**2 / np.maximum(v.measured, 1)).mean(axis=0), int((v.measured > 0).sum())
    share = max(squares.sum() - cells, 0) / v.seen.sum()
    m, t = np.unravel_index(squares.argmax(), squares.shape)
    passed = share < MOST_MISFIT or stats.chi2.sf(squares.sum(), cells) > CHANCE
    where = f", most of all in {v.groups[m]} at {v.times[t]}" * (not passed)
    detail = f"What the mean misses is {share:.0%} of the innovations' variance{where}."
    return Check("mean", passed, detail, "Use --mean group-time.")


def dropout(v: Visits) -> list[Check]:
    """Against tables of the same margins, since groups are often too small for the chi-squared distribution."""
    sizes, gone = v.present[:, 0], v.present[:, 0] - v.present[:, -1]
    if len(sizes) < 2 or not gone.any():
        return []
    margins = sizes.astype(int), np.array([gone.sum(), sizes.sum() - gone.sum()], dtype=int)
    others = stats.random_table(*margins).rvs(REPLICATES, method="boyett", random_state=0)[:, :, 0]
    spread = (np.vstack([gone, others]) ** 2 / sizes).sum(axis=1)
    share, order = gone / sizes, np.argsort(gone / sizes)
    passed = np.ptp(share) < MOST_DROPOUT or np.mean(spread >= spread[0] - 1e-9) > 2 * CHANCE
    low, high = (f"{share[m]:.0%} of {v.groups[m]}" for m in order[[0, -1]])
    remedy = (
        "No flag mends it. The contrasts hold only if those who left would have gone on like others of their group "
        "with the same past, and the data cannot show that."
    )
    return [Check("dropout", bool(passed), f"Before the last visit, {high} dropped out, and {low}.", remedy)]
