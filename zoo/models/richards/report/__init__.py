"""The model's own part of the report: its answer, its sections of results, and its paragraph of methods."""

from zoo.models.richards.report.answer import answer
from zoo.models.richards.report.methods import drift_methods, independent_methods
from zoo.models.richards.report.overview import overview, results
from zoo.models.richards.report.tables import sections

__all__ = ["answer", "drift_methods", "independent_methods", "overview", "results", "sections"]
