"""The expressions in a formula, such as log(a / b). A saved run carries its formula, so none is ever run as Python:
a syntax tree is checked against a list of nodes, and then computed here, node by node."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

type State = dict[str, dict[str, Any]]  # what each call such as center(x) learnt from the fitted rows

_NUMPY = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
_LEARNING = {name: TRANSFORMS[name] for name in ("center", "scale", "poly", "bs")}
_CONTRASTS = {"contr.treatment": TRANSFORMS["contr"].treatment, "contr.sum": TRANSFORMS["contr"].sum}
FUNCTIONS = _NUMPY | _LEARNING | _CONTRASTS | {"C": TRANSFORMS["C"], "I": TRANSFORMS["I"]}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: lambda base, power: (float(base) if isinstance(base, int) else base) ** power,  # 9**9**9 overflows at once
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
_MOST_DEGREES = 99


def column_of(node: ast.Name) -> str:
    """A name keeps the backticks that it was written with, so that it is shown as it was written."""
    return node.id.strip("`")


def function_of(node: ast.Call) -> str:
    name = ast.unparse(node.func)
    return name[3:] if name.startswith("np.") and name[3:] in _NUMPY else name


def checked_columns(node: ast.expr) -> list[str]:
    """The columns that an expression uses. Raises `ValueError` at any node that is not listed here."""
    match node:
        case ast.Name():
            return [column_of(node)]
        case ast.Constant(value=int() | float() | str() | None):
            return []
        case ast.Attribute() if ast.unparse(node) in _CONTRASTS:
            return []
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            pass
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            parts = [operand]
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            parts = [left, right]
        case ast.Compare(left, [test], [right]) if type(test) in _OPERATORS:
            parts = [left, right]
        case ast.Call() if _is_allowed(node):
            parts = [*node.args, *(word.value for word in node.keywords)]
        case _:
            raise ValueError(type(node).__name__)
    columns = [column for part in parts for column in checked_columns(part)]
    if isinstance(node, ast.BinOp) and not columns:
        with np.errstate(all="ignore"):
            computed(node, {}, {})  # arithmetic that no data could mend is refused now
    return columns


def _is_allowed(call: ast.Call) -> bool:
    name = function_of(call)
    if name not in FUNCTIONS or any(word.arg is None or word.arg.startswith("_") for word in call.keywords):
        return False
    if name in _NUMPY:  # a second argument would be written to
        return len(call.args) == 1 and not call.keywords
    if name in ("poly", "bs"):
        sizes = [*call.args[1:], *(word.value for word in call.keywords if word.arg in ("df", "degree"))]
        return all(isinstance(size, ast.Constant) and size.value in range(_MOST_DEGREES + 1) for size in sizes)
    return True


def computed(node: ast.expr, columns: Mapping[str, pd.Series] | pd.DataFrame, state: State) -> Any:
    """The value of a checked expression. Calls that are not yet in `state` learn from these rows."""

    def value(part: ast.expr) -> Any:
        return computed(part, columns, state)

    match node:
        case ast.Name():
            return columns[column_of(node)]
        case ast.Constant():
            return node.value
        case ast.Attribute():
            return _CONTRASTS[ast.unparse(node)]
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return [value(part) for part in parts]
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](value(operand))
        case ast.Compare(left, [test], [right]):
            return _OPERATORS[type(test)](value(left), value(right))
        case ast.BinOp(left, sign, right):
            sides = value(left), value(right)
            if not isinstance(sign, ast.Add) and not all(map(_is_numeric, sides)):  # 'a' * 10**12 would fill memory
                raise TypeError("arithmetic needs numbers, and part of it is text.")
            return _OPERATORS[type(sign)](*sides)
        case ast.Call():
            name, words = function_of(node), {str(word.arg): value(word.value) for word in node.keywords}
            if name in _LEARNING:
                words["_state"] = state.setdefault(ast.unparse(node), {})  # formulaic's protocol for transforms
            return FUNCTIONS[name](*map(value, node.args), **words)
    raise ValueError(type(node).__name__)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, int | float) or (hasattr(value, "dtype") and value.dtype.kind in "biuf")
