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
    growth_rate : (draw,) array
        The present slope of the log of the new counts, in one unit of time.
    area : (draw,) array
        The area between the curve and the baseline, over the unit's times.
    doubling_time, lag_time : (draw,) arrays
        Those of the exponential phase.
    """

    final_size: np.ndarray
    inflection: np.ndarray
    flat_times: np.ndarray
    growth_rate: np.ndarray
    area: np.ndarray
    doubling_time: np.ndarray
    lag_time: np.ndarray


def chance_peak_passed(series: Series, inflection: np.ndarray) -> np.ndarray:
    """Return the probability that each unit grew fastest before its last report, from (draw, unit) inflections."""
    return (inflection < series.last_report_times).mean(axis=0)


def milestone_tables(
    series: Series, draws: Draws, by_unit: list[Milestones], is_unbent: np.ndarray, shares: list[str], id_order: IdOrder
) -> dict[str, pd.DataFrame]:
    """Return the table `milestones`, and the table `differences` if the units have groups.

    Each quantity has its median and interval, and times are spelled as the data spell them. Times are summarised
    over the draws in which the curve rises, and `share_not_rising` is the share of the other draws. Where the final
    size is not determined, it and the flat times have only their lower bounds.
    """
    milestones = Milestones(*(np.stack(values, axis=1) for values in zip(*by_unit, strict=True)))
    has_no_growth = shapes.no_growth(series)
    final_size = _bounds(milestones.final_size)

    note = _notes_on_final_size(series, draws, final_size, is_unbent, has_no_growth)
    is_determined = note == ""

    columns: dict[str, Any] = {"unit": series.units, "last_value": series.y[series.last_rows]}
    columns |= named("final_size", _only_lower_unless(is_determined, final_size))
    columns |= named("inflection", _as_times(series, _bounds(milestones.inflection)))
    for k, share in enumerate(shares):
        flat_time = _only_lower_unless(is_determined, _bounds(milestones.flat_times[..., k]))
        columns |= named(f"flat_{share}", _as_times(series, flat_time))
    columns["share_not_rising"] = (draws["theta2"] <= 0).mean(axis=0)
    columns["note"] = note
    columns["determined"] = np.where(is_determined, "yes", "no")

    growth = _growth_measures(draws, milestones, has_no_growth)
    for name, values in growth.items():
        bounds = _bounds(values)
        columns |= named(name, _as_times(series, bounds) if name == "lag_time" else bounds)
    if series.is_outbreak:
        columns |= _present_trend(series, milestones, is_unbent)
    if series.groups is None:
        return {"milestones": pd.DataFrame(columns)}

    group_names, group = numbered(series.groups, id_order)
    determined_sizes = np.where(is_determined, milestones.final_size, np.nan)
    compared = {"final_size": determined_sizes, "inflection": milestones.inflection, **growth}
    return {
        "milestones": pd.DataFrame(columns | {"group": series.groups}),
        "differences": _differences(group_names, group, compared),
    }


def _notes_on_final_size(
    series: Series, draws: Draws, final_size: np.ndarray, is_unbent: np.ndarray, has_no_growth: np.ndarray
) -> np.ndarray:
    """Say why each unit's final size is not determined, or give "" if it is. `final_size` holds its `_bounds`."""
    baseline = np.median(draws["theta0"], axis=0) if "theta0" in draws else 0.0
    _, lowest_growth, highest_growth = final_size - baseline
    is_narrow = highest_growth <= WIDEST_DETERMINED * lowest_growth

    # Under --errors drift a fall is a correction, and the final size starts from the last total.
    is_declining = shapes.declines(series) & ("sigma2_drift" not in draws)
    return np.select(
        [has_no_growth, is_declining, is_unbent, ~is_narrow],
        ["no growth", "declines", "not yet bent", "not determined"],
        "",
    )


def _only_lower_unless(is_determined: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    median, lower, upper = bounds
    return np.array([np.where(is_determined, median, np.nan), lower, np.where(is_determined, upper, np.nan)])


def _growth_measures(draws: Draws, milestones: Milestones, has_no_growth: np.ndarray) -> dict[str, np.ndarray]:
    """What a laboratory reads from a curve, as (draw, unit)."""
    xi = draws["xi"]
    positive_rate = np.where(draws["theta2"] > 0, draws["theta2"], np.nan)
    measures = {
        "steepest_slope": draws["theta1"] * positive_rate * (1 + xi) ** (-1 - 1 / xi),
        "lag_time": np.where(has_no_growth, np.nan, milestones.lag_time),
        "doubling_time": np.where(has_no_growth, np.nan, milestones.doubling_time),
        "rate": draws["theta2"],
    }
    if "theta0" in draws:
        measures["baseline"] = draws["theta0"]
    return measures | {"area": milestones.area}


def _present_trend(series: Series, milestones: Milestones, is_unbent: np.ndarray) -> dict[str, np.ndarray]:
    """What an outbreak team reads: how fast the new counts now change, and whether they have peaked."""
    chance = chance_peak_passed(series, milestones.inflection)

    # A curve that has bent where its data have not, or that has no growth to describe, says nothing about the present.
    is_uninformative = (is_unbent & (chance >= 0.5)) | shapes.no_growth(series)
    growth_rate = np.where(is_uninformative, np.nan, _bounds(milestones.growth_rate))
    median_rate = growth_rate[0]
    return {
        **named("growth_rate", growth_rate),
        "present_doubling_time": np.log(2) / np.where(median_rate > 0, median_rate, np.nan),
        "present_halving_time": np.log(2) / np.where(median_rate < 0, -median_rate, np.nan),
        "chance_peak_passed": np.where(is_uninformative, np.nan, chance),
    }


def _bounds(values: np.ndarray) -> np.ndarray:
    """The `quantiles` of each column, over its draws that are not nan."""
    bounds = np.full((3, values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        defined = column[~np.isnan(column)]
        if len(defined):
            # Interpolating between infinite draws would give nan.
            bounds[:, k] = quantiles(defined, method="linear" if np.isfinite(defined).all() else "nearest")
    return bounds


def _as_times(series: Series, bounds: np.ndarray) -> list[list[object]]:
    return [[series.clock.label(time) for time in row] for row in bounds]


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
            defined = difference[~np.isnan(difference)]
            rows.append(
                {
                    "quantity": quantity,
                    "group": names[other],
                    "against": names[reference],
                    "units": sizes[other],
                    "units_against": sizes[reference],
                    **named("difference", _bounds(difference[:, None])[:, 0]),
                    "chance_positive": np.mean(defined > 0) if len(defined) else np.nan,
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
    """Return the covariates by the size of their mean effect on each theta, with intervals for effect and rank."""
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
