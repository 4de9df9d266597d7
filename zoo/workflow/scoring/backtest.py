"""Forecasts of held-out periods from rolling origins, scored beside simple baselines."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.publishers import population
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.models.level import at_level
from zoo.models.spec import whole_number
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.folds import BacktestFolder
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, plan
from zoo.workflow.process import one_thread_at_a_time, single_threaded_blas
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.progress import stage
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.forecasts import Scored, file_names
from zoo.workflow.scoring.placebo import PLACEBO_FILES, Placebos

if TYPE_CHECKING:
    from zoo.models.base import Backtests, Model
    from zoo.workflow.sampling.diagnostics import Verdict


@dataclass(frozen=True)
class Fold:
    """One origin's fit, and the rows that it forecasts."""

    origin: Any  # the last period that is fitted
    request: Request
    held_out: Table


@dataclass(frozen=True)
class Backtest:
    """A finished backtest."""

    model: "Model"  # of the last origin
    sampling: Sampling
    verdicts: dict[Any, "Verdict"]  # by origin
    scored: Scored


class _FoldTask(NamedTuple):
    model: "Model"
    held_out: Table
    checkpoint: Checkpoint | None


class _FoldResult(NamedTuple):
    forecasts: dict[str, pd.DataFrame]
    verdict: "Verdict"
    cut_short: bool


def folds(request: Request, holdout: int, origins: int) -> list[Fold]:
    """Split a request's rows. The last fold holds out the last periods, and each earlier one ends a period sooner.

    Raises
    ------
    InputError
        If the model does not forecast, or a fold would have fewer than two periods to fit.
    """
    holdout = whole_number(holdout, "holdout", 1)
    origins = whole_number(origins, "origins", 1)
    dataset = request.dataset
    if "time" not in dataset.roles or not request.spec.forecasts:
        raise InputError(f"{request.spec.name} has no backtest, because it scores no forecasts of later periods.")

    times = read_times(dataset.table, dataset.roles["time"])
    periods = np.unique(times.values)
    most_fitted = len(periods) - holdout
    fewest_fitted = most_fitted - origins + 1
    if fewest_fitted < 2:
        asked = f"--holdout {holdout}" if origins == 1 else f"--holdout {holdout} with --origins {origins}"
        raise InputError(f"{asked} leaves fewer than two of the {len(periods)} periods to fit.")

    result = []
    for n_fitted in range(fewest_fitted, most_fitted + 1):
        origin = periods[n_fitted - 1]
        held_periods = periods[n_fitted : n_fitted + holdout]
        earlier_rows = dataset.table.take(np.flatnonzero(times.values <= origin))
        later_rows = dataset.table.take(np.flatnonzero(np.isin(times.values, held_periods)))
        training, held_out = population.split(dataset, earlier_rows, later_rows)

        note = f"Held out {counted(len(held_out), 'row')}, of {listing(map(times.label, held_periods))}."
        training = replace(training, notes=[*training.notes, note])
        result.append(Fold(times.label(origin), replace(request, dataset=training), held_out))
    return result


@stage("Reading the data")
def plan_backtest(
    settings: Settings, holdout: int, origins: int, placebo: int | None, resume: bool
) -> tuple[Request, Sampling, list[Fold] | Placebos]:
    """Give the whole data, how to sample, and what to fit. Bad input is refused here, before any folder is made."""
    request, sampling = plan(settings.holding_out(holdout, origins))
    if placebo is None:
        return request, sampling, folds(request, holdout, origins)
    return request, sampling, Placebos.checked(request, placebo, holdout, origins, resume)


def backtest(
    work: list[Fold],
    holdout: int,
    sampling: Sampling,
    folder: BacktestFolder | None,
    build: Callable[[Request], "Model"],
    talk: bool,
    render: Callable[[Backtest], str] | None,
) -> Backtest:
    """Fit the folds side by side, and score their forecasts.

    Parameters
    ----------
    work : list of Fold
    holdout : int
        The periods that each fold holds out.
    sampling : Sampling
    folder : BacktestFolder, optional
        Where to keep checkpoints, and to write the scores, the forecasts and the report.
    build : callable
        Builds a model, and may tell the user about the data.
    talk : bool
        Whether to show progress.
    render : callable, optional
        Makes the report.
    """
    requests = [fold.request for fold in work]
    if folder is not None:
        folder.reserve(file_names([""]))
        if render is not None:
            folder.reserve([folder.report_name])
        requests, sampling = folder.continued(requests, holdout, sampling)

    models = [build(request) for request in requests]
    tasks = [_FoldTask(model, fold.held_out, None) for model, fold in zip(models, work, strict=True)]
    scored_names = {name for task in tasks for name in _rehearse(task, sampling)}
    if folder is not None:
        folder.reserve(file_names(sorted(scored_names)))
        checkpoints = folder.begin(models, holdout, sampling)
        tasks = [task._replace(checkpoint=checkpoint) for task, checkpoint in zip(tasks, checkpoints, strict=True)]

    if len(tasks) == 1:  # A single fold has the cores for its chains.
        results = [_fit_and_score((sampling, talk), tasks[0])]
    else:
        label = "Fitting at each origin" if talk else ""
        results = run_tasks(_fit_and_score, (sampling.alone(), False), tasks, sampling.cores, label, sampling.scheduler)

    by_origin = {fold.origin: result for fold, result in zip(work, results, strict=True)}
    finished = Backtest(
        model=models[-1],
        sampling=sampling,
        verdicts={origin: result.verdict for origin, result in by_origin.items()},
        scored=Scored.of({origin: result.forecasts for origin, result in by_origin.items()}, sampling.level),
    )
    if folder is not None:
        _write(finished, folder, render)
        if not any(result.cut_short for result in results):
            folder.remove_checkpoints()
    return finished


@one_thread_at_a_time()
@stage("Setting up the sampler")
def _rehearse(task: _FoldTask, sampling: Sampling) -> list[str]:
    """Score throwaway draws, so that a fault in the held-out rows shows before the sampling. Name what is scored."""
    from zoo.workflow.sampling.chains import throwaway_draws
    from zoo.workflow.sampling.time_limit import set_up_within

    deadline = time.perf_counter() + sampling.seconds_allowed
    with np.errstate(all="ignore"), single_threaded_blas():
        draws, _ = set_up_within(deadline, partial(throwaway_draws, task.model, 2))
        return list(cast("Backtests", task.model).backtest(draws, task.held_out, np.random.default_rng(0)))


def _fit_and_score(shared: tuple[Sampling, bool], task: _FoldTask) -> _FoldResult:
    from zoo.workflow.run import fit

    sampling, talk = shared
    model, held_out, checkpoint = task
    if checkpoint is None:
        run = fit(model, sampling, talk, checked=False)
    else:
        run = fit(model, sampling, talk, earlier=checkpoint.load(), save=checkpoint.save, checked=False)

    with stage("Scoring the forecasts"), one_thread_at_a_time(), at_level(run.level):
        forecasts = cast("Backtests", model).backtest(run.draws, held_out, run.rng())
    labelled = {name: run.labelled(run.with_level(frame)) for name, frame in forecasts.items()}
    return _FoldResult(labelled, run.verdict, cut_short=run.progress is None)


@stage("Saving the backtest")
def _write(finished: Backtest, folder: BacktestFolder, render: Callable[[Backtest], str] | None) -> None:
    """Replace an earlier backtest's files. The tables of placebo trials stay."""
    files = finished.scored.files()
    folder.remove(name for name in folder.recorded() if name not in files and name not in PLACEBO_FILES)
    for name, table in files.items():
        folder.write_csv(name, table)
    if render is not None:
        folder.write_text(folder.report_name, render(finished))
