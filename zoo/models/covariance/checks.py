"""Whether normal measurements about this mean, missing at random, suit the data.

A check fails only if the misfit is both beyond chance and large enough to matter.
"""

import numpy as np
from scipy import stats

from zoo.errors import listing
from zoo.models.base import Check, Draws, thinned
from zoo.models.covariance.data import Visits
from zoo.models.covariance.likelihood import standardised_innovations

# The statistics vary little between posterior draws, so a few draws are enough.
DRAWS = 60

# How many simulated statistics make a reference distribution.
REPLICATES = 2000

# How often a statistic may be called beyond chance when the model is right.
FALSE_ALARM = 0.01

# The dropout check has one statistic, where the normality check has two.
DROPOUT_FALSE_ALARM = 2 * FALSE_ALARM

# Beyond either of these, a covariance's interval is a quarter too narrow.
MOST_SKEWNESS = 0.6
MOST_KURTOSIS = 1.5

# With more innovations than this, chance is well within those limits, so no larger samples are simulated.
_LARGEST_SAMPLE = 1000

# A failed check of normality names this many of the largest residuals.
_NAMED_OUTLIERS = 3

# A misfit of this share of the innovations' variance moves a mean of 25 subjects by 0.7 standard errors.
MOST_MISFIT = 0.02

# The largest difference between two groups' shares of dropout that passes however sure it is.
MOST_DROPOUT_DIFFERENCE = 0.15


def checks(visits: Visits, mean: str, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """Return the checks of the innovations, which are independent standard normals at the true parameters."""
    innovations, _ = standardised_innovations(visits, thinned(draws, DRAWS), slice(None))
    results = [_normality(visits, innovations, rng)]
    if mean != "group-time":
        results.append(_mean_fit(visits, innovations))
    return results


def _normality(visits: Visits, innovations: np.ndarray, rng: np.random.Generator) -> Check:
    observed = innovations[:, visits.seen]
    skewness = float(np.median(stats.skew(observed, axis=1)))
    kurtosis = float(np.median(stats.kurtosis(observed, axis=1)))

    normal = rng.standard_normal((REPLICATES, min(observed.shape[1], _LARGEST_SAMPLE)))
    skewness_limit = max(MOST_SKEWNESS, np.quantile(np.abs(stats.skew(normal, axis=1)), 1 - FALSE_ALARM))
    kurtosis_limit = max(MOST_KURTOSIS, np.quantile(stats.kurtosis(normal, axis=1), 1 - FALSE_ALARM))

    detail = (
        f"The standardised residuals have skewness {skewness:.2f} and excess kurtosis {kurtosis:.2f} (both are 0 for "
        "normal data)"
    )
    if not (abs(skewness) > skewness_limit or kurtosis > kurtosis_limit):
        return Check("normality", True, f"{detail}.")

    largest_first = np.argsort(-np.abs(observed).mean(axis=0))
    largest = np.argwhere(visits.seen)[largest_first[:_NAMED_OUTLIERS]]
    places = listing(f"{visits.units[i]} at {visits.times[t]}" for i, t in largest)
    advice = "Look for errors in those rows"
    if skewness > skewness_limit and np.nanmin(visits.y) > 0:
        advice += ", or fit the response's logarithm"
    remedy = (
        f"No option corrects this. {advice}. The intervals for covariances and for single subjects are affected most. "
        "Differences between large groups are affected least."
    )
    return Check("normality", False, f"{detail}. The largest residuals are for subjects {places}.", remedy)


def _mean_fit(visits: Visits, innovations: np.ndarray) -> Check:
    """Make a chi-squared test that each group's innovations at each time average zero."""
    totals = np.stack([innovations[:, visits.group == m].sum(axis=1) for m in range(len(visits.groups))], axis=1)
    chi_squares = (totals**2 / np.maximum(visits.measured, 1)).mean(axis=0)
    n_cells = np.count_nonzero(visits.measured)
    misfit = max(chi_squares.sum() - n_cells, 0) / visits.seen.sum()
    passed = bool(misfit < MOST_MISFIT or stats.chi2.sf(chi_squares.sum(), n_cells) > FALSE_ALARM)

    detail = f"Lack of fit in the mean accounts for {misfit:.0%} of the residual variance"
    if not passed:
        m, t = np.unravel_index(chi_squares.argmax(), chi_squares.shape)
        detail += f", and is worst for {visits.groups[m]} at {visits.times[t]}"
    return Check("mean", passed, f"{detail}.", "Use --mean group-time.")


def dropout(visits: Visits) -> list[Check]:
    """Return the check that the groups lose similar shares of their subjects, if there are groups and any drop out.

    It is a Monte Carlo test against tables with the same margins, as groups are often too small for a chi-squared test.
    """
    present = visits.arms.totals(visits.present)
    sizes = present[:, 0]
    dropped = sizes - present[:, -1]
    if len(sizes) < 2 or not dropped.any():
        return []

    outcomes = np.array([dropped.sum(), sizes.sum() - dropped.sum()])
    simulated = stats.random_table(sizes, outcomes).rvs(REPLICATES, method="boyett", random_state=0)[:, :, 0]
    # With fixed margins, this sum orders the tables as Pearson's statistic does. The observed table comes first.
    statistics = (np.vstack([dropped, simulated]) ** 2 / sizes).sum(axis=1)
    p_value = np.mean(statistics >= statistics[0] - 1e-9)

    shares = dropped / sizes
    passed = bool(np.ptp(shares) < MOST_DROPOUT_DIFFERENCE or p_value > DROPOUT_FALSE_ALARM)
    lowest, *_, highest = (f"{shares[m]:.0%} of {visits.arms.names[m]}" for m in np.argsort(shares))
    remedy = (
        "No option corrects this. The estimates assume that dropouts would have continued like other subjects in "
        "their group with the same earlier measurements (missing at random), which the data cannot confirm."
    )
    if visits.has_contrasts:
        remedy += " Report the sensitivity analyses in dropout.csv and tipping.csv with the main result."
    detail = f"Before the last visit, {highest} dropped out, compared with {lowest}."
    return [Check("dropout", passed, detail, remedy)]
