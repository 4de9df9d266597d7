"""Check and evaluate the expressions in a formula, such as ``log(a / b)``.

A saved run carries its formula, so no formula is ever run as Python. Its syntax tree is checked against a list of
allowed nodes, and is then evaluated here, node by node.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

type State = dict[str, dict[str, Any]]  # What each call such as center(x) learned from the fitted rows.

_NUMPY_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
_STATEFUL_TRANSFORMS = {name: TRANSFORMS[name] for name in ("center", "scale", "poly", "bs")}
_CONTRASTS = {"contr.treatment": TRANSFORMS["contr"].treatment, "contr.sum": TRANSFORMS["contr"].sum}
FUNCTIONS = _NUMPY_FUNCTIONS | _STATEFUL_TRANSFORMS | _CONTRASTS | {"C": TRANSFORMS["C"], "I": TRANSFORMS["I"]}

# The functions that give several columns, and the most that one call may ask for.
BASES = ("poly", "bs")
_MOST_DEGREES = 99


def _power(base: Any, exponent: Any) -> Any:
    # As a float, 9**9**9 overflows at once. As an integer, it would be computed for hours.
    return (float(base) if isinstance(base, int) else base) ** exponent


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

# What the allowed functions and operators raise when they are given the wrong things.
EVALUATION_ERRORS = (ValueError, TypeError, ArithmeticError, LookupError, AttributeError)


def column_of(node: ast.Name) -> str:
    """Return the column that a name stands for. The node keeps its backticks, so that it is shown as it was written."""
    return node.id.strip("`")


def function_of(node: ast.Call) -> str:
    """Return the name of the function that is called. ``np.log`` is ``log``."""
    name = ast.unparse(node.func)
    bare_name = name.removeprefix("np.")
    return bare_name if bare_name in _NUMPY_FUNCTIONS else name


def argument_of(node: ast.expr, *functions: str) -> ast.expr | None:
    """Return the first argument of a call to one of `functions`, or None if the node is not such a call."""
    if isinstance(node, ast.Call) and function_of(node) in functions and node.args:
        return node.args[0]
    return None


def basis_sizes(call: ast.Call) -> list[ast.expr]:
    """Return the arguments that set the number of columns in a call to one of `BASES`."""
    return [*call.args[1:], *(keyword.value for keyword in call.keywords if keyword.arg in ("df", "degree"))]


def checked_columns(node: ast.expr) -> list[str]:
    """Check an expression, and return the columns that it uses.

    Raises
    ------
    ValueError
        If the expression has a node that is not allowed. Arithmetic on constants alone is tried at once, and may
        raise any of `EVALUATION_ERRORS`.
    """
    match node:
        case ast.Name():
            return [column_of(node)]
        case ast.Constant(value=int() | float() | str() | None):
            return []
        case ast.Attribute() if ast.unparse(node) in _CONTRASTS:
            return []
        case ast.List(elts=elements) | ast.Tuple(elts=elements):
            children = elements
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            children = [operand]
        case ast.BinOp(left, binary_op, right) if type(binary_op) in _OPERATORS:
            children = [left, right]
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
            children = [left, right]
        case ast.Call() if _is_allowed_call(node):
            children = [*node.args, *(keyword.value for keyword in node.keywords)]
        case _:
            raise ValueError(type(node).__name__)

    columns = [column for child in children for column in checked_columns(child)]
    if isinstance(node, ast.BinOp) and not columns:
        with np.errstate(all="ignore"):
            evaluate(node, {}, {})
    return columns


def _is_allowed_call(call: ast.Call) -> bool:
    name = function_of(call)
    has_hidden_keyword = any(keyword.arg is None or keyword.arg.startswith("_") for keyword in call.keywords)
    if name not in FUNCTIONS or has_hidden_keyword:
        return False
    if name in _NUMPY_FUNCTIONS:  # NumPy would write its result into a second argument.
        return len(call.args) == 1 and not call.keywords
    if name in BASES:
        allowed = range(_MOST_DEGREES + 1)
        return all(isinstance(size, ast.Constant) and size.value in allowed for size in basis_sizes(call))
    return True


def evaluate(node: ast.expr, columns: Mapping[str, pd.Series] | pd.DataFrame, state: State) -> Any:
    """Compute an expression that `checked_columns` has accepted.

    Parameters
    ----------
    node : ast.expr
        The expression.
    columns : mapping or DataFrame
        The values of the columns that it uses.
    state : State
        What stateful transforms have learned. A call that is not yet there learns from these rows, and is added.
    """

    def value_of(child: ast.expr) -> Any:
        return evaluate(child, columns, state)

    match node:
        case ast.Name():
            return columns[column_of(node)]
        case ast.Constant():
            return node.value
        case ast.Attribute():
            return _CONTRASTS[ast.unparse(node)]
        case ast.List(elts=elements) | ast.Tuple(elts=elements):
            return [value_of(element) for element in elements]
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](value_of(operand))
        case ast.Compare(left, [comparison], [right]):
            return _OPERATORS[type(comparison)](value_of(left), value_of(right))
        case ast.BinOp(left, binary_op, right):
            operands = [value_of(left), value_of(right)]
            # Text may be added, but 'a' * 10**12 would fill the memory.
            if not isinstance(binary_op, ast.Add) and not all(map(_is_numeric, operands)):
                raise TypeError("arithmetic needs numbers, and part of it is text.")
            return _OPERATORS[type(binary_op)](*operands)
        case ast.Call():
            name = function_of(node)
            keywords = {str(keyword.arg): value_of(keyword.value) for keyword in node.keywords}
            if name in _STATEFUL_TRANSFORMS:
                # This keyword is formulaic's documented protocol for stateful transforms.
                keywords["_state"] = state.setdefault(ast.unparse(node), {})
            return FUNCTIONS[name](*map(value_of, node.args), **keywords)
    raise ValueError(type(node).__name__)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, int | float) or (hasattr(value, "dtype") and value.dtype.kind in "biuf")
