"""One fit for each value of a column."""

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
from zoo.workflow.executor import each_result
from zoo.workflow.inputs import Request, gather_by
from zoo.workflow.progress import tell
from zoo.workflow.resume import differences
from zoo.workflow.settings import SETTINGS, Sampling

if TYPE_CHECKING:
    from zoo.workflow.run import Run

FITS = "fits.csv"
type Render = Callable[["Run"], str]


@dataclass(frozen=True)
class Strata:
    status: pd.DataFrame  # a row for each value: converged, not converged or failed, with the detail
    summary: pd.DataFrame
    runs: dict[str, "Run"]  # empty when they are saved instead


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
    settings = dict(settings)
    asked = {name: value for name in SETTINGS if (value := settings.pop(name, None)) is not None}
    how = Sampling.checked(spec, **asked)
    column, requests = gather_by(spec, settings.pop("data", None), settings, column)
    names, rows, summaries, runs = folder_names(list(requests)), {}, {}, {}
    if folder is not None and not resume:
        claim(folder, (FITS, storage.SUMMARY), force)
        for name in names.values():
            claim(folder / name, storage.run_files(spec), force)

    def note(value: str, result: "Run | Exception", aside: str = "") -> None:
        if isinstance(result, Exception):
            rows[value] = "failed", str(result) if isinstance(result, InputError | OSError) else repr(result)
        else:
            verdict, warnings = result.verdict, result.model.warnings
            rows[value] = (
                "converged" if verdict.converged else "not converged",
                " ".join([verdict.detail, *warnings, aside]),
            )
            summaries[value] = result.labelled(result.summary).assign(converged="yes" if verdict.converged else "no")
        if talk:
            tell(f"{column} {value}: {rows[value][0]} ({len(rows)} of {len(requests)}).")

    for value, request in requests.items():
        if isinstance(request, InputError):
            note(value, request)
        elif resume and folder is not None and (folder / names[value] / storage.SUMMARY).exists():
            run = storage.load(folder / names[value])
            how = _agreed(run, request, how, asked, folder / names[value])
            if run.progress is not None:  # one that the time limit ended is made again
                note(value, run)
    left = {value: request for value, request in requests.items() if value not in rows and isinstance(request, Request)}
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
                storage.save(run, folder / names[value], force=True)
                if isinstance(page, str):
                    write_text(page, folder / names[value] / storage.REPORT)
            note(value, run, f"Its report failed: {page!r}" if isinstance(page, Exception) else "")
        except OSError as error:
            note(value, error)
    order = [value for value in requests if value in summaries]
    status = pd.DataFrame([(v, names[v], *rows[v]) for v in requests], columns=[column, "folder", "status", "detail"])
    summary = pd.concat({v: summaries[v] for v in order}, names=[column]).reset_index() if order else pd.DataFrame()
    if folder is not None and order:
        write_csv(status, folder / FITS)
        write_csv(summary, folder / storage.SUMMARY)
    if not order:
        raise InputError(f"No fit by {column} succeeded. For {status.iat[0, 0]}: {status.iat[0, 3]}")
    return Strata(status, summary, {value: runs[value] for value in order if value in runs})


def _agreed(run: "Run", request: Request, how: Sampling, asked: dict[str, Any], folder: Path) -> Sampling:
    """`how` with the settings of a fit that is already there, which must be of this request."""
    model, was = run.model, run.sampling.record()
    changes = ["the model"] if model.spec is not request.spec else []
    changes = changes or differences(Request(model.spec, model.dataset, model.options, model.priors), request)
    changes += [f"--{name} ({was[name]}, not {asked[name]})" for name in was if asked.get(name, was[name]) != was[name]]
    if changes:
        raise InputError(f"The run in {folder} cannot be resumed, because it differs in {', '.join(changes)}.")
    return replace(how, **was)
