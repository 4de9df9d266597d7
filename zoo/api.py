"""The Python face. Keyword arguments mirror the command line's flags; `--from` is `from_`.

PyMC is imported only once the input has passed its checks.
"""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zoo.errors import ConvergenceWarning, DataWarning, InputError
from zoo.io.write import claim
from zoo.models import lookup
from zoo.workflow import backtest as backtesting
from zoo.workflow import storage
from zoo.workflow.inputs import Request, gather, plan
from zoo.workflow.settings import Sampling

if TYPE_CHECKING:
    import xarray as xr

    from zoo.models.base import Model
    from zoo.workflow.run import Run

type PathLike = str | os.PathLike[str]


class Fit:
    """A fitted model, from `zoo.fit` or `zoo.load`."""

    def __init__(self, run: "Run") -> None:
        self._run = run

    def __repr__(self) -> str:
        return f"<{self.model.spec.name} fit to {self.model.dataset.source}. {self._run.verdict}>"

    @property
    def idata(self) -> "xr.DataTree":
        """The draws, sampler statistics, observed data and pointwise log-likelihood, for ArviZ."""
        return self._run.idata

    @property
    def model(self) -> "Model":
        """The model, as `zoo.build` gives it."""
        return self._run.model

    @property
    def converged(self) -> bool:
        """Whether everything reported has R-hat <= 1.01 and bulk ESS >= 400, with no divergence."""
        return self._run.verdict.converged

    @property
    def notes(self) -> list[str]:
        """The warnings about the data, then what was read, inferred, converted and left out."""
        return [*self.model.warnings, *self.model.notes]

    def summary(self) -> pd.DataFrame:
        """ArviZ's summary of every reported quantity."""
        return self._run.summary.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model's other results, by name, as a saved run has them in CSV files."""
        return self._run.tables()

    def predict(
        self, horizon: int | None = None, data: Any = None, level: float = 0.9, total_by: str | None = None
    ) -> pd.DataFrame:
        """Predictions with central intervals. The result's `attrs["notes"]` lists what was assumed.

        `data`, a file or a DataFrame, gives exposures and covariates to predict at. `horizon` is by default
        one period, or as far as `data` go. `total_by` is "unit", "time" or "all", where the model gives sums.
        """
        _warn_unless_converged(self._run)
        return self._run.predict(horizon, data, level, total_by)

    def report(self, path: PathLike = "report.html") -> Path:
        """Write the self-contained HTML report."""
        from zoo.report import write_report

        write_report(self._run, Path(path))
        return Path(path)

    def save(self, path: PathLike, force: bool = False) -> Path:
        """Write the posterior, summary and any tables in the folder `path`. Only `force` replaces another run."""
        storage.save(self._run, Path(path), force)
        return Path(path)


def build(model: str, data: Any = None, **settings: Any) -> "Model":
    """Build a model without sampling it. The result has `.pymc`, `.steps()` and `.initvals()`.

    `data` is a DataFrame, a file, a list of either, or None for the bundled example. `settings` are
    `example`, `join`, `where`, `from_`, `to`, `covariates`, `prior`, and the model's own roles and options,
    which `zoo describe MODEL` lists.
    """
    return _build(gather(lookup(model), data, settings))


def fit(model: str, data: Any = None, *, sampler: str = "gibbs", progress: bool = True, **settings: Any) -> Fit:
    """Fit a model. Besides those of `build`, `settings` are `draws`, `tune`, `chains`, `cores`, `thin` and `seed`.

    Raises `InputError` for bad input, and warns with `ConvergenceWarning` if the chains do not converge.
    """
    request, sampling = plan(lookup(model), data, sampler=sampler, **settings)
    run = _fit(_build(request), sampling, progress)
    _warn_unless_converged(run)
    return Fit(run)


def backtest(
    model: str,
    data: Any = None,
    *,
    holdout: int = 1,
    out: PathLike | None = None,
    force: bool = False,
    sampler: str = "gibbs",
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Fit all but the last `holdout` periods, and score forecasts of those beside the model's baselines.

    Returns the scores. With `out`, also writes them and each forecast to that folder.
    """
    request, sampling = plan(lookup(model), data, sampler=sampler, **settings)
    training, held_out = backtesting.hold_out(request, holdout)
    if out is not None:
        claim(Path(out), backtesting.BACKTEST_FILES, force)
    built = _build(training)
    backtesting.rehearse(built, held_out)
    run = _fit(built, sampling, progress)
    _warn_unless_converged(run)
    return backtesting.score(run, held_out, None if out is None else Path(out))


def compare(*fits: "Fit | PathLike | Mapping[str, Fit | PathLike]", plot: PathLike | None = None) -> pd.DataFrame:
    """ArviZ's leave-one-out comparison, best first, of fits or saved runs, or of one dictionary that names them.

    Raises `InputError` unless they are fits to the same observations. `plot` is an image file to write.
    """
    from zoo.workflow.compare import compare as compare_runs

    if plot is not None and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"plot must be a .png, .svg or .pdf file, not '{plot}'.")
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    runs: dict[str, Callable[[], Run]] = {}
    for place, given in enumerate(fits, start=1):
        label = f"{given.model.spec.name} ({place})" if isinstance(given, Fit) else str(given)
        for name, item in given.items() if isinstance(given, Mapping) else [(label, given)]:
            runs[str(name)] = partial(_run_of, item)
    comparison = compare_runs(runs)
    for verdict in comparison.unconverged:
        warnings.warn(verdict, ConvergenceWarning, stacklevel=2)
    for caution in comparison.cautions:
        warnings.warn(caution, DataWarning, stacklevel=2)
    if plot is not None:
        from zoo.report.comparison import write_comparison_plot

        write_comparison_plot(comparison, Path(plot))
    return comparison.table


def _run_of(item: "Fit | PathLike") -> "Run":
    return item._run if isinstance(item, Fit) else storage.load(Path(item))


def load(path: PathLike) -> Fit:
    """Open a run folder, or its `posterior.nc`."""
    run = storage.load(Path(path))
    _warn_unless_converged(run)
    return Fit(run)


def _build(request: Request) -> "Model":
    model = request.build()
    for warning in model.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    return model


def _fit(model: "Model", sampling: Sampling, progress: bool) -> "Run":
    from zoo.workflow.run import fit

    return fit(model, sampling, progress)


def _warn_unless_converged(run: "Run") -> None:
    if not run.verdict.converged:
        warnings.warn(str(run.verdict), ConvergenceWarning, stacklevel=3)
