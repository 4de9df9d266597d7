"""A fit in brief, as a notebook shows it."""

from zoo.report.checks import estimates
from zoo.report.page import templates
from zoo.workflow.run import Run


def card(run: Run) -> str:
    template = templates().get_template("card.html")
    return template.render(
        model=run.model, verdict=run.verdict, checks=run.checks, answer=run.answer, table=estimates(run)
    )
