"""The checks that every model's fresh input must pass, and the rows and columns that are then fitted."""

from dataclasses import replace

import numpy as np

from zoo.errors import listing
from zoo.io import publishers
from zoo.io.formulas.design import formula_columns
from zoo.io.limits import MOST_TIMES, require_at_most
from zoo.io.publishers import adam, population, without_overlaps
from zoo.io.tables import combine, factors
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import NO_NUMBER, NUMBER, TOTAL
from zoo.io.tables.table import Table
from zoo.io.tables.totals import without_totals
from zoo.io.times import split_times
from zoo.io.times.periods import stray_times
from zoo.models.spec import ModelSpec, Options
from zoo.workflow.inputs import screening
from zoo.workflow.inputs.absent import review_absent_rows
from zoo.workflow.inputs.keywords import DataSettings
from zoo.workflow.inputs.selection import filtered_columns, is_plate, times_of


def fitted_table(spec: ModelSpec, dataset: Dataset, options: Options, source: DataSettings) -> Table:
    """Check a table that still has every column, and cut it down to what is fitted.

    The dataset's notes and warnings are added to. A saved run never comes through here.

    Raises
    ------
    InputError
        If the table fails a shared check, or the family's own review.
    """
    table = dataset.table
    roles = dataset.roles
    columns = _used_columns(dataset)

    chosen = filtered_columns(table, roles, source)
    if spec.visits:
        adam.review_choices(table, roles, chosen, dataset.notes, dataset.warnings)
    if "time" in roles:
        _check_times(spec, dataset, options)
    if spec.adds_up and not is_plate(spec, dataset):
        table = without_totals(table, roles, chosen, dataset.notes, dataset.warnings)
    table = without_overlaps(table, roles, columns, chosen, dataset.notes, dataset.warnings)
    if "unit" in roles:
        _warn_of_total_as_unit(table, roles["unit"], dataset.warnings)
    dataset.warnings.extend(review_absent_rows(dataset, options))
    if spec.review:
        dataset.warnings.extend(spec.load("review")(dataset, options))

    spare = spec.load("spare_columns")(replace(dataset, table=table), options) if spec.spare_columns else {}
    table = table.keep(columns).with_text({name: text for name, text in spare.items() if name not in columns})
    table = replace(table, codings={column: coding for column, coding in table.codings.items() if column in columns})

    covariates = [str(table.find(name)) for name in formula_columns(dataset.all_covariates)]
    factors.describe(table, covariates, dataset.notes, dataset.warnings)
    for column in columns:
        table.refuse_nested(column)
        if column != roles.get("unit"):
            _note_missing_marks(table, column, dataset.notes)
    return screening.with_checked_covariates(table, dataset.all_covariates, dataset.warnings)


def _used_columns(dataset: Dataset) -> list[str]:
    table = dataset.table
    columns = []
    for role_column in dataset.roles.values():
        columns += table.factors(role_column)
    columns += [table.require(name, "--covariates") for name in formula_columns(dataset.all_covariates)]
    columns += dataset.keys
    columns += population.source_columns(dataset)
    return list(dict.fromkeys(columns))


def _check_times(spec: ModelSpec, dataset: Dataset, options: Options) -> None:
    """Refuse too many times, half of a time, and several strata of a unit at one time. Warn of stray times."""
    table = dataset.table
    roles = dataset.roles
    times = times_of(spec, table, roles["time"], options).values
    require_at_most(len(np.unique(times)), MOST_TIMES, "different times", f"'{roles['time']}'", "Check --time.")

    if not spec.repeats:
        split_times.refuse_half_a_time(table, roles)
    if "unit" in roles and "strata" not in roles and (not spec.repeats or publishers.is_atlasplus(table)):
        takes_strata = any(role.name == "strata" for role in spec.roles)
        combine.refuse_strata(table, roles, times, takes_strata)
    dataset.warnings.extend(stray_times(table, roles["time"]))


def _warn_of_total_as_unit(table: Table, unit: str, warnings: list[str]) -> None:
    totals = table.text(unit)[table.matches(unit, TOTAL)]
    if len(totals):
        warnings.append(f"'{totals[0]}' in {unit} is fitted as a unit. If it is the sum of the others, remove it.")


def _note_missing_marks(table: Table, column: str, notes: list[str]) -> None:
    marks = [value for value in table.encoded(column).words if value and value.casefold() in NO_NUMBER]
    if marks and table.matches(column, NUMBER).any():
        notes.append(f"In {column}, {listing(repr(mark) for mark in marks)} is read as missing.")
