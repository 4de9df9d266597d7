"""Refusing a term that the data cannot identify, or cannot tell from another term."""

from itertools import combinations

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.io.formulas.mixed import SMALLEST_BASIS, Seasonal
from zoo.models.glmm.data.layouts import GroupedLayout, Layout, SmoothLayout, SpatialLayout, TemporalLayout
from zoo.models.glmm.data.response import Outcome
from zoo.models.glmm.data.rows import Rows

# A column is spanned by the fixed effects if less than this share of its length lies outside their span.
SPANNED = 1e-6

# The fewest different times from which each kind of term can learn.
FEWEST_TIMES = {"ar1": 3, "ar2": 4, "rw1": 3, "rw2": 4, "season": 3}

# A term with a series for each unit has at most this many values, in periods with and without rows.
MOST_CELLS = 500_000


def refuse_unidentified(layouts: list[Layout], rows: Rows, x: np.ndarray, outcome: Outcome) -> None:
    """Raise an `InputError` that names the first term which these rows cannot identify beside the design `x`."""
    for layout in layouts:
        match layout:
            case GroupedLayout():
                problem = _problem_of_groups(layout, rows, x, outcome)
            case SmoothLayout():
                problem = _problem_of_smooth(layout, rows, x)
            case TemporalLayout():
                problem = _problem_of_time(layout, rows, x)
            case SpatialLayout():
                problem = _problem_of_place(layout, rows, x, outcome)
        if problem:
            raise InputError(f"--formula: '{layout.term.label}' {problem}")

    effects = [effect for layout in layouts for effect in _independent_effects(layout, rows)]
    for (first, column, groups), (second, other_column, other_groups) in combinations(effects, 2):
        if column == other_column and np.array_equal(groups, other_groups):
            raise InputError(
                f"--formula: '{second}' repeats an effect of '{first}', because the two have the same groups in these "
                "data. Remove one of the two."
            )


def _is_spanned(columns: np.ndarray, x: np.ndarray) -> bool:
    residuals = columns - x @ np.linalg.lstsq(x, columns)[0]
    return bool(np.linalg.norm(residuals) <= SPANNED * np.linalg.norm(columns))


def _has_fixed_effects(codes: np.ndarray, x: np.ndarray, column: np.ndarray | float = 1.0) -> bool:
    """Return whether the design gives each group its own coefficient of a column."""
    groups = np.unique(codes)
    return len(groups) <= x.shape[1] and _is_spanned(np.equal.outer(codes, groups) * np.c_[column], x)


def _too_many_cells(n_series: int, n_periods: int) -> str:
    return (
        f"would have {n_series:,} series of {n_periods:,} periods, and the limit is {MOST_CELLS:,} values. Round the "
        "times to longer periods."
    )


def _row_variation(outcome: Outcome) -> str:
    """Name what leaves no room for a further independent effect of each row, or return ""."""
    if outcome.is_binary:
        return "the random variation of a single trial"
    names = {"gaussian": "the residual", "negative-binomial": "the negative binomial's dispersion"}
    return names.get(outcome.likelihood, "")


def _problem_of_groups(layout: GroupedLayout, rows: Rows, x: np.ndarray, outcome: Outcome) -> str:
    name = layout.factor.name
    codes = layout.factor.codes(rows)
    columns = layout.columns(rows)
    if len(layout.factor) < 2:
        return f"needs two or more groups, and {name} has only one in the usable rows."
    if _row_variation(outcome) and len(layout.factor) == len(rows):
        return (
            f"has one row in each group, so its effects cannot be told apart from {_row_variation(outcome)}. "
            "Remove the term."
        )

    if layout.slopes is not None:
        if not layout.term.has_intercept and any(label.condition for label in layout.slopes.labels):
            return f"has categories and no intercept, which is not supported. Write (1 + {layout.term.slopes}|{name})."
        is_full = layout.term.is_correlated and np.bincount(codes).max() <= columns.shape[1]
        if outcome.likelihood == "gaussian" and is_full:
            return (
                "has as many effects as rows in each group, so the effects cannot be told apart from the "
                "residual. Drop a slope."
            )
        lengths = np.linalg.norm(columns, axis=0)
        if not lengths.all() or np.linalg.matrix_rank(columns / lengths, tol=SPANNED) < columns.shape[1]:
            return "has a slope whose column is constant, or is a combination of the term's other columns. Remove it."

    varies_within = pd.DataFrame(columns).groupby(codes).nunique().max() > 1
    for position, effect in enumerate(layout.column_names):
        if position > 0 and layout.term.has_intercept and not varies_within[position]:
            return f"has a slope of {effect}, which never varies within a group of {name}. Remove that slope."
        if _has_fixed_effects(codes, x, columns[:, position]):
            return f"repeats the fixed effects, which already give each {name} its own {effect}. Remove one of the two."
    return ""


def _problem_of_smooth(layout: SmoothLayout, rows: Rows, x: np.ndarray) -> str:
    name = layout.term.variable.label
    values = layout.variable.values(rows)
    n_distinct = len(np.unique(values))
    if n_distinct < SMALLEST_BASIS:
        return f"needs {SMALLEST_BASIS} different values of {name}, and there are {n_distinct}. Use C({name})."
    if n_distinct < layout.size:
        return f"has k={layout.size}, but {name} has only {n_distinct} different values. Lower k."
    if _is_spanned(values - values.mean(), x):
        return f"includes a straight line in {name}, which the fixed effects have too. Remove one of the two."
    return ""


def _problem_of_time(layout: TemporalLayout, rows: Rows, x: np.ndarray) -> str:
    name = layout.calendar.column
    time = layout.calendar.codes(rows)
    n_times = len(np.unique(time))
    if n_times < FEWEST_TIMES[layout.kind]:
        return f"needs {FEWEST_TIMES[layout.kind]} different times, and {name} has {n_times}. Use C({name})."
    if isinstance(layout.term, Seasonal) and layout.calendar.size < layout.term.length:
        return f"needs a whole cycle, and {name} covers {counted(layout.calendar.size, 'period')}."

    if layout.by is not None:
        if len(layout.by) * layout.calendar.size > MOST_CELLS:
            return _too_many_cells(len(layout.by), layout.calendar.size)
        if pd.Series(time).groupby(layout.by.codes(rows)).nunique().max() < 2:
            return f"needs a {layout.by.name} with two or more times, and each has one."
    elif _has_fixed_effects(time, x):
        return f"repeats the fixed effects, which already give each {name} its own level. Remove one of the two."
    elif layout.kind == "rw2" and _is_spanned(time - time.mean(), x):
        return f"includes a straight line in {name}, which the fixed effects have too. Remove one of the two."
    return ""


def _problem_of_place(layout: SpatialLayout, rows: Rows, x: np.ndarray, outcome: Outcome) -> str:
    name = layout.term.area
    codes = layout.arguments(rows)
    if len(layout.edges) == 0:
        return f"needs neighbours, and no two areas are neighbours. Check --adjacency, or use (1|{name})."
    if len(np.unique(codes["area"])) < 2:
        return "needs usable rows in two or more areas."

    if layout.calendar is not None:
        n_times = len(np.unique(codes["time"]))
        if len(layout.areas) * layout.calendar.size > MOST_CELLS:
            return _too_many_cells(len(layout.areas), layout.calendar.size)
        if n_times < FEWEST_TIMES["ar1"]:
            return f"needs {FEWEST_TIMES['ar1']} different times, and there are {n_times}. Use leroux({name})."
    elif _has_fixed_effects(codes["area"], x):
        return f"repeats the fixed effects, which already give each {name} its own level. Remove one of the two."

    has_one_row_each = np.bincount(codes["area"]).max() == 1
    if layout.term.kind == "bym2" and outcome.likelihood == "gaussian" and has_one_row_each:
        return (
            f"has one row in each area, so its unstructured part cannot be told apart from the residual. "
            f"Use leroux({name})."
        )
    return ""


def _independent_effects(layout: Layout, rows: Rows) -> list[tuple[str, str, np.ndarray]]:
    """List a term's effects that are independent between groups: the term, the column, and the rows' groups.

    The groups are numbered by their first rows, so two factors that group the rows alike get the same numbers.
    """
    if isinstance(layout, GroupedLayout):
        factor = layout.factor
        columns = layout.column_names
    elif isinstance(layout, SpatialLayout) and layout.term.kind == "bym2":
        factor = layout.areas
        columns = ["Intercept"]
    elif isinstance(layout, TemporalLayout) and layout.by is not None and layout.kind == "rw2":
        factor = layout.by
        columns = [layout.calendar.column]
    else:
        return []
    groups, _ = pd.factorize(factor.codes(rows))
    return [(layout.term.label, column, groups) for column in columns]
