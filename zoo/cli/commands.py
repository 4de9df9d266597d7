"""`zoo predict`, `report`, `compare`, `simulate` and `verify`. Cyclopts shows the first three's docstrings as help."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from zoo.cli import answer, display
from zoo.cli.flags import READING
from zoo.cli.folders import new_folder
from zoo.cli.reporting import ReportWriter
from zoo.errors import InputError, counted
from zoo.models.spec import ModelSpec, Options, flag, whole_number

if TYPE_CHECKING:
    from zoo.workflow.scoring.verify import Result

# Where predictions have names, a terminal is spared these columns.
_NEEDLESS_ON_A_TERMINAL = ["unit", "horizon", "exposure", "simulated", "checks_passed"]

_COMPARISON_TABLE = "compare.csv"
_COMPARISON_PLOT = "compare.png"
_PRINTED_COMPARISON = ["run", "elpd", "se", "elpd_diff", "dse", "p", "weight", "high_k", "dic"]

_HORIZON = "How many periods ahead to forecast. Default: 1, or up to the last period in --data."
_HUB = "Write a forecast hub (hubverse) submission for the target of this name, by default 4 weeks ahead."

_Level = Annotated[float | None, Parameter(help="The probability of the intervals. Default: that of the fit.")]


def predict(
    run: Annotated[Path, Parameter(help="The folder of a saved run.")],
    /,
    *,
    horizon: Annotated[int | None, Parameter(help=_HORIZON)] = None,
    data: Annotated[Path | None, Parameter(help="A file of the exposures and covariates to predict at.")] = None,
    level: _Level = None,
    total_by: Annotated[str | None, Parameter(help="Sum the predictions by unit, time, group or all.")] = None,
    threshold: Annotated[float | None, Parameter(help="Add the probability of a rate above this value.")] = None,
    count_threshold: Annotated[float | None, Parameter(help="Add the probability of a higher count.")] = None,
    quantiles: Annotated[str | None, Parameter(help="Give these quantiles, such as 0.05,0.5,0.95.")] = None,
    hub: Annotated[str | None, Parameter(help=_HUB)] = None,
    sheet: Annotated[str | None, Parameter(help="The sheet to read, if --data is a workbook.")] = None,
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
    predictions = fitted.predict(
        horizon, data, level, total_by, threshold, count_threshold, quantiles, hub, **conventions
    )
    display.verdicts(fitted, stderr=out is None, brief=True)
    display.notes(predictions.attrs["notes"], [*fitted.model.warnings, *predictions.attrs.get("warnings", ())])

    if out is not None and outputs is not None:
        outputs.write_csv(out.name, predictions)
        display.say(f"Wrote {counted(len(predictions), 'row')} to {out}.")
    elif sys.stdout.isatty():
        if "name" in predictions or "areas" in predictions:
            predictions = predictions.drop(columns=_NEEDLESS_ON_A_TERMINAL, errors="ignore")
        predictions = display.with_intervals_joined(predictions, digits=3)
        display.frame(predictions.rename(columns=fitted.model.readable), digits=3)
    else:
        display.data(csv_text(predictions))


def report(
    run: Annotated[Path, Parameter(help="The folder of a saved run.")],
    /,
    *,
    level: _Level = None,
    figures: Annotated[Path | None, Parameter(help="A folder in which to write each figure as PDF and PNG.")] = None,
    verbose: Annotated[bool, Parameter(help="Also print how the data were read, and the parameters.")] = False,
) -> int:
    """Print a saved run's results, write its report.html again, and optionally export its figures."""
    from zoo.workflow.folder.outputs import one_file
    from zoo.workflow.folder.storage import REPORT, load, posterior_file

    path = posterior_file(run).with_name(REPORT)
    one_file(path, "report", [posterior_file(run)], force=True)
    if figures is not None and figures.exists() and not figures.is_dir():
        raise InputError(f"--figures takes a folder, and {figures} is a file.")

    saved = load(run)
    fitted = saved.at(level)
    answer.show(fitted, verbose)
    display.notes(fitted.model.notes if verbose else [], fitted.model.warnings)
    if fitted.level != saved.level:
        display.say(f"The run's CSV files were not rewritten, and keep their {100 * saved.level:g}% intervals.")
    if figures is not None:
        from zoo.report.figures import write_figures

        names = write_figures(fitted, figures, [posterior_file(run)])
        display.say(f"Wrote {counted(len(names), 'figure')} in {figures}, each as PDF and PNG.")
    return ReportWriter().write(fitted, path)


def compare(
    *runs: Annotated[Path, Parameter(help="Two or more run folders.")],
    out: Annotated[Path | None, Parameter(help="The folder for the table and plot. Default: runs/compare.")] = None,
    force: Annotated[bool, Parameter(help="Replace an earlier comparison.")] = False,
) -> None:
    """Compare fits to the same data by leave-one-out cross-validation."""
    from zoo.workflow.folder.outputs import Outputs
    from zoo.workflow.folder.storage import load, posterior_file

    fetchers = {str(run): partial(load, posterior_file(run)) for run in runs}
    out = out or new_folder("compare")
    outputs = Outputs(out, "compare", inputs=[posterior_file(run) for run in runs])
    outputs.claim([_COMPARISON_TABLE, _COMPARISON_PLOT], force)

    from zoo.report.comparison import write_comparison_plot
    from zoo.workflow.scoring.compare import compare

    comparison = compare(fetchers)
    table = comparison.table.reset_index()
    outputs.write_csv(_COMPARISON_TABLE, table.assign(simulated="yes") if comparison.simulated else table)
    write_comparison_plot(comparison, outputs, _COMPARISON_PLOT)

    for verdict in comparison.unconverged:
        display.warn(verdict)
    display.simulated(comparison.simulated)
    display.frame(table.filter(_PRINTED_COMPARISON).round(2))
    display.say(comparison.conclusion)
    if len(comparison.estimates):
        display.frame(comparison.estimates, digits=3)
    display.notes([], comparison.cautions)
    display.say(f"Wrote {_COMPARISON_TABLE} and {_COMPARISON_PLOT} in {out}.")


def simulate(spec: ModelSpec, out: Path, force: bool = False, seed: int | None = None, **options: Any) -> int:
    """Write simulated data, and print the command that fits them."""
    from zoo.workflow.folder.simulation import write_simulation
    from zoo.workflow.inputs.simulate import simulate

    if seed is not None:
        seed = whole_number(seed, "seed", 0)
    keywords = write_simulation(simulate(spec, options, seed), out, force) | options

    words = ["zoo", "fit", spec.name]
    for name, value in keywords.items():
        if value is True:
            words.append(flag(name))
        elif value is not False:
            words += [flag(name), str(value)]

    display.say(f"Wrote simulated data in {out}, and the true parameters in truth.csv. To fit them:")
    display.say(shlex.join(words))
    return 0


def verify(spec: ModelSpec, seed: int = 0, cores: int | None = None, **options: Any) -> int:
    """Check the samplers on each of the spec's cases, with any given options in place of the case's own."""
    from zoo.workflow.sampling.settings import Sampling

    given = spec.implied(options)
    chosen = {name: value for name, value in spec.check_options(options).items() if name in given}
    cases: list[Options] = []
    for case in spec.cases:
        if case | chosen not in cases:
            cases.append(case | chosen)
    sampling = Sampling.checked(spec, seed=seed, cores=cores)

    from zoo.workflow.scoring.verify import verify

    rows = []
    n_failed = 0
    for case, sampler, results in verify(spec, cases, sampling.seed, sampling.cores, progress=True):
        case_flags = " ".join(f"{flag(name)} {value}" for name, value in case.items())
        rows.append((case_flags, sampler, *_describe_results(results)))
        n_failed += len([result for result in results if not result.passed])
    display.table(["Options", "Sampler", "Conditional against joint", "Joint distribution", "Result"], rows)

    if n_failed:
        display.say(f"{counted(n_failed, 'check')} FAILED.", "red")
        return 1
    display.say("Every check passed.", "green")
    return 0


def _describe_results(results: list["Result"]) -> tuple[str, str, str]:
    *steps, joint = results
    largest_error = max(step.value for step in steps)
    failures = [f"{result.check} ({result.subject})" for result in results if not result.passed]
    return (
        f"{len(steps)} steps, error {largest_error:.0e} (limit {steps[0].limit:.0e})",
        f"|z| {joint.value:.1f} (limit {joint.limit:.1f})",
        f"FAILED: {', '.join(failures)}" if failures else "passed",
    )
