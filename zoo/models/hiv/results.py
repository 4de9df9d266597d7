"""What the Poisson level says of the fitted cells, the suppressed ones among them, and of their sums."""

import numpy as np
import pandas as pd

from zoo.io.tables.order import in_order
from zoo.models.base import Draws, thinned
from zoo.models.content import WHOLE, intervals, named, quantiles
from zoo.models.hiv.data import Panel
from zoo.numerics.poisson import Counts, draw_hidden

ALL, MOST_DRAWS = "(all areas)", 1000


def tables(panel: Panel, counts: Counts, draws: Draws) -> dict[str, pd.DataFrame]:
    """`cells` and `totals`, made a period at a time to bound the memory."""
    layout, rng, cells, totals = panel.layout, np.random.default_rng(0), [], []
    log_rates = thinned(draws, MOST_DRAWS)["log_rate"]
    groups = np.array(panel.groups or [ALL] * panel.n_units)
    for t in np.unique(panel.time):
        own = np.flatnonzero(panel.time == t)
        c, z, unit = counts.take(own), np.ascontiguousarray(log_rates[:, own]), panel.unit[own]
        filled, hidden, expected = draw_hidden(c, z, rng), np.isnan(c.value), c.means(z)
        exposure, when = panel.exposure[unit, t], {"time": layout.periods.label(t)}
        columns = {"unit": np.array(layout.units)[unit], "name": np.array(layout.names)[unit]} | when
        columns |= {"status": np.where(hidden, "suppressed", "observed")}
        columns |= intervals("count", filled, method=WHOLE) | {"count": filled.mean(axis=0)}
        columns |= named("rate", panel.rate(quantiles(z))) | {"exposure": exposure}
        overall = expected.sum(axis=1, keepdims=True) * exposure / exposure.sum()
        columns |= {"raw_rate": panel.per * c.value / exposure, "chance_above_overall": (expected > overall).mean(0)}
        cells.append(pd.DataFrame(columns, index=own))
        for group in dict.fromkeys([ALL, *np.unique(groups[unit]).tolist()]):
            inside = (groups[unit] == group) | (group == ALL)
            total, areas = filled[:, inside].sum(axis=1), int(((groups == group) | (group == ALL)).sum())
            row = {"group": group} | when | {"areas": inside.sum(), "areas_left_out": areas - inside.sum()}
            row |= {"suppressed": hidden[inside].sum(), "visible_count": np.nansum(c.value[inside])}
            rate = quantiles(expected[:, inside].sum(axis=1)) * panel.per / exposure[inside].sum()
            totals.append(row | intervals("count", total, method=WHOLE) | named("rate", rate))
    places = {group: k for k, group in enumerate(in_order(groups))} | {ALL: -1}
    by_group = pd.DataFrame(totals).sort_values("group", kind="stable", key=lambda g: g.map(places))
    found = {"cells": pd.concat(cells).sort_index(), "totals": by_group.reset_index(drop=True)}
    return {name: table.drop(columns=[] if layout.has_time else "time") for name, table in found.items()}
