"""The Python face. Keyword arguments mirror the command line's flags; `--from` is `from_`.

PyMC is imported only once the input has passed its checks.
"""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, overload

import pandas as pd

from zoo.errors import ConvergenceWarning, DataWarning, FitWarning, InputError
from zoo.io.lock import locked
from zoo.models import lookup
from zoo.workflow.folder import storage
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import RunFolder
from zoo.workflow.folder.folds import BacktestFolder
from zoo.workflow.folder.outputs import one_file
from zoo.workflow.folder.resume import fit_in, refuse_unfinished
from zoo.workflow.inputs.keywords import BuildKeywords, FitKeywords, ReadingKeywords, Settings, Source
from zoo.workflow.inputs.request import Request, gather, plan
from zoo.workflow.process import use_writable_compile_directory
from zoo.workflow.sampling.interrupts import handling_signals
from zoo.workflow.scoring import backtest as backtesting
from zoo.workflow.scoring.placebo import Placebos
from zoo.workflow.strata import Strata, fit_each

if TYPE_CHECKING:
    import xarray as xr

    from zoo.models.base import Model
    from zoo.workflow.run import Run

type PathLike = str | os.PathLike[str]

use_writable_compile_directory()


class Fit:
    """A fitted model, from `zoo.fit` or `zoo.load`."""

    def __init__(self, run: "Run", inputs: Sequence[Path] = ()) -> None:
        self._run, self._inputs = run, inputs

    def __repr__(self) -> str:
        run = self._run
        return f"<{run.model.spec.name} fit to {run.model.dataset.source}. {run.verdict} {run.checks.headline}>"

    def _repr_html_(self) -> str:
        from zoo.report.card import card

        return card(self._run)

    @property
    def idata(self) -> "xr.DataTree":
        """The draws and the other groups that the run keeps, for ArviZ. `to_arviz` adds any that it lacks."""
        return self._run.idata

    def to_arviz(self, thin: int = 1) -> "xr.DataTree":
        """`idata` with `log_likelihood`, `posterior_predictive` and `log_prior`, however old or large the run is.

        It has every `thin`th draw, and the fit itself is not changed. Where counts are suppressed, the data and
        the replicates alike have the middle of the range in place of any count within it.
        """
        return self._run.to_arviz(thin)

    @property
    def model(self) -> "Model":
        """The model, as `zoo.build` gives it."""
        return self._run.model

    @property
    def converged(self) -> bool:
        """Whether everything reported has R-hat <= 1.01 and bulk and tail ESS >= 400, with no divergence."""
        return self._run.verdict.converged

    @property
    def checks(self) -> pd.DataFrame:
        """Whether the model suits the data: each `check`, whether it `passed`, its `detail` and a `remedy`."""
        return self._run.checks.frame()

    @property
    def notes(self) -> list[str]:
        """The warnings about the data and any failed checks, then what was read, inferred, converted and left out."""
        return [*self.model.warnings, *self._run.checks.failures, *self.model.notes]

    def summary(self) -> pd.DataFrame:
        """ArviZ's summary of every reported quantity, and then its 90% interval, `eti90_lb` to `eti90_ub`."""
        return self._run.summary.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model's other results, by name, as a saved run has them in CSV files."""
        return self._run.tables()

    def predict(
        self,
        horizon: int | None = None,
        data: Source = None,
        level: float = 0.9,
        total_by: str | None = None,
        *,
        threshold: float | None = None,
        count_threshold: float | None = None,
        **conventions: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Predictions with central intervals. The result's `attrs["notes"]` lists what was assumed.

        `data`, a file or a DataFrame, gives exposures and covariates to predict at. `horizon` is by default
        one period, or as far as `data` go. `total_by` is "unit", "time", "group" or "all", where the model gives
        sums. The area models give the chance that a rate exceeds `threshold`, and a count `count_threshold`.
        `conventions` are `encoding`, `decimal`, `date_order` and `sheet`, for reading `data`.
        """
        _warn_of_doubts(self._run)
        return self._run.predict(horizon, data, level, total_by, threshold, count_threshold, **conventions)

    def report(self, path: PathLike = "report.html") -> Path:
        """Write the self-contained HTML report. It replaces an earlier report, and no other file."""
        from zoo.report import write_report

        write_report(self._run, Path(path), inputs=self._inputs)
        return Path(path)

    def save(self, path: PathLike, force: bool = False) -> Path:
        """Write the posterior, summary and any tables in the folder `path`. Only `force` replaces another run."""
        with locked(Path(path)):
            refuse_unfinished(Path(path), force)
            files = RunFolder(Path(path), self._inputs)
            files.claim_run(self.model.spec, self.model.dataset, self._run.tables, report=False, force=force)
            files.save(self._run)
            Checkpoint(Path(path)).remove()
        return Path(path)


def build(model: str, data: Source = None, **keywords: Unpack[BuildKeywords]) -> "Model":
    """Build a model without sampling it. The result has `.pymc`, `.steps()` and `.initvals()`.

    `data` is a DataFrame, a file, a list of either, or None for the bundled example. `keywords` are
    `example`, `join`, `where`, `from_`, `to`, `covariates`, `prior`, `robust`, `encoding`, `decimal`, `date_order`,
    `sheet`, and the model's own roles and options, which `zoo describe MODEL` lists.
    """
    return _build(gather(lookup(model), data, keywords))


class Fits(dict[str, Fit]):
    """The fits of `zoo.fit(..., by=COLUMN)`, by value. `status` has a row for every value, failed ones too."""

    def __init__(self, fits: Mapping[str, Fit], strata: Strata) -> None:
        super().__init__(fits)
        self.status, self._summary = strata.status, strata.summary

    def _repr_html_(self) -> str:
        return self.status.to_html(index=False)

    def summary(self) -> pd.DataFrame:
        """All the fits' summaries in one table."""
        return self._summary.copy()


@overload
def fit(
    model: str,
    data: Source = None,
    *,
    by: str,
    out: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
    **keywords: Unpack[FitKeywords],
) -> Fits: ...
@overload
def fit(
    model: str,
    data: Source = None,
    *,
    by: None = None,
    out: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
    **keywords: Unpack[FitKeywords],
) -> Fit: ...
def fit(
    model: str,
    data: Source = None,
    *,
    by: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
    **keywords: Unpack[FitKeywords],
) -> Fit | Fits:
    """Fit a model. Besides those of `build`, `keywords` are `sampler`, `draws`, `tune`, `thin`, `chains`, `cores`,
    `seed`, `target_ess`, `max_time` and `scheduler`. Without `draws`, sampling goes on until it converges.

    With `out` the run is saved in that folder, with checkpoints on the way, and `resume` goes on with what is
    there. An interrupt ends the sampling and returns what was drawn.

    Raises `InputError` for bad input. Warns with `ConvergenceWarning` if the chains do not converge, and with
    `FitWarning` for each check that fails.
    """
    settings, folder = Settings.of(lookup(model), data, keywords), None if out is None else Path(out)
    if resume and out is None:
        raise InputError("resume needs out, the folder of the run.")
    with handling_signals(), nullcontext() if folder is None else locked(folder):
        if by is not None:
            return _fit_by(settings, by, folder, resume, force, progress)
        if folder is not None:
            run = fit_in(folder, settings, resume, force, partial(_build, checked_later=True), progress)
        else:
            request, how = plan(settings)
            built = _build(request, checked_later=True)
            from zoo.workflow.run import fit as sample

            run = sample(built, how, progress, stoppable=True)
    _warn_of_doubts(run)
    return Fit(run, settings.source.files)


def _fit_by(settings: Settings, by: str, out: Path | None, resume: bool, force: bool, progress: bool) -> Fits:
    strata, fits = fit_each(settings, by, out, resume, force, None, progress), {}
    for value, folder, status, detail, _ in strata.status.itertuples(index=False):
        if value in strata.misfits:
            warnings.warn(f"{by} {value}: {strata.misfits[value]}", FitWarning, stacklevel=3)
        if status != "converged":
            kind = DataWarning if status == "failed" else ConvergenceWarning
            warnings.warn(f"{by} {value}: {status}. {detail}", kind, stacklevel=3)
        if status != "failed":
            fits[value] = Fit(strata.runs[value] if out is None else storage.load(out / folder), settings.source.files)
    return Fits(fits, strata)


def backtest(
    model: str,
    data: Source = None,
    *,
    holdout: int = 1,
    origins: int = 1,
    placebo: int | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    no_report: bool = False,
    progress: bool = True,
    **keywords: Unpack[FitKeywords],
) -> pd.DataFrame:
    """Fit all but the last `holdout` periods, and score forecasts of those beside the model's baselines.

    With `origins`, do so that many times, each ending a period earlier. Returns the scores. With `out`, also
    writes them, each forecast and a report to that folder, with checkpoints on the way from which `resume` goes on.
    With `placebo`, fit that many made-up policies instead, and score how often an effect is found.
    """
    if resume and out is None:
        raise InputError("resume needs out, the folder of the backtest.")
    settings = Settings.of(lookup(model), data, keywords)
    _, how, work = backtesting.plan_backtest(settings, holdout, origins, placebo, resume)
    with nullcontext() if out is None else locked(Path(out)):
        folder = None if out is None else BacktestFolder(Path(out), settings, resume, force)
        if isinstance(work, Placebos):
            scores, doubt = work.run(how, folder, _build, progress)
            if doubt:
                warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
            return scores
        from zoo.report.backtest import render_backtest

        found = backtesting.backtest(
            work, holdout, how, folder, _build, progress, None if no_report else render_backtest
        )
    for origin, verdict in found.verdicts.items():
        if not verdict.converged:
            warnings.warn(f"{verdict} (The fit up to {origin}.)", ConvergenceWarning, stacklevel=2)
    return found.scored.scores


def compare(*fits: "Fit | PathLike | Mapping[str, Fit | PathLike]", plot: PathLike | None = None) -> pd.DataFrame:
    """ArviZ's leave-one-out comparison, best first, of fits or saved runs, or of one dictionary that names them.

    Raises `InputError` unless they are fits to the same observations. `plot` is an image file to write.
    """
    from zoo.workflow.scoring.compare import compare as compare_runs

    if plot is not None and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"plot must be a .png, .svg or .pdf file, not '{plot}'.")
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    runs: dict[str, Callable[[], Run]] = {}
    for place, given in enumerate(fits, start=1):
        label = f"{given.model.spec.name} ({place})" if isinstance(given, Fit) else str(given)
        for name, item in given.items() if isinstance(given, Mapping) else [(label, given)]:
            runs[str(name)] = partial(_run_of, item)
    outputs = None if plot is None else one_file(Path(plot), "compare", (), force=True)
    comparison = compare_runs(runs)
    for verdict in comparison.unconverged:
        warnings.warn(verdict, ConvergenceWarning, stacklevel=2)
    for caution in comparison.cautions:
        warnings.warn(caution, DataWarning, stacklevel=2)
    if plot is not None and outputs is not None:
        from zoo.report.comparison import write_comparison_plot

        write_comparison_plot(comparison, outputs, Path(plot).name)
    return comparison.table


def _run_of(item: "Fit | PathLike") -> "Run":
    return item._run if isinstance(item, Fit) else storage.load(Path(item))


def load(path: PathLike) -> Fit:
    """Open a run folder, or its `posterior.nc`."""
    run = storage.load(Path(path))
    _warn_of_doubts(run, checked=run.saved_checks is not None)
    return Fit(run)


def _build(request: Request, checked_later: bool = False) -> "Model":
    model = request.build()
    for check in [] if checked_later else model.checks_of_data():
        if not check.passed:
            warnings.warn(str(check), FitWarning, stacklevel=3)
    for warning in model.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    return model


def _warn_of_doubts(run: "Run", checked: bool = True) -> None:
    if not run.verdict.converged:
        warnings.warn(str(run.verdict), ConvergenceWarning, stacklevel=3)
    for failure in run.checks.failures if checked else []:
        warnings.warn(failure, FitWarning, stacklevel=3)
