"""The functions that build, fit, backtest, compare and load models."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, overload

import pandas as pd

from zoo.api.results import Fit, Fits, PathLike, warn_of_doubts
from zoo.errors import ConvergenceWarning, DataWarning, FitWarning, InputError
from zoo.io.lock import locked
from zoo.models import lookup
from zoo.workflow.folder import storage
from zoo.workflow.folder.folds import BacktestFolder
from zoo.workflow.folder.outputs import one_file
from zoo.workflow.folder.resume import fit_in
from zoo.workflow.inputs.keywords import BuildKeywords, FitKeywords, Settings, Source
from zoo.workflow.inputs.request import Request, gather, plan
from zoo.workflow.sampling.interrupts import handling_signals
from zoo.workflow.sampling.progress import showing_progress, stage
from zoo.workflow.scoring import backtest as backtesting
from zoo.workflow.scoring.placebo import Placebos
from zoo.workflow.strata import Strata, fit_each

if TYPE_CHECKING:
    from zoo.models.base import Model
    from zoo.workflow.run import Run


def build(model: str, data: Source = None, **keywords: Unpack[BuildKeywords]) -> "Model":
    """Build a model without sampling it.

    Parameters
    ----------
    model : str
        The model's name, as `zoo list` shows it.
    data : DataFrame, path, or list of those, optional
        The default is the model's bundled example.
    **keywords
        `example`, `join`, `where`, `from_`, `to`, `covariates`, `prior`, `robust`, `encoding`, `decimal`,
        `date_order`, `sheet`, and the model's own roles and options, which `zoo describe MODEL` lists.

    Returns
    -------
    Model
        It has the `pm.Model` as `.pymc`, and `.steps()` and `.initvals()` for `pm.sample`.

    Raises
    ------
    InputError
        If the data or the keywords cannot be used.

    Examples
    --------
    >>> model = zoo.build("hiv-svar")
    >>> with model.pymc:
    ...     idata = pm.sample(step=model.steps(), initvals=model.initvals(), chains=4)
    """
    return _build_and_warn(gather(lookup(model), data, keywords))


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
    """Fit a model. Without `draws`, sampling goes on until it converges. An interrupt returns what was drawn.

    Parameters
    ----------
    model : str
        The model's name, as `zoo list` shows it.
    data : DataFrame, path, or list of those, optional
        The default is the model's bundled example.
    by : str, optional
        Fit one model for each value of this column.
    out : path, optional
        The folder in which to save the run, with checkpoints on the way.
    resume : bool
        Whether to finish or extend the run that is in `out`.
    force : bool
        Whether to replace the run that is in `out`.
    progress : bool
        Whether to show progress.
    **keywords
        Those of `build`, and `sampler`, `draws`, `tune`, `thin`, `chains`, `cores`, `seed`, `target_ess`, `max_time`,
        `scheduler` and `level`, which is the probability of the intervals in the fit's results.

    Returns
    -------
    Fit, or Fits with `by`

    Raises
    ------
    InputError
        If the data or the keywords cannot be used.
    TimeoutError
        If `max_time` is reached while the sampler is being set up, so that there are no draws.

    Warns
    -----
    ConvergenceWarning
        If the chains do not converge.
    FitWarning
        For each check that fails.

    Examples
    --------
    >>> fit = zoo.fit("hiv-mixed", "cases.csv", covariates="poverty", robust=True, seed=1)
    >>> fit.predict(horizon=2)
    """
    settings = Settings.of(lookup(model), data, keywords)
    folder = None if out is None else Path(out)
    if resume and folder is None:
        raise InputError("resume needs out, the folder of the run.")

    with handling_signals(), showing_progress(progress), _locked_if_given(folder):
        if by is not None:
            strata = fit_each(settings, by, folder, resume, force, render=None, talk=progress)
            _warn_of_strata(strata, by)
            return _collect_fits(strata, folder, settings.source.files)

        build_model = partial(_build_and_warn, checked_later=True)
        if folder is not None:
            run = fit_in(folder, settings, resume, force, build_model, talk=progress)
        else:
            began = time.perf_counter()
            with stage("Reading the data"):
                request, sampling = plan(settings)
            built = build_model(request)

            from zoo.workflow.run import fit as sample

            run = sample(built, sampling, progress, stoppable=True, began=began)
        warn_of_doubts(run)
    return Fit(run, settings.source.files)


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
    """Fit all but the last periods, and score the forecasts of those periods beside the model's baselines.

    Parameters
    ----------
    model, data, progress, **keywords
        As for `fit`.
    holdout : int
        How many periods to forecast.
    origins : int
        How many times to do so, each time ending a period earlier.
    placebo : int, optional
        In place of forecasts, fit this many made-up policies, and score how often an effect is found.
    out : path, optional
        The folder for the scores, each forecast and a report, with checkpoints on the way.
    resume, force : bool
        Whether to finish, or to replace, the backtest that is in `out`.
    no_report : bool
        Whether to leave out the report.

    Returns
    -------
    pandas.DataFrame
        Each method's scores.

    Raises
    ------
    InputError
        If the input cannot be used, or the model does not forecast.

    Examples
    --------
    >>> zoo.backtest("hiv-svar", holdout=2, origins=3)
    """
    if resume and out is None:
        raise InputError("resume needs out, the folder of the backtest.")
    settings = Settings.of(lookup(model), data, keywords)
    with showing_progress(progress):
        _, sampling, work = backtesting.plan_backtest(settings, holdout, origins, placebo, resume)

    path = None if out is None else Path(out)
    with handling_signals(), showing_progress(progress), _locked_if_given(path):
        folder = None if path is None else BacktestFolder(path, settings, resume, force)
        if isinstance(work, Placebos):
            scores, warning = work.run(sampling, folder, _build_and_warn, progress)
            if warning:
                warnings.warn(warning, ConvergenceWarning, stacklevel=2)
            return scores

        from zoo.report.backtest import render_backtest

        render = None if no_report else render_backtest
        finished = backtesting.backtest(work, holdout, sampling, folder, _build_and_warn, progress, render)

    for origin, verdict in finished.verdicts.items():
        if not verdict.converged:
            warnings.warn(f"{verdict} (The fit up to {origin}.)", ConvergenceWarning, stacklevel=2)
    return finished.scored.scores


def compare(*fits: "Fit | PathLike | Mapping[str, Fit | PathLike]", plot: PathLike | None = None) -> pd.DataFrame:
    """Compare fits to the same observations by leave-one-out cross-validation.

    Parameters
    ----------
    *fits : Fit, path, or mapping
        Fits or saved runs, or one dictionary that names them.
    plot : path, optional
        A .png, .svg or .pdf file in which to draw the comparison.

    Returns
    -------
    pandas.DataFrame
        ArviZ's comparison, best first.

    Raises
    ------
    InputError
        Unless there are two or more fits, to the same observations.

    Examples
    --------
    >>> zoo.compare({"svar": zoo.fit("hiv-svar", lag=0), "mixed": zoo.fit("hiv-mixed")})
    """
    from zoo.workflow.scoring.compare import compare as compare_runs

    if plot is not None and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"plot must be a .png, .svg or .pdf file, not '{plot}'.")
    outputs = None if plot is None else one_file(Path(plot), "compare", inputs=(), force=True)

    comparison = compare_runs(_run_fetchers(fits))
    for verdict in comparison.unconverged:
        warnings.warn(verdict, ConvergenceWarning, stacklevel=2)
    for caution in comparison.cautions:
        warnings.warn(caution, DataWarning, stacklevel=2)

    if plot is not None and outputs is not None:
        from zoo.report.comparison import write_comparison_plot

        write_comparison_plot(comparison, outputs, Path(plot).name)
    return comparison.table


def load(path: PathLike) -> Fit:
    """Open a saved run.

    Parameters
    ----------
    path : path
        The run's folder, or its `posterior.nc`.

    Raises
    ------
    InputError
        If there is no run there, or the run is damaged or from a newer release.

    Examples
    --------
    >>> zoo.load("runs/hiv-svar").predict()
    """
    run = storage.load(Path(path))
    warn_of_doubts(run, checked=run.saved_checks is not None)
    return Fit(run)


def _locked_if_given(folder: Path | None) -> AbstractContextManager[None]:
    return nullcontext() if folder is None else locked(folder)


def _collect_fits(strata: Strata, out: Path | None, inputs: list[Path]) -> Fits:
    fits = {}
    for value, folder, status, _, _ in strata.status.itertuples(index=False):
        if status != "failed":
            run = strata.runs[value] if out is None else storage.load(out / folder)
            fits[value] = Fit(run, inputs)
    return Fits(fits, strata)


def _run_fetchers(fits: Sequence["Fit | PathLike | Mapping[str, Fit | PathLike]"]) -> dict[str, Callable[[], "Run"]]:
    """Name the arguments of `compare`, and give each a function that fetches its run."""
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = fits[0]

    named: dict[str, Fit | PathLike] = {}
    for number, given in enumerate(fits, start=1):
        if isinstance(given, Mapping):
            named |= {str(name): item for name, item in given.items()}
        elif isinstance(given, Fit):
            named[f"{given.model.spec.name} ({number})"] = given
        else:
            named[str(given)] = given
    return {name: partial(_run_of, item) for name, item in named.items()}


def _run_of(item: "Fit | PathLike") -> "Run":
    return item._run if isinstance(item, Fit) else storage.load(Path(item))


def _build_and_warn(request: Request, checked_later: bool = False) -> "Model":
    """Build a model and warn about its data. A fit's checks of the data are reported later, with its other checks."""
    with stage("Building the model"):
        model = request.build()
    if not checked_later:
        for check in model.checks_of_data():
            if not check.passed:
                warnings.warn(str(check), FitWarning, stacklevel=3)
    for warning in model.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    return model


def _warn_of_strata(strata: Strata, by: str) -> None:
    for value, _, status, detail, _ in strata.status.itertuples(index=False):
        if value in strata.misfits:
            warnings.warn(f"{by} {value}: {strata.misfits[value]}", FitWarning, stacklevel=3)
        if status != "converged":
            category = DataWarning if status == "failed" else ConvergenceWarning
            warnings.warn(f"{by} {value}: {status}. {detail}", category, stacklevel=3)
