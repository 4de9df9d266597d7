"""From a formula of covariates and a table to a standardised design matrix, which formulaic builds."""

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
from zoo.io.formulas.expressions import (
    BASES,
    EVALUATION_ERRORS,
    State,
    argument_of,
    basis_sizes,
    column_of,
    evaluate,
    function_of,
)
from zoo.io.formulas.terms import QUOTED, first_line, parse
from zoo.io.tables.spelling import NUMBER, as_text, name_key
from zoo.io.tables.table import Table

type RowNamer = Callable[[int], str]  # What to call a row in a message, given its position.

# Digits with punctuation, such as 1,5 and 12%. They are refused as bad numbers, and not taken for labels.
_NUMBER_LIKE = r"[-+\u2212<>$(]*\s*[0-9][0-9.,'\s]*[%)]?"

# A standardised column is collinear if less than this share of its length is outside the span of earlier columns.
_COLLINEAR = 1e-6

# Columns with a smaller weight than this in the linear combination are not named in the message.
_NEGLIGIBLE_WEIGHT = 1e-4

# The QR factorisation takes in this many rows at a time, so that it does not copy a long design.
_QR_ROWS = 50_000

# The design is held as floats in about four copies while it is built.
_BYTES_PER_ENTRY = 32


# Questions about a formula


def expand_dot(formula: str, columns: list[str], notes: list[str]) -> str:
    """Return the formula with a term "." written out as the sum of `columns`, and add a note if it has such a term."""
    terms = " + ".join(f"`{column}`" for column in columns) or "1"

    def expand(match: re.Match[str]) -> str:
        is_quoted = match["before"] is None
        return match[0] if is_quoted else f"{match['before']} {terms} "

    expanded = re.sub(rf"{QUOTED}|(?P<before>^|\+)\s*\.\s*(?=$|[-+])", expand, formula)
    if expanded != formula:
        notes.append(f"In --covariates, '.' stands for {listing(columns, 60) or 'no column'}.")
    return expanded.strip()


def formula_columns(formula: str) -> list[str]:
    """Return the columns that a formula names, or raise an `InputError` if it is not an allowed formula."""
    return list(dict.fromkeys(column for columns in parse(formula).columns.values() for column in columns))


def is_categorical(column: str, formula: str) -> bool:
    """Return whether the formula puts a column in ``C()``."""
    return any(name_key(name) == name_key(column) for name, _ in parse(formula).categories())


def holds_labels(frame: pd.DataFrame, column: str, formula: str) -> bool:
    """Return whether the formula takes a column of `frame` as categories, because it is text or is in ``C()``."""
    return not pd.api.types.is_float_dtype(frame[column]) or is_categorical(column, formula)


def is_compared(column: str, formula: str) -> bool:
    """Return whether a term such as ``I(age > 40)`` makes the design jump as the column changes."""
    terms = parse(formula)
    trees = [tree for name, tree in terms.factors.items() if column in terms.columns[name]]
    return any(isinstance(node, ast.Compare) for tree in trees for node in ast.walk(tree))


def computed_columns(formula: str) -> set[str]:
    """Return the columns that some term takes as numbers, rather than alone, in ``C()`` or compared with text."""
    terms = parse(formula)
    may_be_labels = [*terms.factors.values(), *(call.args[0] for _, call in terms.categories())]
    for node in terms.nodes():
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            if any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in sides):
                may_be_labels += sides

    # Functions have names too, so only the names of columns are kept.
    names = {column_of(node) for node in terms.nodes() if isinstance(node, ast.Name) and node not in may_be_labels}
    return names.intersection(formula_columns(formula))


def stated_reference(column: str, formula: str) -> object | None:
    """Return the reference level that the formula names, as in ``C(arm, contr.treatment("usual"))``, or None."""
    for name, call in parse(formula).categories():
        if name != column:
            continue
        # A contrast decides before a list of levels, whose first is the reference only by default.
        keywords = sorted((keyword.value for keyword in call.keywords), key=_is_list)
        for argument in (*call.args[1:], *keywords):
            if isinstance(argument, ast.Call) and function_of(argument) == "contr.treatment":
                bases = [*argument.args, *(keyword.value for keyword in argument.keywords)]
                if bases:
                    return _constant(bases[0])
            elif isinstance(argument, ast.List | ast.Tuple) and argument.elts:
                return _constant(argument.elts[0])
    return None


def _is_list(node: ast.expr) -> bool:
    return isinstance(node, ast.List | ast.Tuple)


def _constant(node: ast.expr) -> object | None:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return None


# Reading the covariates


def read_covariates(table: Table, formula: str, fitted: pd.DataFrame | None = None) -> pd.DataFrame:
    """Read each column that a formula names, as floats or as labels.

    Parameters
    ----------
    table : Table
        The rows to fit or to predict.
    formula : str
        The formula.
    fitted : DataFrame, optional
        The covariates of the fit, whose types the columns of a prediction must have.

    Returns
    -------
    DataFrame
        One column for each name in the formula, with nan for missing values.

    Raises
    ------
    InputError
        If a column is absent, or if a column of numbers has other text in it.
    """
    columns = {}
    for name in formula_columns(formula):
        column = table.require(name, "--covariates")
        if fitted is None:
            columns[name] = covariate_values(table, column, formula)
        else:
            columns[name] = values_like(table, column, fitted[name].dtype)
    return pd.DataFrame(columns, index=range(len(table)))


def covariate_values(table: Table, column: str, formula: str) -> np.ndarray:
    """Read a column as floats if it is mostly numbers, and otherwise as labels. Missing values are nan."""
    in_c = is_categorical(column, formula)
    if table.order(column) and not in_c:  # A factor is categorical even if its levels are numbers.
        return values_like(table, column, object)

    is_missing = table.missing(column)
    is_number = table.matches(column, NUMBER)
    if (is_number | is_missing).all():
        return table.numbers(column)

    mostly_numbers = (is_number | table.matches(column, _NUMBER_LIKE)).sum() > (~is_missing).sum() / 2
    if mostly_numbers and not in_c:
        try:
            return table.numbers(column)
        except InputError as error:
            raise InputError(f"{error} If the column holds categories, put its name in C().") from None
    return values_like(table, column, object)


def values_like(table: Table, column: str, dtype: Any) -> np.ndarray:
    """Read a column as floats if `dtype` is a float type, and otherwise as labels, of which "None" is one."""
    if pd.api.types.is_float_dtype(dtype):
        return table.numbers(column)
    is_missing = table.missing(column) & ~table.matches(column, "none")
    return np.where(is_missing, np.array(np.nan, dtype=object), table.text(column))


# The design matrix


@dataclass(frozen=True)
class Design:
    """The map from covariates to a design matrix with an intercept, and other columns of mean 0 and SD 1.

    Attributes
    ----------
    formula : str
        The formula.
    spec : formulaic.ModelSpec
        The fitted levels and contrasts.
    names : list of str
        formulaic's name for each column, under which its coefficient is stored. The first is the intercept.
    labels : list of Label
        How each coefficient is shown.
    centre, scale : ndarray of shape (columns,)
        The mean and SD of each column in the fitted rows. They are 0 and 1 for the intercept.
    state : State
        What transforms such as ``center`` learned from the fitted rows.
    """

    formula: str
    spec: Any
    names: list[str]
    labels: list[Label]
    centre: np.ndarray
    scale: np.ndarray
    state: State

    @classmethod
    def learn(
        cls, formula: str, frame: pd.DataFrame, place: RowNamer, weights: Any = None, table: Table | None = None
    ) -> "Design":
        """Fix the levels, means and SDs from the fitted rows.

        Parameters
        ----------
        formula : str
            The formula.
        frame : DataFrame
            The covariates as `read_covariates` gives them, with no missing values.
        place : callable
            Gives the name of a row for messages, from its position.
        weights : array_like of shape (rows,), optional
            How many observations each row stands for.
        table : Table, optional
            The table whose factors give the order of the levels. Without it, the levels are sorted.

        Raises
        ------
        InputError
            If the design is too large, or if a term cannot be evaluated or is not finite.
        """
        _require_few_columns(formula, frame)
        terms = parse(formula)
        state: State = {}
        orders = {name: table.order(table.find(name) or "") for name in frame} if table else {}
        matrix = _model_matrix(terms.formula, formula, frame, state, place, orders)

        values = matrix.to_numpy(dtype=float)
        centre = np.average(values, axis=0, weights=weights)
        # One column at a time, since a copy of a long design takes much memory.
        deviations = (column - mean for column, mean in zip(values.T, centre, strict=True))
        scale = np.sqrt([np.average(deviation**2, weights=weights) for deviation in deviations])
        # The intercept stays as it is. `require_full_rank` reports any other constant column.
        scale[np.ptp(values, axis=0) == 0] = 1.0
        centre[0] = 0.0
        return cls(
            formula=formula,
            spec=matrix.model_spec,
            names=list(matrix.columns),
            labels=labels_of(matrix.model_spec, terms.factors),
            centre=centre,
            scale=scale,
            state=state,
        )

    def matrix(self, frame: pd.DataFrame, place: RowNamer) -> np.ndarray:
        """Return the standardised design of these rows, of shape (rows, columns). The arguments are as in `learn`.

        Raises
        ------
        InputError
            If a term is not finite, or if a row has a category that was not fitted.
        """
        x = self.unstandardised(frame, place) - self.centre
        x /= self.scale
        return x

    def unstandardised(self, frame: pd.DataFrame, place: RowNamer) -> np.ndarray:
        """Return `matrix` in the user's units."""
        return _model_matrix(self.spec, self.formula, frame, self.state, place, {}).to_numpy(dtype=float)

    @property
    def to_user_units(self) -> np.ndarray:
        """The square matrix that takes standardised coefficients to those of the user's columns."""
        matrix = np.diag(1 / self.scale)
        matrix[0, 1:] = -self.centre[1:] / self.scale[1:]
        return matrix

    def require_full_rank(self, x: np.ndarray) -> None:
        """Raise an `InputError` that names the columns, if a column of the design `x` is a combination of others."""
        if len(x) <= len(self.names):
            raise InputError(
                f"There are {len(x)} usable rows for {len(self.names)} coefficients. "
                "Use more data or fewer --covariates."
            )

        # In X = QR, the diagonal of R holds the length of each column outside the span of the earlier ones.
        r = np.empty((0, x.shape[1]))
        for start in range(0, len(x), _QR_ROWS):
            r = np.linalg.qr(np.vstack([r, x[start : start + _QR_ROWS]]), mode="r")
        collinear = np.flatnonzero(np.abs(np.diag(r)) < _COLLINEAR * np.sqrt(len(x)))
        if len(collinear) == 0:
            return

        column = collinear[0]
        weights = np.linalg.solve(r[:column, :column], r[:column, column])
        partners = [f"'{self.labels[k].text}'" for k in range(1, column) if abs(weights[k]) > _NEGLIGIBLE_WEIGHT]
        problem = f"is a linear combination of {listing(partners)}" if partners else "is constant"
        remedy = "Remove it from --covariates."
        if "[" in self.names[column]:
            remedy = "If a category has no usable row, merge it with another or leave it out with --where."
        raise InputError(
            f"The covariates are collinear: in the usable rows '{self.labels[column].text}' {problem}, so its effect "
            f"cannot be estimated separately. {remedy}"
        )


def _require_few_columns(formula: str, frame: pd.DataFrame) -> None:
    """Refuse a design whose factors have so many levels that it would be too large to build."""
    terms = parse(formula)
    level_counts = {column: frame[column].nunique() for column in frame if holds_labels(frame, column, formula)}
    widths = {name: _factor_width(tree, terms.columns[name], level_counts) for name, tree in terms.factors.items()}
    size = sum(math.prod(widths.get(factor.expr, 1) for factor in term.factors) for term in terms.formula)

    remedy = "Is a column of ids, or of numbers with text among them, being used as categories?"
    limits.require_at_most(size, limits.MOST_TERMS, "terms", f"--covariates '{formula}'", remedy)
    limits.require_memory(
        _BYTES_PER_ENTRY * size * len(frame), "The covariates", "Use fewer covariates, or fewer rows."
    )


def _factor_width(tree: ast.expr, columns: list[str], level_counts: dict[str, int]) -> int:
    """Estimate the number of columns that one factor spans."""
    if isinstance(tree, ast.Call) and function_of(tree) in BASES:
        return int(max((ast.literal_eval(size) for size in basis_sizes(tree)), default=1))
    levels = math.prod(level_counts.get(column, 1) for column in columns)
    is_categories = argument_of(tree, "C") is not None or any(column in level_counts for column in columns)
    return max(levels, 2) if is_categories else levels


def _model_matrix(
    spec: Any, formula: str, frame: pd.DataFrame, state: State, place: RowNamer, orders: dict[str, list[str]]
) -> Any:
    """Evaluate the factors, and have formulaic's `spec` (a formula or a fitted ModelSpec) multiply them out."""
    frame = _with_whole_levels(frame.reset_index(drop=True), formula)
    ordered = frame.copy(deep=False)
    for column, order in orders.items():
        if order and holds_labels(frame, column, formula):
            ordered[column] = _as_categorical(frame[column], order)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            factors = {}
            for name, tree in parse(formula).factors.items():
                # A Categorical allows no arithmetic, so it is used only for a column alone or in C().
                is_column = isinstance(argument_of(tree, "C") or tree, ast.Name)
                factors[name] = evaluate(tree, ordered if is_column else frame, state)
            matrix = spec.get_model_matrix(frame[[]], context=factors, na_action="ignore")
            is_finite = np.isfinite(matrix.to_numpy(dtype=float))
        except (FormulaicError, DataMismatchWarning, *EVALUATION_ERRORS) as error:
            raise _evaluation_error(error, formula) from None

    if not is_finite.all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(
            f"--covariates: '{matrix.columns[column]}' is not a finite number for {place(row)}. The cause may be the "
            "log of zero. If the covariate is lagged, the value is in an earlier period's row. Change the term or the "
            "value."
        )
    return matrix


def _with_whole_levels(frame: pd.DataFrame, formula: str) -> pd.DataFrame:
    """Make integers of the whole numbers in ``C()``, so that a level is called 2 and not 2.0."""
    floats = [column for column in frame if frame[column].dtype == float and is_categorical(column, formula)]
    return frame.astype({column: np.int64 for column in floats if (frame[column] % 1 == 0).all()})


def _as_categorical(values: pd.Series, order: list[str]) -> pd.Categorical:
    rank = {label: position for position, label in enumerate(order)}
    levels = sorted(values.dropna().unique().tolist(), key=lambda level: (rank.get(as_text(level), len(rank)), level))
    return pd.Categorical(values, levels)


def _evaluation_error(error: Exception, formula: str) -> InputError:
    new_levels = re.search(r"nominated levels[^{]*\{(.*?)\}", str(error))
    if new_levels:
        levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", new_levels[1])
        return InputError(
            f"--covariates '{formula}': the fit has no effect for the category {levels}, which was not in the fitted "
            "data."
        )
    return InputError(f"--covariates '{formula}' cannot be evaluated: {first_line(error)}")
