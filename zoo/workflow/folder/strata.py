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
from zoo.models.spec import ModelSpec
from zoo.workflow.folder import storage
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import RunFolder, tables_of
from zoo.workflow.folder.naming import NAMING, folder_names
from zoo.workflow.folder.outputs import input_files
from zoo.workflow.folder.resume import differences, refuse_changes, refuse_unfinished, resumed_settings, save_somewhere
from zoo.workflow.inputs.request import Request, gather_by
from zoo.workflow.sampling.executor import each_result
from zoo.workflow.sampling.progress import tell
from zoo.workflow.sampling.settings import SETTINGS, Sampling, recordable

if TYPE_CHECKING:
    from zoo.workflow.run import Run

_HEADINGS = {"folder", "status", "detail", "quantity", "mean", "sd", "converged", "simulated"}
type Render = Callable[["Run"], str]


@dataclass(frozen=True)
class Strata:
    status: pd.DataFrame  # a row for each value: converged, not converged or failed, with the detail
    summary: pd.DataFrame
    runs: dict[str, "Run"]  # empty when they are saved instead
    failed_reports: list[str]


def _fit_one(shared: tuple[Sampling, Render | None], request: Request) -> tuple["Run", str | Exception | None]:
    from zoo.workflow.run import fit

    how, render = shared
    run = fit(request.build(), replace(how, cores=1, scheduler=None), progress=False)
    try:
        return run, render(run) if render else None
    except Exception as error:  # the posterior must still come back
        return run, error


class _Ledger:
    """`by.json`: the settings that all the fits share, and the values whose folders are whole."""

    def __init__(
        self, files: RunFolder | None, spec: ModelSpec, column: str, asked: dict[str, Any], resume: bool
    ) -> None:
        self.shared, self.naming = {"model": spec.name, "column": column}, NAMING
        self.how, self.finished, self.resumed = Sampling.checked(spec, **asked), list[str](), False
        if files is None or not files.holds_strata():
            return
        path = files.folder / storage.STRATA
        try:
            was = dict(json.loads(path.read_text(encoding="utf-8")))
            self.naming = was.get("naming", 1)  # so that the folders that are there are the ones replaced
            if resume:
                self._resume(files.folder, spec, was, asked)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            if resume:
                raise InputError(f"{path} is damaged ({error}). Restore it, or start again with --force.") from None

    def _resume(self, folder: Path, spec: ModelSpec, was: dict[str, Any], asked: dict[str, Any]) -> None:
        changes = [f"the {key} ({was[key]}, not {now})" for key, now in self.shared.items() if was[key] != now]
        refuse_changes(folder, changes)
        sampling = recordable(was["sampling"])
        self.how, self.resumed = resumed_settings(folder, spec, sampling, asked), True
        self.finished = list(was["finished"]) if self.how.record() == sampling else []

    def write(self, files: RunFolder) -> None:
        record = {"sampling": self.how.record(), "finished": self.finished, "naming": self.naming}
        files.write_text(storage.STRATA, json.dumps(self.shared | record))


def _tables(request: Request) -> list[str]:
    with suppress(InputError):  # the fit will fail too, and say why
        return tables_of(request.build())
    return []


def _saved(folder: Path, request: Request) -> "Run | None":
    """The fit that is there, which must be of this request. A damaged one is made again."""
    try:
        model = (run := storage.load(folder)).model
    except InputError as error:
        tell(f"{error} It is being fitted again.")
        return None
    refuse_changes(folder, differences(Request(model.spec, model.dataset, model.options, model.priors), request))
    return run


def fit_each(
    spec: ModelSpec,
    column: str,
    settings: dict[str, Any],
    folder: Path | None,
    resume: bool,
    force: bool,
    render: Render | None,
    talk: bool,
) -> Strata:
    """Every fit has the same seed, so it is the one that `--where` would give. The caller holds the folder's lock."""
    if resume and force:
        raise InputError("--resume goes on with a run and --force replaces it. Give one of them.")
    settings, inputs = dict(settings), input_files(settings)
    files = None if folder is None else RunFolder(folder, inputs)
    asked = {name: value for name in SETTINGS if (value := settings.pop(name, None)) is not None}
    column, requests = gather_by(spec, settings.pop("data", None), settings, column)
    ledger = _Ledger(files, spec, column, asked, resume)
    names = folder_names(list(requests), ledger.naming)
    how, rows, summaries, runs, failed_reports = ledger.how, {}, {}, {}, []
    if files is not None:
        if not ledger.resumed:
            refuse_unfinished(files.folder, force)
            files.refuse_earlier(force)
        files.claim([storage.STRATA, storage.FITS, storage.SUMMARY], force or ledger.resumed)

    def note(value: str, result: "Run | Exception", aside: str = "") -> None:
        if isinstance(result, Exception):
            rows[value] = "failed", str(result) if isinstance(result, InputError | OSError) else repr(result)
        else:
            verdict = result.verdict
            detail = " ".join([verdict.detail, *result.model.warnings, aside]).strip()
            rows[value] = "converged" if verdict.converged else "not converged", detail
            summaries[value] = result.labelled(result.summary).assign(converged="yes" if verdict.converged else "no")
        if talk:
            tell(f"{column} {value}: {rows[value][0]} ({len(rows)} of {len(requests)}). {aside}".strip())

    for value, request in requests.items():
        if isinstance(request, InputError):
            note(value, request)
        elif folder is not None and value in ledger.finished and (earlier := _saved(folder / names[value], request)):
            note(value, earlier)
    left = {value: request for value, request in requests.items() if value not in rows and isinstance(request, Request)}
    if files is not None and left:
        for value, request in left.items():
            own = RunFolder(files.folder / names[value], inputs)
            own.claim_run(spec, partial(_tables, request), render is not None, force or ledger.resumed)
        ledger.write(files)
    for place, result in each_result(_fit_one, (how, render), list(left.values()), how.cores, "", how.scheduler):
        value = list(left)[place]
        if isinstance(result, Exception):
            note(value, result)
            continue
        run, page = result
        try:
            if files is None:
                runs[value] = run
            else:
                save_somewhere(run, own := RunFolder(files.folder / names[value], inputs))
                if isinstance(page, str):
                    own.reports.write_text(storage.REPORT, page)
                ledger.finished += [value] * (run.progress is not None)  # one that the time limit ended is not
                ledger.write(files)
            failed_reports += [value] * isinstance(page, Exception)
            note(value, run, f"Its report failed: {page!r}" if isinstance(page, Exception) else "")
        except (OSError, InputError) as error:
            note(value, error)
    order, heading = [v for v in requests if v in summaries], f"{column}_value" if column in _HEADINGS else column
    status = pd.DataFrame([(v, names[v], *rows[v]) for v in requests], columns=[heading, "folder", "status", "detail"])
    if not order:
        if files is not None and left and not ledger.resumed:
            files.remove([storage.STRATA])
        raise InputError(f"No fit by {column} succeeded. For {status.iat[0, 0]}: {status.iat[0, 3]}")
    summary = pd.concat({v: summaries[v] for v in order}, names=[heading]).reset_index()
    if files is not None:
        Checkpoint(files.folder).remove()
        earlier_files = files.earlier_files()  # of the single run that --force replaces, too
        files.reports.remove([storage.REPORT] * (storage.POSTERIOR in earlier_files))
        files.write_csv(storage.FITS, status)
        files.write_csv(storage.SUMMARY, summary)
        files.remove(name for name in earlier_files if name not in (storage.STRATA, storage.FITS, storage.SUMMARY))
    return Strata(status, summary, {value: runs[value] for value in order if value in runs}, failed_reports)
