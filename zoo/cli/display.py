"""Printing. Results go to standard output; notes, warnings and progress go to standard error. No text is markup."""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from zoo.workflow.sampling.progress import stage

if TYPE_CHECKING:
    import pandas as pd

    from zoo.models.base import Model
    from zoo.workflow.inputs.request import Request
    from zoo.workflow.run import Run
    from zoo.workflow.sampling.diagnostics import Verdict

# A user's file must not send escape codes to the terminal.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

# The width of a table that goes to a file or a pipe.
_PIPED_WIDTH = 160

# Larger numbers are printed with an exponent.
_LARGEST_PLAIN = 1e12

# Notes that begin with these words are printed even without --verbose.
_ESSENTIAL_NOTES = ("--robust", "These areas are islands")


def _plain(text: str, style: str = "") -> Text:
    return Text(_CONTROL_CHARACTERS.sub("?", text), style)


def say(text: str, style: str = "", stderr: bool = False) -> None:
    """Print a line in one of Rich's styles."""
    Console(stderr=stderr, soft_wrap=True).print(_plain(text, style))


def warn(text: str, stderr: bool = False) -> None:
    """Print a warning that the results must not be read without."""
    say(f"WARNING: {text}", "bold red", stderr)


def error(text: str) -> None:
    """Print the reason that a command failed."""
    say(f"Error: {text}", "bold red", stderr=True)


def data(text: str) -> None:
    """Print text for a file or another program. It is in UTF-8 like every file of zoo's, so no name is altered."""
    sys.stdout.flush()
    buffer = getattr(sys.stdout, "buffer", None)
    if buffer is None:
        sys.stdout.write(text)
    else:
        buffer.write(text.encode())
        buffer.flush()


def notes(lines: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """Print notes and warnings about the data."""
    for line in lines:
        say(f"- {line}", stderr=True)
    for line in warnings:
        say(f"Warning: {line}", "yellow", stderr=True)


class Narrator:
    """Prints the notes and warnings of a command's models, leaving out what it has said of an earlier model.

    Unless it is `verbose`, its only notes say what --robust stands for, and which areas have no neighbours.
    """

    def __init__(self, verbose: bool = True) -> None:
        self._verbose = verbose
        self._said: set[str] = set()

    def tell(self, lines: Iterable[str], warnings: Iterable[str]) -> None:
        """Print the notes and warnings that are new."""
        wanted = [line for line in lines if self._verbose or line.startswith(_ESSENTIAL_NOTES)]
        new_lines = [line for line in wanted if line not in self._said]
        new_warnings = [line for line in warnings if line not in self._said]
        notes(new_lines, new_warnings)
        self._said.update(new_lines, new_warnings)

    def build(self, request: "Request", checked_later: bool = False) -> "Model":
        """Build a model and tell of its data. A fit's checks of the data are shown later, with its other checks."""
        with stage("Building the model"):
            model = request.build()
        warnings = list(model.warnings)
        if not checked_later:
            warnings += [str(check) for check in model.checks_of_data() if not check.passed]
        self.tell(model.notes, warnings)
        return model


def verdict(result: "Verdict", stderr: bool = False, suffix: str = "") -> None:
    """Print whether a run converged."""
    if result.converged:
        say(f"{result}{suffix}", "green", stderr)
    else:
        warn(f"{result}{suffix}", stderr)


def verdicts(run: "Run", stderr: bool = False, brief: bool = False, misfit: str = "") -> None:
    """Print whether a run converged, and whether its model suits the data. A `misfit` stands for the failed checks."""
    # A reader who stops at the first line must not take a fit with failed checks for a good one.
    if run.verdict.converged and run.checks.failed:
        _checks(run, stderr, misfit)
        _convergence(run, stderr, brief)
    else:
        _convergence(run, stderr, brief)
        _checks(run, stderr, misfit)
    simulated(run.model.dataset.simulated, stderr)


def _convergence(run: "Run", stderr: bool, brief: bool) -> None:
    if brief and run.verdict.converged:
        say(f"{run.verdict.headline} {run.verdict.brief_detail}", "green", stderr)
    else:
        verdict(run.verdict, stderr)


def _checks(run: "Run", stderr: bool, misfit: str) -> None:
    if run.checks.failed:
        warn(run.checks.headline, stderr)
        for failure in [misfit] if misfit else run.checks.failures:
            say(f"  {failure}", "red", stderr)
    else:
        say(str(run.checks), "green" if run.checks.passed else "yellow", stderr)


def simulated(is_simulated: bool, stderr: bool = False) -> None:
    """Say so if the data are simulated."""
    if is_simulated:
        say("The data are simulated: these results describe no real place or person.", "yellow", stderr)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], right_aligned: Sequence[str] = ()) -> None:
    """Print a table of text."""
    columns = [
        Column(_plain(name), justify="right" if name in right_aligned else "left", overflow="fold") for name in header
    ]
    rich_table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        rich_table.add_row(*map(_plain, row))

    console = Console()
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(rich_table)


def frame(values: "pd.DataFrame", digits: int = 4) -> None:
    """Print a data frame without its index, with numbers to `digits` significant figures."""
    rows = [[_cell(value, digits) for value in row] for row in values.itertuples(index=False)]
    table(list(values.columns), rows, right_aligned=list(values.select_dtypes("number").columns))


def with_intervals_joined(values: "pd.DataFrame", digits: int) -> "pd.DataFrame":
    """Join each column `x` with `x_lower` and `x_upper`, as in "331 (283 to 389)", to make a table narrower."""
    joined = values.copy()
    for name in values.columns:
        bounds = [f"{name}_lower", f"{name}_upper"]
        if not set(bounds) <= set(values.columns):
            continue
        cells = []
        for row in values[[name, *bounds]].itertuples(index=False):
            estimate, lower, upper = (_cell(value, digits) for value in row)
            cells.append(f"{estimate} ({lower} to {upper})" if lower and upper else estimate)
        joined[name] = cells
        joined = joined.drop(columns=bounds)
    return joined


def _cell(value: object, digits: int) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if 10**digits <= abs(value) < _LARGEST_PLAIN:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"
