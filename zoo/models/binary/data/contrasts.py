"""The comparisons that get a risk difference.

Each of the user's columns is changed wherever the formula uses it, so a comparison follows the column through
interactions and transformations.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.design import Design, holds_labels, is_compared
from zoo.io.tables.spelling import as_text

MOST_CONTRASTS = 40  # For one column.

# How the label of a slope ends.
PER_UNIT = "per unit"

# A slope is a central difference over this share of the column's range.
DERIVATIVE_STEP = 1e-3


@dataclass(frozen=True)
class Contrast:
    """Two versions of some rows of the design, each given as a change to a few columns."""

    label: str
    columns: np.ndarray
    changes: np.ndarray  # (after or before, row, column)
    step: float  # What the difference in risk is divided by.


class _Comparison(NamedTuple):
    """Two values of one of the user's columns. Each is one value for all the rows, or a value for each row."""

    words: str
    after: Any
    before: Any
    step: float = 1.0


def is_continuous(design: Design, frame: pd.DataFrame, name: str) -> bool:
    """Return whether a column has values between its extremes, and the design follows the values without a jump."""
    if holds_labels(frame, name, design.formula) or is_compared(name, design.formula):
        return False
    return frame[name].nunique() > 2


def is_curved(design: Design, frame: pd.DataFrame, name: str) -> bool:
    """Return whether some column of the design is not a straight line in this numeric column."""
    values = frame[name].to_numpy()
    at_lowest = _design_at(design, frame, name, values.min())
    at_highest = _design_at(design, frame, name, values.max())
    fraction = (values - values.min()) / np.ptp(values)
    line = at_lowest + fraction[:, None] * (at_highest - at_lowest)
    return not np.allclose(design.matrix(frame, str), line, rtol=0, atol=1e-6)


def make_contrasts(design: Design, frame: pd.DataFrame, average_slopes: bool) -> list[Contrast]:
    """Return the contrasts of every column of `frame`, which has the distinct rows of the user's covariates.

    With `average_slopes`, a curve gets its average slope and not its change over one unit.
    """
    x = design.matrix(frame, str)
    contrasts = []
    for name in frame:
        try:
            contrasts += _as_contrasts(design, frame, x, name, _comparisons(design, frame, name, average_slopes))
        except InputError:
            # The formula has no value between the values in the data.
            contrasts += _as_contrasts(design, frame, x, name, _against_first(np.unique(frame[name])))
    return contrasts


def _design_at(design: Design, frame: pd.DataFrame, name: str, value: Any) -> np.ndarray:
    return design.matrix(frame.assign(**{name: value}), str)


def _against_first(values: np.ndarray) -> list[_Comparison]:
    first, *others = values.tolist()
    return [
        _Comparison(f"{as_text(value)} against {as_text(first)}", after=value, before=first)
        for value in others[:MOST_CONTRASTS]
    ]


def _comparisons(design: Design, frame: pd.DataFrame, name: str, average_slopes: bool) -> list[_Comparison]:
    """Choose the comparisons for one column.

    Labels are compared with the first label. A number gets a slope, or through a curve a step of one unit, because a
    curve's slope can be infinite, as at sqrt(0). Where neither fits, the number's extremes are compared.
    """
    values = np.unique(frame[name])
    extremes = values[[0, -1]]
    if holds_labels(frame, name, design.formula):
        return _against_first(values)
    if not is_continuous(design, frame, name):
        return _against_first(extremes)

    if average_slopes or not is_curved(design, frame, name):
        step = DERIVATIVE_STEP * np.ptp(values)
        before = frame[name] - step / 2
    elif np.ptp(values) >= 1:
        step = 1.0
        before = frame[name]
    else:
        return _against_first(extremes)

    # Splines end where the data do.
    lowest, highest = extremes
    before = np.clip(before, lowest, highest - step)
    return [_Comparison(PER_UNIT, after=np.minimum(before + step, highest), before=before, step=step)]


def _as_contrasts(
    design: Design, frame: pd.DataFrame, x: np.ndarray, name: str, comparisons: list[_Comparison]
) -> list[Contrast]:
    """Turn comparisons into changes to the design `x`, leaving out any comparison that changes nothing."""
    contrasts = []
    for comparison in comparisons:
        after = _design_at(design, frame, name, comparison.after) - x
        before = _design_at(design, frame, name, comparison.before) - x
        columns = np.flatnonzero(np.any(after != before, axis=0))
        if len(columns):
            changes = np.stack([after[:, columns], before[:, columns]])
            contrasts.append(Contrast(f"{name}, {comparison.words}", columns, changes, comparison.step))
    return contrasts
