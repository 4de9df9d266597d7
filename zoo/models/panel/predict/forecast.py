"""The table of predictions: expected and predicted counts, by row or summed."""

import numpy as np
import pandas as pd

from zoo.errors import listing
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import numbered
from zoo.models.base import Draws, Question
from zoo.models.content import beside, intervals
from zoo.models.panel.data import PanelData
from zoo.models.panel.predict.scenario import Rows, rows_to_predict
from zoo.models.panel.predict.simulator import Simulator
from zoo.models.panel.terms import PanelTerms

# Undoing the standardisation leaves rounding errors beyond this many decimals.
COVARIATE_DECIMALS = 10

# How many rows a note names.
MOST_LISTED_ROWS = 4


def predict(
    terms: PanelTerms, dataset: Dataset, draws: Draws, question: Question, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the median and the interval of the expected count and of the count, for each row or each sum.

    If the rows change fitted covariates, the table also has the expected count `as_fitted` and the `difference`.
    """
    rows = rows_to_predict(terms, dataset, question.horizon, question.table)
    simulator = Simulator(terms, draws, rows, rng)
    labels, group = _groups(terms.data, dataset, rows, question.total_by)
    fitted_x = _fitted_design(terms.data, rows)
    alternative = None if fitted_x is None else simulator.under(fitted_x)

    summaries = []
    for sums in simulator.group_sums(group, alternative, with_counts=True):
        if alternative is not None:
            sums["as_fitted"] = sums.pop("alternative")
            sums["difference"] = sums["expected"] - sums["as_fitted"]
        summaries.append(summarise(sums, question.level))

    table = beside(labels, pd.concat(summaries, ignore_index=True), ("_term", ""))
    table.attrs["notes"] = _notes(rows, fitted_x, question.level)
    return table


def summarise(draws: dict[str, np.ndarray], level: float) -> pd.DataFrame:
    """Return the median and the interval of each (draw, row) array. Each figure is a draw, so counts stay whole."""
    columns: dict[str, np.ndarray] = {}
    for name, values in draws.items():
        columns |= intervals(name, values, level, "nearest")
    return pd.DataFrame(columns)


def _groups(data: PanelData, dataset: Dataset, rows: Rows, total_by: str | None) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the columns that label the table's rows, and the table's row to which each of `rows` is added."""
    labels = rows.labels()
    if total_by == "all":
        return pd.DataFrame({"unit": ["all"]}), np.zeros(len(labels), int)
    if total_by == "unit":
        units, group = numbered(labels["unit"], dataset.id_order)
        return pd.DataFrame({"unit": units}), group
    if total_by == "time":
        group, times = pd.factorize(labels["time"], sort=True)
        return pd.DataFrame({"time": times}), group

    design = data.design
    in_user_units = rows.x[:, 1:] * design.scale[1:] + design.centre[1:]
    covariates = pd.DataFrame(in_user_units.round(COVARIATE_DECIMALS), columns=design.names[1:])
    return beside(labels.assign(exposure=rows.exposure), covariates, ("", "_term")), np.arange(len(labels))


def _fitted_design(data: PanelData, rows: Rows) -> np.ndarray | None:
    """Return the design with which each row was fitted, and nan for a new row. Return None if no design differs."""
    is_policy = np.zeros(data.x.shape[1], bool)
    if data.policy is not None:
        is_policy = (data.policy.x != data.x).any(axis=0)

    fitted_row = _row_keys(Rows.fitted(data), is_policy).get_indexer(_row_keys(rows, is_policy))
    fitted_x = data.x[fitted_row]
    fitted_x[fitted_row < 0] = np.nan

    # A row without exposure was not fitted, but its expected count is zero under any covariates.
    has_no_exposure = rows.exposure == 0
    fitted_x[has_no_exposure] = rows.x[has_no_exposure]

    is_known = ~np.isnan(fitted_x[:, 0])
    return None if np.allclose(fitted_x[is_known], rows.x[is_known]) else fitted_x


def _row_keys(rows: Rows, is_policy: np.ndarray) -> pd.MultiIndex:
    """Return each row's unit, period and rank within that cell, by which a new row is matched to a fitted row.

    The rows of a cell are ranked by exposure, then by the other covariates, and lastly by the policy.
    """
    sort_keys = [-rows.exposure, *rows.x.T[~is_policy], *rows.x.T[is_policy]]
    order = np.lexsort(sort_keys[::-1])
    cells = pd.DataFrame({"unit": rows.unit, "time": rows.time})
    rank = cells.iloc[order].groupby(["unit", "time"]).cumcount()
    return pd.MultiIndex.from_frame(cells.assign(rank=rank))


def _notes(rows: Rows, fitted_x: np.ndarray | None, level: float) -> list[str]:
    notes = [
        f"Each figure is a median with a central {100 * level:g}% interval. `expected` is the mean count, and `count` "
        "includes Poisson noise. For sums with their own intervals, use --total-by unit, time or all.",
        *rows.notes,
    ]
    if fitted_x is None:
        return notes

    notes.append("`as_fitted` is the mean count under the fitted covariates.")
    new_rows = np.flatnonzero(np.isnan(fitted_x[:, 0]))
    if len(new_rows):
        cells = listing((f"{rows.units[rows.unit[k]]} {rows.times[rows.time[k]]}" for k in new_rows), MOST_LISTED_ROWS)
        notes.append(f"There is no `difference` for rows that were not fitted, or for sums that include them: {cells}.")
    return notes
