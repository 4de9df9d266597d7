"""Forecasts of held-out periods, scored beside simple baselines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from zoo.errors import InputError, counted, listing
from zoo.io.publishers import population
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.models.spec import whole_number
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.folds import BacktestFolder
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, plan
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.forecasts import Scored, file_names
from zoo.workflow.scoring.placebo import Placebos

if TYPE_CHECKING:
    from zoo.models.base import Backtests, Model
    from zoo.workflow.sampling.diagnostics import Verdict


@dataclass(frozen=True)
class Fold:
    origin: Any  # the last period that is fitted
    request: Request
    held_out: Table


class _Result(NamedTuple):
    frames: dict[str, pd.DataFrame]
    verdict: "Verdict"
    cut_short: bool


@dataclass(frozen=True)
class Backtest:
    model: "Model"  # of the last origin
    how: Sampling
    verdicts: dict[Any, "Verdict"]  # by origin
    scored: Scored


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
        own = periods[first : first + holdout]
        parts = (dataset.table.take(np.flatnonzero(rows)) for rows in (times < own[0], np.isin(times, own)))
        training, later = population.split(dataset, *parts)
        note = f"Held out {counted(len(later), 'row')}, of {listing(map(labelled.label, own))}."
        training = replace(training, notes=[*training.notes, note])
        found.append(Fold(labelled.label(periods[first - 1]), replace(request, dataset=training), later))
    return found


def planned(
    settings: Settings, holdout: int, origins: int, placebo: int | None, resume: bool
) -> tuple[Request, Sampling, list[Fold] | Placebos]:
    """The whole data, how to sample, and what to fit. Bad input is refused here, before any folder is made."""
    request, how = plan(settings.holding_out(holdout, origins))
    if placebo is None:
        return request, how, folds(request, holdout, origins)
    return request, how, Placebos.checked(request, placebo, holdout, origins, resume)


def rehearse(model: "Model", held_out: Table) -> list[str]:
    """Score a few throwaway draws, so that a fault in the held-out rows shows before the real sampling. Returns
    the names of what is scored."""
    from zoo.workflow.sampling.chains import throwaway_draws

    with np.errstate(all="ignore"), threadpool_limits(1):
        return [*cast("Backtests", model).backtest(throwaway_draws(model, 2), held_out, np.random.default_rng(0))]


def _forecast(shared: tuple[Sampling, bool], fold: tuple["Model", Table, Checkpoint | None]) -> _Result:
    from zoo.workflow.run import fit

    model, held_out, checkpoint = fold
    if checkpoint is None:
        run = fit(model, *shared, checked=False)
    else:
        run = fit(model, *shared, checkpoint.load(), checkpoint.save, checked=False)
    frames = cast("Backtests", model).backtest(run.draws, held_out, run.rng())
    return _Result({name: run.labelled(frame) for name, frame in frames.items()}, run.verdict, run.progress is None)


def backtest(
    work: list[Fold],
    holdout: int,
    how: Sampling,
    folder: BacktestFolder | None,
    build: Callable[[Request], "Model"],
    talk: bool,
    render: Callable[[Backtest], str] | None,
) -> Backtest:
    """With a `folder`, the scores, the forecasts behind them and the report that `render` makes are written there."""
    requests = [fold.request for fold in work]
    if folder is not None:
        folder.reserve([*file_names([""]), *[folder.report] * bool(render)])
        requests, how = folder.continued(requests, holdout, how)
    models, held_out = [*map(build, requests)], [fold.held_out for fold in work]
    names = {name for pair in zip(models, held_out, strict=True) for name in rehearse(*pair)}
    if folder is not None:
        folder.reserve(file_names(sorted(names)))
    checkpoints = [None] * len(work) if folder is None else folder.begin(models, holdout, how)
    tasks = list(zip(models, held_out, checkpoints, strict=True))
    if len(work) == 1:
        results = [_forecast((how, talk), tasks[0])]
    else:
        results = run_tasks(_forecast, (how.alone(), False), tasks, how.cores, "Folds" * talk, how.scheduler)
    by_origin = dict(zip((fold.origin for fold in work), results, strict=True))
    scored = Scored.of({origin: own.frames for origin, own in by_origin.items()})
    found = Backtest(models[-1], how, {origin: own.verdict for origin, own in by_origin.items()}, scored)
    if folder is not None:
        _write(found, folder, render)
        if not any(own.cut_short for own in results):
            folder.tidy()
    return found


def _write(found: Backtest, folder: BacktestFolder, render: Callable[[Backtest], str] | None) -> None:
    files = found.scored.files()
    folder.remove(name for name in folder.recorded() if name not in files and not name.startswith("placebo"))
    for name, frame in files.items():
        folder.write_csv(name, frame)
    if render is not None:
        folder.write_text(folder.report, render(found))
