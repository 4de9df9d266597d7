"""Predictions at the fitted rows, at the rows of another table, or in later periods."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.limits import MOST_ROWS, require_at_most
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import as_text
from zoo.io.tables.table import Table
from zoo.latent.prediction import NewRows, batches
from zoo.models.base import Draws, Question, thinned
from zoo.models.content import WHOLE, beside, intervals
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.data.columns import key_columns
from zoo.models.glmm.data.layouts import Calendar, GroupedLayout, TemporalLayout
from zoo.models.glmm.data.preparation import missing_values
from zoo.models.glmm.data.response import Outcome
from zoo.models.glmm.data.rows import Rows
from zoo.models.glmm.model.terms import MixedTerms
from zoo.models.glmm.spec import EACH_ROW

# The id of the one new group of rows that have no column of ids.
NEW_GROUP = "(new)"

# The draws are thinned to keep their number times that of the rows below this, but not below `FEWEST_DRAWS`.
MOST_VALUES = 50_000_000
FEWEST_DRAWS = 400


def predict(
    terms: MixedTerms, dataset: Dataset, draws: Draws, question: Question, rng: np.random.Generator
) -> pd.DataFrame:
    """Return each row's expected response, as a posterior mean with an interval, and the bounds of a new outcome.

    Raises
    ------
    InputError
        If the rows lack a value that the formula needs, or have a category or an area that the fit does not know.
    """
    data = terms.data
    notes: list[str] = []
    rows = _rows_to_predict(data, question, notes)
    notes += _notes_on_new_groups(data, rows)
    trials = _trials(dataset, rows, notes)

    draws = thinned(draws, max(MOST_VALUES // len(rows), FEWEST_DRAWS))
    effects, prior_part = terms.effects_at(rows, draws, rng)
    unknown = Outcome.exact(data.outcome.likelihood, data.outcome.label, np.zeros(len(rows)), trials)
    new_rows = NewRows(effects, terms.likelihood_of(unknown, data.offset_of(rows) + prior_part), draws)
    method = "linear" if data.outcome.likelihood == "gaussian" else WHOLE

    pieces = []
    for batch in batches(len(rows), len(draws["beta_std"])):
        with np.errstate(over="ignore", invalid="ignore"):
            means = new_rows.mean(batch)
            columns = intervals("mean", means, question.level) | {"mean": means.mean(axis=0)}
            columns |= intervals("outcome", new_rows.outcomes(batch, rng), question.level, method)
        pieces.append(pd.DataFrame(columns))

    predictions = beside(_described(data, rows), pd.concat(pieces, ignore_index=True), suffixes=("_given", ""))
    predictions.attrs["notes"] = notes
    return predictions


def _rows_to_predict(data: MixedData, question: Question, notes: list[str]) -> Rows:
    if question.table is not None and question.horizon is not None:
        raise InputError("Give --data or --horizon, not both. The rows of --data have their own times.")
    if question.table is not None:
        table = _with_absent_groups(data, question.table, notes)
    elif question.horizon is not None:
        table = _later_periods(data, question.horizon, notes)
    else:
        notes.append("These are the rows of the fit. To predict other rows, give them with --data.")
        return data.predictable

    rows = Rows.read(table, data.covariates, fitted=data.rows.covariates)
    for name, is_missing in missing_values(rows, data.formula).items():
        table.refuse(rows.column(name), is_missing, "is missing, and the prediction needs it.")

    # These rows are numbered on from those of the fit, so that (1|_row) takes them as new.
    return Rows(table, rows.covariates, rows.numbers + data.predictable.numbers.max())


def _with_absent_groups(data: MixedData, table: Table, notes: list[str]) -> Table:
    """Put all rows in one new group, for each column that the table lacks and that serves only as groups."""
    needed = [*data.rows.covariates, *data.formula.time_columns, data.formula.area, EACH_ROW]
    absent = [name for name in data.formula.id_columns if name not in needed and not table.has(name)]
    if absent:
        notes.append(f"{table.name} has no column for {listing(absent)}, so its rows are predicted for a new group.")
    return table.with_text({name: np.full(len(table), NEW_GROUP, dtype=object) for name in absent})


def _later_periods(data: MixedData, horizon: int, notes: list[str]) -> Table:
    """Repeat each series' last row in the periods that follow the fit's last."""
    if len(data.formula.time_columns) != 1:
        raise InputError(
            "--horizon needs a formula with terms in one column of times. Give the rows in --data instead."
        )
    rows = data.rows
    calendar = Calendar.learn(data.formula.time_columns[0], rows)
    time = calendar.codes(rows)

    units = [name for name in data.formula.id_columns if name not in (EACH_ROW, calendar.column)]
    series = [rows.ids(name) for name in units] or [np.zeros(len(rows))]
    last_rows = np.flatnonzero(time == pd.Series(time).groupby(series).transform("max"))
    require_at_most(len(last_rows) * horizon, MOST_ROWS, "rows", "The prediction", "Lower --horizon.")

    held = [name for name in rows.covariates if name != calendar.column]
    if held:
        notes.append(f"Held at their last values: {listing(held)}. To use other values, give the rows with --data.")
    labels = np.array([as_text(calendar.periods.label(calendar.size + step)) for step in range(horizon)], dtype=object)
    table = rows.table.take(np.repeat(last_rows, horizon))
    return table.with_text({rows.column(calendar.column): np.tile(labels, len(last_rows))})


def _notes_on_new_groups(data: MixedData, rows: Rows) -> list[str]:
    factors = [layout.factor for layout in data.layouts if isinstance(layout, GroupedLayout)]
    factors += [layout.by for layout in data.layouts if isinstance(layout, TemporalLayout) and layout.by is not None]

    notes = []
    for factor in {factor.name: factor for factor in factors}.values():
        n_new = np.count_nonzero(factor.codes(rows) >= len(factor))
        if n_new:
            notes.append(
                f"The {factor.name} of {counted(int(n_new), 'row')} was not fitted, so its effect is drawn from the "
                "population of groups."
            )
    return notes


def _trials(dataset: Dataset, rows: Rows, notes: list[str]) -> np.ndarray:
    name = dataset.roles.get("trials")
    column = None if name is None else rows.table.find(name)
    if column is None:
        if name is not None:
            notes.append(f"There is no column {name}, so each row is one trial and its mean is a probability.")
        return np.ones(len(rows))

    trials = rows.table.numbers(column)
    rows.table.refuse(column, ~((trials >= 0) & (trials % 1 == 0)), "is not a number of trials.")
    return trials


def _described(data: MixedData, rows: Rows) -> pd.DataFrame:
    """Return the columns of the formula, by which a reader tells the rows apart."""
    columns = {}
    for name in key_columns(data.formula):
        columns[name] = rows.ids(name)
        if name in data.formula.time_columns and not np.isnan(rows.table.numbers_or_nan(rows.column(name))).any():
            columns[name] = pd.to_numeric(columns[name])
    for name in rows.covariates:
        columns.setdefault(name, rows.covariates[name].to_numpy())
    return pd.DataFrame(columns, index=range(len(rows)))
