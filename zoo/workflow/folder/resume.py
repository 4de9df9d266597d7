"""Fitting in a folder: with checkpoints, from where an earlier command left off, and saving the result."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from zoo.errors import InputError, TimeLimitError
from zoo.workflow.folder import storage
from zoo.workflow.folder.changes import (
    READ_DIFFERENTLY,
    describe_changes,
    differences,
    refuse_changes,
    refuse_resume_with_force,
    resumed_sampling,
)
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import RunFolder, tables_of
from zoo.workflow.inputs.fingerprint import fingerprint
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, plan, resolve
from zoo.workflow.sampling.cluster import connect
from zoo.workflow.sampling.progress import stage, tell
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.sampling.state import Progress

if TYPE_CHECKING:
    from zoo.models.base import Model
    from zoo.workflow.run import Run


@dataclass(frozen=True)
class _Start:
    """Where a command starts from."""

    request: Request
    sampling: Sampling
    progress: Progress | None  # None if no chain has been started
    saved_run: Literal["", "extended", "replaced"]  # what becomes of a finished run that is in the folder


def fit_in(
    folder: Path,
    settings: Settings,
    resume: bool,
    force: bool,
    build: Callable[[Request], "Model"],
    talk: bool,
    begin_report: Callable[["Run"], None] | None = None,
) -> "Run":
    """Fit a model and save the run. The caller holds the folder's lock.

    Parameters
    ----------
    folder : Path
    settings : Settings
    resume : bool
        Whether to go on with a run that is in the folder.
    force : bool
        Whether to replace a run that is in the folder.
    build : callable
        Builds the model, and may tell the user about the data.
    talk : bool
        Whether to show progress.
    begin_report : callable, optional
        Given by a caller that is going to write a report. It is handed a finished run before the run is saved.

    Raises
    ------
    InputError
        If the input is bad or differs from the resumed run's, or a file in the folder would be lost.
    OSError
        If the run cannot be saved in the folder, or the time limit is reached before there is any draw.
    """
    began = time.perf_counter()
    refuse_resume_with_force(resume, force)
    files = RunFolder(folder, settings.source.files)
    checkpoint = Checkpoint(folder)
    if files.holds_strata() and not force:
        raise InputError(f"{folder} holds the fits of a --by command. Repeat that command, or choose another --out.")

    earlier = _earlier_run(folder, checkpoint) if resume else None
    if earlier is not None:
        start = _resumed(folder, settings, earlier)
    else:
        start = _fresh_start(files, settings, force)
        if resume and talk:
            tell(f"There is no run to resume in {folder}, so the fit starts from the beginning.")

    # Whatever could be refused is refused before any sampling.
    model = build(start.request)
    may_replace = force or earlier is not None
    files.claim_run(settings.spec, model.dataset, lambda: tables_of(model), begin_report is not None, may_replace)
    checkpoint.claim(force)
    if start.sampling.scheduler is not None:
        connect(start.sampling.scheduler).close()

    record = storage.record(model, start.sampling) | {"saved_run": start.saved_run}
    checkpoint.begin(record, afresh=not (resume and checkpoint.exists()))
    run = _sample(model, start, checkpoint, talk, began)

    if run.interrupted and start.saved_run:
        tell(f"The earlier run in {folder} is kept until this run finishes. The new draws are in the checkpoint.")
        return run
    if begin_report is not None and not run.interrupted:
        begin_report(run)
    files.save_or_rescue(run)
    if run.progress is not None:
        checkpoint.remove()
    return run


def refuse_unfinished(folder: Path, force: bool) -> None:
    """Raise `InputError` if the folder holds a checkpoint, unless `force` is set."""
    if Checkpoint(folder).exists() and not force:
        raise InputError(f"{folder} holds an unfinished run. Add --resume to continue it, or --force to start again.")


def _sample(model: "Model", start: _Start, checkpoint: Checkpoint, talk: bool, began: float) -> "Run":
    from zoo.workflow.run import fit

    try:
        run = fit(
            model, start.sampling, talk, earlier=start.progress, save=checkpoint.save, stoppable=True, began=began
        )
    except TimeLimitError as error:
        raise TimeLimitError(f"{error} To try again in {checkpoint.folder.parent}, add --resume.") from None
    except InputError:
        if not checkpoint.has_state():
            checkpoint.remove()  # The run was refused before it began.
        raise
    run.idata["posterior"].attrs["checkpoint_time"] = checkpoint.seconds_spent
    return run


@stage("Reading the data")
def _fresh_start(files: RunFolder, settings: Settings, force: bool) -> _Start:
    refuse_unfinished(files.folder, force)
    files.refuse_earlier(force)
    request, sampling = plan(settings)
    has_saved_run = (files.folder / storage.POSTERIOR).exists()
    return _Start(request, sampling, progress=None, saved_run="replaced" if has_saved_run else "")


@stage("Opening the saved run")
def _earlier_run(folder: Path, checkpoint: Checkpoint) -> _Start | None:
    """Load the unfinished run in a folder, or else the finished one."""
    record = checkpoint.request()
    if record is None:
        if not (folder / storage.POSTERIOR).exists():
            return None
        return _Start(*storage.reopen(folder), saved_run="extended")

    try:
        request, sampling = storage.request_of(record, "the checkpoint")
        saved_run = record["saved_run"]
    except (KeyError, TypeError, ValueError) as error:
        raise checkpoint.damaged(error) from None

    progress = checkpoint.load()
    if progress is None and saved_run == "extended":
        _, _, progress = storage.reopen(folder)
    return _Start(request, sampling, progress, saved_run)


@stage("Reading the data")
def _resumed(folder: Path, settings: Settings, earlier: _Start) -> _Start:
    """Check a command against the run that it resumes, and apply its changes to the run's length."""
    refuse_changes(folder, describe_changes({"the model": (earlier.request.spec.name, settings.spec.name)}))
    if settings.says_what_to_fit:
        _require_same_input(folder, settings, earlier.request)

    sampling = resumed_sampling(folder, settings.spec, earlier.sampling.record(), settings.sampling)
    progress = earlier.progress
    if progress is not None and sampling.draws is not None and sampling.draws < progress.size:
        raise InputError(f"The run in {folder} has or will have {progress.size:,} draws. --draws cannot shorten it.")
    return replace(earlier, sampling=sampling)


def _require_same_input(folder: Path, settings: Settings, saved: Request) -> None:
    """Refuse data or options that are not those of the saved run."""
    if saved.dataset.fingerprint and saved.dataset.fingerprint == fingerprint(settings):
        return

    remedy = (
        f"{READ_DIFFERENTLY} To continue with the data saved in the run, give only the model, --out {folder} and "
        "--resume."
    )
    try:
        request = resolve(settings.with_default_priors(saved.priors))
    except InputError as error:
        raise InputError(f"The run in {folder} cannot be resumed with this input. {error} {remedy}") from None
    refuse_changes(folder, differences(saved, request), remedy)
