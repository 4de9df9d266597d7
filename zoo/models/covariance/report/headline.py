"""The headline quantities: the contrasts between the arms, or else each group's means or SDs."""

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import bounds_of
from zoo.models.covariance.data import Visits
from zoo.models.covariance.data.arms import Arms
from zoo.models.covariance.results.imputation import MAR
from zoo.models.headline import Result


def results(visits: Visits, roles: dict[str, str], draws: Draws, tables: dict[str, pd.DataFrame]) -> list[Result]:
    """List the estimates of every visit, the last visit first. With strata, the overall contrasts come first."""
    response = roles["response"]
    if "contrasts" in tables:
        rows = _differences(visits, roles, main_contrasts(tables), f"Difference in mean {response}")
        if "overall" in tables:
            rows += _differences(visits, roles, tables["contrasts"], "Difference within a stratum")
        return rows

    rows = []
    for t, time in reversed(list(enumerate(visits.times))):
        when = visit_name(visits, roles, time)
        if "means" in tables:
            for _, row in _at(tables["means"], time, "mean").iterrows():
                rows.append(Result.of_bounds(f"Mean {response}", f"{row['group']}, {when}", bounds_of(row, "mean")))
        else:
            for m, group in enumerate(visits.groups):
                sd = np.sqrt(draws["covariance"][:, m, t, t])
                rows.append(Result.of_draws(f"SD of {response}", f"{group}, {when}", sd))
    return rows


def main_contrasts(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the contrasts that answer the trial's question: those over all strata, if there are strata."""
    if "overall" not in tables:
        return tables["contrasts"]
    overall = tables["overall"]
    return overall[overall["assumption"] == MAR]


def _differences(visits: Visits, roles: dict[str, str], contrasts: pd.DataFrame, quantity: str) -> list[Result]:
    rows = []
    for time in reversed(visits.times):
        for _, row in _at(contrasts, time, "difference").iterrows():
            term = f"{_comparison_name(visits.arms, row)}, {visit_name(visits, roles, time)}"
            rows.append(Result.of_bounds(quantity, term, bounds_of(row, "difference")))
    return rows


def _comparison_name(arms: Arms, contrast: pd.Series) -> str:
    """Name a contrast as 'Drug v Placebo' or, within a stratum, as 'Drug v Placebo, sex F'."""
    if arms.control.strata and contrast["group"] in arms.names:
        arm = arms.names.index(contrast["group"])
        return f"{arms.treatment_of[arm]} v {arms.control.label}, {arms.stratum_of[arm]}"
    return f"{contrast['group']} v {contrast['reference']}"


def visit_name(visits: Visits, roles: dict[str, str], time: object) -> str:
    """Put the column's name before a numbered visit, as in 'month 8'."""
    return str(time) if visits.schedule.kind else f"{roles['time']} {time}"


def _at(table: pd.DataFrame, time: object, column: str) -> pd.DataFrame:
    return table[table["time"] == time].dropna(subset=column)
