"""The other commands that do work. Each imports what it needs when it runs, to keep `--help` quick."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from zoo.cli import display
from zoo.cli.fitting import new_folder
from zoo.cli.flags import READING
from zoo.cli.reporting import Report
from zoo.errors import counted
from zoo.models.spec import ModelSpec, flag, whole_number


def predict(
    run: Annotated[Path, Parameter(help="The run folder.")],
    /,
    *,
    horizon: Annotated[int | None, Parameter(help="Periods ahead. Default: 1, or as far as --data goes.")] = None,
    data: Annotated[Path | None, Parameter(help="Exposures and covariates to predict at.")] = None,
    level: Annotated[float, Parameter(help="The intervals' probability. Default: 0.9.")] = 0.9,
    total_by: Annotated[str | None, Parameter(help="Give sums by unit, time or group, or over all.")] = None,
    threshold: Annotated[float | None, Parameter(help="Add the chance that the rate is above this.")] = None,
    count_threshold: Annotated[float | None, Parameter(help="Add the chance that the count is above this.")] = None,
    sheet: Annotated[str | None, Parameter(help="The sheet of --data.")] = None,
    decimal: Annotated[str | None, Parameter(help=READING["decimal"])] = None,
    date_order: Annotated[str | None, Parameter(help=READING["date_order"])] = None,
    encoding: Annotated[str | None, Parameter(help=READING["encoding"])] = None,
    out: Annotated[Path | None, Parameter(help="The CSV file to write. Default: standard output.")] = None,
    force: Annotated[bool, Parameter(help="Replace --out if it is an earlier prediction.")] = False,
) -> None:
    """Predict from a saved run, with intervals."""
    from zoo.io.sources import paths_of
    from zoo.io.write import csv_text
    from zoo.workflow.folder.outputs import one_file
    from zoo.workflow.folder.storage import load, posterior_file

    inputs = [posterior_file(run), *paths_of(data)]
    outputs = None if out is None else one_file(out, "predict", inputs, force)
    fitted = load(run)
    conventions = {"sheet": sheet, "decimal": decimal, "date_order": date_order, "encoding": encoding}
    frame = fitted.predict(horizon, data, level, total_by, threshold, count_threshold, **conventions)
    display.verdicts(fitted, aside=out is None)
    display.notes(frame.attrs["notes"], fitted.model.warnings)
    if out is not None and outputs is not None:
        outputs.write_csv(out.name, frame)
        display.say(f"Wrote {counted(len(frame), 'row')} to {out}.")
    elif sys.stdout.isatty():
        needless = ["unit", "horizon", "exposure", "simulated", "checks_passed"] if "name" in frame else []
        display.frame(frame.drop(columns=needless, errors="ignore").rename(columns=fitted.model.readable), digits=3)
    else:
        display.data(csv_text(frame))


def report(run: Annotated[Path, Parameter(help="The run folder.")], /) -> int:
    """Write a saved run's report.html again."""
    from zoo.workflow.folder.outputs import one_file
    from zoo.workflow.folder.storage import REPORT, load, posterior_file

    path = posterior_file(run).with_name(REPORT)
    one_file(path, "report", [posterior_file(run)], force=True)
    fitted = load(run)
    display.verdicts(fitted)
    return Report().write(fitted, path)


def compare(
    *runs: Annotated[Path, Parameter(help="Two or more run folders.")],
    out: Annotated[Path | None, Parameter(help="The folder for the table and plot. Default: runs/compare.")] = None,
    force: Annotated[bool, Parameter(help="Replace an earlier comparison.")] = False,
) -> None:
    """Compare runs on the same observations by leave-one-out cross-validation."""
    from zoo.workflow.folder.outputs import Outputs
    from zoo.workflow.folder.storage import load, posterior_file

    fetchers = {str(run): partial(load, posterior_file(run)) for run in runs}
    out, files = out or new_folder("compare"), ("compare.csv", "compare.png")
    outputs = Outputs(out, "compare", map(posterior_file, runs))
    outputs.claim(files, force)
    from zoo.report.comparison import write_comparison_plot
    from zoo.workflow.scoring.compare import compare

    comparison = compare(fetchers, progress=True)
    table = comparison.table.reset_index()
    outputs.write_csv(files[0], table.assign(simulated="yes") if comparison.simulated else table)
    write_comparison_plot(comparison, outputs, files[1])
    for verdict in comparison.unconverged:
        display.say(f"WARNING: {verdict}", "bold red")
    display.simulated(comparison.simulated)
    display.frame(table.filter(["run", "elpd", "se", "elpd_diff", "dse", "p", "weight", "high_k", "dic"]).round(2))
    display.say(comparison.conclusion)
    if len(comparison.estimates):
        display.frame(comparison.estimates, digits=3)
    display.notes([], comparison.cautions)
    display.say(f"Wrote {' and '.join(files)} in {out}.")


def simulate(spec: ModelSpec, out: Path, force: bool = False, seed: int | None = None, **options: Any) -> int:
    from zoo.workflow.folder.simulation import write_simulation
    from zoo.workflow.inputs.simulate import simulate

    seed = None if seed is None else whole_number(seed, "seed", 0)
    settings = write_simulation(simulate(spec, options, seed), out, force) | options
    given = {
        flag(name): [] if value is True else [str(value)] for name, value in settings.items() if value is not False
    }
    words = [word for name, values in given.items() for word in (name, *values)]
    display.say(f"Wrote simulated data in {out}, and the true parameters in truth.csv. To fit them:")
    display.say(shlex.join(["zoo", "fit", spec.name, *words]))
    return 0


def verify(spec: ModelSpec, seed: int = 0, cores: int | None = None, **options: Any) -> int:
    from zoo.workflow.sampling.settings import Sampling

    chosen = {name: value for name, value in spec.check_options(options).items() if name in spec.implied(options)}
    cases = list({str(case | chosen): case | chosen for case in spec.cases}.values())
    how = Sampling.checked(spec, seed=seed, cores=cores)
    from zoo.workflow.scoring.verify import verify

    rows, failures = [], 0
    for case, sampler, results in verify(spec, cases, how.seed, how.cores, progress=True):
        *steps, joint = results
        failed = [f"{r.check} ({r.subject})" for r in results if not r.passed]
        failures += len(failed)
        rows.append(
            (
                " ".join(f"{flag(name)} {value}" for name, value in case.items()),
                sampler,
                f"{len(steps)} steps, error {max(r.value for r in steps):.0e} (limit {steps[0].limit:.0e})",
                f"|z| {joint.value:.1f} (limit {joint.limit:.1f})",
                f"FAILED: {', '.join(failed)}" if failed else "passed",
            )
        )
    display.table(["Options", "Sampler", "Conditional against joint", "Joint distribution", "Result"], rows)
    display.say(
        f"{counted(failures, 'check')} FAILED." if failures else "Every check passed.", "red" if failures else "green"
    )
    return 1 if failures else 0
