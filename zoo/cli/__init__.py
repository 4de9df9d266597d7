"""The command line. Exit status: 0 done, 2 bad input, 1 anything else."""

import gc
import io
import os
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

import zoo
from zoo.cli import catalogue, commands, display, fitting, flags
from zoo.errors import InputError
from zoo.models import MODELS, lookup
from zoo.workflow.process import use_writable_compile_directory
from zoo.workflow.sampling.interrupts import handling_signals

# command -> what it runs, the flags it has for a given model, and its help
_FOR_EACH_MODEL: dict[str, tuple[Callable[..., int], Callable[..., flags.Flags], str]] = {
    "fit": (fitting.fit, flags.for_fit, "Fit a model, and write its posterior, summary and report."),
    "backtest": (fitting.backtest, flags.for_backtest, "Score forecasts of the last periods beside simple baselines."),
    "simulate": (commands.simulate, flags.for_simulate, "Write simulated data in the layout fit reads, and the truth."),
    "verify": (commands.verify, flags.for_verify, "Check a model's samplers against its own density."),
}


def build_app() -> App:
    app = App(
        name="zoo",
        help="Published Bayesian models, fitted to your own table. Try: zoo fit hiv-svar",
        version=zoo.__version__,
        help_format="plaintext",
        default_parameter=Parameter(negative=(), show_default=False),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    app.command(catalogue.list_models, name="list")
    app.command(catalogue.describe)
    app.command(catalogue.examples)
    app.command(commands.predict)
    app.command(commands.compare)
    app.command(commands.report)
    for name, (command, flags_for, summary) in _FOR_EACH_MODEL.items():
        group = App(name=name, help=summary, usage=f"Usage: zoo {name} MODEL [OPTIONS]")
        for spec in MODELS.values():
            group.command(flags.bound(command, spec, flags_for(spec)), name=spec.name, help=spec.question)
        app.command(group)
    return app


def start() -> int:
    """`main` in a process of its own."""
    # Importing PyMC makes millions of objects that live to the end; searching them for cycles costs seconds.
    gc.set_threshold(200_000, 10, 100)
    try:
        return main()
    finally:
        gc.freeze()


def _with_pipes(words: list[str]) -> list[str]:
    """Cyclopts takes a lone - for a flag. As a path, ./- is the same."""
    flag, found = "", []
    for word in words:
        flag = word if word.startswith("--") else flag
        found.append("./-" if word == "-" and flag in ("--data", "--join", "--adjacency") else word)
    return found


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no failure
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        if words and words[0] in _FOR_EACH_MODEL and not {"-h", "--help"} & set(words[1:2]):
            if len(words) == 1 or words[1].startswith("-"):
                raise InputError(f"Name the model first: zoo {words[0]} {'|'.join(MODELS)} ...")
            lookup(words[1])
            if "--resume" in words[:-1] and not words[(place := words.index("--resume") + 1)].startswith("-"):
                words.insert(place, "--out")  # --resume RUN
        use_writable_compile_directory()
        with handling_signals(pass_on_termination=False):
            return build_app()(_with_pipes(words), exit_on_error=False, print_error=False) or 0
    except (InputError, CycloptsError) as error:
        display.error(str(error))
        return 2
    except KeyboardInterrupt:
        display.error("Interrupted.")
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        display.error(str(error))
        return 1
