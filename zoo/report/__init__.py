"""One self-contained HTML page from a fitted model."""

from zoo.report.page import write_report

__all__ = ["write_report"]
