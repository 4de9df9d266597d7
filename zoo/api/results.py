"""What `zoo.fit` and `zoo.load` return."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from zoo.errors import ConvergenceWarning, DataWarning, FitWarning, InputError
from zoo.io.lock import locked
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import RunFolder
from zoo.workflow.folder.resume import refuse_unfinished
from zoo.workflow.inputs.keywords import ReadingKeywords, Source
from zoo.workflow.strata import Strata, labelled_summary

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from zoo.models.base import Model
    from zoo.workflow.run import Run

type PathLike = str | os.PathLike[str]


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
        """The draws and the other groups that ArviZ reads.

        A large run computes its `log_likelihood` and `posterior_predictive` when this is first used, which takes
        seconds. Above 40 million draws times observations it goes without them, and `to_arviz` computes them.
        """
        return self._run.whole_idata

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

        warn_of_doubts(self._run)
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


def warn_of_doubts(run: "Run", checked: bool = True) -> None:
    """Warn if a run has not converged and, if it is `checked`, of each failed check."""
    if not run.verdict.converged:
        warnings.warn(str(run.verdict), ConvergenceWarning, stacklevel=3)
    if checked:
        for failure in run.checks.failures:
            warnings.warn(failure, FitWarning, stacklevel=3)
