"""Signs that fresh input does not mean what the area models would take it to mean. Saved runs are not reviewed."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.io.tables.dataset import Dataset
from zoo.models.hiv.data.preparation import guesses_expected_counts
from zoo.models.hiv.data.strata import cell_numbers
from zoo.models.spec import Options
from zoo.models.suppression import SUPPRESSED_PATTERN, UNRELEASED_PATTERN

# Two Poisson counts of about this size are equal by chance one time in eight, and larger counts less often.
SMALLEST_TELLING_COUNT = 5

# A value is taken to be repeated on each stratum if it is so in this share of the cells, and in this many.
REPEATED_SHARE = 0.9
FEWEST_REPEATS = 3

# Expected counts are in doubt if the observed total differs from their total by more than this factor.
LARGEST_OVERALL_RISK = 10


def review(dataset: Dataset, options: Options) -> list[str]:
    """Return warnings about the reading of the table.

    Raises
    ------
    InputError
        If each stratum repeats its area's total count, so that the fit could only be wrong.
    """
    counts = dataset.table.numbers_or_nan(dataset.roles["response"])
    exposure = dataset.table.numbers_or_nan(dataset.roles["exposure"])
    warnings = []
    if "strata" in dataset.roles:
        warnings += _review_strata(dataset, counts, exposure)
    if "status" in dataset.roles:
        warnings += _review_status(dataset, counts)
    if guesses_expected_counts(dataset, options):
        warnings += _review_expected_counts(dataset, counts, exposure)
    if options["likelihood"] == "gaussian":  # The other likelihoods refuse any fraction.
        warnings += _review_fractions(dataset, counts)
    return warnings


def _review_strata(dataset: Dataset, counts: np.ndarray, exposure: np.ndarray) -> list[str]:
    """Look for a total that a join has copied to each of an area's strata."""
    roles = dataset.roles
    cell = cell_numbers(dataset.table, roles)
    if _is_repeated_within_cells(counts, cell):
        raise InputError(
            f"Every stratum of an area has the same {roles['response']}, so that column seems to repeat the area's "
            f"total. --strata needs each stratum's own count, because it estimates the rate of each {roles['strata']}. "
            "If only the totals are known, give one row for each area, with an expected count from reference rates."
        )
    if _is_repeated_within_cells(exposure, cell):
        return [
            f"Every stratum of an area has the same {roles['exposure']}, so --strata {roles['strata']} adjusts for "
            "nothing. If that column repeats the area's total, name the strata's own populations with --exposure."
        ]
    return []


def _is_repeated_within_cells(values: np.ndarray, cell: np.ndarray) -> bool:
    cells = pd.Series(values).groupby(cell).agg(["min", "max", "count"])
    telling = cells[(cells["count"] > 1) & (cells["max"] >= SMALLEST_TELLING_COUNT)]
    n_repeated = int((telling["min"] == telling["max"]).sum())
    return n_repeated >= max(FEWEST_REPEATS, REPEATED_SHARE * len(telling))


def _review_status(dataset: Dataset, counts: np.ndarray) -> list[str]:
    """Warn if the status column hides counts that are printed. One repeated number is only a placeholder."""
    table = dataset.table
    status = dataset.roles["status"]
    response = dataset.roles["response"]
    overruled = table.matches(status, f"{SUPPRESSED_PATTERN}|{UNRELEASED_PATTERN}") & (counts > 0)
    distinct_by_mark = pd.Series(counts[overruled]).groupby(table.text(status)[overruled]).nunique()
    if not (distinct_by_mark > 1).any():
        return []

    first = np.argmax(overruled)
    return [
        f"Ignored {counted(int(overruled.sum()), 'printed count')}, because {status} marks them as hidden: at "
        f"{table.origins[response][first]}, {response} is {table.text(response)[first]} and {status} is "
        f"'{table.text(status)[first]}'. If the counts are right, leave out --status and rename that column."
    ]


def _review_expected_counts(dataset: Dataset, counts: np.ndarray, exposure: np.ndarray) -> list[str]:
    known = (counts >= 0) & (exposure > 0)
    if not counts[known].any():
        return []
    overall_risk = counts[known].sum() / exposure[known].sum()
    if 1 / LARGEST_OVERALL_RISK <= overall_risk <= LARGEST_OVERALL_RISK:
        return []
    return [
        f"{dataset.roles['exposure']} is read as expected counts because of its name, but the observed total is "
        f"{overall_risk:.2g} times the expected total. If the column is a population, add --per 100000. Otherwise "
        "confirm with --per 1."
    ]


def _review_fractions(dataset: Dataset, counts: np.ndarray) -> list[str]:
    positive = counts[counts > 0]
    if 2 * np.count_nonzero(positive % 1) <= len(positive):
        return []
    return [
        f"Most values of {dataset.roles['response']} are not whole numbers. They are divided by "
        f"{dataset.roles['exposure']} as if they were counts. If they are rates, name the counts with --response."
    ]
