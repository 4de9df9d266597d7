"""The answer in words, the report's sections, and the paragraph of methods."""

from zoo.models.glmm.report.headline import results
from zoo.models.glmm.report.pages import sections
from zoo.models.glmm.report.sentences import answer, methods

__all__ = ["answer", "methods", "results", "sections"]
