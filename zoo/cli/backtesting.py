"""`zoo backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.cli import display
from zoo.cli.folders import locked_folder
from zoo.errors import InputError, counted, listing
from zoo.models.spec import ModelSpec

if TYPE_CHECKING:
    from zoo.workflow.folder.folds import BacktestFolder
    from zoo.workflow.sampling.settings import Sampling
    from zoo.workflow.scoring.backtest import Backtest, Fold
    from zoo.workflow.scoring.placebo import Placebos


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
    """Run a backtest in a folder, print the scores, and return the exit status. The arguments are the flags."""
    from zoo.workflow.folder.folds import BacktestFolder
    from zoo.workflow.inputs.keywords import Settings
    from zoo.workflow.scoring.backtest import plan_backtest
    from zoo.workflow.scoring.placebo import Placebos

    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the backtest.")
    settings = Settings.of(spec, data, keywords)
    _, sampling, work = plan_backtest(settings, holdout, origins, placebo, resume)

    with locked_folder(out, f"{spec.name}-backtest") as path:
        folder = BacktestFolder(path, settings, resume, force)
        if isinstance(work, Placebos):
            _run_placebos(work, sampling, folder)
        else:
            _run_folds(work, holdout, sampling, folder, with_report=not no_report)
    return 0


def _run_placebos(placebos: "Placebos", sampling: "Sampling", folder: "BacktestFolder") -> None:
    from zoo.workflow.scoring.placebo import PLACEBO_FILES

    scores, warning = placebos.run(sampling, folder, display.Narrator().build, talk=True)
    if warning:
        display.warn(warning)
    else:
        display.say("Every trial converged.", "green")

    display.simulated(placebos.request.dataset.simulated)
    display.frame(scores, digits=3)
    display.notes(scores.attrs["notes"])
    _show_files(list(PLACEBO_FILES), folder, sampling)


def _run_folds(
    folds: list["Fold"], holdout: int, sampling: "Sampling", folder: "BacktestFolder", with_report: bool
) -> None:
    from zoo.workflow.scoring.backtest import backtest
    from zoo.workflow.scoring.forecasts import file_names

    render = _render if with_report else None
    finished = backtest(folds, holdout, sampling, folder, display.Narrator().build, talk=True, render=render)

    _show_convergence(finished)
    display.simulated(finished.model.dataset.simulated)
    display.frame(finished.scored.scores, digits=3)
    for name in finished.scored.forecasts:
        if name:
            display.say(f"{finished.model.spec.scored[name]}:")
            display.frame(finished.scored.means(name, ["method"]), digits=3)
    display.notes(finished.scored.notes)

    files = file_names(list(finished.scored.forecasts))
    if with_report:
        files.append(folder.report_name)
    _show_files(files, folder, finished.sampling)


def _show_convergence(finished: "Backtest") -> None:
    """Print a warning for each fit that did not converge, and one line for all the fits that did."""
    n_fits = len(finished.verdicts)
    failures = {origin: verdict for origin, verdict in finished.verdicts.items() if not verdict.converged}
    for origin, verdict in failures.items():
        display.verdict(verdict, suffix=f" (The fit up to {origin}.)" if n_fits > 1 else "")

    n_converged = n_fits - len(failures)
    if failures:
        if n_converged:
            display.say(f"The other {counted(n_converged, 'fit')} converged.")
    elif n_fits == 1:
        (verdict,) = finished.verdicts.values()
        display.say(f"{verdict.headline} {verdict.brief_detail}", "green")
    else:
        display.say(f"Converged in all {n_fits} fits, one for each origin.", "green")


def _show_files(files: list[str], folder: "BacktestFolder", sampling: "Sampling") -> None:
    display.say(f"Wrote {listing(files, most=10)} in {folder.folder}, with --seed {sampling.seed}.")


def _render(finished: "Backtest") -> str:
    from zoo.report.backtest import render_backtest

    return render_backtest(finished)
