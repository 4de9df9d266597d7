"""Reading data for a model whose --formula names its columns, in place of --covariates and some roles' flags."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from zoo.errors import InputError
from zoo.io.tables.spelling import name_key
from zoo.models.spec import FormulaColumns, ModelSpec, Options, flag
from zoo.workflow.inputs.keywords import DataSettings


def with_formula_columns(spec: ModelSpec, source: DataSettings, options: Options) -> tuple[DataSettings, str]:
    """Add to the settings what the model's formula names. Also return the formula's `other_covariates`, or "".

    Raises
    ------
    InputError
        If the formula cannot be used, or gives a role another column than the role's flag does.
    """
    if not spec.formula_columns:
        return source, ""

    columns: FormulaColumns = spec.load("formula_columns")(options)
    for role, column in columns.roles.items():
        if name_key(source.roles.get(role, column)) != name_key(column):
            raise InputError(f"--formula has {column} as its {role}, so leave out {flag(role)} {source.roles[role]}.")
    roles = source.roles | columns.roles

    # A map can only be of the formula's one column of ids.
    id_columns = [key for key in columns.keys if key != roles.get("time")]
    has_map = source.adjacency is not None or source.outlines is not None
    if has_map and len(id_columns) == 1:
        roles.setdefault("unit", id_columns[0])
    return replace(source, roles=roles, covariates=columns.covariates, keys=columns.keys), columns.other_covariates


def in_terms_of_formula(spec: ModelSpec, message: str) -> str:
    """Make a message of the shared readers name --formula, where the message names a flag that the model lacks."""
    if not spec.formula_columns:
        return message
    for name in ["covariates", *(role.name for role in spec.roles if not role.has_flag)]:
        message = message.replace(flag(name), "--formula")
    return message


@contextmanager
def blaming_formula(spec: ModelSpec) -> Iterator[None]:
    """Apply `in_terms_of_formula` to any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        message = in_terms_of_formula(spec, str(error))
        if message == str(error):
            raise
        raise InputError(message) from None
