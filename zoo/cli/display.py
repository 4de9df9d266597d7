"""Results go to standard output; notes, warnings and progress go to standard error. No text is markup."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

    from zoo.workflow.run import Run
    from zoo.workflow.sampling.diagnostics import Verdict


def _plain(text: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), style)  # no escape codes from a file


def say(text: str, style: str = "", aside: bool = False) -> None:
    Console(stderr=aside, soft_wrap=True).print(_plain(text, style))


def data(text: str) -> None:
    """For a file or another program: UTF-8 like every file that zoo writes, so that no name is altered."""
    sys.stdout.flush()
    if (buffer := getattr(sys.stdout, "buffer", None)) is None:
        sys.stdout.write(text)
    else:
        buffer.write(text.encode())
        buffer.flush()


def error(text: str) -> None:
    say(f"Error: {text}", "bold red", aside=True)


def notes(lines: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for line in lines:
        say(f"- {line}", aside=True)
    for line in warnings:
        say(f"Warning: {line}", "yellow", aside=True)


def new_notes(said: set[str], lines: Iterable[str], warnings: Iterable[str]) -> None:
    """Those that have not been `said`, which then are."""
    lines, warnings = ([line for line in own if line not in said] for own in (lines, warnings))
    notes(lines, warnings)
    said.update(lines, warnings)


def verdict(result: "Verdict", aside: bool = False, after: str = "") -> None:
    say(f"{'' if result.converged else 'WARNING: '}{result}{after}", "green" if result.converged else "bold red", aside)


def verdicts(run: "Run", aside: bool = False) -> None:
    """Whether it converged, and whether the model suits the data."""
    verdict(run.verdict, aside)
    if not run.checks.failed:
        say(str(run.checks), "green" if run.checks.passed else "yellow", aside)
    else:
        say(f"WARNING: {run.checks.headline}", "bold red", aside)
        for line in run.checks.failures:
            say(f"  {line}", "red", aside)
    simulated(run.model.dataset.simulated, aside)


def simulated(made_up: bool, aside: bool = False) -> None:
    if made_up:
        say("The data are simulated: these results describe no real place or person.", "yellow", aside)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[str] = ()) -> None:
    columns = (Column(_plain(name), justify="right" if name in right else "left", overflow="fold") for name in header)
    shown = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        shown.add_row(*map(_plain, row))
    console = Console()
    console.width = console.width if console.is_terminal else 160
    console.print(shown)


def frame(data: "pd.DataFrame", digits: int = 4) -> None:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if value != value else f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"

    numeric = list(data.select_dtypes("number").columns)
    table(list(data.columns), ([cell(value) for value in row] for row in data.itertuples(index=False)), numeric)
