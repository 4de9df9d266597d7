"""Each model's flags, made from its declaration."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from zoo.models.spec import AREA_SETTINGS, ROBUST, ModelSpec, Option, as_flags, flag

type Flags = list[inspect.Parameter]

DATA = Group("Data", sort_key=0)
ROLES = Group("Columns", sort_key=1)
MODEL = Group("Model", sort_key=2)
SAMPLING = Group("Sampling", sort_key=3)
OUTPUT = Group("Output", sort_key=4)

READING = {
    "sheet": "The sheet of a workbook, file in a zip, or R data frame to read. Repeat the flag to stack several.",
    "decimal": "The decimal mark, point or comma. Give it if a number such as 1,234 could be read either way.",
    "date_order": "The order within dates: dmy, mdy or ymd. Give it if a date such as 03/04/2020 is ambiguous.",
    "encoding": "The text encoding, such as cp1251. Give it if a file is not Unicode and its names look garbled.",
}

_SAMPLERS = {
    "gibbs": "a fast blocked Gibbs sampler",
    "paper": "the steps of the paper",
    "nuts": "PyMC's No-U-Turn sampler",
}


def _flag(name: str, kind: Any, group: Group, help: str, required: bool = False, **extra: Any) -> inspect.Parameter:
    """Make a flag that is None, or False, unless it is given. The defaults live where Python callers get them too."""
    default: Any
    if required:
        default = inspect.Parameter.empty
    elif kind is bool:
        default = False
    else:
        default = None
        kind = kind | None

    annotation: Any = Annotated[kind, Parameter(flag(name), group=group, help=help, **extra)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def option_help(option: Option) -> str:
    """Give an option's help, with its choices and its default."""
    sentences = [option.help]
    if option.choices:
        sentences.append(f"One of {', '.join(option.choices)}.")
    if option.default is not False and option.default != "":
        sentences.append(f"Default: {option.default}.")
    return " ".join(sentences)


def _option_flags(spec: ModelSpec) -> Flags:
    flags = []
    for option in spec.options:
        name = option.name
        # A switch that --robust may turn on can be turned off too.
        if option.negative == "listed" or (option.default is False and name in spec.robust):
            flags.append(_flag(name, bool | None, MODEL, option_help(option), negative=flag(f"no_{name}")))
        else:
            flags.append(_flag(name, type(option.default), MODEL, option_help(option)))

        if option.negative == "unlisted":
            flags.append(_flag(f"no_{name}", bool, MODEL, "", show=False))
    return flags


def _data_flags(spec: ModelSpec) -> Flags:
    files = (
        "Your data: a CSV, Excel, Stata, SPSS, SAS or R file, among others, or - to read a pipe. Several files are "
        "combined into one table. Default: the bundled example."
    )
    joined = "Files with further columns, which are matched to the data by unit, by time or by both."
    examples = ", ".join(example.name for example in spec.examples)
    flags = [
        _flag("data", list[Path], DATA, files, consume_multiple=1),
        _flag("example", str, DATA, f"Fit one of the bundled examples: {examples}."),
        _flag("join", list[Path], DATA, joined, consume_multiple=1),
        _flag(
            "where",
            list[str],
            DATA,
            "Keep only the rows where a column is A or B, written COLUMN=A,B. Can be repeated.",
        ),
        _flag("from_", str, DATA, "Leave out the rows before this time."),
        _flag("to", str, DATA, "Leave out the rows after this time."),
    ]
    for name, text in READING.items():
        flags.append(_flag(name, list[str] if name == "sheet" else str, DATA, text))
    for name in spec.area_settings:
        flags.append(_flag(name, Path if name in ("adjacency", "outlines") else str, DATA, AREA_SETTINGS[name]))
    return flags


def _model_flags(spec: ModelSpec) -> Flags:
    columns = [_flag(role.name, str, ROLES, role.help) for role in spec.flagged_roles]
    if not spec.formula_columns:
        columns.append(_flag("covariates", str, ROLES, 'The covariates, as a formula such as "a + log(b) + C(c)".'))
    robust = "It changes nothing in this model."
    if spec.robust:
        robust = f"It usually stands for {as_flags(spec.robust)}, and the fit prints what was chosen for your data."
    prior = f"Change a prior, written NAME=VALUE. Can be repeated. `zoo describe {spec.name}` lists the names."
    return [
        *columns,
        *_option_flags(spec),
        _flag("robust", bool, MODEL, f"{ROBUST.help} {robust}"),
        _flag("prior", list[str], MODEL, prior),
    ]


def _sampling_flags(spec: ModelSpec) -> Flags:
    samplers = "; ".join(f"{name}, {_SAMPLERS[name]}" for name in spec.samplers)
    max_time = (
        "The time limit for reading, set-up and sampling, such as 90s, 20m or 2h. The draws made by then are saved, "
        "and --resume continues the run. Default: 30m, or no limit with --draws."
    )
    return [
        _flag("sampler", str, SAMPLING, f"The sampler: {samplers}. Default: gibbs."),
        _flag(
            "draws", int, SAMPLING, "The number of draws to keep from each chain. Default: sample until convergence."
        ),
        _flag("target_ess", int, SAMPLING, "The bulk and tail effective sample size to reach. Default: 400."),
        _flag("max_time", str, SAMPLING, max_time),
        _flag("tune", int, SAMPLING, "The number of warm-up draws in each chain. Default: set by the model."),
        _flag("thin", int, SAMPLING, "Keep one iteration in this many, also in warm-up. Default: set by the model."),
        _flag("chains", int, SAMPLING, "The number of chains. Default: 4."),
        _flag("cores", int, SAMPLING, "The number of cores to use, which does not change the draws. Default: all."),
        _flag("scheduler", str, SAMPLING, "The address of a Dask scheduler, to sample on a cluster."),
        _flag("seed", int, SAMPLING, "The random seed. Default: a random one, which is printed and saved."),
    ]


_FORCE = _flag("force", bool, OUTPUT, "Replace this command's earlier output. No other file is ever replaced.")
_LEVEL = _flag("level", float, OUTPUT, "The probability of the intervals, such as 0.95. Default: 0.9.")
_NO_REPORT = _flag("no_report", bool, OUTPUT, "Do not write report.html.")


def for_fit(spec: ModelSpec) -> Flags:
    """List the flags of `zoo fit`."""
    return [
        *_data_flags(spec),
        *_model_flags(spec),
        *_sampling_flags(spec),
        _flag("by", str, DATA, "Fit one model for each value of this column."),
        _flag("out", Path, OUTPUT, f"The folder in which to save the run. Default: a new one, runs/{spec.name}."),
        _flag("resume", bool, OUTPUT, "Continue the run in --out, to finish it or to add more draws."),
        _LEVEL,
        _FORCE,
        _NO_REPORT,
        _flag("verbose", bool, OUTPUT, "Also print how the data were read, and a summary of the parameters."),
        _flag("dry_run", bool, OUTPUT, "Read and check the data, say what would be fitted, and stop."),
    ]


def for_backtest(spec: ModelSpec) -> Flags:
    """List the flags of `zoo backtest`."""
    design = [
        _flag("holdout", int, DATA, "How many of the last periods to hold out and forecast. Default: 1."),
        _flag("origins", int, DATA, "How many backtests to run, each ending one period earlier. Default: 1."),
    ]
    if spec.placebo:
        placebo = "Run this many placebo trials in place of forecasts. Each fits a made-up policy to untreated rows."
        design.append(_flag("placebo", int, DATA, placebo))

    return [
        *design,
        *_data_flags(spec),
        *_model_flags(spec),
        *_sampling_flags(spec),
        _flag("out", Path, OUTPUT, f"The folder for scores.csv. Default: a new one, runs/{spec.name}-backtest."),
        _flag("resume", bool, OUTPUT, "Continue the unfinished backtest in --out."),
        _LEVEL,
        _FORCE,
        _NO_REPORT,
    ]


def for_simulate(spec: ModelSpec) -> Flags:
    """List the flags of `zoo simulate`."""
    return [
        *_option_flags(spec),
        _flag("seed", int, MODEL, "The random seed. Default: a random one."),
        _flag("out", Path, OUTPUT, "The folder to write to.", required=True),
        _FORCE,
    ]


def for_verify(spec: ModelSpec) -> Flags:
    """List the flags of `zoo verify`."""
    return [
        *_option_flags(spec),
        _flag("seed", int, SAMPLING, "The random seed. Default: 0."),
        _flag("cores", int, SAMPLING, "The number of cores to use. Default: all."),
    ]


def bind(command: Callable[..., int], spec: ModelSpec, flags: Flags) -> Callable[..., int]:
    """Fix a command's model, and give it the signature from which Cyclopts makes a parser and help."""

    def run(**given: Any) -> int:
        for option in spec.options:
            if given.pop(f"no_{option.name}", False):
                given[option.name] = False
        return command(spec, **{name: value for name, value in given.items() if value is not None})

    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flags}
    return run
