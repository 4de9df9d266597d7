"""The comparisons that get a risk difference: some for each column of the user's, wherever the formula has it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.design import Design, holds_labels, is_compared
from zoo.io.tables.table import as_text

MOST_CONTRASTS = 40

type Comparison = tuple[str, Any, Any, float]  # in words; the values after and before; and the step between them


@dataclass(frozen=True)
class Contrast:
    """Two versions of the distinct rows, each as a change to a few columns of the design."""

    label: str
    columns: np.ndarray
    changes: np.ndarray  # (after or before, row, column)
    step: float  # what the difference is divided by


def is_number(design: Design, frame: pd.DataFrame, name: str) -> bool:
    """Whether the column has values between its extremes, and the design follows them without a jump."""
    plain = not holds_labels(frame, name, design.formula) and not is_compared(name, design.formula)
    return plain and frame[name].nunique() > 2


def is_curved(design: Design, frame: pd.DataFrame, name: str) -> bool:
    """Whether some column of the design is not a straight line in this number."""
    values = frame[name].to_numpy()
    low, high = (design.matrix(frame.assign(**{name: end}), str) for end in (values.min(), values.max()))
    share = (values - values.min()) / np.ptp(values)
    return not np.allclose(design.matrix(frame, str), low + share[:, None] * (high - low), rtol=0, atol=1e-6)


def _against_first(values: np.ndarray) -> list[Comparison]:
    first, *others = values.tolist()
    return [(f"{as_text(value)} against {as_text(first)}", value, first, 1.0) for value in others[:MOST_CONTRASTS]]


def _comparisons(design: Design, frame: pd.DataFrame, name: str, slopes_only: bool) -> list[Comparison]:
    """Labels are compared with the first. A number has a slope, or through a curve a step of one unit, since a
    curve's slope can be infinite, as at sqrt(0). Where neither fits, its extremes are compared."""
    values = np.unique(frame[name])
    if holds_labels(frame, name, design.formula):
        return _against_first(values)
    if not is_number(design, frame, name):
        return _against_first(values[[0, -1]])
    if slopes_only or not is_curved(design, frame, name):
        step = 1e-3 * np.ptp(values)
        before = frame[name] - step / 2
    elif np.ptp(values) >= 1:
        step, before = 1.0, frame[name]
    else:
        return _against_first(values[[0, -1]])
    before = np.clip(before, values[0], values[-1] - step)  # splines end where the data do
    return [("per unit", np.minimum(before + step, values[-1]), before, step)]


def contrasts(design: Design, frame: pd.DataFrame, slopes_only: bool) -> list[Contrast]:
    """`frame` has the distinct rows of covariates. With `slopes_only`, curves have slopes too."""
    x = design.matrix(frame, str)

    def made(name: str, comparisons: list[Comparison]) -> list[Contrast]:
        own = []
        for words, later, earlier, step in comparisons:
            after, before = (design.matrix(frame.assign(**{name: value}), str) - x for value in (later, earlier))
            if len(columns := np.flatnonzero(np.any(after != before, axis=0))):
                changes = np.stack([after[:, columns], before[:, columns]])
                own.append(Contrast(f"{name}, {words}", columns, changes, step))
        return own

    found = []
    for name in frame:
        try:
            found += made(name, _comparisons(design, frame, name, slopes_only))
        except InputError:  # the formula has no value between the data's
            found += made(name, _against_first(np.unique(frame[name])))
    return found
