"""`zoo fit`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.cli import answer, display
from zoo.cli.folders import locked_folder, new_folder
from zoo.cli.reporting import ReportWriter, render
from zoo.errors import InputError, counted, listing
from zoo.models.spec import ModelSpec

if TYPE_CHECKING:
    from zoo.workflow.inputs.keywords import Settings
    from zoo.workflow.run import Run


def fit(
    spec: ModelSpec,
    out: Path | None = None,
    by: str | None = None,
    resume: bool = False,
    force: bool = False,
    no_report: bool = False,
    dry_run: bool = False,
    verbose: bool = False,
    data: list[Path] | None = None,
    **keywords: Any,
) -> int:
    """Fit a model in a folder, print the result, and return the exit status. The arguments are the flags."""
    from zoo.workflow.inputs.keywords import Settings

    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the run.")
    settings = Settings.of(spec, data, keywords)

    if dry_run:
        from zoo.cli.preview import preview

        if resume:
            raise InputError("--dry-run shows how a new fit would read its data. Leave out --resume.")
        return preview(settings, by, out or new_folder(spec.name), force)

    with locked_folder(out, spec.name) as folder:
        if by is None:
            return _fit_one(settings, folder, resume, force, with_report=not no_report, verbose=verbose)
        return _fit_by(settings, by, folder, resume, force, with_reports=not no_report)


def _fit_one(settings: "Settings", folder: Path, resume: bool, force: bool, with_report: bool, verbose: bool) -> int:
    from zoo.workflow.folder.resume import fit_in
    from zoo.workflow.folder.storage import REPORT

    with ReportWriter() as report:
        build = partial(display.Narrator(verbose).build, checked_later=True)
        begin_report = report.begin if with_report else None
        run = fit_in(folder, settings, resume, force, build, talk=True, begin_report=begin_report)

        answer.show(run, verbose, misfit="" if resume or verbose else _known_misfit(settings))
        if verbose:
            _show_sampling(run)
        else:
            display.say(f"Fitted to {run.model.dataset.source}. --verbose shows how the data were read.")
        if run.interrupted:
            command = f"zoo fit {settings.spec.name} --resume --out {folder}"
            display.error(f"Interrupted. The draws so far are saved in {folder}. To continue: {command}")
            return 1

        _show_files(run, folder)
        return report.write(run, folder / REPORT) if with_report else 0


def _show_sampling(run: "Run") -> None:
    posterior = run.idata["posterior"]
    chains = counted(run.sampling.chains, "chain")
    if posterior.attrs["stopped_by"] == "convergence" and run.verdict.converged:
        chains += ", until they converged,"
    display.say(
        f"Sampled {chains} in {posterior.attrs['sampling_time']:.1f} s with --seed {run.sampling.seed}: "
        f"{posterior.sizes['draw']:,} draws each, {counted(posterior.attrs['thin'], 'sweep')} apart."
    )
    display.notes(run.sampler_notes)


def _show_files(run: "Run", folder: Path) -> None:
    from zoo.workflow.folder.files import RunFolder
    from zoo.workflow.folder.storage import AREAS, CHECKS, RESULTS, SUMMARY

    recorded = RunFolder(folder).recorded()
    possible = [RESULTS, *(f"{name}.csv" for name in run.model.spec.tables), AREAS, SUMMARY, CHECKS]
    written = [name for name in possible if name in recorded]
    display.say(f"Saved the run in {folder}, with --seed {run.sampling.seed}: {listing(written, most=len(written))}.")
    if run.left_out:
        display.say(run.left_out)


def _known_misfit(settings: "Settings") -> str:
    """Say why the paper's model fails on the default example, if it does and the command changes neither."""
    return "" if settings.says_what_to_fit else settings.spec.examples[0].misfit


def _fit_by(settings: "Settings", by: str, folder: Path, resume: bool, force: bool, with_reports: bool) -> int:
    from zoo.workflow.strata import fit_each

    strata = fit_each(settings, by, folder, resume, force, render if with_reports else None, talk=True)
    for value, _, status, detail, checks_passed in strata.status.itertuples(index=False):
        if status != "converged":
            display.warn(f"{by} {value}: {status.upper()}. {detail}")
        elif checks_passed == "no":
            display.warn(f"{by} {value}: {strata.misfits[value]}")

    display.simulated("simulated" in strata.summary)
    display.frame(strata.status.drop(columns="detail"))
    display.say(f"Saved the runs in {folder}. summary.csv has their estimates, and fits.csv has their verdicts.")

    if strata.failed_reports:
        display.error(f"The report failed for {listing(strata.failed_reports)}. Run `zoo report` to try again.")
        return 1
    return 1 if (strata.status["status"] == "failed").any() else 0
