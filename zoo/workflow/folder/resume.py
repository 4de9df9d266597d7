"""Fitting in a folder: with checkpoints, from where an earlier command left off, and saving the result."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.errors import InputError, listing
from zoo.io.tables.table import NUMBER, Table
from zoo.models.spec import ModelSpec, flag
from zoo.workflow.folder import storage
from zoo.workflow.folder.checkpoint import FOLDER, Checkpoint
from zoo.workflow.folder.files import RunFolder, tables_of
from zoo.workflow.inputs.fingerprint import fingerprint
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, plan, resolve
from zoo.workflow.sampling.executor import connect
from zoo.workflow.sampling.progress import tell
from zoo.workflow.sampling.settings import Sampling, SamplingKeywords
from zoo.workflow.sampling.state import Progress

if TYPE_CHECKING:
    from zoo.models.base import Model
    from zoo.workflow.run import Run


# Backtests and fits by a column need rows that were not saved, so they must read the data again.
READ_DIFFERENTLY = (
    "If nothing has changed, this release reads the data differently from the one that began the run. "
    "Start again with --force."
)


def fit_in(
    folder: Path,
    settings: Settings,
    resume: bool,
    force: bool,
    build: Callable[[Request], "Model"],
    talk: bool,
    report: Callable[["Run"], None] | None = None,
) -> "Run":
    """The caller holds the folder's lock. `build` may tell the user about the data. With `report`, the
    caller is going to write one, and is handed a finished run before it is saved, to begin on that."""
    refuse_both(resume, force)
    files, checkpoint, progress = RunFolder(folder, settings.source.files), Checkpoint(folder), None
    if files.holds_strata() and not force:
        raise InputError(f"{folder} holds the fits of a --by command. Repeat that command, or choose another --out.")
    if resume and (earlier := _earlier(folder, checkpoint)):
        request, how, progress, saved_run = earlier
        how = _continued(folder, settings, request, how, progress)
        replace = True
    else:
        refuse_unfinished(folder, force)
        files.refuse_earlier(force)
        (request, how), replace = plan(settings), force
        saved_run = "replaced" if (folder / storage.POSTERIOR).exists() else ""
        if resume and talk:
            tell(f"There is no run to resume in {folder}, so it starts from the beginning.")
    model = build(request)
    files.claim_run(settings.spec, model.dataset, lambda: tables_of(model), report is not None, replace)
    checkpoint.claim(force)
    if how.scheduler is not None:
        connect(how.scheduler).close()
    checkpoint.begin(storage.record(model, how) | {"saved_run": saved_run}, afresh=not (resume and checkpoint.exists()))
    from zoo.workflow.run import fit

    try:
        run = fit(model, how, talk, progress, checkpoint.save, stoppable=True)
    except InputError:
        if not (folder / FOLDER / "state.json").exists():
            checkpoint.remove()  # it was refused before it began
        raise
    run.idata["posterior"].attrs["checkpoint_time"] = checkpoint.spent
    if run.interrupted and saved_run:
        tell(f"The earlier run in {folder} stands until this one is finished. The checkpoint has the new draws.")
        return run
    if report is not None and not run.interrupted:
        report(run)
    save_somewhere(run, files)
    if run.progress is not None:
        checkpoint.remove()
    return run


def refuse_both(resume: bool, force: bool) -> None:
    if resume and force:
        raise InputError("--resume goes on with a run and --force replaces it. Give one of them.")


def refuse_unfinished(folder: Path, force: bool) -> None:
    if Checkpoint(folder).exists() and not force:
        raise InputError(f"{folder} holds an unfinished run. Add --resume to go on with it, or --force to start again.")


def save_somewhere(run: "Run", files: RunFolder) -> None:
    """In its folder, or else in a temporary one, which the error names."""
    try:
        files.save(run)
    except (OSError, InputError) as error:
        cause = f"Cannot save the run in {files.folder}: {str(getattr(error, 'strerror', None) or error).rstrip('.')}."
        try:
            RunFolder(spare := Path(tempfile.mkdtemp(prefix="zoo-run-"))).save(run)
        except (OSError, InputError):
            raise OSError(f"{cause} Make room, then add --resume to finish the run.") from None
        raise OSError(f"{cause} It is saved in {spare} instead. Or make room, and add --resume.") from None


def _earlier(folder: Path, checkpoint: Checkpoint) -> tuple[Request, Sampling, Progress | None, str] | None:
    """An unfinished run comes before a finished one. The last item says if that is being extended or replaced."""
    if (record := checkpoint.request()) is not None:
        try:
            (request, how), saved_run = storage.request_of(record, "the checkpoint"), record["saved_run"]
        except (KeyError, TypeError, ValueError) as error:
            raise checkpoint.damaged(error) from None
        if (progress := checkpoint.load()) is None and saved_run == "extended":
            progress = storage.reopen(folder)[2]
        return request, how, progress, saved_run
    return (*storage.reopen(folder), "extended") if (folder / storage.POSTERIOR).exists() else None


def _continued(folder: Path, settings: Settings, saved: Request, how: Sampling, progress: Progress | None) -> Sampling:
    """What is not given again is as it was. Only the length of the run, and where it runs, may change."""
    spec = settings.spec
    changes = [] if spec is saved.spec else [f"the model ({saved.spec.name}, not {spec.name})"]
    refuse_changes(folder, changes)
    if settings.says_what_to_fit:
        _require_same_input(folder, settings, saved)
    new = resumed_settings(folder, spec, how.record(), settings.sampling)
    if progress is not None and new.draws is not None and new.draws < progress.size:
        raise InputError(f"The run in {folder} has or will have {progress.size:,} draws. --draws cannot shorten it.")
    return new


def _require_same_input(folder: Path, settings: Settings, saved: Request) -> None:
    """Refuse data or options that are not those of the saved run."""
    if saved.dataset.fingerprint and saved.dataset.fingerprint == fingerprint(settings):
        return

    remedy = (
        "If nothing has changed, this release reads the data differently from the one that began the run. To go on "
        f"with the data that the run saved, give only the model, --out {folder} and --resume."
    )
    try:
        request = resolve(settings.keeping(saved.priors))
    except InputError as error:
        raise InputError(f"The run in {folder} cannot be resumed with this input. {error} {remedy}") from None
    refuse_changes(folder, differences(saved, request), remedy)


def resumed_settings(folder: Path, spec: ModelSpec, was: dict[str, Any], asked: SamplingKeywords) -> Sampling:
    new = Sampling.checked(spec, **was | ({"draws": None} if "target_ess" in asked else {}) | dict(asked))
    changes = [
        f"{flag(name)} ({'the default' if was[name] is None else was[name]}, not {getattr(new, name)})"
        for name in ("sampler", "chains", "seed", "tune", "thin")
        if getattr(new, name) != was[name]
    ]
    refuse_changes(folder, changes)
    return new


def refuse_changes(folder: Path, changes: list[str], remedy: str = "") -> None:
    if changes:
        raise InputError(
            f"The run in {folder} cannot be resumed, because it differs in {listing(changes)}. Give the same data "
            f"and options, or choose another --out. {remedy}".rstrip()
        )


def _levels(table: Table, column: str) -> list[str]:
    """A factor's, unless text alone would give the same."""
    order = table.order(column)
    return [] if order == sorted(order) and not table.matches(column, NUMBER).any() else order


def _is_inferred_again(option: str, saved: Request, new: Request) -> bool:
    """Tell whether both commands left an option to be chosen. The saved run's choice then stands."""
    left_open = option in new.dataset.inferred_options or new.options[option] == ""
    return left_open and option in saved.dataset.inferred_options


def differences(saved: Request, new: Request) -> list[str]:
    """What two requests for one model differ in, each as 'NAME (saved, not new)'."""
    a, b = saved.dataset, new.dataset
    pairs = {
        flag(name): (value, new.options[name])
        for name, value in saved.options.items()
        if not _is_inferred_again(name, saved, new)
    }
    pairs |= {f"--prior {name}": (value, new.priors[name]) for name, value in saved.priors.items()}
    pairs |= {flag(role): (a.roles.get(role), b.roles.get(role)) for role in a.roles | b.roles}
    pairs["--covariates"] = a.covariates, b.covariates
    found = [f"{name} ({was}, not {now})" for name, (was, now) in pairs.items() if was != now]
    if len(a.table) != len(b.table):
        found.append(f"the data ({len(a.table):,} rows, not {len(b.table):,})")
    elif a.table.columns == b.table.columns:
        x, y = (table.frame.sort_values(table.columns).to_numpy() for table in (a.table, b.table))
        if changed := [name for name, same in zip(a.table.columns, (x == y).all(axis=0), strict=True) if not same]:
            found.append(f"the data (the values of {listing(changed)})")
        elif changed := [name for name in a.table.columns if _levels(a.table, name) != _levels(b.table, name)]:
            found.append(f"the data (the levels of {listing(changed)})")
    elif not found:
        found.append(f"the data (the columns {listing(a.table.columns)}, not {listing(b.table.columns)})")
    comparable = b.geography and (a.geography or not a.outlines)  # an older run kept only its drawing
    redrawn = ["--outlines"] if comparable and a.geography != b.geography else []
    # Neighbours that only the checks use were not kept before format 4.
    needs_graph = saved.spec.needs_graph is not None and saved.spec.needs_graph(saved.options)
    rewired = a.edges != b.edges and (needs_graph or bool(a.edges))
    return found or (["--adjacency"] if rewired else redrawn)
