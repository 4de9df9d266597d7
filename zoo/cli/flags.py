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
    "sheet": "A workbook's sheet, a file in a zip, or an R data frame. Repeat it to stack several.",
    "decimal": "point or comma, where 1,234 could be either.",
    "date_order": "dmy, mdy or ymd, where 03/04/2020 could be either.",
    "encoding": "Such as cp1251, where a file is not Unicode and the guess is wrong.",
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
    files = "Files to stack: CSV, Excel, Stata, SPSS, SAS, R and more, or - for a pipe. Default: the bundled example."
    examples = ", ".join(example.name for example in spec.examples)
    flags = [
        _flag("data", list[Path], DATA, files, consume_multiple=1),
        _flag("example", str, DATA, f"A bundled example: {examples}."),
        _flag("join", list[Path], DATA, "Files whose columns are added, by unit, time or both.", consume_multiple=1),
        _flag("where", list[str], DATA, "COLUMN=A,B keeps the rows with one of those values. Repeatable."),
        _flag("from_", str, DATA, "The first time to keep."),
        _flag("to", str, DATA, "The last time to keep."),
    ]
    for name, text in READING.items():
        flags.append(_flag(name, list[str] if name == "sheet" else str, DATA, text))
    for name in spec.area_settings:
        flags.append(_flag(name, Path if name in ("adjacency", "outlines") else str, DATA, AREA_SETTINGS[name]))
    return flags


def _model_flags(spec: ModelSpec) -> Flags:
    columns = [_flag(role.name, str, ROLES, role.help) for role in spec.flagged_roles]
    if not spec.formula_columns:
        columns.append(_flag("covariates", str, ROLES, 'A formula, such as "a + log(b) + C(c)".'))
    return [
        *columns,
        *_option_flags(spec),
        _flag("robust", bool, MODEL, f"{ROBUST.help} Here: {as_flags(spec.robust) or 'none'}."),
        _flag("prior", list[str], MODEL, f"NAME=VALUE, repeatable. `zoo describe {spec.name}` lists them."),
    ]


def _sampling_flags(spec: ModelSpec) -> Flags:
    return [
        _flag("sampler", str, SAMPLING, f"One of {', '.join(spec.samplers)}. Default: gibbs."),
        _flag("draws", int, SAMPLING, "Draws kept from each chain. Default: go on until the chains converge."),
        _flag("target_ess", int, SAMPLING, "The bulk and tail effective sample size to reach. Default: 400."),
        _flag(
            "max_time", str, SAMPLING, "When to give up: seconds, or such as 20m or 2h. Default: 30m, without --draws."
        ),
        _flag("tune", int, SAMPLING, "Warm-up draws for each chain."),
        _flag("thin", int, SAMPLING, "Sweeps for each draw, in warm-up too."),
        _flag("chains", int, SAMPLING, "Default: 4."),
        _flag("cores", int, SAMPLING, "Default: all. The draws do not depend on it."),
        _flag("scheduler", str, SAMPLING, "The address of a Dask scheduler, whose workers then do the sampling."),
        _flag("seed", int, SAMPLING, "Default: a random one, which the run records."),
    ]


_FORCE = _flag("force", bool, OUTPUT, "Replace this command's earlier output, and never another file.")
_LEVEL = _flag("level", float, OUTPUT, "The probability of every interval, such as 0.95. Default: 0.9.")
_NO_REPORT = _flag("no_report", bool, OUTPUT, "Skip report.html.")


def for_fit(spec: ModelSpec) -> Flags:
    """List the flags of `zoo fit`."""
    return [
        *_data_flags(spec),
        *_model_flags(spec),
        *_sampling_flags(spec),
        _flag("by", str, DATA, "Fit one model for each value of this column."),
        _flag("out", Path, OUTPUT, f"The run folder. Default: a new one, runs/{spec.name}."),
        _flag("resume", bool, OUTPUT, "Go on with the run in --out: finish it, or extend it."),
        _LEVEL,
        _FORCE,
        _NO_REPORT,
        _flag("verbose", bool, OUTPUT, "Print the notes on the data and the parameters too, and all in full."),
        _flag("dry_run", bool, OUTPUT, "Read and check the data, say what would be fitted, and stop."),
    ]


def for_backtest(spec: ModelSpec) -> Flags:
    """List the flags of `zoo backtest`."""
    design = [
        _flag("holdout", int, DATA, "How many of the last periods to forecast. Default: 1."),
        _flag("origins", int, DATA, "How many times to do so, each a period earlier. Default: 1."),
    ]
    if spec.placebo:
        design.append(
            _flag("placebo", int, DATA, "In place of forecasts, fit this many made-up policies on untreated rows.")
        )

    return [
        *design,
        *_data_flags(spec),
        *_model_flags(spec),
        *_sampling_flags(spec),
        _flag("out", Path, OUTPUT, f"The folder for scores.csv. Default: a new one, runs/{spec.name}-backtest."),
        _flag("resume", bool, OUTPUT, "Go on with the unfinished backtest in --out."),
        _LEVEL,
        _FORCE,
        _NO_REPORT,
    ]


def for_simulate(spec: ModelSpec) -> Flags:
    """List the flags of `zoo simulate`."""
    return [
        *_option_flags(spec),
        _flag("seed", int, MODEL, "Default: a random one."),
        _flag("out", Path, OUTPUT, "The folder to write to.", required=True),
        _FORCE,
    ]


def for_verify(spec: ModelSpec) -> Flags:
    """List the flags of `zoo verify`."""
    return [
        *_option_flags(spec),
        _flag("seed", int, SAMPLING, "Default: 0."),
        _flag("cores", int, SAMPLING, "Default: all."),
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
