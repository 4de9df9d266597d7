"""Which columns the workflow must read and keep."""

import re

from zoo.errors import InputError
from zoo.io.formulas import design
from zoo.io.formulas.mixed import MixedFormula, parse_mixed
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import NESTED
from zoo.models.glmm.spec import EACH_ROW
from zoo.models.spec import FormulaColumns, Options

# The names of columns in which the checks look for times.
TIME_NAME = re.compile(r"(time|date|day|week|month|quarter|year|period|visit|wave|occasion)s?|t", re.IGNORECASE)

# The checks look at no more unused columns than this.
MOST_SPARE_COLUMNS = 20


def key_columns(formula: MixedFormula) -> list[str]:
    """Return the columns of ids and times that the formula names."""
    return [name for name in dict.fromkeys([*formula.id_columns, *formula.time_columns]) if name != EACH_ROW]


def formula_columns(options: Options) -> FormulaColumns:
    """Return the columns that the formula names, or raise `InputError` if there is no usable formula."""
    if not options["formula"].strip():
        raise InputError('glmm needs --formula, such as --formula "score ~ age + (1|school)".')
    formula = parse_mixed(options["formula"])

    roles = {"response": formula.response.columns[0]}
    if formula.area is not None:
        roles["unit"] = formula.area
    if formula.time_columns:
        roles["time"] = formula.time_columns[0]

    other_covariates = formula.other_covariates
    for column in formula.response.columns[1:]:
        other_covariates += f" + `{column}`"
    return FormulaColumns(roles, formula.fixed, other_covariates, tuple(key_columns(formula)))


def spare_columns(dataset: Dataset, options: Options) -> list[str]:
    """Return the unused columns that may be groups or times which the formula lacks."""
    table = dataset.table
    used = table.find_all([*dataset.roles.values(), *dataset.keys, *design.formula_columns(dataset.all_covariates)])

    times = []
    groups = []
    for column in table.columns:
        values = [] if column in used else table.distinct(column)
        if len(values) < 2 or NESTED in values:
            continue
        if TIME_NAME.fullmatch(column):
            times.append(column)
        elif len(values) <= len(table) / 2:
            groups.append(column)
    return [*times, *groups][:MOST_SPARE_COLUMNS]
