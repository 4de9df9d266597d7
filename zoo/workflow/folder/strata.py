"""One fit for each value of a column."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zoo.errors import InputError
from zoo.workflow.folder import storage
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import RunFolder, tables_of
from zoo.workflow.folder.naming import NAMING, folder_names
from zoo.workflow.folder.resume import (
    READ_DIFFERENTLY,
    differences,
    refuse_both,
    refuse_changes,
    refuse_unfinished,
    resumed_settings,
    save_somewhere,
)
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, resolve_by
from zoo.workflow.sampling.executor import each_result
from zoo.workflow.sampling.progress import tell
from zoo.workflow.sampling.settings import Sampling, recordable

if TYPE_CHECKING:
    from zoo.workflow.run import Run

_HEADINGS = {"folder", "status", "detail", "quantity", "mean", "sd", "converged", "simulated", "checks_passed"}
_OVERVIEW = (storage.STRATA, storage.FITS, storage.SUMMARY)
type Requests = dict[str, Request | InputError]
type Render = Callable[["Run"], str]


@dataclass(frozen=True)
class Strata:
    status: pd.DataFrame  # a row for each value: converged, not converged or failed, with the detail
    summary: pd.DataFrame
    runs: dict[str, "Run"]  # empty when they are saved instead
    failed_reports: list[str]
    misfits: dict[str, str]  # what the failed checks say, for the values that have any


def _fit_one(shared: tuple[Sampling, Render | None], request: Request) -> tuple["Run", str | Exception | None]:
    from zoo.workflow.run import fit

    how, render = shared
    run = fit(request.build(), how.alone(), progress=False)
    run.checks  # noqa: B018  made here, on the worker
    try:
        return run, render(run) if render else None
    except Exception as error:  # the posterior must still come back
        return run, error


class _Ledger:
    """`by.json`: the settings that all the fits share, and the values whose folders are whole."""

    def __init__(self, files: RunFolder | None, settings: Settings, resume: bool) -> None:
        self.model, self.column, self.naming = settings.spec.name, "", NAMING
        self.how = Sampling.checked(settings.spec, **settings.sampling)
        self.saved, self.finished, self.resumed = list[str](), list[str](), False
        if files is None or not files.holds_strata():
            return
        path = files.folder / storage.STRATA
        try:
            was = dict(json.loads(path.read_text(encoding="utf-8")))
            self.naming = was.get("naming", 1)  # so that the folders that are there are the ones replaced
            if resume:
                self._resume(files.folder, settings, was)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            if resume:
                raise InputError(f"{path} is damaged ({error}). Restore it, or start again with --force.") from None

    def _resume(self, folder: Path, settings: Settings, was: dict[str, Any]) -> None:
        if was["model"] != self.model:
            refuse_changes(folder, [f"the model ({was['model']}, not {self.model})"])
        self.column, self.resumed = was["column"], True
        sampling = recordable(was["sampling"])
        self.how = resumed_settings(folder, settings.spec, sampling, settings.sampling)
        self.saved = list(was["finished"])  # they are made again if the run's length has changed
        self.finished = list(self.saved) if self.how.record() == sampling else []

    def write(self, files: RunFolder) -> None:
        record = {"model": self.model, "column": self.column, "sampling": self.how.record(), "finished": self.finished}
        files.write_text(storage.STRATA, json.dumps(record | {"naming": self.naming}))


class _Outcomes:
    """How each value's fit has ended. `names` has every value's folder."""

    def __init__(self, column: str, names: dict[str, str], talk: bool) -> None:
        self.column, self.names, self.talk = column, names, talk
        self.heading = f"{column}_value" if column in _HEADINGS else column
        self.verdicts: dict[str, tuple[str, str, str]] = {}
        self.misfits: dict[str, str] = {}
        self.summaries: dict[str, pd.DataFrame] = {}

    def note(self, value: str, result: "Run | Exception", aside: str = "") -> None:
        suits = ""
        if isinstance(result, Exception):
            status, detail = "failed", str(result) if isinstance(result, InputError | OSError) else repr(result)
        else:
            converged = result.verdict.converged
            status = "converged" if converged else "not converged"
            detail = " ".join([result.verdict.detail, str(result.checks), *result.model.warnings, aside]).strip()
            suits = "yes" if result.checks.passed else "no" if result.checks.failed else ""
            self.misfits |= {value: str(result.checks)} if result.checks.failed else {}
            self.summaries[value] = result.labelled(result.summary).assign(converged="yes" if converged else "no")
        self.verdicts[value] = status, detail, suits
        if self.talk:
            tell(f"{self.column} {value}: {status} ({len(self.verdicts)} of {len(self.names)}). {aside}".strip())

    def status(self) -> pd.DataFrame:
        rows = [(value, folder, *self.verdicts[value]) for value, folder in self.names.items()]
        return pd.DataFrame(rows, columns=[self.heading, "folder", "status", "detail", "checks_passed"])

    def summary(self) -> pd.DataFrame:
        in_order = {value: self.summaries[value] for value in self.names if value in self.summaries}
        return pd.concat(in_order, names=[self.heading]).reset_index()


def _tables(request: Request) -> list[str]:
    with suppress(InputError):  # the fit will fail too, and say why
        return tables_of(request.build())
    return []


def _saved(folder: Path, request: Request) -> "Run | None":
    """The fit that is there, which must be of this request. A damaged one is made again."""
    try:
        run = storage.load(folder)
    except InputError as error:
        tell(f"{error} It is being fitted again.")
        return None
    refuse_changes(folder, differences(Request.of(run.model), request), READ_DIFFERENTLY)
    return run


def _as_begun(requests: Requests, settings: Settings, saved: list[Path]) -> Requests:
    """In place of today's default priors, each has those of the first `saved` fit with its options that can be read."""
    requests, left = dict(requests), {value: own for value, own in requests.items() if isinstance(own, Request)}
    for folder in saved:
        if not left:
            break
        try:
            model = storage.load(folder).model
        except InputError:
            continue
        priors = model.spec.check_priors(settings.keeping(model.priors).prior, model.options)
        for value in [value for value, own in left.items() if own.options == model.options]:
            requests[value] = replace(left.pop(value), priors=priors)
    return requests


def _write_overview(files: RunFolder, status: pd.DataFrame, summary: pd.DataFrame) -> None:
    Checkpoint(files.folder).remove()
    earlier = files.earlier_files()  # of the single run that --force replaces, too
    files.reports.remove([storage.REPORT] * (storage.POSTERIOR in earlier))
    files.write_csv(storage.FITS, status)
    files.write_csv(storage.SUMMARY, summary)
    files.remove(name for name in earlier if name not in _OVERVIEW)


def fit_each(
    settings: Settings, column: str, folder: Path | None, resume: bool, force: bool, render: Render | None, talk: bool
) -> Strata:
    """Every fit has the same seed, so it is the one that `--where` would give. The caller holds the folder's lock."""
    refuse_both(resume, force)
    files = None if folder is None else RunFolder(folder, settings.source.files)
    ledger = _Ledger(files, settings, resume)
    column, requests = resolve_by(settings, column)
    folders = folder_names(sorted(requests), ledger.naming)  # names that clash are numbered in the order of text
    names = {value: folders[value] for value in requests}
    if files is not None:
        if ledger.resumed:
            refuse_changes(files.folder, [f"the column ({ledger.column}, not {column})"] * (ledger.column != column))
            requests = _as_begun(requests, settings, [files.folder / names[v] for v in ledger.saved if v in names])
        else:
            refuse_unfinished(files.folder, force)
            files.refuse_earlier(force)
        files.claim(_OVERVIEW, force or ledger.resumed)
    ledger.column = column

    outcomes, left = _Outcomes(column, names, talk), dict[str, Request]()
    for value, request in requests.items():
        if isinstance(request, InputError):
            outcomes.note(value, request)
        elif folder is not None and value in ledger.finished and (earlier := _saved(folder / names[value], request)):
            outcomes.note(value, earlier)
        else:
            left[value] = request
    if files is not None and left:
        for value, request in left.items():
            own = RunFolder(files.folder / names[value], files.inputs)
            own.claim_run(
                settings.spec, request.dataset, partial(_tables, request), render is not None, force or ledger.resumed
            )
        ledger.write(files)

    how, values, runs, failed_reports = ledger.how, list(left), {}, []
    for place, result in each_result(_fit_one, (how, render), list(left.values()), how.cores, "", how.scheduler):
        value = values[place]
        if isinstance(result, Exception):
            outcomes.note(value, result)
            continue
        run, page = result
        try:
            if files is None:
                runs[value] = run
            else:
                save_somewhere(run, own := RunFolder(files.folder / names[value], files.inputs))
                if isinstance(page, str):
                    own.reports.write_text(storage.REPORT, page)
                ledger.finished += [value] * (run.progress is not None)  # one that the time limit ended is not
                ledger.write(files)
            failed_reports += [value] * isinstance(page, Exception)
            outcomes.note(value, run, f"Its report failed: {page!r}" if isinstance(page, Exception) else "")
        except (OSError, InputError) as error:
            outcomes.note(value, error)

    status = outcomes.status()
    if not outcomes.summaries:
        if files is not None and left and not ledger.resumed:
            files.remove([storage.STRATA])
        raise InputError(f"No fit by {column} succeeded. For {status.iat[0, 0]}: {status.iat[0, 3]}")
    summary = outcomes.summary()
    if files is not None:
        _write_overview(files, status, summary)
    return Strata(status, summary, runs, failed_reports, outcomes.misfits)
