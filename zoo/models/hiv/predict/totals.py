"""The backtest of totals, as a reader of the published counts would add them up."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zoo.models.hiv.data.layout import on_grid
from zoo.models.hiv.data.panel import ZERO_COUNT, Panel
from zoo.models.hiv.predict import amounts, summing
from zoo.models.hiv.predict.backtest import HeldOut
from zoo.models.hiv.predict.baselines import BASELINES, baseline
from zoo.models.hiv.predict.future import Future
from zoo.models.hiv.results import ALL
from zoo.numerics.scores import score_draws, score_normal

NOTE = (
    "Totals are scored as logs, over the areas whose count is known both then and in the last fitted period. At the "
    "Poisson level a suppressed count enters as the middle of its range, in the forecasts too."
)


def _log(totals: np.ndarray) -> np.ndarray:
    return np.log(totals.clip(ZERO_COUNT))


def _history(panel: Panel) -> pd.DataFrame:
    """Each area's counts, with nan where there is none."""
    return pd.DataFrame(
        on_grid(panel.midpoint_counts, panel.unit, panel.time, panel.layout.shape)[:, panel.time.min() :]
    )


def score(
    panel: Panel, log_rates: Iterator[np.ndarray], future: Future, held: HeldOut, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """`totals` by group or, with no groups, of all areas. Several groups also have an `overall` total."""
    (low, high), history = panel.suppression_range, _history(panel)
    middle = (low + high) / 2 if low <= high else np.nan
    published = np.where(held.suppressed & ~held.implied, middle, held.counts)
    observed = on_grid(published, held.unit, held.ahead, future.q.shape)
    known = ~np.isnan(observed + future.q + future.x[..., 0] + history.to_numpy()[:, -1:])
    past, everywhere = history.ffill(axis=1).bfill(axis=1).fillna(0).to_numpy(), [ALL] * panel.n_units
    levels = {"totals": panel.groups or everywhere} | (
        {"overall": everywhere} if len({*(panel.groups or ())}) > 1 else {}
    )
    parts = {name: list[pd.DataFrame]() for name in levels}
    for h, own in enumerate(log_rates):
        counts = amounts(panel, own, future.exposure[:, h], rng).counts
        counts = np.where((low <= counts) & (counts <= high), middle, counts)
        for name, labels in levels.items():
            groups, adding = summing(labels, known[:, h])
            if not len(some := np.flatnonzero(areas := adding.sum(axis=0).astype(int))):
                continue
            adding = adding[:, some]
            total = observed[:, h] @ adding
            scores = {"model": score_draws(_log(counts @ adding), _log(total))}
            for method, weight in BASELINES.items():
                mean, sd = baseline(_log(adding.T @ past), weight, h + 1)
                scores[method] = score_normal(mean, sd[h], _log(total))
            where = {"group": np.array(groups)[some], "time": panel.layout.periods.label(panel.layout.n_periods + h)}
            where |= {"horizon": h + 1, "areas": areas[some], "total": total}
            parts[name] += [pd.DataFrame({"method": method} | where | found) for method, found in scores.items()]
    frames = {name: pd.concat(own, ignore_index=True) for name, own in parts.items() if own}
    for frame in frames.values():
        frame.attrs["notes"] = [NOTE]
    return frames
