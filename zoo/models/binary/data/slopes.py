"""The terms on which each cluster has its own slope. Each is a combination of the design's columns, so the slopes'
mean is among the coefficients."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.formulas.design import Design, formula_columns, holds_labels
from zoo.io.tables.table import name_key

MOST_SLOPES = 5
_WHY = "so that the slopes have a mean"


@dataclass(frozen=True)
class Slopes:
    """A row x of the design has z = x @ mapping: the terms in SDs from their origin. That is zero, or the nearest
    value to it in the data, so that the prior for the intercepts is never about an extrapolation."""

    design: Design  # of the terms alone
    mapping: np.ndarray
    origin: np.ndarray
    scale: np.ndarray

    @property
    def names(self) -> list[str]:
        return self.design.names[1:]

    @property
    def labels(self) -> list[str]:
        return [own.text for own in self.design.labels[1:]]

    @property
    def zero(self) -> np.ndarray:
        """The z at which the user's own terms are zero, and the intercepts are reported."""
        return -self.origin / self.scale

    def terms(self, x: np.ndarray) -> np.ndarray:
        """In the user's units."""
        return x @ self.mapping * self.scale + self.origin


@contextmanager
def about_slopes() -> Iterator[None]:
    """Errors in a formula name the flag that gave it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("--covariates", "--slopes")) from None


def read_slopes(formula: str, design: Design, columns: pd.DataFrame, unit: np.ndarray, trials: np.ndarray) -> Slopes:
    """`design` and `columns` are those of the covariates, in rows that are in order of `unit`."""
    spelled = {name_key(name): name for name in columns}
    with about_slopes():
        used = {name: name if name in columns else spelled.get(name_key(name), "") for name in formula_columns(formula)}
        frame = pd.DataFrame({name: columns[own] for name, own in used.items() if own})
        own = Design.learn(formula, frame, lambda row: "some rows", trials) if all(used.values()) else None
    if own is None:
        raise InputError(
            f"--slopes uses {listing(name for name in used if not used[name])}, which --covariates does not. Check the "
            f"name, or add the term to --covariates, {_WHY}."
        )
    names, z = [label.text for label in own.labels[1:]], own.matrix(frame, str)[:, 1:]
    if not 0 < len(names) <= MOST_SLOPES:
        raise InputError(f"--slopes '{formula}' makes {len(names)} slopes for each cluster. Give 1 to {MOST_SLOPES}.")
    _require_variation(names, z, unit)
    centre, scale = own.centre[1:], own.scale[1:]
    origin = np.clip(0.0, z.min(axis=0) * scale + centre, z.max(axis=0) * scale + centre)
    origin[np.abs(origin) < 1e-9 * scale] = 0.0
    mapping = _mapping(own, used, design, columns)
    mapping[0] += (centre - origin) / scale
    return Slopes(own, mapping, origin, scale)


def _mapping(own: Design, used: dict[str, str], design: Design, columns: pd.DataFrame) -> np.ndarray:
    """From the covariates' design to the slopes'. `used` has the covariates' spelling of the slopes' columns."""
    if set(own.names) <= set(design.names):
        return np.eye(len(design.names))[:, [design.names.index(name) for name in own.names[1:]]].copy()

    def both(rows: pd.DataFrame) -> np.ndarray:
        frame = pd.DataFrame({name: rows[used[name]] for name in used})
        return np.hstack([design.matrix(rows, str), own.matrix(frame, str)[:, 1:]])

    values = both(columns)
    with suppress(InputError):  # the formulas have no value between the data's
        values = np.vstack([values, both(_between(columns, design.formula))])
    x, z = np.hsplit(values, [len(design.names)])
    mapping = np.linalg.lstsq(x, z)[0]
    gaps = np.abs(x @ mapping - z).max(axis=0)
    if missing := [label.text for label, gap in zip(own.labels[1:], gaps, strict=True) if gap > 1e-6]:
        raise InputError(f"--slopes has {listing(missing)}, which --covariates lacks. Add it there, {_WHY}.")
    return mapping


def _between(columns: pd.DataFrame, formula: str) -> pd.DataFrame:
    """The rows with their numbers moved, since a few distinct values could make different curves agree."""
    numbers = [name for name in columns if not holds_labels(columns, name, formula)]
    return columns.assign(**{name: 0.7 * columns[name] + 0.3 * columns[name].mean() for name in numbers})


def _require_variation(names: list[str], z: np.ndarray, unit: np.ndarray) -> None:
    within = z - pd.DataFrame(z).groupby(unit).transform("mean").to_numpy()
    for j, name in enumerate(names):
        if np.abs(within[:, j]).max() < 1e-8:
            raise InputError(
                f"'{name}' never changes within a cluster, so no cluster has a slope on it. Remove it from --slopes."
            )
        if np.linalg.matrix_rank(within[:, : j + 1], tol=1e-6) <= j:
            raise InputError(
                f"Within clusters, '{name}' is a combination of {listing(names[:j])}, so their slopes cannot be told "
                "apart. Remove it from --slopes."
            )
