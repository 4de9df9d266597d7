"""From a table to rows of events and trials. Every check of the data is here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import Design, holds_labels, read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order, numbered
from zoo.models.binary.data.contrasts import MOST_CONTRASTS
from zoo.models.binary.data.events import read_response
from zoo.models.binary.data.separation import separating_directions
from zoo.models.binary.data.slopes import Slopes, read_slopes
from zoo.models.spec import Options

MOST_COMPONENTS = 20
FAR = 2.0  # SDs of a term, beyond its range


@dataclass(frozen=True)
class Outcomes:
    """The usable rows, by cluster. Their order does not depend on the file's."""

    units: list[str]
    unit: np.ndarray
    place: np.ndarray  # among its cluster's rows in the file, from 1
    y: np.ndarray
    trials: np.ndarray
    event: str  # in words, as 'wheeze = 1'
    columns: pd.DataFrame  # the covariates as the user gave them
    design: Design
    distinct: np.ndarray  # the distinct rows of the design
    kind: np.ndarray  # which of those each row has
    separating: np.ndarray  # directions of the coefficients along which the likelihood has no maximum
    slopes: Slopes | None
    notes: list[str]
    warnings: list[str]

    @property
    def profile(self) -> np.ndarray:
        """A number for each distinct row of the user's covariates. Several may share a row of the design."""
        return self.columns.groupby(list(self.columns)).ngroup().to_numpy() if self.columns.shape[1] else self.kind

    @property
    def level_name(self) -> str:
        """The variable with the levels less their mean. With slopes, `unit_effect` may be at another place."""
        return "origin_effect" if self.slopes else "unit_effect"

    def labels(self) -> list[str]:
        return [f"{self.units[i]} #{k}" for i, k in zip(self.unit, self.place, strict=True)]


def prepare(dataset: Dataset, options: Options) -> Outcomes:
    table, roles, response = dataset.table, dataset.roles, dataset.roles["response"]
    notes: list[str] = []
    warnings: list[str] = []
    if options["components"] > MOST_COMPONENTS:
        raise InputError(f"--components can be at most {MOST_COMPONENTS}. Binary data seldom support more than 3.")
    y, trials, event = read_response(dataset, options["event"], notes, warnings)
    ids, columns = table.ids(roles["unit"]), read_covariates(table, dataset.covariates)
    if response in map(table.find, columns):
        raise InputError(f"--covariates uses the response, {response}, to predict itself. Remove it.")
    reasons = {
        "no response": np.isnan(y),
        "no trials": ~(trials > 0),
        "a missing covariate": columns.isna().any(axis=1).to_numpy(dtype=bool),
    }
    usable = table.usable(response, reasons, notes)
    if not 0 < y[usable].sum() < trials[usable].sum():
        raise InputError(" ".join(["The usable rows do not have both outcomes, so there is nothing to fit.", *notes]))
    if gone := in_order(set(ids) - set(ids[usable])):
        notes.append(f"No usable row, so not fitted: {listing(gone)}.")

    keys = pd.concat(
        [pd.DataFrame({0: numbered(ids, dataset.id_order)[1]}), columns, pd.DataFrame({1: y, 2: trials})], axis=1
    )
    rows, place = keys[usable].sort_values(list(keys.columns)).index.to_numpy(), keys.groupby(0).cumcount() + 1
    units, unit = numbered(ids[rows], dataset.id_order)
    if len(units) < 2:
        raise InputError(f"Every row is in cluster {units[0]}. This model needs two or more: check --unit.")
    y, trials, columns = y[rows], trials[rows], columns.iloc[rows].reset_index(drop=True)
    origin = table.origins[response][rows].__getitem__
    design = Design.learn(dataset.covariates, columns, origin, trials, table)
    design.require_full_rank(x := design.matrix(columns, origin))
    distinct, kind = np.unique(x, axis=0, return_inverse=True)
    separating = separating_directions(distinct, np.bincount(kind, y), np.bincount(kind, trials))
    outcomes = Outcomes(
        units,
        unit,
        place.to_numpy()[rows],
        y,
        trials,
        event,
        columns,
        design,
        distinct,
        kind,
        separating,
        read_slopes(options["slopes"], design, columns, unit, trials) if options["slopes"] else None,
        notes,
        warnings,
    )
    _remark(outcomes)
    return outcomes


def _remark(o: Outcomes) -> None:
    """Add the notes and warnings about what the outcomes can show."""
    if o.slopes and (far := [name for name, z in zip(o.slopes.labels, o.slopes.zero, strict=True) if abs(z) > FAR]):
        o.notes.append(
            f"sd_unit, corr_slope and the intercepts are those at zero {listing(far)}, which is far outside the data. "
            "To have them elsewhere, subtract that value in both formulas, as in I(year - 2010)."
        )
    for name in o.columns:
        if holds_labels(o.columns, name, o.design.formula) and o.columns[name].nunique() > MOST_CONTRASTS + 1:
            o.notes.append(f"Only the first {MOST_CONTRASTS + 1} values of {name} have risk differences.")
    size, events = np.bincount(o.unit, o.trials), np.bincount(o.unit, o.y)
    if size.max() == 1:
        o.warnings.append(
            "Every cluster has one trial, so the data say nothing of how clusters differ. sd_unit and the effects "
            "within a cluster rest on the prior; those in the population do not. Check --unit."
        )
    elif not np.any((events > 0) & (events < size)):
        o.warnings.append(
            "The outcome never varies within a cluster, so the data put no upper limit on sd_unit or on the effects "
            "within a cluster: their size comes from the prior. Use the effects in the population."
        )
    o.notes.append(
        f"Fitted {counted(len(o.y), 'row')}, with {o.y.sum():,.0f} events in {o.trials.sum():,.0f} trials, from "
        f"{len(o.units):,} clusters of {' to '.join(f'{n:,.0f}' for n in sorted({size.min(), size.max()}))} trials."
    )
