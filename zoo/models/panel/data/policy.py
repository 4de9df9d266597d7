"""Which covariate is the policy, and what its absence is. Whatever has to be guessed is a warning."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing, suggestion
from zoo.io.formulas.design import Design, holds_labels, stated_reference
from zoo.io.tables.labels import ABSENT, label_key
from zoo.io.tables.table import as_text
from zoo.models.spec import Options


class Policy(NamedTuple):
    column: str
    without: object  # its value when the policy is absent
    x: np.ndarray  # the design then
    observed: str  # its values in the data

    def columns(self, x: np.ndarray) -> np.ndarray:
        """Those of the design `x` that it changes."""
        return np.flatnonzero(~np.isclose(self.x, x).all(axis=0))


def choose_policy(
    columns: pd.DataFrame, first: np.ndarray, design: Design, options: Options, notes: list[str], warnings: list[str]
) -> Policy | None:
    """`first` marks the rows of the first period."""
    name, given = options["policy"] or next(iter(columns), None), options["without"]
    if name is None:
        return None
    if name not in columns:
        raise InputError(f"--policy {name} is not a column of --covariates. {suggestion(name, columns)}")
    values, labels = columns[name], holds_labels(columns, name, design.formula)
    plain = _plain_absence(values, design.formula) if labels else None
    if given:
        candidates = [_as_given(values, given)]
    elif plain is not None:
        candidates = [plain]
    else:
        candidates = _guesses(values, first)
    without, x = _first_usable(columns, name, design, candidates)
    levels = [as_text(level) for level in np.unique(values)]
    observed = listing(levels, 6) if labels or len(levels) < 3 else f"{values.min():g} to {values.max():g}"
    contrast = f"The counterfactual compares {name} as it was ({observed}) with {name} = {as_text(without)} throughout"
    notes.append(f"{contrast}; --policy and --without choose another.")
    if not options["policy"] and columns.shape[1] > 1:
        warnings.append(
            f"{contrast}. Taking {name} for the policy is a guess: it is the first of {listing(columns)}. "
            "Name the policy with --policy."
        )
    if labels and not given and without != plain:
        warnings.append(
            f"{contrast}. That this value means no policy is a guess. Name the one that does with --without."
        )
    return Policy(name, without, x, observed)


def _plain_absence(values: pd.Series, formula: str) -> object | None:
    """The formula's own reference, or else the one level that plainly means no policy."""
    if (reference := stated_reference(str(values.name), formula)) is not None:
        return reference
    levels = values.unique().tolist()
    if any(as_text(level).startswith("-") for level in levels):  # among leads and lags, 0 is the policy's first period
        return None
    plain = [level for level in levels if label_key(as_text(level)) in ABSENT]
    return plain[0] if len(plain) == 1 else None


def _guesses(values: pd.Series, first: np.ndarray) -> list[object]:
    lowest, highest = values.min(), values.max()
    if isinstance(lowest, str):
        return [values[first].mode().iloc[0]]
    near = lowest - (highest - lowest) / 2 <= 0 <= highest  # zero is no wild extrapolation
    return [0.0, lowest] if near else [lowest]


def _as_given(values: pd.Series, given: str) -> object:
    if isinstance(values.iloc[0], str):
        alike = [level for level in values.unique() if label_key(level) == label_key(given)]
        return alike[0] if len(alike) == 1 else given
    try:
        return float(given)
    except ValueError:
        raise InputError(f"--without must be a number, as {values.name} is, not '{given}'.") from None


def _first_usable(
    columns: pd.DataFrame, name: str, design: Design, candidates: list[object]
) -> tuple[object, np.ndarray]:
    for value in candidates:
        try:
            return value, design.matrix(columns.assign(**{name: value}), lambda _: f"that value of {name}")
        except InputError as error:
            problem = error
    raise InputError(f"--without {as_text(candidates[-1])} cannot be used. {problem}")
