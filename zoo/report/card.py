"""A fit in brief, as a notebook shows it."""

from zoo.models.level import at_level
from zoo.report.convergence import estimates_table, glossary
from zoo.report.page import templates
from zoo.workflow.run import Run


def card(run: Run) -> str:
    """Give the verdicts, the answer and the estimates as an HTML fragment."""
    template = templates().get_template("card.html")
    with at_level(run.level):
        table = estimates_table(run)
    return template.render(
        model=run.model, verdict=run.verdict, checks=run.checks, answer=run.answer, table=table, glossary=glossary(run)
    )
