"""The backtest of totals, as a reader of the published counts would add them up."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zoo.models.content import WHOLE
from zoo.models.hiv.data.layout import on_grid
from zoo.models.hiv.data.panel import ZERO_COUNT, Panel
from zoo.models.hiv.predict.backtest import HeldOut
from zoo.models.hiv.predict.baselines import BASELINES, baseline
from zoo.models.hiv.predict.future import Future
from zoo.models.hiv.predict.tables import draw_counts, summing_matrix
from zoo.models.hiv.results import ALL_AREAS
from zoo.models.scores import score_draws, score_normal
from zoo.numerics.scores import WIS_LEVELS, lognormal_quantiles, score_count_quantiles

NOTE = (
    "Totals are scored on the log scale. A total includes the areas whose count is known both in the held-out period "
    "and in the last fitted period. With the Poisson likelihood, a suppressed count is replaced by the middle of its "
    "range, in the data and in the forecasts."
)


def score_totals(
    panel: Panel, log_rates: Iterator[np.ndarray], future: Future, held: HeldOut, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Score the forecasts of totals. The arguments are those of `score_areas`.

    Returns
    -------
    dict of DataFrame
        "totals" has each group, or all areas if there are no groups. With several groups, "overall" has their sum.
    """
    low, high = panel.suppression_range
    midpoint = (low + high) / 2 if low <= high else np.nan
    held_counts = np.where(held.suppressed & ~held.implied, midpoint, held.counts)
    observed = on_grid(held_counts, held.unit, held.step, future.q.shape)

    history = panel.to_grid(panel.midpoint_counts)[:, panel.time.min() :]
    included = ~np.isnan(observed) & ~np.isnan(history[:, -1:]) & future.can_forecast

    # The baselines need complete totals, so a gap takes the area's nearest count.
    filled_history = pd.DataFrame(history).ffill(axis=1).bfill(axis=1).fillna(0).to_numpy()

    one_group = [ALL_AREAS] * panel.n_units
    groupings = {"totals": panel.groups or one_group}
    if len(set(groupings["totals"])) > 1:
        groupings["overall"] = one_group

    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in groupings}
    for step, z in enumerate(log_rates):
        forecasts = draw_counts(panel, z, future.exposure[:, step], rng).counts
        forecasts = np.where((low <= forecasts) & (forecasts <= high), midpoint, forecasts)
        if included[:, step].any():
            for name, labels in groupings.items():
                parts[name] += _score_period(
                    panel, step, labels, included[:, step], forecasts, observed[:, step], filled_history
                )

    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}
    for table in tables.values():
        table.attrs["notes"] = [NOTE]
    return tables


def _score_period(
    panel: Panel,
    step: int,
    labels: list[str],
    included: np.ndarray,
    forecasts: np.ndarray,
    observed: np.ndarray,
    history: np.ndarray,
) -> list[pd.DataFrame]:
    """Return each method's scores of one period's totals, over the included areas of each label."""
    groups, summing = summing_matrix(labels, included)
    n_areas = summing.sum(axis=0).astype(int)
    nonempty = np.flatnonzero(n_areas)
    summing = summing[:, nonempty]
    totals = observed @ summing

    forecast_totals = forecasts @ summing
    quantiles = np.quantile(forecast_totals, WIS_LEVELS, axis=0, method=WHOLE)
    scores = {"model": score_draws(_log_total(forecast_totals), _log_total(totals))}
    scores["model"] |= score_count_quantiles(quantiles, totals)
    for method, weight in BASELINES.items():
        mean, sd = baseline(_log_total(summing.T @ history), weight, step + 1)
        scores[method] = score_normal(mean, sd[step], _log_total(totals))
        scores[method] |= score_count_quantiles(lognormal_quantiles(mean, sd[step]), totals)

    columns = {
        "group": np.array(groups)[nonempty],
        "time": panel.layout.future_time(step),
        "horizon": step + 1,
        "areas": n_areas[nonempty],
        "total": totals,
    }
    return [pd.DataFrame({"method": method} | columns | method_scores) for method, method_scores in scores.items()]


def _log_total(totals: np.ndarray) -> np.ndarray:
    return np.log(totals.clip(ZERO_COUNT))
