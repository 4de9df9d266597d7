"""Expected and predicted counts, their sums, the counterfactual and the backtest."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.formulas.design import read_covariates
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import IdOrder, numbered
from zoo.io.tables.table import Table, id_key
from zoo.io.times.periods import read_times
from zoo.models.base import Draws, thinned
from zoo.models.content import LEVEL, beside, intervals
from zoo.models.panel.data import Counts, read_exposure, read_response
from zoo.models.panel.predict.scenario import Parts, Rows, scenario
from zoo.models.panel.predict.simulator import BLOCK, Simulator
from zoo.numerics.scores import score_draws


def _bounds(values: dict[str, np.ndarray], level: float) -> pd.DataFrame:
    """The median and interval of each. They are all taken as draws, so counts stay whole."""
    columns = (intervals(name, draws, level, "nearest") for name, draws in values.items())
    return pd.DataFrame({name: column for own in columns for name, column in own.items()})


def _as_fitted(counts: Counts, rows: Rows) -> np.ndarray | None:
    """The fitted design of each row, and nan for one that was not fitted; None if no fitted row's differs.

    Rows that share a unit and period are paired in order of exposure, other covariates and lastly the policy.
    """
    policy = np.zeros(counts.x.shape[1]) if counts.policy is None else (counts.policy.x != counts.x).any(axis=0)

    def keys(own: Rows | Counts) -> pd.MultiIndex:
        order = np.lexsort([*own.x.T[np.argsort(policy, kind="stable")[::-1]], -own.exposure])
        frame = pd.DataFrame({"unit": own.unit, "time": own.time})
        return pd.MultiIndex.from_frame(frame.assign(k=frame.iloc[order].groupby(["unit", "time"]).cumcount()))

    match = keys(counts).get_indexer(keys(rows))
    x = np.where((rows.exposure == 0)[:, None], rows.x, np.where((match < 0)[:, None], np.nan, counts.x[match]))
    known = ~np.isnan(x[:, 0])
    return None if np.allclose(x[known], rows.x[known]) else x


def predict(simulator: Simulator, by: str, level: float, id_order: IdOrder) -> pd.DataFrame:
    """By `row`, `unit`, `time` or `all`."""
    counts, rows = simulator.parts.counts, simulator.rows
    where = pd.DataFrame({"unit": np.array(rows.units)[rows.unit], "time": np.array(rows.times)[rows.time]})
    if by == "row":
        group, given = np.arange(len(where)), rows.x[:, 1:] * counts.design.scale[1:] + counts.design.centre[1:]
        terms = pd.DataFrame(given.round(10), columns=counts.design.names[1:])
        where = beside(where.assign(exposure=rows.exposure), terms, ("", "_term"))
    elif by == "all":
        group, where = np.zeros(len(where), dtype=int), pd.DataFrame({"unit": ["all"]})
    elif by == "unit":
        units, group = numbered(where["unit"], id_order)
        where = pd.DataFrame({"unit": units})
    else:
        group, labels = pd.factorize(where[by], sort=True)
        where = pd.DataFrame({by: labels})
    parts, before = [], _as_fitted(counts, rows)
    for sums in simulator.sums(group, None if before is None else simulator.under(before), noisy=True):
        if before is not None:
            sums |= {"as_fitted": (other := sums.pop("other")), "difference": sums["expected"] - other}
        parts.append(_bounds(sums, level))
    frame = beside(where, pd.concat(parts, ignore_index=True), ("_term", ""))
    frame.attrs["notes"] = [
        f"Each figure is a median with a central {100 * level:g}% interval. `expected` is the mean count, and `count` "
        "adds its noise. For sums with their own intervals, use --total-by unit, time or all.",
        *rows.notes,
        *(["`as_fitted` is the mean count under the fitted covariates."] if before is not None else []),
    ]
    if before is not None and len(unfitted := np.flatnonzero(np.isnan(before[:, 0]))):
        places = listing((f"{rows.units[rows.unit[k]]} {rows.times[rows.time[k]]}" for k in unfitted), 4)
        frame.attrs["notes"].append(f"Rows that were not fitted, and sums with them, have no difference: {places}.")
    return frame


def counterfactual(model: Parts, draws: Draws) -> pd.DataFrame:
    """Expected counts with and without the policy, over all periods: in total, then for each unit."""
    counts, rows = model.counts, Rows.fitted(model.counts)
    assert counts.policy is not None
    policy = counts.policy
    simulator = Simulator(model, thinned(draws, 2000), rows, np.random.default_rng(0))  # nothing is new, or random
    parts, whole = [], np.zeros((2, len(simulator.draws["coefficient"]), 1))

    def summary(present: np.ndarray, lacking: np.ndarray) -> pd.DataFrame:
        return _bounds({"with_policy": present, "without_policy": lacking, "difference": present - lacking}, LEVEL)

    for sums in simulator.sums(rows.unit, simulator.under(policy.x), noisy=False):
        parts.append(summary(sums["expected"], sums["other"]))
        whole += np.sum([sums["expected"], sums["other"]], axis=2, keepdims=True)
    observed = np.bincount(counts.unit, counts.y)
    where = {
        "level": ["total", *["unit"] * len(observed)],
        "unit": ["", *counts.units],
        "observed": [observed.sum(), *observed],
    }
    frame = pd.DataFrame(where).join(pd.concat([summary(whole[0], whole[1]), *parts], ignore_index=True))
    return frame.assign(policy=policy.column, without=policy.without, as_observed=policy.observed)


def backtest(model: Parts, dataset: Dataset, draws: Draws, held_out: Table, rng: np.random.Generator) -> pd.DataFrame:
    """Scores counts of fitted units. Each baseline is Poisson, at the unit's latest or overall rate.

    The point forecast is the median: a new period's effect has tails so heavy that the mean does not settle.
    """
    counts = model.counts
    if len(counts.times) < 3:
        raise InputError("Two fitted periods say too little about a new one. Lower --holdout to leave three or more.")
    roles = dataset.roles
    exposure = read_exposure(held_out, roles.get("exposure"))
    y, columns = (
        read_response(held_out, roles["response"], exposure),
        read_covariates(held_out, dataset.covariates, counts.columns),
    )
    known = np.isin([*map(id_key, held_out.ids(roles["unit"]))], [*map(id_key, counts.units)])
    known &= columns.notna().all(axis=1).to_numpy(dtype=bool)
    scored = np.flatnonzero(known & (exposure > 0) & ~np.isnan(y))
    if len(scored) == 0:
        raise InputError("No held-out row of a fitted unit is usable, so there is nothing to score. Change --holdout.")
    rows, y = scenario(model, dataset, None, held_out.take(scored)), y[scored]
    latest = counts.time == pd.Series(counts.time).groupby(counts.unit).transform("max").to_numpy()
    rates = {
        method: (np.bincount(counts.unit, counts.y * used) / np.bincount(counts.unit, counts.exposure * used))[
            rows.unit
        ]
        for method, used in (("last_rate", latest), ("mean_rate", True))
    }
    simulator, parts = Simulator(model, draws, rows, rng), []
    horizon = 1 + np.unique(read_times(held_out, roles["time"]).values, return_inverse=True)[1][scored]
    for k in np.array_split(np.arange(len(y)), 1 + len(y) // BLOCK):
        simulated = {"model": simulator.counts(simulator.expected(k, simulator.given))}
        simulated |= {
            name: rng.poisson(rate[k] * rows.exposure[k], simulated["model"].shape) for name, rate in rates.items()
        }
        where = {"unit": np.array(rows.units)[rows.unit[k]], "time": np.array(rows.times)[rows.time[k]]}
        where["horizon"] = horizon[k]
        parts += [
            pd.DataFrame({"method": name} | where | score_draws(values, y[k]) | {"forecast": np.median(values, axis=0)})
            for name, values in simulated.items()
        ]
    frame = pd.concat(parts, ignore_index=True)
    frame.attrs["notes"] = [
        f"Scores are of counts, in the {len(y):,} of {len(held_out):,} held-out rows that are usable and known. "
        "Known means of a fitted unit. The forecasts saw those rows' exposures and covariates."
    ]
    return frame
