"""Covariate formulas: checked, then turned into standardised design matrices by formulaic."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.table import NUMBER, Table

# formulaic evaluates terms as Python, and a saved run carries its formula, so only these may be called.
_NUMPY = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
_FUNCTIONS = {*_NUMPY, *(f"np.{name}" for name in _NUMPY), "C", "I", "center", "scale", "poly", "bs"}
_FUNCTIONS |= {"contr.treatment", "contr.sum"}
_SYNTAX = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword)
_TOKENS = (ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)


def expand_dot(formula: str, columns: list[str], notes: list[str]) -> str:
    """The formula with a term `.` written out as `columns`."""
    terms = " + ".join(f"`{column}`" for column in columns) or "1"
    expanded, count = re.subn(r"(^|\+)\s*\.\s*(?=$|[-+])", lambda match: f"{match[1]} {terms} ", formula)
    if count:
        notes.append(f"In --covariates, '.' stands for {listing(columns, 60) or 'no column'}.")
    return expanded.strip()


def formula_columns(formula: str) -> list[str]:
    """The columns that a formula names. Raises unless it is plain arithmetic on columns."""
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, ValueError) as error:
        remedy = "Join terms with +, as in 'a + log(b) + C(c)', and put a name with odd characters in `backticks`."
        raise InputError(f"--covariates '{formula}' is not a formula: {_first_line(error)} {remedy}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"--covariates takes terms alone, such as 'a + log(b) + C(c)', not '{formula}'.")
    if "1" not in [str(term) for term in parsed]:
        raise InputError("--covariates: the model always has an intercept, so remove the '- 1' or '0 +'.")
    _refuse_bare_powers(formula)
    return list(dict.fromkeys(name for term in parsed for factor in term.factors for name in _factor_columns(factor)))


def _factor_columns(factor: Any) -> list[str]:
    kind = factor.eval_method.value
    return [factor.expr] if kind == "lookup" else _expression_columns(factor.expr) if kind == "python" else []


def _refuse_bare_powers(formula: str) -> None:
    """Outside a call, x**2 means x interacted with itself, which is x. Only (a + b)**2 means anything there."""
    rest, changes = re.subn(r"`[^`]*`", "x", formula)[0], 1
    while changes:  # from the inside out, a call becomes one term and a plain group a marker
        rest, changes = re.subn(r"(\w?)\(([^()]*)\)", lambda m: "x" if m[1] else f"[{m[2]}]", rest)
    if re.search(r"\w\s*(\*\*|\^)", rest):
        raise InputError(f"--covariates '{formula}': a power needs I() around it, as in I(x**2).")


def _expression_columns(expression: str) -> list[str]:
    refusal = InputError(
        f"--covariates: '{expression}' is not allowed. Terms may use columns (in `backticks` if they have "
        f"spaces or dots), arithmetic and {', '.join(sorted(f for f in _FUNCTIONS if not f.startswith('np.')))}."
    )
    if any("`" in text for text in re.findall(r"""['"].*['"]""", expression, re.DOTALL)) or "#" in expression:
        raise refusal  # a backtick inside a string could hide code from the check below
    quoted = {f"_quoted_{i}": name for i, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    aliases = iter(quoted)

    def visit(node: ast.AST) -> list[str]:
        if isinstance(node, ast.Name):
            return [quoted.get(node.id, node.id)]
        if isinstance(node, ast.Attribute) and ast.unparse(node) in ("contr.sum", "contr.treatment"):
            return []
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
            if ast.unparse(node.func).removeprefix("np.") in _NUMPY and len(node.args) + len(node.keywords) != 1:
                raise refusal
            sizes = [*node.args[1:], *(word.value for word in node.keywords if word.arg in ("df", "degree"))]
            if ast.unparse(node.func) in ("poly", "bs") and not all(
                re.fullmatch("[0-9]{1,2}", ast.unparse(s)) for s in sizes
            ):
                raise refusal
            return [name for child in (*node.args, *node.keywords) for name in visit(child)]
        if isinstance(node, ast.BinOp):
            if _could_be_vast(node, bool(names := visit(node.left) + visit(node.right))):
                raise refusal
            return names
        if isinstance(node, _SYNTAX + _TOKENS):
            return [name for child in ast.iter_child_nodes(node) for name in visit(child)]
        raise refusal

    try:
        return visit(ast.parse(re.sub(r"`[^`]*`", lambda _: next(aliases), expression).strip(), mode="eval").body)
    except (SyntaxError, RecursionError):
        raise refusal from None


def _could_be_vast(node: ast.BinOp, has_column: bool) -> bool:
    """Arithmetic such as 9**9**9 or 'a' * 10**12, which would never finish."""
    if isinstance(node.op, ast.LShift):
        return True
    if any(
        isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str | bytes)
        for side in (node.left, node.right)
    ):
        return True
    return (
        isinstance(node.op, ast.Pow)
        and not has_column
        and not re.fullmatch(r"[0-9.]+ \*\* \(?-?[0-9]{1,2}(\.[0-9]+)?\)?", ast.unparse(node))
    )


def is_categorical(column: str, formula: str) -> bool:
    return bool(re.search(rf"\bC\(\s*`?{re.escape(column)}`?\s*[,)]", formula, re.IGNORECASE))


def holds_labels(frame: pd.DataFrame, column: str, formula: str) -> bool:
    """Whether the formula takes a column as categories: it is text, or is inside C()."""
    return not pd.api.types.is_float_dtype(frame[column]) or is_categorical(column, formula)


def is_compared(column: str, formula: str) -> bool:
    """Whether a term such as I(age > 40) makes the design jump as the column changes."""
    factors = (f.expr for term in Formula(formula) for f in term.factors if f.eval_method.value == "python")
    return any(re.search("[<>]|[=!]=", re.sub("`[^`]*`", "", f)) and column in _expression_columns(f) for f in factors)


def covariate_values(table: Table, column: str, formula: str) -> np.ndarray:
    """A column as floats if it is mostly numbers, else as labels. Missing values are nan."""
    missing, numeric = table.missing(column), table.matches(column, NUMBER)
    categorical = is_categorical(column, formula)
    # Anything made of digits and punctuation counts, so that 1,5 and 12% are refused, not taken for labels.
    number_like = numeric | table.matches(column, r"[-+\u2212<>$(]*\s*[0-9][0-9.,'\s]*[%)]?")
    if (numeric | missing).all() or (not categorical and number_like.sum() > (~missing).sum() / 2):
        return table.numbers(column)
    return values_like(table, column, object)


def values_like(table: Table, column: str, dtype: Any) -> np.ndarray:
    """A column as floats or as labels, to match one that was fitted. 'None' is an ordinary label."""
    if pd.api.types.is_float_dtype(dtype):
        return table.numbers(column)
    missing = table.missing(column) & ~table.matches(column, "none")
    return np.where(missing, np.array(np.nan, dtype=object), table.text(column))


def read_covariates(table: Table, formula: str, fitted: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each column as numbers or labels: as it looks, or as it was when `fitted`."""
    columns = {}
    for name in formula_columns(formula):
        column = table.require(name, "--covariates")
        columns[name] = (
            covariate_values(table, column, formula)
            if fitted is None
            else values_like(table, column, fitted[name].dtype)
        )
    return pd.DataFrame(columns, index=range(len(table)))


@dataclass(frozen=True)
class Design:
    """Maps covariate columns to a design matrix with an intercept and columns of mean 0 and SD 1."""

    formula: str
    spec: Any
    names: list[str]
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(cls, formula: str, frame: pd.DataFrame, place: Callable[[int], str], weights: Any = None) -> "Design":
        """Fix levels, means and SDs from complete rows, each of which stands for `weights` of them.
        `place(row)` names a row in messages."""
        _require_few_terms(formula, frame)
        raw = _evaluate(Formula(formula), formula, frame, place)
        values = raw.to_numpy(dtype=float)
        centre = np.average(values, axis=0, weights=weights)
        scale = np.sqrt(np.average((values - centre) ** 2, axis=0, weights=weights))
        scale[np.ptp(values, axis=0) == 0] = 1.0  # the intercept; `require_full_rank` reports any other
        centre[0] = 0.0
        return cls(formula, raw.model_spec, list(raw.columns), centre, scale)

    def matrix(self, frame: pd.DataFrame, place: Callable[[int], str]) -> np.ndarray:
        raw = _evaluate(self.spec, self.formula, frame, place)
        return (raw.to_numpy(dtype=float) - self.centre) / self.scale

    @property
    def to_user_units(self) -> np.ndarray:
        """The matrix that takes standardised coefficients to those of the user's own columns."""
        matrix = np.diag(1 / self.scale)
        matrix[0, 1:] = -self.centre[1:] / self.scale[1:]
        return matrix

    def require_full_rank(self, x: np.ndarray) -> None:
        """Raise, naming the columns, if one column of `x` is a combination of earlier ones."""
        if len(x) <= len(self.names):
            raise InputError(
                f"There are {len(x)} usable rows for {len(self.names)} coefficients. "
                "Use more data or fewer --covariates."
            )
        triangle = np.linalg.qr(x, mode="r")
        for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6 * np.sqrt(len(x)))[:1]:
            weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
            partners = [f"'{self.names[k]}'" for k in range(1, j) if abs(weights[k]) > 1e-4]
            problem = f"is a linear combination of {listing(partners)}" if partners else "is constant"
            remedy = "Remove it from --covariates."
            if "[" in self.names[j]:
                remedy = "If a category has no usable row, merge it with another or leave it out with --where."
            raise InputError(
                f"The covariates are collinear: in the usable rows '{self.names[j]}' {problem}, "
                f"so its effect cannot be told apart. {remedy}"
            )


def _require_few_terms(formula: str, frame: pd.DataFrame) -> None:
    labels = [c for c in frame if holds_labels(frame, c, formula)]
    levels, size = {column: frame[column].nunique() for column in labels}, 0
    for term in Formula(formula):
        size += math.prod(levels.get(column, 1) for factor in term.factors for column in _factor_columns(factor))
    remedy = "Is a column of ids, or of numbers with text among them, being used as categories?"
    limits.require_at_most(size, limits.MOST_TERMS, "terms", f"--covariates '{formula}'", remedy)
    limits.require_memory(32 * size * len(frame), "The covariates", "Use fewer of them, or fewer rows.")


def _evaluate(spec: Any, formula: str, frame: pd.DataFrame, place: Callable[[int], str]) -> Any:
    whole = [c for c in frame if frame[c].dtype == float and (frame[c] % 1 == 0).all() and is_categorical(c, formula)]
    frame = frame.reset_index(drop=True).astype(dict.fromkeys(whole, np.int64))  # levels read 2, not 2.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            raw = spec.get_model_matrix(frame, context=_NUMPY, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
            if new := re.search(r"nominated levels[^{]*\{(.*?)\}", str(error)):
                levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", new[1])
                raise InputError(
                    f"--covariates '{formula}': the fit has no effect for the category {levels}."
                ) from None
            raise InputError(f"--covariates '{formula}' cannot be evaluated: {_first_line(error)}") from None
    for row, column in np.argwhere(~np.isfinite(raw.to_numpy(dtype=float)))[:1]:
        raise InputError(
            f"--covariates: '{raw.columns[column]}' is not a finite number for {place(row)} "
            "(the log of zero, perhaps; with a lag, look that far back). Change the term or the value."
        )
    return raw


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
