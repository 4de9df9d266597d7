"""Add an exposure that is computed from other columns, as ``--exposure "exp(log_traffic)"`` asks."""

import ast

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.expressions import EVALUATION_ERRORS, argument_of, checked_columns, evaluate
from zoo.io.formulas.terms import first_line, parse
from zoo.io.tables.spelling import as_text
from zoo.io.tables.table import Table


def expression_columns(text: str) -> list[str] | None:
    """Return the columns that an expression uses, or None if `text` is a name, a product of names or no expression."""
    tree = _parse_expression(text)
    return None if tree is None else list(dict.fromkeys(checked_columns(tree)))


def with_computed_column(table: Table, text: str, flag: str) -> Table:
    """Add a column called `text`, if that is an expression and not already the name of a column.

    Parameters
    ----------
    table : Table
        The table.
    text : str
        The value of a flag. An expression may use whatever ``I()`` may in a formula.
    flag : str
        The flag to name in errors.

    Returns
    -------
    Table
        The table. The new column is empty in each row in which a column that it uses is missing.

    Raises
    ------
    InputError
        If the expression is a logarithm, a column is absent or is not numbers, or the result is not a finite number.
    """
    tree = _parse_expression(text)
    if tree is None or table.has(*table.factors(text)):
        return table

    argument = argument_of(tree, "log", "log2", "log10", "log1p")
    if argument is not None:
        plain = ast.unparse(argument).strip("`") if isinstance(argument, ast.Name) else ast.unparse(argument)
        raise InputError(
            f'{flag} is not an offset: the model takes the logarithm of the exposure itself. Give {flag} "{plain}".'
        )

    columns = {name: table.numbers(table.require(name, flag)) for name in checked_columns(tree)}
    inputs = pd.DataFrame(columns, index=range(len(table)))
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(evaluate(tree, inputs, {}), dtype=float), len(table))
    except EVALUATION_ERRORS as error:
        raise InputError(f"{flag} '{text}' cannot be evaluated: {first_line(error)}") from None

    is_missing = inputs.isna().any(axis=1).to_numpy()
    failed = np.flatnonzero(~is_missing & ~np.isfinite(values))
    if len(failed):
        raise InputError(f"{table.row_origins[failed[0]]}: {flag} '{text}' is not a finite number. Check the values.")

    spelled = [as_text(value) for value in np.where(is_missing, np.nan, values).tolist()]
    return table.with_text({text: np.array(spelled, dtype=object)})


def _parse_expression(text: str) -> ast.expr | None:
    # "person-years" is a name, and so is "2020". The only constant is 1, which asks for no exposure.
    if text != "1" and not any(symbol in text for symbol in "(*/+"):
        return None
    try:
        calls = list(parse(f"I({text})").factors.values())
    except InputError:
        return None  # It may be a name such as "Population (2020)", and is looked for as one.
    tree = argument_of(calls[0], "I") if len(calls) == 1 else None
    return None if tree is None or _is_product_of_names(tree) else tree


def _is_product_of_names(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return _is_product_of_names(node.left) and _is_product_of_names(node.right)
    return isinstance(node, ast.Name)
