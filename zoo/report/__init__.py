"""One self-contained HTML page from a fitted model."""

from zoo.report.run import render, write_report

__all__ = ["render", "write_report"]
