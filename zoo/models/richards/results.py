"""The tables that a run writes beside its summary."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.io.tables.order import IdOrder, numbered
from zoo.models.base import Draws
from zoo.models.content import intervals, named, quantiles
from zoo.models.richards.data.series import Series
from zoo.models.richards.numerics.state import THETAS

MOST_PAIRED = 8  # groups
WIDEST = 2.0  # a final size whose interval's ends are further apart, as a ratio of the growth, is not determined


class Ends(NamedTuple):
    """Draws of one unit's final size, its time of fastest growth, and its flat times as (draw, share): nan if
    never, and inf if far off."""

    size: np.ndarray
    fastest: np.ndarray
    flat: np.ndarray


def _growth(draws: Draws) -> dict[str, np.ndarray]:
    """The tangent at the inflection has the steepest slope, and leaves the baseline at the lag time. The doubling time
    is that of the growth above the baseline, while it is still exponential."""
    rate, xi = np.where(draws["theta2"] > 0, draws["theta2"], np.nan), draws["xi"]
    return {
        "steepest_slope": draws["theta1"] * rate * (1 + xi) ** (-1 - 1 / xi),
        "lag_time": draws["theta3"] - (1 + xi) / rate,
        "doubling_time": np.log(2) * xi / rate,
    }


def _bounds(values: np.ndarray) -> np.ndarray:
    """`quantiles` of each column's draws that are not nan."""
    kept = (own[own == own] for own in values.T)
    with np.errstate(invalid="ignore"):
        found = [
            quantiles(own, method="linear" if np.isfinite(own).all() else "nearest") if len(own) else [np.nan] * 3
            for own in kept
        ]
    return np.array(found).T


def milestones(
    series: Series, draws: Draws, ends: list[Ends], shares: list[str], id_order: IdOrder
) -> dict[str, pd.DataFrame]:
    """Each unit's medians and 90% intervals, with times as the data spell them; and the differences between groups.

    Times are over the draws in which the curve rises; `share_not_rising` is the share of the others.
    """
    last, flat = series.starts[1:] - 1, np.stack([own.flat for own in ends], axis=1)
    values = {
        "final_size": np.column_stack([own.size for own in ends]),
        "inflection": np.column_stack([own.fastest for own in ends]),
    }
    values |= {f"flat_{share}": flat[..., k] for k, share in enumerate(shares)}
    later = _growth(draws) | {"rate": draws["theta2"]} | ({"baseline": draws["theta0"]} if "theta0" in draws else {})
    columns: dict[str, Any] = {"unit": series.units, "last_value": series.y[last]}

    def add(name: str, own: np.ndarray) -> None:
        timed, bounds = name in ("inflection", "lag_time") or name.startswith("flat_"), _bounds(own)
        columns.update(named(name, [[*map(series.clock.label, row)] for row in bounds] if timed else bounds))

    for name, own in values.items():
        add(name, own)
    columns["share_not_rising"] = (draws["theta2"] <= 0).mean(axis=0)
    base = np.median(draws["theta0"], axis=0) if "theta0" in draws else 0.0
    unsure = ~(columns["final_size_upper"] - base <= WIDEST * (columns["final_size_lower"] - base))
    unbent = series.rising() | ((values["inflection"] > series.t[last]).mean(axis=0) > 0.5)
    columns["note"] = np.select([series.level(), unbent, unsure], ["no growth", "not yet bent", "not determined"], "")
    columns["determined"] = np.where(unsure, "no", "yes")
    for name, own in later.items():
        add(name, own)
    if series.groups is None:
        return {"milestones": pd.DataFrame(columns)}
    compared = {name: own for name, own in (values | later).items() if not name.startswith("flat_")}
    return {
        "milestones": pd.DataFrame(columns | {"group": series.groups}),
        "differences": _differences(*numbered(series.groups, id_order), compared),
    }


def _differences(names: list[str], place: np.ndarray, values: dict[str, np.ndarray]) -> pd.DataFrame:
    """Between the means of each two groups' units, or with many groups, against the first. The units are a sample, so
    a group's mean also varies by its standard error, as a Student t: replicates differ by more than their noise."""
    rng, rows = np.random.default_rng(0), []
    pairs = list(combinations(range(len(names)), 2))[: len(names) - 1 if len(names) > MOST_PAIRED else None]
    for name, own in values.items():
        each, means = [own[:, place == g] for g in range(len(names))], []
        for members in each:
            size = members.shape[1]
            error = (
                members.std(axis=1, ddof=1) / np.sqrt(size) * rng.standard_t(size - 1, len(own)) if size > 1 else 0.0
            )
            means.append(members.mean(axis=1) + error)
        for a, b in pairs:
            difference = (means[b] - means[a])[:, None]
            row = {"quantity": name, "group": names[b], "against": names[a], "units": each[b].shape[1]}
            row |= {"units_against": each[a].shape[1]} | named("difference", _bounds(difference)[:, 0])
            rows.append(row | {"chance_positive": np.mean(difference > 0)})
    return pd.DataFrame(rows)


def ranking(series: Series, draws: Draws) -> pd.DataFrame:
    """For each theta, the covariates by the size of their mean effect, with 90% intervals for effect and rank."""
    parts = []
    for k, name in enumerate(THETAS):
        beta = draws["beta"][:, k]
        ranks = np.abs(beta).argsort(axis=1)[:, ::-1].argsort(axis=1) + 1
        _, best, worst = quantiles(ranks)
        part = pd.DataFrame(
            {
                "parameter": name,
                "covariate": series.covariates,
                **intervals("beta", beta) | {"beta": beta.mean(axis=0)},
                "per_unit": beta.mean(axis=0) / series.x_scale,
                "chance_positive": (beta > 0).mean(axis=0),
                "rank_lower": np.floor(best).astype(int),
                "rank_upper": np.ceil(worst).astype(int),
            }
        ).sort_values("beta", key=np.abs, ascending=False)
        part.insert(1, "rank", np.arange(1, len(part) + 1))
        parts.append(part)
    return pd.concat(parts, ignore_index=True)
