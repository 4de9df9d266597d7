"""The tables that a run writes beside its summary: milestones, differences between groups, and ranked covariates."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.io.tables.order import IdOrder, numbered
from zoo.models.base import Draws
from zoo.models.content import intervals, named, quantiles
from zoo.models.richards.curve import THETAS
from zoo.models.richards.data import shapes
from zoo.models.richards.data.series import Series

# More groups than this are each compared with the first, and not in all pairs.
MOST_GROUPS_IN_PAIRS = 8

# A final size is not determined if the ends of its interval, less any baseline, differ by more than this factor.
WIDEST_DETERMINED = 2.0


class Milestones(NamedTuple):
    """Draws of the milestones of one unit.

    Attributes
    ----------
    final_size : (draw,) array
    inflection : (draw,) array
        The time of the fastest growth.
    flat_times : (draw, share) array
        A time is nan if it never comes, and inf if it is far off.
    """

    final_size: np.ndarray
    inflection: np.ndarray
    flat_times: np.ndarray


def milestone_tables(
    series: Series, draws: Draws, by_unit: list[Milestones], shares: list[str], id_order: IdOrder
) -> dict[str, pd.DataFrame]:
    """Return the table `milestones`, and the table `differences` if the units have groups.

    Each quantity has its median and 90% interval, and times are spelled as the data spell them. Times are summarised
    over the draws in which the curve rises, and `share_not_rising` is the share of the other draws.
    """
    final_size = np.column_stack([milestones.final_size for milestones in by_unit])
    inflection = np.column_stack([milestones.inflection for milestones in by_unit])
    flat_times = np.stack([milestones.flat_times for milestones in by_unit], axis=1)

    columns: dict[str, Any] = {"unit": series.units, "last_value": series.y[series.last_rows]}
    columns |= named("final_size", _bounds(final_size))
    columns |= named("inflection", _time_bounds(series, inflection))
    for k, share in enumerate(shares):
        columns |= named(f"flat_{share}", _time_bounds(series, flat_times[..., k]))
    columns["share_not_rising"] = (draws["theta2"] <= 0).mean(axis=0)

    baseline = np.median(draws["theta0"], axis=0) if "theta0" in draws else 0.0
    lowest_growth = columns["final_size_lower"] - baseline
    highest_growth = columns["final_size_upper"] - baseline
    is_determined = highest_growth <= WIDEST_DETERMINED * lowest_growth
    peaks_later = (inflection > series.t[series.last_rows]).mean(axis=0) > 0.5
    columns["note"] = np.select(
        [shapes.no_growth(series), shapes.not_yet_bent(series) | peaks_later, ~is_determined],
        ["no growth", "not yet bent", "not determined"],
        "",
    )
    columns["determined"] = np.where(is_determined, "yes", "no")

    growth = _growth_measures(draws)
    for name, values in growth.items():
        columns |= named(name, _time_bounds(series, values) if name == "lag_time" else _bounds(values))
    if series.groups is None:
        return {"milestones": pd.DataFrame(columns)}

    group_names, group = numbered(series.groups, id_order)
    compared = {"final_size": final_size, "inflection": inflection, **growth}
    return {
        "milestones": pd.DataFrame(columns | {"group": series.groups}),
        "differences": _differences(group_names, group, compared),
    }


def _growth_measures(draws: Draws) -> dict[str, np.ndarray]:
    """What a laboratory reads from a curve, as (draw, unit).

    The tangent at the inflection has the steepest slope, and leaves the baseline at the lag time. The doubling time is
    that of the growth above the baseline, while that growth is still exponential.
    """
    xi = draws["xi"]
    positive_rate = np.where(draws["theta2"] > 0, draws["theta2"], np.nan)
    measures = {
        "steepest_slope": draws["theta1"] * positive_rate * (1 + xi) ** (-1 - 1 / xi),
        "lag_time": draws["theta3"] - (1 + xi) / positive_rate,
        "doubling_time": np.log(2) * xi / positive_rate,
        "rate": draws["theta2"],
    }
    if "theta0" in draws:
        measures["baseline"] = draws["theta0"]
    return measures


def _bounds(values: np.ndarray) -> np.ndarray:
    """The `quantiles` of each column, over its draws that are not nan."""
    bounds = np.full((3, values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        defined = column[~np.isnan(column)]
        if len(defined):
            # Interpolating between infinite draws would give nan.
            bounds[:, k] = quantiles(defined, method="linear" if np.isfinite(defined).all() else "nearest")
    return bounds


def _time_bounds(series: Series, times: np.ndarray) -> list[list[object]]:
    return [[series.clock.label(time) for time in row] for row in _bounds(times)]


def _differences(names: list[str], group: np.ndarray, quantities: dict[str, np.ndarray]) -> pd.DataFrame:
    """The differences between the groups' means of each (draw, unit) quantity."""
    rng = np.random.default_rng(0)
    sizes = np.bincount(group).tolist()
    if len(names) > MOST_GROUPS_IN_PAIRS:
        pairs = [(0, other) for other in range(1, len(names))]
    else:
        pairs = list(combinations(range(len(names)), 2))

    rows = []
    for quantity, values in quantities.items():
        means = [_group_mean(values[:, group == g], rng) for g in range(len(names))]
        for reference, other in pairs:
            difference = means[other] - means[reference]
            rows.append(
                {
                    "quantity": quantity,
                    "group": names[other],
                    "against": names[reference],
                    "units": sizes[other],
                    "units_against": sizes[reference],
                    **named("difference", _bounds(difference[:, None])[:, 0]),
                    "chance_positive": np.mean(difference > 0),
                }
            )
    return pd.DataFrame(rows)


def _group_mean(members: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of a group's mean, from (draw, unit) values.

    The units are a sample, and replicates differ by more than their noise. So the mean also varies by its standard
    error, as a Student t.
    """
    n_draws, n_units = members.shape
    if n_units == 1:
        return members[:, 0]
    standard_error = members.std(axis=1, ddof=1) / np.sqrt(n_units)
    return members.mean(axis=1) + standard_error * rng.standard_t(n_units - 1, n_draws)


def ranking(series: Series, draws: Draws) -> pd.DataFrame:
    """Return the covariates by the size of their mean effect on each theta, with 90% intervals for effect and rank."""
    tables = []
    for row, name in enumerate(THETAS):
        beta = draws["beta"][:, row]
        largest_first = np.abs(beta).argsort(axis=1)[:, ::-1]
        _, best_rank, worst_rank = quantiles(largest_first.argsort(axis=1) + 1)

        table = pd.DataFrame({"parameter": name, "covariate": series.covariates, **intervals("beta", beta)})
        table["beta"] = beta.mean(axis=0)
        table["per_unit"] = table["beta"] / series.x_scale
        table["chance_positive"] = (beta > 0).mean(axis=0)
        table["rank_lower"] = np.floor(best_rank).astype(int)
        table["rank_upper"] = np.ceil(worst_rank).astype(int)

        table = table.sort_values("beta", key=np.abs, ascending=False)
        table.insert(1, "rank", np.arange(1, len(table) + 1))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
