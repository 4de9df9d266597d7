"""Reading each row's count and exposure, and recognising the marks that stand for a hidden count."""

from typing import NamedTuple

import numpy as np

from zoo.errors import counted, listing
from zoo.io.publishers.hidden import IMPLIED, WITHHELD
from zoo.io.tables.table import Table
from zoo.models.hiv.spec import RANGE_PATTERN
from zoo.models.spec import Options

# An upper bound, as in "<5" or "<= 4".
BOUND_PATTERN = r"(<=?|\u2264)\s*([0-9]+)"

# A suppressed count lies in a range, whereas nothing is known of an unreleased one.
SUPPRESSED_PATTERN = rf"{BOUND_PATTERN}|{RANGE_PATTERN}|{IMPLIED}|(data )?suppressed|\*+"
UNRELEASED_PATTERN = rf"(data )?not[ _](available|released)|{WITHHELD}"


class RowCounts(NamedTuple):
    """Each row's count and exposure, with nan where they are unknown, and whether the count is suppressed."""

    counts: np.ndarray
    exposure: np.ndarray
    suppressed: np.ndarray


def read_exposure(table: Table, column: str) -> np.ndarray:
    """Return each row's exposure, with nan where it is unknown or zero."""
    exposure = table.numbers(column)
    table.refuse(column, exposure < 0, "is negative. Leave a population empty where it is unknown.")
    return np.where(exposure == 0, np.nan, exposure)


def read_counts(table: Table, roles: dict[str, str], options: Options, notes: list[str]) -> RowCounts:
    """Read each row's count and exposure.

    Raises
    ------
    InputError
        If a count is negative, has no population behind it, or does not suit the likelihood.
    """
    response = roles["response"]
    likelihood = options["likelihood"]
    suppressed, unreleased, marks = _hidden_rows(table, roles, options)

    counts = table.numbers(response, also_missing=suppressed | unreleased)
    problem = "is a negative count. If it is a code for a suppressed value, write its range, such as 1-4."
    table.refuse(response, counts < 0, problem)

    exposure = table.numbers(roles["exposure"])
    table.refuse(roles["exposure"], (exposure == 0) & (counts > 0), "cannot be the population of a row with cases.")
    if likelihood == "binomial":
        table.refuse(roles["exposure"], exposure % 1 > 0, "is not a whole number of trials.")
        table.refuse(response, counts > exposure, f"is more than its {roles['exposure']}, the number of trials.")

    if suppressed.any():
        meaning = "missing" if likelihood == "gaussian" else "ranges"
        notes.append(f"Read {counted(int(suppressed.sum()), 'suppressed count')} ({marks}) as {meaning}.")

    fractional = counts % 1 > 0
    if likelihood != "gaussian":
        table.refuse(response, fractional, f"is not a whole number. --likelihood {likelihood} needs counts, not rates.")
    elif fractional.any():
        n_rows = counted(int(fractional.sum()), "row")
        notes.append(f"{response} is not a whole number in {n_rows}. It should be a count, not a rate.")
    return RowCounts(counts, read_exposure(table, roles["exposure"]), suppressed)


def _hidden_rows(table: Table, roles: dict[str, str], options: Options) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the suppressed rows, the unreleased rows, and a phrase that says how the former are marked."""
    response = roles["response"]
    suppressed = table.matches(response, SUPPRESSED_PATTERN)
    unreleased = table.matches(response, UNRELEASED_PATTERN)
    marks = listing(sorted(set(table.text(response)[suppressed])), 3)

    if "status" in roles:
        status = roles["status"]
        suppressed |= table.matches(status, SUPPRESSED_PATTERN) & ~table.matches(response, WITHHELD)
        unreleased |= table.matches(status, UNRELEASED_PATTERN)
        marks = marks or f"by {status}"

    if options["suppressed"] and not (suppressed | unreleased).any():
        return table.missing(response), unreleased, "every empty one, since the file marks none"
    return suppressed, unreleased, marks
