"""A fit on the terminal: its answer, one small table and its verdicts, with the parameters on request."""

from typing import TYPE_CHECKING

from zoo.cli import display
from zoo.errors import counted

if TYPE_CHECKING:
    import pandas as pd

    from zoo.workflow.run import Run

# Without --verbose, the answer and its table are cut to these lengths.
MOST_SENTENCES = 3
MOST_ROWS = 8

# A sentence that starts like this names the model. It is no finding, so it is not counted and is never cut.
MODEL_PREFIX = "Model: "

# With --verbose, the table is cut to this length.
MOST_VERBOSE_ROWS = 40


def show(run: "Run", verbose: bool = False, misfit: str = "") -> None:
    """Print the answer and then the verdicts. If a verdict is bad, the verdicts come first.

    Parameters
    ----------
    run : Run
    verbose : bool
        Whether to print everything in full, and the parameters too.
    misfit : str
        A line that stands for the failed checks, where the reason is known beforehand.
    """
    is_in_doubt = not run.verdict.converged or bool(run.checks.failed)
    if is_in_doubt:
        display.verdicts(run, brief=not verbose, misfit=misfit)
        display.say("")

    sentences = run.answer if verbose else _first_sentences(run.answer)
    for index, sentence in enumerate(sentences):
        display.say(sentence, "bold" if index == 0 and not is_in_doubt else "")
    _show_table(run, MOST_VERBOSE_ROWS if verbose else MOST_ROWS)
    if verbose:
        _show_parameters(run)

    if not is_in_doubt:
        display.verdicts(run, brief=not verbose)


def _first_sentences(sentences: list[str]) -> list[str]:
    about_model = [sentence for sentence in sentences if sentence.startswith(MODEL_PREFIX)]
    findings = [sentence for sentence in sentences if sentence not in about_model]
    return findings[:MOST_SENTENCES] + about_model


def _rows_to_show(n_rows: int, most_rows: int) -> int:
    """Never cut just one row, because the line that says so would take its place."""
    return n_rows if n_rows <= most_rows + 1 else most_rows


def _show_table(run: "Run", most_rows: int) -> None:
    """Print the table that the model names for the terminal, or else its headline quantities."""
    from zoo.workflow.results import first_of_each

    name = run.model.spec.printed
    if name:
        table = _with_plain_headings(run.tables()[name])
        shown = table.head(_rows_to_show(len(table), most_rows))
    else:
        name = "results"
        table = run.formatted_results()
        shown = table.loc[first_of_each(run.results(), _rows_to_show(len(table), most_rows)).index]
        shown = shown.assign(Quantity=shown["Quantity"].mask(shown["Quantity"].duplicated(), ""))

    display.frame(shown.loc[:, (shown != "").any()])
    if len(shown) < len(table):
        display.say(f"These are {len(shown)} of the {counted(len(table), 'row')} in {name}.csv.")


def _with_plain_headings(table: "pd.DataFrame") -> "pd.DataFrame":
    """Respell the headings as words, and leave out the columns that repeat what the lines around the table say."""
    table = table.drop(columns=["simulated", "converged", "checks_passed", "interval_level"], errors="ignore")
    return table.rename(columns=lambda heading: heading.replace("_", " ").capitalize())


def _show_parameters(run: "Run") -> None:
    """Print the summaries of the short variables, and what each variable means."""
    from zoo.workflow.sampling.diagnostics import interval_columns, printable

    meanings = run.model.spec.variables
    summary = printable(run.estimates)
    summary = summary[[quantity.partition("[")[0] in meanings for quantity in summary.index]]
    if summary.empty:
        return

    columns = ["mean", "sd", *interval_columns(run.level), "ess_bulk", "ess_tail", "r_hat"]
    rounded = summary[columns].round({"ess_bulk": 0, "ess_tail": 0})
    display.frame(rounded.rename(index=run.model.readable).reset_index())
    for name in dict.fromkeys(quantity.partition("[")[0] for quantity in summary.index):
        display.say(f"{name}: {meanings[name]}.")
