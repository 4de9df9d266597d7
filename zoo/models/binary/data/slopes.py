"""Reading `--slopes`: the terms on which each cluster has its own slope.

Each term must be a linear combination of the design's columns, so that the slopes' mean is among the coefficients.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.formulas.design import Design, formula_columns, holds_labels
from zoo.io.tables.spelling import name_key

MOST_SLOPES = 5

# A standardised term is in the span of other columns if they reproduce it to within this.
SPAN_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Slopes:
    """The terms that have random slopes.

    Attributes
    ----------
    design : Design
        The design of the terms alone.
    mapping : (coefficient, slope) array
        A row x of the covariates' design has z = x @ mapping, which holds the terms in SDs from their origin.
    origin : (slope,) array
        Zero, or the value in the data that is nearest to zero, so that the intercepts' prior is never about an
        extrapolation.
    scale : (slope,) array
        The terms' SDs.
    """

    design: Design
    mapping: np.ndarray
    origin: np.ndarray
    scale: np.ndarray

    @property
    def names(self) -> list[str]:
        return self.design.names[1:]

    @property
    def labels(self) -> list[str]:
        """The names as a person would write them."""
        return _term_labels(self.design)

    @property
    def zero(self) -> np.ndarray:
        """The z at which the user's own terms are zero, which is where the intercepts are reported."""
        return -self.origin / self.scale

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Return the terms in the user's units, for rows of the covariates' design."""
        return x @ self.mapping * self.scale + self.origin


@contextmanager
def errors_about_slopes() -> Iterator[None]:
    """Make the errors in a formula name `--slopes`, and not `--covariates`."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("--covariates", "--slopes")) from None


def read_slopes(formula: str, design: Design, columns: pd.DataFrame, unit: np.ndarray, trials: np.ndarray) -> Slopes:
    """Return the slopes of a formula.

    Parameters
    ----------
    formula : str
    design : Design
    columns : DataFrame
        The design and the columns of the covariates.
    unit, trials : (row,) array

    Raises
    ------
    InputError
        If a term is not among the covariates, does not vary within clusters, or is one too many.
    """
    spelling = _covariate_spelling(formula, columns)
    frame = _renamed(columns, spelling)
    with errors_about_slopes():
        slope_design = Design.learn(formula, frame, lambda row: "some rows", trials)

    labels = _term_labels(slope_design)
    z = slope_design.matrix(frame, str)[:, 1:]
    if not 0 < len(labels) <= MOST_SLOPES:
        raise InputError(f"--slopes '{formula}' makes {len(labels)} slopes for each cluster. Give 1 to {MOST_SLOPES}.")
    _require_variation(labels, z, unit)

    centre = slope_design.centre[1:]
    scale = slope_design.scale[1:]
    origin = np.clip(0.0, z.min(axis=0) * scale + centre, z.max(axis=0) * scale + centre)
    origin[np.abs(origin) < 1e-9 * scale] = 0.0  # Undoing the standardisation leaves rounding error.

    mapping = _mapping(slope_design, design, columns, spelling)
    mapping[0] += (centre - origin) / scale
    return Slopes(slope_design, mapping, origin, scale)


def _term_labels(design: Design) -> list[str]:
    return [label.text for label in design.labels[1:]]


def _covariate_spelling(formula: str, columns: pd.DataFrame) -> dict[str, str]:
    """Return the name among the covariates of each column that the slopes' formula uses."""
    with errors_about_slopes():
        names = formula_columns(formula)

    by_key = {name_key(name): name for name in columns}
    missing = [name for name in names if name_key(name) not in by_key]
    if missing:
        raise InputError(
            f"--slopes uses {listing(missing)}, which --covariates does not. Check the name, or add the term to "
            "--covariates, so that the slopes have a mean."
        )
    return {name: name if name in columns else by_key[name_key(name)] for name in names}


def _renamed(columns: pd.DataFrame, spelling: dict[str, str]) -> pd.DataFrame:
    """Return the columns that the slopes' formula uses, under that formula's names for them."""
    return pd.DataFrame({name: columns[covariate] for name, covariate in spelling.items()})


def _mapping(slope_design: Design, design: Design, columns: pd.DataFrame, spelling: dict[str, str]) -> np.ndarray:
    """Return the matrix that turns the covariates' design into the slopes' standardised terms."""
    if set(slope_design.names) <= set(design.names):
        positions = [design.names.index(name) for name in slope_design.names[1:]]
        return np.eye(len(design.names))[:, positions].copy()

    def both_designs(rows: pd.DataFrame) -> np.ndarray:
        return np.hstack([design.matrix(rows, str), slope_design.matrix(_renamed(rows, spelling), str)[:, 1:]])

    # Different curves can agree at a few distinct values, so they are compared between those values too.
    stacked = both_designs(columns)
    with suppress(InputError):  # The formulas may have no value there.
        stacked = np.vstack([stacked, both_designs(_towards_means(columns, design.formula))])

    x, z = np.hsplit(stacked, [len(design.names)])
    mapping = np.linalg.lstsq(x, z)[0]
    errors = np.abs(x @ mapping - z).max(axis=0)
    labels = _term_labels(slope_design)
    missing = [label for label, error in zip(labels, errors, strict=True) if error > SPAN_TOLERANCE]
    if missing:
        raise InputError(
            f"--slopes has {listing(missing)}, which --covariates lacks. Add the term to --covariates, so that "
            "the slopes have a mean."
        )
    return mapping


def _towards_means(columns: pd.DataFrame, formula: str) -> pd.DataFrame:
    """Return the rows with each number moved part of the way to its column's mean."""
    numeric = [name for name in columns if not holds_labels(columns, name, formula)]
    return columns.assign(**{name: 0.7 * columns[name] + 0.3 * columns[name].mean() for name in numeric})


def _require_variation(labels: list[str], z: np.ndarray, unit: np.ndarray) -> None:
    within = z - pd.DataFrame(z).groupby(unit).transform("mean").to_numpy()
    for j, label in enumerate(labels):
        if np.abs(within[:, j]).max() < 1e-8:
            raise InputError(
                f"'{label}' never changes within a cluster, so no cluster has a slope on it. Remove it from --slopes."
            )
        if np.linalg.matrix_rank(within[:, : j + 1], tol=SPAN_TOLERANCE) <= j:
            raise InputError(
                f"Within clusters, '{label}' is a combination of {listing(labels[:j])}, so their slopes cannot be told "
                "apart. Remove it from --slopes."
            )
