"""What is mended, refused or warned of in any model's table before a new fit.

None of this is in a model's `prepare`, which must go on reading a saved run's table as it did.
"""

import ast
from collections.abc import Mapping

from zoo.io.formulas.design import formula_columns, is_categorical
from zoo.io.formulas.terms import parse
from zoo.io.tables import factors, labels
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import NUMBER, Table


def _labelled(table: Table, roles: Mapping[str, str], formula: str) -> list[str]:
    """The columns that may hold categories. Ids and times are never respelled."""
    names = [*formula_columns(formula), *(table.factors(roles["group"]) if "group" in roles else [])]
    columns = dict.fromkeys(filter(None, map(table.find, names)))
    keys = {table.find(name) for role in ("unit", "time") if role in roles for name in table.factors(roles[role])}
    return [column for column in columns if column not in keys]


def with_tidy_labels(dataset: Dataset) -> Table:
    """The table with one spelling for each covariate's level, group and outcome."""
    table, response = dataset.table, dataset.roles["response"]
    outcomes = [] if table.matches(response, NUMBER).any() else [response]
    for column in dict.fromkeys([*_labelled(table, dataset.roles, dataset.covariates), *outcomes]):
        named = parse(dataset.covariates).strings()
        table = labels.with_one_spelling(table, column, named, dataset.notes, dataset.warnings)
    return table


def spelled_as_fitted(table: Table, fitted: Dataset, notes: list[str]) -> Table:
    """A table to predict at, with the fit's own spellings."""
    for role in ("unit", "time"):
        if column := table.find(own := fitted.roles.get(role, "")):
            table = factors.labelled_like(table, column, fitted.table.codings.get(own), notes)
    for own in _labelled(fitted.table, fitted.roles, fitted.covariates):
        if column := table.find(own):
            table = factors.labelled_like(table, column, fitted.table.codings.get(own), notes)
            table = labels.spelled_like(table, column, fitted.table.distinct(own), notes)
    return table


def with_checked_covariates(table: Table, formula: str, warnings: list[str]) -> Table:
    alone = {name for name, tree in parse(formula).factors.items() if isinstance(tree, ast.Name)}
    for name in formula_columns(formula):
        column, in_c = table.require(name, "--covariates"), is_categorical(name, formula)
        if name in alone and not in_c and not table.order(column):
            table = labels.as_numbers_or_labels(table, column, name)
        if name in alone or in_c:
            labels.require_repeated_levels(table, column, formula, warnings)
    return table
