"""Each model's flags, made from its declaration."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from zoo.models.spec import AREA_SETTINGS, ROBUST, ModelSpec, Option, as_flags, flag

type Flags = list[inspect.Parameter]

DATA, ROLES, MODEL, SAMPLING, OUTPUT = (
    Group(name, sort_key=place) for place, name in enumerate(("Data", "Columns", "Model", "Sampling", "Output"))
)
READING = {
    "sheet": "A workbook's sheet, a file in a zip, or an R data frame. Repeat it to stack several.",
    "decimal": "point or comma, where 1,234 could be either.",
    "date_order": "dmy, mdy or ymd, where 03/04/2020 could be either.",
    "encoding": "Such as cp1251, where a file is not Unicode and the guess is wrong.",
}


def _flag(name: str, kind: Any, group: Group, help: str, required: bool = False, **extra: Any) -> inspect.Parameter:
    """A flag that is None, or False, unless it is given: the defaults live where Python callers get them too."""
    default = inspect.Parameter.empty if required else False if kind is bool else None
    parts = kind | None if default is None else kind, Parameter(flag(name), group=group, help=help, **extra)
    annotation: Any = Annotated[parts]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def option_help(option: Option) -> str:
    choices = f" One of {', '.join(option.choices)}." if option.choices else ""
    return (
        option.help
        + choices
        + ("" if option.default is False or option.default == "" else f" Default: {option.default}.")
    )


def _options(spec: ModelSpec) -> Flags:
    """A switch that --robust may turn on can be turned off too."""
    flags = []
    for o in spec.options:
        if o.negative == "listed" or (o.default is False and o.name in spec.robust):
            flags.append(_flag(o.name, bool | None, MODEL, option_help(o), negative=flag(f"no_{o.name}")))
        else:
            flags.append(_flag(o.name, type(o.default), MODEL, option_help(o)))
        if o.negative == "unlisted":
            flags.append(_flag(f"no_{o.name}", bool, MODEL, "", show=False))
    return flags


def _fitting(spec: ModelSpec) -> Flags:
    return [
        _flag(
            "data",
            list[Path],
            DATA,
            "Files to stack: CSV, Excel, Stata, SPSS, SAS, R and more, or - for a pipe. Default: the bundled example.",
            consume_multiple=1,
        ),
        _flag("example", str, DATA, f"A bundled example: {', '.join(e.name for e in spec.examples)}."),
        _flag("join", list[Path], DATA, "Files whose columns are added, by unit, time or both.", consume_multiple=1),
        _flag("where", list[str], DATA, "COLUMN=A,B keeps the rows with one of those values. Repeatable."),
        _flag("from_", str, DATA, "The first time to keep."),
        _flag("to", str, DATA, "The last time to keep."),
        *(_flag(name, list[str] if name == "sheet" else str, DATA, text) for name, text in READING.items()),
        *(
            _flag(name, str if name in ("adjacency_order", "shape_id") else Path, DATA, AREA_SETTINGS[name])
            for name in spec.area_settings
        ),
        *(_flag(role.name, str, ROLES, role.help) for role in spec.roles),
        _flag("covariates", str, ROLES, 'A formula, such as "a + log(b) + C(c)".'),
        *_options(spec),
        _flag("robust", bool, MODEL, f"{ROBUST.help} Here: {as_flags(spec.robust) or 'none'}."),
        _flag("prior", list[str], MODEL, f"NAME=VALUE, repeatable. `zoo describe {spec.name}` lists them."),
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


def for_fit(spec: ModelSpec) -> Flags:
    out = _flag("out", Path, OUTPUT, f"The run folder. Default: a new one, runs/{spec.name}.")
    by = _flag("by", str, DATA, "Fit one model for each value of this column.")
    resume = _flag("resume", bool, OUTPUT, "Go on with the run in --out: finish it, or extend it.")
    dry_run = _flag("dry_run", bool, OUTPUT, "Read and check the data, say what would be fitted, and stop.")
    return [*_fitting(spec), by, out, resume, _FORCE, _flag("no_report", bool, OUTPUT, "Skip report.html."), dry_run]


def for_backtest(spec: ModelSpec) -> Flags:
    holdout = _flag("holdout", int, DATA, "How many of the last periods to forecast. Default: 1.")
    out = _flag("out", Path, OUTPUT, f"The folder for scores.csv. Default: a new one, runs/{spec.name}-backtest.")
    no_report = _flag("no_report", bool, OUTPUT, "Skip report.html.")
    resume = _flag("resume", bool, OUTPUT, "Go on with the unfinished backtest in --out.")
    origins = _flag("origins", int, DATA, "How many times to do so, each a period earlier. Default: 1.")
    placebo = _flag("placebo", int, DATA, "In place of forecasts, fit this many made-up policies on untreated rows.")
    return [holdout, origins, *[placebo] * bool(spec.placebo), *_fitting(spec), out, resume, _FORCE, no_report]


def for_simulate(spec: ModelSpec) -> Flags:
    seed = _flag("seed", int, MODEL, "Default: a random one.")
    return [*_options(spec), seed, _flag("out", Path, OUTPUT, "The folder to write to.", required=True), _FORCE]


def for_verify(spec: ModelSpec) -> Flags:
    return [
        *_options(spec),
        _flag("seed", int, SAMPLING, "Default: 0."),
        _flag("cores", int, SAMPLING, "Default: all."),
    ]


def bound(command: Callable[..., int], spec: ModelSpec, flags: Flags) -> Callable[..., int]:
    """`command` for one model, with the signature from which Cyclopts makes its parser and help."""

    def run(**given: Any) -> int:
        given |= {option.name: False for option in spec.options if given.pop(f"no_{option.name}", False)}
        return command(spec, **{name: value for name, value in given.items() if value is not None})

    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flags}
    return run
