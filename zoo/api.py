"""The Python interface. Keyword arguments mirror the command line's flags, and `--from` is `from_`.

PyMC is imported only once the input has passed its checks.
"""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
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
from zoo.workflow.strata import Strata, fit_each, labelled_summary

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from zoo.models.base import Model
    from zoo.workflow.run import Run

type PathLike = str | os.PathLike[str]

# Every entry point is in this module, and this must come before any of them imports PyMC.
use_writable_compile_directory()


class Fit:
    """A fitted model, from `zoo.fit` or `zoo.load`.

    Examples
    --------
    >>> fit = zoo.fit("poisson-panel", robust=True)
    >>> fit.summary()
    >>> fit.save("runs/traffic")
    """

    def __init__(self, run: "Run", inputs: Sequence[Path] = ()) -> None:
        self._run = run
        self._inputs = inputs

    def __repr__(self) -> str:
        run = self._run
        return f"<{run.model.spec.name} fit to {run.model.dataset.source}. {run.verdict} {run.checks.headline}>"

    def _repr_html_(self) -> str:
        from zoo.report.card import card

        return card(self._run)

    @property
    def idata(self) -> "xr.DataTree":
        """The draws and the other groups that the run keeps, for ArviZ. `to_arviz` adds any that the run lacks."""
        return self._run.idata

    @property
    def model(self) -> "Model":
        """The model, as `zoo.build` gives it."""
        return self._run.model

    @property
    def converged(self) -> bool:
        """Whether everything reported has R-hat <= 1.01 and bulk and tail ESS >= 400, and NUTS had no divergence."""
        return self._run.verdict.converged

    @property
    def checks(self) -> pd.DataFrame:
        """Whether the model suits the data: each `check`, whether it `passed`, its `detail` and a `remedy`."""
        return self._run.checks.frame()

    @property
    def notes(self) -> list[str]:
        """The warnings about the data and any failed checks, then what was read, inferred, converted and left out."""
        return [*self.model.warnings, *self._run.checks.failures, *self.model.notes, *self._run.sampler_notes]

    def to_arviz(self, thin: int = 1) -> "xr.DataTree":
        """Give `idata` with `log_likelihood`, `posterior_predictive` and `log_prior`, however old or large the run is.

        Where counts are suppressed, the data and the replicates alike have the middle of the range in place of any
        count within the range. The fit itself is not changed.

        Parameters
        ----------
        thin : int
            Keep one draw in this many.

        Returns
        -------
        xarray.DataTree
        """
        return self._run.to_arviz(thin)

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """Give ArviZ's summary of every reported quantity, and then its interval, such as `eti90_lb` to `eti90_ub`.

        Parameters
        ----------
        level : float, optional
            The probability of the intervals. The default is the fit's, which is 0.9 unless `fit` was given another.
        """
        return self._run.at(level).estimates.copy()

    def tables(self, level: float | None = None) -> dict[str, pd.DataFrame]:
        """Give the model's other results by name, as a saved run has them in CSV files.

        Parameters
        ----------
        level : float, optional
            The probability of the intervals. The default is the fit's, which is 0.9 unless `fit` was given another.
            At any other level than 0.9, each table has a column `interval_level`.
        """
        return self._run.at(level).tables()

    def results(self, level: float | None = None, *, formatted: bool = False) -> pd.DataFrame:
        """Give the headline quantities in one tidy table, as a saved run has them in `results.csv`.

        Parameters
        ----------
        level : float, optional
            The probability of the intervals. The default is the fit's.
        formatted : bool
            Whether to give text for a paper, with each estimate and its interval rounded in one cell.

        Returns
        -------
        pandas.DataFrame
            The columns are `quantity`, `term`, `estimate` (the posterior median), `lower`, `upper` and `level`, and
            one for each doubt, as in `tables`. The formatted table has three columns, and no doubts.

        Examples
        --------
        >>> fit = zoo.fit("glmm")
        >>> fit.results(level=0.95, formatted=True).to_latex(index=False, escape=True)
        """
        run = self._run.at(level)
        return run.formatted_results() if formatted else run.results()

    def predict(
        self,
        horizon: int | pd.DataFrame | None = None,
        data: Source = None,
        level: float | None = None,
        total_by: str | None = None,
        *,
        threshold: float | None = None,
        count_threshold: float | None = None,
        quantiles: str | Sequence[float] | None = None,
        hub: str | None = None,
        **conventions: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Predict, with central credible intervals.

        Parameters
        ----------
        horizon : int or DataFrame, optional
            How many periods ahead. The default is one, or as far as `data` go. With `hub` it is four. A DataFrame in
            this place is taken as `data`, so ``fit.predict(frame)`` works.
        data : DataFrame or path, optional
            Exposures and covariates to predict at.
        level : float, optional
            The probability of the intervals. The default is the fit's.
        total_by : {"unit", "time", "group", "all"}, optional
            Give sums, where the model can.
        threshold, count_threshold : float, optional
            For the area models, add the probability that the rate, or the count, is above this value.
        quantiles : sequence of float, optional
            For the area models, give a row for each of these probabilities in place of the intervals.
        hub : str, optional
            For the area models on weekly data, give a hubverse submission for the target of this name. It has the
            hub's columns and no others, and the hub's 23 quantiles unless `quantiles` are given.
        **conventions
            `encoding`, `decimal`, `date_order` and `sheet`, for reading `data`.

        Returns
        -------
        pandas.DataFrame
            The predictions. Their ``attrs["notes"]`` lists what was assumed.

        Raises
        ------
        InputError
            If the model cannot answer the question, or `data` cannot be used.

        Examples
        --------
        >>> fit = zoo.fit("hiv-svar", ["data/flu_simulated.csv", "data/flu_locations.csv"], robust=True)
        >>> fit.predict(horizon=4, quantiles=[0.05, 0.5, 0.95])
        >>> fit.predict(hub="wk inc flu hosp").to_csv("submission.csv", index=False)
        """
        if isinstance(horizon, pd.DataFrame):
            if data is not None:
                raise InputError("predict got a table both as its first argument and as data. Give one of them.")
            data = horizon
            horizon = None

        _warn_of_doubts(self._run)
        predictions = self._run.predict(
            horizon, data, level, total_by, threshold, count_threshold, quantiles=quantiles, hub=hub, **conventions
        )
        for warning in predictions.attrs.get("warnings", ()):
            warnings.warn(warning, DataWarning, stacklevel=2)
        return predictions

    def report(self, path: PathLike = "report.html", level: float | None = None) -> Path:
        """Write the self-contained HTML report, and return its path.

        Parameters
        ----------
        path : path
            The file. It replaces a report, and no other file.
        level : float, optional
            The probability of the intervals. The default is the fit's.
        """
        from zoo.report import write_report

        write_report(self._run.at(level), Path(path), inputs=self._inputs)
        return Path(path)

    def figures(self, level: float | None = None) -> dict[str, "Figure"]:
        """Give the report's plots and maps by name, as new Matplotlib figures that can be changed and saved.

        Parameters
        ----------
        level : float, optional
            The probability of the intervals. The default is the fit's.

        Examples
        --------
        >>> for name, figure in zoo.fit("hiv-svar").figures(level=0.95).items():
        ...     figure.savefig(f"{name}.pdf")
        """
        from zoo.report.figures import figures

        return figures(self._run.at(level))

    def save(self, path: PathLike, force: bool = False) -> Path:
        """Write the posterior, the summary and any tables in a folder, and return its path.

        Parameters
        ----------
        path : path
            The folder.
        force : bool
            Whether to replace another run that is there.

        Raises
        ------
        InputError
            If a file in the folder would be lost.
        """
        folder = Path(path)
        with locked(folder):
            refuse_unfinished(folder, force)
            files = RunFolder(folder, self._inputs)
            files.claim_run(self.model.spec, self.model.dataset, self._run.tables, report=False, force=force)
            files.save(self._run)
            Checkpoint(folder).remove()
        return folder


class Fits(dict[str, Fit]):
    """The fits of ``zoo.fit(..., by=COLUMN)``, by value.

    Attributes
    ----------
    status : pandas.DataFrame
        A row for every value, including the values whose fits failed.
    """

    def __init__(self, fits: Mapping[str, Fit], strata: Strata) -> None:
        super().__init__(fits)
        self.status = strata.status
        self._summary = strata.summary

    def _repr_html_(self) -> str:
        return self.status.to_html(index=False)

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """Give all the fits' summaries in one table.

        Parameters
        ----------
        level : float, optional
            The probability of the intervals. The default is that of the fits.
        """
        if level is None:
            return self._summary.copy()
        summaries = {value: labelled_summary(fit._run.at(level)) for value, fit in self.items()}
        return pd.concat(summaries, names=[self.status.columns[0]]).reset_index()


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

    with handling_signals(), _locked_if_given(folder):
        if by is not None:
            strata = fit_each(settings, by, folder, resume, force, render=None, talk=progress)
            _warn_of_strata(strata, by)
            return _collect_fits(strata, folder, settings.source.files)

        build_model = partial(_build_and_warn, checked_later=True)
        if folder is not None:
            run = fit_in(folder, settings, resume, force, build_model, talk=progress)
        else:
            request, sampling = plan(settings)
            built = build_model(request)

            from zoo.workflow.run import fit as sample

            run = sample(built, sampling, progress, stoppable=True)
        _warn_of_doubts(run)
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
    _, sampling, work = backtesting.plan_backtest(settings, holdout, origins, placebo, resume)

    path = None if out is None else Path(out)
    with handling_signals(), _locked_if_given(path):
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
    _warn_of_doubts(run, checked=run.saved_checks is not None)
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
    model = request.build()
    if not checked_later:
        for check in model.checks_of_data():
            if not check.passed:
                warnings.warn(str(check), FitWarning, stacklevel=3)
    for warning in model.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    return model


def _warn_of_doubts(run: "Run", checked: bool = True) -> None:
    if not run.verdict.converged:
        warnings.warn(str(run.verdict), ConvergenceWarning, stacklevel=3)
    if checked:
        for failure in run.checks.failures:
            warnings.warn(failure, FitWarning, stacklevel=3)


def _warn_of_strata(strata: Strata, by: str) -> None:
    for value, _, status, detail, _ in strata.status.itertuples(index=False):
        if value in strata.misfits:
            warnings.warn(f"{by} {value}: {strata.misfits[value]}", FitWarning, stacklevel=3)
        if status != "converged":
            category = DataWarning if status == "failed" else ConvergenceWarning
            warnings.warn(f"{by} {value}: {status}. {detail}", category, stacklevel=3)
