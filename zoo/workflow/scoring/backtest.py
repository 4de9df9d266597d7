"""Forecasts of held-out periods, scored beside simple baselines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from zoo.errors import InputError, counted, listing
from zoo.io.table import Table
from zoo.io.times import read_times
from zoo.models.spec import whole_number
from zoo.workflow.folder.outputs import Outputs
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Backtests, Model
    from zoo.workflow.sampling.diagnostics import Verdict

SCORES, FORECASTS, ORIGINS = BACKTEST_FILES = ("scores.csv", "forecasts.csv", "origins.csv")


@dataclass(frozen=True)
class Fold:
    origin: Any  # the last period that is fitted
    request: Request
    held_out: Table


def folds(request: Request, holdout: int, origins: int) -> list[Fold]:
    """The last fold holds out the last `holdout` periods, and each one before it ends a period earlier."""
    dataset = request.dataset
    holdout, origins = whole_number(holdout, "holdout", 1), whole_number(origins, "origins", 1)
    if "time" not in dataset.roles or not request.spec.forecasts:
        raise InputError(f"{request.spec.name} does not forecast later periods, so it has no backtest.")
    times = (labelled := read_times(dataset.table, dataset.roles["time"])).values
    periods, found = np.unique(times), []
    if holdout + origins > len(periods) - 1:
        asked = f"--holdout {holdout}" + f" with --origins {origins}" * (origins > 1)
        raise InputError(f"{asked} leaves fewer than two of the {len(periods)} periods to fit.")
    for first in range(len(periods) - holdout - origins + 1, len(periods) - holdout + 1):
        later = np.flatnonzero(np.isin(times, own := periods[first : first + holdout]))
        note = f"Held out {counted(len(later), 'row')}, of {listing(map(labelled.label, own))}."
        earlier = dataset.table.take(np.flatnonzero(times < own[0]))
        training = replace(request, dataset=replace(dataset, table=earlier, notes=[*dataset.notes, note]))
        found.append(Fold(labelled.label(periods[first - 1]), training, dataset.table.take(later)))
    return found


def rehearse(model: "Model", held_out: Table) -> None:
    """Score a few throwaway draws, so that a fault in the held-out rows shows before the real sampling."""
    from zoo.workflow.sampling.chains import throwaway_draws

    with np.errstate(all="ignore"), threadpool_limits(1):
        cast("Backtests", model).backtest(throwaway_draws(model, 2), held_out, np.random.default_rng(0))


def _forecast(shared: tuple[Sampling, bool], fold: tuple["Model", Table]) -> tuple[pd.DataFrame, "Verdict"]:
    from zoo.workflow.run import fit

    model, held_out = fold
    run = fit(model, *shared, checked=False)
    return run.labelled(cast("Backtests", model).backtest(run.draws, held_out, run.rng())), run.verdict


def _means(forecasts: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Rows with no `observed` value are there for their `brier` score alone."""
    scored = forecasts[forecasts["observed"].notna()]
    each = scored.assign(
        mse=(scored["forecast"] - scored["observed"]) ** 2,
        coverage90=scored["observed"].between(scored["lower"], scored["upper"]),
    ).groupby(keys, sort=False)
    means = pd.concat([each.size().rename("n"), each[["mse", "crps", "coverage90"]].mean(skipna=False)], axis=1)
    each = forecasts.groupby(keys, sort=False)
    if "brier" in forecasts:
        means = means.assign(n_brier=each["brier"].count(), brier=each["brier"].mean())
    return means.join(each[[name for name in ("simulated", "converged") if name in forecasts]].first()).reset_index()


def backtest(
    work: list[Fold], how: Sampling, outputs: Outputs | None, build: Callable[[Request], "Model"], talk: bool
) -> tuple[pd.DataFrame, dict[Any, "Verdict"]]:
    """One row for each method, over all the folds, and each fold's verdict. With `outputs`, the scores and the
    forecasts behind them are written there."""
    built = [(build(fold.request), fold.held_out) for fold in work]
    for model, held_out in built:
        rehearse(model, held_out)
    if len(work) == 1:
        results = [_forecast((how, talk), built[0])]
    else:
        results = run_tasks(_forecast, (how.alone(), False), built, how.cores, "Folds" * talk, how.scheduler)
    frames, verdicts = zip(*results, strict=True)
    forecasts = pd.concat([frame.assign(origin=fold.origin) for frame, fold in zip(frames, work, strict=True)])
    scores = _means(forecasts, ["method"])
    scores.attrs["notes"] = [note for frame in frames for note in frame.attrs.get("notes", [])]
    if outputs is not None:
        outputs.write_csv(FORECASTS, forecasts)
        outputs.write_csv(ORIGINS, _means(forecasts, ["origin", "method"]))
        outputs.write_csv(SCORES, scores)
    return scores, {fold.origin: verdict for fold, verdict in zip(work, verdicts, strict=True)}
