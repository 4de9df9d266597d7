"""Forecasts of held-out periods, scored beside simple baselines."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.table import Table
from zoo.io.times import read_times
from zoo.io.write import write_csv
from zoo.models.spec import whole_number
from zoo.workflow.inputs import Request
from zoo.workflow.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model
    from zoo.workflow.run import Run

SCORES, FORECASTS = BACKTEST_FILES = ("scores.csv", "forecasts.csv")


def hold_out(request: Request, holdout: int) -> tuple[Request, Table]:
    """The request for all but the last `holdout` periods, and the rows of those."""
    dataset, holdout = request.dataset, whole_number(holdout, "holdout", 1)
    if "time" not in dataset.roles:
        raise InputError(f"{request.spec.name} has no time here, so there are no periods to hold out.")
    times = (labelled := read_times(dataset.table, dataset.roles["time"])).values
    periods = np.unique(times)
    if holdout > len(periods) - 2:
        raise InputError(f"--holdout {holdout} leaves fewer than two of the {len(periods)} periods to fit.")
    later = times >= periods[-holdout]
    note = f"Held out {counted(int(later.sum()), 'row')}, of {listing(map(labelled.label, periods[-holdout:]))}."
    training = replace(dataset, table=dataset.table.take(np.flatnonzero(~later)), notes=[*dataset.notes, note])
    return replace(request, dataset=training), dataset.table.take(np.flatnonzero(later))


def rehearse(model: "Model", held_out: Table) -> None:
    """Score a few throwaway draws, so that a fault in the held-out rows shows before the real sampling."""
    from zoo.models.base import flatten
    from zoo.workflow.sampling import sample

    idata = sample(model, Sampling("gibbs", chains=1, cores=1, seed=0, draws=2, tune=0, thin=1), progress=False)
    with np.errstate(all="ignore"):
        model.backtest(flatten(idata["posterior"]), held_out, np.random.default_rng(0))


def score(run: "Run", held_out: Table, folder: Path | None) -> pd.DataFrame:
    """One row for each method. With a `folder`, the scores and the forecasts behind them are written there."""
    forecasts = run.model.backtest(run.draws, held_out, run.rng())
    each = forecasts.assign(
        mse=(forecasts["forecast"] - forecasts["observed"]) ** 2,
        coverage90=forecasts["observed"].between(forecasts["lower"], forecasts["upper"]),
    ).groupby("method", sort=False)
    means = each[["mse", "crps", "coverage90"]].mean(skipna=False)
    scores = run.labelled(pd.concat([each.size().rename("n"), means], axis=1).reset_index())
    scores.attrs["notes"] = forecasts.attrs.get("notes", [])
    if folder is not None:
        write_csv(run.labelled(forecasts), folder / FORECASTS)
        write_csv(scores, folder / SCORES)
    return scores
