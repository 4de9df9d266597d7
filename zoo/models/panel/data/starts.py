"""Reads --policy-start, the column that gives each unit's first treated period, and makes the policy's column of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.design import formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.models.spec import Options

# Besides a missing value, these mean that a unit is never treated.
NEVER_TREATED = r"0+(\.0*)?|\+?inf(inity)?|never"

# A covariate that has a higher correlation than this with the dated policy is probably the same policy.
SAME_POLICY = 0.8


def read_starts(table: Table, roles: dict[str, str]) -> np.ndarray:
    """Return the first treated time of each row's unit, on the scale of `Times.values`, with inf for never.

    Raises
    ------
    InputError
        If a start is not written like the times, or if a unit has two starts.
    """
    column = table.require(roles["policy_start"], "--policy-start")
    time_column = table.require(roles["time"], "--time")
    starts = np.full(len(table), np.inf)

    dated_rows = np.flatnonzero(~table.missing(column) & ~table.matches(column, NEVER_TREATED))
    if len(dated_rows):
        dated = table.take(dated_rows)
        times = read_times(dated, column)
        is_unlike = np.full(len(dated), times.kind != read_times(table, time_column).kind)
        dated.refuse(column, is_unlike, f"is not written like the times, such as {table.text(time_column)[0]}.")
        starts[dated_rows] = times.values

    earliest = pd.Series(starts).groupby(table.ids(table.require(roles["unit"], "--unit"))).transform("min").to_numpy()
    table.refuse(
        column,
        starts != earliest,
        "differs from another row of the same unit. --policy-start takes the unit's first treated period in every row.",
    )
    return starts


def is_in_force(table: Table, roles: dict[str, str]) -> np.ndarray:
    """Return whether each row is at or after its unit's start."""
    return read_times(table, table.require(roles["time"], "--time")).values >= read_starts(table, roles)


def with_indicator(table: Table, name: str, in_force: np.ndarray) -> Table:
    """Return the table with a column of ones and zeros."""
    return table.with_text({table.find(name) or name: np.where(in_force, "1", "0").astype(object)})


def with_dated_policy(
    dataset: Dataset, options: Options, notes: list[str], warnings: list[str]
) -> tuple[Dataset, Options]:
    """Make the policy the covariate that is 1 from each unit's start, and add such a covariate if there is none.

    Raises
    ------
    InputError
        If the starts cannot be read, treat all rows or none, or contradict the covariate that --policy names.
    """
    table = dataset.table
    start_column = dataset.roles["policy_start"]
    in_force = is_in_force(table, dataset.roles)
    times = read_times(table, dataset.roles["time"])
    if in_force.all() or not in_force.any():
        raise InputError(
            f"By --policy-start {start_column}, {'every' if in_force.all() else 'no'} row is treated. That column must "
            f"hold each unit's first treated {dataset.roles['time']}, and be empty or 0 for a unit that never is."
        )
    if not times.kind and times.values.min() <= 0 and (table.numbers_or_nan(start_column) == 0).any():
        warnings.append(
            f"A 0 in {start_column} is read as never treated, although 0 is also a time. If it means that time, number "
            "the periods from 1."
        )

    name = _covariate_in_step(dataset, options["policy"], in_force, warnings)
    if name is None:
        name = unused_name(table, "policy")
        covariates = name if dataset.covariates == "1" else f"{name} + {dataset.covariates}"
        dataset = replace(dataset, table=with_indicator(table, name, in_force), covariates=covariates)
        notes.append(f"The covariate {name} is 1 from each unit's {start_column} on, and otherwise 0.")
    return dataset, options | {"policy": name}


def _covariate_in_step(dataset: Dataset, named: str, in_force: np.ndarray, warnings: list[str]) -> str | None:
    """Return the covariate that is 1 exactly where the policy is in force, if there is one."""
    table = dataset.table
    start_column = dataset.roles["policy_start"]
    if named:
        column = table.require(named, "--policy")
        contradicts = ~table.missing(column) & (table.numbers_or_nan(column) != in_force)
        problem = f"should be 1 from the unit's {start_column} on, and otherwise 0. Give --policy or --policy-start."
        table.refuse(column, contradicts, problem)
        return named

    for name in formula_columns(dataset.covariates):
        values = pd.Series(table.numbers_or_nan(table.require(name, "--covariates")))
        is_known = values.notna()
        if values.nunique() < 2:
            continue
        if (values == in_force)[is_known].all():
            return name
        if in_force[is_known].std() > 0 and abs(values.corr(pd.Series(in_force))) > SAME_POLICY:
            warnings.append(
                f"{name} is nearly the policy that {start_column} dates, and both are fitted, so they share its "
                f"effect. Remove {name} from --covariates, or leave out --policy-start."
            )
    return None


def unused_name(table: Table, name: str) -> str:
    """Return the name, lengthened if the table has such a column."""
    while table.find(name):
        name += "_"
    return name
