"""Reading each row's count and exposure."""

import numpy as np

from zoo.errors import counted
from zoo.io.tables.table import Table
from zoo.models.spec import Options
from zoo.models.suppression import RowCounts, hidden_rows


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
    suppressed, unreleased, marks = hidden_rows(table, roles, options)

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
