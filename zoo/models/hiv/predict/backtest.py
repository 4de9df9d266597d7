"""The backtest: log rates of the visible held-out cells, and the chance of being suppressed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from zoo.errors import InputError
from zoo.models.hiv.data.layout import on_grid
from zoo.models.hiv.data.panel import Panel, log_rate
from zoo.models.hiv.predict.baselines import BASELINES, baseline
from zoo.models.hiv.predict.future import Future
from zoo.numerics.poisson import LARGEST_MEAN, draw_visible
from zoo.numerics.scores import score_draws, score_normal


class HeldOut(NamedTuple):
    unit: np.ndarray
    ahead: np.ndarray  # periods after the first held-out one
    counts: np.ndarray
    exposure: np.ndarray
    suppressed: np.ndarray
    implied: np.ndarray  # suppressed for the sake of other counts, so that its own rate does not give the chance


def _visible(panel: Panel, means: np.ndarray, exposure: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of the published log rates, given that they are published, from (draw, cell) expected counts."""
    counts = np.empty(means.shape)
    for c, own in enumerate(np.ascontiguousarray(means.T)):
        counts[:, c] = draw_visible(*panel.suppression_range, own, rng)
    return log_rate(counts, exposure, panel.per)


def _visible_trials(panel: Panel, log_odds: np.ndarray, trials: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The same of binomial counts: the draws that are published, resampled. If none is, the least above the range."""
    (low, high), counts = panel.suppression_range, rng.binomial(trials.astype(np.int64), expit(log_odds))
    for own in counts.T:
        hidden = (low <= own) & (own <= high)
        own[hidden] = high + 1 if hidden.all() else rng.choice(own[~hidden], hidden.sum())
    return log_rate(counts, trials, panel.per)


def score(
    panel: Panel, log_rates: Iterator[np.ndarray], future: Future, held: HeldOut, total: int, rng: np.random.Generator
) -> pd.DataFrame:
    layout, seen, c, (low, high) = panel.layout, panel.z_grid, panel.counts, panel.suppression_range
    z, possible = log_rate(held.counts, held.exposure, panel.per), ~np.isnan(future.x[held.unit, held.ahead, 0])
    scored = possible & ~np.isnan(z + seen[held.unit, -1])
    if not scored.any():
        raise InputError(
            f"No area has a usable count both in {layout.times[-1]} and in a held-out period, so there is "
            "nothing to score. Change --holdout or --to."
        )
    judged = possible & (low <= high) & (held.suppressed | ~np.isnan(z)) & ~np.isnan(held.exposure)
    judged &= (panel.cells_per_unit[held.unit] > 0) & ~held.implied.any()
    rows = np.flatnonzero(scored | judged)
    rows = rows[np.lexsort((held.unit[rows], held.ahead[rows]))]
    held, z, scored, judged = HeldOut(*(values[rows] for values in held)), z[rows], scored[rows], judged[rows]
    paths = np.hstack([own[:, held.unit[held.ahead == h]] for h, own in enumerate(log_rates)])
    chances = {}
    if c is None:
        paths = paths[:, scored]
    else:
        means = (panel.rate(paths.clip(-50, 50)) * (held.exposure / panel.per)).clip(max=LARGEST_MEAN)
        counts = stats.binom(held.exposure, expit(paths)) if panel.binomial else stats.poisson(means)
        visible, given = (_visible_trials, paths) if panel.binomial else (_visible, means)
        paths = visible(panel, given[:, scored], held.exposure[scored], rng)
        if judged.any():
            chances["model"], was = (counts.cdf(high) - counts.cdf(low - 1)).mean(axis=0), 1.0 * np.isnan(c.value)
            history = on_grid(was, panel.unit, panel.time, layout.shape)
            chances |= {m: baseline(history, w, 1)[0][held.unit] for m, w in BASELINES.items()}
    scores = {"model": score_draws(paths, z[scored])}
    for method, weight in BASELINES.items():
        mean, sd = baseline(seen, weight, future.horizon)
        scores[method] = score_normal(mean[held.unit[scored]], sd[held.ahead[scored]], z[scored])
    times = [layout.periods.label(layout.n_periods + h) for h in held.ahead]
    where, frames = {"unit": np.array(layout.units)[held.unit], "time": times, "horizon": held.ahead + 1}, []
    for method, own in scores.items():
        frame = pd.DataFrame({"method": method} | where).join(pd.DataFrame(own, index=np.flatnonzero(scored)))
        if chances:
            brier = np.where(judged, (chances[method] - held.suppressed) ** 2, np.nan)
            frame = frame.assign(suppressed=held.suppressed, chance_suppressed=chances[method], brier=brier)
        frames.append(frame)
    frame = pd.concat(frames, ignore_index=True)
    frame.attrs["notes"] = [
        f"Scores are of log rates, in the {scored.sum():,} of {total:,} held-out rows that have a count and "
        f"whose area also has one in {layout.times[-1]}. The forecasts saw their populations and nothing else."
    ]
    if chances:
        frame.attrs["notes"].append(
            f"The model's forecasts are conditional on the count being visible. `brier` scores the chance of a count "
            f"from {low} to {high}: the model forecast {chances['model'][judged].mean():.0%} of {judged.sum():,} "
            f"counts to be suppressed, and {held.suppressed[judged].mean():.0%} were."
        )
    return frame
