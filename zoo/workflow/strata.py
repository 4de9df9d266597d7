"""One fit for each value of a column. Every fit has the same seed, so each is the fit that --where would give."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from zoo.errors import InputError
from zoo.workflow.folder.changes import refuse_resume_with_force
from zoo.workflow.folder.naming import NAMING, folder_names
from zoo.workflow.folder.strata import StrataFolder
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, resolve_by
from zoo.workflow.sampling.executor import each_result
from zoo.workflow.sampling.progress import stage, tell
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.workflow.run import Run

type Render = Callable[["Run"], str]

# The overview's own columns, which the user's column must not clash with.
_RESERVED_HEADINGS = {"folder", "status", "detail", "quantity", "mean", "sd", "converged", "simulated", "checks_passed"}


@dataclass(frozen=True)
class Strata:
    """The fits of a --by command.

    Attributes
    ----------
    status : pd.DataFrame
        A row for each value, with its `folder`, `status` (converged, not converged or failed), `detail` and
        `checks_passed`.
    summary : pd.DataFrame
        The summaries of the fits that succeeded.
    runs : dict
        The runs by value. It is empty when the runs are saved instead.
    failed_reports : list of str
        The values whose reports could not be made.
    misfits : dict
        What the failed checks say, for the values that have any.
    """

    status: pd.DataFrame
    summary: pd.DataFrame
    runs: dict[str, "Run"]
    failed_reports: list[str]
    misfits: dict[str, str]


class _Fitted(NamedTuple):
    run: "Run"
    report: str | None = None
    report_error: Exception | None = None


class _Status(NamedTuple):
    status: str
    detail: str
    checks_passed: str


def _fit_one(shared: tuple[Sampling, Render | None], request: Request) -> _Fitted:
    from zoo.workflow.run import fit

    sampling, render = shared
    run = fit(request.build(), sampling.alone(), progress=False)
    _ = run.checks  # The checks are made here, on the worker.
    if render is None:
        return _Fitted(run)

    try:
        return _Fitted(run, report=render(run))
    except Exception as error:  # The posterior must still come back.
        return _Fitted(run, report_error=error)


def labelled_summary(run: "Run") -> pd.DataFrame:
    """Give a run's rows of the summary of all the fits, which always say whether the run converged."""
    return run.labelled(run.estimates).assign(converged="yes" if run.verdict.converged else "no")


class _Outcomes:
    """Collects how each value's fit has ended. `folders` has the name of every value's folder, in order."""

    def __init__(self, column: str, folders: dict[str, str], talk: bool) -> None:
        self.column = column
        self.folders = folders
        self.talk = talk
        self.statuses: dict[str, _Status] = {}
        self.summaries: dict[str, pd.DataFrame] = {}
        self.misfits: dict[str, str] = {}
        self.failed_reports: list[str] = []

    def add_failure(self, value: str, error: Exception) -> None:
        detail = str(error) if isinstance(error, InputError | OSError) else repr(error)
        self._add(value, _Status("failed", detail, checks_passed=""))

    def add_run(self, value: str, run: "Run", report_error: Exception | None = None) -> None:
        remark = ""
        if report_error is not None:
            remark = f"Its report failed: {report_error!r}"
            self.failed_reports.append(value)

        checks_passed = "yes" if run.checks.passed else ""
        if run.checks.failed:
            checks_passed = "no"
            self.misfits[value] = str(run.checks)

        converged = run.verdict.converged
        self.summaries[value] = labelled_summary(run)
        detail = " ".join([run.verdict.detail, str(run.checks), *run.model.warnings, remark]).strip()
        self._add(value, _Status("converged" if converged else "not converged", detail, checks_passed), remark)

    def _add(self, value: str, status: _Status, remark: str = "") -> None:
        self.statuses[value] = status
        if self.talk:
            count = f"{len(self.statuses)} of {len(self.folders)}"
            tell(f"{self.column} {value}: {status.status} ({count}). {remark}".strip())

    def to_strata(self, runs: dict[str, "Run"]) -> Strata:
        heading = f"{self.column}_value" if self.column in _RESERVED_HEADINGS else self.column
        rows = [(value, folder, *self.statuses[value]) for value, folder in self.folders.items()]
        summaries = {value: self.summaries[value] for value in self.folders if value in self.summaries}
        return Strata(
            status=pd.DataFrame(rows, columns=[heading, "folder", *_Status._fields]),
            summary=pd.concat(summaries, names=[heading]).reset_index(),
            runs=runs,
            failed_reports=self.failed_reports,
            misfits=self.misfits,
        )


def fit_each(
    settings: Settings, column: str, out: Path | None, resume: bool, force: bool, render: Render | None, talk: bool
) -> Strata:
    """Fit a model to the rows of each value of a column. One failure does not stop the other fits.

    Parameters
    ----------
    settings : Settings
    column : str
    out : Path, optional
        The folder in which to save the runs, whose lock the caller holds. Without it the runs are returned.
    resume, force : bool
        Whether to keep the finished fits that are in the folder, or to replace them.
    render : callable, optional
        Makes a run's report.
    talk : bool
        Whether to say how each fit ends.

    Raises
    ------
    InputError
        If the input is bad as a whole, or no fit succeeds.
    """
    refuse_resume_with_force(resume, force)
    folder = None if out is None else StrataFolder(out, settings, resume, force)
    sampling = folder.sampling if folder else Sampling.checked(settings.spec, **settings.sampling)

    with stage("Reading the data"):
        column, requests = resolve_by(settings, column)
    if folder:
        requests = folder.claim(column, requests)
    names = folder_names(sorted(requests), folder.naming if folder else NAMING)
    outcomes = _Outcomes(column, {value: names[value] for value in requests}, talk)

    unfinished: dict[str, Request] = {}
    for value, request in requests.items():
        if isinstance(request, InputError):
            outcomes.add_failure(value, request)
            continue
        finished = folder.finished_run(value, request) if folder else None
        if finished is None:
            unfinished[value] = request
        else:
            outcomes.add_run(value, finished)

    if folder and unfinished:
        folder.begin(unfinished, with_reports=render is not None)
    runs = _fit_all(unfinished, sampling, render, folder, outcomes)

    if not outcomes.summaries:
        if folder and unfinished:
            folder.abandon()
        first = next(iter(requests))
        raise InputError(f"No fit by {column} succeeded. For {first}: {outcomes.statuses[first].detail}")

    strata = outcomes.to_strata(runs)
    if folder:
        folder.write_overview(strata.status, strata.summary)
    return strata


def _fit_all(
    requests: dict[str, Request],
    sampling: Sampling,
    render: Render | None,
    folder: StrataFolder | None,
    outcomes: _Outcomes,
) -> dict[str, "Run"]:
    """Fit the requests side by side. Save each run as it ends or, with no folder, return the runs."""
    values = list(requests)
    runs = {}
    label = "Fitting" if outcomes.talk else ""
    for index, result in each_result(
        _fit_one, (sampling, render), list(requests.values()), sampling.cores, label, sampling.scheduler
    ):
        value = values[index]
        if isinstance(result, Exception):
            outcomes.add_failure(value, result)
            continue

        try:
            if folder:
                folder.save(value, result.run, result.report)
            else:
                runs[value] = result.run
            outcomes.add_run(value, result.run, result.report_error)
        except (OSError, InputError) as error:
            outcomes.add_failure(value, error)
    return runs
