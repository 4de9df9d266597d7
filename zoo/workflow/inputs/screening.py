"""Mend, refuse or warn of the labels and covariates in any model's table, before a new fit.

None of this is in a model's `prepare`, which must go on reading a saved run's table as it did.
"""

import ast
from collections.abc import Mapping
from dataclasses import replace

from zoo.io.formulas.design import formula_columns, is_categorical
from zoo.io.formulas.terms import parse
from zoo.io.tables import factors, labels
from zoo.io.tables.coding import Coding
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import NUMBER
from zoo.io.tables.table import Table


def with_tidy_labels(dataset: Dataset) -> Table:
    """Return the dataset's table with one spelling for each level of a covariate, each group and each outcome.

    The changes are described in the dataset's notes and warnings.
    """
    table = dataset.table
    columns = _label_columns(table, dataset.roles, dataset.all_covariates)
    response = dataset.roles["response"]
    if response not in columns and not table.matches(response, NUMBER).any():
        columns.append(response)

    named_levels = parse(dataset.all_covariates).strings()
    for column in columns:
        table = labels.with_one_spelling(table, column, named_levels, dataset.notes, dataset.warnings)
        labels.warn_if_na_is_a_code(table, column, dataset.warnings)
    return table


def spelled_as_fitted(table: Table, fitted: Dataset, notes: list[str]) -> Table:
    """Give a table of rows to predict the value labels and spellings of the `fitted` data."""
    keys = [fitted.roles[role] for role in ("unit", "time") if role in fitted.roles]
    label_columns = _label_columns(fitted.table, fitted.roles, fitted.all_covariates)
    for name in dict.fromkeys([*keys, *fitted.keys, *label_columns]):
        column = table.find(name)
        if column is None:
            continue
        table = factors.labelled_like(table, column, fitted.table.codings.get(name), notes)
        if name in label_columns:
            table = labels.spelled_like(table, column, fitted.table.distinct(name), notes)

    for name in fitted.table.columns:
        column = table.find(name)
        if column and fitted.table.zeros_matter(name):
            table = replace(table, codings=table.codings | {column: Coding(zeros_matter=True)})
    return table


def with_checked_covariates(table: Table, formula: str, warnings: list[str]) -> Table:
    """Make sure that no covariate is taken for categories by mistake.

    Raises
    ------
    InputError
        If a covariate has words among its measurements, or far too many categories.
    """
    plain_terms = {name for name, tree in parse(formula).factors.items() if isinstance(tree, ast.Name)}
    for name in formula_columns(formula):
        column = table.require(name, "--covariates")
        in_c = is_categorical(name, formula)
        if name in plain_terms and not in_c and not table.order(column):
            table = labels.as_numbers_or_labels(table, column, name)
        if name in plain_terms or in_c:
            labels.require_repeated_levels(table, column, in_c, warnings)
    return table


def _label_columns(table: Table, roles: Mapping[str, str], formula: str) -> list[str]:
    """Return the covariates and the columns of groups, without ids and times, which are never respelled."""

    def columns_of(role: str) -> list[str]:
        return table.find_all(table.factors(roles[role])) if role in roles else []

    keys = [*columns_of("unit"), *columns_of("time")]
    columns = table.find_all([*formula_columns(formula), *columns_of("group"), *columns_of("subgroup")])
    return [column for column in columns if column not in keys]
