"""Decides which covariate is the policy, and which of its values means that there is no policy.

The counterfactual rests on both, so a guess at either is a warning, unless nothing in the table speaks against it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing, suggestion
from zoo.io.formulas.design import Design, holds_labels, stated_reference
from zoo.io.tables.labels import ABSENT, label_key
from zoo.io.tables.spelling import as_text
from zoo.models.spec import Options

# How many of a policy's labels a message lists.
MOST_LISTED_LEVELS = 6

# Standardised values that agree to this many decimals are one value.
DECIMALS = 9


class Switch(NamedTuple):
    """A policy that is off or on, or else is a share between 0 and 1, and that has one column in the design matrix.

    Attributes
    ----------
    column : int
    off, on : float
        That column's values without the policy and with all of it.
    is_share : bool
    """

    column: int
    off: float
    on: float
    is_share: bool

    def dose(self, x: np.ndarray) -> np.ndarray:
        """Return how much of the policy each row of a design matrix has: 0 for none, and 1 for all of it."""
        return ((x[:, self.column] - self.off) / (self.on - self.off)).round(DECIMALS)


class Policy(NamedTuple):
    """The covariate whose absence the counterfactual shows.

    Attributes
    ----------
    column : str
    without : str or float
        The column's value when there is no policy.
    x : (row, coefficient) array
        The design matrix if the column had that value in every row.
    observed : str
        The column's values in the data, as a message lists them.
    switch : Switch or None
    """

    column: str
    without: object
    x: np.ndarray
    observed: str
    switch: Switch | None = None

    def changed_columns(self, x: np.ndarray) -> np.ndarray:
        """Return the indices of the columns of the fitted design `x` that the policy changes."""
        return np.flatnonzero(~np.isclose(self.x, x).all(axis=0))


def choose_policy(
    columns: pd.DataFrame,
    unit: np.ndarray,
    date: np.ndarray,
    design: Design,
    x: np.ndarray,
    options: Options,
    notes: list[str],
    warnings: list[str],
) -> Policy | None:
    """Return the policy, or None if there are no covariates.

    Parameters
    ----------
    columns : DataFrame
        The covariates of the rows, which are sorted by unit and date.
    unit, date : (row,) array of int
    design : Design
    x : (row, coefficient) array
    options : dict
        `policy` and `without` settle the choices, unless they are empty.
    notes, warnings : list of str
        What was chosen, and what was guessed, is added to these.

    Raises
    ------
    InputError
        If `policy` is not a covariate, or `without` is not a value that the formula can take.
    """
    name = options["policy"] or next(iter(columns), None)
    if name is None:
        return None
    if name not in columns:
        raise InputError(f"--policy {name} is not a column of --covariates. {suggestion(name, columns)}")

    values = columns[name]
    is_categorical = holds_labels(columns, name, design.formula)
    evident_level = _evident_untreated_level(values, design.formula) if is_categorical else None
    if options["without"]:
        candidates = [_parse_without(values, options["without"])]
    elif evident_level is not None:
        candidates = [evident_level]
    else:
        candidates = _guess_untreated_values(values, date)
    without, untreated_x = _first_usable(columns, name, design, candidates)

    levels = np.unique(values)
    if is_categorical or len(levels) <= 2:
        observed = listing(map(as_text, levels), MOST_LISTED_LEVELS)
    else:
        observed = f"{values.min():g} to {values.max():g}"
    contrast = f"The counterfactual compares {name} as it was ({observed}) with {name} = {as_text(without)} throughout"
    notes.append(f"{contrast}; --policy and --without choose another.")

    if not options["policy"] and columns.shape[1] > 1:
        warnings.append(
            f"{contrast}. Taking {name} for the policy is a guess: it is the first of {listing(columns)}. "
            "Name the policy with --policy."
        )

    if not options["without"] and evident_level is None:
        if not is_categorical and _counts_periods(values.to_numpy(), unit, date):
            warnings.append(
                f"{contrast}. It is a guess that 0 means no policy, and {name} seems to count the periods since "
                "adoption. Give a column that is 1 under the policy and 0 otherwise, or confirm the guess with "
                "--without 0."
            )
        elif is_categorical or _is_unclear_code(values.to_numpy(), without, date):
            warnings.append(
                f"{contrast}. It is a guess that this value means no policy. Name the untreated value with --without."
            )
    policy = Policy(name, without, untreated_x, observed)
    return policy._replace(switch=_switch(policy, values, design, x))


def _switch(policy: Policy, values: pd.Series, design: Design, x: np.ndarray) -> Switch | None:
    changed = policy.changed_columns(x)
    if len(changed) != 1 or np.ptp(policy.x[:, changed[0]]) > 0:
        return None

    column = int(changed[0])
    off = float(policy.x[0, column])
    others = x[~np.isclose(x[:, column], off), column]
    if len(np.unique(others.round(DECIMALS))) == 1:
        return Switch(column, off, float(others[0]), is_share=False)

    # A proportion that is never 0, such as the rate of unemployment, is an ordinary covariate.
    share = Switch(column, off, off + 1 / design.scale[column], is_share=True)
    is_share = values.dtype == float and values.min() == 0 and values.max() <= 1
    return share if is_share and np.allclose(share.dose(x), values) else None


def _evident_untreated_level(values: pd.Series, formula: str) -> object | None:
    """Return the formula's reference level, or else the only level that plainly means no policy, such as "none"."""
    reference = stated_reference(str(values.name), formula)
    if reference is not None:
        return reference

    # Among leads and lags, 0 is the policy's first period.
    levels = values.unique().tolist()
    if any(as_text(level).startswith("-") for level in levels):
        return None

    absent = [level for level in levels if label_key(as_text(level)) in ABSENT]
    return absent[0] if len(absent) == 1 else None


def _guess_untreated_values(values: pd.Series, date: np.ndarray) -> list[object]:
    """Return guesses, best first: the first period's commonest label, or 0 if near the data and the lowest value."""
    lowest = values.min()
    if isinstance(lowest, str):
        return [values[date == date.min()].mode().iloc[0]]

    highest = values.max()
    zero_is_near = lowest - (highest - lowest) / 2 <= 0 <= highest
    return [0.0, lowest] if zero_is_near else [lowest]


def _counts_periods(values: np.ndarray, unit: np.ndarray, date: np.ndarray) -> bool:
    """Whether a column has negative values and rises by one each period, as the time since adoption does."""
    if values.min() >= 0 or len(np.unique(values)) <= 2:
        return False
    within_unit = np.diff(unit) == 0
    changes = np.diff(values)[within_unit]
    elapsed = np.diff(date)[within_unit]

    # The count may stand still, as it does for a unit that never adopts or where distant periods are pooled.
    has_changed = changes != 0
    return bool(has_changed.any() and np.all(changes[has_changed] == elapsed[has_changed]))


def _is_unclear_code(values: np.ndarray, without: object, date: np.ndarray) -> bool:
    """Whether a column has two codes, neither of them 0, and the guessed one does not come earlier than the other.

    Surveys often code yes as 1 and no as 2, so the lower code need not be the untreated one.
    """
    codes = np.unique(values)
    if len(codes) != 2 or 0 in codes:
        return False
    is_untreated = values == without
    return not (is_untreated.any() and date[is_untreated].mean() < date[~is_untreated].mean())


def _parse_without(values: pd.Series, text: str) -> object:
    """Return the value that `--without` names. A label may differ in case."""
    if isinstance(values.iloc[0], str):
        matches = [level for level in values.unique() if label_key(level) == label_key(text)]
        return matches[0] if len(matches) == 1 else text
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--without must be a number, as {values.name} is, not '{text}'.") from None


def _first_usable(
    columns: pd.DataFrame, name: str, design: Design, candidates: list[object]
) -> tuple[object, np.ndarray]:
    """Return the first candidate that the formula can take, as log(x) cannot take 0, with its design matrix."""
    for value in candidates:
        try:
            return value, design.matrix(columns.assign(**{name: value}), lambda _: f"that value of {name}")
        except InputError as error:
            problem = error
    raise InputError(f"--without {as_text(candidates[-1])} cannot be used. {problem}")
