"""The table of a run's headline quantities: as numbers for `results.csv`, and as text for a reader."""

import pandas as pd
import xarray as xr

from zoo.models.base import Model, flatten
from zoo.models.content import estimate_heading, number, with_interval
from zoo.models.headline import Result
from zoo.workflow.sampling.diagnostics import labels


def parameter_results(model: Model, posterior: xr.DataTree) -> list[Result]:
    """List the headline variables, or else all the reported ones, of a model that names no results of its own."""
    draws = flatten(posterior)
    names = [name for name in model.headline if name in model.reported] or model.reported

    results = []
    for name in names:
        columns = draws[name].reshape(len(draws[name]), -1).T
        for label, column in zip(labels(posterior[name]), columns, strict=True):
            term = model.readable(label).partition("[")[2].removesuffix("]")
            results.append(Result.of_draws(model.variables[name], term, column))
    return results


def as_text(results: pd.DataFrame) -> pd.DataFrame:
    """Write each estimate with its interval in one cell, under headings for a reader. Call this at the run's level."""
    cells = [_cell(row.estimate, row.lower, row.upper) for row in results.itertuples()]
    return pd.DataFrame({"Quantity": results["quantity"], "For": results["term"], estimate_heading(): cells})


def _cell(estimate: float, lower: float, upper: float) -> str:
    if pd.isna(estimate):
        return "not determined"
    if pd.isna(lower) or pd.isna(upper):
        return number(estimate)
    return with_interval(estimate, lower, upper)


def first_of_each(results: pd.DataFrame, most: int) -> pd.DataFrame:
    """Keep `most` rows in their order, taking the first row of each quantity, then the second, and so on."""
    position = results.groupby("quantity", sort=False).cumcount()
    return results.loc[position.sort_values(kind="stable").index[:most].sort_values()]
