"""Selecting the usable rows, putting them in order, and building their design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import Design, holds_labels, read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order, numbered
from zoo.models.binary.data.contrasts import MOST_CONTRASTS
from zoo.models.binary.data.slopes import Slopes, read_slopes
from zoo.models.events import read_response
from zoo.models.separation import separating_directions
from zoo.models.spec import Options

MOST_COMPONENTS = 20

# If zero is this many SDs outside the range of a slope's term, the intercepts at zero are an extrapolation.
FAR_OUTSIDE = 2.0


@dataclass(frozen=True)
class Outcomes:
    """The usable rows, sorted by cluster. Their order does not depend on the order of the file.

    Attributes
    ----------
    units : list of str
        The clusters' ids.
    unit : (row,) array
        Each row's cluster.
    position : (row,) array
        Each row's position among its cluster's rows in the file, counted from 1.
    y, trials : (row,) array
        The numbers of events and of trials.
    event : str
        The event in words, such as 'wheeze = 1'.
    columns : DataFrame
        The covariates as the user gave them.
    design : Design
    distinct_x : (design row, coefficient) array
        The distinct rows of the standardised design matrix.
    design_row : (row,) array
        Each row's row of `distinct_x`.
    separating : (direction, coefficient) array
        The directions of the coefficients along which the likelihood has no maximum.
    slopes : Slopes or None
    notes, warnings : list of str
    """

    units: list[str]
    unit: np.ndarray
    position: np.ndarray
    y: np.ndarray
    trials: np.ndarray
    event: str
    columns: pd.DataFrame
    design: Design
    distinct_x: np.ndarray
    design_row: np.ndarray
    separating: np.ndarray
    slopes: Slopes | None
    notes: list[str]
    warnings: list[str]

    @property
    def x(self) -> np.ndarray:
        """The standardised design matrix, as (row, coefficient)."""
        return self.distinct_x[self.design_row]

    @property
    def slope_terms(self) -> np.ndarray:
        """The standardised terms that have random slopes, as (row, slope)."""
        if not self.slopes:
            return np.empty((len(self.y), 0))
        return (self.distinct_x @ self.slopes.mapping)[self.design_row]

    @property
    def cluster_events(self) -> np.ndarray:
        return np.bincount(self.unit, self.y)

    @property
    def cluster_trials(self) -> np.ndarray:
        return np.bincount(self.unit, self.trials)

    @property
    def profile(self) -> np.ndarray:
        """A number for each distinct row of the user's covariates. Several profiles may share a row of the design."""
        if self.columns.empty:
            return self.design_row
        return self.columns.groupby(list(self.columns)).ngroup().to_numpy()

    @property
    def effect_name(self) -> str:
        """The name of the variable that holds the levels less their mean.

        With slopes, the levels are the intercepts at the terms' origin, and `unit_effect` holds those at zero.
        """
        return "origin_effect" if self.slopes else "unit_effect"

    def row_labels(self) -> list[str]:
        return [f"{self.units[i]} #{position}" for i, position in zip(self.unit, self.position, strict=True)]


def prepare(dataset: Dataset, options: Options) -> Outcomes:
    """Return the rows to fit.

    Raises
    ------
    InputError
        If the response, the covariates or the slopes cannot be read, or the usable rows lack two outcomes or clusters.
    """
    if options["components"] > MOST_COMPONENTS:
        raise InputError(f"--components can be at most {MOST_COMPONENTS}. Binary data seldom support more than 3.")

    table = dataset.table
    response_column = dataset.roles["response"]
    y, trials, event, notes, warnings = read_response(dataset, options["event"])
    ids = table.ids(dataset.roles["unit"])
    columns = read_covariates(table, dataset.covariates)
    if any(table.find(name) == response_column for name in columns):
        raise InputError(f"--covariates uses the response, {response_column}, to predict itself. Remove it.")

    reasons_to_drop = {
        "no response": np.isnan(y),
        "no trials": ~(trials > 0),
        "a missing covariate": columns.isna().any(axis=1).to_numpy(dtype=bool),
    }
    usable = table.usable(response_column, reasons_to_drop, notes)
    if not 0 < y[usable].sum() < trials[usable].sum():
        raise InputError(" ".join(["The usable rows do not have both outcomes, so there is nothing to fit.", *notes]))
    dropped_ids = in_order(set(ids) - set(ids[usable]))
    if dropped_ids:
        notes.append(f"These clusters have no usable row, so they are not fitted: {listing(dropped_ids)}.")

    # Sorting by everything that is fitted makes the draws independent of the order of the file's rows.
    _, cluster = numbered(ids, dataset.id_order)
    keys = pd.concat([pd.Series(cluster), columns, pd.Series(y), pd.Series(trials)], axis=1, ignore_index=True)
    rows = keys[usable].sort_values(list(keys.columns)).index.to_numpy()
    position = keys.groupby(cluster).cumcount().to_numpy() + 1

    units, unit = numbered(ids[rows], dataset.id_order)
    if len(units) < 2:
        raise InputError(f"Every row is in cluster {units[0]}. This model needs two or more clusters. Check --unit.")
    y = y[rows]
    trials = trials[rows]
    columns = columns.iloc[rows].reset_index(drop=True)

    origin_of = table.origins[response_column][rows].__getitem__
    design = Design.learn(dataset.covariates, columns, origin_of, trials, table)
    x = design.matrix(columns, origin_of)
    design.require_full_rank(x)
    distinct_x, design_row = _distinct_rows(x)

    outcomes = Outcomes(
        units=units,
        unit=unit,
        position=position[rows],
        y=y,
        trials=trials,
        event=event,
        columns=columns,
        design=design,
        distinct_x=distinct_x,
        design_row=design_row,
        separating=separating_directions(distinct_x, np.bincount(design_row, y), np.bincount(design_row, trials)),
        slopes=read_slopes(options["slopes"], design, columns, unit, trials) if options["slopes"] else None,
        notes=notes,
        warnings=warnings,
    )
    outcomes.notes.extend(_notes_on(outcomes))
    outcomes.warnings.extend(_warnings_on(outcomes))
    return outcomes


def _distinct_rows(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what ``np.unique(x, axis=0, return_inverse=True)`` does, in less time and memory."""
    order = np.lexsort(x.T[::-1])
    is_new = np.zeros(len(x), dtype=bool)
    is_new[0] = True
    for column in x.T:
        is_new[1:] |= np.diff(column[order]) != 0
    inverse = np.empty(len(x), dtype=np.intp)
    inverse[order] = np.cumsum(is_new) - 1
    return x[order[is_new]], inverse


def _notes_on(outcomes: Outcomes) -> list[str]:
    """Say what is fitted, and where the reported quantities need care."""
    notes = []
    if outcomes.slopes:
        zeros = zip(outcomes.slopes.labels, outcomes.slopes.zero, strict=True)
        far_terms = [label for label, zero in zeros if abs(zero) > FAR_OUTSIDE]
        if far_terms:
            notes.append(
                f"sd_unit, corr_slope and the intercepts are reported at zero {listing(far_terms)}, which is far "
                "outside the data. To report them at another value, subtract that value in both --covariates and "
                "--slopes, as in I(year - 2010)."
            )

    columns = outcomes.columns
    for name in columns:
        if holds_labels(columns, name, outcomes.design.formula) and columns[name].nunique() > MOST_CONTRASTS + 1:
            notes.append(f"Only the first {MOST_CONTRASTS + 1} values of {name} have risk differences.")

    smallest = outcomes.cluster_trials.min()
    largest = outcomes.cluster_trials.max()
    sizes = f"{smallest:,.0f}" if smallest == largest else f"{smallest:,.0f} to {largest:,.0f}"
    notes.append(
        f"Fitted {counted(len(outcomes.y), 'row')}, with {outcomes.y.sum():,.0f} events in "
        f"{outcomes.trials.sum():,.0f} trials, from {len(outcomes.units):,} clusters of {sizes} trials."
    )
    return notes


def _warnings_on(outcomes: Outcomes) -> list[str]:
    """Warn if the outcomes cannot show how much the clusters differ."""
    events = outcomes.cluster_events
    trials = outcomes.cluster_trials
    if trials.max() == 1:
        return [
            "Every cluster has one trial, so the data cannot show how much the clusters differ. sd_unit and the "
            "effects within a cluster come from the prior, but the effects in the population do not. Check --unit."
        ]
    if np.all((events == 0) | (events == trials)):
        return [
            "The outcome never varies within a cluster, so the data put no upper limit on sd_unit or on the effects "
            "within a cluster: their size comes from the prior. Use the effects in the population."
        ]
    return []
