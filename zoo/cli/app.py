"""The `zoo` program: its commands, and how their errors become messages and an exit status."""

import gc
import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cyclopts import App, CycloptsError, Parameter

import zoo
from zoo.cli import display, flags
from zoo.cli.backtesting import backtest
from zoo.cli.catalogue import describe, examples, list_models
from zoo.cli.commands import compare, predict, report, simulate, verify
from zoo.cli.fitting import fit
from zoo.errors import InputError
from zoo.models import MODELS, lookup
from zoo.models.spec import ModelSpec
from zoo.workflow.process import use_writable_compile_directory
from zoo.workflow.sampling.interrupts import handling_signals
from zoo.workflow.sampling.progress import showing_progress


class _ModelCommand(NamedTuple):
    """A command whose first argument is a model, and whose flags depend on that model."""

    run: Callable[..., int]
    flags_for: Callable[[ModelSpec], flags.Flags]
    help: str


_MODEL_COMMANDS = {
    "fit": _ModelCommand(fit, flags.for_fit, "Fit a model, and write its posterior, summary and report."),
    "backtest": _ModelCommand(
        backtest, flags.for_backtest, "Forecast held-out periods, and compare with simple baselines."
    ),
    "simulate": _ModelCommand(
        simulate, flags.for_simulate, "Simulate data from a model, and write the true parameters."
    ),
    "verify": _ModelCommand(verify, flags.for_verify, "Test that a model's samplers draw from its posterior."),
}

_FLAGS_THAT_READ_PIPES = ("--data", "--join", "--adjacency")


def build_app() -> App:
    """Make the parser of every command, for the models that are registered."""
    app = App(
        name="zoo",
        help="Published Bayesian models, fitted to your own table. Try: zoo fit hiv-svar",
        version=zoo.__version__,
        help_format="plaintext",
        default_parameter=Parameter(negative=(), show_default=False),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    app.command(list_models, name="list")
    for function in (describe, examples, predict, compare, report):
        app.command(function)

    for name, command in _MODEL_COMMANDS.items():
        group = App(name=name, help=command.help, usage=f"Usage: zoo {name} MODEL [OPTIONS]")
        for spec in MODELS.values():
            group.command(flags.bind(command.run, spec, command.flags_for(spec)), name=spec.name, help=spec.question)
        app.command(group)
    return app


def start() -> int:
    """Run `main` as a process of its own."""
    # Importing PyMC makes millions of objects that live to the end, and searching them for cycles costs seconds.
    gc.set_threshold(200_000, 10, 100)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, by default the process's own, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show is no failure.
    use_writable_compile_directory()

    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with handling_signals(pass_on_termination=False), showing_progress():
            return _run(words)
    except (InputError, CycloptsError) as error:
        display.error(str(error))
        return 2
    except KeyboardInterrupt:
        display.error("Interrupted.")
        return 1
    except BrokenPipeError:  # The reader, such as `head`, has what it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        display.error(str(error))
        return 1


def _run(words: list[str]) -> int:
    if words and words[0] in _MODEL_COMMANDS:
        command, *arguments = words
        asks_for_help = bool(arguments) and arguments[0] in ("-h", "--help")
        if not asks_for_help:
            _require_model(command, arguments)
            words = _with_resumed_folder_as_out(words)

    status = build_app()(_with_pipes_as_paths(words), exit_on_error=False, print_error=False)
    return status or 0


def _require_model(command: str, arguments: list[str]) -> None:
    if not arguments or arguments[0].startswith("-"):
        raise InputError(f"Name the model first: zoo {command} {'|'.join(MODELS)} ...")
    lookup(arguments[0])


def _with_resumed_folder_as_out(words: list[str]) -> list[str]:
    """Read `--resume RUN` as `--resume --out RUN`."""
    if "--resume" not in words:
        return words

    following = words.index("--resume") + 1
    if following == len(words) or words[following].startswith("-"):
        return words
    return [*words[:following], "--out", *words[following:]]


def _with_pipes_as_paths(words: list[str]) -> list[str]:
    """Cyclopts takes a lone - for a flag. As a path, ./- is the same."""
    latest_flag = ""
    result = []
    for word in words:
        if word.startswith("--"):
            latest_flag = word
        result.append("./-" if word == "-" and latest_flag in _FLAGS_THAT_READ_PIPES else word)
    return result
