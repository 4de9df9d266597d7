"""The results of `poisson-panel` in words, tables and figures."""

from zoo.models.panel.report.headline import answer, results
from zoo.models.panel.report.methods_text import methods
from zoo.models.panel.report.pages import sections

__all__ = ["answer", "methods", "results", "sections"]
