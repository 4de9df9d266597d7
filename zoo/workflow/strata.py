"""One fit for each value of a column."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zoo.errors import InputError
from zoo.io.write import claim, write_csv, write_text
from zoo.models.spec import ModelSpec
from zoo.workflow import storage
from zoo.workflow.checkpoint import Checkpoint
from zoo.workflow.executor import each_result
from zoo.workflow.inputs import Request, gather_by
from zoo.workflow.progress import tell
from zoo.workflow.resume import differences, refuse_changes, refuse_unfinished, resumed_settings, save_somewhere
from zoo.workflow.settings import SETTINGS, Sampling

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


def folder_names(values: list[str]) -> dict[str, str]:
    """Names that are safe and distinct on any file system."""
    names: dict[str, str] = {}
    for value in values:
        stem = name = re.sub(r"[^\w-]+", "_", value)[:60]
        while name.casefold() in {taken.casefold() for taken in names.values()}:
            name = f"{stem}-{len(names) + 1}" if name == stem else f"{name}_"
        names[value] = name
    return names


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

    def __init__(self, folder: Path, spec: ModelSpec, column: str, asked: dict[str, Any], resume: bool) -> None:
        self.path, self.shared = folder / storage.STRATA, {"model": spec.name, "column": column}
        self.how, self.finished, self.resumed = Sampling.checked(spec, **asked), list[str](), False
        if not (resume and self.path.exists()):
            return
        try:
            was = json.loads(self.path.read_text(encoding="utf-8"))
            changes = [f"the {key} ({was[key]}, not {now})" for key, now in self.shared.items() if was[key] != now]
            refuse_changes(folder, changes)
            self.how, self.resumed = resumed_settings(folder, spec, was["sampling"], asked), True
            self.finished = was["finished"] if self.how.record() == was["sampling"] else []
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{self.path} is damaged ({error}). Restore it, or start again with --force.") from None

    def write(self) -> None:
        write_text(json.dumps(self.shared | {"sampling": self.how.record(), "finished": self.finished}), self.path)


def _claim(folder: Path, spec: ModelSpec, names: list[str], force: bool) -> None:
    refuse_unfinished(folder, force)
    claim(folder, (storage.STRATA, storage.FITS, *storage.run_files(spec)), force)
    for name in names:
        claim(folder / name, storage.run_files(spec), force)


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
    settings = dict(settings)
    asked = {name: value for name in SETTINGS if (value := settings.pop(name, None)) is not None}
    column, requests = gather_by(spec, settings.pop("data", None), settings, column)
    ledger, names = _Ledger(folder or Path(), spec, column, asked, resume), folder_names(list(requests))
    how, rows, summaries, runs, failed_reports = ledger.how, {}, {}, {}, []
    if folder is not None and not ledger.resumed:
        _claim(folder, spec, list(names.values()), force)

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
    if folder is not None and left:
        ledger.write()
    for place, result in each_result(_fit_one, (how, render), list(left.values()), how.cores, "", how.scheduler):
        value = list(left)[place]
        if isinstance(result, Exception):
            note(value, result)
            continue
        run, page = result
        try:
            if folder is None:
                runs[value] = run
            else:
                save_somewhere(run, folder / names[value])
                if isinstance(page, str):
                    write_text(page, folder / names[value] / storage.REPORT)
                ledger.finished += [value] * (run.progress is not None)  # one that the time limit ended is not
                ledger.write()
            failed_reports += [value] * isinstance(page, Exception)
            note(value, run, f"Its report failed: {page!r}" if isinstance(page, Exception) else "")
        except OSError as error:
            note(value, error)
    order, heading = [v for v in requests if v in summaries], f"{column}_value" if column in _HEADINGS else column
    status = pd.DataFrame([(v, names[v], *rows[v]) for v in requests], columns=[heading, "folder", "status", "detail"])
    if not order:
        if folder is not None and not ledger.resumed:
            ledger.path.unlink(missing_ok=True)
        raise InputError(f"No fit by {column} succeeded. For {status.iat[0, 0]}: {status.iat[0, 3]}")
    summary = pd.concat({v: summaries[v] for v in order}, names=[heading]).reset_index()
    if folder is not None:
        Checkpoint(folder).remove()
        for name in storage.run_files(spec) if (folder / storage.POSTERIOR).exists() else ():
            (folder / name).unlink(missing_ok=True)  # of the single run that --force replaces
        write_csv(status, folder / storage.FITS)
        write_csv(summary, folder / storage.SUMMARY)
    return Strata(status, summary, {value: runs[value] for value in order if value in runs}, failed_reports)
