"""The check for a level above the unit, such as the states of counties or the clinics of patients.

If units in one group have alike residuals, and also alike treatments, a model of independent units is too sure of the
treatment's effect. The effect's variance is understated by the design effect (Moulton 1986, "Random group effects and
the precision of regression estimates"):

    1 + (the residuals' correlation within groups) * (the treatment's correlation within groups) * (group size - 1)

Whether the residuals' correlation is beyond chance is judged by flipping the signs of the units' residuals at random,
which allows each unit its own variance and its own correlation in time.
"""

import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from zoo.io.tables.dataset import Dataset
from zoo.io.tables.labels import in_formula
from zoo.models.base import Check

NAME = "clustering"

# The probability of a false alarm, over all the columns that are tried.
FALSE_ALARM = 0.02

# With this design effect, an interval is about a tenth too narrow.
LEAST_DESIGN_EFFECT = 1.25

# This many random flips give the mean and the variance of the statistic for independent units.
SIGN_FLIPS = 300

# A centred regressor whose values are all smaller than this is constant.
NEGLIGIBLE = 1e-9


class _Likeness(NamedTuple):
    """How alike the residuals are within the groups of one column."""

    column: str
    correlation: float
    design_effect: float
    p_value: float


def check_clustering(
    residuals: np.ndarray,
    groupings: Mapping[str, np.ndarray],
    regressors: Sequence[np.ndarray],
    remedy: Callable[[str], str],
    rng: np.random.Generator,
    strong_correlation: float = np.inf,
) -> list[Check]:
    """Check that no unused column groups units whose residuals are alike.

    Parameters
    ----------
    residuals : (unit,) or (unit, occasion) array
        Residuals about zero with roughly equal variances, which the model takes as independent between units. They must
        still contain the units' own random effects, unless those cannot affect the answer. A missed occasion has 0.
    groupings : mapping of (unit,) arrays of int
        Each unit's group, by the name of the column. See `zoo.io.tables.groupings`.
    regressors : sequence of (unit,) or (unit, occasion) arrays
        The covariates whose effects are the answer. Clustering matters only as far as one of them is alike within
        groups too. If none of them differs between units, the answer is taken to be the overall mean.
    remedy : callable
        Takes the name of a column, and returns the sentence that says how to allow for its groups.
    rng : numpy.random.Generator
    strong_correlation : float
        Above this correlation within groups, the overall mean counts as an answer too.

    Returns
    -------
    list of Check
        One check, or none if there is no column to try.
    """
    residuals = residuals.reshape(len(residuals), -1)
    centred = [(x - x.mean(axis=0)).reshape(len(x), -1) for x in regressors]
    varying = [x for x in centred if np.abs(x).max() > NEGLIGIBLE] or [np.ones((len(residuals), 1))]
    results = [
        _likeness(column, group, residuals, varying, rng, strong_correlation)
        for column, group in groupings.items()
        if len(np.unique(group)) < len(group) and residuals.any()
    ]
    if not results:
        return []

    failures = [
        result
        for result in results
        if result.p_value < FALSE_ALARM / len(results) and result.design_effect > LEAST_DESIGN_EFFECT
    ]
    worst = max(failures or results, key=lambda result: result.design_effect)
    finding = f"Residuals within the same {worst.column} have a correlation of {worst.correlation:.2f}"
    if not failures:
        is_chance = worst.design_effect > LEAST_DESIGN_EFFECT
        reason = "which could be due to chance" if is_chance else "which has little effect on the intervals"
        return [Check(NAME, True, f"{finding}, {reason}.")]

    detail = f"{finding}, so the intervals of the effects should be about {worst.design_effect**0.5:.1f} times as wide."
    return [Check(NAME, False, detail, remedy(worst.column))]


def _likeness(
    column: str,
    group: np.ndarray,
    residuals: np.ndarray,
    regressors: list[np.ndarray],
    rng: np.random.Generator,
    strong_correlation: float,
) -> _Likeness:
    _, group, sizes = np.unique(group, return_inverse=True, return_counts=True)
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))

    def excess_variance(values: np.ndarray) -> float:
        """Return the values' correlation within groups, times the mean number of other units in a unit's group."""
        return float(np.sum((members @ values) ** 2) / np.sum(values**2) - 1)

    correlation = min(excess_variance(residuals) / np.mean(sizes[group] - 1), 1.0)
    if correlation > strong_correlation:
        regressors = [*regressors, np.ones((len(residuals), 1))]
    design_effect = 1 + max(correlation, 0.0) * max(excess_variance(x) for x in regressors)
    p_value = _sign_flip_p_value(members[sizes > 1] / np.sqrt(sizes[sizes > 1, None]), residuals, rng)
    return _Likeness(column, correlation, design_effect, p_value)


def _sign_flip_p_value(weights: sparse.sparray, residuals: np.ndarray, rng: np.random.Generator) -> float:
    """Test the sum of squares between groups, against a gamma distribution with its moments under random signs."""
    weights = sparse.csr_array(weights)
    observed = np.sum((weights @ residuals) ** 2)
    flipped = np.empty(SIGN_FLIPS)
    for flip in range(SIGN_FLIPS):
        signs = rng.choice([-1.0, 1.0], (len(residuals), 1))
        flipped[flip] = np.sum((weights @ (signs * residuals)) ** 2)

    if flipped.std() <= NEGLIGIBLE * flipped.mean():
        return 1.0
    scale = flipped.var() / flipped.mean()
    return float(stats.gamma.sf(observed, flipped.mean() / scale, scale=scale))


def glmm_command(dataset: Dataset, terms: Sequence[str], likelihood: str, *flags: str) -> str:
    """Write the command that fits a data set as a mixed model.

    Parameters
    ----------
    dataset : Dataset
        It gives the file and the response.
    terms : sequence of str
        The terms of the formula. A bare intercept is left out.
    likelihood : str
    *flags : str
        Further words of the command.
    """
    is_one_file = PurePath(dataset.source).suffix[1:].isalnum() and ", " not in dataset.source
    right_side = " + ".join(term for term in terms if term != "1")
    formula = f"{in_formula(dataset.roles['response'])} ~ {right_side}"
    data = dataset.source if is_one_file else "FILE"
    return shlex.join(["zoo", "fit", "glmm", "--data", data, "--formula", formula, "--likelihood", likelihood, *flags])


def random_intercepts(*columns: str) -> str:
    """Write the term of a `glmm` formula that gives each combination of these columns' values an intercept."""
    return f"(1 | {':'.join(map(in_formula, columns))})"
