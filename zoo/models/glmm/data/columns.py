"""Which columns the workflow must read and keep."""

import re
from contextlib import suppress

import numpy as np

from zoo.errors import InputError
from zoo.io.formulas import design
from zoo.io.formulas.mixed import MixedFormula, parse_mixed
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.groupings import find_groupings
from zoo.io.times.periods import Periods, read_times
from zoo.models.glmm.spec import EACH_ROW
from zoo.models.spec import FormulaColumns, Options

# The names of columns in which the checks look for times.
TIME_NAME = re.compile(r"(time|date|day|week|month|quarter|year|period|visit|wave|occasion)s?|t", re.IGNORECASE)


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


def spare_columns(dataset: Dataset, options: Options) -> dict[str, np.ndarray]:
    """Return the unused columns that may be times or groups which the formula lacks.

    A run is saved with these columns, so their values are replaced by the numbers of the periods or of the groups.
    """
    table = dataset.table
    used = table.find_all([*dataset.roles.values(), *dataset.keys, *design.formula_columns(dataset.all_covariates)])
    unused = [column for column in table.columns if column not in used]

    spare = {}
    for column in filter(TIME_NAME.fullmatch, unused):
        with suppress(InputError):  # The column is only named like a time.
            times = read_times(table, column)
            times.require_even_scale(column)
            spare[column] = Periods.behind(times).index(table, column).astype(str).astype(object)

    others = [column for column in unused if column not in spare]
    for column, group in find_groupings(table, others, np.arange(len(table))).items():
        prefix = "group " if np.isnan(table.numbers_or_nan(column)).all() else ""
        spare[column] = np.char.add(prefix, group.astype(str)).astype(object)
    return spare
