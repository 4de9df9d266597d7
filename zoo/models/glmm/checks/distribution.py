"""Posterior predictive checks of the likelihood: overdispersion, zeros, and the shape of normal residuals."""

import numpy as np
from scipy.special import ndtri

from zoo.models.base import Check
from zoo.models.glmm.checks.residuals import Residuals
from zoo.models.glmm.spec import EACH_ROW

# A misfit of this many standard errors is beyond chance.
BEYOND_CHANCE = 2.7

# An interval is about a tenth too narrow if the variance is this multiple of the model's.
EXCESS_VARIANCE = 1.2

# Added to the variance in Pearson's statistic, so that one count where hardly any is expected cannot decide the check.
VARIANCE_FLOOR = 0.1

# Excess zeros matter if they are more than this share of the rows, this share of the expected zeros, and this many.
EXCESS_ZERO_SHARE = 0.02
EXCESS_ZERO_RATIO = 0.1
EXCESS_ZERO_COUNT = 2.7

# These are about the quantile skewness of a gamma(6) distribution, and the excess of the SD over what the quartiles
# imply in a Student t with 4.5 degrees of freedom.
LARGEST_SKEWNESS = 0.23
LARGEST_EXCESS_SD = 0.23


def _is_beyond_chance(excess: float, replicated: np.ndarray) -> bool:
    return bool(excess > BEYOND_CHANCE * replicated.std(ddof=1))


def overdispersion(residuals: Residuals) -> Check | None:
    """Compare Pearson's statistic with that of replicated counts."""
    outcome = residuals.data.outcome
    if outcome.likelihood == "gaussian" or outcome.is_binary:
        return None

    def pearson(counts: np.ndarray) -> np.ndarray:
        return np.mean((counts - residuals.mean) ** 2 / (residuals.variance + VARIANCE_FLOOR), axis=1)

    observed = pearson(residuals.observed).mean()
    replicated = pearson(residuals.replicates)
    ratio = observed / replicated.mean()
    if ratio < EXCESS_VARIANCE or not _is_beyond_chance(observed - replicated.mean(), replicated):
        return Check("overdispersion", True, f"The counts vary {ratio:.2f} times as much as the model allows.")

    remedies = {
        "poisson": "Use --likelihood negative-binomial.",
        "binomial": f"Add (1|{EACH_ROW}) to the formula, which gives each row an effect of its own.",
        "negative-binomial": "No option fixes this. Look for errors in the largest counts, or for a missing covariate.",
    }
    detail = f"The counts vary {ratio:.1f} times as much as the model allows, so the intervals are too narrow."
    return Check("overdispersion", False, detail, remedies[outcome.likelihood])


def zeros(residuals: Residuals) -> Check | None:
    """Compare the number of zeros with that in replicated counts."""
    outcome = residuals.data.outcome
    if outcome.likelihood == "gaussian" or outcome.is_binary:
        return None

    observed = np.count_nonzero(residuals.observed == 0, axis=1).mean()
    replicated = np.count_nonzero(residuals.replicates == 0, axis=1)
    excess = observed - replicated.mean()
    tolerated = max(EXCESS_ZERO_SHARE * len(outcome.value), EXCESS_ZERO_RATIO * replicated.mean(), EXCESS_ZERO_COUNT)
    failed = excess > tolerated and _is_beyond_chance(excess, replicated)
    detail = f"{observed:,.0f} of the counts are zero, where the model expects {replicated.mean():,.0f}."

    response = residuals.data.formula.response.text
    two_parts = f"also fit a separate model of whether the count is above zero, with I({response} > 0) as the response."
    remedies = {
        "poisson": f"Use --likelihood negative-binomial. If the check still fails, {two_parts}",
        "binomial": f"Add (1|{EACH_ROW}) to the formula. If the check still fails, {two_parts}",
        "negative-binomial": f"The counts seem to be zero-inflated, which glmm cannot model. You can {two_parts}",
    }
    return Check("zeros", not failed, detail, remedies[outcome.likelihood])


def _shape(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each draw, the quantile skewness and how far the SD exceeds what the quartiles imply."""
    lowest, lower, median, upper, highest = np.quantile(residuals, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    skewness = (highest + lowest - 2 * median) / (highest - lowest)
    return skewness, residuals.std(axis=1) * 2 * ndtri(0.75) / (upper - lower) - 1


def normality(residuals: Residuals) -> Check | None:
    """Compare the skewness and the tails of the residuals with those of normal replicates."""
    data = residuals.data
    if data.outcome.likelihood != "gaussian":
        return None

    skewness, excess_sd = np.mean(_shape(residuals.observed - residuals.mean), axis=1)
    replicated_skewness, replicated_excess = _shape(residuals.replicates - residuals.mean)
    is_skewed = abs(skewness) > LARGEST_SKEWNESS and _is_beyond_chance(abs(skewness), replicated_skewness)
    has_long_tails = excess_sd > LARGEST_EXCESS_SD and _is_beyond_chance(
        excess_sd - replicated_excess.mean(), replicated_excess
    )

    figures = (
        f"The residuals' quantile skewness is {skewness:.2f} (0 for a normal distribution), and their SD is "
        f"{1 + excess_sd:.2f} times the SD that their quartiles imply (1 for a normal distribution)."
    )
    if not (is_skewed or has_long_tails):
        return Check("normal residuals", True, figures)

    fault = "are skewed" if is_skewed else "have long tails"
    detail = f"The residuals {fault}, so the prediction intervals of new outcomes are wrong. {figures}"
    advice = "look for errors in the most extreme rows, and do not rely on the prediction intervals."
    remedy = f"No option fixes this, so {advice}"
    response = data.formula.response
    if skewness > 0 and response.column is not None and data.outcome.value.min() > 0:
        remedy = f"Try log({response.text}) as the response. If the check still fails, {advice}"
    return Check("normal residuals", False, detail, remedy)
