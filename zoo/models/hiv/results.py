"""What the Poisson level estimates of the fitted cells, including the suppressed ones, and of their sums."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.io.tables.order import in_order
from zoo.models.base import Draws, thinned
from zoo.models.content import WHOLE, intervals, named, quantiles
from zoo.models.hiv.data import Panel
from zoo.numerics.poisson import Counts, draw_hidden

ALL_AREAS = "(all areas)"

# A suppressed count is imputed for each draw, and more draws than this would change the quantiles little.
MOST_DRAWS = 1000


class _Period(NamedTuple):
    """The usable cells of one period. The last three arrays are (draw, cell)."""

    label: Any
    cells: np.ndarray
    unit: np.ndarray
    exposure: np.ndarray
    printed: np.ndarray
    log_rates: np.ndarray
    expected: np.ndarray
    imputed: np.ndarray  # The printed counts, with a draw in place of each suppressed one.


def tables(panel: Panel, counts: Counts, draws: Draws) -> dict[str, pd.DataFrame]:
    """Return the tables "cells" and "totals". They are made one period at a time, to bound the memory."""
    rng = np.random.default_rng(0)
    all_log_rates = thinned(draws, MOST_DRAWS)["log_rate"]
    groups = np.array(panel.groups or [ALL_AREAS] * panel.n_units)

    cell_frames = []
    total_rows = []
    for time in np.unique(panel.time):
        cells = np.flatnonzero(panel.time == time)
        period_counts = counts.take(cells)
        log_rates = np.ascontiguousarray(all_log_rates[:, cells])
        period = _Period(
            label=panel.layout.periods.label(time),
            cells=cells,
            unit=panel.unit[cells],
            exposure=panel.exposure[panel.unit[cells], time],
            printed=period_counts.value,
            log_rates=log_rates,
            expected=period_counts.means(log_rates),
            imputed=draw_hidden(period_counts, log_rates, rng),
        )
        cell_frames.append(_cell_rows(panel, period))
        total_rows.append(_total_row(panel, period, ALL_AREAS, np.ones(panel.n_units, dtype=bool)))
        for group in np.unique(groups[period.unit]).tolist():
            if group != ALL_AREAS:
                total_rows.append(_total_row(panel, period, group, groups == group))

    rank = {group: k for k, group in enumerate(in_order(groups))}
    rank[ALL_AREAS] = -1
    totals = pd.DataFrame(total_rows).sort_values("group", kind="stable", key=lambda column: column.map(rank))
    result = {"cells": pd.concat(cell_frames).sort_index(), "totals": totals.reset_index(drop=True)}
    if panel.layout.has_time:
        return result
    return {name: table.drop(columns="time") for name, table in result.items()}


def _cell_rows(panel: Panel, period: _Period) -> pd.DataFrame:
    at_overall_rate = period.expected.sum(axis=1, keepdims=True) * period.exposure / period.exposure.sum()
    columns = {
        "unit": np.array(panel.layout.units)[period.unit],
        "name": np.array(panel.layout.names)[period.unit],
        "time": period.label,
        "status": np.where(np.isnan(period.printed), "suppressed", "observed"),
        **intervals("count", period.imputed, method=WHOLE),
        **named("rate", panel.rate(quantiles(period.log_rates))),
        "exposure": period.exposure,
        "raw_rate": panel.per * period.printed / period.exposure,
        "chance_above_overall": (period.expected > at_overall_rate).mean(axis=0),
    }
    columns["count"] = period.imputed.mean(axis=0)  # Unlike medians, means add up to the totals.
    return pd.DataFrame(columns, index=period.cells)


def _total_row(panel: Panel, period: _Period, group: str, is_member: np.ndarray) -> dict[str, Any]:
    inside = is_member[period.unit]
    rate = quantiles(period.expected[:, inside].sum(axis=1)) * panel.per / period.exposure[inside].sum()
    return {
        "group": group,
        "time": period.label,
        "areas": inside.sum(),
        "areas_left_out": is_member.sum() - inside.sum(),
        "suppressed": np.isnan(period.printed[inside]).sum(),
        "visible_count": np.nansum(period.printed[inside]),
        **intervals("count", period.imputed[:, inside].sum(axis=1), method=WHOLE),
        **named("rate", rate),
    }
