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
from formulaic.errors import DataMismatchWarning, FormulaicError

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.formulas.coefficients import Label, labels_of
from zoo.io.formulas.expressions import State, column_of, computed, function_of
from zoo.io.formulas.terms import QUOTED, first_line, parse
from zoo.io.tables.table import NUMBER, Table, as_text, name_key

_FAULTS = (ValueError, TypeError, ArithmeticError, LookupError, AttributeError)  # of functions given the wrong things


def expand_dot(formula: str, columns: list[str], notes: list[str]) -> str:
    """The formula with a term `.` written out as `columns`."""
    terms = " + ".join(f"`{column}`" for column in columns) or "1"
    dot = rf"{QUOTED}|(^|\+)\s*\.\s*(?=$|[-+])"
    expanded = re.sub(dot, lambda match: match[0] if match[1] is None else f"{match[1]} {terms} ", formula)
    if expanded != formula:
        notes.append(f"In --covariates, '.' stands for {listing(columns, 60) or 'no column'}.")
    return expanded.strip()


def formula_columns(formula: str) -> list[str]:
    """The columns that a formula names. Raises unless it is plain arithmetic on columns."""
    return list(dict.fromkeys(column for columns in parse(formula).columns.values() for column in columns))


def is_categorical(column: str, formula: str) -> bool:
    return any(name_key(name) == name_key(column) for name, _ in parse(formula).categories())


def stated_reference(column: str, formula: str) -> object | None:
    """The level that the formula names as the reference, as in C(arm, contr.treatment("usual care"))."""
    for call in (call for name, call in parse(formula).categories() if name == column):
        for node in (*call.args[1:], *sorted((word.value for word in call.keywords), key=_is_list)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "contr.treatment":
                for base in (*node.args, *(word.value for word in node.keywords)):
                    return _constant(base)
            elif isinstance(node, ast.List | ast.Tuple) and node.elts:  # levels, of which the first is the reference
                return _constant(node.elts[0])
    return None


def computed_columns(formula: str) -> set[str]:
    """Those that a term takes as numbers: not alone, in C() or compared with text."""
    terms = parse(formula)
    as_labels = [*terms.factors.values(), *(call.args[0] for _, call in terms.categories())]
    for node in terms.nodes():
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        as_labels += sides * any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in sides)
    used = {column for columns in terms.columns.values() for column in columns}
    return used & {column_of(node) for node in terms.nodes() if isinstance(node, ast.Name) and node not in as_labels}


def _is_list(node: ast.expr) -> bool:
    return isinstance(node, ast.List | ast.Tuple)


def _constant(node: ast.expr) -> object | None:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return None


def holds_labels(frame: pd.DataFrame, column: str, formula: str) -> bool:
    """Whether the formula takes a column as categories: it is text, or is inside C()."""
    return not pd.api.types.is_float_dtype(frame[column]) or is_categorical(column, formula)


def is_compared(column: str, formula: str) -> bool:
    """Whether a term such as I(age > 40) makes the design jump as the column changes."""
    terms = parse(formula)
    own = (tree for name, tree in terms.factors.items() if column in terms.columns[name])
    return any(isinstance(node, ast.Compare) for tree in own for node in ast.walk(tree))


def covariate_values(table: Table, column: str, formula: str) -> np.ndarray:
    """A column as floats if it is mostly numbers, else as labels. Missing values are nan."""
    missing, numeric = table.missing(column), table.matches(column, NUMBER)
    categorical = is_categorical(column, formula)
    if table.order(column) and not categorical:  # a factor, even if its levels are numbers
        return values_like(table, column, object)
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
    names: list[str]  # as they are stored
    labels: list[Label]  # and as they are shown
    centre: np.ndarray
    scale: np.ndarray
    state: State

    @classmethod
    def learn(
        cls,
        formula: str,
        frame: pd.DataFrame,
        place: Callable[[int], str],
        weights: Any = None,
        table: Table | None = None,
    ) -> "Design":
        """Fix levels, means and SDs from complete rows, each of which stands for `weights` of them.
        `place(row)` names a row in messages. Factors have their levels in the order of the `table`."""
        _require_few_terms(formula, frame)
        state: State = {}
        orders = {name: table.order(table.find(name) or "") for name in frame} if table else {}
        raw = _evaluate(parse(formula).formula, formula, state, frame, place, orders)
        values = raw.to_numpy(dtype=float)
        centre = np.average(values, axis=0, weights=weights)
        scale = np.sqrt(np.average((values - centre) ** 2, axis=0, weights=weights))
        scale[np.ptp(values, axis=0) == 0] = 1.0  # the intercept; `require_full_rank` reports any other
        centre[0] = 0.0
        labels = labels_of(raw.model_spec, parse(formula).factors)
        return cls(formula, raw.model_spec, list(raw.columns), labels, centre, scale, state)

    def matrix(self, frame: pd.DataFrame, place: Callable[[int], str]) -> np.ndarray:
        raw = _evaluate(self.spec, self.formula, self.state, frame, place, {})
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
            partners = [f"'{self.labels[k].text}'" for k in range(1, j) if abs(weights[k]) > 1e-4]
            problem = f"is a linear combination of {listing(partners)}" if partners else "is constant"
            remedy = "Remove it from --covariates."
            if "[" in self.names[j]:
                remedy = "If a category has no usable row, merge it with another or leave it out with --where."
            raise InputError(
                f"The covariates are collinear: in the usable rows '{self.labels[j].text}' {problem}, "
                f"so its effect cannot be told apart. {remedy}"
            )


def _require_few_terms(formula: str, frame: pd.DataFrame) -> None:
    labels = [c for c in frame if holds_labels(frame, c, formula)]
    levels, size = {column: frame[column].nunique() for column in labels}, 0
    terms = parse(formula)
    for term in terms.formula:
        used = (column for factor in term.factors for column in terms.columns.get(factor.expr, ()))
        size += math.prod(levels.get(column, 1) for column in used)
    remedy = "Is a column of ids, or of numbers with text among them, being used as categories?"
    limits.require_at_most(size, limits.MOST_TERMS, "terms", f"--covariates '{formula}'", remedy)
    limits.require_memory(32 * size * len(frame), "The covariates", "Use fewer of them, or fewer rows.")


def _in_order(values: pd.Series, order: list[str]) -> pd.Categorical:
    rank = {label: k for k, label in enumerate(order)}
    levels = sorted(values.dropna().unique().tolist(), key=lambda level: (rank.get(as_text(level), len(rank)), level))
    return pd.Categorical(values, levels)


def _is_column(tree: ast.expr) -> bool:
    """Alone, or in C()."""
    in_c = isinstance(tree, ast.Call) and function_of(tree) == "C"
    return isinstance(tree.args[0] if isinstance(tree, ast.Call) and in_c and tree.args else tree, ast.Name)


def _evaluate(
    spec: Any,
    formula: str,
    state: State,
    frame: pd.DataFrame,
    place: Callable[[int], str],
    orders: dict[str, list[str]],
) -> Any:
    whole = [c for c in frame if frame[c].dtype == float and (frame[c] % 1 == 0).all() and is_categorical(c, formula)]
    frame = frame.reset_index(drop=True).astype(dict.fromkeys(whole, np.int64))  # levels read 2, not 2.0
    ordered = frame.copy(deep=False)
    for column in (column for column in orders if orders[column] and holds_labels(frame, column, formula)):
        ordered[column] = _in_order(frame[column], orders[column])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            factors = {
                name: computed(tree, ordered if _is_column(tree) else frame, state)
                for name, tree in parse(formula).factors.items()
            }
            raw = spec.get_model_matrix(frame[[]], context=factors, na_action="ignore")
            finite = np.isfinite(raw.to_numpy(dtype=float))
        except (FormulaicError, DataMismatchWarning, *_FAULTS) as error:
            if new := re.search(r"nominated levels[^{]*\{(.*?)\}", str(error)):
                levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", new[1])
                raise InputError(
                    f"--covariates '{formula}': the fit has no effect for the category {levels}."
                ) from None
            raise InputError(f"--covariates '{formula}' cannot be evaluated: {first_line(error)}") from None
    for row, column in np.argwhere(~finite)[:1]:
        raise InputError(
            f"--covariates: '{raw.columns[column]}' is not a finite number for {place(row)} "
            "(the log of zero, perhaps; with a lag, look that far back). Change the term or the value."
        )
    return raw
