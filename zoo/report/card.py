"""A fit in brief, as a notebook shows it."""

from zoo.report.checks import estimates
from zoo.report.page import templates
from zoo.workflow.run import Run


def card(run: Run) -> str:
    return templates().get_template("card.html").render(model=run.model, verdict=run.verdict, table=estimates(run))
