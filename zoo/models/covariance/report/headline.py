"""The headline quantities: the contrasts between the arms, or else each group's means or SDs."""

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import bounds_of
from zoo.models.covariance.data import Visits
from zoo.models.headline import Result


def results(visits: Visits, roles: dict[str, str], draws: Draws, tables: dict[str, pd.DataFrame]) -> list[Result]:
    """List the estimates of every visit, the last visit first."""
    response = roles["response"]
    rows = []
    for t, time in reversed(list(enumerate(visits.times))):
        when = visit_name(visits, roles, time)
        if "contrasts" in tables:
            for _, row in _at(tables["contrasts"], time, "difference").iterrows():
                term = f"{row['group']} v {row['reference']}, {when}"
                rows.append(Result.of_bounds(f"Difference in mean {response}", term, bounds_of(row, "difference")))
        elif "means" in tables:
            for _, row in _at(tables["means"], time, "mean").iterrows():
                rows.append(Result.of_bounds(f"Mean {response}", f"{row['group']}, {when}", bounds_of(row, "mean")))
        else:
            for m, group in enumerate(visits.groups):
                sd = np.sqrt(draws["covariance"][:, m, t, t])
                rows.append(Result.of_draws(f"SD of {response}", f"{group}, {when}", sd))
    return rows


def visit_name(visits: Visits, roles: dict[str, str], time: object) -> str:
    """Put the column's name before a numbered visit, as in 'month 8'."""
    return str(time) if visits.schedule.kind else f"{roles['time']} {time}"


def _at(table: pd.DataFrame, time: object, column: str) -> pd.DataFrame:
    return table[table["time"] == time].dropna(subset=column)
