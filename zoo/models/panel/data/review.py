"""Refuses covariates that repeat the unit or the period effects. Only fresh input is reviewed."""

import ast

import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.design import holds_labels, read_covariates
from zoo.io.formulas.expressions import argument_of
from zoo.io.formulas.terms import parse
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.labels import in_formula
from zoo.models.spec import Options

NOUNS = {"unit": "unit", "time": "period"}


def review(dataset: Dataset, options: Options) -> list[str]:
    """Return no warnings, and raise `InputError` if a categorical term has a dummy for every unit or every period."""
    table = dataset.table
    covariates = read_covariates(table, dataset.covariates)
    is_complete = covariates.notna().all(axis=1).to_numpy(dtype=bool)
    for term, columns in _categorical_terms(dataset.covariates, covariates).items():
        cell = covariates[is_complete].groupby(columns).ngroup()
        repeated = []
        for role in NOUNS:
            level = pd.Series(table.text(dataset.roles[role])[is_complete], index=cell.index)
            if level.nunique() > 1 and (level.groupby(cell).nunique() == 1).all():
                repeated.append(role)

        # One column that tells both the units and the periods apart holds measurements, which get their own error.
        if repeated and not (len(columns) == 1 and len(repeated) == len(NOUNS)):
            raise InputError(_message(dataset, term, columns, repeated[0]))
    return []


def _categorical_terms(formula: str, covariates: pd.DataFrame) -> dict[str, list[str]]:
    """Return the columns of each term that is a category or a product of categories. The products come first."""
    terms = parse(formula)
    column_of_factor = {}
    for name, tree in terms.factors.items():
        in_c = argument_of(tree, "C")
        if isinstance(in_c or tree, ast.Name):
            (column,) = terms.columns[name]
            if in_c or holds_labels(covariates, column, "1"):
                column_of_factor[name] = column

    categorical = {}
    for term in reversed(list(terms.formula)):
        factors = [factor.expr for factor in term.factors]
        if column_of_factor.keys() >= set(factors):
            categorical[":".join(factors)] = list(dict.fromkeys(column_of_factor[factor] for factor in factors))
    return categorical


def _message(dataset: Dataset, term: str, columns: list[str], role: str) -> str:
    noun = NOUNS[role]
    message = (
        f"{term} in --covariates repeats the {noun} effects: the model already has an effect for each "
        f"{dataset.roles[role]}. Remove {term}."
    )
    if role == "unit":
        return f"{message} To estimate effects from changes within units, as fixed effects do, add --within."

    regions = [column for column in columns if dataset.table.find(column) != dataset.roles["time"]]
    if len(columns) == 1 or not regions:
        return message
    interaction = ":".join(map(in_formula, columns))
    return (
        f"{message} For an effect of each {regions[0]} in each period, give --cluster {regions[0]}, or use the model "
        f"glmm with (1 | {interaction}) in its --formula."
    )
