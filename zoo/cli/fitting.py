"""`fit` and `backtest`. Each imports what it needs when it runs, to keep `--help` quick."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.cli import display
from zoo.cli.reporting import Report, render
from zoo.errors import InputError, counted, listing
from zoo.models.spec import ModelSpec

if TYPE_CHECKING:
    from zoo.models.base import Model
    from zoo.workflow.inputs.keywords import Settings
    from zoo.workflow.inputs.request import Request
    from zoo.workflow.run import Run
    from zoo.workflow.scoring.backtest import Backtest

MOST_ROWS = 40


def new_folder(stem: str) -> Path:
    names = (stem if number == 1 else f"{stem}-{number}" for number in itertools.count(1))
    return next(path for name in names if not (path := Path("runs") / name).exists())


@contextmanager
def _held(out: Path | None, stem: str) -> Iterator[Path]:
    """`out`, or else a new folder that no other command has just taken."""
    from zoo.io.lock import FolderBusyError, locked

    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(locked(folder := out or new_folder(stem)))
                break
            except FolderBusyError:
                if out is not None:
                    raise
        yield folder


def _build(said: set[str], request: "Request", checked_later: bool = False) -> "Model":
    """It shows the notes and warnings that have not been `said` of an earlier model."""
    model = request.build()
    doubts = model.warnings + [str(check) for check in model.checks_of_data() if not (check.passed or checked_later)]
    display.new_notes(said, model.notes, doubts)
    return model


def fit(
    spec: ModelSpec,
    out: Path | None = None,
    by: str | None = None,
    resume: bool = False,
    force: bool = False,
    no_report: bool = False,
    dry_run: bool = False,
    data: list[Path] | None = None,
    **keywords: Any,
) -> int:
    from zoo.workflow.folder import storage
    from zoo.workflow.folder.resume import fit_in
    from zoo.workflow.inputs.keywords import Settings

    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the run.")
    settings = Settings.of(spec, data, keywords)
    if dry_run:
        from zoo.cli import preview

        if resume:
            raise InputError("--dry-run shows how a new fit would read its data. Leave out --resume.")
        return preview.dry_run(settings, by, out or new_folder(spec.name), force)
    with _held(out, spec.name) as out, Report() as report:
        if by is not None:
            return _fit_by(settings, by, out, resume, force, no_report)
        build = partial(_build, set(), checked_later=True)
        begin_report = None if no_report else report.begin
        run = fit_in(out, settings, resume, force, build, talk=True, begin_report=begin_report)
        _show(run, out)
        if run.interrupted:
            display.error(
                f"Interrupted. What was drawn is kept in {out}. To go on: zoo fit {spec.name} --resume --out {out}"
            )
            return 1
        return 0 if no_report else report.write(run, out / storage.REPORT)


def _show(run: "Run", out: Path) -> None:
    from zoo.workflow.folder.files import RunFolder
    from zoo.workflow.folder.storage import AREAS
    from zoo.workflow.sampling.diagnostics import SHOWN, printable

    display.verdicts(run)
    for place, sentence in enumerate(run.answer):
        display.say(sentence, "" if place else "bold")
    short, printed = (
        printable(run.summary),
        run.tables().get(run.model.spec.printed) if run.model.spec.printed else None,
    )
    if printed is not None:
        display.frame(printed.head(MOST_ROWS), digits=3)
        short = short[short.index.str.startswith("beta[")]
        display.notes([f"{run.model.spec.printed}.csv has all {len(printed):,} rows."] * (len(printed) > MOST_ROWS))
    if len(short):
        shown = short[SHOWN].round({"ess_bulk": 0, "ess_tail": 0})
        display.frame(shown.rename(index=run.model.readable).reset_index())
        for name in dict.fromkeys(label.partition("[")[0] for label in short.index):
            display.say(f"{name}: {run.model.spec.variables[name]}.")
    posterior, how = run.idata["posterior"], run.sampling
    until = (
        ", until they converged," if posterior.attrs["stopped_by"] == "convergence" and run.verdict.converged else ""
    )
    display.say(
        f"Sampled {counted(how.chains, 'chain')}{until} in {posterior.attrs['sampling_time']:.1f} s with --seed "
        f"{how.seed}: {posterior.sizes['draw']:,} draws each, {counted(posterior.attrs['thin'], 'sweep')} apart."
    )
    if run.interrupted:
        return
    display.say(
        f"Saved the run in {out}; summary.csv has all {len(run.summary):,} quantities, and checks.csv the checks."
    )
    results = [*run.model.spec.tables, AREAS]
    if tables := [name for name in RunFolder(out).recorded() if name.removesuffix(".csv") in results]:
        display.say(f"More results are in {listing(tables)}.")


def _fit_by(settings: "Settings", by: str, out: Path, resume: bool, force: bool, no_report: bool) -> int:
    from zoo.workflow.strata import fit_each

    strata = fit_each(settings, by, out, resume, force, None if no_report else render, talk=True)
    for value, _, status, detail, checks_passed in strata.status.itertuples(index=False):
        if status != "converged":
            display.say(f"WARNING: {by} {value}: {status.upper()}. {detail}", "bold red")
        elif checks_passed == "no":
            display.say(f"WARNING: {by} {value}: {strata.misfits[value]}", "bold red")
    display.simulated("simulated" in strata.summary)
    display.frame(strata.status.drop(columns="detail"))
    display.say(f"Saved the runs in {out}. summary.csv has them all, and fits.csv each one's verdict and warnings.")
    if strata.failed_reports:
        display.error(f"The report failed for {listing(strata.failed_reports)}. `zoo report` tries again.")
    return int((strata.status["status"] == "failed").any() or bool(strata.failed_reports))


def backtest(
    spec: ModelSpec,
    holdout: int = 1,
    origins: int = 1,
    placebo: int | None = None,
    out: Path | None = None,
    resume: bool = False,
    force: bool = False,
    no_report: bool = False,
    data: list[Path] | None = None,
    **keywords: Any,
) -> int:
    from zoo.workflow.folder.folds import BacktestFolder
    from zoo.workflow.inputs.keywords import Settings
    from zoo.workflow.scoring.backtest import backtest, plan_backtest
    from zoo.workflow.scoring.forecasts import file_names, means
    from zoo.workflow.scoring.placebo import PLACEBO_FILES, Placebos

    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the backtest.")
    settings = Settings.of(spec, data, keywords)
    request, how, work = plan_backtest(settings, holdout, origins, placebo, resume)
    with _held(out, f"{spec.name}-backtest") as out:
        folder, build, others = BacktestFolder(out, settings, resume, force), partial(_build, set()), {}
        if isinstance(work, Placebos):
            files = list(PLACEBO_FILES)
            scores, doubt = work.run(how, folder, build, talk=True)
            display.say(f"WARNING: {doubt}" if doubt else "Every trial converged.", "bold red" if doubt else "green")
        else:
            found = backtest(work, holdout, how, folder, build, True, None if no_report else _render_backtest)
            for origin, verdict in sorted(found.verdicts.items(), key=lambda pair: pair[1].converged):
                display.verdict(verdict, after=f" (The fit up to {origin}.)" * (origins > 1))
            how, scores = found.sampling, found.scored.scores
            files = [*file_names([*found.scored.forecasts]), *[folder.report_name][no_report:]]
            others = {spec.scored[name]: means(own, ["method"]) for name, own in found.scored.forecasts.items() if name}
    display.simulated(request.dataset.simulated)
    display.frame(scores, digits=3)
    for title, own in others.items():
        display.say(f"{title}:")
        display.frame(own, digits=3)
    display.notes(scores.attrs["notes"])
    display.say(f"Wrote {listing(files, 10)} in {out}, with --seed {how.seed}.")
    return 0


def _render_backtest(found: "Backtest") -> str:
    from zoo.report.backtest import render_backtest

    return render_backtest(found)
